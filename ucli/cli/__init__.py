"""The command line has a thin file for each command. Heavy imports wait inside them, so that help is quick."""

import gc
import os
import signal
import sys
from contextlib import suppress

import click

from ucli import __version__
from ucli.cli import completion, feasibility, init, report, resume, solve
from ucli.errors import UcliError
from ucli.workers.environment import ONE_THREAD, STOP_SIGNALS, launched_rank
from ucli.workers.mpi import abort_if_stuck, cluster_for


@click.group(
    short_help="Unit commitment under the full AC power flow.",
    commands=[init.init, solve.solve, resume.resume, feasibility.feasibility, report.report, completion.completion],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ucli", message="%(prog)s %(version)s")
def ucli() -> None:
    """Unit commitment under the full AC power flow.

    Exit status: 0 a verified schedule, 2 bad usage or input, 3 no feasible schedule, 130 or 143 stopped by a signal
    and resumable, 1 anything else.

    \b
    Example:
      ucli solve case118.m --horizon 24 --workers 7
      ucli report --gap
    """


def main() -> None:
    os.environ.update(ONE_THREAD | dict(os.environ))
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    for number in STOP_SIGNALS:  # until a run takes the signals over, there is nothing to save
        if number.name != "SIGHUP":
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    status = exit_status()
    abort_if_stuck(status)
    gc.freeze()  # a last collection would take a tenth of a second
    sys.exit(status)


def exit_status() -> int:
    try:
        with cluster_for(None):
            return ucli.main(standalone_mode=False, prog_name="ucli") or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except UcliError as error:
        _complain(str(error), "ucli: " if error.exit_status > 128 else "error: ")
        return error.exit_status
    except Exception as error:
        if os.environ.get("UCLI_TRACEBACK"):
            raise
        known = isinstance(error, OSError | MemoryError)
        _complain(
            f"{type(error).__name__}: {error}" + "\nthis is a bug; UCLI_TRACEBACK=1 shows where" * (not known),
            "error: ",
        )
        return 1


def _complain(message: str, prefix: str) -> None:
    with suppress(OSError):  # after SIGHUP the terminal is gone
        for line in message.splitlines() if launched_rank() == 0 else ():
            click.echo(prefix + line, err=True)

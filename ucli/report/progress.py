"""Progress and notices on stderr: a live display on a terminal, plain lines elsewhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.console import Console
from rich.live import Live
from rich.table import Table

from ucli.report.terminal import console, duration, money, percent
from ucli.run import Status

_SECONDS_BETWEEN_LINES = 5


class _Notices(logging.Handler):
    def __init__(self, out: Console) -> None:
        super().__init__()
        self._out = out

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a lost terminal must not end the run
            self._out.print(
                f"{'warning' if record.levelno > logging.INFO else 'note'}: {record.getMessage()}", soft_wrap=True
            )


def _figures(status: Status, seconds: float) -> dict[str, str]:
    step = status.step
    return {
        "iteration": f"{step.number} {step.phase}",
        "mismatch": "-" if step.mismatch is None else f"{step.mismatch:,.1f}",
        "best cost": money(step.cost),
        "gap": percent(step.gap),
        "schedules": f"{status.schedules_tested:,}",
        "OPFs/s": f"{step.opf_solves / max(step.seconds, 1e-9):.1f}",
        "time": duration(seconds),
    }


class _Display:
    def __init__(self, out: Console) -> None:
        self._out = out
        self._status: Status | None = None
        self._seen_at = self._printed_at = time.monotonic()

    def __rich__(self) -> Table | str:
        if not self._status:
            return f"working, {duration(time.monotonic() - self._seen_at)}"
        figures = _figures(self._status, self._status.step.seconds + time.monotonic() - self._seen_at)
        table = Table(*figures, box=None, pad_edge=False)
        table.add_row(*figures.values())
        return table

    def update(self, status: Status) -> None:
        before, self._status, self._seen_at = self._status, status, time.monotonic()
        is_news = (
            not before
            or status.step.cost != before.step.cost
            or self._seen_at - self._printed_at > _SECONDS_BETWEEN_LINES
        )
        if is_news and not self._out.is_interactive:
            self._printed_at = self._seen_at
            line = ", ".join(f"{name} {value}" for name, value in _figures(status, status.step.seconds).items())
            with suppress(OSError):
                self._out.print(f"run {status.run}: {line}", soft_wrap=True)


@contextmanager
def live_progress() -> Iterator[Callable[[Status], None]]:
    out, log = console(stderr=True), logging.getLogger("ucli")
    display, notices = _Display(out), _Notices(out)
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    with ExitStack() as stack:
        stack.callback(log.removeHandler, notices)
        if out.is_interactive:
            live = Live(display, console=out, transient=True, redirect_stdout=False)
            live.start()
            stack.callback(_stop, live)
        yield display.update


def _stop(live: Live) -> None:
    with suppress(OSError):
        live.stop()

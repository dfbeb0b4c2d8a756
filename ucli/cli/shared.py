"""Several commands share these options and steps."""

import json
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ucli import options

if TYPE_CHECKING:
    from ucli import Result

NO_SCHEDULE_STATUS = 3
FILE = click.Path(path_type=Path, readable=False)
_STARTED = time.monotonic()
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_DURATION = re.compile(rf"(?:{_NUMBER} ?d)? ?(?:{_NUMBER} ?h)? ?(?:{_NUMBER} ?m(?:in)?)? ?(?:{_NUMBER} ?s?)?")


class Duration(click.ParamType):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        match = _DURATION.fullmatch(str(value).lower())
        parts = match.groups(default="0") if match else ()
        seconds = sum(float(part) * size for part, size in zip(parts, (86400, 3600, 60, 1)))
        if not seconds:
            self.fail(f"{value!r} is not a time such as 90, 90s, 10m or 8h", param, ctx)
        return seconds


class Percent(click.ParamType):
    name = "percent"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return float(str(value).removesuffix("%"))
        except ValueError:
            self.fail(f"{value!r} is not a percentage such as 0.1", param, ctx)


def _all_of(*decorators: Callable) -> Callable:
    def decorate(command: Callable) -> Callable:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def count(name: str, text: str) -> Callable:
    return click.option(name, type=click.IntRange(1), metavar="N", help=text)


def path(name: str, text: str, metavar: str = "FILE") -> Callable:
    return click.option(name, type=FILE, metavar=metavar, help=text)


def positive(name: str, metavar: str, text: str, default: str = "never") -> Callable:
    above_0 = click.FloatRange(0, min_open=True)
    return click.option(name, type=above_0, metavar=metavar, help=f"{text}  [default: {default}]")


def _table(role: str, text: str) -> Callable:
    return path(f"--{role}", f"{text}  [default: CASE.{role}.csv]")


def _power_factor(name: str, text: str, default: float) -> Callable:
    between_0_and_1 = click.FloatRange(0, 1, min_open=True)
    return click.option(name, type=between_0_and_1, metavar="PF", help=f"{text}  [default: {default:g}]")


def choice(name: str, choices: tuple[str, ...], text: str) -> Callable:
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=text)


database_option = click.option(
    "--db",
    type=FILE,
    metavar="FILE",
    envvar="UCLI_DB",
    default=options.DEFAULT_DATABASE,
    help="The database.  [default: $UCLI_DB or ucli.db]",
)
workers_option = count("--workers", "Worker processes.  [default: one per usable core]")
time_limit_option = click.option("--time-limit", type=Duration(), help="End within this time: 90, 90s, 10m or 8h.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
study_options = _all_of(
    _table("units", "Unit data: CSV, .xlsx or PGLib-UC JSON."),
    _table("load", "Periods, load, reserves and outages."),
    _table("constraints", "Linear constraints and interfaces."),
    _table("storage", "Batteries and reservoirs."),
    _table("offers", "Offers and bids."),
    _table("controls", "Taps, phase shifts and shunts to set."),
    click.option(
        "--contingencies",
        metavar="all|branches|gens|none|FILE",
        help="Outages to survive: every single one, those of branches or units, or a table or MATPOWER change table."
        "  [default: CASE.contingencies.csv]",
    ),
    click.option(
        "--security",
        type=click.Choice(options.SECURITIES, case_sensitive=False),
        help="After a contingency, units are redispatched, or they keep their set points.  [default: corrective]",
    ),
    positive(
        "--response-minutes",
        "M",
        "The time that units have to respond to a contingency.",
        f"{options.RESPONSE_MINUTES:g}",
    ),
    path(
        "--scenarios",
        "Courses that the load table may take, to commit for.  [default: CASE.scenarios.csv]",
        "none|FILE",
    ),
    click.option(
        "--risk-weight",
        type=click.FloatRange(0, 1),
        metavar="W",
        help="The weight of the dearest scenarios' mean cost, beside the mean of all.  [default: 0]",
    ),
    click.option(
        "--risk-level",
        type=click.FloatRange(0, 1, max_open=True),
        metavar="A",
        help=f"The dearest scenarios are the last 1 - A of the probability.  [default: {options.RISK_LEVEL:g}]",
    ),
    positive("--shed-price", "P", "Let load be shed, at P $/MWh."),
    positive("--overload-price", "P", "Let branch ratings be passed, at P $/MVAh."),
    positive("--reserve-price", "P", "Let reserve requirements be missed, at P $/MWh."),
    positive(
        "--linear-contingency-price",
        "P",
        "Do not secure the contingencies under AC, but price their overloads under the DC model, at P $/MVAh.",
    ),
    count("--horizon", "Take the first N periods."),
    click.option(
        "--flow-limit",
        type=click.Choice(options.FLOW_LIMITS, case_sensitive=False),
        help="What branch ratings limit.  [default: mva; for pandapower, current]",
    ),
    click.option(
        "--voltage-band",
        type=(float, float),
        metavar="LOW HIGH",
        help="PyPSA: the limits of buses that have none, in p.u.  [default: {} {}]".format(*options.VOLTAGE_BAND),
    ),
    _power_factor(
        "--gen-power-factor", "PyPSA: gives the Q range of generators and storage units.", options.GEN_POWER_FACTOR
    ),
    _power_factor("--load-power-factor", "PyPSA: gives the Q of loads without q_set.", options.LOAD_POWER_FACTOR),
)
run_options = _all_of(
    click.option(
        "--gap",
        type=Percent(),
        help="Stop once this gap is proven."
        f"  [default: {options.DEFAULT_GAP_PERCENT}; for GO3, {options.SURPLUS_GAP_PERCENT}]",
    ),
    time_limit_option,
    count("--max-iterations", "Stop once the run has done N iterations."),
    workers_option,
    click.option(
        "--backend",
        type=click.Choice(options.BACKENDS),
        help="Where workers run.  [default: mpi under mpiexec, else local]",
    ),
    choice(
        "--dispatch", options.DISPATCH_ORDERS, "How tasks are handed out: longest first to whoever is free, or in turn."
    ),
    json_option,
    database_option,
)


def print_json(data: dict[str, Any]) -> None:
    click.echo(json.dumps(data, allow_nan=False))


@contextmanager
def running() -> Iterator[Callable]:
    """Show progress, and let a time limit count from the start of the command. It gives the `on_step` to pass on."""
    from ucli.report.screens.progress import live_progress
    from ucli.running.runner import command_began

    token = command_began.set(_STARTED)
    try:
        with live_progress() as on_step:
            yield on_step
    finally:
        command_began.reset(token)


def summarise(result: "Result", as_json: bool) -> int:
    """Print the result, and return the exit status."""
    from ucli.report.screens.summary import print_summary

    if as_json:
        print_json(result.to_json())
    else:
        print_summary(result._view)
    if result.cost is None:
        extent = " for the whole horizon" if result.windows else ""
        click.echo(f"no feasible schedule{extent}: {result.reason}", err=True)
        return NO_SCHEDULE_STATUS
    return 0

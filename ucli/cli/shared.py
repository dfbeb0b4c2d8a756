"""Options and habits that several commands have in common."""

import contextvars
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ucli.options import (
    BACKENDS,
    DEFAULT_DATABASE,
    DEFAULT_GAP_PERCENT,
    DISPATCH_ORDERS,
    FLOW_LIMITS,
    GEN_POWER_FACTOR,
    LOAD_POWER_FACTOR,
    RESPONSE_MINUTES,
    SURPLUS_GAP_PERCENT,
    VOLTAGE_BAND,
)

if TYPE_CHECKING:
    from ucli import Result

Outcome = TypeVar("Outcome")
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


def _all_of(*options: Callable) -> Callable:
    def decorate(command: Callable) -> Callable:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def count(name: str, text: str) -> Callable:
    return click.option(name, type=click.IntRange(1), metavar="N", help=text)


def _price(name: str, text: str) -> Callable:
    return click.option(name, type=click.FloatRange(0, min_open=True), metavar="P", help=f"{text}  [default: never]")


def _power_factor(name: str, text: str, default: float) -> Callable:
    between_0_and_1 = click.FloatRange(0, 1, min_open=True)
    return click.option(name, type=between_0_and_1, metavar="PF", help=f"{text}  [default: {default:g}]")


def choice(name: str, choices: tuple[str, ...], text: str) -> Callable:
    """The first choice is the default."""
    return click.option(
        name, type=click.Choice(choices, case_sensitive=False), default=choices[0], show_default=True, help=text
    )


database_option = click.option(
    "--db",
    type=FILE,
    metavar="FILE",
    envvar="UCLI_DB",
    default=DEFAULT_DATABASE,
    help="The database.  [default: $UCLI_DB or ucli.db]",
)
workers_option = count("--workers", "Worker processes.  [default: one per usable core]")
time_limit_option = click.option("--time-limit", type=Duration(), help="End within this time: 90, 90s, 10m or 8h.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
STUDY_OPTIONS = (
    "units",
    "load",
    "constraints",
    "storage",
    "controls",
    "contingencies",
    "offers",
    "shed_price",
    "overload_price",
    "reserve_price",
    "linear_contingency_price",
    "horizon",
    "flow_limit",
    "response_minutes",
    "voltage_band",
    "gen_power_factor",
    "load_power_factor",
)
study_options = _all_of(
    click.option(
        "--units", type=FILE, metavar="FILE", help="Unit data: CSV, .xlsx or PGLib-UC JSON.  [default: CASE.units.csv]"
    ),
    click.option(
        "--load", type=FILE, metavar="FILE", help="Periods, load, reserves and outages.  [default: CASE.load.csv]"
    ),
    click.option(
        "--constraints",
        type=FILE,
        metavar="FILE",
        help="Linear constraints and interfaces.  [default: CASE.constraints.csv]",
    ),
    click.option("--storage", type=FILE, metavar="FILE", help="Batteries and reservoirs.  [default: CASE.storage.csv]"),
    click.option("--offers", type=FILE, metavar="FILE", help="Offers and bids.  [default: CASE.offers.csv]"),
    click.option(
        "--controls",
        type=FILE,
        metavar="FILE",
        help="Taps, phase shifts and shunts to set.  [default: CASE.controls.csv]",
    ),
    click.option(
        "--contingencies",
        metavar="all|branches|none|FILE",
        help="Outages to survive: every single one, those of branches, or a table or MATPOWER change table."
        "  [default: CASE.contingencies.csv]",
    ),
    click.option(
        "--response-minutes",
        type=click.FloatRange(0, min_open=True),
        metavar="M",
        help=f"The time that units have to respond to a contingency.  [default: {RESPONSE_MINUTES:g}]",
    ),
    _price("--shed-price", "Let load be shed, at P $/MWh."),
    _price("--overload-price", "Let branch ratings be passed, at P $/MVAh."),
    _price("--reserve-price", "Let reserve requirements be missed, at P $/MWh."),
    _price(
        "--linear-contingency-price",
        "Do not secure the contingencies under AC, but price their overloads under the DC model, at P $/MVAh.",
    ),
    count("--horizon", "Take the first N periods."),
    click.option(
        "--flow-limit",
        type=click.Choice(FLOW_LIMITS, case_sensitive=False),
        help="What branch ratings limit.  [default: mva; for pandapower, current]",
    ),
    click.option(
        "--voltage-band",
        type=(float, float),
        metavar="LOW HIGH",
        help="PyPSA: the limits of buses that have none, in p.u.  [default: {} {}]".format(*VOLTAGE_BAND),
    ),
    _power_factor("--gen-power-factor", "PyPSA: gives the Q range of generators and storage units.", GEN_POWER_FACTOR),
    _power_factor("--load-power-factor", "PyPSA: gives the Q of loads without q_set.", LOAD_POWER_FACTOR),
)
run_options = _all_of(
    click.option(
        "--gap",
        type=Percent(),
        help=f"Stop once this gap is proven.  [default: {DEFAULT_GAP_PERCENT}; for GO3, {SURPLUS_GAP_PERCENT}]",
    ),
    time_limit_option,
    count("--max-iterations", "Stop once the run has done N iterations."),
    workers_option,
    click.option(
        "--backend", type=click.Choice(BACKENDS), help="Where workers run.  [default: mpi under mpiexec, else local]"
    ),
    choice("--dispatch", DISPATCH_ORDERS, "How tasks are handed out: longest first to whoever is free, or in turn."),
    json_option,
    database_option,
)


def given(values: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take those options out of `values`, leaving the API's defaults to stand for the ones not given."""
    return {name: value for name in names or list(values) if (value := values.pop(name)) is not None}


def print_json(data: dict[str, Any]) -> None:
    click.echo(json.dumps(data, allow_nan=False))


def timed_from_start(call: Callable[..., Outcome], *arguments: Any, **keywords: Any) -> Outcome:
    """Within the call, a time limit counts from the start of the command."""
    from ucli.run import command_began

    context = contextvars.copy_context()
    context.run(command_began.set, _STARTED)
    return context.run(call, *arguments, **keywords)


def run_and_summarise(start: Callable[..., "Result"], db: Path, as_json: bool) -> int:
    """Show progress while `start(on_step=..., db=...)` runs, then the summary. Returns the exit status."""
    from ucli.report.screens.progress import live_progress
    from ucli.report.screens.summary import print_summary

    with live_progress() as on_step:
        result = timed_from_start(start, on_step=on_step, db=db)
    if as_json:
        print_json(result.to_json())
    else:
        print_summary(result._view)
    if result.cost is None:
        extent = " for the whole horizon" if result.windows else ""
        click.echo(f"no feasible schedule{extent}: {result.reason}", err=True)
        return NO_SCHEDULE_STATUS
    return 0

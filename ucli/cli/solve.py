import inspect
from pathlib import Path
from typing import Any

import click

from ucli.cli import shared
from ucli.options import METHODS


@click.command(short_help="Find the cheapest schedule that holds under AC.")
@click.argument("case", type=shared.FILE)
@shared.study_options
@shared.choice("--method", METHODS, "dc commits as DC tools do, for comparison.")
@shared.count("--window", "Solve a long horizon in windows that keep N periods each.")
@click.option(
    "--lookahead", type=click.IntRange(0), metavar="M", help="Each window solves M periods more.  [default: N/2]"
)
@click.option("--start", metavar="RUN|FILE", help="Begin with that run's schedule and work, or with a schedule file.")
@click.option("--now", metavar="PERIOD", help="The time before this number or time went as --start planned it.")
@click.option("--scenario", metavar="NAME", help="The scenario of --start that came true.")
@click.option("--label", metavar="TEXT", help="A name for the run, by which reports tell runs apart.")
@shared.run_options
@shared.positive("--penalty-c", "C", "lagrangian: the penalty c, in $/MW²h.", "scaled to each unit")
@shared.positive("--penalty-b", "B", "lagrangian: the damping b, in $/MW²h.", "4c")
@shared.positive("--step", "S", "lagrangian: the multipliers' step, in $/MW²h.", "c")
def solve(case: Path, as_json: bool, start: str | None, **options: Any) -> int:
    """Find the cheapest schedule for CASE that holds under the AC power flow, and prove its gap.

    CASE is a MATPOWER .m or .mat file, a PSS/E .raw file, a pandapower .json file, a PyPSA .nc file or CSV folder,
    or a bundled example: case30.m, case30_battery.m or case118.m. The files beside it that the options name as their
    defaults, such as CASE.units.csv, are picked up, and so are the sheets of CASE.xlsx, such as units and load.
    A PGLib-UC .json file is solved without a network. A problem of the GO Competition 3, .json or .json.gz, is solved
    for its greatest surplus.

    \b
    Example:
      ucli solve case118.m --horizon 24 --workers 7
      ucli solve grid.m --load july.xlsx --gap 0.05 --time-limit 8h
      ucli solve grid.m --contingencies all
      ucli solve grid.m --load year.csv --window 24 --time-limit 10h
      ucli solve grid.m --load noon.csv --start 1 --now 13
    """
    import ucli

    study_options = {name: options.pop(name) for name in inspect.getfullargspec(ucli.read).kwonlyargs}
    earlier = int(start) if start and start.isdecimal() else start
    with shared.running() as on_step:
        result = ucli.solve(ucli.read(case, **study_options), on_step=on_step, start=earlier, **options)
    return shared.summarise(result, as_json)

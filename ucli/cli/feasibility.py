from pathlib import Path
from typing import Any

import click

from ucli.cli import shared


@click.command(short_help="Test any schedule under AC, and say why it fails.")
@click.argument("case", type=shared.FILE, required=False)
@shared.path(
    "--schedule", "CSV or .xlsx of units and periods, the JSON of a report, a GO3 solution, or a solved PyPSA network."
)
@click.option(
    "--id", "schedule_id", type=click.IntRange(1), metavar="N", help="A stored schedule; see `ucli report --schedules`."
)
@click.option("--repair", is_flag=True, help="If it fails, find a nearby schedule that holds.")
@shared.path("--output", "Write the schedule, repaired if it was, as CSV or .xlsx.")
@shared.study_options
@shared.time_limit_option
@shared.workers_option
@shared.json_option
@shared.database_option
def feasibility(
    case: Path | None,
    schedule: Path | None,
    schedule_id: int | None,
    repair: bool,
    output: Path | None,
    time_limit: float | None,
    workers: int | None,
    as_json: bool,
    db: Path,
    **study_options: Any,
) -> int:
    """Test a schedule made anywhere under the AC power flow, store the verdict, and say why it fails.

    The exit status is 0 if the schedule holds or --repair finds one that does, and 3 if not.

    \b
    Example:
      ucli feasibility case30.m --schedule mine.csv --repair --output mended.csv
      ucli feasibility --id 12 --json
    """
    source = schedule or schedule_id
    if not source or (schedule and (schedule_id or not case)):
        raise click.UsageError("give either CASE and --schedule FILE, or --id N")
    given = {name: value for name, value in study_options.items() if value is not None}
    if not case and given not in ({}, {"flow_limit": "mva"}):
        raise click.UsageError("a stored schedule is tested on its own input; name a CASE to use other files or limits")
    import ucli
    from ucli.formats.schedule import schedule_rows
    from ucli.report.files import refuse_overwriting, write_rows
    from ucli.report.screens.verdict import print_verdict
    from ucli.report.terminal import command
    from ucli.report.view import load_view

    with shared.running():
        study = ucli.read(case, **study_options) if case else None
        refuse_overwriting(output, [db, *(study.paths if study else ())])
        check = ucli.check(source, study, repair=repair, time_limit=time_limit, workers=workers, db=db)
    if as_json:
        shared.print_json(check.to_json())
    else:
        print_verdict(check, load_view(db, check.run).problem, repair)
        report = command(f"report {check.run}", db)
        click.echo(f"This is run {check.run}, which `{report}` shows or exports.")
    if output and repair and not (check.feasible or check.repaired):
        click.echo(f"{output} is not written", err=True)
    elif output:
        write_rows(output, schedule_rows((check.repaired or check).commitment))
    return 0 if check.feasible or check.repaired else shared.NO_SCHEDULE_STATUS

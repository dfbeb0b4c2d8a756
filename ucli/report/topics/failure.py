"""A run without a verified schedule shows the last one that it tested, and all that this breaks."""

import tempfile
import time
from pathlib import Path

from ucli.options import Options
from ucli.problem import Flags
from ucli.report.sheets import Column, Sheet, cells_of
from ucli.report.terminal import command
from ucli.report.topics.spread import SCENARIO
from ucli.report.view import View, reading
from ucli.running.checking import check_schedule
from ucli.running.results import Check
from ucli.verify import worst_first


def last_check(view: View, workers: int | None) -> Check | None:
    """Test the last schedule of a failed run again, since a run stores only one reason for each schedule."""
    if view.best or not view.schedules:
        return None
    with reading(view.db) as reader:
        _, on = reader.schedule(view.schedules[-1].id)
    return check_again(view, on, workers)


def check_again(view: View, on: Flags, workers: int | None, db: Path | None = None) -> Check:
    """Test a schedule on the run's study. The verdict is kept only if a database is given."""
    with tempfile.TemporaryDirectory() as folder:
        db = db or Path(folder) / "check.db"
        return check_schedule(view.study, on, Options(), workers, db, time.monotonic(), repair=False)


def has_all_units_on(view: View, check: Check) -> bool:
    cannot_run = view.problem.out | view.problem.must_be_off | ~view.problem.units.available[:, None]
    return bool((check.commitment | cannot_run[: len(check.commitment)]).all())


def violations_sheet(view: View, check: Check) -> Sheet:
    columns = (
        Column("kind", "kind"),
        Column("element", "element"),
        Column("amount", "amount", _four_digits),
        Column("unit", "unit"),
        Column("contingency", "contingency"),
        *[SCENARIO] * bool(check.scenarios),
        Column("text", "what"),
    )
    rows = [(*view.when(fault.period - 1), *cells_of(fault, columns)) for fault in worst_first(check.violations)]
    number = view.schedules[-1].id
    again = command(f"feasibility --id {number}", view.db)
    remark = f"Tested more thoroughly, schedule {number} holds; `{again}` stores that." if check.feasible else ""
    remark = remark or "It has every available unit on." * has_all_units_on(view, check)
    title = f"What schedule {number} breaks, the worst first"
    return Sheet("violations", title, (*view.when_columns, *columns), rows, remark)


def _four_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

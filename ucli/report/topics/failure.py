"""What a run without a verified schedule has to show: the last one that it tested, and all that this breaks."""

import tempfile
import time
from pathlib import Path

from ucli.checking import check_schedule
from ucli.options import Options
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import command
from ucli.report.view import View, stored_schedule
from ucli.results import Check
from ucli.verify import worst_first


def last_check(view: View, workers: int | None) -> Check | None:
    """It is tested again, since a run stores only one reason for each schedule."""
    if view.best or not view.schedules:
        return None
    on = stored_schedule(view.db, view.schedules[-1].id)
    with tempfile.TemporaryDirectory() as folder:
        return check_schedule(view.study, on, Options(), workers, Path(folder) / "failure.db", time.monotonic(), False)


def has_all_units_on(view: View, check: Check) -> bool:
    cannot_run = view.problem.out | view.problem.must_be_off | ~view.problem.units.available[:, None]
    return bool((check.commitment | cannot_run[: len(check.commitment)]).all())


def violations_sheet(view: View, check: Check) -> Sheet:
    columns = (
        *view.when_columns,
        Column("kind", "kind"),
        Column("element", "element"),
        Column("amount", "amount", _four_digits),
        Column("unit", "unit"),
        Column("contingency", "contingency"),
        Column("text", "what"),
    )
    rows = [
        (*view.when(own.period - 1), own.kind, own.element, own.amount, own.unit, own.contingency, own.text)
        for own in worst_first(check.violations)
    ]
    number = view.schedules[-1].id
    again = command(f"feasibility --id {number}", view.db)
    remark = f"Tested more thoroughly, schedule {number} holds; `{again}` stores that." if check.feasible else ""
    remark = remark or "It has every available unit on." * has_all_units_on(view, check)
    return Sheet("violations", f"What schedule {number} breaks, the worst first", columns, rows, remark)


def _four_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

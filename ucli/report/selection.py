"""Each option of `ucli report` prints a screen, adds to the JSON, or writes a file. `wanted` holds those given."""

from collections.abc import Callable, Iterator
from typing import Any

from ucli.report.exports import go3_solution, solved_case, tables
from ucli.report.page import document
from ucli.report.screens import comparison, summary, unit
from ucli.report.sheets import records_by_name
from ucli.report.terminal import console
from ucli.report.topics import congestion, earnings, gap, listings, prices, security
from ucli.report.view import View


def json_of(view: View, other: View | None, wanted: dict[str, Any], workers: int | None) -> dict[str, Any]:
    data = view.result.to_json()
    if "gap" in wanted:
        data["history"] = [vars(step) | {"gap": step.gap} for step in view.iterations]
        data["gap_parts"] = gap.parts_sheet(view).records()
    if "schedules" in wanted:
        data["schedules"] = [vars(schedule) for schedule in view.schedules]
    if "prices" in wanted:
        data["price_parts"] = prices.parts_by_row(view) if view.best else None
    for name, sheets in (("congestion", congestion.sheets), ("earnings", earnings.sheets)):
        if name in wanted:
            data[name] = records_by_name(sheets(view)) if view.best else None
    if "security" in wanted:
        data["security"] = records_by_name(security.sheets(view, workers)) or None
    if other:
        data["comparison"] = {"run": other.run.id, "dc_cost": other.result.dc_cost, "response": other.result.response}
        data["comparison"] |= records_by_name(comparison.sheets(view, other))
    return data


def print_screens(view: View, other: View | None, wanted: dict[str, Any], workers: int | None) -> None:
    if not wanted:
        summary.print_summary(view)
    screens: dict[str, Callable[[View], None]] = {
        "gap": gap.print_gap,
        "schedules": listings.print_schedules,
        "prices": prices.print_prices,
        "congestion": congestion.print_congestion,
        "earnings": earnings.print_earnings,
        "security": lambda view: security.print_security(view, workers),
        "unit": lambda view: unit.print_unit(view.likeliest, wanted["unit"], workers),
        "compare": lambda view: comparison.print_comparison(view, other or view),
    }
    for number, name in enumerate(name for name in screens if name in wanted):
        if number:
            console().print()
        screens[name](view)


def write_files(view: View, wanted: dict[str, Any], workers: int | None) -> Iterator[object]:
    """Write each export in turn, and yield what was written."""
    if folder := wanted.get("csv"):
        yield f"{', '.join(tables.write_tables(view, folder, workers))} in {folder}"
    for name, write in (("xlsx", tables.write_xlsx), ("html", document.write_page)):
        if path := wanted.get(name):
            write(view, path, workers)
            yield path
    if path := wanted.get("go3"):
        go3_solution.write_solution(view, path)
        yield path
    if "case" in wanted:
        solved_case.write_case(view, *wanted["case"])
        yield wanted["case"][1]

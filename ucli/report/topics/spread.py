"""These tables show a run's scenarios side by side."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ucli.problem import Floats
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import amount, money, percent
from ucli.report.view import View

SCENARIO = Column("scenario", "scenario")
PROBABILITY = Column("probability", "probability", lambda share: percent(share, 1))


def scenarios_sheet(records: list[dict[str, Any]]) -> Sheet:
    columns = [Column("name", "scenario"), PROBABILITY, Column("cost", "cost $", money)]
    if any(record["shed_mwh"] is not None for record in records):
        columns.append(Column("shed_mwh", "shed MWh", amount))
    remark = "A scenario without a cost fails." * any(record["cost"] is None for record in records)
    return Sheet(
        "scenarios", "Scenarios", columns, [[own[column.key] for column in columns] for own in records], remark
    )


def spread_text(records: list[dict[str, Any]]) -> str:
    cheapest, dearest = (extreme(records, key=lambda record: record["cost"]) for extreme in (min, max))
    return f"from $ {money(cheapest['cost'])} in {cheapest['name']} to $ {money(dearest['cost'])} in {dearest['name']}"


def each_sheets(view: View, sheets_of: Callable[[View], list[Sheet]]) -> list[Sheet]:
    """Return the run's sheets or, if it has scenarios, the rows of them all, each with its scenario."""
    if not view.scenarios:
        return sheets_of(view)
    joined: dict[str, Sheet] = {}
    for own in view.scenarios:
        for sheet in sheets_of(own):
            before = joined.get(sheet.name)
            rows = [*(before.rows if before else ()), *((own.scenario, *row) for row in sheet.rows)]
            if sheet.rows or not before:
                joined[sheet.name] = sheet._replace(columns=(SCENARIO, *sheet.columns), rows=rows)
    return list(joined.values())


def mean_sheets(view: View, sheets_of: Callable[[View], list[Sheet]]) -> list[Sheet]:
    """Return the run's sheets or, if it has scenarios, their means. Rows are matched by their first cells."""
    if not view.scenarios:
        return sheets_of(view)
    means = []
    for alike in zip(*map(sheets_of, view.scenarios)):
        by_name = [{row[0]: row for row in sheet.rows} for sheet in alike]
        names = dict.fromkeys(name for rows in by_name for name in rows)
        rows = [mean_row(view.probabilities, [own.get(name) for own in by_name]) for name in names]
        means.append(alike[0]._replace(title=f"{alike[0].title}, as means by probability", rows=rows))
    return means


def mean_row(probabilities: Floats, rows: Sequence[Sequence[Any] | None]) -> list[Any]:
    """Average the cells that differ and are numbers. A row that a scenario lacks counts as nothing there."""
    first = next(row for row in rows if row)
    means = []
    for column, cell in enumerate(first):
        cells = [row[column] if row else 0.0 if isinstance(cell, float) else cell for row in rows]
        is_mean = cells.count(cell) < len(cells) and all(isinstance(own, int | float) for own in cells)
        means.append(round(float(probabilities @ cells), 6) if is_mean else cell)
    return means


def mean_table(probabilities: Floats, tables: Sequence[Iterable[Sequence[Any]]]) -> Iterable[Sequence[Any]]:
    """Average tidy tables, which have the same rows in every scenario."""
    return (mean_row(probabilities, rows) for rows in zip(*tables, strict=True))


def quantiles(probabilities: Floats, values: Floats, shares: Sequence[float]) -> Floats:
    """Return, by share and period, the least value that so much of the probability does not exceed."""
    return np.quantile(values, shares, axis=0, weights=probabilities, method="inverted_cdf")


def prices_sheet(view: View) -> Sheet:
    prices = np.array([own.mean_price() for own in view.scenarios])
    names, rows = [own.scenario for own in view.scenarios], []
    for period, (load, mean, own) in enumerate(zip(view.load_mw, view.mean_price(), prices.T)):
        ends = (cell for end in (own.argmin(), own.argmax()) for cell in (own[end], names[end]))
        rows.append((*view.when(period), load, mean, *ends))
    figures = [Column("load_mw", "load MW", amount), Column("mean", "mean LMP", money)]
    for end in ("lowest", "highest"):
        figures += [Column(end, end, money), Column(f"{end}_in", "in scenario")]
    title = f"{view.title}: the LMP by load, in $/MWh, over the scenarios"
    return Sheet("prices", title, [*view.when_columns, *figures], rows, "--scenario NAME gives one's prices by bus.")

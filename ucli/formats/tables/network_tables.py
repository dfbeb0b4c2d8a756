"""Lays the tables of buses and branches over the case's matrices."""

from dataclasses import replace

import numpy as np

from ucli.formats.matpower.case import COLUMNS, Case
from ucli.formats.source import MOST_BUSES, some
from ucli.formats.tables.columns import given_cells, has_columns, is_filled_in
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import NETWORK_TABLES, Columns, measure_of
from ucli.formats.tables.table import Row, Table

MATRICES = {"buses": "bus", "branches": "branch"}
_WAY_OUT = {"bus": "give it type 4", "branch": "give it in_service 0"}


def layout(role: str) -> Layout:
    return Layout(NETWORK_TABLES[role].__contains__, Limit(4 * MOST_BUSES))


def numbers_of(case: Case, matrix: str) -> list[int]:
    """Return the numbers by which the rows of a matrix are known."""
    if matrix == "bus":
        return case.column("bus", "BUS_I").astype(int).tolist()
    return list(range(1, len(case.matrices[matrix]) + 1))


def names_of(case: Case, matrix: str) -> list[str]:
    return list(getattr(case, f"{matrix}_names") or [""] * len(case.matrices[matrix]))


def laid_over(case: Case, role: str, table: Table) -> Case:
    """Return the changed case. An empty cell keeps what the case has, and a new number adds an element."""
    matrix, columns = MATRICES[role], NETWORK_TABLES[role]
    take_units(table, measure_of(columns))
    if not has_columns(table, columns):
        return case
    rows = _rows_in_order(table, columns, case, matrix)
    if table.faults:
        return case
    known, order = len(case.matrices[matrix]), COLUMNS[matrix].split()
    values = np.zeros((len(rows), len(order)))
    values[:known] = np.column_stack([case.column(matrix, name) for name in order])
    names = names_of(case, matrix) + [""] * (len(rows) - known)
    for place, row in enumerate(rows):
        cells = given_cells(row, columns)
        if place >= known:
            cells = {name: column.default for name, column in columns.items()} | cells
        if lacking := [name for name, value in cells.items() if value is None]:
            row.fault(f"a new {matrix} needs {' and '.join(lacking)}")
            continue
        names[place] = cells.pop("name", names[place])
        for name in (name for name in cells if columns[name].in_case):
            values[place, order.index(columns[name].in_case)] = cells[name]

    changes: dict = {f"{matrix}_names": tuple(names) if matrix == "bus" or any(names) else ()}
    if matrix == "branch" and case.branch_shunts_pu is not None:
        changes["branch_shunts_pu"] = np.pad(case.branch_shunts_pu, ((0, len(rows) - known), (0, 0)))
    places = case.places | {matrix: [f"{table.file_name}, {row.where}" for row in rows]}
    return replace(case, matrices=case.matrices | {matrix: values}, places=places, **changes)


def _rows_in_order(table: Table, columns: Columns, case: Case, matrix: str) -> list[Row]:
    """Put the rows in the case's order, with the new ones last."""
    by_number: dict[int, Row] = {}
    for row in table.rows:
        number = row.whole(matrix) if is_filled_in(row, columns) else None
        if number is not None and by_number.setdefault(number, row) is not row:
            row.fault(f"{matrix} {number} is repeated from {by_number[number].where}")
    known = numbers_of(case, matrix)
    if missing := [str(number) for number in known if number not in by_number]:
        table.fault(f"has no row for {matrix} {some(missing)}; to take one out, {_WAY_OUT[matrix]}")
    added = sorted(by_number.keys() - known)
    for expected, number in enumerate(added, len(known) + 1):
        if matrix == "branch" and number != expected:
            by_number[number].fault(f"branch {number} is new, so its number must be the next one, {expected}")
    return [by_number[number] for number in (*known, *added) if number in by_number]

"""Reads the cells of a table whose rows are things, such as units or stores."""

from typing import Any

from ucli.formats.tables.other_columns import settle_other_columns
from ucli.formats.tables.schema import Columns, needed
from ucli.formats.tables.table import Row, Table, is_empty, key, suggestion

_NAMING = ("name", "constraint", "contingency", "bus")


def given_cells(row: Row, columns: Columns) -> dict[str, Any]:
    """Return the values of the row's cells that are filled in."""
    cells: dict[str, Any] = {}
    for name, column in columns.items():
        if column.kind is float:
            cells[name] = row.number(name, least=column.least, infinite=column.infinite)
        else:
            cells[name] = row.flag(name) if column.kind is bool else row.text(name) or None
    return {name: value for name, value in cells.items() if value is not None}


def has_columns(table: Table, known: Columns) -> bool:
    """Say whether all needed columns are there. Missing ones are reported, and unknown ones are settled."""
    settle_other_columns(table, (name for name in table.columns if name not in known), list(known))
    if missing := [name for name in needed(known) if name not in table.columns]:
        table.fault(f"columns are missing: {', '.join(missing)}")
    return not missing


def is_filled_in(row: Row, columns: Columns) -> bool:
    """Say whether all needed cells are filled in, and report those that are not."""
    if empty := [name for name in needed(columns) if _is_blank(row, name)]:
        row.fault(f"{' and '.join(empty)} must be filled in")
    return not empty


def _is_blank(row: Row, column: str) -> bool:
    """Say whether the cell is empty. NA may be a name, but elsewhere it is how R writes an empty cell."""
    text = row.text(column)
    return not text or (column not in _NAMING and is_empty(text))


def word(row: Row, column: str, meanings: dict[str, str]) -> str | None:
    """Return the meaning of a cell that names one of a few things, each of which has several names."""
    text = key(row.text(column))
    if not _is_blank(row, column) and text not in meanings:
        known = ", ".join(dict.fromkeys(meanings.values()))
        row.fault(f"{column} {row.text(column)[:40]!r} is not one of {known}{suggestion(text, meanings)}")
    return meanings.get(text)

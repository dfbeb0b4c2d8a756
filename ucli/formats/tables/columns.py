"""Columns of a table whose rows are things, such as units or stores."""

import math
from typing import Any, NamedTuple

from ucli.formats.tables.table import Row


class Column(NamedTuple):
    kind: type
    default: Any  # None: it has to come from elsewhere
    least: float = -math.inf
    infinite: bool = False


def given_cells(row: Row, columns: dict[str, Column]) -> dict[str, Any]:
    """Those that are filled in."""
    cells: dict[str, Any] = {}
    for name, column in columns.items():
        if column.kind is float:
            cells[name] = row.number(name, least=column.least, infinite=column.infinite)
        else:
            cells[name] = row.flag(name) if column.kind is bool else row.text(name) or None
    return {name: value for name, value in cells.items() if value is not None}

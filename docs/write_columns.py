"""Writes the tables of columns in the manual from the readers' own: ./run python docs/write_columns.py"""

import math
import re
from pathlib import Path

from ucli.formats.tables.schema import NETWORK_TABLES, TABLES, Column, Columns

PAGES = [Path(__file__).with_name(name) for name in ("input.md", "python.md")]


def with_columns(page: str) -> str:
    """Each table follows a comment that names it."""
    marked = r"(<!-- columns of (\w+) -->\n)(?:\|.*\n)*"
    return re.sub(marked, lambda found: found[1] + _table((TABLES | NETWORK_TABLES)[found[2]]), page)


def _table(columns: Columns) -> str:
    rows = [f"| `{name}` | {_unit(own)} | {own.meaning} | {_if_empty(own)} |\n" for name, own in columns.items()]
    return "| column | in | meaning | if left out |\n|---|---|---|---|\n" + "".join(rows)


def _unit(column: Column) -> str:
    unit = next(iter(column.measure or [""]))
    return "" if unit == "p.u." else unit.replace("2", "²")


def _if_empty(column: Column) -> str:
    if column.is_needed:
        return "required"
    if column.in_case:
        return f"`{column.in_case}`" + ("" if column.default is None else f"; in a new row {column.default:g}")
    has_number = isinstance(column.default, bool | float) and math.isfinite(column.default)
    return column.if_empty or (f"{column.default:g}" if has_number else "")


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(with_columns(path.read_text("utf-8")), "utf-8")

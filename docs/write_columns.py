"""Writes the tables of columns in docs/input.md from the readers' own: ./run python docs/write_columns.py"""

import math
import re
from pathlib import Path

from ucli.formats.tables.schema import TABLES, Column, Columns

PAGE = Path(__file__).with_name("input.md")


def with_columns(page: str) -> str:
    """Each table follows a comment that names it."""
    marked = r"(<!-- columns of (\w+) -->\n)(?:\|.*\n)*"
    return re.sub(marked, lambda found: found[1] + _table(TABLES[found[2]]), page)


def _table(columns: Columns) -> str:
    rows = [f"| `{name}` | {_unit(own)} | {own.meaning} | {_if_empty(own)} |\n" for name, own in columns.items()]
    return "| column | in | meaning | if left out |\n|---|---|---|---|\n" + "".join(rows)


def _unit(column: Column) -> str:
    unit = next(iter(column.measure or [""]))
    return "" if unit == "p.u." else unit.replace("2", "²")


def _if_empty(column: Column) -> str:
    if column.is_needed:
        return "required"
    has_number = isinstance(column.default, bool | float) and math.isfinite(column.default)
    return column.if_empty or (f"{column.default:g}" if has_number else "")


if __name__ == "__main__":
    PAGE.write_text(with_columns(PAGE.read_text("utf-8")), "utf-8")

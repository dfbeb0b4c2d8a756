"""A `Sheet` is a table that can be printed, put on the page, or written to a file."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from ucli.report.terminal import console, print_table


class Column(NamedTuple):
    key: str  # in files
    heading: str  # on screens
    shown: Callable[[Any], str] | None = None  # None for text


class Sheet(NamedTuple):
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    remark: str = ""

    def cells(self, row: Sequence[Any]) -> list[str]:
        """Format a row for people to read."""
        return ["-" if value is None else (column.shown or str)(value) for column, value in zip(self.columns, row)]

    def records(self) -> list[dict[str, Any]]:
        return [{column.key: value for column, value in zip(self.columns, row)} for row in self.rows]


def cells_of(record: object, columns: Sequence[Column]) -> list[Any]:
    """Return the record's attributes that the columns' keys name."""
    return [getattr(record, column.key) for column in columns]


def records_by_name(sheets: Iterable[Sheet]) -> dict[str, list[dict[str, Any]]]:
    return {sheet.name: sheet.records() for sheet in sheets}


def print_sheets(sheets: Iterable[Sheet], most_rows: int | None = None) -> None:
    """Print each sheet after an empty line. A sheet without rows is only its remark, if it has one."""
    out = console()
    for sheet in sheets:
        if sheet.rows or sheet.remark:
            out.print()
        if sheet.rows:
            texts = [column.heading for column in sheet.columns if not column.shown]
            header = [column.heading for column in sheet.columns]
            print_table(sheet.title, header, map(sheet.cells, sheet.rows[:most_rows]), left=texts)
        if most_rows and len(sheet.rows) > most_rows:
            out.print(f"and {len(sheet.rows) - most_rows:,} more; --json has them all", style="dim")
        if sheet.remark:
            out.print(sheet.remark, style="dim" if sheet.rows else "")

"""Formats numbers and tables for the console. Markup is off, so users' names stay text."""

import os
import shlex
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ucli.options import DEFAULT_DATABASE
from ucli.problem.arrays import Flags, period_text

Item = TypeVar("Item")
_NARROWEST_TEXT = 16  # which holds a time
_EXACT_DIGITS = 7  # of a percentage; any further ones are a solver's traces
_PIPED_TABLE_WIDTH = 250  # so that a row stays on one line, for grep


class _StderrConsole(Console):
    def on_broken_pipe(self) -> None:
        """A run goes on when nobody reads its progress any more."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")
    return (_StderrConsole if stderr else Console)(stderr=stderr, markup=False, highlight=False, emoji=False)


def money(value: float | None) -> str:
    return "-" if value is None else f"{value:z,.2f}"


def amount(value: float) -> str:
    """Format a number to a tenth, or to three digits if it is small. A solver's traces show as 0."""
    return f"{value:,.1f}" if abs(value) >= 10 else f"{round(value, 4):z.3g}"


def decimal(value: float) -> str:
    """Format a number to a thousandth, without trailing zeros, and never with an exponent."""
    return f"{value:z,.3f}".rstrip("0").rstrip(".")


def percent(share: float | None, digits: int = 3) -> str:
    """Format a share so that only none shows as 0%, and only all as 100%."""
    if share is None:
        return "-"
    value, step = round(100 * share, _EXACT_DIGITS), 10**-digits
    if 0 < value < step:
        return f"<{step:.{digits}f}%"
    if 100 - step < value < 100:
        return f">{100 - step:.{digits}f}%"
    return f"{value:z.{digits}f}%"


def duration(seconds: float) -> str:
    if seconds < 119.95:
        return f"{seconds:.1f} s"
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes} min {seconds} s" if minutes < 60 else "{} h {} min".format(*divmod(minutes, 60))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed_periods(periods: Collection[int]) -> str:
    """Put periods that are counted from 1 into words, such as "periods 1-3, 7"."""
    return period_text(np.isin(np.arange(1, max(periods) + 1), list(periods)))


def switches(before: Flags, after: Flags) -> list[str]:
    """Say in which periods one unit has been switched on, and in which off."""
    turned = {"on": after & ~before, "off": before & ~after}
    return [f"{state} in {period_text(where)}" for state, where in turned.items() if where.any()]


def is_default_database(db: Path) -> bool:
    return db == Path(os.environ.get("UCLI_DB") or DEFAULT_DATABASE)


def command(words: str, db: Path) -> str:
    """Return a command that works when pasted: it names the database unless that is the default."""
    return f"ucli {words}" if is_default_database(db) else f"ucli {words} --db {shlex.quote(str(db))}"


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """Pick evenly spaced items, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[index] for index in np.unique(places.round().astype(int))]


def print_lines(lines: Mapping[str, str | None]) -> None:
    """Print each text that is not empty, after its label."""
    for label, text in lines.items():
        if text:
            console().print(Text.assemble((f"{label:<7} ", "bold"), text), soft_wrap=True)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()) -> None:
    """Print a table whose numbers are never cut. The columns that `left` names hold text, which wraps.

    A table that is too wide goes on below, with its first column repeated.
    """
    out = console()
    if not out.is_terminal and "COLUMNS" not in os.environ:
        out.width = _PIPED_TABLE_WIDTH
    cells = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(header, *cells)]
    least = [min(width, _NARROWEST_TEXT) if name in left else width for name, width in zip(header, widths)]
    out.print(title, style="bold")
    for number, columns in enumerate(_groups_that_fit(least, out.width)):
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            is_text = header[column] in left
            justify: Literal["left", "right"] = "left" if is_text else "right"
            table.add_column(
                header[column], justify=justify, no_wrap=not is_text, overflow="fold", min_width=least[column]
            )
        for row in cells:
            table.add_row(*(Text(row[column]) for column in columns))
        if number:
            out.print()
        table.width = needed if (needed := _width(least, columns)) > out.width else None
        out.print(table, crop=False)


def _width(widths: list[int], columns: list[int]) -> int:
    return sum(widths[column] + 2 for column in columns) - 2


def _groups_that_fit(widths: list[int], room: int) -> list[list[int]]:
    groups = [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and _width(widths, [*groups[-1], column]) > room:
            groups.append([0])
        groups[-1].append(column)
    return groups

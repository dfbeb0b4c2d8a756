"""The console, and how numbers and tables look on it. Markup is off, so users' names stay text."""

import os
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ucli.problem.arrays import period_text

Item = TypeVar("Item")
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
    """To a tenth, or to three digits if it is small."""
    return f"{value:,.1f}" if abs(value) >= 10 else f"{value:z.3g}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.3f}%"


def duration(seconds: float) -> str:
    minutes, hours = int(seconds // 60 % 60), int(seconds // 3600)
    return (
        f"{seconds:.1f} s"
        if seconds < 120
        else f"{hours} h {minutes} min"
        if hours
        else f"{minutes} min {seconds % 60:.0f} s"
    )


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed_periods(periods: Collection[int]) -> str:
    """They are counted from 1."""
    return period_text(np.isin(np.arange(1, max(periods) + 1), list(periods)))


def thinned(items: Sequence[Item], most: int) -> list[Item]:
    """Evenly spaced items, with the first and the last."""
    return [
        items[index] for index in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))
    ]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[str] = ()) -> None:
    """Columns are numbers that never wrap, except those named in `left`."""
    out = console()
    if not out.is_terminal and "COLUMNS" not in os.environ:
        out.width = _PIPED_TABLE_WIDTH
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in header:
        table.add_column(name, justify="left" if name in left else "right", no_wrap=name not in left, overflow="fold")
    for row in rows:
        table.add_row(*(Text("-" if cell is None else str(cell)) for cell in row))
    out.print(title, style="bold")
    out.print(table)

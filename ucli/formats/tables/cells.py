"""Splits a text into rows of cells, in each of the ways that it might be meant."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_DELIMITERS = (",", ";", "\t", "|", " ")


class Exact(str):
    """Marks a number or a percentage that was stored as one, so that its decimal mark is not in doubt."""


class ShownAsDate(str):
    """Marks a date, perhaps with a time, from a workbook's cell whose format shows no time of day."""


class Line(NamedTuple):
    number: int
    cells: list[str]
    fault: str = ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("# ")

    @property
    def width(self) -> int:
        """Count the cells up to the last one that is filled in."""
        return max(column for column, cell in enumerate(self.cells, 1) if cell)


class Splitting(NamedTuple):
    lines: Iterator[Line]  # without the empty ones, and read only as far as they are asked for
    delimiter: str = ""
    notices: tuple[str, ...] = ()  # to give if this is the one that is read


def text_splittings(text: str) -> list[Splitting]:
    return [Splitting(_text_lines(text, delimiter), delimiter) for delimiter in _DELIMITERS]


def frame_lines(text: str) -> Iterator[Line]:
    """Split a DataFrame's CSV, which has every text in quotes. Its rows count from 0, and its header is −1."""
    reader = csv.reader(io.StringIO(text, newline=""), quoting=csv.QUOTE_NONNUMERIC)
    for number, cells in enumerate(reader, -1):
        texts = [cell.strip() if isinstance(cell, str) else Exact(repr(cell).removesuffix(".0")) for cell in cells]
        yield Line(number, texts)


def line_unless_empty(number: int, cells: Iterable[str]) -> Iterator[Line]:
    trimmed = [cell if type(cell) is not str else cell.strip().strip("\u200b\ufeff") for cell in cells]
    if any(trimmed):
        yield Line(number, trimmed)


def _text_lines(text: str, delimiter: str) -> Iterator[Line]:
    reader = csv.reader((line[0] for line in re.finditer(r".*\n?", text)), delimiter=delimiter, skipinitialspace=True)
    for number in itertools.count(1):
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:  # such as a very wide row, split at the wrong delimiter
            yield Line(number, ["?"], f"cannot be read ({error})")
            continue
        if any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells) and delimiter != " ":
            yield Line(number, ["?"], 'a quote (") opens here and takes in the rows below')
        elif cells:
            yield from line_unless_empty(number, cells)

"""Splits a text file or a workbook into rows of cells, in each way that it might be meant."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ucli.errors import InputError
from ucli.formats.source import MOST_BYTES, Notify, Source

_DELIMITERS = (",", ";", "\t", "|", " ")


class Exact(str):
    """A number that was stored as one, so its decimal mark is not in doubt."""


class Line(NamedTuple):
    number: int
    cells: list[str]
    fault: str = ""


class Splitting(NamedTuple):
    lines: Iterator[Line]  # without the empty ones
    delimiter: str = ""
    sheet: str = ""


def splittings(source: Source, notify: Notify) -> list[Splitting]:
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: old .xls workbooks are not read; save it as .xlsx or CSV")
    if source.content.startswith(b"PK\x03\x04"):
        return _sheets(source)
    text = source.text(notify)
    return [Splitting(_text_lines(text, delimiter), delimiter) for delimiter in _DELIMITERS]


def _line(number: int, cells: Iterable[str]) -> Iterator[Line]:
    trimmed = [cell if isinstance(cell, Exact) else cell.strip().strip("\u200b\ufeff") for cell in cells]
    if any(trimmed) and not trimmed[0].startswith("# "):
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
        else:
            yield from _line(number, cells)


def _cell_text(value: object, formula: object) -> str:
    shown = formula if value is None else value  # a formula with no saved result is an error, not an empty cell
    return "" if shown is None else Exact(shown) if type(shown) in (int, float) else str(shown)


def _sheets(source: Source) -> list[Splitting]:
    """The visible sheets, the active one first."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_BYTES:
                raise ValueError(f"it unpacks to more than {4 * MOST_BYTES >> 20} MB")
            parts = [archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
            values, *formulas = (
                openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=only)
                for only in (True, False)[: 1 + has_formulas]
            )
            sheets = sorted(values.worksheets, key=lambda sheet: sheet is not values.active)
            return [
                Splitting(iter(_sheet_lines(sheet, formulas[0][sheet.title] if formulas else None)), sheet=sheet.title)
                for sheet in sheets
                if sheet.sheet_state == "visible"
            ]
    except Exception as error:  # openpyxl has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook ({error})") from error


def _sheet_lines(sheet: Any, formulas: Any) -> list[Line]:
    from openpyxl.utils import range_boundaries

    for own in filter(None, (sheet, formulas)):
        own.reset_dimensions()  # some programs write wrong ones
    values = list(sheet.values)
    rows = [list(map(_cell_text, *pair)) for pair in zip(values, formulas.values if formulas else values)]
    # Cells merged down a column all mean the top one's value. A streamed sheet does not list them.
    with sheet._get_source() as xml:
        merged = re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml.read())
    for left, top, right, bottom in (range_boundaries(area.decode()) for area in merged):
        for row in rows[top:bottom] if left == right and len(rows[top - 1]) >= left else ():
            row += [""] * (left - len(row))
            row[left - 1] = rows[top - 1][left - 1]
    return [line for number, row in enumerate(rows, 1) for line in _line(number, row)]

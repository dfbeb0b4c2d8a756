"""Holds a table's rows, and reads their cells as texts, numbers and flags in any common spelling."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum
from fractions import Fraction
from typing import NamedTuple

from ucli.formats.source import Ignored, Notify, placed, printable
from ucli.formats.tables.cells import Exact
from ucli.formats.tables.spelling import suggestion as suggestion

ROUND_OFF = 1e-4  # how far a flag may be from 0 or 1: ten times what MILP solvers allow themselves

_REMARK = re.compile(r"(.+_)?(note|comment|remark|description)s?|(note|comment|remark)s?_.+")
_CURRENCY = "$€£ \xa0"
_LARGEST = 1e15
_EMPTY = ("", "-", "–", "—", "n/a", "na", "none", "null")
_MISSING = ("NaN", "nan", "NAN", "NaT", "<NA>", "#N/A", "#n/a", "#NV", "#N/D")  # as programs write it; Nan is a name
_TEXT_COLUMNS = ("name", "zone", "plant", "contingency", "constraint", "period", "scenario")
_SHARES = ("efficiency", "self_discharge")
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "on", "x", "ja", "wahr", "vrai", "oui"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "off", "nein", "falsch", "faux", "non"), False)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", " '’")}
_ONE_MARK = re.compile(r"[-+]?[\d ]*([.,])\d+(?:[eE][-+]?\d+)?%?")
_BOTH_MARKS = re.compile(r"[-+]?[\d.]+\.\d{3},\d+|[-+]?[\d,]+,\d{3}\.\d+")
_ACCOUNTING_ZERO = re.compile(r"[$€£] *[-–—](\?\?)?|[-–—] *[$€£]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def key(text: str) -> str:
    """Return a name without the differences that users do not mean: letter case, spaces, hyphens and brackets."""
    return re.sub(r"[\s_\-()\[\]/]+", "_", unicodedata.normalize("NFKC", text).casefold()).strip("_")


def is_remark(column: str) -> bool:
    """Say whether the column's title marks it as for people to read, so that it may hold anything."""
    return bool(_REMARK.fullmatch(column))


def is_empty(cell: str) -> bool:
    return cell.lower() in _EMPTY or cell in _MISSING


def as_flag(cell: str) -> bool | None:
    """Read a word for yes or no, or a number within round-off of 0 or 1. Anything else gives None."""
    if cell.lower() in _FLAGS:
        return _FLAGS[cell.lower()]
    try:
        value = float(cell.replace(",", ".").replace("−", "-").lstrip("'"))
    except ValueError:
        return None
    return value > 0.5 if min(abs(value), abs(value - 1)) < ROUND_OFF else None


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Write rows as CSV, with an apostrophe before any text that a spreadsheet would take for a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()


class PeriodTime(NamedTuple):
    moment: datetime
    is_dated: bool  # or the table leaves the moment's day or year untold
    shown: str  # in reports
    typed: str
    start: datetime  # earlier than the moment if the table gives the ends of its periods
    hours: float = 1.0

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=round(3600 * self.hours))


class Labelling(NamedTuple):
    """Says how a table labels its periods, so that other tables can do the same."""

    columns: tuple[str, ...] = ()
    counts: Mapping[Enum, list[int]] = {}  # the numbers in those columns, by part of the time and in order
    first_hour: int | None = None  # the number of the hour from midnight, if that is plain
    is_utc: bool = False
    is_hourly: bool = True


@dataclass(frozen=True)
class Row:
    """Reads the cells of one row. A cell that cannot be read adds to the table's faults and counts as empty."""

    table: "Table"
    where: str
    cells: dict[str, str]

    def fault(self, cause: str) -> None:
        self.table.faults.append(f"{self.table.file_name}, {self.where}: {cause}")

    def text(self, column: str) -> str:
        text = printable(self.cells.get(column, ""))
        if is_empty(text) and text != "NA":
            return ""
        return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text

    def number(
        self, column: str, *, least: float = -math.inf, infinite: bool = False, is_ratio: bool = False
    ) -> float | None:
        text = self.cells.get(column, "")
        if is_empty(text):
            return None
        try:
            value = self._converted(column, is_ratio)
            if abs(value) >= _LARGEST and not (infinite and math.isinf(value)):
                raise ValueError("is too large")
            if value < least:
                raise ValueError(f"is below {least:g}")
        except ValueError as cause:
            self.fault(f"{self.table.called(column)} {text[:40]!r} {cause}")
            return None
        return value

    def peek(self, column: str) -> float | None:
        """Return the cell's number, if it holds one, without reporting a fault."""
        try:
            return self._converted(column) if column in self.cells else None
        except ValueError:
            return None

    def _converted(self, column: str, is_ratio: bool = False) -> float:
        text = self.cells[column]
        if text.endswith("%") and not (is_ratio or "scale" in column or column.endswith(_SHARES)):
            raise ValueError(
                "is a percentage, which only a scale, a share, an efficiency, a tap or a coefficient may be"
            )
        value = self.table.parse_number(text)
        factor = None if text.endswith("%") else self.table.factors.get(column)
        return value * factor.numerator / factor.denominator if factor else value

    def whole(self, column: str) -> int | None:
        value = self.number(column)
        if value is not None and value != int(value):
            self.fault(f"{column} {value:g} is not a whole number")
            return None
        return None if value is None else int(value)

    def flag(self, column: str, called: str = "") -> bool | None:
        text = self.cells.get(column, "")
        flag = as_flag(text)
        if flag is None and not is_empty(text):
            self.fault(f"{called or self.table.called(column)} is {text[:40]!r}, not 0, 1, yes, no, true or false")
        return flag


class Table:
    def __init__(self, file_name: str, columns: list[str], faults: list[str], notify: Notify = lambda _: None) -> None:
        self.file_name = file_name
        self.columns = columns
        self.faults = faults
        self.notify = notify
        self.rows: list[Row] = []
        self.titles: dict[str, str] = {}  # each column's name as typed
        self.stems: dict[str, str] = {}  # the same without the unit, where it ends in one
        self.units: dict[str, str] = {}  # those units
        self.times: dict[str, PeriodTime] = {}  # in order and by each row's place, if the table tells the time
        self.labelling = Labelling()
        self.unnamed: list[str] = []  # columns with cells but no name, such as a row index; not among `columns`
        self.unused: list[str] = []  # columns that are not used, of which the user is to be told
        self.empty_row: int | None = None  # the first row that was skipped between two others
        self.factors: dict[str, Fraction] = {}  # for columns that are given in another unit than their own
        self.decimal_marks = {"."}  # those that the file shows beyond doubt

    def add(self, where: str, cells: dict[str, str]) -> None:
        self.rows.append(Row(self, where, cells))

    def fault(self, cause: str) -> None:
        self.faults.append(f"{self.file_name}: {cause}")

    def notice(self, text: str) -> None:
        self.notify(placed(self.file_name, text))

    def warn(self, text: str) -> None:
        """Give notice of input that has no effect."""
        self.notice(Ignored(text))

    def title(self, column: str) -> str:
        """Return the column's title as a message shows it."""
        return printable(self.titles.get(column, column))[:60] or "the unnamed column"

    def called(self, column: str) -> str:
        """Return the column's name or, if the file has it under another, its title."""
        return column if key(self.titles.get(column, column)) == column else self.title(column)

    def texts(self, column: str) -> list[str]:
        return [row.text(column) for row in self.rows]

    def is_filled(self, column: str) -> bool:
        """Say whether any row has a value in the column."""
        return not all(is_empty(row.cells.get(column, "")) for row in self.rows)

    def rename(self, old: str, new: str) -> None:
        """Accept another name for a column that is absent."""
        if old in self.columns and new not in self.columns:
            self.columns[self.columns.index(old)] = new
            for row in self.rows:
                row.cells[new] = row.cells.pop(old, "")
            self.titles[new] = self.titles.get(old, old)
            for of_title in (self.units, self.stems):
                if old in of_title:
                    of_title[new] = of_title.pop(old)

    def claim(self, old: str, new: str) -> bool:
        """Give a column the name that it stands for. It is a fault if another has that name."""
        if new in self.columns:
            self.refuse(old, f"column {self.title(old)!r} repeats {self.title(new)!r}")
            return False
        self.rename(old, new)
        return True

    def refuse(self, column: str, cause: str) -> None:
        self.fault(cause)
        self.columns.remove(column)

    def learn_decimal_marks(self, otherwise: set[str]) -> None:
        numeric = set(self.columns).difference(_TEXT_COLUMNS)
        cells = (cell for row in self.rows for column, cell in row.cells.items() if column in numeric)
        marks = set()
        for bare in (cell.strip(_CURRENCY + "()") for cell in cells if not isinstance(cell, Exact)):
            if (match := _ONE_MARK.fullmatch(bare)) and not _GROUPED[match[1]].fullmatch(bare):
                marks.add(match[1])
            elif _BOTH_MARKS.fullmatch(bare):
                marks.add(max(",", ".", key=bare.rfind))
        self.decimal_marks = marks or otherwise

    def parse_number(self, text: str) -> float:
        if isinstance(text, Exact) and not math.isnan(stored := float(text.replace("%", "e-2"))):
            return stored
        text = unicodedata.normalize("NFKC", text).replace("−", "-").lstrip("'")
        if _ACCOUNTING_ZERO.fullmatch(text):
            return 0.0
        text = re.sub(r"^-[$€£] *", "-", text).strip(_CURRENCY)
        if re.fullmatch(r"\([$€£ ]*[\d.,][^()]*\)", text):  # as accountants write a negative number
            return -self.parse_number(text[1:-1])
        if text.endswith("%"):
            return self.parse_number(text.rstrip("% ")) / 100
        decimal = self._decimal_mark(text)
        whole, mark, fraction = text.partition(decimal)
        for separators, grouped in _GROUPED.items():
            if grouped.fullmatch(whole):
                whole = re.sub(f"[{separators}]", "", whole)
        try:
            value = math.nan if "_" in text else float(whole + "." * len(mark) + fraction)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise ValueError("is not a number")
        return value

    def _decimal_mark(self, text: str) -> str:
        last = max(",", ".", key=text.rfind) if "," in text else "."
        other = "." if last == "," else ","
        if not _GROUPED[last].fullmatch(text):
            return last
        if text.count(last) > 1 or (last == "," and self.decimal_marks == {"."}):
            return other
        if self.decimal_marks != {last} and (self.decimal_marks or last == ","):
            raise ValueError(f"is ambiguous: {last!r} may mark decimals or thousands; leave thousands unmarked")
        return last

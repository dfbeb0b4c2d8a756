"""Tables as people save them: any common encoding, delimiter and decimal mark, or a workbook."""

import csv
import difflib
import io
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ucli.errors import InputError
from ucli.formats.source import Notify, Source, printable
from ucli.formats.tables.cells import Exact, Line, splittings

_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_CURRENCY = "$€£ \xa0"
_HEADER_SEARCH_ROWS = 50
_LARGEST = 1e15
_EMPTY = ("", "-", "–", "—", "n/a", "na", "none", "null")
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "on", "x", "ja", "wahr", "vrai", "oui"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "off", "nein", "falsch", "faux", "non"), False)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", " '’")}
_ONE_MARK = re.compile(r"[-+]?[\d ]*([.,])\d+(?:[eE][-+]?\d+)?%?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def key(text: str) -> str:
    """A name without the differences that users do not mean: letter case, spaces, hyphens and brackets."""
    return re.sub(r"[\s_\-()\[\]/]+", "_", unicodedata.normalize("NFKC", text).casefold()).strip("_")


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name[:60], list(known), n=1, cutoff=0.6)
    return f"; did you mean {close[0]!r}?" if close else ""


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """Rows as CSV, with an apostrophe before any text that a spreadsheet would take for a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )
    return text.getvalue()


@dataclass(frozen=True)
class Row:
    """One row. A cell that cannot be read adds to the table's faults and counts as empty."""

    table: "Table"
    where: str
    cells: dict[str, str]

    def fault(self, cause: str) -> None:
        self.table.faults.append(f"{self.table.file_name}, {self.where}: {cause}")

    def text(self, column: str) -> str:
        text = printable(self.cells.get(column, ""))
        if text.lower() in _EMPTY and text != "NA":
            return ""
        return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text

    def number(self, column: str, *, least: float = -math.inf, infinite: bool = False) -> float | None:
        text = self.cells.get(column, "")
        if text.lower() in _EMPTY:
            return None
        try:
            if text.endswith("%") and column != "scale":
                raise ValueError("is a percentage, which only scale may be")
            value = self.table.parse_number(text)
            if abs(value) >= _LARGEST and not (infinite and math.isinf(value)):
                raise ValueError("is too large")
            if value < least:
                raise ValueError(f"is below {least:g}")
        except ValueError as cause:
            self.fault(f"{column} {text[:40]!r} {cause}")
            return None
        return value

    def whole(self, column: str) -> int | None:
        value = self.number(column)
        if value is not None and value != int(value):
            self.fault(f"{column} {value:g} is not a whole number")
            return None
        return None if value is None else int(value)

    def flag(self, column: str) -> bool | None:
        text = self.cells.get(column, "").lower()
        if text in _FLAGS or text in _EMPTY:
            return _FLAGS.get(text)
        if not re.fullmatch(r"\+?0*[01]([.,]0*)?(e[-+]?0+)?", text):
            self.fault(f"{'period ' * column.isdigit()}{column} is {text[:40]!r}, not 0, 1, yes, no, true or false")
            return None
        return "1" in text


class Table:
    def __init__(self, file_name: str, columns: list[str], faults: list[str]) -> None:
        self.file_name = file_name
        self.columns = columns
        self.faults = faults
        self.titles: dict[str, str] = {}  # each column's name as typed
        self.rows: list[Row] = []
        self.decimal_marks = {"."}  # those that the file shows beyond doubt

    def add(self, where: str, cells: dict[str, str]) -> None:
        self.rows.append(Row(self, where, cells))

    def fault(self, cause: str) -> None:
        self.faults.append(f"{self.file_name}: {cause}")

    def rename(self, old: str, new: str) -> None:
        """Accept another name for a column that is absent."""
        if old in self.columns and new not in self.columns:
            self.columns[self.columns.index(old)] = new
            for row in self.rows:
                row.cells[new] = row.cells.pop(old, "")

    def refuse_unknown(self, unknown: Iterable[str], known: Sequence[str]) -> None:
        for column in unknown:
            self.fault(
                f"unknown column {column[:60]!r}" + (suggestion(column, known) or f"; known are {', '.join(known)}")
            )

    def parse_number(self, text: str) -> float:
        if isinstance(text, Exact) and not math.isnan(float(text)):
            return float(text)
        text = unicodedata.normalize("NFKC", text).replace("−", "-").lstrip("'").replace("-$", "-").strip(_CURRENCY)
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


def read_table(source: Source, known: Callable[[str], bool], faults: list[str], notify: Notify) -> Table:
    """Read the table under the first row with the most `known` column names."""
    found, ways = [], splittings(source, notify)
    for way in ways:
        head = list(itertools.islice(way.lines, _HEADER_SEARCH_ROWS))
        for at, line in enumerate(head):
            names = [key(cell) for cell in line.cells if cell]
            score = sum(map(known, names))
            if score and (2 * score >= len(names) or (way.delimiter != " " and at == 0)) and not names[0].isdigit():
                # With a single column the delimiter is in doubt, and a comma is then more likely a decimal mark.
                fits = all(len(other.cells) <= len(line.cells) for other in head[at:])
                found.append(((score, score == len(names), fits and len(names) == 1), way, head[at:]))
    if not found:
        raise InputError(
            f"{source.name}: found no header row with known column names; `ucli init CASE` writes templates"
        )
    _, way, (header, *rows) = max(found, key=lambda candidate: candidate[0])
    if way.sheet and len(ways) > 1:
        notify(f"{source.name}: reading the sheet {way.sheet!r}")
    table = Table(source.name, [], faults)
    _fill(table, header.cells, itertools.chain(rows, way.lines), is_aligned=way.delimiter == " ")
    table.decimal_marks = _decimal_marks(table) or ({","} if way.delimiter == ";" else set())
    return table


def _fill(table: Table, header: list[str], lines: Iterable[Line], is_aligned: bool) -> None:
    names = [key(cell) for cell in header]
    table.titles = dict(zip(names, header))
    counts = Counter(name for name in names if name and name not in _REMARKS)
    table.columns = list(counts)
    for name in (name for name, count in counts.items() if count > 1):
        table.fault(f"column {name!r} is repeated")
    for number, cells, fault in lines:
        table.add(f"row {number}", {name: cell for name, cell in zip(names, cells) if cell and name in counts})
        # An unnamed first column is the row index that pandas and R write.
        strays = [cell for name, cell in itertools.zip_longest(names[1:], cells[1:]) if cell and not name]
        if strays:
            fault = f"{strays[0][:40]!r} stands under no column name (is a comma used for decimals?)"
        elif is_aligned and sum(map(bool, cells)) < sum(map(bool, names)):
            fault = "has too few values; between spaces, write - for an empty one"
        if fault:
            table.rows.pop().fault(fault)


def _decimal_marks(table: Table) -> set[str]:
    marks = set()
    for row in table.rows:
        for column, cell in row.cells.items():
            if column in ("name", "zone", "plant", "constraint", "period") or isinstance(cell, Exact):
                continue
            bare = cell.strip(_CURRENCY)
            if (match := _ONE_MARK.fullmatch(bare)) and not _GROUPED[match[1]].fullmatch(bare):
                marks.add(match[1])
            elif re.fullmatch(r"[-+]?[\d.]+\.\d{3},\d+|[-+]?[\d,]+,\d{3}\.\d+", bare):
                marks.add(max(",", ".", key=bare.rfind))
    return marks

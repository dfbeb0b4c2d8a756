"""Tables as people save them: any common encoding, delimiter and decimal mark, or a workbook."""

import csv
import difflib
import io
import itertools
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ucli.errors import InputError
from ucli.formats.source import MOST_BYTES, Notify, Source, printable

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_SEARCH_ROWS = 50
_LARGEST = 1e15
_EMPTY = ("", "-", "–", "—", "n/a", "na", "none", "null")
_FLAGS = dict.fromkeys(("yes", "y", "true", "t", "on", "x", "ja", "wahr", "vrai", "oui"), True)
_FLAGS |= dict.fromkeys(("no", "n", "false", "f", "off", "nein", "falsch", "faux", "non"), False)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in (",", ".", " '’")}
_ONE_MARK = re.compile(r"[-+]?[\d ]*([.,])\d+(?:[eE][-+]?\d+)?%?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

Cells = tuple[int, list[str]]  # a row's number in the file, and its cells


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
        return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text

    def number(self, column: str, *, least: float = -math.inf, infinite: bool = False) -> float | None:
        text = self.cells.get(column, "")
        if text.lower() in _EMPTY:
            return None
        try:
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

    def refuse_unknown(self, unknown: Iterable[str], known: Sequence[str]) -> None:
        for column in unknown:
            self.fault(
                f"unknown column {column[:60]!r}" + (suggestion(column, known) or f"; known are {', '.join(known)}")
            )

    def parse_number(self, text: str) -> float:
        text = unicodedata.normalize("NFKC", text).replace("−", "-").lstrip("'").replace("$", "").strip()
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
    """Read the table under the first row that is mostly `known` column names."""
    layouts = _sheets(source) if source.content.startswith(b"PK\x03\x04") else _splittings(source, notify)
    best: tuple[int, str, list[Cells], Iterator[Cells]] | None = None
    for delimiter, lines in layouts:
        head = list(itertools.islice(lines, _HEADER_SEARCH_ROWS))
        for at, (_, cells) in enumerate(head):
            names = [key(cell) for cell in cells if cell]
            score = sum(map(known, names))
            plausible = 2 * score >= len(names) or (score and delimiter != " " and at == 0)
            if plausible and not names[0].isdigit() and score > (best[0] if best else 0):
                best = score, delimiter, head[at:], lines
    if best is None:
        raise InputError(
            f"{source.name}: found no header row with known column names; `ucli init CASE` writes templates"
        )
    _, delimiter, head, lines = best
    table = Table(source.name, [], faults)
    _fill(table, head[0][1], itertools.chain(head[1:], lines))
    if delimiter:
        table.decimal_marks = _decimal_marks(table) or ({","} if delimiter == ";" else set())
    return table


def _fill(table: Table, header: list[str], lines: Iterable[Cells]) -> None:
    names = [key(cell) for cell in header]
    table.titles = dict(zip(names, header))
    table.columns = list(dict.fromkeys(filter(None, names)))
    if len(table.columns) < sum(map(bool, names)):
        seen: set[str] = set()
        for name in filter(None, names):
            if name in seen:
                table.fault(f"column {name!r} is repeated")
            seen.add(name)
    for number, cells in lines:
        if cells[0].startswith("#") and not any(cells[1:]):
            continue
        table.add(f"row {number}", {name: cell for name, cell in zip(names, cells) if name and cell})
        for name, cell in itertools.zip_longest(names, cells, fillvalue=""):
            if cell and not name:
                table.rows[-1].fault(f"{cell[:40]!r} stands under no column name (is a comma used for decimals?)")
                break


def _decimal_marks(table: Table) -> set[str]:
    marks = set()
    for row in table.rows:
        for column, cell in row.cells.items():
            if column in ("name", "zone", "plant", "constraint", "period"):
                continue
            if (match := _ONE_MARK.fullmatch(cell)) and not _GROUPED[match[1]].fullmatch(cell):
                marks.add(match[1])
            elif re.fullmatch(r"[-+]?[\d.]+\.\d{3},\d+|[-+]?[\d,]+,\d{3}\.\d+", cell):
                marks.add(max(",", ".", key=cell.rfind))
    return marks


def _trimmed(number: int, cells: Iterable[str]) -> Iterator[Cells]:
    trimmed = [cell.strip().strip("\u200b\ufeff") for cell in cells]
    if any(trimmed):
        yield number, trimmed


def _splittings(source: Source, notify: Notify) -> Iterator[tuple[str, Iterator[Cells]]]:
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: old .xls workbooks are not read; save it as .xlsx or CSV")
    text = source.text(notify)

    def lines(delimiter: str) -> Iterator[Cells]:
        reader = csv.reader(
            (line[0] for line in re.finditer(r".*\n?", text)), delimiter=delimiter, skipinitialspace=True
        )
        for number in itertools.count(1):
            try:
                yield from _trimmed(number, next(reader))
            except StopIteration:
                return
            except csv.Error as error:  # such as a very wide row, split at the wrong delimiter
                yield number, [f"unreadable: {error}"]

    return ((delimiter, lines(delimiter)) for delimiter in _DELIMITERS)


def _sheets(source: Source) -> list[tuple[str, Iterator[Cells]]]:
    import openpyxl

    def cell_text(value: object, formula: object) -> str:
        # A formula with no saved result must be an error, not an empty cell.
        shown = formula if value is None and formula is not None else value
        return "" if shown is None else str(shown)

    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_BYTES:
                raise ValueError(f"it unpacks to more than {4 * MOST_BYTES >> 20} MB")
            books = [openpyxl.load_workbook(io.BytesIO(source.content), True, data_only=only) for only in (True, False)]
            sheets = []
            for values, formulas in zip(*(book.worksheets for book in books)):
                values.reset_dimensions()
                formulas.reset_dimensions()
                rows = enumerate(zip(values.values, formulas.values), 1)
                if values.sheet_state == "visible":
                    sheets.append([line for number, pair in rows for line in _trimmed(number, map(cell_text, *pair))])
    except Exception as error:  # openpyxl has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook ({error})") from error
    return [("", iter(sheet)) for sheet in sheets]

"""Reads the sheets of an .xlsx workbook as streams of rows, so that a huge one costs only the rows that are used."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

from openpyxl import Workbook
from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import range_boundaries
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from ucli.errors import InputError
from ucli.formats.source import Ignored, Source, some
from ucli.formats.tables.cells import Line, Splitting, line_unless_empty
from ucli.formats.tables.number_formats import cell_text
from ucli.formats.tables.workbook_archive import CHUNK_BYTES, WorkbookArchive

_BATCH_ROWS = 100
_SHEET_ROWS = 2**20
_FORMULA = re.compile(rb"f(?<=[<:]f)[ >]")  # a pattern that opens with a rare letter is searched much faster
_MERGED = re.compile(rb'mergeCell ref="([A-Z0-9:]+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) [^>]*hidden="(?:1|true)"')


class _SharedStrings:
    """Gives the workbook's texts by number, and parses them only as far as cells ask for them."""

    def __init__(self, reader: ExcelReader) -> None:
        part = reader.package.find(SHARED_STRINGS)
        self._nodes = iterparse(reader.archive.open(part.PartName[1:])) if part else iter(())
        self._texts: list[str] = []

    def __getitem__(self, number: int) -> str:
        while number >= len(self._texts):
            _, node = next(self._nodes)
            if node.tag == f"{{{SHEET_MAIN_NS}}}si":
                self._texts.append(Text.from_tree(node).content.replace("x005F_", ""))
                node.clear()
        return self._texts[number]


@dataclass
class _Features:
    """Holds what a sheet's stream of values does not show."""

    has_formulas: bool = False
    hidden: set[str] = field(default_factory=set)  # "rows" and "columns"
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # column and last row, by first row


class _Book(ExcelReader):
    """Opens a workbook as `load_workbook` does, but parses no text and no row until it is asked for."""

    def __init__(self, source: Source, data_only: bool = True) -> None:
        super().__init__(io.BytesIO(source.content), read_only=True, data_only=data_only, keep_links=False)
        self.source, self.archive = source, WorkbookArchive(source)
        self.read_manifest()
        self.read_workbook()
        self.shared_strings = _SharedStrings(self)
        sheets = [pair for pair in self.parser.find_sheets() if pair[1].target in self.valid_files]
        self.paths = {sheet.name: link.target for sheet, link in sheets if "chartsheet" not in link.Type}
        if len(set(self.paths.values())) < len(self.paths):
            raise ValueError("several sheets are stored as one")
        self.archive.withheld = set(self.paths.values())  # or a sheet that does not state its size is parsed whole
        self.read_worksheets()
        self.archive.withheld = set()
        active = next((view.activeTab or 0 for view in self.wb.views), 0)
        sheets = sheets[active : active + 1] + sheets[:active] + sheets[active + 1 :]
        self.visible = [sheet.name for sheet, _ in sheets if sheet.name in self.paths and sheet.state == "visible"]

    def read_chartsheet(self, *_: object) -> None:
        """Leave charts unread."""

    @cached_property
    def with_formulas(self) -> Workbook:
        return _Book(self.source, data_only=False).wb


def sheet_splittings(source: Source) -> list[Splitting]:
    """Return the sheet that the source names, or else the visible ones."""
    with _reading(source):
        book = _Book(source)
        apply_stylesheet(book.archive, book.wb)
        return [_splitting(book, name) for name in ([source.sheet] if source.sheet else book.visible)]


def sheet_names(source: Source) -> tuple[list[str], list[str]]:
    """Return the names of the visible sheets, and those of the hidden ones."""
    with _reading(source):
        book = _Book(source)
    return book.visible, [name for name in book.paths if name not in book.visible]


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook ({error})") from error


def _splitting(book: _Book, name: str) -> Splitting:
    features = _features(book.archive.sheet_chunks(book.paths[name]))
    notices: list[str] = []
    if not book.source.sheet and (others := [repr(other) for other in book.paths if other != name]):
        notices.append(Ignored(f"reading the sheet {name!r}, and not {some(others)}"))
    if features.hidden:
        notices.append(f"the sheet {name!r} has hidden {' and '.join(sorted(features.hidden))}, which are read too")
    return Splitting(_guarded(book.source, _lines(book, name, features)), notices=tuple(notices))


def _features(chunks: Iterator[bytes]) -> _Features:
    features, unfinished_tag = _Features(), b""
    for chunk in chunks:
        text = unfinished_tag + chunk
        unfinished_tag = text[text.rfind(b"<") :][:CHUNK_BYTES]
        features.has_formulas |= bool(_FORMULA.search(text))
        if b"hidden" in text:
            features.hidden |= {"rows" if tag == b"row" else "columns" for tag in _HIDDEN.findall(text)}
        for area in _MERGED.findall(text):
            left, top, right, bottom = range_boundaries(area.decode())
            if left == right:
                features.merged.setdefault(top, []).append((left, bottom))
    return features


def _guarded(source: Source, lines: Iterator[Line]) -> Iterator[Line]:
    """Turn damage at any row into an InputError. Batches keep the guard from staying open while the caller runs."""
    while True:
        with _reading(source):
            batch = list(itertools.islice(lines, _BATCH_ROWS))
        if not batch:
            return
        yield from batch


def _lines(book: _Book, name: str, features: _Features) -> Iterator[Line]:
    values = itertools.islice(book.wb[name].iter_rows(), _SHEET_ROWS)
    formulas = book.with_formulas[name].values if features.has_formulas else itertools.repeat(())
    carried: dict[int, tuple[int, str]] = {}  # by column: the last row and the value of cells that are merged down it
    for number, (row, typed) in enumerate(zip(values, formulas), 1):
        # A formula with no saved result is an error, not an empty cell.
        texts = {column: str(formula) for column, formula in enumerate(typed, 1) if formula is not None}
        texts |= {cell.column: cell_text(cell.value, cell.number_format) for cell in row if cell.value is not None}
        texts |= {column: text for column, (bottom, text) in carried.items() if number <= bottom}
        for column, bottom in features.merged.get(number, ()):
            carried[column] = bottom, texts.get(column, "")
        cells = [texts.get(column, "") for column in range(1, max(texts, default=0) + 1)]
        book.archive.count_cells(cells + [""] * (len(row) - len(cells)))
        yield from line_unless_empty(number, cells)

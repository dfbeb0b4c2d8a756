"""Reads the sheets of an .xlsx workbook as streams of rows, so that a huge one costs only the rows that are used."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import range_boundaries
from openpyxl.worksheet._reader import WorkSheetParser
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

from ucli.errors import InputError
from ucli.formats.source import Source, some
from ucli.formats.tables.cells import Line, Splitting, line_unless_empty
from ucli.formats.tables.number_formats import cell_text
from ucli.formats.tables.workbook_archive import CHUNK_BYTES, WorkbookArchive

_BATCH_ROWS = 100
_SHEET_ROWS = 2**20
_FORMULA = re.compile(rb"f(?<=[<:]f)[ >]")  # a pattern that opens with a rare letter is searched much faster
_MERGED = re.compile(rb'mergeCell ref="([A-Z0-9:]+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?(row|col) [^>]*hidden="(?:1|true)"')


class _SharedStrings:
    """The workbook's texts by number, parsed only as far as cells have asked for them."""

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
    """What a stream of values does not show."""

    has_formulas: bool = False
    hidden: set[str] = field(default_factory=set)  # "rows" and "columns"
    merged: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # column and last row, by first row


def sheet_splittings(source: Source) -> list[Splitting]:
    """The sheet that the source names, or else the visible ones."""
    with _reading(source):
        reader, paths, visible = _opened(source)
        formats = _number_formats(reader)
        if source.sheet:
            return [_splitting(source, reader, source.sheet, {source.sheet: paths[source.sheet]}, formats)]
        return [_splitting(source, reader, name, paths, formats) for name in visible]


def sheet_names(source: Source) -> tuple[list[str], list[str]]:
    """The visible and the hidden ones."""
    with _reading(source):
        _, paths, visible = _opened(source)
    return visible, [name for name in paths if name not in visible]


def _opened(source: Source) -> tuple[ExcelReader, dict[str, str], list[str]]:
    """With each sheet's path in the archive, and the visible sheets, the active one first."""
    # `load_workbook` would parse every text, and the whole of each sheet that does not state its size.
    reader = ExcelReader(io.BytesIO(source.content), read_only=True, keep_links=False)
    reader.archive = WorkbookArchive(source)
    reader.read_manifest()
    reader.read_workbook()
    apply_stylesheet(reader.archive, reader.wb)
    reader.shared_strings = _SharedStrings(reader)
    sheets = [pair for pair in reader.parser.find_sheets() if pair[1].target in reader.valid_files]
    active = reader.wb._active_sheet_index
    sheets = sheets[active : active + 1] + sheets[:active] + sheets[active + 1 :]
    paths = {sheet.name: link.target for sheet, link in sheets if "chartsheet" not in link.Type}
    if len(set(paths.values())) < len(paths):
        raise ValueError("several sheets are stored as one")
    visible = [sheet.name for sheet, _ in sheets if sheet.name in paths and sheet.state == "visible"]
    return reader, paths, visible


def _number_formats(reader: ExcelReader) -> dict[int, str]:
    """By the number of a cell's style."""
    known = BUILTIN_FORMATS | dict(enumerate(reader.wb._number_formats, BUILTIN_FORMATS_MAX_SIZE))
    return {number: known.get(style.numFmtId) or "" for number, style in enumerate(reader.wb._cell_styles)}


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one type for a damaged file
        raise InputError(f"{source.name}: not a readable .xlsx workbook ({error})") from error


def _splitting(
    source: Source, reader: ExcelReader, name: str, paths: dict[str, str], formats: dict[int, str]
) -> Splitting:
    features = _features(reader.archive.sheet_chunks(paths[name]))
    notices = []
    if others := [repr(other) for other in paths if other != name]:
        notices.append(f"reading the sheet {name!r}, and not {some(others)}")
    if features.hidden:
        notices.append(f"the sheet {name!r} has hidden {' and '.join(sorted(features.hidden))}, which are read too")
    return Splitting(_guarded(source, _lines(reader, paths[name], features, formats)), notices=tuple(notices))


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
    """Damage may show at any row. Batches keep the guard from staying open while the caller runs."""
    while True:
        with _reading(source):
            batch = list(itertools.islice(lines, _BATCH_ROWS))
        if not batch:
            return
        yield from batch


def _lines(reader: ExcelReader, path: str, features: _Features, formats: dict[int, str]) -> Iterator[Line]:
    formulas = _rows(reader, path, formats, data_only=False) if features.has_formulas else itertools.repeat((0, {}))
    carried: dict[int, tuple[int, str]] = {}  # by column: the last row and the value of cells that are merged down it
    for (number, values), (_, typed) in zip(_rows(reader, path, formats, data_only=True), formulas):
        # A formula with no saved result is an error, not an empty cell.
        texts = typed | values
        texts |= {column: text for column, (bottom, text) in carried.items() if number <= bottom}
        for column, bottom in features.merged.get(number, ()):
            carried[column] = bottom, texts.get(column, "")
        cells = [texts.get(column, "") for column in range(1, max(texts, default=0) + 1)]
        reader.archive.count_cells(cells)
        yield from line_unless_empty(number, cells)


def _rows(
    reader: ExcelReader, path: str, formats: dict[int, str], data_only: bool
) -> Iterator[tuple[int, dict[int, str]]]:
    """The number of each row, and its texts by column."""
    book = reader.wb
    times = {"date_formats": book._date_formats, "timedelta_formats": book._timedelta_formats}
    with reader.archive.open(path) as xml:
        parser = WorkSheetParser(xml, reader.shared_strings, data_only, book.epoch, **times)
        following = 1
        for number, cells in parser.parse():
            # A row that is not stored may still lie under a merged cell.
            yield from ((absent, {}) for absent in range(following, min(number, _SHEET_ROWS)))
            following = max(following, number + 1)
            filled = (cell for cell in cells if cell["value"] is not None)
            yield number, {own["column"]: cell_text(own["value"], formats.get(own["style_id"], "")) for own in filled}

"""Finds the table in a file: its sheet or delimiter, its header and its rows. Says what it passes over."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ucli.errors import InputError
from ucli.formats.source import ZIP, Ignored, Notify, Source, placed, printable
from ucli.formats.tables.cells import Exact, Line, ShownAsDate, Splitting, frame_lines, text_splittings
from ucli.formats.tables.header_units import readings
from ucli.formats.tables.table import Table, is_remark, key

_HEADER_SEARCH_ROWS = 50
_SPARE_ROWS = 1  # a row of units does not count towards the limit
_UNNAMED = re.compile(r"(unnamed:_\d+(\.\d+)?|index|level_0)?")  # as pandas heads a row index, if at all


class Limit(NamedTuple):
    rows: int
    rows_are: str = "rows"


class Layout(NamedTuple):
    """Says what one kind of table is known by, and how long it may be."""

    is_known: Callable[[str], bool]
    limit: Limit
    may_be_known: Callable[[str], bool] = lambda _: False  # as the other files will show


class Candidate(NamedTuple):
    """Describes a row that might be the header."""

    line: Line
    position: int
    below: list[Line]  # the next few
    delimiter: str

    @property
    def names(self) -> list[str]:
        return [key(cell) for cell in self.line.cells if cell]


Rank = Callable[[Candidate], tuple[int, ...] | None]  # the highest is the header, and None is no header at all


@dataclass
class Grid:
    """Holds a header and the lines under it, before columns have a meaning."""

    header: list[str]
    lines: list[Line]
    delimiter: str = ""
    empty_row: int | None = None  # the first one among the lines
    is_frame: bool = False

    def place(self, line: Line) -> str:
        """Name a row for a message. A DataFrame's rows show no numbers, so their first cell helps to find them."""
        if not self.is_frame:
            return f"row {line.number}"
        label = printable(line.cells[0])[:40]
        return f"row iloc[{line.number}]" + (f" ({label})" if label and not isinstance(line.cells[0], Exact) else "")


class _Passed:
    """Counts rows that are not read, and keeps the first to show."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""

    def add(self, line: Line) -> None:
        if not self.count:
            self.first = f"row {line.number} ({printable(' '.join(line.cells))[:40]!r})"
        self.count += 1

    def __str__(self) -> str:
        return self.first + (f" and {self.count - 1:,} more" if self.count > 1 else "")


def read_table(source: Source, layout: Layout, faults: list[str], notify: Notify) -> Table:
    """Read the table under the first row with the most known column names."""
    grid = read_grid(source, partial(_rank, layout=layout), layout.limit, faults, notify)
    table = Table(source.name, [], faults, notify)
    fill(table, grid)
    return table


def _rank(candidate: Candidate, layout: Layout) -> tuple[int, ...] | None:
    names, is_aligned = candidate.names, candidate.delimiter == " "
    score = sum(_may_be_known(title, layout) for title in candidate.line.cells if title)
    is_likely = 2 * score >= len(names) or (candidate.position == 0 and not is_aligned)
    if not score or names[0].isdigit() or (not is_likely and is_aligned):
        return None
    # With a single column the delimiter is in doubt, and a comma is then more likely a decimal mark.
    is_sole = len(names) == 1 and all(len(line.cells) <= len(candidate.line.cells) for line in candidate.below)
    width = candidate.line.width
    fits = all(line.width <= width for line in candidate.below)
    return score, score == len(names), sum(map(layout.is_known, names)), is_sole, fits, is_likely


def _may_be_known(title: str, layout: Layout) -> bool:
    names = itertools.chain([key(title)], (reading.name for reading in readings(title)))
    return any(layout.is_known(name) or layout.may_be_known(name) for name in names)


def read_grid(source: Source, rank: Rank, limit: Limit, faults: list[str], notify: Notify) -> Grid:
    if source.is_frame:
        return _frame_grid(source, limit, faults)
    found = []
    for way in _splittings(source, notify):
        comments = _Passed()
        lines = _without_comments(way.lines, comments)
        head = list(itertools.islice(lines, _HEADER_SEARCH_ROWS))
        for position, line in enumerate(head):
            if merit := rank(Candidate(line, position, head[position + 1 :], way.delimiter)):
                found.append((merit, way, position, itertools.chain(head, lines), comments))
    if not found:
        raise InputError(
            f"{source.name}: found no header row with known column names; `ucli init CASE` writes templates"
        )
    _, way, position, every_line, comments = max(found, key=lambda candidate: candidate[0])
    *above, header = itertools.islice(every_line, position + 1)
    body = _body(source, every_line, limit, faults)
    for notice in (*way.notices, *_passed_over(above, comments)):
        notify(placed(source.name, notice))
    skips = (line.number + 1 for line, following in itertools.pairwise(body) if following.number > line.number + 1)
    return Grid(header.cells, body, way.delimiter, next(skips, None))


def _frame_grid(source: Source, limit: Limit, faults: list[str]) -> Grid:
    """Read a DataFrame's rows, the empty ones too."""
    try:
        lines = frame_lines(source.content.decode())
        header = next(lines)
        if not any(header.cells):
            raise InputError(*faults, f"{source.name}: has no columns with names")
        return Grid(header.cells, _body(source, lines, limit, faults), is_frame=True)
    except (csv.Error, ValueError) as error:
        raise InputError(*faults, f"{source.name}: cannot be read ({error})") from error


def _body(source: Source, lines: Iterator[Line], limit: Limit, faults: list[str]) -> list[Line]:
    body = list(itertools.islice(lines, limit.rows + _SPARE_ROWS + 1))
    if len(body) > limit.rows + _SPARE_ROWS:
        raise InputError(*faults, f"{source.name}: has more than the limit of {limit.rows:,} {limit.rows_are}")
    return body


def _splittings(source: Source, notify: Notify) -> list[Splitting]:
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: old .xls workbooks are not read; save it as .xlsx or CSV")
    if source.content.startswith(ZIP):
        from ucli.formats.tables.workbook import sheet_splittings  # openpyxl is slow to import

        return sheet_splittings(source)
    return text_splittings(source.text(notify))


def _without_comments(lines: Iterator[Line], comments: _Passed) -> Iterator[Line]:
    for line in lines:
        if line.is_comment:
            comments.add(line)
        else:
            yield line


def _passed_over(above_header: list[Line], comments: _Passed) -> Iterator[str]:
    titles = _Passed()
    for line in above_header:
        if not line.cells[0].lower().startswith("sep="):  # a hint to Excel
            titles.add(line)
    if titles.count:
        yield Ignored(f"not read, as it stands above the header: {titles}")
    if comments.count:
        yield Ignored(f"not read, as it begins with '# ': {comments}")


def is_unnamed(title: str) -> bool:
    return bool(_UNNAMED.fullmatch(key(title)))


def fill(table: Table, grid: Grid) -> None:
    """Give the table the grid's named columns as rows, and set its unnamed ones and its remarks aside."""
    names = _column_names(grid.header)
    table.titles = dict(zip(names, grid.header))
    remarks = set(filter(is_remark, names))
    counts = Counter(name for name in names if not is_unnamed(name) and name not in remarks)
    table.columns = list(counts)
    for name in (name for name, count in counts.items() if count > 1):
        table.fault(f"column {name!r} is repeated")
    aside = [name for name in names if name and name not in counts]
    named_count = sum(bool(key(title)) for title in grid.header)
    for line in grid.lines:
        _, cells, fault = line
        if strays := [cell for name, cell in itertools.zip_longest(names, cells) if cell and not name]:
            fault = f"{strays[0][:40]!r} stands under no column name (is a comma used for decimals?)"
        elif grid.delimiter == " " and sum(map(bool, cells)) < named_count:
            fault = "has too few values; between spaces, write - for an empty one"
        table.add(grid.place(line), {name: cell for name, cell in zip(names, cells) if cell})
        if fault:
            table.rows.pop().fault(fault)
    filled = [name for name in dict.fromkeys(aside) if any(name in row.cells for row in table.rows)]
    table.unnamed = [name for name in filled if name not in remarks]
    table.unused = [name for name in filled if name in remarks]
    for column in table.columns + table.unnamed:
        _restore_midnights(table, column)
    table.empty_row = grid.empty_row
    table.learn_decimal_marks(otherwise={","} if grid.delimiter == ";" else set())


def _restore_midnights(table: Table, column: str) -> None:
    """Give 00:00 to the column's bare dates, if their format hides the time of other cells."""
    shown_as_dates = [row.cells for row in table.rows if isinstance(row.cells.get(column), ShownAsDate)]
    if any(":" in cells[column] for cells in shown_as_dates):
        for cells in shown_as_dates:
            cells[column] += "" if ":" in cells[column] else " 00:00:00"


def _column_names(header: list[str]) -> list[str]:
    """Name the columns. Blank titles left of the first name are a row index's, and get pandas' names."""
    names = [key(title) for title in header]
    first_named = next((column for column, name in enumerate(names) if name), len(names))
    return [f"unnamed:_{column}" for column in range(first_named)] + names[first_named:]

"""Finds the columns of a table that tell the time, and the part of it that each one holds."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from ucli.errors import InputError
from ucli.formats.tables import timestamps
from ucli.formats.tables.table import Table


class Part(Enum):
    STAMP = auto()  # a date with a time of day
    DATE = auto()
    CLOCK = auto()
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    COUNT = auto()  # of periods, through the whole table or through each day


_PARTS_BY_WORD = {
    Part.YEAR: "year|yr",
    Part.MONTH: "month",
    Part.DAY: "day",
    Part.MINUTE: "minute",
    Part.HOUR: "hour|hr|he|hb",
    Part.COUNT: "period|interval|step|t|snapshot|snapshots|mtu|time|stamp|date|dt|datum|zeit|uhrzeit",
}
_QUALIFIERS = (
    "start|starting|begin|beginning|end|ending|from|to|of|id|no|number|h|local|delivery|settlement|trading|trade"
    "|opr|oper|operating|market|utc|gmt|[ecmp][sdp]t|[cew]es?t"
)
_TIME_WORDS = "|".join(_PARTS_BY_WORD.values())
_WORD = re.compile("|".join(sorted(f"{_TIME_WORDS}|{_QUALIFIERS}".split("|"), key=len, reverse=True)))
_COUNT = re.compile(
    r"(?:(?:h|he|hr|hour|t|ts|p|period|step|time|interval|x|v)[ _.-]?)?(\d+)(?:[*xab]| ?[-–] ?\d\d?)?", re.I
)
_SHORTEST_PERIOD_H = 0.08  # just under five minutes


def _words(name: str) -> list[str]:
    """Split a time column's name into words, even if they are run together. Any other name gives none."""
    words = _WORD.findall(name)
    is_whole = "".join(words) == name.replace("_", "")
    return words if is_whole and any(re.fullmatch(_TIME_WORDS, word) for word in words) else []


def is_time_column(name: str) -> bool:
    return bool(_words(name))


def whole_number(text: str, part: Part) -> int | None:
    """Return the number in a count such as 7 or H7, or that of a month's name."""
    count = _COUNT.fullmatch(text.removesuffix(".0")) if len(text) < 40 else None
    return int(count[1]) if count else timestamps.month_number(text) if part is Part.MONTH else None


def is_period_label(text: str) -> bool:
    """Say whether the text is a timestamp, or a count such as 7, H7 or hour_7."""
    return bool(_COUNT.fullmatch(text.removesuffix(".0"))) or timestamps.looks_like_timestamp(text)


@dataclass
class TimeColumn:
    table: Table
    name: str
    part: Part
    texts: list[str]
    interval_h: float | None = None  # the usual length, if its cells give an end as well as a start

    @property
    def title(self) -> str:
        return self.table.title(self.name)

    @property
    def is_utc(self) -> bool:
        return bool({"utc", "gmt"} & {*_words(self.name)})

    @property
    def is_titled_as_date(self) -> bool:
        words = {*_words(self.name)}
        return bool(words & {"date", "dt", "day", "datum"}) and "time" not in words

    @property
    def marks_starts(self) -> bool:
        return bool({"start", "starting", "begin", "beginning", "from", "hb"} & {*_words(self.name)})

    @property
    def marks_ends(self) -> bool:
        """Say whether the times are the ends of periods, by the title or by a 24:00, at which no period starts."""
        is_titled = bool({"end", "ending", "to", "he"} & {*_words(self.name)})
        has_24 = self.part in (Part.STAMP, Part.CLOCK) and any(re.search(r"(?<![\d:])24:00", t) for t in self.texts)
        return (is_titled or has_24) and not self.interval_h

    def first_hour(self, numbers: Collection[int | None]) -> int | None:
        """Return the number of the hour that starts at midnight, if the title or these hours show it."""
        if 0 in numbers or (self.marks_starts and 24 not in numbers):
            return 0
        return 1 if self.marks_ends or 24 in numbers else None

    def whole_numbers(self) -> list[int | None]:
        """Return each cell's number. A cell that holds none is a fault."""
        numbers = []
        for row, text in zip(self.table.rows, self.texts):
            faults_before = len(self.table.faults)
            if (number := whole_number(text, self.part)) is not None:
                row.cells[self.name] = str(number)
            numbers.append(row.whole(self.name))
            if numbers[-1] is None and len(self.table.faults) == faults_before:
                row.fault(f"has no {self.name}")
        return numbers

    def required_numbers(self) -> list[int]:
        numbers = [number for number in self.whole_numbers() if number is not None]
        if len(numbers) < len(self.texts):
            raise InputError(*self.table.faults)
        return numbers


class TimeColumns:
    """Hands out the best column for each part, and remembers which ones were taken."""

    def __init__(self, table: Table, holds_values: Callable[[str], bool]) -> None:
        self.table = table
        others = (name for name in table.columns if not holds_values(name))
        names = [name for name in others if is_time_column(name) or _shows_times(table, name)]
        table.columns = [name for name in table.columns if name not in names]
        self.left = [time_column(table, name, table.texts(name)) for name in names]
        unnamed = (time_column(table, name, table.texts(name)) for name in table.unnamed)
        self.left += [column for column in unnamed if column.part is not Part.COUNT]
        table.unnamed = [name for name in table.unnamed if all(name != column.name for column in self.left)]
        self.left.sort(key=_preference)
        self.taken: list[TimeColumn] = []

    def find(self, *parts: Part) -> TimeColumn | None:
        return next((column for part in parts for column in self.left if column.part is part), None)

    def take(self, *parts: Part) -> TimeColumn | None:
        if column := self.find(*parts):
            self.left.remove(column)
            self.taken.append(column)
        return column


def _shows_times(table: Table, name: str) -> bool:
    """Say whether the column holds timestamps that are not all the same, which count under any name."""
    return timestamps.looks_like_timestamp(table.rows[0].text(name)) and len(set(table.texts(name))) > 1


def _preference(column: TimeColumn) -> tuple[bool, ...]:
    """Return a sort key that puts the best column first."""
    words = _words(column.name)
    marks_ends = any(word in ("end", "ending", "to") for word in words)
    return not any(column.texts), not words, not column.is_utc, marks_ends, column.name != "period"


def time_column(table: Table, name: str, texts: list[str]) -> TimeColumn:
    """Work out from a column's title and texts which part of the time it holds."""
    words = _words(name)
    named = [part for part, pattern in _PARTS_BY_WORD.items() if any(re.fullmatch(pattern, word) for word in words)]
    if "of" in words and len(named) > 1:  # hour_of_day
        named = [part for part in named if re.fullmatch(_PARTS_BY_WORD[part], words[0])]
    column = TimeColumn(table, name, named[0] if named else Part.COUNT, timestamps.respelt(texts))
    column.texts = _numbers_as_times(column) or column.texts
    if pairs := timestamps.intervals(column.texts):
        column.texts = [start for start, _ in pairs]
        column.interval_h = _usual_length_h(pairs)
    first = next(filter(None, column.texts), "")
    if timestamps.begins_with_clock(first):
        column.part = Part.CLOCK
    elif timestamps.looks_like_timestamp(first):
        column.part = Part.STAMP if any(map(timestamps.hour_of_day, column.texts)) else Part.DATE
    return column


def _usual_length_h(pairs: list[tuple[str, str]]) -> float | None:
    """Return the most common length of the first intervals, since one may span a change of the clocks."""
    lengths: Counter[float] = Counter()
    for pair in pairs[:5]:
        start, end = (timestamps.hour_of_day(text) for text in pair)
        lengths[round((end - start) % 24, 9)] += 1
    return lengths.most_common(1)[0][0] or None


def _numbers_as_times(column: TimeColumn) -> list[str] | None:
    """Rewrite the column as timestamps or times of day, if it holds them in the form of numbers."""
    if not all(re.fullmatch(r"[0-9]{1,14}([.,][0-9]+)?", text) for text in column.texts):
        return None
    numbers = [float(text.replace(",", ".")) for text in column.texts]
    are_whole = all(number.is_integer() for number in numbers)
    if stamps := timestamps.from_digits(column.texts) or timestamps.from_unix_times(numbers):
        return stamps
    may_count = not re.search("date|datum|day|time", column.name)
    if not (are_whole and may_count) and (stamps := timestamps.from_serials(numbers)):
        column.table.notice(f"{column.title} is read as Excel's date serials, the first being {stamps[0]}")
        return stamps
    minutes = _minutes_of_day(column, numbers, are_whole)
    return [f"{minute // 60}:{minute % 60:02}" for minute in minutes] if minutes else None


def _minutes_of_day(column: TimeColumn, numbers: list[float], are_whole: bool) -> list[int] | None:
    tells_the_time = column.part is Part.HOUR or "time" in column.name
    if are_whole:  # such as 0130 for 01:30
        are_clocks = all(number % 5 == 0 and number % 100 < 60 for number in numbers) and 100 <= max(numbers) <= 2400
        return [int(number // 100 * 60 + number % 100) for number in numbers] if are_clocks and tells_the_time else None
    step = min((later - earlier for earlier, later in pairwise(sorted(set(numbers)))), default=1)
    if tells_the_time and max(numbers) <= 1 and step < _SHORTEST_PERIOD_H:  # Excel's fractions of a day
        return [round(number * 1440) for number in numbers]
    return [round(number * 60) for number in numbers] if column.part is Part.HOUR and max(numbers) < 25 else None

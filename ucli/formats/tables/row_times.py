"""Finds the periods of each row of the offers or the constraints, from time columns like the load table's."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from datetime import datetime, timedelta

from ucli.formats.tables import timestamps
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.table import Row, Table
from ucli.formats.tables.time_columns import Part, TimeColumn, is_time_column, time_column, whole_number

_Finder = Callable[[str], Iterable[int]]  # the periods that a cell allows; it raises ValueError with the cause
_ENDS_IN_CLOCK = re.compile(r"[ T]\d\d?:\d\d(:\d\d)?$")  # with no offset from UTC
_DAYS = (Part.DATE, Part.YEAR, Part.MONTH, Part.DAY)


class RowTimes:
    """Takes the time columns out of `table.columns`. Each cell that is filled in narrows its row's periods."""

    def __init__(self, table: Table, names: PeriodNames, known: Iterable[str]) -> None:
        self._table, self._names = table, names
        self.columns = _time_columns(table, names, set(known))
        if not self.columns:
            _serials_as_times(table)
        for column in self.columns:
            (table.unnamed if column.name in table.unnamed else table.columns).remove(column.name)
        self._parts = {column.part for column in self.columns}
        self._respelt = {column.name: _respellings(column) for column in self.columns}
        self._finders = {column.name: self._finder(column) for column in self.columns}
        self._allowed: dict[tuple[str, str], frozenset[int]] = {}

    def gives_no_hour(self, row: Row) -> bool:
        """Say whether the row gives no more than a day."""
        return all(column.part in _DAYS for column in self.columns if row.text(column.name))

    def label(self, row: Row) -> str:
        """Quote the row's time as it is typed, for a message."""
        filled = [column for column in self.columns if row.text(column.name)]
        return " with ".join(f"{column.title} {row.text(column.name)[:40]!r}" for column in filled)

    def periods(self, row: Row) -> list[int]:
        """Return the row's consecutive periods, or none if it gives no time or is at fault."""
        if not self.columns:
            return self._names.in_cell(row, "period")
        if not (texts := {name: text for name in self._finders if (text := row.text(name))}):
            return []
        try:
            periods = sorted(self._matching(texts))
            if not periods:
                raise ValueError(f"is no period of the load table, {self._names.extent}")
            if periods[-1] - periods[0] >= len(periods) or not self._are_of_one_day(row, periods):
                raise ValueError(f"fits periods {periods[0]} and {periods[-1]}; give the date and time, or the period")
        except ValueError as cause:
            row.fault(f"{self.label(row)} {cause}")
            return []
        return periods

    def _are_of_one_day(self, row: Row, periods: list[int]) -> bool:
        """Say whether the periods lie in one day and, unless the whole day is meant, hold no time twice."""
        if not self._names.times:
            return True
        starts = {self._names.times[period - 1].start.replace(tzinfo=None) for period in periods}
        return len({start.date() for start in starts}) == 1 and (self.gives_no_hour(row) or len(starts) == len(periods))

    def _matching(self, texts: dict[str, str]) -> frozenset[int]:
        texts = {name: self._respelt[name][text] for name, text in texts.items()}
        date, clock = (self._filled(part, texts) for part in (Part.DATE, Part.CLOCK))
        if date and clock:  # together, since midnight may belong to either day
            texts[clock.name] = f"{timestamps.date_alone(texts.pop(date.name))} {texts[clock.name]}"
        for name, text in texts.items():
            if (name, text) not in self._allowed:
                self._allowed[name, text] = frozenset(self._finders[name](text))
        return frozenset.intersection(*sorted((self._allowed[cell] for cell in texts.items()), key=len))

    def _filled(self, part: Part, texts: dict[str, str]) -> TimeColumn | None:
        return next((column for column in self.columns if column.part is part and column.name in texts), None)

    def _finder(self, column: TimeColumn) -> _Finder:
        if column.part is Part.DATE:
            return lambda text: self._names.at(timestamps.date_alone(text))
        if column.part in (Part.STAMP, Part.CLOCK):
            return lambda text: self._at_time(column, text)
        try:
            periods = _by_value(self._numbers(column))
        except ValueError as cause:
            self._table.fault(f"column {column.title!r} {cause}")
            return lambda _: range(1, 2)
        return lambda text: periods.get(whole_number(text, column.part), ())

    def _at_time(self, column: TimeColumn, text: str) -> list[int]:
        names = self._names
        if text.isdecimal():
            return [int(text)] if column.name == "period" and 1 <= int(text) <= names.count else []
        if column.is_utc and names.times and names.times[0].moment.tzinfo and _ENDS_IN_CLOCK.search(text):
            text += " UTC"
        side = "end" if column.marks_ends else "start" if column.marks_starts else "moment"
        return names.at(text, "moment" if column.name == "period" else side)

    def _numbers(self, column: TimeColumn) -> list[int]:
        """Return the number that each period would have in this column."""
        names, part = self._names, column.part
        in_load = names.labelling.counts.get(part)
        if part is Part.HOUR:
            return self._hours(column)
        if part is Part.COUNT:
            return self._counts(column)
        if in_load:
            return in_load
        if not names.times or (part is not Part.MINUTE and not names.times[0].is_dated):
            raise ValueError("needs a load table with dates and times")
        return [getattr(time.start, part.name.lower()) for time in names.times]

    def _hours(self, column: TimeColumn) -> list[int]:
        names, load = self._names, self._names.labelling
        numbers = {whole_number(text, Part.HOUR) for text in column.texts}
        if in_load := load.counts.get(Part.HOUR):  # only the titles can show that the two count differently
            first = column.first_hour(())
            shift = 0 if first is None or load.first_hour is None else first - load.first_hour
            return [hour + shift for hour in in_load]
        first = column.first_hour(numbers)
        if first is None and Part.MINUTE in self._parts:
            first = 0
        if not names.times:
            if not load.is_hourly:
                raise ValueError("counts hours, but the load table's periods are not hours; give each row's period")
            return [hour + (first != 0) for hour in range(names.count)]
        if first is None and 1 not in numbers:
            raise ValueError("may count from 0 or from 1; head it 'hour beginning' or 'hour ending'")
        starts = [time.start.replace(tzinfo=None) for time in names.times]
        if not self._parts & set(_DAYS) and max(filter(None, numbers), default=0) > 24:  # they run on through the days
            return [(start - _midnight(starts[0])) // timedelta(hours=1) + (first != 0) for start in starts]
        return [start.hour + (first != 0) for start in starts]

    def _counts(self, column: TimeColumn) -> list[int]:
        """Count the periods through the hour or the day if another column gives that, and else through the horizon."""
        names, in_load = self._names, self._names.labelling.counts.get(Part.COUNT)
        has_days = bool(self._parts & set(_DAYS))
        is_within_hour = Part.HOUR in self._parts and "interval" in column.name
        load_has_hours = Part.HOUR in names.labelling.counts
        is_as_in_load = is_within_hour == load_has_hours and (has_days or column.name != "period")
        if in_load and is_as_in_load and (has_days or is_within_hour or len(set(in_load)) == len(in_load)):
            return in_load
        first = int(column.name == "period" or "0" not in column.texts)
        if not (names.times and (has_days or is_within_hour)):
            return list(range(first, first + names.count))
        starts = [time.start.replace(tzinfo=None) for time in names.times]
        origins = [start.replace(minute=0) if is_within_hour else _midnight(start) for start in starts]
        step = timedelta(hours=names.times[0].hours)
        return [round((start - origin) / step) + first for start, origin in zip(starts, origins)]


def _time_columns(table: Table, names: PeriodNames, known: set[str]) -> list[TimeColumn]:
    """Return the table's time columns, or none if `period` alone tells the time."""
    load = names.labelling
    others = [name for name in table.columns if name not in known and table.is_filled(name)]
    # A step may as well be a block of an offer.
    titled = [name for name in others if name in load.columns or (is_time_column(name) and name != "step")]
    columns = [time_column(table, name, _distinct(table, name)) for name in titled + table.unnamed]
    columns = [column for column in columns if column.name in titled or column.part is not Part.COUNT]
    if "period" in table.columns and table.is_filled("period"):
        columns = [column for column in columns if column.name in titled]
        columns += [time_column(table, "period", _distinct(table, "period"))] * bool(columns)
    if any(column.is_utc for column in columns) and not all(column.is_utc for column in columns):
        other_zone = [column for column in columns if column.is_utc != load.is_utc and column.name in titled]
        table.columns = [name for name in table.columns if all(name != column.name for column in other_zone)]
        table.unused += [column.name for column in other_zone]
        columns = [column for column in columns if column not in other_zone]
    if all(column.part in (*_DAYS, Part.STAMP) for column in columns):  # so 00:00 may be meant as a time
        for column in (column for column in columns if column.part is Part.DATE and not column.is_titled_as_date):
            if timestamps.has_time_of_day(column.texts[0]):
                column.part = Part.STAMP
    # A lone `start_date` or `to_period` is one end of a range, and is left to be refused.
    if len(columns) == 1 and columns[0].part in (*_DAYS, Part.COUNT) and columns[0].name not in load.columns:
        return [column for column in columns if not (column.marks_starts or column.marks_ends)]
    return columns


def _serials_as_times(table: Table) -> None:
    """Rewrite Excel's date serials as timestamps if some have a time of day, so that a whole one is a midnight."""
    rows = [row for row in table.rows if row.text("period")]
    numbers = [row.peek("period") or 0 for row in rows]
    if any(number % 1 for number in numbers):
        for row, stamp in zip(rows, timestamps.from_serials(numbers) or ()):
            row.cells["period"] = stamp


def _respellings(column: TimeColumn) -> dict[str, str]:
    """Map each typed cell to its usual spelling. An interval keeps its end, since lengths may differ."""
    typed = _distinct(column.table, column.name)
    intervals = column.interval_h and timestamps.intervals(timestamps.respelt(typed))
    return dict(zip(typed, map(" - ".join, intervals) if intervals else column.texts))


def _distinct(table: Table, column: str) -> list[str]:
    return list(dict.fromkeys(filter(None, table.texts(column))))


def _by_value(values: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    periods = defaultdict(list)
    for period, value in enumerate(values, 1):
        periods[value].append(period)
    return periods


def _midnight(moment: datetime) -> datetime:
    return datetime.combine(moment.date(), datetime.min.time())

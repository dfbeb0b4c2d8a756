"""Puts a table's time columns together into one moment for each row."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.formats.tables import clock_changes, timestamps
from ucli.formats.tables.clock_changes import BACK, FORWARD, HOUR
from ucli.formats.tables.table import PeriodTime, Table
from ucli.formats.tables.time_columns import Part, TimeColumn, TimeColumns

PERIODS_PER_DAY = (24, 48, 96, 144, 288)
_DAY = timedelta(days=1)


class Moments(NamedTuple):
    values: list[datetime]
    may_change_clocks: bool = False  # they are local times on known dates
    may_wrap: bool = False  # they are times of day alone
    has_year: bool = True
    starts: list[datetime] | None = None  # of the periods, where a count through the day stands for them
    are_ends: bool = False  # of the periods

    def times(self, typed: list[str]) -> list[PeriodTime]:
        """Label each period such as 2030-07-01 13:00, without the parts that the table does not tell."""
        precision = "seconds" if any(moment.second for moment in self.values) else "minutes"
        shown = self.starts or self.values
        has_day = not self.may_wrap and any(start.date() != timestamps.NO_DATE.date() for start in shown)
        untold = "" if has_day and self.has_year else "2030-" if has_day else "2030-07-01 "
        return [
            PeriodTime(moment, not untold, moment.isoformat(" ", precision)[len(untold) :], text, moment)
            for moment, text in zip(shown, typed)
        ]


def read_moments(columns: TimeColumns) -> Moments | None:
    """Return each row's moment, or None if the table does not tell the time."""
    try:
        return _moments(columns)
    except OverflowError:
        columns.table.fault("has a date at the very end of the calendar")
        raise InputError(*columns.table.faults) from None


def _moments(columns: TimeColumns) -> Moments | None:
    if stamp := columns.take(Part.STAMP):
        return _local_unless_marked(columns, _parsed(stamp, stamp.texts))._replace(are_ends=stamp.marks_ends)
    days, has_year = _days(columns)
    starts, are_ends = None, False
    if clock := columns.take(Part.CLOCK):
        if not days:
            may_wrap = all(map(timestamps.is_clock, clock.texts))
            return Moments(_parsed(clock, clock.texts), may_wrap=may_wrap, are_ends=clock.marks_ends)
        typed = _parsed(clock, [f"{day.date()} {text}" for day, text in zip(days, clock.texts)])
        values = _midnight_last(typed)
        are_ends = clock.marks_ends or values != typed
    elif told := _hours_and_minutes(columns):
        offsets, counts_from_one, are_ends = told
        values = [day + offset for day, offset in zip(days or [timestamps.NO_DATE] * len(offsets), offsets)]
        if counts_from_one:
            starts = [value - HOUR for value in values]
        if not days:
            return Moments(values, may_wrap=True, starts=starts, are_ends=are_ends)
    elif not days:
        return None
    else:
        count = columns.take(Part.HOUR, Part.COUNT)
        values, starts = _counted_through_days(count, days) if count else (days, None)
    moments = _local_unless_marked(columns, values) if has_year else Moments(values, has_year=False)
    return moments._replace(starts=starts, are_ends=are_ends)


def hours_since_first(moments: list[datetime]) -> list[float]:
    placed = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    first = min(placed)
    return [(moment - first) / HOUR for moment in placed]


def _local_unless_marked(columns: TimeColumns, values: list[datetime]) -> Moments:
    is_marked = any(column.is_utc for column in columns.taken) or any(value.tzinfo for value in values)
    return Moments(values, may_change_clocks=not is_marked)


def _parsed(column: TimeColumn, texts: list[str]) -> list[datetime]:
    """Parse the timestamps in the order of day and month that makes sense of all of them."""
    may_swap = any(text[1:4].strip("0123456789") for text in texts)
    readings = [_readable_part(texts, day_first) for day_first in (True, False)[: 1 + may_swap]]
    if (unread := max(map(len, readings))) < len(texts):
        row = column.table.rows[unread]
        row.fault(f"period {row.text(column.name)[:40]!r} is not a timestamp like 2030-07-01 13:00")
        raise InputError(*column.table.faults)
    readings = [reading for reading in readings if len(reading) == len(texts)]
    # Read the wrong way round, the step from one day to the next becomes a month.
    gapless = [reading for reading in readings if np.diff(sorted(hours_since_first(reading))).max(initial=0) <= 24]
    readings = gapless or readings
    if len(readings) > 1 and hours_since_first(readings[0]) != hours_since_first(readings[1]):
        column.table.fault(f"dates such as {texts[-1]!r} are ambiguous: day or month may come first; write YYYY-MM-DD")
    # Within one day the order matters only to a change of the clocks, and to the reports.
    readings = readings[::-1] if texts[0].upper().endswith("M") else readings  # AM and PM go with the month first
    chosen = max(readings, key=lambda reading: bool(clock_changes.changes_on(reading[0].date(), FORWARD, BACK)))
    if readings[0][0] != readings[-1][0] and not column.table.faults:
        column.table.notice(f"{texts[0]!r} is taken to be on {chosen[0].date()}; write YYYY-MM-DD to be sure")
    return chosen


def _readable_part(texts: list[str], day_first: bool) -> list[datetime]:
    """Parse the texts up to the first that is no timestamp, or that differs from the first in having a date."""
    moments, is_undated = [], timestamps.is_clock(texts[0])
    for text in texts:
        if timestamps.is_clock(text) != is_undated:
            break
        try:
            moments.append(timestamps.moment(text, day_first))
        except ValueError:
            break
    return moments


def _days(columns: TimeColumns) -> tuple[list[datetime], bool]:
    """Return each row's day, if it has one, and whether its year is known."""
    if date := columns.take(Part.DATE):
        return _parsed(date, date.texts), True
    day = columns.find(Part.DAY)
    if not day or not day.texts[0][:1].isdigit():  # the name of a weekday says too little
        return [], False
    columns.take(Part.DAY)
    numbers = day.required_numbers()
    month = columns.take(Part.MONTH)
    if not month:
        return [timestamps.NO_DATE + number * _DAY for number in _within(day, numbers, 100_000)], False
    dates = list(zip(month.required_numbers(), numbers))
    year = columns.take(Part.YEAR)
    years = year.required_numbers() if year else [2000 if (2, 29) in dates else 2001] * len(dates)
    return _calendar_days(columns.table, [(year, *date) for year, date in zip(years, dates)]), year is not None


def _calendar_days(table: Table, dates: list[tuple[int, int, int]]) -> list[datetime]:
    days = []
    for row, (year, month, day) in zip(table.rows, dates):
        try:
            days.append(datetime(year + 2000 * (0 <= year < 100), month, day))
        except (ValueError, OverflowError):
            row.fault(f"year {year}, month {month} and day {day} are no date")
            raise InputError(*table.faults) from None
    return days


def _within(column: TimeColumn, numbers: list[int], most: int) -> list[int]:
    for row, number in zip(column.table.rows, numbers):
        if not 0 <= number <= most:
            row.fault(f"{column.name} {number} is not from 0 to {most:,}")
            raise InputError(*column.table.faults)
    return numbers


def _midnight_last(moments: list[datetime]) -> list[datetime]:
    """Move a 00:00 that ends its date to the next day, since it means 24:00."""
    mended = moments[:2]
    for moment in moments[2:]:
        earlier, last = mended[-2:]
        is_comparable = earlier.tzinfo == last.tzinfo == moment.tzinfo
        ends_the_day = is_comparable and moment.hour == moment.minute == 0 and moment + _DAY - last == last - earlier
        mended.append(moment + _DAY if ends_the_day and moment.date() == last.date() else moment)
    return mended


def _hours_and_minutes(columns: TimeColumns) -> tuple[list[timedelta], bool, bool] | None:
    """Return the times of day from an hour with a minute, or with the number of an interval within it.

    With them comes whether the hours count from 1, and whether the times are the ends of periods.
    """
    hour, part = columns.find(Part.HOUR), columns.find(Part.MINUTE, Part.COUNT)
    if not hour or not part or not (part.part is Part.MINUTE or "interval" in part.name):
        return None
    numbers = part.required_numbers()
    if part.part is Part.MINUTE:
        minutes = _within(part, numbers, 60)
    elif min(numbers) == 1 and max(numbers) in (2, 4, 6, 12):
        minutes_each = 60 // max(numbers)
        minutes = [(number - 1) * minutes_each for number in numbers]
    else:
        return None
    columns.take(Part.HOUR)
    columns.take(part.part)
    hours = _within(hour, hour.required_numbers(), 24)
    offsets = [timedelta(hours=whole, minutes=minute) for whole, minute in zip(hours, minutes)]
    if part.part is Part.COUNT:
        return offsets, hour.first_hour(hours) != 0, False
    return offsets, max(offsets) > _DAY or (hour.marks_ends and 0 not in hours), max(offsets) == _DAY or 60 in minutes


def _counted_through_days(column: TimeColumn, days: list[datetime]) -> tuple[list[datetime], list[datetime]]:
    """Return the moment of each count, and the start of its period. Hour 1 starts at midnight."""
    counts = _within(column, column.required_numbers(), 10**6)
    days = [day.replace(tzinfo=None) for day in days]
    in_order = [count for _, count in sorted(zip(days, counts))]
    never_restarts = len(set(days)) > 1 and all(later == earlier + 1 for earlier, later in pairwise(in_order))
    if never_restarts and (column.part is Part.COUNT or max(counts) > 25):
        fullest_day = max(Counter(days).values())
        step = _step(column, fullest_day if fullest_day in (1, *PERIODS_PER_DAY) else 24)
        # Marked as UTC, since a count that runs on knows no change of the clocks.
        moments = [timestamps.NO_DATE.replace(tzinfo=UTC) + count * step for count in counts]
        second_day = sorted(set(days))[1]
        at_midnight = min(count for day, count in zip(days, counts) if day == second_day)
        return moments, [second_day + (count - at_midnight) * step for count in counts]
    is_from_zero = column.part is Part.HOUR and column.first_hour(counts) == 0
    first = 0 if is_from_zero else min(*counts, 1)
    step = _step(column, _per_day(max(counts) + 1 - first))
    rows_by_day = defaultdict(list)
    for row, day in enumerate(days):
        rows_by_day[day].append(row)
    moments = list(days)
    for day, rows in rows_by_day.items():
        for row, moment in zip(rows, _clock_times(day, [counts[row] for row in rows], first, step)):
            if moment > day + _DAY:
                column.table.rows[row].fault(f"{column.name} {counts[row]} lies beyond the end of its day")
                raise InputError(*column.table.faults)
            moments[row] = moment
    return moments, [moment - first * step for moment in moments]


def _per_day(most: int) -> int | None:
    """Return the periods in a day whose highest count is this, give or take a change of the clocks."""
    if most <= 25:
        return 24
    return next((count for count in PERIODS_PER_DAY if abs(most - count) in (0, count // 24)), None)


def _step(column: TimeColumn, per_day: int | None) -> timedelta:
    table = column.table
    if column.part is Part.HOUR:
        return HOUR
    if 0 < (given := table.rows[0].peek("hours") or 0) <= 24:
        return timedelta(minutes=round(given * 60)) or given * HOUR
    if not per_day:
        raise InputError(*table.faults, f"{table.file_name}: {column.title} fills no whole day; add a column hours")
    table.notice(f"{column.title} is read as steps of {24 / per_day:g} h")
    return _DAY / per_day


def _clock_times(day: datetime, counts: list[int], first: int, step: timedelta) -> list[datetime]:
    """Return what the clock shows at each count. Markets count straight through a day of 23 or 25 hours."""
    moments = [day + count * step for count in counts]
    length = (max(counts) + 1 - first) * step
    if length == _DAY - HOUR and (forward := clock_changes.changes_on(day.date(), FORWARD)):
        skipped = forward[0] + first * step
        if skipped in moments:
            return [moment + HOUR if moment >= skipped else moment for moment in moments]
    if length == _DAY + HOUR and (back := clock_changes.changes_on(day.date(), BACK)):
        if step == HOUR and (2, 25) in pairwise(counts):  # the extra hour stands where it falls, but is numbered last
            return [day + 2 * HOUR if count == 25 else moment for count, moment in zip(counts, moments)]
        repeat = back[0] + HOUR + first * step
        return [(moment - HOUR).replace(fold=1) if moment >= repeat else moment for moment in moments]
    return moments

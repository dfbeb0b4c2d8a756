"""Puts a table's periods in order, and finds the time from each to the next."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from enum import Enum
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ucli.formats.tables import clock_changes
from ucli.formats.tables.moments import PERIODS_PER_DAY, Moments, hours_since_first, read_moments
from ucli.formats.tables.other_columns import refuse_stacked_tables
from ucli.formats.tables.table import Labelling, Row, Table, is_empty
from ucli.formats.tables.time_columns import Part, TimeColumn, TimeColumns
from ucli.problem import Floats

SLACK_H = 0.01  # lengths that differ by less are the same: five minutes may be written 0.08


class Timeline(NamedTuple):
    rows: list[Row]
    spacing_h: Floats | None = None  # from each row to the next, if the table tells the time
    is_labelled: bool = True  # by more than the order of the rows


def read_timeline(table: Table, holds_values: Callable[[str], bool]) -> Timeline:
    """Order the rows by the time columns, which are taken out of `table.columns`."""
    columns = TimeColumns(table, holds_values)
    if moments := read_moments(columns):
        timeline = _by_time(columns, moments)
    elif count := columns.take(Part.HOUR, Part.COUNT):
        timeline = _by_count(count)
    else:
        timeline = Timeline(table.rows, is_labelled=False)
    table.labelling = _labelling(columns, timeline)
    labels = {_label(row, columns.taken) for row in table.rows}
    if len(labels) < len(table.rows) and not (moments and moments.may_change_clocks):  # only their order tells
        refuse_stacked_tables(table, [table.rows], (name for name in table.columns if not holds_values(name)))
    for column in columns.left:
        # With nothing else to tell the time, a second count or a minute may well be meant as the length.
        is_in_doubt = moments is None and column.part in (Part.COUNT, Part.MINUTE) and column.name != "period"
        (table.columns if is_in_doubt else table.unused).append(column.name)
    return timeline


def _labelling(columns: TimeColumns, timeline: Timeline) -> Labelling:
    counted = [column for column in columns.taken if column.part not in (Part.STAMP, Part.DATE, Part.CLOCK)]
    counts: dict[Enum, list[int]] = {
        column.part: [int(row.peek(column.name) or 0) for row in timeline.rows] for column in counted
    }
    hour = next((column for column in counted if column.part is Part.HOUR), None)
    first_hour = None if hour is None else 1 if min(counts[Part.HOUR]) == 1 else hour.first_hour(counts[Part.HOUR])
    return Labelling(
        tuple(column.name for column in columns.taken),
        counts,
        first_hour,
        is_utc=any(column.is_utc for column in columns.taken),
        is_hourly=timeline.spacing_h is None and all(row.peek("hours") in (None, 1) for row in timeline.rows),
    )


def _by_count(column: TimeColumn) -> Timeline:
    table = column.table
    counts = [count for count in column.whole_numbers() if count is not None]
    if len(counts) < len(table.rows):
        return Timeline(table.rows)
    if per_day := _cycle(column, counts):
        if per_day == 24 or table.is_filled("hours"):
            return Timeline(table.rows)
        table.notice(f"{column.title} starts again after {per_day}, so it is read as steps of {24 / per_day:g} h")
        return Timeline(table.rows, np.full(len(counts) - 1, 24 / per_day))
    rows = _sorted_rows(table, counts, [column])
    if rows is None:
        return Timeline(table.rows)
    first = min(counts)
    if first < 0 or (first > 1 and column.part is not Part.HOUR):
        table.fault(f"periods must count 1, 2, 3, ... but the first is {first}")
    elif missing := set(range(first, first + len(counts))).difference(counts):
        table.fault(f"periods must count 1, 2, 3, ... but {min(missing)} is missing")
    elif first != 1:
        table.notice(f"{column.title} counts from {first}; reports and constraints call that period 1")
    return Timeline(rows)


def _cycle(column: TimeColumn, counts: list[int]) -> int | None:
    """Return the number of periods in a day, if the counts run through days and start again with each."""
    first, last = min(counts), max(counts)
    per_day = last + 1 - first
    restarts = [(earlier, later) for earlier, later in pairwise(counts) if later != earlier + 1]
    if first not in (0, 1) or set(restarts) != {(last, first)}:
        return None
    return per_day if per_day == 24 or (per_day in PERIODS_PER_DAY and column.part is Part.COUNT) else None


def _by_time(columns: TimeColumns, moments: Moments) -> Timeline:
    table = columns.table
    typed = [_label(row, columns.taken) for row in table.rows]
    table.times = dict(zip((row.where for row in table.rows), moments.times(typed)))
    if moments.may_change_clocks:
        hours = _hours_across_clock_changes(table, moments.values)
    else:
        hours = hours_since_first(moments.values)
    steps = [(later - earlier) % 24 for earlier, later in pairwise(hours)]
    if moments.may_wrap and steps and min(steps) > 0 and max(steps) <= 12:  # clock times that run on past midnight
        hours = list(accumulate(steps, initial=0.0))
    rows = _sorted_rows(table, hours, columns.taken)
    if rows is None:
        return Timeline(table.rows)
    table.times = {row.where: table.times[row.where] for row in rows}
    if hours != sorted(hours):
        table.notice(f"the rows are put in order of time, so period 1 is {rows[0].where}")
    if len({moment.utcoffset() for moment in moments.values} - {None}) > 1:
        table.notice("the offset from UTC varies, as when clocks change; periods follow the time that really passes")
    spacing_h = np.diff(sorted(hours))
    interval_h = next((column.interval_h for column in columns.taken if column.interval_h), None)
    _set_spans(table, spacing_h.tolist() or [interval_h or rows[0].peek("hours") or 1], moments.are_ends)
    if interval_h and len(rows) == 1:
        return Timeline(rows, np.array([interval_h]))
    if interval_h and not table.is_filled("hours") and abs(spacing_h[0] - interval_h) > SLACK_H:
        rows[0].fault(f"the intervals last {interval_h:g} h, but the next one begins {spacing_h[0]:g} h later")
    return Timeline(rows, spacing_h if len(rows) > 1 else None)


def _set_spans(table: Table, spacing_h: list[float], are_ends: bool) -> None:
    """Give each period its length and its start. The hour that ends at midnight then belongs to the day before."""
    lengths_h = [spacing_h[0], *spacing_h] if are_ends else [*spacing_h, spacing_h[-1]]
    for (place, time), hours in zip(table.times.items(), lengths_h):
        with suppress(OverflowError):
            start = time.moment - timedelta(seconds=round(3600 * hours * are_ends))
            table.times[place] = time._replace(start=start, hours=hours)


def _hours_across_clock_changes(table: Table, moments: list[datetime]) -> list[float]:
    moments = _drop_skipped_hour(table, moments)
    hours = np.array(hours_since_first(moments))
    for change in clock_changes.find_changes(moments, [row.peek("hours") for row in table.rows]):
        hours[change.rows] += change.hours
        way = "back" if change.hours > 0 else "forward"
        effect = "repeated hour counts twice" if change.hours > 0 else "skipped hour is no gap"
        table.notice(f"clocks are taken to go {way} on {change.day} for daylight saving, so the {effect}")
    return hours.tolist()


def _drop_skipped_hour(table: Table, moments: list[datetime]) -> list[datetime]:
    """Drop rows without a load in the hour that the clocks skip, and return the moments of the others."""
    loads = {"scale", "load_mw"}.intersection(table.columns)

    def is_skipped(row: Row, moment: datetime) -> bool:
        return all(is_empty(row.cells.get(name, "")) for name in loads) and clock_changes.may_be_skipped(moment)

    if not loads or len(moments) < 3:
        return moments
    inner = range(1, len(moments) - 1)  # a row that went missing at either end would leave no gap to check
    skipped = {index for index in inner if is_skipped(table.rows[index], moments[index])}
    others = [moment for index, moment in enumerate(moments) if index not in skipped]
    changes = clock_changes.find_changes(others, [None] * len(others)) if skipped else []
    if not {moments[index].date() for index in skipped} <= {change.day for change in changes}:
        return moments
    table.rows = [row for index, row in enumerate(table.rows) if index not in skipped]
    return others


def _label(row: Row, columns: list[TimeColumn]) -> str:
    return " ".join(row.text(column.name) for column in columns)


def _sorted_rows(table: Table, positions: Sequence[float], columns: list[TimeColumn]) -> list[Row] | None:
    """Sort the rows by position. A repeated position is a fault, and gives None."""
    by_position: dict[float, Row] = {}
    for position, row in zip(positions, table.rows):
        if by_position.setdefault(position, row) is not row:
            row.fault(f"period {_label(row, columns)} is repeated from {by_position[position].where}")
    return [by_position[position] for position in sorted(by_position)] if len(by_position) == len(positions) else None

"""Finds the nights on which local clocks skip an hour or repeat one.

A file does not name its time zone, so a gap or a repeat counts as a change only when some large grid has one.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

HOUR = timedelta(hours=1)
FORWARD, BACK = -1, 1  # the hours that a change adds to the time that has passed
_SLACK_H = 0.01
_ZONES = (
    *map(ZoneInfo, ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Asia/Jerusalem", "Australia/Sydney")),
    *map(ZoneInfo, ("Pacific/Auckland", "America/New_York", "America/Mexico_City", "America/Santiago")),
)
_CHANGE_HOURS = (2, 1, 3, 0, 23)  # at which a skipped or a repeated hour may begin, the likeliest first


class Change(NamedTuple):
    day: date
    hours: int  # FORWARD or BACK
    rows: list[int]  # those that come after it


def changes_on(day: date, *ways: int) -> list[datetime]:
    """Return the times on that day at which an hour may be skipped (FORWARD) or repeated (BACK)."""
    moments = [datetime.combine(day, time(hour)) for hour in _CHANGE_HOURS]
    return [moment for moment in moments if any(_shift_h(moment, zone) in ways for zone in _ZONES)]


def _shift_h(moment: datetime, zone: ZoneInfo) -> float:
    """Compare the two instants that a local time may stand for, which differ only while the clocks change."""
    before, after = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return (after - before) / 3600


def may_be_skipped(moment: datetime) -> bool:
    return any(start <= moment <= start + HOUR for start in changes_on(moment.date(), FORWARD))


def find_changes(moments: list[datetime], given_hours: list[float | None]) -> list[Change]:
    """Find the changes that explain a gap or a repeat among local times. Rows may state their `given_hours`."""
    rows_at = defaultdict(list)
    rows = range(len(moments))
    for row in rows if moments[0] <= moments[-1] else reversed(rows):
        rows_at[moments[row]].append(row)
    distinct = sorted(rows_at)
    step_h = min(((later - earlier) / HOUR for earlier, later in pairwise(distinct)), default=1)
    changes = list(_repeats(moments, rows_at, step_h))
    for earlier, later in pairwise(distinct):
        missing_h = (later - earlier) / HOUR - (given_hours[rows_at[earlier][-1]] or step_h)
        if abs(abs(missing_h) - 1) > _SLACK_H:
            continue
        way = FORWARD if missing_h > 0 else BACK
        starts = changes_on(earlier.date(), way) + changes_on(later.date(), way)
        if start := next((start for start in starts if earlier <= start <= later - HOUR), None):
            changes.append(Change(start.date(), way, [row for row in rows if moments[row] >= later]))
    return sorted(changes)


def _repeats(moments: list[datetime], rows_at: dict[datetime, list[int]], step_h: float) -> Iterator[Change]:
    by_day = defaultdict(list)
    for moment in sorted(moment for moment, rows in rows_at.items() if len(rows) == 2):
        by_day[moment.date()].append(moment)
    for day, twice in by_day.items():
        first, last = twice[0], twice[-1]
        fill_an_hour = abs(len(twice) * step_h - 1) < _SLACK_H and last - first < HOUR
        # Times that mark the ends of periods come up to an hour later than those that mark their starts.
        if fill_an_hour and any(start <= first and last <= start + HOUR for start in changes_on(day, BACK)):
            second_times = [sorted(rows_at[moment], key=lambda row: moments[row].fold)[1] for moment in twice]
            yield Change(day, BACK, second_times + [row for row, moment in enumerate(moments) if moment > last])

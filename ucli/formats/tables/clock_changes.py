"""The nights on which local clocks skip an hour or repeat one.

A file does not name its time zone, so a gap or a repeat counts as a change only where and when some large grid has
one. The rules are written out, rather than taken from the system, so that a stored file always reads the same.
"""

from calendar import FRIDAY, SATURDAY, SUNDAY
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import NamedTuple

HOUR = timedelta(hours=1)
_SLACK_H = 0.01


class Rule(NamedTuple):
    month: int
    earliest_day: int
    weekday: int
    hours: tuple[int, ...]  # at which the skipped or the repeated hour begins, in one zone or another


FORWARD = (
    Rule(3, 25, SUNDAY, (2, 1, 3)),  # Europe
    Rule(3, 8, SUNDAY, (2,)),  # North America
    Rule(4, 1, SUNDAY, (2,)),  # the United States before 2007, Mexico before 2023
    Rule(10, 1, SUNDAY, (2,)),  # Australia
    Rule(9, 24, SUNDAY, (2,)),  # New Zealand
    Rule(9, 2, SUNDAY, (0,)),  # Chile
    Rule(3, 23, FRIDAY, (2,)),  # Israel
)
BACK = (
    Rule(10, 25, SUNDAY, (2, 1, 3)),  # Europe, Israel, and North America in earlier years
    Rule(11, 1, SUNDAY, (1,)),  # North America
    Rule(4, 1, SUNDAY, (2,)),  # Australia, New Zealand
    Rule(4, 1, SATURDAY, (23,)),  # Chile
)


class Change(NamedTuple):
    day: date
    hours: int  # added to the time that has passed: 1 when clocks go back, and −1 when they go forward
    rows: list[int]  # those that come after it


def changes_on(day: date, rules: Sequence[Rule]) -> list[datetime]:
    """When, on that day, an hour may be skipped or repeated."""
    return [
        datetime.combine(day, time(hour))
        for rule in rules
        if (day.month, day.weekday()) == (rule.month, rule.weekday) and 0 <= day.day - rule.earliest_day < 7
        for hour in rule.hours
    ]


def may_be_skipped(moment: datetime) -> bool:
    return any(start <= moment <= start + HOUR for start in changes_on(moment.date(), FORWARD))


def find_changes(moments: list[datetime], given_hours: list[float | None]) -> list[Change]:
    """The changes that explain a gap or a repeat among local times. `given_hours` are lengths that rows state."""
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
        rules, hours = (FORWARD, -1) if missing_h > 0 else (BACK, 1)
        starts = changes_on(earlier.date(), rules) + changes_on(later.date(), rules)
        if start := next((start for start in starts if earlier <= start <= later - HOUR), None):
            changes.append(Change(start.date(), hours, [row for row in rows if moments[row] >= later]))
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
            yield Change(day, 1, second_times + [row for row, moment in enumerate(moments) if moment > last])

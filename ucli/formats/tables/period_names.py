"""Finds periods by the times of the load table, which may stand for their numbers."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time

from ucli.errors import InputError
from ucli.formats.source import some
from ucli.formats.tables import timestamps
from ucli.formats.tables.table import Labelling, PeriodTime, Row, Table, is_empty
from ucli.formats.tables.time_columns import Part, whole_number

_Key = str | date | time | datetime


def period_named(wanted: object, times: Sequence[str] | None, count: int, called: str) -> int:
    """Find the period that a number from 1, or a time as reports show it, names. `called` is the option's name."""
    text, times = str(wanted), (times or ())[:count]
    if text.isdecimal() and 1 <= int(text) <= count:
        return int(text) - 1
    for spelling in (text, re.sub(r"(\d:\d\d):00\b", r"\1", text).replace("T", " ")):  # a timestamp has seconds
        if len(found := [period for period, time in enumerate(times) if spelling in (time, time[11:16])]) == 1:
            return found[0]
    or_time = f", or a time such as {times[0]!r}" if times else ""
    raise InputError(f"{called} {text}: give a period from 1 to {count}{or_time}")


class PeriodNames:
    def __init__(self, count: int, load: Table | None = None) -> None:
        """`count` includes the load table's periods beyond the horizon."""
        self.count = count
        self.times = list(load.times.values()) if load else []
        self.labelling = load.labelling if load else Labelling()
        self._by_side: dict[str, dict[_Key, list[int]]] = {}

    @property
    def extent(self) -> str:
        """Describe the load table's periods, to end a message with."""
        if not self.times:
            return f"which has {self.count} periods"
        return f"whose periods are at {self.times[0].shown} to {self.times[-1].shown}"

    def in_cell(self, row: Row, column: str) -> list[int]:
        """Return the period that the cell gives, all those of a date, or none if it is empty or at fault."""
        text, number = row.text(column), row.peek(column)
        if is_empty(text):
            return []
        try:
            if text[0].isalpha() and (count := whole_number(text, Part.COUNT)) is not None:  # such as H7
                return [self._counted(count)]
            if number is None:
                return self._one_or_a_day(text)
            if number.is_integer() and 1 <= number <= self.count:
                return [int(number)]
            if len(periods := self._periods("moment").get(text, [])) == 1:  # such as a Unix time
                return periods
            stamps = timestamps.from_digits([text]) or timestamps.from_unix_times([number])
            if self.times and stamps:
                return self._one_or_a_day(stamps[0].removesuffix(" 00:00" * (len(text) == len("20300701"))))
            if self.times and (stamps := timestamps.from_serials([number])):
                return self._one_or_a_day(stamps[0].removesuffix(" 00:00:00"))
            raise ValueError(f"is not one of the periods 1 to {self.count}")
        except ValueError as cause:
            row.fault(f"{column} {text[:40] if number is not None else repr(text[:40])} {cause}")
            return []

    def _counted(self, count: int) -> int:
        """Return the period that has this count in the load table."""
        in_load = next(iter(self.labelling.counts.values()), None) if not self.times else None
        counts = in_load or range(1, self.count + 1)
        if counts.count(count) != 1:
            raise ValueError(f"does not label one of the periods 1 to {self.count}")
        return counts.index(count) + 1

    def _one_or_a_day(self, text: str) -> list[int]:
        if len(periods := self.at(text)) > 1 and not _is_day(_keys_of_cell(text)):
            listed = some(list(map(str, periods)))
            raise ValueError(f"is the time of periods {listed}; give the date, the offset from UTC, or the number")
        return periods

    def at(self, text: str, side: str = "moment") -> list[int]:
        """Return the periods of a date, or those whose `start`, `end` or `moment` is this time, or raise ValueError."""
        keys, periods = _keys_of_cell(text), self._periods(side)
        if not self.times:
            lack = "but the load table has no times" if keys else "and no time of the load table"
            raise ValueError(f"is not one of the periods 1 to {self.count}, {lack}")
        if text in periods and not _is_day(keys):
            keys = {text}
        elif interval := timestamps.intervals([text]):
            start, end = interval[0]
            ending = set(self.at(end, "end"))
            if not (both := [period for period in self.at(start, "start") if period in ending]):
                raise ValueError(f"is no period of the load table, {self.extent}")
            return both
        found = [periods[name] for name in keys if name in periods]
        if not found:
            noun = "time of" if side == "moment" else f"period's {side} in"
            raise ValueError(f"is no {noun} the load table, {self.extent}")
        if len(found) > 1:
            raise ValueError("is ambiguous: day or month may come first; write YYYY-MM-DD")
        return found[0]

    def _periods(self, side: str) -> dict[_Key, list[int]]:
        if side not in self._by_side:
            periods = self._by_side[side] = defaultdict(list)
            for period, period_time in enumerate(self.times, 1):
                for name in _keys_of_period(period_time, getattr(period_time, side)):
                    periods[name].append(period)
        return self._by_side[side]


def _is_day(keys: set[_Key]) -> bool:
    return bool(keys) and all(type(name) is date for name in keys)


def _keys_of_period(period: PeriodTime, moment: datetime) -> set[_Key]:
    keys: set[_Key] = {moment.time()}
    if moment == period.moment:
        keys |= {period.shown, period.typed}
    if period.is_dated:
        keys |= {moment, moment.replace(tzinfo=None), period.start.date()}
    return keys


def _keys_of_cell(text: str) -> set[_Key]:
    """Parse the cell in each order of day and month that makes sense."""
    (text,) = timestamps.respelt([text])
    keys: set[_Key] = set()
    for day_first in (True, False):
        with suppress(ValueError):
            moment = timestamps.moment(text, day_first)
            if timestamps.is_clock(text):
                keys.add(moment.time())
            else:
                keys.add(moment if timestamps.has_time_of_day(text) else moment.date())
    return keys

"""The times of the load table, which may stand for the numbers of its periods."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time
from functools import cached_property

from ucli.formats.source import some
from ucli.formats.tables import timestamps
from ucli.formats.tables.table import PeriodTime, Row, is_empty

_Key = str | date | time | datetime


class PeriodNames:
    def __init__(self, count: int, times: Sequence[PeriodTime] = ()) -> None:
        """Of all the load table's periods, with those beyond the horizon."""
        self.count, self._times = count, times

    def in_cell(self, row: Row, column: str) -> list[int]:
        """The period that the cell gives, or all those of a date. There are none if it is empty or at fault."""
        text, number = row.text(column), row.peek(column)
        if is_empty(text):
            return []
        try:
            if number is None:
                return self._at(text)
            if number.is_integer() and 1 <= number <= self.count:
                return [int(number)]
            if len(periods := self._periods.get(text, [])) == 1:  # such as a Unix time
                return periods
            if self._times and (stamps := timestamps.from_serials([number])):
                return self._at(stamps[0].removesuffix(" 00:00:00"))
            raise ValueError(f"is not one of the periods 1 to {self.count}")
        except ValueError as cause:
            row.fault(f"{column} {text[:40] if number is not None else repr(text[:40])} {cause}")
            return []

    def _at(self, text: str) -> list[int]:
        keys = _keys_of_cell(text)
        if not self._times:
            lack = "but the load table has no times" if keys else "and no time of the load table"
            raise ValueError(f"is not one of the periods 1 to {self.count}, {lack}")
        is_day = bool(keys) and all(type(own) is date for own in keys)
        if text in self._periods and not is_day:
            keys = {text}
        found = [self._periods[own] for own in keys if own in self._periods]
        if not found:
            first, last = self._times[0].shown, self._times[-1].shown
            raise ValueError(f"is no time of the load table, whose periods are at {first} to {last}")
        if len(found) > 1:
            raise ValueError("is ambiguous: day or month may come first; write YYYY-MM-DD")
        if len(found[0]) > 1 and not is_day:
            periods = some(list(map(str, found[0])))
            raise ValueError(f"is the time of periods {periods}; give the date, the offset from UTC, or the number")
        return found[0]

    @cached_property
    def _periods(self) -> dict[_Key, list[int]]:
        periods = defaultdict(list)
        for period, own in enumerate(self._times, 1):
            for name in _keys_of_period(own):
                periods[name].append(period)
        return periods


def _keys_of_period(own: PeriodTime) -> set[_Key]:
    keys: set[_Key] = {own.shown, own.typed, own.moment.time()}
    if own.is_dated:
        keys |= {own.moment, own.moment.replace(tzinfo=None), own.moment.date()}
    return keys


def _keys_of_cell(text: str) -> set[_Key]:
    """One for each order of day and month that makes sense."""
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

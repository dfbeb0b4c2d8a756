"""Reads the lists of a GO3 file key by key. Every fault names the uid and the key."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.json_file import Entry, shown
from ucli.formats.source import printable
from ucli.problem import Flags, Floats, Ints


class Records:
    """Holds entries with a uid each. Arrays have a row for each entry, and series a column for each period."""

    def __init__(self, entries: list[Entry], uids: list[str], periods: int) -> None:
        self.entries, self.uids, self.periods = entries, uids, periods
        self._row = {uid: row for row, uid in enumerate(uids)}

    @classmethod
    def listed(cls, owner: Entry, kind: str, periods: int) -> "Records":
        entries, uids = [], []
        for number, content in enumerate(owner.items(kind), 1):
            entry = Entry(f"{owner.place}.{kind}, record {number}", content)
            if not isinstance(uid := entry.value("uid"), str):
                entry.refuse(f"uid is {shown(uid)}, not a text")
            entry.place = f"{owner.place}.{kind} {printable(uid)[:80]!r}"
            entries.append(entry)
            uids.append(uid)
        return cls(entries, uids, periods).distinct()

    def distinct(self) -> "Records":
        self.require(np.array([self._row[uid] == row for row, uid in enumerate(self.uids)]), "its uid is repeated")
        return self

    def __len__(self) -> int:
        return len(self.uids)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __add__(self, other: "Records") -> "Records":
        return Records(self.entries + other.entries, self.uids + other.uids, self.periods).distinct()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(printable, self.uids))

    def matched_in(self, owner: Entry, kind: str) -> "Records":
        """Return another list's records, in the order of these."""
        other = Records.listed(owner, kind, self.periods)
        other.require(np.array([uid in self._row for uid in other.uids]), "the network has no such uid")
        self.require(np.array([uid in other._row for uid in self.uids]), f"{owner.place}.{kind} has no record for it")
        return Records([other.entries[other._row[uid]] for uid in self.uids], self.uids, self.periods)

    def require(self, is_sound: Flags, cause: str) -> None:
        """Refuse each record that is not sound. `is_sound` goes by record, and perhaps by period."""
        faults = [
            f"{self.entries[row].place}: {cause}"
            + (f", in period {is_sound[row].argmin() + 1}" if is_sound.ndim > 1 else "")
            for row in np.unique(np.nonzero(is_sound == 0)[0]).tolist()
        ]
        if faults:
            raise InputError(*faults)

    def each(self, read: Callable[[Entry], Any]) -> list[Any]:
        """Read every record, and raise all their faults together."""
        values: list[Any] = []
        faults: list[str] = []
        for entry in self.entries:
            try:
                values.append(read(entry))
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        return values

    def numbers(self, key: str, least: float = -math.inf, flag: str | None = None) -> Floats:
        """Return each record's number, or 0 where its `flag` is 0."""
        values = self.each(lambda entry: entry.number(key, least) if not flag or entry.number(flag) else 0)
        return np.array(values, dtype=float)

    def series(self, key: str, least: float = -math.inf) -> Floats:
        values = self.each(lambda entry: entry.series(key, self.periods, least))
        return np.array(values, dtype=float).reshape(len(self), self.periods)

    def flags(self, key: str, by_period: bool = False) -> Flags:
        values = self.series(key) if by_period else self.numbers(key)
        self.require(np.isin(values, (0, 1)), f"{key} is not 0 or 1")
        return values == 1

    def range(self, key: str, by_period: bool = False) -> Floats:
        """Return the values of key_lb and key_ub."""
        low, high = ((self.series if by_period else self.numbers)(f"{key}_{end}") for end in ("lb", "ub"))
        self.require(low <= high, f"{key}_lb is above {key}_ub")
        return np.array([low, high])

    def tuples(self, key: str, width: int) -> list[list[list[float]]]:
        return self.each(lambda entry: entry.tuples(key, entry.value(key), width))

    def row_of(self, entry: Entry, key: str, uid: Any, kind: str) -> int:
        """Find the row of the uid that another list's entry has under that key."""
        if not isinstance(uid, str) or uid not in self._row:
            entry.refuse(f"{key} has {shown(uid)}, which is not the uid of {kind}")
        return self._row[uid]

    def buses(self, key: str, buses: "Records") -> Ints:
        return np.array(self.each(lambda entry: buses.row_of(entry, key, entry.value(key), "a bus")), dtype=int)

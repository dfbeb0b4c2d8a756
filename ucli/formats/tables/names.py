"""Finds gens and buses by the names that may stand for their rows and numbers."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ucli.formats.source import printable
from ucli.formats.tables.table import Row, is_empty, key, suggestion
from ucli.problem import Network

_MOST_SUGGESTIONS = 20  # each one searches every name


class Kind(NamedTuple):
    """Holds the words that messages use for one kind of element."""

    noun: str
    plural: str
    number: str
    origin: str  # of the names


GEN = Kind("unit", "gens", "the row of mpc.gen", "the units table or mpc.gen_name")
BUS = Kind("bus", "buses", "the bus's number", "mpc.bus_name")


class Names:
    def __init__(self, kind: Kind, named: Iterable[tuple[int, str]]) -> None:
        self._kind, self._misses = kind, 0
        self._by_key: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for number, name in named:
            if key(name):
                self._by_key[key(name)].append((number, name))

    def numbers(self, label: str) -> list[int]:
        """Return the numbers of all with that name. Loose spellings count only if none has it exactly."""
        alike = self._by_key.get(key(label), [])
        return [number for number, name in alike if name == printable(label)] or [number for number, _ in alike]

    def number(self, label: str) -> int:
        """Return the number of the one with that name, or raise ValueError with the cause."""
        numbers = self.numbers(label)
        if len(numbers) > 1:
            owners = f"{self._kind.plural} {numbers[0]} and {numbers[1]}"
            raise ValueError(f"{label[:60]!r} is the name of {owners}; give {self._kind.number} instead")
        if not numbers:
            raise ValueError(f"no {self._kind.noun} is named {label[:60]!r}{self._hint(label)}")
        return numbers[0]

    def _hint(self, label: str) -> str:
        self._misses += 1
        known = (name for alike in self._by_key.values() for _, name in alike)
        closest = suggestion(label, known) if self._misses <= _MOST_SUGGESTIONS else ""
        return closest or f"; names come from {self._kind.origin}"

    def in_cell(self, row: Row, column: str) -> int | None:
        """Return the number that the cell gives or names. A number is never taken for a name, nor checked."""
        if row.peek(column) is not None or is_empty(row.cells.get(column, "")):
            return row.whole(column)
        return self.named_in(row, column)

    def named_in(self, row: Row, column: str) -> int | None:
        try:
            return self.number(row.text(column))
        except ValueError as cause:
            row.fault(str(cause))
            return None


def gen_names(shown: Sequence[str], in_case: Sequence[str] = ()) -> Names:
    """Collect the names that reports show and, unless one of those is alike, the case's names."""
    taken = set(map(key, shown))
    replaced = [(gen, name) for gen, name in enumerate(in_case, 1) if key(name) not in taken]
    return Names(GEN, [*enumerate(shown, 1), *replaced])


class BusesInService:
    """Finds a bus by its number or, failing that, by its name, which may be digits too."""

    def __init__(self, network: Network) -> None:
        self._index = {number: index for index, number in enumerate(network.buses.number.tolist())}
        self._names = Names(BUS._replace(noun="bus in service"), zip(self._index, network.buses.name))

    def __len__(self) -> int:
        return len(self._index)

    def index(self, row: Row, column: str) -> int | None:
        number, text = row.peek(column), row.text(column)
        if number is not None and number not in self._index and not self._names.numbers(text):
            row.fault(f"bus {text[:40]} is no bus in service")
            return None
        return self._index.get(number if number in self._index else self._names.named_in(row, column))

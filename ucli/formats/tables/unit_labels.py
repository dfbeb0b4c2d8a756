"""How a schedule names units: by their rows in mpc.gen, by their names, or as G1, G2, …"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from ucli.formats.source import printable
from ucli.formats.tables.table import key, suggestion
from ucli.problem import Units

_NUMBERED = re.compile(r"(?:(?:g|gen|generator|u|unit)[ _#-]?)?([0-9]{1,9})(?:[.,]0+)?", re.IGNORECASE)


class UnitLabels:
    def __init__(self, units: Units) -> None:
        self._units = units
        self._names = units.name[: units.gen_count]
        self._by_key = defaultdict(list)
        for unit, name in enumerate(self._names):
            self._by_key[key(name)].append(unit)

    def named(self, label: str) -> list[int]:
        """The units of that name, loosely spelt only if none has it exactly."""
        alike = self._by_key.get(key(label), [])
        return [unit for unit in alike if self._names[unit] == printable(label)] or alike

    def is_label(self, label: str) -> bool:
        return bool(label and (self.named(label) or _NUMBERED.fullmatch(label)))

    def match(self, labels_and_places: Sequence[tuple[str, str]], faults: list[str], by_row: bool = False) -> list[int]:
        """The unit for each label, or −1 with a fault. With `by_row`, a number is a row even if it is a name too."""
        numbers_are_names = not by_row and all(self.named(label) for label, _ in labels_and_places)
        units: list[int] = []
        first_places: dict[int, str] = {}
        for label, place in labels_and_places:
            try:
                unit = self._unit(label, numbers_are_names)
                if unit in first_places:
                    raise ValueError(f"{self._units.label(unit)} is repeated from {first_places[unit]}")
                first_places[unit] = place.rpartition(", ")[2]
            except ValueError as cause:
                faults.append(f"{place}: {cause}")
                unit = -1
            units.append(unit)
        return units

    def missing(self, found: Iterable[int]) -> list[str]:
        """The available units that are not among those."""
        others = sorted(set(range(len(self._names))).difference(found))
        return [self._units.label(unit) for unit in others if self._units.available[unit]]

    def _unit(self, label: str, numbers_are_names: bool) -> int:
        numbered, named = _NUMBERED.fullmatch(label), self.named(label)
        is_row = numbered and label[0].isdigit() and not numbers_are_names
        if not label:
            raise ValueError("gen is empty")
        if len(named) > 1 and not is_row:
            rows = " and ".join(str(unit + 1) for unit in named[:2])
            raise ValueError(f"{label[:60]!r} is the name of gens {rows}; give the row of mpc.gen instead")
        if named and not is_row:
            return named[0]
        if not numbered:
            hint = suggestion(label, self._names) or "; names come from the units table or mpc.gen_name"
            raise ValueError(f"no unit is named {label[:60]!r}{hint}")
        if not 1 <= int(numbered[1]) <= len(self._names):
            raise ValueError(f"gen {numbered[1]} is not a row of mpc.gen, which has rows 1 to {len(self._names)}")
        return int(numbered[1]) - 1

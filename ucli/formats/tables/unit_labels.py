"""Finds the units that a schedule names by their rows in mpc.gen, by their names, or as G1, G2 and so on."""

import re
from collections.abc import Iterable, Sequence

from ucli.formats.tables.names import gen_names
from ucli.problem import Flags, Problem, Units

_NUMBERED = re.compile(r"(?:(?:g|gen|generator|u|unit)[ _#-]?)?([0-9]{1,9})(?:[.,]0+)?", re.IGNORECASE)


class UnitLabels:
    def __init__(self, units: Units) -> None:
        self._units = units
        self._names = gen_names(units.name[: units.gen_count])

    def named(self, label: str) -> list[int]:
        return [gen - 1 for gen in self._names.numbers(label)]

    def is_label(self, label: str) -> bool:
        return bool(label and (self.named(label) or _NUMBERED.fullmatch(label)))

    def match(self, labels_and_places: Sequence[tuple[str, str]], faults: list[str], by_row: bool = False) -> list[int]:
        """Return each label's unit, or −1 with a fault. With `by_row`, a number is a row even if it is a name too."""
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
        """Name the units that were not found and may be either on or off."""
        others = sorted(set(range(self._units.gen_count)).difference(found))
        return [
            self._units.label(unit) for unit in others if self._units.available[unit] and not self._units.must_run[unit]
        ]

    def _unit(self, label: str, numbers_are_names: bool) -> int:
        numbered, named = _NUMBERED.fullmatch(label), self.named(label)
        is_row = numbered and label[0].isdigit() and not numbers_are_names
        if not label:
            raise ValueError("gen is empty")
        if not numbered or (named and not is_row):
            return self._names.number(label) - 1
        if not 1 <= int(numbered[1]) <= self._units.gen_count:
            raise ValueError(f"gen {numbered[1]} is not a row of mpc.gen, which has rows 1 to {self._units.gen_count}")
        return int(numbered[1]) - 1


def unlisted_plans(problem: Problem) -> Flags:
    """Return the plans of gens that a schedule leaves out: those that must run are on whenever they can be."""
    units = problem.units
    return (units.must_run[:, None] & units.fullest_plans(problem.out, problem.periods.hours))[: units.gen_count]

"""Describes the outages that every period must survive."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ucli.problem.arrays import Floats, Ints, digest


@dataclass(frozen=True)
class Contingencies:
    """What each one loses is listed in pairs: `branch[k]` fails in contingency `branch_in[k]`, and so for units."""

    name: tuple[str, ...]
    branch_in: Ints
    branch: Ints
    unit_in: Ints
    unit: Ints
    rating_mva: Floats  # of each branch, after a contingency
    response_mw: Floats  # how far each unit's P may then move
    leaves_dead_buses: bool = True  # one that cuts off only empty buses is secured; not so in runs of release 0.2
    participation: Floats | None = None  # of each unit in making up for a loss; only under preventive security

    def __len__(self) -> int:
        return len(self.name)

    @cached_property
    def lost_branches(self) -> list[tuple[int, ...]]:
        return self._grouped(self.branch_in, self.branch)

    @cached_property
    def lost_units(self) -> list[list[int]]:
        return list(map(list, self._grouped(self.unit_in, self.unit)))

    def _grouped(self, owners: Ints, elements: Ints) -> list[tuple[int, ...]]:
        groups: list[tuple[int, ...]] = [()] * len(self)
        for owner, element in zip(owners.tolist(), elements.tolist()):
            groups[owner] += (element,)
        return groups


class Pair(NamedTuple):
    period: int
    contingency: int


class Binding(NamedTuple):
    """Names a contingency that makes a period's dispatch dearer."""

    period: int
    contingency: int
    price: float  # the most that it adds to the price at a bus, or takes from it, in $/MWh
    limit: str = ""  # under preventive security, the one that binds after it, in words


class Operation(NamedTuple):
    """Holds the state of one period before a contingency, which is all that the outcome depends on."""

    period: int
    share: Floats  # how much of each unit is on
    output: Floats
    settings: Floats | None  # of the controls
    shed_mw: Floats | None
    overload_mva: Floats | None = None  # by branch: what is paid for, and so allowed
    vm_pu: Floats | None = None  # the set points, under preventive security

    @property
    def key(self) -> str:
        return digest(*self)


class OutageFlows(NamedTuple):
    """Holds power flows after contingencies of one period, a column for each."""

    contingency: Ints
    output: Floats
    vm_pu: Floats
    va_deg: Floats

    def only(self, columns: Ints) -> "OutageFlows":
        return OutageFlows(self.contingency[columns], *(values[:, columns] for values in self[1:]))

"""Spinning reserve: room that running units keep above and below their output."""

from dataclasses import dataclass

from ucli.problem.arrays import Flags, Floats


@dataclass(frozen=True)
class SpinningReserve:
    name: tuple[str, ...]  # of each requirement, as its column is headed
    is_up: Flags
    members: Flags  # by requirement: the units that can hold some of it
    needed_mw: Floats  # by requirement and period
    most_mw: Floats  # by unit, as are the rest
    cost: Floats  # $/MWh
    before_stop_mw: Floats  # the most output plus reserve in the period before a stop
    initial_up_mw: Floats | None = None  # held before period 1

    def holders(self, is_up: bool) -> Flags:
        return self.members[self.is_up == is_up].any(axis=0)

    def label(self, requirement: int) -> str:
        return f"spinning reserve {self.name[requirement]}"

"""Describes the tap ratios, phase shifts and switched shunts, whose settings are chosen for each period."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints
from ucli.problem.grid import Network

TAP, SHIFT, SHUNT = "tap", "shift", "shunt"


@dataclass(frozen=True)
class Controls:
    """A setting is a ratio, degrees, or MVAr at 1 p.u. It replaces the network's own value; a bus's shunts add up."""

    kind: tuple[str, ...]
    element: Ints  # a branch or, for a shunt, a bus
    low: Floats
    high: Floats  # a whole number of steps above `low`
    step: Floats  # 0 where it moves freely
    mw_per_mvar: Floats | None = None  # what a shunt takes for each MVAr of its setting

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def middle(self) -> Floats:
        return (self.low + self.high) / 2

    def are(self, kind: str) -> Flags:
        return np.array([given == kind for given in self.kind], dtype=bool)

    def laid_over(self, kind: str, usual: Floats, settings: Floats) -> Floats:
        """Return the values of every branch or bus, with the settings of this kind in place."""
        values, elements = np.array(usual), self.element[self.are(kind)]
        values[elements] = 0
        np.add.at(values, elements, settings[self.are(kind)])
        return values

    def number(self, index: int, network: Network) -> int:
        """Return the control's bus or branch as the controls table numbers it."""
        element = self.element[index]
        return int(network.buses.number[element] if self.kind[index] == SHUNT else network.branches.row[element] + 1)

    def label(self, index: int, network: Network) -> str:
        kind, element = self.kind[index], int(self.element[index])
        if kind == SHUNT:
            return f"the shunt at {network.buses.label(element)}"
        return f"the {kind} of {network.branch_label(element)}"


_NONE = np.zeros(0)
NO_CONTROLS = Controls((), np.zeros(0, dtype=int), _NONE, _NONE, _NONE)

"""Numbers the points of the network that have a voltage."""

import numpy as np

from ucli.problem import Floats, Problem
from ucli.problem.controls import NO_CONTROLS, SHIFT, TAP


class Nodes:
    """The nodes are the buses, and then an *inner* one behind the ideal transformer of each controlled branch.

    What is controlled moves out of the branch, whose flows so stay linear in z: V_bus = ratio·e^(j·shift)·V_inner.
    """

    def __init__(self, problem: Problem) -> None:
        buses, lines = problem.network.buses, problem.network.branches
        self._controls = controls = problem.controls or NO_CONTROLS
        self._unity, self._zero = np.ones(len(lines)), np.zeros(len(lines))
        self.branch = np.unique(controls.element[controls.are(TAP) | controls.are(SHIFT)])
        self.bus, self.inner = lines.start[self.branch], len(buses) + np.arange(len(self.branch))
        self.count = len(buses) + len(self.branch)

        # What is left of each branch.
        self.start = lines.start.copy()
        self.start[self.branch] = self.inner
        self.tap = controls.laid_over(TAP, lines.tap, np.ones(len(controls)))
        self.shift_deg = controls.laid_over(SHIFT, lines.shift_deg, np.zeros(len(controls)))

        self.ratio_low, self.ratio_high = self._ratio(controls.low), self._ratio(controls.high)
        self.shift_low, self.shift_high = self._shift(controls.low), self._shift(controls.high)
        self.vmin = np.r_[buses.vmin_pu, buses.vmin_pu[self.bus] / self.ratio_high]
        self.vmax = np.r_[buses.vmax_pu, buses.vmax_pu[self.bus] / self.ratio_low]

    def _ratio(self, settings: Floats) -> Floats:
        return self._controls.laid_over(TAP, self._unity, settings)[self.branch]

    def _shift(self, settings: Floats) -> Floats:
        return np.radians(self._controls.laid_over(SHIFT, self._zero, settings)[self.branch])

    def voltages(self, vm: Floats, va: Floats, settings: Floats | None) -> tuple[Floats, Floats]:
        """Extend the buses' magnitudes and angles, in radians, to all nodes."""
        if settings is None:
            return vm, va
        return np.r_[vm, vm[self.bus] / self._ratio(settings)], np.r_[va, va[self.bus] - self._shift(settings)]

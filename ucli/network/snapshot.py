"""What goes into one period's OPF."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.problem import Curves, Flags, Floats, Ints, Problem

VIOLATION_PRICE = 3e3  # in typical prices; far lower ones leave small violations that never clear
_GUIDING_PRICE = 30.0  # enough where only prices are wanted, and much quicker to solve
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Snapshot:
    """The range and the cost of every output in one period."""

    period: int
    low: Floats
    high: Floats
    share: Floats  # how much of each unit is on; NaN where it may be on or off
    curves: Curves | None = None  # None: the units' true costs
    violation_price: float = VIOLATION_PRICE
    is_nudged: bool = False  # it differs from its start's snapshot only by a little in the costs

    @classmethod
    def of_shares(cls, problem: Problem, period: int, share: Floats) -> "Snapshot":
        """Units that are partly on, with ranges and costs shrunk to match."""
        share = np.where(share < _LEAST_SHARE, 0, share)
        both = np.tile(share, 2)
        curves = problem.units.running_cost.shrunk(np.maximum(both, 10 * _LEAST_SHARE))
        return cls(period, both * problem.low[:, period], both * problem.high[:, period], share, curves, _GUIDING_PRICE)

    @classmethod
    def of_choice(cls, problem: Problem, period: int, on: Flags, off: Flags, curves: Curves) -> "Snapshot":
        """Units that are neither certainly `on` nor `off` get their ranges widened to include 0."""
        low, high = problem.low[:, period], problem.high[:, period]
        certain, usable = np.tile(on, 2), ~np.tile(off, 2)
        low, high = np.where(certain, low, np.minimum(low, 0)), np.where(certain, high, np.maximum(high, 0))
        return cls(period, low * usable, high * usable, np.where(off, 0, np.where(on, 1, np.nan)), curves)

    def costs(self, problem: Problem) -> Curves:
        return self.curves or problem.units.running_cost

    def flipped(self, problem: Problem, unit: int) -> "Snapshot":
        """With one unit switched."""
        share, low, high, outputs = self.share.copy(), self.low.copy(), self.high.copy(), [unit, unit + len(self.share)]
        share[unit] = on = not share[unit]
        low[outputs], high[outputs] = (
            bound[outputs, self.period] if on else 0 for bound in (problem.low, problem.high)
        )
        return Snapshot(self.period, low, high, share)


class Ramps(NamedTuple):
    """Rows −down_mw ≤ P[unit, later] − P[unit, later − 1] ≤ up_mw, with `later` counted within the snapshots."""

    unit: Ints
    later: Ints
    down_mw: Floats
    up_mw: Floats


NO_RAMPS = Ramps(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))

"""Where to branch. Start costs make a share move as one over an interval, so one period stands for each."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ucli.methods.master import Branch
from ucli.problem import Floats, Problem
from ucli.problem.arrays import stretches

_WHOLE = 0.01  # how near to a whole number a count must be


class Fraction(NamedTuple):
    """An interval in which a unit, or one more of its twins, is partly on."""

    unit: int
    period: int  # of the highest load among its most undecided
    floor: int  # of their count then
    moved: Floats  # periods of the unit, if all of it follows that one off, and on

    @property
    def branches(self) -> tuple[Branch, Branch]:
        return Branch(self.unit, self.period, 0, self.floor), Branch(self.unit, self.period, self.floor + 1, np.inf)


class BranchingRule:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._pseudo_costs: defaultdict[int, list[Floats]] = defaultdict(list)  # by unit

    def most_promising(self, counts: Floats) -> list[Fraction]:
        """Returns every interval in which a count is fractional, the most promising first."""
        floor, share = np.divmod(counts, 1)
        doubt, found = np.minimum(share, 1 - share), []
        for unit in np.flatnonzero((doubt > _WHOLE).any(axis=1)).tolist():
            for periods in stretches(doubt[unit] > _WHOLE):
                doubts, load = doubt[unit, periods], self._problem.total_load_mw[periods]
                period = periods.start + int(np.where(doubts > doubts.max() - 2 * _WHOLE, load, -np.inf).argmax())
                to_each_side = np.array([share[unit, period], 1 - share[unit, period]])
                moved = to_each_side * doubts.sum() / doubt[unit, period]
                found.append(Fraction(unit, period, int(floor[unit, period]), moved))
        return sorted(found, key=self._promise, reverse=True)

    def learn(self, fraction: Fraction, gains: Floats) -> None:
        self._pseudo_costs[fraction.unit].append(gains / fraction.moved)

    def _promise(self, fraction: Fraction) -> tuple[bool, float]:
        """Units that have never been tried go first, the large ones before the small."""
        if seen := self._pseudo_costs[fraction.unit]:
            return False, float((np.mean(seen, axis=0) * fraction.moved).clip(1e-6).prod())
        return True, float(fraction.moved.min() * self._problem.typical_cost[fraction.unit].mean())

"""What goes into one period's OPF, and what comes out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.problem import Curves, Flags, Floats, Ints, Problem
from ucli.problem.tolerances import FEASIBLE_MW

VIOLATION_PRICE = 3e3  # in typical prices; far lower ones leave small violations that never clear
_GUIDING_PRICE = 30.0  # enough where only prices are wanted, and much quicker to solve
_LEAST_SHARE = 1e-4


@dataclass(frozen=True)
class Offer:
    """The range and the cost of every output in one period."""

    period: int
    low: Floats
    high: Floats
    share: Floats  # how much of each unit is on; NaN where it may be on or off
    curves: Curves | None = None  # None: the units' true costs
    violation_price: float = VIOLATION_PRICE
    is_nudged: bool = False  # it differs from its start's offer only by a little in the costs

    @classmethod
    def of_shares(cls, problem: Problem, period: int, share: Floats) -> "Offer":
        """Units that are partly on, with ranges and costs shrunk to match."""
        share = np.where(share < _LEAST_SHARE, 0, share)
        both = np.tile(share, 2)
        curves = problem.units.running_cost.shrunk(np.maximum(both, 10 * _LEAST_SHARE))
        return cls(period, both * problem.low[:, period], both * problem.high[:, period], share, curves, _GUIDING_PRICE)

    @classmethod
    def of_choice(cls, problem: Problem, period: int, on: Flags, off: Flags, curves: Curves) -> "Offer":
        """Units that are neither certainly `on` nor `off` get their ranges widened to include 0."""
        low, high = problem.low[:, period], problem.high[:, period]
        certain, usable = np.tile(on, 2), ~np.tile(off, 2)
        low, high = np.where(certain, low, np.minimum(low, 0)), np.where(certain, high, np.maximum(high, 0))
        return cls(period, low * usable, high * usable, np.where(off, 0, np.where(on, 1, np.nan)), curves)

    def flipped(self, problem: Problem, unit: int) -> "Offer":
        """With one unit switched."""
        share, low, high, outputs = self.share.copy(), self.low.copy(), self.high.copy(), [unit, unit + len(self.share)]
        share[unit] = on = not share[unit]
        low[outputs], high[outputs] = (
            bound[outputs, self.period] if on else 0 for bound in (problem.low, problem.high)
        )
        return Offer(self.period, low, high, share)


class Ramps(NamedTuple):
    """Rows −down_mw ≤ P[unit, later] − P[unit, later − 1] ≤ up_mw, with `later` counted within the offers."""

    unit: Ints
    later: Ints
    down_mw: Floats
    up_mw: Floats


NO_RAMPS = Ramps(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))


class Cut(NamedTuple):
    period: int
    price: Floats  # per output
    level: float


@dataclass(frozen=True)
class Point:
    """A solved period, in users' units, with the multipliers that a warm start needs."""

    output: Floats
    vm_pu: Floats
    va_deg: Floats
    bus_price: Floats  # of P above Q
    output_price: Floats  # its bus's price, and what linear constraints add
    cut_level: float
    violation: float  # what the period lacks to be feasible, summed as MW
    watched: Ints  # the limits that are or were near binding
    limit_price: Floats  # of each watched limit

    @property
    def is_feasible(self) -> bool:
        return self.violation <= FEASIBLE_MW

    def cut(self, period: int) -> Cut:
        """Tangent to the feasible set here. That set is not convex, so the cut guides but proves nothing."""
        return Cut(period, self.output_price, self.cut_level)


def cuts_of(points: Sequence[Point]) -> list[Cut]:
    """From a point for each period."""
    return [point.cut(period) for period, point in enumerate(points)]


class Blocks(NamedTuple):
    """Outputs split at their kinks, in MW, so that a piecewise cost needs bounds but no constraints."""

    output: Ints
    low: Floats
    high: Floats
    polynomial: Floats
    kink_below: Floats  # −inf for an output's first block

    @classmethod
    def of(cls, problem: Problem, offer: Offer) -> "Blocks":
        curves = offer.curves or problem.units.running_cost
        infinite = np.full((len(offer.low), 1), np.inf)
        edges = np.hstack([-infinite, curves.kink, infinite])
        output, piece = np.nonzero(edges[:, :-1] < np.inf)
        below, above = edges[output, piece], edges[output, piece + 1]
        start = np.where(piece > 0, below, 0)
        polynomial = curves.polynomial[output]
        polynomial[:, 1] += np.cumsum(np.hstack([np.zeros_like(infinite), curves.jump]), axis=1)[output, piece]
        low, high = (np.clip(bound[output], below, above) - start for bound in (offer.low, offer.high))
        return cls(output, low, high, polynomial, below)

    def split(self, output: Floats) -> Floats:
        return np.clip(
            output[self.output] - np.where(np.isinf(self.kink_below), 0, self.kink_below), self.low, self.high
        )

"""Holds the inputs of one period's OPF."""

from dataclasses import dataclass, replace

import numpy as np

from ucli.network.point import OutageCut, OutageRow, Point
from ucli.problem import Curves, Flags, Floats, Problem
from ucli.problem.arrays import p_plus_q

VIOLATION_PRICE = 3e3  # in typical prices; far lower ones leave small violations that never clear
INSISTENCE = 100  # a factor on it, where a violation is too small to be worth clearing
GUIDING_PRICE = 30.0  # enough where only prices are wanted, and much quicker to solve
_LEAST_SHARE = 1e-4  # of a unit; with less of it on, it counts as off
_LEAST_BUSES_FOR_OFFSETS = 400  # A smaller OPF is quick even with the DC network in it.
# What a start can be, where controls have steps: the optimum with all free, or a near point whose steps may stay.
FREE_OPTIMUM, ON_STEPS = "free optimum", "on steps"
# Which pairs of linear contingencies an OPF heeds. With none, its cut is that of the network alone. The master needs
# some of those, since in the others it can pay the penalty in place of making power.
ALL_PAIRS, WATCHED_PAIRS, NO_PAIRS = "all that matter", "those watched, in one solve", "none"


def free_of_cost(problem: Problem) -> Curves:
    return Curves.quadratic(*np.zeros((2, len(problem.low))))


@dataclass(frozen=True)
class Snapshot:
    """A snapshot gives the range and the cost of every output in one period."""

    period: int
    low: Floats
    high: Floats
    share: Floats  # how much of each unit is on; NaN where it may be on or off
    curves: Curves | None = None  # None: the units' true costs
    violation_price: float = VIOLATION_PRICE
    is_nudged: bool = False  # it differs from its start's snapshot only by a little in the costs
    headroom: Floats | None = None  # the most output plus reserve of each unit; None: its share of Pmax
    budget_share: Floats | None = None  # the least and the most that it may use of each budget, in an hour
    outage_cuts: tuple[OutageCut, ...] = ()
    prevented: tuple[int, ...] = ()  # the contingencies whose plain power flows must hold,
    outage_rows: tuple[OutageRow, ...] = ()  # and what the OPF knows of those in one solve
    voltage_margin_pu: float = 0.0  # that it keeps from each limit, unless the band is narrow
    lost_branches: tuple[int, ...] | None = None  # given, even if empty, it is itself after a contingency
    settings: Floats | None = None  # of the controls that are fixed; NaN for the others
    shed_mw: Floats | None = None  # by bus, if it is fixed
    overload_mva: Floats | None = None  # by branch, if it has been paid for
    footroom: Floats | None = None  # the least output less reserve of each unit; None or NaN: its share of Pmin
    start_is: str = ""
    pairs: str = ALL_PAIRS
    # The rest serves the final prices.
    is_tight: bool = False  # it is solved to more digits, and the least miss of a limit is a violation
    load_shift_mw: float = 0.0  # more P load at every bus that is energised
    reserve_relief_mw: float = 0.0  # less of every reserve requirement
    reserve_surcharge: Floats | float = 0.0  # $/MWh, by product and unit

    @classmethod
    def of_shares(cls, problem: Problem, period: int, share: Floats, surcharge: Floats | float = 0.0) -> "Snapshot":
        """Shrink each unit's ranges and costs to the share of it that is on. `surcharge` is in $/MWh, by output."""
        share = np.where(share < _LEAST_SHARE, 0, share)
        both = np.tile(share, 2)
        curves = problem.running_cost.in_case(period).shrunk(np.maximum(both, 10 * _LEAST_SHARE)).plus(surcharge)
        return cls(period, both * problem.low[:, period], both * problem.high[:, period], share, curves, GUIDING_PRICE)

    @classmethod
    def of_choice(cls, problem: Problem, period: int, on: Flags, off: Flags, curves: Curves) -> "Snapshot":
        """Widen the ranges of the units that are neither certainly `on` nor `off`, so that they include 0."""
        off = off & ~problem.may_have_trajectory[:, period]
        low, high = problem.low[:, period], problem.high[:, period]
        certain, usable = np.tile(on, 2), ~np.tile(off, 2)
        low, high = np.where(certain, low, np.minimum(low, 0)), np.where(certain, high, np.maximum(high, 0))
        return cls(period, low * usable, high * usable, np.where(off, 0, np.where(on, 1, np.nan)), curves)

    def takes_offsets(self, problem: Problem) -> bool:
        """Say whether the OPF has linear contingencies, is slow with the DC network in it, and need not be exact."""
        is_exact = self.is_tight or problem.strict_pu or problem.imbalance_price
        return bool(problem.linear_outages) and len(problem.network.buses) >= _LEAST_BUSES_FOR_OFFSETS and not is_exact

    def with_fewer(self, problem: Problem, pairs: str) -> "Snapshot":
        """Heed only these pairs, where heeding all would take long."""
        return replace(self, pairs=pairs) if self.takes_offsets(problem) else self

    def load_shift(self, problem: Problem) -> Floats:
        """Return the load that is added at each bus, P above Q."""
        is_energised = problem.network_in(self.period).buses.is_energised
        return np.r_[self.load_shift_mw * is_energised, np.zeros(len(is_energised))]

    def costs(self, problem: Problem) -> Curves:
        return self.curves or problem.running_cost.in_case(self.period)

    def hourly_cost(self, problem: Problem, point: Point) -> float:
        curves, p = self.costs(problem), point.output[: len(self.share)]
        cost = (p_plus_q(curves.value(point.output[:, None]))[:, 0] + problem.units.no_load_cost) @ self.share
        if len(ramping := np.flatnonzero(problem.is_on_trajectory(self.share, p))):
            cost += np.diff(curves[ramping].value(np.c_[0 * p, p][ramping])).sum()
        if problem.reserves and point.reserve_mw is not None:
            cost += problem.reserves.hourly_cost(point.reserve_mw, p, self.period)
        return float(cost)

    def merit(self, problem: Problem, point: Point) -> float:
        """Return the period's cost, with any violation charged for."""
        penalty = problem.typical_price * problem.raised_penalty(VIOLATION_PRICE)
        hourly = self.hourly_cost(problem, point) + penalty * point.violation
        return float(problem.periods.hours[self.period]) * hourly

    def without(self, problem: Problem, contingency: int) -> "Snapshot":
        """Return the snapshot with the contingency's units and branches lost."""
        assert problem.contingencies
        share = self.share.copy()
        share[problem.contingencies.lost_units[contingency]] = 0
        low, high = (problem.without_lost_units(contingency, bound) for bound in (self.low, self.high))
        lost = problem.contingencies.lost_branches[contingency]
        return replace(self, low=low, high=high, share=share, lost_branches=lost)

    def flipped(self, problem: Problem, unit: int) -> "Snapshot":
        """Return the snapshot with one unit switched on or off."""
        share, low, high, outputs = self.share.copy(), self.low.copy(), self.high.copy(), [unit, unit + len(self.share)]
        share[unit] = on = not share[unit]
        low[outputs] = problem.low[outputs, self.period] if on else 0
        high[outputs] = problem.high[outputs, self.period] if on else 0
        headroom = None if self.headroom is None else np.where(share == self.share, self.headroom, high[: len(share)])
        return replace(self, low=low, high=high, share=share, headroom=headroom)

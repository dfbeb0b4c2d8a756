"""A sweep solves some periods, and those of like load borrow their cuts."""

import math
from collections.abc import Sequence

import numpy as np

from ucli.network.point import Cut, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Curves, Ints, Problem
from ucli.problem.arrays import p_plus_q
from ucli.units.commitment.rules import Rules

SHARED_WITH = 24  # periods, those of the nearest load


def with_all_units(rules: Rules, period: int, curves: Curves) -> Snapshot:
    """Returns a snapshot in which each unit may be on or off, with the cost of being on spread over its output."""
    problem, on, off = rules.problem, rules.kept_on[:, period], rules.forced_off[:, period]
    least, most, smallest = problem.pmin_mw[:, period], problem.pmax_mw[:, period], 100 * problem.tolerance_mw
    size = np.where((most <= 0) & (least < 0), least.clip(max=-smallest), most.clip(smallest))
    at_no_load = p_plus_q(curves.value(np.zeros((len(problem.low), 1))))[:, 0] + problem.units.no_load_cost
    spread = np.where(on, 0, at_no_load / size)
    return Snapshot.of_choice(problem, period, on, off, curves.plus(np.r_[spread, 0 * spread]))


def periods_by_load(problem: Problem) -> Ints:
    return np.argsort(problem.demand_mw, kind="stable")


def spread_by_load(problem: Problem, count: int, sweep: int, without: Sequence[int] = ()) -> list[int]:
    """Choose `count` of each 24 periods, evenly over the range of load, and different ones in each sweep."""
    by_load = periods_by_load(problem)
    by_load = by_load[~np.isin(by_load, without)]
    count = min(math.ceil(count * max(len(by_load) / SHARED_WITH, 1)), len(by_load))
    offset = (0.999 + 0.618 * sweep) % 1  # the golden ratio fills the gaps evenly
    return by_load[((np.arange(count) + offset) * len(by_load) / count).astype(int)].tolist()


def of_like_load(problem: Problem, periods: list[int]) -> list[list[int]]:
    """List, for each of these periods, those that may borrow its cut."""
    by_load = periods_by_load(problem)
    firsts = (np.argsort(by_load)[periods] - SHARED_WITH // 2).clip(0, max(len(by_load) - SHARED_WITH, 0))
    return [by_load[first : first + SHARED_WITH].tolist() for first in firsts]


def may_borrow_cuts(problem: Problem) -> bool:
    """Say whether the periods' networks differ in their loads alone."""
    has_own_limits = (problem.constraints.period >= 0).any() or problem.shedding
    return not (has_own_limits or problem.contingencies or problem.periods.change_the_network)


def borrowed_cuts(problem: Problem, solved: dict[int, Point]) -> list[Cut]:
    """Make cuts for the unsolved periods: an OPF's cut, moved by its prices times the difference in load."""
    cuts = []
    for (period, point), others in zip(solved.items(), of_like_load(problem, list(solved))):
        for other in (other for other in others if other not in solved):
            shift = point.bus_price @ (problem.load(other) - problem.load(period))
            cuts.append(Cut(other, point.output_price, point.cut_level + float(shift)))
    return cuts

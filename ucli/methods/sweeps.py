"""A sweep solves some periods, and those of like load borrow their cuts."""

import math
from collections.abc import Sequence

import numpy as np

from ucli.network.point import Cut, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Curves, Ints, Problem
from ucli.problem.arrays import digest, p_plus_q
from ucli.units.commitment.rules import Rules

SHARED_WITH = 24  # periods of each scenario, those of the nearest load
_MOST_SHARING = 10  # scenarios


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
    count = min(math.ceil(count * max(len(by_load) / _shared_with(problem), 1)), len(by_load))
    offset = (0.999 + 0.618 * sweep) % 1  # the golden ratio fills the gaps evenly
    return by_load[((np.arange(count) + offset) * len(by_load) / count).astype(int)].tolist()


def of_like_load(problem: Problem, periods: list[int]) -> list[list[int]]:
    """List, for each of these periods, those that may borrow its cut."""
    by_load, count = periods_by_load(problem), _shared_with(problem)
    firsts = (np.argsort(by_load)[periods] - count // 2).clip(0, max(len(by_load) - count, 0))
    return [by_load[first : first + count].tolist() for first in firsts]


def _shared_with(problem: Problem) -> int:
    return SHARED_WITH * min(len(problem.probabilities), _MOST_SHARING)


def with_one_network(problem: Problem) -> list[list[int]]:
    """Group each period's copies in the scenarios that have its load and network, the least capacity first.

    A cut speaks only of outputs, so the cuts of any member hold for all.
    """
    groups: dict[str, list[int]] = {}
    for t in np.lexsort(
        (problem.is_source @ problem.pmax_mw, np.arange(len(problem.periods)) % problem.horizon)
    ).tolist():
        groups.setdefault(digest(t % problem.horizon, problem.load(t), problem.topology(t)), []).append(t)
    return list(groups.values())


def some_of_each(groups: list[list[int]], count: int, sweep: int) -> list[int]:
    """Choose about `count` periods, at least one of each group, and different ones in each sweep."""
    each = max(count // len(groups), 1)
    places = (np.arange(each) + 0.618 * sweep % 1) / each
    return sorted({group[int(place * len(group))] for group in groups for place in places})


def may_borrow_cuts(problem: Problem) -> bool:
    """Say whether the periods' networks differ in their loads alone."""
    has_own_limits = (problem.constraints.period >= 0).any() or problem.shedding
    return not (has_own_limits or problem.contingencies or problem.periods.change_the_network)


def borrowed_cuts(problem: Problem, solved: dict[int, Point]) -> list[Cut]:
    """Make cuts for the unsolved periods: those of their network, or else another's, moved by the load's difference."""
    cuts, lacking = [], set()
    for group in with_one_network(problem):
        lenders = [solved[period] for period in group if period in solved]
        cuts += [cut for point in lenders for period in group if period not in solved for cut in point.cuts(period)]
        lacking |= set() if lenders else set(group)
    for (period, point), others in zip(solved.items(), of_like_load(problem, list(solved))):
        for other in (other for other in others if other in lacking):
            shift = point.bus_price @ (problem.load(other) - problem.load(period))
            cuts.append(Cut(other, point.output_price, point.cut_level + float(shift)))
    return cuts

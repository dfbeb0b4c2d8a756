"""Works out how far each output must be able to go, so that no optimum is cut off.

A *reach* holds two distances from 0 for each output: upwards in row UP, downwards in row DOWN. It starts from the
units' limits, and shrinks by what the balance of buses and islands, the DC lines and the other linear rules imply.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucli.formats.matpower.network import loss_range_mw, most_injection_mva
from ucli.problem import Curves, Flags, Floats, Ints, Problem, Series

UP, DOWN = 0, 1
UNLIMITED = 1e9  # a limit from here on counts as Inf
_SIGNS = (1, -1)
_TRIAL_DISTANCES = np.r_[0, 2.0 ** np.arange(30)]


class _Rows(NamedTuple):
    """Holds the constraints lower ≤ Σ weight·x[output] ≤ upper as a list of terms."""

    row: Ints
    output: Ints
    weight: Floats
    lower: Floats
    upper: Floats


class _Trade(NamedTuple):
    """Describes an unlimited output whose partners, at the same bus, could take up any amount of it.

    Past `gainful`, that earns nothing. So in some optimum it stays within `gainful`, or no partner goes further than
    it must, and then it is held by `room` and by the `others` at the bus.
    """

    side: int
    output: int
    gainful: float
    room: float
    others: Ints


def needed_reach(problem: Problem) -> Floats:
    """Return each output's reach, which is infinite where no limit follows from the problem."""
    available = np.tile(problem.units.available & problem.may_serve_load, 2)
    limits = np.array([problem.high.max(axis=1), -problem.low.min(axis=1)])
    reach = np.where(available, limits.clip(0), 0)  # a unit that is off makes 0
    reach[reach >= UNLIMITED] = np.inf
    balances = _bus_balances(problem)
    rules = [balances, _island_balances(problem), _capabilities(problem), _standing_constraints(problem)]
    trades = list(_trades(problem, balances, np.isinf(reach)))
    while True:
        before = reach.copy()
        for rows in rules:
            _shrink(reach, rows, rows.weight, rows.upper)
            _shrink(reach, rows, -rows.weight, -rows.lower)
        for side, output, gainful, room, others in trades:
            held = room + reach[1 - side, others].sum()
            reach[side, output] = min(reach[side, output], max(gainful, held))
        if (reach >= 0.999 * before - 1e-3).all():
            return reach


def _shrink(reach: Floats, rows: _Rows, weight: Floats, upper: Floats) -> None:
    """In Σ weight·x ≤ upper, a term is at most `upper` plus all that the other terms can take away."""
    used = weight != 0
    row, output, size = rows.row[used], rows.output[used], abs(weight[used])
    side = np.where(weight[used] > 0, UP, DOWN)
    relief = size * reach[1 - side, output]
    endless = np.isinf(relief)
    relief[endless] = 0
    others_relief = np.bincount(row, relief)[row] - relief
    others_endless = np.bincount(row, endless)[row] > endless
    most = np.where(others_endless, np.inf, (upper[row] + others_relief) / size)
    np.minimum.at(reach, (side, output), most.clip(0))


def load_range(problem: Problem) -> Floats:
    """Return the least and the most load over all periods, with the P of every bus before its Q."""
    buses, periods = problem.network.buses, problem.periods
    if periods.area_scale or problem.shedding:
        loads = problem.loads()
        least, most = loads.min(axis=1), loads.max(axis=1)
        return np.array([least.clip(max=0), most.clip(0)] if problem.shedding else [least, most])

    def extremes(usual: Floats, series: Series) -> Floats:
        found = np.sort(np.outer([periods.scale.min(), periods.scale.max()], usual), axis=0)
        scaled = np.outer(usual[series.element], periods.scale)
        given = np.where(np.isnan(series.values), scaled, series.values)
        found[:, series.element] = given.min(axis=1), given.max(axis=1)
        return found

    return np.hstack([extremes(buses.pd_mw, periods.pd_mw), extremes(buses.qd_mvar, periods.qd_mvar)])


def _sums(row: Ints, lower: Floats, upper: Floats) -> _Rows:
    return _Rows(row, np.arange(len(row)), np.ones(len(row)), lower, upper)


def _bus_balances(problem: Problem) -> _Rows:
    bus, carried = problem.units.bus, np.tile(most_injection_mva(problem.network), 2)
    least_load, most_load = load_range(problem)
    return _sums(np.r_[bus, bus + len(problem.network.buses)], least_load - carried, most_load + carried)


def _island_balances(problem: Problem) -> _Rows:
    island = problem.network.buses.island
    least, most = load_range(problem)[:, : len(island)] + loss_range_mw(problem.network)
    lower, upper = (np.bincount(island, demand).astype(float) for demand in (least, most))
    return _sums(island[problem.units.bus], lower, upper)


def _capabilities(problem: Problem) -> _Rows:
    curves = problem.units.capability
    return _Rows(
        row=np.tile(np.arange(len(curves.unit)), 2),
        output=np.r_[curves.unit, curves.unit + len(problem.units)],
        weight=np.r_[curves.p_weight, curves.q_weight],
        lower=np.where(curves.exact, curves.limit.clip(max=0), -np.inf),
        upper=curves.limit.clip(0),  # a unit that is off must pass too
    )


def _standing_constraints(problem: Problem) -> _Rows:
    """Return the hard constraints on outputs alone that hold in every period, such as DC lines' losses."""
    given = problem.constraints
    on_output = given.column < 2 * len(problem.units)
    on_voltage = np.isin(np.arange(len(given)), given.row[~on_output])
    kept = ((given.period < 0) & ~on_voltage & ~given.is_soft)[given.row]
    return _Rows(given.row[kept], given.column[kept], given.coefficient[kept], given.lower, given.upper)


def _trades(problem: Problem, balances: _Rows, unlimited: Flags) -> Iterator[_Trade]:
    movable = unlimited & _is_independent(problem)
    forced = np.array([problem.low.max(axis=1), -problem.high.min(axis=1)]).clip(0)  # while the unit is on
    costs = problem.units.running_cost
    at_bus: defaultdict[int, list[int]] = defaultdict(list)
    for output, row in enumerate(balances.row.tolist()):
        at_bus[row].append(output)
    for side, output in np.argwhere(movable).tolist():
        row, opposite = balances.row[output], 1 - side
        neighbours = np.setdiff1d(at_bus[row], output)
        is_partner = movable[opposite, neighbours]
        partners = neighbours[is_partner]
        if not len(partners):
            continue
        best_gain = -_marginal_cost(costs[partners], opposite, forced[opposite, partners, None]).min()
        distances = forced[side, output] + _TRIAL_DISTANCES
        marginal_cost = _marginal_cost(costs[output : output + 1], side, distances[None])[0]
        gainful = distances[marginal_cost >= best_gain].min(initial=np.inf)
        room = (balances.upper[row], -balances.lower[row])[side] + forced[opposite, partners].sum()
        yield _Trade(side, output, gainful, room, neighbours[~is_partner])


def _marginal_cost(costs: Curves, side: int, distance: Floats) -> Floats:
    """Return the marginal cost of going further from 0."""
    return _SIGNS[side] * costs.slope(_SIGNS[side] * distance)


def _is_independent(problem: Problem) -> Flags:
    """Flag the outputs with a convex cost that no rule ties to another output or period."""
    units = problem.units
    polynomial = units.running_cost.polynomial
    convex = (polynomial[:, 2] >= 0) & ~polynomial[:, 3:].any(axis=1)
    ramped = np.isfinite([units.ramp_up_mw_h, units.ramp_down_mw_h]).any(axis=0)
    tied = np.r_[np.flatnonzero(ramped), _capabilities(problem).output, problem.constraints.column]
    if problem.periods.cost_scale:
        tied = np.r_[tied, problem.periods.cost_scale.element]
    if problem.budgets:
        tied = np.r_[tied, np.flatnonzero(problem.budgets.weight.any(axis=0))]
    if problem.reserves:
        tied = np.r_[tied, np.flatnonzero(problem.reserves.holders.any(axis=0))]
    if problem.offers:
        tied = np.r_[tied, problem.offers.unit]
    return convex & ~np.isin(np.arange(len(convex)), tied)

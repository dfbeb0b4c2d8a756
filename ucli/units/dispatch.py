"""The dispatch of a given schedule as an LP. It holds all that ties periods together, and knows the network by cuts.

Each quantity is its value at a *centre*, a solved OPF, plus pieces up and down. These are short near the centre, so
that costs are nearly exact there, and each has a slight *inertia*, so that nothing moves without a gain.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucli.problem import Flags, Floats, Ints, Reserves, Storage
from ucli.units.deviations import Deviations, Term
from ucli.units.highs import solve_lp, solve_milp
from ucli.units.linear import Lp, Milp
from ucli.units.rules import OutputRange, Rules

_STEPS = (0.003, 0.03, 0.2)  # of a smooth cost's range: where its pieces end, on each side of the centre
_STUCK = 100.0  # typical prices, for a piece so short that it is only an interior-point solver's trace
_LEAST_COST = 1e-5  # in typical prices, so that nothing is held or charged without need
_UNLIMITED = 1e7  # MW
_NODES = 500
_MOST_COLUMNS_TO_BRANCH = 10_000  # on the stores' directions; beyond, that takes minutes, so each keeps that of its P


class Demand(NamedTuple):
    """A cut, scaled to a largest price of 1, with the $/MWh at which it may be missed."""

    period: int
    price: Floats
    level: float
    is_after_outage: bool
    penalty: float


@dataclass(frozen=True)
class DispatchLp:
    on: Flags
    reach: OutputRange
    output: Floats  # at the centre, as is the next
    reserve_mw: Floats  # by product, unit and period
    demands: list[Demand]
    inertia: Floats | None  # $/MWh, by period. Without it all costs are the true ones, and so are the prices.
    stiffness: float  # $/MWh more, for a move across the whole range
    penalty: float  # $/MWh, for a hard reserve or budget that is missed
    reserve_relief_mw: float = 0.0  # less of every requirement


class Plan(NamedTuple):
    output: Floats
    reserve_mw: Floats
    weights: Floats  # of each demand, in $/MWh
    reserve_price: Floats  # by requirement and period
    stored_value: Floats  # $/MWh, by store and period
    budget_price: Floats
    coupling_price: Floats  # as a `Dispatch` has it
    shortfall_mw: Floats  # of each demand


class _Formulation:
    def __init__(self, rules: Rules, given: DispatchLp) -> None:
        self.rules, self.problem, self.given, self.lp = rules, rules.problem, given, Deviations()
        self.hours, self.count = rules.problem.periods.hours, len(rules.units)
        self.output = self._outputs()
        self.held = self._reserves()
        self._capability_curves()
        self.shortfall, self.demand_rows = self._demands()
        self.reserve_rows = self._requirements()
        self.charge = self._charging()
        first = self.lp.height
        self._ramps()
        self.store_rows = self._stores()
        self.budget_rows = self._budgets()
        self.coupling_rows = slice(first, self.lp.height)

    def _outputs(self) -> Ints:
        problem, (low, high, _), curves = self.problem, self.given.reach, self.problem.running_cost
        centre = self.given.output.clip(low, high)
        span = np.minimum(high - low, problem.size_mw)
        step = span * (curves.is_smooth | (self.given.stiffness > 0))
        ends = [low, high, centre, *(centre + side * share * step for side in (-1, 1) for share in _STEPS)]
        ends += [np.broadcast_to(kink, low.shape) for kink in curves.kinks]
        points, quantity = np.sort(np.clip(ends, low, high), axis=0), self.lp.quantities(centre)
        is_modelled, at_centre = ~self.rules.has_free_q[:, None], curves.slope(centre)
        for lower, upper in pairwise(points):
            middle = (lower + upper) / 2
            direction = np.where(middle > centre, 1.0, -1.0)
            slope = np.maximum(
                direction * curves.slope(middle), direction * at_centre
            )  # convex, even if the cost is not
            slope += self.given.stiffness * abs(middle - centre) / span.clip(problem.tolerance_mw)
            self._pieces(
                quantity,
                direction,
                (upper - lower) * is_modelled,
                slope,
                np.where(direction > 0, high - centre, centre - low),
            )
        return quantity

    def _pieces(self, quantity: Ints, direction: Floats | float, length: Floats, price: Floats, room: Floats) -> None:
        if self.given.inertia is not None:
            price = (
                price + self.given.inertia + (room < self.problem.tolerance_mw) * _STUCK * self.problem.typical_price
            )
        self.lp.pieces(quantity, direction, length, self.hours * price)

    def _reserves(self) -> Ints:
        problem, reserves, given = self.problem, self.problem.reserves, self.given
        held = self.lp.quantities(given.reserve_mw)
        if not reserves:
            return held
        ramping_mw = ~given.on * given.reach.low[: self.count]
        most = self.rules.holdable_mw(given.on, ramping_mw)
        room, price = most - given.reserve_mw, reserves.costs + _LEAST_COST * problem.typical_price
        self._pieces(held, 1.0, room, price, room)
        self._pieces(held, -1.0, given.reserve_mw, -price, given.reserve_mw)
        (p, q), q_low, q_high = np.split(self.output, 2), problem.low[self.count :], problem.high[self.count :]

        def limit(products: Flags, highest: Floats, output: Ints = p, sign: float = 0) -> None:
            """sign·output + these products"""
            holds = (most[products] > 0).any(axis=0) & np.isfinite(highest)
            self.lp.rows(-np.inf, highest[holds], (output[holds], sign), (held[products][:, holds].T, 1))

        limit(reserves.sides[0], self.rules.headroom(given.on, given.reach), sign=1)
        limit(reserves.sides[1], -problem.pmin_mw, sign=-1)
        limit(reserves.q_sides[0], q_high, q, sign=1)
        limit(reserves.q_sides[1], -q_low, q, sign=-1)
        limit(~reserves.is_spinning, (problem.standby_mw - abs(ramping_mw)).clip(0))
        for products, most_mw, applies in zip(reserves.caps, reserves.most_mw, reserves.has_own_cap):
            if products.sum() > 1:
                limit(products, np.broadcast_to(np.where(applies, most_mw, np.inf)[:, None], problem.shape))
        return held

    def _side(self, is_up: bool) -> Ints:
        """By unit, period and product: what takes room on that side of the output."""
        reserves = self.problem.reserves
        return np.moveaxis(self.held[reserves.sides[int(not is_up)] if reserves else slice(0)], 0, 2)

    def _ramps(self) -> None:
        """Those into the first period are in the ranges."""
        low, high = (own[: self.count] for own in self.given.reach[:2])
        down, up = (room[:, 1:] for room in self.rules.ramp_room(self.given.on))
        later, earlier = self.output[: self.count, 1:], self.output[: self.count, :-1]
        held, reserves = self._side(is_up=True)[:, 1:], self.problem.reserves
        held = held[..., :0] if reserves and reserves.ignore_ramps else held
        is_known = ~self.given.reach.stuck[:, 1:] & ~self.given.reach.stuck[:, :-1]
        rises = is_known & (up < self.problem.pmax_mw[:, 1:] - low[:, :-1])
        falls = is_known & (down < high[:, :-1] - low[:, 1:])
        self.lp.rows(-np.inf, up[rises], (later[rises], 1), (held[rises], 1), (earlier[rises], -1))
        self.lp.rows(-np.inf, down[falls], (earlier[falls], 1), (later[falls], -1))

    def _capability_curves(self) -> None:
        curves, on, reserves = self.rules.units.capability, self.given.on, self.problem.reserves
        is_live = on | self.problem.is_on_trajectory(on, self.given.reach.low)
        row, period = np.nonzero((is_live if curves.holds_on_trajectory else on)[curves.unit])
        unit, lower = curves.unit[row], np.where(curves.exact, curves.limit, -np.inf)[row]
        terms: list[Term] = [(self.output[unit, period], curves.p_weight[row])]
        terms.append((self.output[self.count + unit, period], curves.q_weight[row]))
        if reserves:
            terms.append((self.held[:, unit, period].T, reserves.on_capability(curves.q_weight)[row]))
        self.lp.rows(lower, curves.limit[row], *terms)

    def _demands(self) -> tuple[Ints, slice]:
        period, price, level, is_after, penalty = map(np.array, zip(*self.given.demands))
        best = np.maximum(price * self.given.reach.low.T[period], price * self.given.reach.high.T[period])
        is_free = self.rules.has_free_q & ~is_after[:, None]
        quantity = self.output.T[period]
        if is_after.any():
            top, bottom = self._reach()
            quantity = np.where(is_after[:, None], np.where(price > 0, top.T[period], bottom.T[period]), quantity)
        shortfall = self.lp.from_zero(np.full(len(level), _UNLIMITED), self.hours[period] * penalty)
        rest = level - (best * is_free).sum(axis=1)
        return shortfall, self.lp.rows(rest, np.inf, (quantity, price * ~is_free), (shortfall, 1))

    def _reach(self) -> tuple[Ints, Ints]:
        """The most and the least of each output after a contingency."""
        problem, on = self.problem, np.tile(self.given.on, (2, 1))
        ends = []
        for side, limit, other in ((1, problem.high, problem.low), (-1, problem.low, problem.high)):
            while_off = self.given.reach.high if side > 0 else self.given.reach.low
            end = self.lp.quantities(np.where(on, limit, while_off))
            is_limited = on & (problem.response < abs(limit - other))
            self.lp.pieces(end, -side, is_limited * abs(limit - other), 0.0)
            self.lp.rows(
                -np.inf, problem.response[is_limited], (end[is_limited], side), (self.output[is_limited], -side)
            )
            ends.append(end)
        return ends[0], ends[1]

    def _requirements(self) -> slice:
        if not (reserves := self.problem.reserves):
            return slice(0)
        price = self.given.penalty if reserves.shortfall_price is None else reserves.shortfall_price[:, None]
        most = reserves.needed_mw if reserves.per_mw is None and not reserves.largest else _UNLIMITED
        short = self.lp.from_zero(np.where(reserves.applies, most, 0), self.hours * price)
        p, largest, rows = self.output[: self.count], self._largest_outputs(reserves), []
        needed_mw = reserves.relieved_mw(self.given.reserve_relief_mw)
        for requirement, counts in enumerate(reserves.counts):
            terms: list[Term] = [(self.held[counts].T, 1), (short[requirement], 1)]
            if reserves.per_mw is not None:
                terms.append((p.T, -reserves.per_mw[requirement]))
            if reserves.largest:
                terms.append((largest.T, -reserves.largest.share[requirement]))
            rows.append(self.lp.rows(needed_mw[requirement], np.inf, *terms))
        return slice(rows[0].start, rows[-1].stop)

    def _largest_outputs(self, reserves: Reserves) -> Ints:
        """By group and period."""
        if not reserves.largest:
            return np.zeros((0, len(self.hours)), dtype=int)
        low, high = (own[: self.count] for own in self.given.reach[:2])
        least = reserves.largest.mw(low)
        largest = self.lp.quantities(least)
        self.lp.pieces(largest, 1.0, reserves.largest.mw(high) - least, 0.0)
        group, unit, period = np.nonzero(reserves.largest.members[:, :, None] & (high > least[:, None]))
        self.lp.rows(0, np.inf, (largest[group, period], 1), (self.output[unit, period], -1))
        return largest

    def _charging(self) -> Ints:
        """A store discharges P + charge, so it could do some of both."""
        if not (stores := self.problem.storage):
            return np.zeros((0, len(self.hours)), dtype=int)
        p, most_charge = self.output[stores.unit], (-self.given.reach.low[stores.unit]).clip(0)
        charge = self.lp.from_zero(most_charge, self.hours * _LEAST_COST * self.problem.typical_price)
        self.lp.rows(0, self.given.reach.high[stores.unit].clip(0).ravel(), (p.ravel(), 1), (charge.ravel(), 1))
        return charge

    def _stores(self) -> slice:
        if not (stores := self.problem.storage):
            return slice(0)
        p, least, loss = self.output[stores.unit], stores.least_mwh, stores.round_trip_loss[:, None]
        level = self.lp.quantities(least)
        self.lp.pieces(level, 1.0, stores.energy_mwh[:, None] - least, 0.0)
        # A window can start with a trace too little to reach its final level.
        self.lp.pieces(level, -1.0, np.full(p.shape, self.problem.solver_tolerance_mw), self.given.penalty)
        before = np.c_[np.where(stores.is_cyclic, level[:, -1], self.lp.quantities(stores.initial_mwh)), level[:, :-1]]
        self._back_reserves(stores, level)
        terms = (
            (level, 1),
            (before, -stores.retention(self.hours)),
            (p, self.hours / stores.discharge_efficiency[:, None]),
            (self.charge, self.hours * loss),
        )
        flat = [(quantity.ravel(), np.broadcast_to(weight, p.shape).ravel()) for quantity, weight in terms]
        return self.lp.rows(0, (self.hours * stores.inflow_mw).ravel(), *flat)

    def _back_reserves(self, stores: Storage, level: Ints) -> None:
        if stores.reserve_h is None:
            return
        limits = -stores.min_mwh, stores.energy_mwh
        for sign, per_mw, limit in zip((-1, 1), stores.backing_mwh, limits):
            store, period = np.nonzero(np.ones(level.shape))
            held = self._side(is_up=sign < 0)[stores.unit[store], period]
            self.lp.rows(-np.inf, limit[store], (level.ravel(), sign), (held, per_mw[store, None]))

    def _budgets(self) -> slice:
        if not (budgets := self.problem.budgets):
            return slice(0)
        members = np.argsort(budgets.weight == 0, kind="stable")[:, : np.count_nonzero(budgets.weight, axis=1).max()]
        weight = np.take_along_axis(budgets.weight, members, 1)[:, :, None] * budgets.hours_counted(self.hours)[:, None]
        p, largest = self.output[members], abs(budgets.weight).max(axis=1)
        price = np.full(len(budgets), self.given.penalty / 2)
        if budgets.penalty is not None:
            price[budgets.is_soft] = budgets.penalty[budgets.is_soft] * largest[budgets.is_soft]
        over, under = self.lp.from_zero(np.full((2, len(budgets)), _UNLIMITED), price)
        return self.lp.rows(budgets.lower, budgets.upper, (p, weight), (over, -largest), (under, largest))

    def burns_energy(self, values: Floats) -> bool:
        """Whether some store would overflow, unless it charged and discharged at once."""
        if not (stores := self.problem.storage):
            return False
        p, down = values[self.output[stores.unit]], values[self._side(is_up=False)[stores.unit]].sum(axis=2)
        levels = stores.levels(p, down, self.hours, self.problem.solver_tolerance_mw)
        lost = stores.retention(self.hours) * stores.before(levels) + stores.stored_mwh(p, self.hours) - levels
        return bool((np.maximum(levels - stores.ceiling_mwh(down), lost) > self.problem.solver_tolerance_mw / 10).any())

    def one_direction(self) -> Ints:
        """Returns binaries, which are 1 where a store charges."""
        assert self.problem.storage
        unit = self.problem.storage.unit
        p, charge = self.output[unit].ravel(), self.charge.ravel()
        low, high = (end[unit].ravel() for end in self.given.reach[:2])
        charging = self.lp.from_zero(np.ones(len(p)))
        self.lp.rows(-np.inf, 0, (charge, 1), (charging, low.clip(max=0)))
        self.lp.rows(-np.inf, high.clip(0), (p, 1), (charge, 1), (charging, high.clip(0)))
        return charging

    def is_charging(self, values: Floats) -> Flags:
        """In the order of those binaries."""
        assert self.problem.storage
        return values[self.output[self.problem.storage.unit]].ravel() < 0

    def plan(self, values: Floats, duals: Floats) -> Plan:
        hours, periods = self.hours, [demand.period for demand in self.given.demands]
        return Plan(
            output=values[self.output],
            reserve_mw=values[self.held],
            weights=duals[self.demand_rows] / hours[periods],
            reserve_price=duals[self.reserve_rows].reshape(-1, len(hours)) / hours,
            stored_value=-duals[self.store_rows].reshape(-1, len(hours)),
            budget_price=-duals[self.budget_rows],
            coupling_price=self._coupling_price(duals),
            shortfall_mw=values[self.shortfall],
        )

    def _coupling_price(self, duals: Floats) -> Floats:
        of_coupling, of_charging = np.zeros(len(duals)), np.zeros(self.problem.shape)
        of_coupling[self.coupling_rows] = duals[self.coupling_rows]
        charges = self.lp.charges(of_coupling)
        if stores := self.problem.storage:
            of_charging[stores.unit] = charges[self.charge]
        return np.array([charges[self.output[: self.count]], of_charging, *charges[self.held]]) / self.hours


def plan_dispatch(rules: Rules, given: DispatchLp, seconds: float) -> Plan | None:
    """None if HiGHS finds none."""
    model = _Formulation(rules, given)
    solution = solve_lp(Lp(model.lp.program()), seconds)
    if solution and model.burns_energy(values := model.lp.values(solution.x)):
        binaries = model.lp.columns_of(model.one_direction())
        program = model.lp.program()
        if len(program.cost) > _MOST_COLUMNS_TO_BRANCH:
            is_charging = model.is_charging(values)
        elif (whole := solve_milp(Milp(program, binaries, None, _NODES, 0), seconds).x) is not None:
            is_charging = whole[binaries] > 0.5
        else:
            return None
        program.low[binaries] = program.high[binaries] = is_charging
        solution = solve_lp(Lp(program), seconds)
    return solution and model.plan(model.lp.values(solution.x), solution.duals)

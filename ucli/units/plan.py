"""The dispatch LP, which plans all periods of a given schedule under every dispatch rule. It knows the network by cuts.

Its unknowns are moves away from a *centre*, a solved OPF of each period. Each output moves in pieces that are short
near the centre, so that costs are nearly exact there. A slight cost on every move keeps still what has nothing to gain.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucli.problem import Flags, Floats, Ints
from ucli.units.builder import Builder
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.schedule import Schedule
from ucli.units.dispatch.ranges import OutputRange
from ucli.units.dispatch.reserves import holdable_mw
from ucli.units.dispatch.rule import DispatchModel
from ucli.units.dispatch.rules import DISPATCH_RULES
from ucli.units.dispatch.stores import burns_energy
from ucli.units.expressions import Linear
from ucli.units.highs import solve_lp, solve_milp
from ucli.units.linear import LinearProgram, Lp, Milp
from ucli.units.moves import Moves

_STEPS = (0.003, 0.03, 0.2)  # of a smooth cost's range: where its pieces end, on each side of the centre
_TRACE_COST = 100.0  # in typical prices, for a move into room so slight that an interior-point solver has left it
_LEAST_COST = 1e-5  # in typical prices, so that nothing is held or charged without need
_UNLIMITED_MW = 1e7
_NODES = 500  # The MILP of the stores' directions stops after this many.
_MOST_COLUMNS_TO_BRANCH = 10_000  # on the stores' directions; beyond, that takes minutes, so each keeps that of its P


class SoftCut(NamedTuple):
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
    output: Floats  # at the centre
    reserve_mw: Floats  # at the centre, by product, unit and period
    cuts: list[SoftCut]
    miss_price: float  # $/MWh, for a hard reserve or budget
    move_cost: Floats | None = None  # $/MWh, by period. Without it all costs are the true ones, and so are the prices.
    far_move_cost: float = 0.0  # $/MWh more, for a move across the whole range
    reserve_relief_mw: float = 0.0  # Every reserve requirement is lower by this.


class Plan(NamedTuple):
    output: Floats
    reserve_mw: Floats
    weights: Floats  # of each cut, in $/MWh
    shortfall_mw: Floats  # of each cut
    reserve_price: Floats  # by requirement and period
    stored_value: Floats  # $/MWh, by store and period
    budget_price: Floats
    coupling_price: Floats  # $/MWh for P, for charging and for each reserve product, by unit and period


class _Formulation:
    def __init__(self, rules: Rules, given: DispatchLp) -> None:
        self.problem, self.given, self.hours = rules.problem, given, rules.problem.periods.hours
        lp, schedule = Builder(), Schedule.given(rules, given.on)
        self.most_held = holdable_mw(self.problem, given.on, schedule.trajectory_mw.constant)
        centre, is_fixed = given.output.clip(*given.reach[:2]), rules.has_free_q[:, None]
        can_move = (given.reach.high > given.reach.low) & ~is_fixed
        self.output = lp.add_variables(*given.reach[:2], can_move)
        self.model = model = DispatchModel(
            lp,
            rules,
            schedule,
            self.output + centre * ~can_move,
            lp.add_variables(0, self.most_held, self.most_held > 0),
            has_q_on_trajectory=True,
            miss_price=given.miss_price,
            reserve_relief_mw=given.reserve_relief_mw,
        )
        self.is_coupling: list[bool] = []  # for each row
        for rule in DISPATCH_RULES:
            rule.add_rows(model)
            self.is_coupling += [rule.joins_periods] * (lp.height - len(self.is_coupling))
        self.shortfall, self.cut_rows = self._add_cuts()
        self.is_coupling += [False] * (lp.height - len(self.is_coupling))

        least_cost = _LEAST_COST * self.problem.typical_price * self.hours
        self.charge = model.variables.get("charge", Linear.of(np.zeros((0, len(self.hours)))))
        lp.charge(least_cost * model.held)
        lp.charge(least_cost * self.charge)
        self.program = lp.program().within_reach()
        self.moves = Moves(self.program)
        self._move_outputs(centre)
        self._move_reserves()

    def _add_cuts(self) -> tuple[Linear, Ints]:
        model, (low, high, _) = self.model, self.given.reach
        period, price, level, is_after, penalty = map(np.array, zip(*self.given.cuts))
        at_best = model.rules.has_free_q & ~is_after[:, None]
        best = np.maximum(price * low.T[period], price * high.T[period])
        cut, output = np.nonzero(price * ~at_best)
        cell = output, period[cut]
        counted = model.output[cell]
        if is_after.any():
            counted = self._after_outage(counted, cell, is_after[cut], price[cut, output] > 0)
        worth = (price[cut, output] * counted).added_into(cut, level.shape) + (best * at_best).sum(axis=1)
        shortfall = model.lp.add_variables(0, np.full(len(level), _UNLIMITED_MW), by_unit=False)
        model.lp.charge(self.hours[period] * penalty * shortfall)
        model.lp.begin("cuts")
        return shortfall, model.lp.require(worth + shortfall >= level)

    def _after_outage(self, before: Linear, cell: tuple[Ints, Ints], is_after: Flags, wants_more: Flags) -> Linear:
        """After a contingency, each of these outputs counts at the best that it can reach."""
        problem, (low, high, _), on = self.problem, self.given.reach, np.tile(self.given.on, (2, 1))
        is_free = is_after & (~on | (problem.response >= problem.high - problem.low))[cell]
        end = np.where(wants_more, np.where(on, problem.high, high)[cell], np.where(on, problem.low, low)[cell])
        unit_cell = cell[0] % len(problem.units), cell[1]
        rise, fall = (self.model.variables[name][unit_cell] for name in ("rise", "fall"))
        response = rise * wants_more - fall * ~wants_more
        return (before + response * is_after) * ~is_free + end * is_free

    def _move_outputs(self, centre: Floats) -> None:
        problem, (low, high, _), curves = self.problem, self.given.reach, self.problem.running_cost
        span = np.minimum(high - low, problem.size_mw)
        step = span * (curves.is_smooth | (self.given.far_move_cost > 0))
        ends = [low, high, centre, *(centre + side * share * step for side in (-1, 1) for share in _STEPS)]
        ends += [np.broadcast_to(kink, low.shape) for kink in curves.kinks]
        for lower, upper in pairwise(np.sort(np.clip(ends, low, high), axis=0)):
            middle = (lower + upper) / 2
            direction = np.where(middle > centre, 1.0, -1.0)
            # The pieces are convex, even if the cost is not.
            slope = np.maximum(direction * curves.slope(middle), direction * curves.slope(centre))
            slope += self.given.far_move_cost * abs(middle - centre) / span.clip(problem.tolerance_mw)
            cost = self.hours * slope + self._move_cost(np.where(direction > 0, high - centre, centre - low))
            self.moves.add(self.output.columns, centre, direction * (upper - lower), cost)

    def _move_reserves(self) -> None:
        centre = self.given.reserve_mw.clip(0, self.most_held)
        for room in (self.most_held - centre, -centre):
            self.moves.add(self.model.held.columns, centre, room, self._move_cost(abs(room)))

    def _move_cost(self, room_mw: Floats) -> Floats:
        if self.given.move_cost is None:
            return 0 * room_mw
        is_trace = room_mw < self.problem.tolerance_mw
        return self.hours * (self.given.move_cost + is_trace * _TRACE_COST * self.problem.typical_price)

    def burns_energy(self, x: Floats) -> bool:
        values = self.moves.values(x)
        return burns_energy(self.problem, self.model.p.value(values), self.model.held.value(values))

    def with_directions(self, program: LinearProgram, x: Floats, seconds: float) -> LinearProgram | None:
        """Fix each store's direction in each period, so that it only charges or only discharges."""
        assert self.problem.storage
        is_charging = self.model.variables["is_charging"]
        binaries = self.moves.piece_of(is_charging.column)
        if len(program.cost) > _MOST_COLUMNS_TO_BRANCH:
            chosen = (self.model.p[self.problem.storage.unit].value(self.moves.values(x)) < 0)[is_charging.has_terms]
        elif (whole := solve_milp(Milp(program, binaries, None, _NODES, 0), seconds).x) is not None:
            chosen = whole[binaries] > 0.5
        else:
            return None
        program.low[binaries] = program.high[binaries] = chosen
        return program

    def plan(self, x: Floats, duals_of_kept_rows: Floats) -> Plan:
        model, hours, values = self.model, self.hours, self.moves.values(x)
        duals = np.r_[self.moves.all_duals(duals_of_kept_rows), 0.0]  # a cell without a row has the index −1
        none = np.zeros((0, len(hours)), dtype=int)
        return Plan(
            output=model.output.value(values),
            reserve_mw=model.held.value(values),
            weights=duals[self.cut_rows] / hours[[cut.period for cut in self.given.cuts]],
            shortfall_mw=self.shortfall.value(values),
            reserve_price=duals[model.rows.get("reserves", none)] / hours,
            stored_value=-duals[model.rows.get("stores", none)],
            budget_price=-duals[model.rows.get("budgets", none.ravel())],
            coupling_price=self._coupling_price(duals[:-1]),
        )

    def _coupling_price(self, duals: Floats) -> Floats:
        of_charging = np.zeros(self.problem.shape)
        price = np.r_[-(duals * self.is_coupling) @ self.program.rows.matrix, 0.0]
        if stores := self.problem.storage:
            of_charging[stores.unit] = price[self.charge.columns]
        of_p = price[self.output.columns[: len(of_charging)]]
        return np.array([of_p, of_charging, *price[self.model.held.columns]]) / self.hours


def plan_dispatch(rules: Rules, given: DispatchLp, seconds: float) -> Plan | None:
    """Solve the dispatch LP. Returns None if HiGHS finds no plan."""
    formulation = _Formulation(rules, given)
    solution = solve_lp(Lp(program := formulation.moves.program()), seconds)
    if solution and formulation.burns_energy(solution.x):
        directed = formulation.with_directions(program, solution.x, seconds)
        solution = solve_lp(Lp(directed), seconds) if directed else None
    return solution and formulation.plan(solution.x, solution.duals)

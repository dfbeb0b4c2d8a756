"""Improves, or repairs, a schedule by planning each unit again while the others stay."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.dispatch import spin_price
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.moves import Move, combined, recombined, worthwhile
from ucli.network.point import Point
from ucli.problem import Flags, Floats
from ucli.problem.arrays import stretches
from ucli.units.earnings import less_reserve_earnings, less_response_earnings
from ucli.units.program import cheapest_plans
from ucli.units.reserve import covering_plans

Cell = tuple[int, int]  # a unit and a period

# A cut holds at any scale of its prices. Trying several lets the other units move up or down their merit order.
_PRICE_SCALES = (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.75, 0.9, 0.97, 1.0, 1.03, 1.1, 1.25, 1.6, 2.5)
_TRUST_IN_PSEUDO_COSTS = 0.5


def _response_prices(points: Sequence[Point]) -> tuple[Floats, Floats]:
    """What the contingencies together pay for more of each output, and for less, by period."""
    for_more, for_less = np.zeros((2, len(points[0].output), len(points)))
    for period, point in enumerate(points):
        for flow in point.after:
            for_more[:, period] += flow.output_price.clip(min=0)
            for_less[:, period] -= flow.output_price.clip(max=0)
    return for_more, for_less


class SwitchCosts:
    """What it costs to switch one unit in one period: a hopeful estimate from prices, and the OPF's answer.

    Their difference is the switch's *pseudo-cost*. Unless `thorough`, a switch that is not measured yet is charged a
    part of the least pseudo-cost of the unit's like switches, which saves OPFs and may miss a gain. While `mending`,
    only moves that touch a failing period count.
    """

    def __init__(self, evaluator: Evaluator, base: Candidate, mending: bool = False, thorough: bool = False) -> None:
        self.evaluator, self.base = evaluator, base
        self._trust = 0.0 if thorough else _TRUST_IN_PSEUDO_COSTS
        self._wanted = base.failing if mending else np.ones(base.on.shape[1], dtype=bool)
        self.snapshots = evaluator.snapshots(base.on, base.values)
        self.loss, self.estimate = self._at_prices()
        self.exact = np.full(base.on.shape, np.nan)
        problem, rules = evaluator.problem, evaluator.rules
        is_too_large = problem.pmax_mw > rules.spare_reserve(base.on)[:, None, :]
        self.holds_reserve = base.on & (problem.reserve_members[:, :, None] & is_too_large).any(axis=0)
        self._is_forced = np.where(base.on, rules.kept_on, rules.forced_off)

    def hold(self, cells: Flags | bool) -> None:
        self._is_forced |= cells

    def _at_prices(self) -> tuple[Floats, Floats]:
        """What a unit loses while on, and the highest Lagrangian bound on its switch at any scale of the prices."""
        on, points, problem = self.base.on, self.base.apart.points, self.evaluator.problem
        price = np.column_stack([point.output_price for point in points])
        level = np.array([point.cut_level for point in points])
        is_feasible = np.array([point.is_feasible for point in points])
        curves = self.base.values.charged_on(problem) if self.base.values else problem.running_cost
        by_scale = dict.fromkeys(_PRICE_SCALES, curves)
        if problem.spinning:
            reserve_price = spin_price(points)
            level = level + (reserve_price * problem.spinning.needed_mw).sum(axis=0)
            by_scale = {scale: less_reserve_earnings(problem, curves, scale * reserve_price) for scale in by_scale}
        if problem.contingencies:
            for_more, for_less = _response_prices(points)
            level = level + [sum(own.cut_level for own in point.after) for point in points]
            by_scale = {
                scale: less_response_earnings(problem, own, scale * for_more, scale * for_less)
                for scale, own in by_scale.items()
            }
        losses = {scale: self.evaluator.rules.hourly_loss(scale * price, own) for scale, own in by_scale.items()}
        totals = {scale: scale * level + (on * loss).sum(axis=0) for scale, loss in losses.items()}
        self._by_scale = np.array(list(losses.values())), np.array(list(totals.values()))
        estimate = np.full(on.shape, -np.inf)
        for scale, loss in losses.items():
            slack = np.minimum(totals[scale] - totals[1.0], 0)
            applies = is_feasible | (scale <= 1)  # a violation caps the prices
            estimate = np.maximum(estimate, np.where(on, -loss, loss) + np.where(applies, slack, -np.inf))
        return losses[1.0] * problem.periods.hours, estimate * problem.periods.hours

    @property
    def pseudo_cost(self) -> Floats:
        """NaN where it is not measured."""
        return (self.exact - self.estimate).clip(0)

    @property
    def cost(self) -> Floats:
        """Whatever becomes of the reserves."""
        on, measured = self.base.on, np.nan_to_num(self.pseudo_cost, nan=np.inf, posinf=np.inf)
        to_stop, to_start = (np.where(like, measured, np.inf).min(axis=1, keepdims=True) for like in (on, ~on))
        expected = self.estimate + self._trust * np.nan_to_num(np.where(on, to_stop, to_start), posinf=0)
        cost = np.where(np.isnan(self.exact), expected, self.exact)
        return np.where(self._is_forced, np.inf, np.where(self._wanted, cost, cost.clip(1e-6)))

    async def measure(self, cells: Sequence[Cell], budget: int) -> int:
        """Fill in `exact` from memory and, for the first `budget` others, by OPF. Returns the OPFs spent."""
        evaluator, chosen, spent = self.evaluator, {}, 0
        for unit, period in cells:
            snapshot = self.snapshots[period].flipped(evaluator.problem, unit)
            is_new = evaluator.periods.known(snapshot) is None
            if not is_new or spent < budget:
                chosen[unit, period] = snapshot
                spent += is_new
        results = await evaluator.periods.apart(list(chosen.values()), self.base.apart.points)
        for (unit, period), solved in zip(chosen, results):
            self.exact[unit, period] = evaluator.merit(period, solved.outcome) - self.base.apart.cost[period]
        return spent

    def moves(self) -> list[Move]:
        """What each unit's program would change, stretch by stretch, best first."""
        rules, on = self.evaluator.rules, self.base.on
        cost = np.where(self.holds_reserve, np.inf, self.cost)
        plans = cheapest_plans(rules, np.where(on, 0, cost), np.where(on, cost, 0), rules.crew_is_busy(on))[0]
        options = []
        for unit in np.flatnonzero((plans != on).any(axis=1)):
            parts = stretches(plans[unit] != on[unit])
            whole = [range(parts[0].start, parts[-1].stop)] if len(parts) > 1 else []
            options += [Move(0, np.array([unit]), part, plans) for part in parts + whole if self._wanted[part].any()]
        if not options:
            return []
        units = np.concatenate([move.units for move in options])
        changed = on[units]
        for row, unit, move in zip(changed, units, options):
            row[move.periods] = plans[unit, move.periods]
        gains = rules.switching_cost(on)[units] - rules.switching_cost(changed, units)
        gains -= np.where(changed != on[units], cost[units], 0).sum(axis=1)
        return worthwhile([move._replace(gain=gain) for move, gain in zip(options, gains)], self.base)

    def compatible(self, moves: Sequence[Move]) -> list[Move]:
        """Those that still gain after the ones before them have moved the prices.

        Each alone may stop a unit that is not needed, and all together leave the load unserved.
        """
        if not self.base.is_feasible:
            return list(moves)
        (losses, totals), on, hours = self._by_scale, self.base.on, self.evaluator.problem.periods.hours
        kept, is_moved = [], np.zeros(on.shape, dtype=bool)
        for move in moves:
            unit = int(move.units[0])
            change = move.applied_to(on)[unit].astype(int) - on[unit]
            after = totals + change * losses[:, unit]
            beyond_own = (after.max(axis=0) - totals.max(axis=0)) @ hours - self.estimate[unit] @ abs(change)
            if beyond_own < move.gain and not is_moved[unit] @ abs(change):
                kept.append(move)
                totals, is_moved[unit] = after, is_moved[unit] | (change != 0)
        return kept

    def exchange(self) -> Flags:
        """A schedule in which other units may hold the reserves. No change of one unit alone leads there."""
        rules, on = self.evaluator.rules, self.base.on
        cost = self.cost.clip(max=1e3 * rules.problem.typical_cost)
        return covering_plans(rules, np.where(on, -cost, cost), margin=0, near=on)

    def unmeasured(self, move: Move) -> list[Cell]:
        unit = int(move.units[0])
        is_open = (move.on[unit] != self.base.on[unit]) & np.isnan(self.exact[unit])
        return [(unit, period) for period in move.periods if is_open[period]]

    def to_measure(self, move: Move) -> list[Cell]:
        """Of a unit that is quite untried, only the most hopeful switch, which often settles the matter."""
        cells = self.unmeasured(move)
        is_untried = np.isnan(self.exact[move.units[0]]).all()
        return [min(cells, key=lambda cell: self.estimate[cell])] if cells and is_untried else cells


async def replan(switches: SwitchCosts, budget: int) -> Candidate:
    """One round: solve OPFs only for the switches that the unit programs want, until they want no new ones."""
    evaluator, rules, base = switches.evaluator, switches.evaluator.rules, switches.base
    moves = switches.moves()
    while budget > 0 and (cells := [cell for move in moves for cell in switches.to_measure(move)]):
        budget -= await switches.measure(list(dict.fromkeys(cells)), budget)
        moves = switches.moves()
    certain = [move for move in moves if not switches.unmeasured(move)]
    moves = switches.compatible(moves)
    schedules = [
        combined(rules, base.on, certain, apart=True),
        combined(rules, base.on, moves, apart=False),
        combined(rules, base.on, moves[: max(len(moves) // 3, 1)], apart=False),
    ]
    if base.is_feasible and switches.holds_reserve.any():
        schedules.append(switches.exchange())
    changed = [on for on in schedules if (on != base.on).any()]
    return await recombined(evaluator, base, await evaluator.evaluate(changed, base.apart.points, base))


async def descend(
    evaluator: Evaluator, candidate: Candidate, rounds: int, budget: int, held: Flags | bool = False
) -> Candidate:
    """Replan for as long as that changes the schedule. `budget` is the OPFs of each round; `held` cells stay."""
    for _ in range(rounds):
        switches = SwitchCosts(evaluator, candidate)
        switches.hold(held)
        before, candidate = candidate, await replan(switches, budget)
        if candidate is before:
            break
    return candidate

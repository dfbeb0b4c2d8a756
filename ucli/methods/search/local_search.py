"""Improves, or repairs, a schedule by planning each unit again while the others stay."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.earnings import SwitchPrices
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.search.moves import Move, combined, recombined, worthwhile
from ucli.problem import Flags, Floats
from ucli.units.capacity import covering_plans
from ucli.units.commitment.program import cheapest_plans

Cell = tuple[int, int]  # a unit and a period


class SwitchCosts:
    """What it costs to switch one unit in one period: a hopeful estimate from prices, and the OPF's answer.

    While `mending`, only moves that touch a failing period count.
    """

    def __init__(self, evaluator: Evaluator, base: Candidate, mending: bool = False) -> None:
        self.evaluator, self.base, rules = evaluator, base, evaluator.rules
        self._wanted = base.failing if mending else np.ones(base.on.shape[1], dtype=bool)
        self.snapshots = evaluator.snapshots(base.on, base.values)
        self._prices = SwitchPrices(rules, base)
        self.loss, self.estimate = self._prices.loss, self._prices.estimate
        self.exact = np.full(base.on.shape, np.nan)
        self.holds_reserve = rules.is_needed_for_reserve(base.on)
        self._is_forced = np.where(base.on, rules.kept_on, rules.forced_off)

    def hold(self, cells: Flags | bool) -> None:
        self._is_forced |= cells

    @property
    def cost(self) -> Floats:
        """The best figure for each switch's cost, whatever becomes of the capacity reserves."""
        cost = np.where(np.isnan(self.exact), self.estimate, self.exact)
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
        """List what each unit's dynamic program would change, stretch by stretch, the best first."""
        rules, on = self.evaluator.rules, self.base.on
        cost = np.where(self.holds_reserve, np.inf, self.cost)
        plans = cheapest_plans(rules, np.where(on, 0, cost), np.where(on, cost, 0), rules.crew_is_busy(on))[0]
        options = []
        for unit in np.flatnonzero((plans != on).any(axis=1)):
            parts = rules.stretches(plans[unit] != on[unit])
            whole = [np.concatenate(parts)] if len(parts) > 1 else []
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
        """Keep the moves that still gain after the ones before them have moved the prices.

        Each alone may stop a unit that is not needed, and all together leave the load unserved.
        """
        if not self.base.is_feasible:
            return list(moves)
        losses, totals = self._prices.losses, self._prices.totals
        on, hours = self.base.on, self.evaluator.problem.expected_hours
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
        """Plan a schedule in which other units may hold the reserves. No change of one unit alone leads there."""
        rules, on = self.evaluator.rules, self.base.on
        cost = self.cost.clip(max=1e3 * rules.problem.typical_cost)
        return covering_plans(rules, np.where(on, -cost, cost), margin=0, near=on)

    def unmeasured(self, move: Move) -> list[Cell]:
        unit = int(move.units[0])
        is_open = (move.on[unit] != self.base.on[unit]) & np.isnan(self.exact[unit])
        return [(unit, period) for period in move.periods.tolist() if is_open[period]]

    def wanted_cells(self, moves: Sequence[Move]) -> list[Cell]:
        """List the switches to measure next."""
        return list(dict.fromkeys(cell for move in moves for cell in self._to_measure(move)))

    def _to_measure(self, move: Move) -> list[Cell]:
        """List a move's unmeasured switches. Of an untried unit, the most hopeful alone often settles the matter."""
        cells = self.unmeasured(move)
        is_untried = np.isnan(self.exact[move.units[0]]).all()
        return [min(cells, key=lambda cell: self.estimate[cell])] if cells and is_untried else cells


async def replan(switches: SwitchCosts, budget: int) -> Candidate:
    """Re-plan every unit once. OPFs are solved only for the switches that the units' programs want."""
    evaluator, rules, base = switches.evaluator, switches.evaluator.rules, switches.base
    moves = switches.moves()
    while budget > 0 and (cells := switches.wanted_cells(moves)):
        budget -= await switches.measure(cells, budget)
        moves = switches.moves()
    certain = [move for move in moves if not switches.unmeasured(move)]
    moves = switches.compatible(moves)
    schedules = [combined(rules, base.on, certain, apart=True), combined(rules, base.on, moves, apart=False)]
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

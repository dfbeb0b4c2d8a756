"""Primal recovery: verified schedules from iterates, which hold under AC only late, or never."""

import numpy as np

from ucli.methods.base import Context
from ucli.methods.schedules.candidate import Candidate, Obstacle, shortfall
from ucli.methods.schedules.memory import SCREENED
from ucli.methods.search.local_search import descend
from ucli.methods.search.moves import recombined
from ucli.methods.search.repair import mend, repair
from ucli.network.point import Point
from ucli.problem import Flags, Floats
from ucli.problem.arrays import stretches
from ucli.units.capacity import covering_plans, plans_at_prices
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range
from ucli.workers.effort import opf_effort

_SCREEN_ON, _SCREEN_OFF = 0.25, 0.5  # the largest mismatch of one unit, in mean unit sizes
_SUSPECT_PERIODS = 4
_MARKUP = 0.15
_LOSSES = 0.03  # of the load
_DESCENT_ROUNDS, _OPFS_PER_PERIOD = 3, 6
_MOST_LENGTHENED, _LENGTHENING_SECONDS = 4, 30  # the latter of OPF effort


class Recovery:
    def __init__(self, context: Context) -> None:
        self._context, self._evaluator = context, context.evaluator

    async def test(self, on: Flags, mismatch: Floats, points: list[Point]) -> None:
        """Test the iterate's own schedule, if it passes the paper's screens."""
        evaluator = self._evaluator
        if evaluator.is_known(on):
            return
        obstacle = evaluator.broken_rule(on) or self._screen_by_mismatch(on, mismatch)
        if obstacle := obstacle or await self._probe(on, mismatch, points):
            evaluator.reject(on, SCREENED, obstacle)
        else:
            await evaluator.evaluate([on], points)

    async def find_any(self, on: Flags, price: Floats, points: list[Point]) -> None:
        evaluator = self._evaluator
        await evaluator.evaluate([plans_at_prices(evaluator.rules, price, _MARKUP)], points)
        if not evaluator.memory.incumbent:
            await repair(evaluator, self._context.master_matrix, on, points)

    async def improve(self, on: Flags, on_cost: Floats, points: list[Point]) -> None:
        """Cover the reserves, mend the periods that fail, and then decommit what is not needed."""
        evaluator, budget = self._evaluator, _OPFS_PER_PERIOD * on.shape[1]
        for covered in await evaluator.evaluate([covering_plans(evaluator.rules, on_cost, _LOSSES, near=on)], points):
            incumbent, mended = evaluator.memory.incumbent, await mend(evaluator, covered)
            if mended.is_feasible:
                improved = await descend(evaluator, mended, _DESCENT_ROUNDS, budget)
                earlier = await evaluator.evaluate([incumbent.dispatch.on] if incumbent else [], points)
                await recombined(evaluator, improved, earlier)

    async def lengthen_on_intervals(self, points: list[Point]) -> None:
        """Try on-intervals that are a period longer. That seldom gains alone, but it may let other units stop."""
        evaluator, problem = self._evaluator, self._context.problem
        incumbent, budget = evaluator.memory.incumbent, _OPFS_PER_PERIOD * problem.shape[1]
        tries = min(_MOST_LENGTHENED, int(_LENGTHENING_SECONDS / (_DESCENT_ROUNDS * budget * opf_effort(problem))))
        for base in await evaluator.evaluate([incumbent.dispatch.on] if incumbent and tries else [], points):
            results = []
            for longer in await evaluator.evaluate(longer_on_intervals(evaluator.rules, base)[:tries], points):
                results.append(await descend(evaluator, longer, _DESCENT_ROUNDS, budget, held=longer.on != base.on))
            await recombined(evaluator, base, results)

    def _screen_by_mismatch(self, on: Flags, mismatch: Floats) -> Obstacle | None:
        allowed = np.where(np.tile(on, (2, 1)), _SCREEN_ON, _SCREEN_OFF) * self._context.problem.mean_unit_size
        excess = abs(mismatch) / allowed
        output, period = np.unravel_index(excess.argmax(), excess.shape)
        if excess[output, period] <= 1:
            return None
        unit = self._context.problem.units.label(int(output) % len(on))
        measure = "MW" if output < len(on) else "MVAr"
        return Obstacle(int(period), f"the mismatch of {unit} is {abs(mismatch[output, period]):.3g} {measure}")

    async def _probe(self, on: Flags, mismatch: Floats, points: list[Point]) -> Obstacle | None:
        """Minimise the violation in periods known to fail, or else in those that lean most on units that are off."""
        solver, snapshots = self._evaluator.periods, self._evaluator.snapshots(on)
        known = list(map(solver.known, snapshots))
        suspects = [t for t, outcome in enumerate(known) if outcome and not outcome.is_feasible]
        leaning = (abs(mismatch) * ~np.tile(on, (2, 1))).sum(axis=0)
        suspects = suspects or [t for t in np.argsort(-leaning).tolist() if not known[t]][:_SUSPECT_PERIODS]
        for period, solved in zip(suspects, await solver.apart([snapshots[t] for t in suspects], points)):
            if solved.outcome.violation_mw:
                return shortfall(self._context.problem, period, solved.outcome)
        return None


def longer_on_intervals(rules: Rules, candidate: Candidate) -> list[Flags]:
    """List the schedules with one on-interval a period longer, first those whose further output is worth the most.

    A unit that starts sooner or stops later can ramp higher, which re-planning does not see.
    """
    on, problem = candidate.on, rules.problem
    price = np.column_stack([point.output_price for point in candidate.joint.points]).clip(0) * problem.periods.hours
    highest, found = output_range(rules, on).high, []
    for unit in np.flatnonzero(problem.units.has_ramp_limit).tolist():
        for interval in stretches(on[unit]):
            for period in {interval.start - 1, interval.stop} - {-1, on.shape[1]}:
                longer = on.copy()
                longer[unit, period] = True
                if not np.isfinite(rules.switching_cost(longer[[unit]], np.array([unit]))[0]):
                    continue
                further_mw = on[unit] * (output_range(rules, longer).high - highest)[unit]
                if (worth := further_mw @ price[unit]) > 0:
                    found.append((worth, longer))
    return [schedule for _, schedule in sorted(found, key=lambda pair: -pair[0])]

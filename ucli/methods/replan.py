"""Improves, or repairs, a schedule by planning each unit again while the others stay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucli.methods.base import Context
from ucli.methods.testing import Trial
from ucli.problem import Flags, Floats, Ints
from ucli.problem.arrays import spells
from ucli.problem.tolerances import TOLERANCE_MW
from ucli.units.program import cheapest_plans

# A cut holds at any scale of its prices. Trying several lets the other units move up or down their merit order.
_PRICE_SCALES = (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.75, 0.9, 0.97, 1.0, 1.03, 1.1, 1.25, 1.6, 2.5)
_EXPECTED_SURPRISE = 0.5
_LEAST_GAIN = 2e-7  # of the cost; the OPF's own noise is not far below


class Move(NamedTuple):
    """A change to some units over a stretch of periods."""

    gain: float
    units: Ints
    periods: range
    on: Flags  # the whole schedule that it is taken from

    def applied_to(self, on: Flags) -> Flags:
        changed, cells = on.copy(), (self.units, slice(self.periods.start, self.periods.stop))
        changed[cells] = self.on[cells]
        return changed


class Flips:
    """What it costs to switch one unit in one period: a hopeful estimate from prices, and the OPF's answer.

    While `mending`, only moves that touch a failing period count. Unless `thorough`, a switch that is not measured
    yet is expected to disappoint in part as the unit's like switches have, which saves OPFs and may miss a gain.
    """

    def __init__(self, context: Context, trial: Trial, mending: bool = False, thorough: bool = False) -> None:
        self.context, self.trial = context, trial
        self._expected_surprise = 0.0 if thorough else _EXPECTED_SURPRISE
        self._wanted = np.array([not (mending and point.is_feasible) for point in trial.joint.points])
        self.estimate = self._estimate()
        self.exact = np.full(trial.on.shape, np.nan)
        self._offers = context.tester.offers(trial.on)
        problem, rules, on = context.problem, context.rules, trial.on
        spare = problem.reserve_members @ (on * problem.pmax_mw) - problem.periods.reserve_mw
        needed = (problem.reserve_members[:, :, None] & (problem.pmax_mw > spare[:, None, :] + TOLERANCE_MW)).any(
            axis=0
        )
        self.barred = np.where(on, needed | rules.kept_on, rules.forced_off)

    def _estimate(self) -> Floats:
        on, points = self.trial.on, self.trial.apart.points
        price = np.column_stack([point.output_price for point in points])
        level, feasible = np.array([[point.cut_level, point.is_feasible] for point in points]).T
        losses = {scale: self.context.rules.hourly_loss(scale * price) for scale in _PRICE_SCALES}
        totals = {scale: scale * level + (on * loss).sum(axis=0) for scale, loss in losses.items()}
        estimates = [
            np.where(on, -loss, loss)
            + np.where((scale <= 1) | (feasible > 0), np.minimum(totals[scale] - totals[1.0], 0), -np.inf)
            for scale, loss in losses.items()
        ]
        return np.max(estimates, axis=0) * self.context.problem.periods.hours

    @property
    def cost(self) -> Floats:
        on, surprise = self.trial.on, np.nan_to_num(self.exact - self.estimate, nan=np.inf, posinf=np.inf)
        least = [np.where(like, surprise, np.inf).min(axis=1, keepdims=True) for like in (on, ~on)]
        expected = self._expected_surprise * np.nan_to_num(np.where(on, *least), posinf=0).clip(0)
        cost = np.where(np.isnan(self.exact), self.estimate + expected, self.exact)
        return np.where(self.barred, np.inf, np.where(self._wanted, cost, cost.clip(1e-6)))

    def measure(self, cells: Sequence[tuple[int, int]], budget: int) -> int:
        """Fill in `exact` from memory and, for the first `budget` others, by OPF. Returns the OPFs spent."""
        tester, chosen, spent = self.context.tester, {}, 0
        for cell in cells:
            offer = self._offers[cell[1]].flipped(self.context.problem, cell[0])
            is_new = tester.key(offer) not in tester.memory.outcomes
            if not is_new or spent < budget:
                chosen[cell], spent = offer, spent + is_new
        for (unit, period), solved in zip(chosen, tester.solve(list(chosen.values()), self.trial.apart.points)):
            self.exact[unit, period] = tester.merit(period, solved.outcome) - self.trial.apart.cost[period]
        return spent

    def moves(self) -> list[Move]:
        """What each unit's program would change, stretch by stretch, best first."""
        rules, on, cost = self.context.rules, self.trial.on, self.cost
        plans = cheapest_plans(rules, np.where(on, 0, cost), np.where(on, cost, 0), rules.crew_is_busy(on))[0]
        options = []
        for unit in np.flatnonzero((plans != on).any(axis=1)):
            parts = spells(plans[unit] != on[unit])
            whole = [range(parts[0].start, parts[-1].stop)] if len(parts) > 1 else []
            options += [Move(0, np.array([unit]), part, plans) for part in parts + whole if self._wanted[part].any()]
        if not options:
            return []
        units = np.concatenate([move.units for move in options])
        rows = np.array(
            [np.where(np.isin(np.arange(on.shape[1]), m.periods), plans[u], on[u]) for m, u in zip(options, units)]
        )
        gains = rules.switching_cost(on)[units] - rules.switching_cost(rows, units)
        gains -= np.where(rows != on[units], cost[units], 0).sum(axis=1)
        moves = [move._replace(gain=gain) for move, gain in zip(options, gains) if gain > least_gain(self.trial)]
        return sorted(moves, key=lambda move: -move.gain)

    def unmeasured(self, move: Move) -> list[tuple[int, int]]:
        unit = int(move.units[0])
        return [
            (unit, t)
            for t in move.periods
            if move.on[unit, t] != self.trial.on[unit, t] and np.isnan(self.exact[unit, t])
        ]

    def to_measure(self, move: Move) -> list[tuple[int, int]]:
        """Of a unit that is quite untried, only the most hopeful switch, which often settles the matter."""
        cells = self.unmeasured(move)
        is_untried = np.isnan(self.exact[move.units[0]]).all()
        return [min(cells, key=lambda cell: self.estimate[cell])] if cells and is_untried else cells


def least_gain(trial: Trial) -> float:
    return _LEAST_GAIN * abs(trial.merit)


def combined(context: Context, on: Flags, moves: Sequence[Move], apart: bool) -> Flags:
    """Apply the moves in turn, except those that break a rule or, if `apart`, share a period with an earlier one."""
    problem, rules, used = context.problem, context.rules, np.zeros(on.shape[1], dtype=bool)
    for move in moves:
        if apart and used[move.periods].any():
            continue
        changed = move.applied_to(on)
        reserve = problem.reserve_members @ (changed * problem.pmax_mw) >= problem.periods.reserve_mw - TOLERANCE_MW
        timing = np.isfinite(rules.switching_cost(changed[move.units], move.units)).all()
        if timing and reserve.all() and not (rules.starts(changed) & rules.crew_is_busy(changed)).any():
            on, used[move.periods] = changed, True
    return on


def best_of(context: Context, base: Trial, trials: Sequence[Trial]) -> Trial:
    """The best of the trials, or of a patchwork of the stretches of time in which each is better than `base`."""
    moves = []
    for trial in trials:
        for periods in spells((trial.on != base.on).any(axis=0)):
            units = np.flatnonzero((trial.on != base.on)[:, periods].any(axis=1))
            move = Move(0, units, periods, trial.on)
            before, after = (
                context.rules.switching_cost(on[units], units).sum() for on in (base.on, move.applied_to(base.on))
            )
            gain = before - after + (base.apart.cost - trial.apart.cost)[periods].sum()
            moves += [move._replace(gain=gain)] if gain > least_gain(base) else []
    patchwork = combined(context, base.on, sorted(moves, key=lambda move: -move.gain), apart=True)
    best = base
    for trial in trials:
        best = trial if trial.beats(best) else best
    if not any(np.array_equal(patchwork, trial.on) for trial in (base, *trials)):
        for trial in context.tester.test([patchwork], base.apart.points, best):
            best = trial if trial.beats(best) else best
    return best


def replan(flips: Flips, budget: int) -> Trial:
    """One round: solve OPFs only for the switches that the unit programs want, until they want no new ones."""
    context, base = flips.context, flips.trial
    moves = flips.moves()
    while budget > 0 and (cells := list(dict.fromkeys(cell for move in moves for cell in flips.to_measure(move)))):
        budget -= flips.measure(cells, budget)
        moves = flips.moves()
    if not moves:
        return base
    certain = [move for move in moves if not flips.unmeasured(move)]
    schedules = [combined(context, base.on, certain, apart=True)]
    schedules += [combined(context, base.on, moves[: len(moves) // part], apart=False) for part in (1, 3)]
    return best_of(
        context, base, context.tester.test([on for on in schedules if (on != base.on).any()], base.apart.points, base)
    )

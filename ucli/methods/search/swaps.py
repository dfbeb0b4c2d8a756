"""Hands one unit's on-interval to another. Neither half of that gains alone, so re-planning cannot find it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.search.local_search import SwitchCosts
from ucli.methods.search.moves import Move, best, combined, worthwhile
from ucli.problem import Flags, Floats, Ints

_TAKERS_TRIED = (4, 8)  # for each on-interval, as the budget allows
_OFF_PEAK = 0.5  # of what prices miss at the peak, they are hoped to miss in the other periods
_DOUBT = 0.05  # of the on-interval's typical cost: a taker gains more from replacing a unit than from joining it


@dataclass
class _OnInterval:
    """A unit's on-interval, and what each other unit might gain by taking it over."""

    unit: int
    peak: int  # the period whose OPFs stand for all of it
    handed: Flags  # by taker and period: where the taker is off so far
    peak_cost: Floats  # by taker, as prices have it
    gain: Floats  # by taker, with starts and stops
    is_cheap: Flags

    def schedule(self, on: Flags, taker: int) -> Flags:
        swapped = on.copy()
        swapped[[self.unit, taker]] ^= self.handed[taker]
        return swapped


class Swaps:
    """Prices say which takers are cheap. The nearest of them are tried, since they can give the same support."""

    def __init__(self, switches: SwitchCosts) -> None:
        self._evaluator, self._base, self._rules = switches.evaluator, switches.base, switches.evaluator.rules
        self._snapshots = switches.snapshots
        self._stop_cost = -switches.loss
        self._start_cost = switches.loss + (switches.cost - switches.estimate)

    async def improved(self, budget: int) -> Candidate:
        """Returns the best schedule found with about `budget` OPFs: half for probes, and half for whole tests."""
        on, evaluator, base = self._base.on, self._evaluator, self._base
        found = [
            self._interval(unit, periods) for unit in range(len(on)) for periods in self._rules.stretches(on[unit])
        ]
        hopeful = [interval for interval in found if interval.is_cheap.any()]
        hopeful.sort(key=lambda interval: -interval.gain.max())
        takers = int(np.clip(budget // (2 * len(hopeful) or 1), *_TAKERS_TRIED))
        moves = await self._probed_moves(hopeful[: budget // (2 * takers)], takers)
        moves = moves[: max(budget // (2 * on.shape[1]), 1)]

        candidates = await evaluator.evaluate([move.on for move in moves], base.apart.points, base)
        merit = {candidate.on.tobytes(): candidate.merit for candidate in candidates}
        measured = [move._replace(gain=base.merit - merit.get(move.on.tobytes(), np.inf)) for move in moves]
        winner, gains = best(base, candidates), _on_other_units(worthwhile(measured, base))
        if len(gains) < 2:
            return winner
        together = combined(self._rules, on, gains, apart=False)
        return best(winner, await evaluator.evaluate([together], base.apart.points, winner))

    def _interval(self, unit: int, periods: Ints) -> _OnInterval:
        rules, on, problem = self._rules, self._base.on, self._evaluator.problem
        peak = int(periods[problem.total_load_mw[periods].argmax()])
        is_free = np.isin(np.arange(on.shape[1]), periods) & ~rules.kept_on[unit]
        handed = is_free & ~on & ~rules.forced_off
        cost = np.where(handed, self._start_cost + self._stop_cost[unit], 0)
        gain = np.full(len(on), -np.inf)
        if len(takers := np.flatnonzero(handed[:, peak])):
            givers = np.full(len(takers), unit)
            before = rules.switching_cost(on[takers], takers) + rules.switching_cost(on[[unit]], givers[:1])
            after = rules.switching_cost((on | handed)[takers], takers)
            after += rules.switching_cost(on[unit] & ~handed[takers], givers)
            gain[takers] = before - after - cost[takers].sum(axis=1)
        is_cheap = gain > -_DOUBT * problem.typical_cost[unit, periods].sum() / len(rules.parts)
        return _OnInterval(unit, peak, handed, cost[:, peak], gain, is_cheap)

    async def _probed_moves(self, hopeful: Sequence[_OnInterval], takers: int) -> list[Move]:
        """Probe each swap with an OPF at its peak, and keep those that would still gain."""
        evaluator, base, problem, moves = self._evaluator, self._base, self._evaluator.problem, []
        trials = [(interval, taker) for interval in hopeful for taker in self._nearest_takers(interval)[:takers]]
        peaks = [
            self._snapshots[interval.peak].flipped(problem, interval.unit).flipped(problem, taker)
            for interval, taker in trials
        ]
        for (interval, taker), solved in zip(trials, await evaluator.periods.apart(peaks, base.apart.points)):
            cost = evaluator.merit(interval.peak, solved.outcome) - base.apart.cost[interval.peak]
            periods = 1 + _OFF_PEAK * (interval.handed[taker].sum() - 1)
            gain = interval.gain[taker] - (cost - interval.peak_cost[taker]) * periods
            units = np.array([interval.unit, taker])
            moves.append(Move(gain, units, np.arange(base.on.shape[1]), interval.schedule(base.on, taker)))
        return worthwhile(moves, base)

    def _nearest_takers(self, interval: _OnInterval) -> list[int]:
        bus, cheap = self._evaluator.problem.units.bus, np.flatnonzero(interval.is_cheap)
        distance = dijkstra(self._impedances, directed=False, indices=bus[interval.unit])[bus[cheap]]
        return cheap[np.lexsort((-interval.gain[cheap], distance))].tolist()

    @cached_property
    def _impedances(self) -> sparse.csr_array:
        network = self._evaluator.problem.network
        lines, shape = network.branches, (len(network.buses),) * 2
        admittances = sparse.csr_array((1 / np.hypot(lines.r_pu, lines.x_pu), (lines.start, lines.end)), shape)
        admittances.data **= -1
        return admittances


def _on_other_units(moves: Sequence[Move]) -> list[Move]:
    """Drop the moves that share a unit with an earlier one."""
    kept: list[Move] = []
    for move in moves:
        if not any(np.isin(move.units, earlier.units).any() for earlier in kept):
            kept.append(move)
    return kept

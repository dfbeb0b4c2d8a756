"""Changes to a schedule, and how several are put together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.evaluator import Evaluator
from ucli.problem import Flags, Ints
from ucli.units.commitment.rules import Rules

_LEAST_GAIN = 2e-7  # of the cost; the OPF's own noise is not far below


class Move(NamedTuple):
    """A change to some units over a stretch of periods."""

    gain: float
    units: Ints
    periods: Ints
    on: Flags  # the whole schedule that it is taken from

    def applied_to(self, on: Flags) -> Flags:
        changed, cells = on.copy(), np.ix_(self.units, self.periods)
        changed[cells] = self.on[cells]
        return changed


def worthwhile(moves: Sequence[Move], base: Candidate) -> list[Move]:
    """Keep the moves that gain more than noise, the best first."""
    return sorted((move for move in moves if move.gain > _LEAST_GAIN * abs(base.merit)), key=lambda move: -move.gain)


def combined(rules: Rules, on: Flags, moves: Sequence[Move], apart: bool) -> Flags:
    """Apply the moves in turn, except those that break a rule or, if `apart`, share a period with an earlier one."""
    used = np.zeros(on.shape[1], dtype=bool)
    for move in moves:
        if apart and used[move.periods].any():
            continue
        changed = move.applied_to(on)
        keeps_times = np.isfinite(rules.switching_cost(changed[move.units], move.units)).all()
        keeps_reserve = (rules.spare_reserve(changed) >= 0).all()
        if keeps_times and keeps_reserve and not (rules.starts(changed) & rules.crew_is_busy(changed)).any():
            on, used[move.periods] = changed, True
    return on


def _stretches(rules: Rules, base: Candidate, other: Candidate) -> list[Move]:
    """Returns a move for each stretch of time in which the two candidates differ."""
    differs, moves = other.on != base.on, []
    for periods in rules.stretches(differs.any(axis=0)):
        move = Move(0, np.flatnonzero(differs[:, periods].any(axis=1)), periods, other.on)
        before = rules.switching_cost(base.on[move.units], move.units).sum()
        after = rules.switching_cost(move.applied_to(base.on)[move.units], move.units).sum()
        moves.append(move._replace(gain=before - after + (base.apart.cost - other.apart.cost)[periods].sum()))
    return moves


def best(first: Candidate, others: Sequence[Candidate]) -> Candidate:
    for candidate in others:
        first = candidate if candidate.beats(first) else first
    return first


async def recombined(evaluator: Evaluator, base: Candidate, others: Sequence[Candidate]) -> Candidate:
    """Returns the best candidate, or a better crossover of the stretches of time in which each is best."""
    alike = [other for other in others if other.is_priced_like(base)]
    moves = worthwhile([move for other in alike for move in _stretches(evaluator.rules, base, other)], base)
    crossover = combined(evaluator.rules, base.on, moves, apart=True)
    winner = best(base, others)
    if any(np.array_equal(crossover, candidate.on) for candidate in (base, *others)):
        return winner
    return best(winner, await evaluator.evaluate([crossover], base.apart.points, winner))

"""The search's state, and the best schedule, which all its jobs share."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ucli.methods.base import Context
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods, NeighbourhoodState
from ucli.methods.master import MasterState, StabilityCentre
from ucli.methods.opening import Opening
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.search.moves import recombined
from ucli.methods.search.repair import mend, with_more_units
from ucli.methods.search.scarcity import LEAN, mended_by_prices
from ucli.network.point import Point
from ucli.problem import Flags

_NOISE = 1e-5  # of the cost


@dataclass
class SearchState:
    phase: str = "open"  # then first, relax, round and improve
    markups_tried: int = 0
    is_test_dear: bool = False  # the first schedule's test took far longer than the opening OPFs
    opening: Opening = field(default_factory=Opening)
    points: list[Point] = field(default_factory=list)  # of the latest sweep
    arrived: list[list[Point] | None] = field(default_factory=list)  # of a sweep that was cut short
    relaxed: MasterState | None = None
    best: Candidate | None = None  # It may be infeasible, until a feasible one is found.
    is_replanned: bool = False  # re-planning finds nothing better than `best`
    is_swapped: bool = False  # swaps find nothing better than `best`
    suggested: list[Flags] = field(default_factory=list)  # by the proof
    neighbourhoods: NeighbourhoodState = field(default_factory=NeighbourhoodState)

    @property
    def estimate(self) -> float | None:
        return self.relaxed.values[-1] if self.relaxed and self.relaxed.values else None


class Best:
    """Keeps the best schedule so far, against which the search's jobs test and merge their own."""

    def __init__(self, context: Context, state: SearchState) -> None:
        self.context, self.state, self._evaluator = context, state, context.evaluator
        self.neighbourhoods = Neighbourhoods(context, state.neighbourhoods)
        self.solved: deque[tuple[int, Point]] = deque(maxlen=context.memory.capacity)  # for the proof

    @property
    def centre(self) -> StabilityCentre:
        on = self.state.best.on if self.state.best else ~self.context.rules.forced_off
        return StabilityCentre.of_shares(self.context.problem, on.astype(float))

    def take_solved(self) -> list[tuple[int, Point]]:
        solved = list(self.solved)
        self.solved.clear()
        return solved

    async def test(self, schedules: Sequence[Flags]) -> list[Candidate]:
        best = self.state.best
        starts = best.apart.points if best and best.is_feasible else self.state.points
        candidates = await self._evaluator.evaluate(schedules, starts, best)
        if candidates:
            await self.merge(candidates)
            assert self.state.best
            for candidate in candidates:
                self.solved += candidate.points_unlike(self.state.best)
            self.neighbourhoods.learn_cuts([*([best] if best else []), *candidates], self.state.best)
        return candidates

    async def merge(self, candidates: Sequence[Candidate]) -> None:
        """Recombine the candidates with the best, which another job may have changed meanwhile."""
        self.adopt(await recombined(self._evaluator, self.state.best or candidates[0], candidates))

    def adopt(self, candidate: Candidate) -> None:
        state, before = self.state, self.state.best
        if not candidate.beats(before):
            return
        state.best = candidate
        gain = before.merit - candidate.merit if before and before.is_feasible == candidate.is_feasible else np.inf
        if gain >= _NOISE * abs(candidate.merit):
            state.is_replanned = state.is_swapped = False

    def could_win(self, candidate: Candidate) -> bool:
        """Say whether the candidate would beat the best if its failing periods could be mended for nothing."""
        return self._evaluator.cost_if_it_held(candidate) < self._to_beat

    @property
    def _to_beat(self) -> float:
        best = self.state.best
        return best.merit if best and best.is_feasible else np.inf

    async def mended(self, candidate: Candidate) -> Candidate:
        """Mend the failing periods, first by the LP, which saves OPFs, or by prices where the LP is large."""
        evaluator, matrix = self._evaluator, self.context.master_matrix
        if matrix.is_large:
            candidate = await mended_by_prices(evaluator, candidate, LEAN)
        else:
            cuts = self.neighbourhoods.tightest_cuts(candidate)
            known = len(cuts)
            candidate = await with_more_units(evaluator, matrix, candidate, cuts, self._to_beat)
            self.neighbourhoods.state.cuts += cuts[known:]
        return await mend(evaluator, candidate) if candidate.failing.any() and self.could_win(candidate) else candidate

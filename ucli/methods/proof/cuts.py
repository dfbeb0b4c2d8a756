"""Proven cuts: which periods get a relaxation, and how tight a one."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import StabilityCentre
from ucli.methods.proof import outages
from ucli.methods.proof.certifier import Certifier
from ucli.methods.proof.state import CONIC_SWEEPS, BoundState, negligible_gain
from ucli.methods.sweeps import of_like_load, spread_by_load
from ucli.network.cliques import Tightness
from ucli.network.point import Cut, OutageCut, Relaxed
from ucli.network.snapshot import Snapshot
from ucli.workers.effort import opf_effort, semidefinite_effort
from ucli.workers.tasks import RelaxationTask

_SWEEP_SECONDS = 1.0  # of effort for each worker, which is about what the LP between two sweeps takes
_OUTAGE_RELAXATIONS_KEPT = 150
_WORTH_WIDE_STARS = 8  # times a negligible gain, which is a fifth of the gap
_WIDE_SWEEPS = 3
_INVENTED_LOSSES = 2e-4  # of the load; a relaxation with less is as good as exact


class Cutter:
    """Generates the proof's cuts. `width` is the number of workers that a sweep should keep busy."""

    def __init__(self, context: Context, state: BoundState, width: int) -> None:
        self.context, self.state, self._width = context, state, width
        self.certifier = Certifier(context, state)
        self._effort = cache(partial(semidefinite_effort, context.problem))

    @property
    def is_tight(self) -> bool:
        return self.state.sweeps >= CONIC_SWEEPS

    @property
    def semidefinite_seconds(self) -> float:
        return self._effort(Tightness.STARS if self.state.needs_stars else Tightness.CLIQUES)

    @property
    def _tightness(self) -> Tightness:
        if not self.is_tight:
            return Tightness.CONES
        if self.state.needs_wide_stars:
            return Tightness.WIDE_STARS
        return Tightness.STARS if self.state.needs_stars else Tightness.CLIQUES

    def may_widen(self, seconds: float) -> bool:
        """Say whether the network has wider stars than those in use, and a few sweeps with them fit into this time."""
        state, effort = self.state, self._effort(Tightness.WIDE_STARS)
        return (
            state.needs_stars
            and not state.needs_wide_stars
            and self.semidefinite_seconds < effort < seconds / _WIDE_SWEEPS
        )

    @property
    def _relaxation_effort(self) -> float:
        return opf_effort(self.context.problem) + self._effort(self._tightness)

    def periods_of_sweep(self, done: list[int], seconds: float = _SWEEP_SECONDS) -> list[int]:
        seconds = max(seconds, self.context.master_matrix.lp_seconds / self._width)
        count = self._width * max(round(seconds / self._relaxation_effort), 1)
        return spread_by_load(self.context.problem, count, self.state.sweeps - CONIC_SWEEPS, done)

    def periods_to_cut(self, seconds: float, done: list[int]) -> list[int]:
        """Choose more periods than for a sweep, since a MILP takes longer than an LP."""
        return self.periods_of_sweep(done, max(2 * _SWEEP_SECONDS, seconds))

    async def cuts_at(
        self,
        centre: StabilityCentre,
        choose: Callable[[list[int]], list[int]],
        arrived: list[Relaxed | None] | None = None,
    ) -> tuple[list[Cut], list[Cut]]:
        """Returns the cuts of the solved periods themselves, and those that they share with other periods.

        OPFs go first. `choose` is told in which periods they have sufficed, and picks others for the relaxation.
        """
        context, state, problem = self.context, self.state, self.context.problem
        found = await self.certifier.certify_at(centre, self.certifier.exact_periods)
        periods = choose([int(relaxed.periods[0]) for relaxed in found])
        found += await self._relaxed([centre.snapshot(problem, period) for period in periods], arrived)
        failing = [int(relaxed.periods[0]) for relaxed in found if relaxed.is_short]
        found += await self._relaxed(centre.without_costs(problem, failing))
        state.watched = np.unique(np.concatenate([state.watched, *(relaxed.watched for relaxed in found)]))
        await self._prove_outage_cuts(max(len(periods), 2 * self._width))
        invented = max((relaxed.invented_mw for relaxed in found), default=0.0)
        state.needs_stars |= self.is_tight and invented > _INVENTED_LOSSES * problem.size_mw
        direct = [cut for relaxed in found for cut in relaxed.cuts if cut.period == relaxed.periods[0]]
        shared = [cut for relaxed in found for cut in relaxed.cuts if cut.period != relaxed.periods[0]]
        return direct, shared + outages.required_cuts(context, state.after_outages)

    async def _prove_outage_cuts(self, count: int) -> None:
        context, state = self.context, self.state
        chosen = outages.unproven_cuts(context, state.outage_cuts_tried)[:count]
        tightness, seconds = self._tightness, self._relaxation_effort
        if loosest := self._loosest_outage_cut():
            chosen, tightness, seconds = [loosest], Tightness.WIDE_STARS, self._effort(Tightness.WIDE_STARS)
        tasks = [outages.task_for(context, period, cut, tightness, seconds) for period, cut in chosen]
        found = await context.scheduler.submit(tasks)
        state.widened += [loosest[1].contingency] if loosest else []
        state.after_outages = [*state.after_outages, *filter(None, found)][-_OUTAGE_RELAXATIONS_KEPT:]
        state.outage_cuts_tried += [cut.level for (_, cut), relaxed in zip(chosen, found) if self.is_tight and relaxed]

    def _loosest_outage_cut(self) -> tuple[int, OutageCut] | None:
        """Return the cut whose proof leaves most of the gap open, if wide stars are affordable and may close it."""
        context, state = self.context, self.state
        if not (self.is_tight and state.outage_cuts_tried):
            return None
        for dollars, period, cut in outages.loose_cuts(context, state.after_outages):
            if cut.contingency not in state.widened and dollars > _WORTH_WIDE_STARS * negligible_gain(context, state):
                return (period, cut) if self._effort(Tightness.WIDE_STARS) > self._relaxation_effort else None
        return None

    async def _relaxed(self, snapshots: list[Snapshot], arrived: list[Relaxed | None] | None = None) -> list[Relaxed]:
        context, tasks = self.context, []
        periods = [snapshot.period for snapshot in snapshots]
        for snapshot, alike in zip(snapshots, of_like_load(context.problem, periods)):
            secured = context.evaluator.periods.secured(snapshot)
            tasks.append(RelaxationTask(secured, self.state.watched, self._tightness, self._relaxation_effort, alike))
        return list(filter(None, await context.scheduler.submit(tasks, arrived)))

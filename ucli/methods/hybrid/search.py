"""The search for cheap schedules. After its start, these jobs improve the best: replan, and a milp for each worker."""

import numpy as np

from ucli.methods.base import Context
from ucli.methods.hybrid.best import Best, SearchState
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods
from ucli.methods.hybrid.start import Start
from ucli.methods.master import StabilityCentre
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.local_search import SwitchCosts, descend, replan
from ucli.methods.schedules.repair import schedule_within_rules
from ucli.methods.schedules.swaps import Swaps
from ucli.problem import Flags
from ucli.workers.effort import CHEAP_OPF_SECONDS, opf_effort

_PATIENCE_SECONDS = 6  # of MILP effort without a gain, for each window,
_PATIENCE = (3, 6)  # but within these counts of neighbourhoods,
_PATIENCE_WITH_TIME = 30  # and this many times more under a time limit
_ROUND_SECONDS = 30  # of OPF effort in a round of re-planning, per 24 periods
_DESCENT_ROUNDS = 4
_START_WEIGHT = 3  # against the proof's 1: users want a good schedule before they want its gap
_SLOW_REPLAN_WEIGHT = 0.5  # where OPFs are dear, a MILP gains more with each


class Search:
    def __init__(self, context: Context, state: SearchState) -> None:
        self.context, self.state, self._evaluator = context, state, context.evaluator
        self._neighbourhoods = Neighbourhoods(context, state.neighbourhoods)
        self.best = Best(context, state, self._neighbourhoods)
        self._start = Start(context, state, self.best)
        self._switches: SwitchCosts | None = None  # of the best schedule, for all its neighbourhoods
        problem = context.problem
        self._opfs_are_cheap = opf_effort(problem) <= CHEAP_OPF_SECONDS
        self._budget = round(max(_ROUND_SECONDS / opf_effort(problem), 48) * max(len(problem.periods) / 24, 1))

    @property
    def centre(self) -> StabilityCentre | None:
        """Near which good schedules lie, as far as is known once the LP has been solved, or left out."""
        relaxed = self.state.relaxed
        if relaxed and relaxed.values:
            return relaxed.centre
        return self.best.centre if self.state.phase == "improve" else None

    @property
    def is_exhausted(self) -> bool:
        state = self.state
        has_lead = state.suggested or (state.best and not state.is_replanned)
        return state.fruitless >= self._patience and not has_lead

    @property
    def has_stalled(self) -> bool:
        """Without a time limit, it would now give up."""
        return self.state.fruitless >= self._short_patience

    @property
    def has_settled(self) -> bool:
        """Until then MILPs only hold up the start and re-planning, whose steps are short and gain more."""
        state = self.state
        return state.phase == "improve" and (state.is_replanned or not state.best or self._is_replanning_slow)

    @property
    def _is_replanning_slow(self) -> bool:
        """With contingencies or stored energy, each test of a schedule is dear."""
        problem = self.context.problem
        return bool(problem.contingencies) or problem.links_energy or not self._opfs_are_cheap

    @property
    def _patience(self) -> int:
        """The neighbourhoods in a row that may bring nothing."""
        return self._short_patience * (_PATIENCE_WITH_TIME if self.context.has_time else 1)

    @property
    def _short_patience(self) -> int:
        affordable = np.clip(round(_PATIENCE_SECONDS / self.state.neighbourhoods.effort), *_PATIENCE)
        return affordable * self._neighbourhoods.window_count

    def reopen(self) -> None:
        self.state.fruitless = 0

    def suggest(self, schedule: Flags) -> None:
        self.state.suggested.append(schedule)

    def suggest_incumbent(self) -> None:
        if incumbent := self.context.memory.incumbent:
            self.suggest(incumbent.dispatch.on)

    def start_jobs(self, bound: float | None, explorers: int) -> None:
        """Each job is named after its phase, and returns the run's ending if there is no schedule."""
        state, scheduler, self.best.bound = self.state, self.context.scheduler, bound
        if state.phase != "improve":
            if not scheduler.count(state.phase):
                scheduler.spawn(state.phase, self._start.advance(), _START_WEIGHT, self._start.purpose)
            return
        if state.suggested and not scheduler.count("test"):
            scheduler.spawn("test", self._test_suggestion(), purpose="the bound's schedule")
        if state.best and not state.is_replanned and not scheduler.count("replan"):
            weight = _SLOW_REPLAN_WEIGHT if self._is_replanning_slow else _START_WEIGHT
            scheduler.spawn("replan", self._replan(), weight, "re-planning units")
        if self.has_settled and state.fruitless < self._patience:
            weight = 1 / (1 + state.fruitless / (4 * self._neighbourhoods.window_count))
            for _ in range(explorers - scheduler.count("milp")):
                scheduler.spawn("milp", self._explore(), weight, "nearby schedules")

    async def _test_suggestion(self) -> None:
        best = self.state.best
        for candidate in await self.best.test(self.state.suggested[:1]):
            is_near_miss = best and not candidate.beats(best) and (candidate.on != best.on).any()
            if is_near_miss and (self.context.has_time or not self.context.memory.incumbent):
                await self._improve_near_miss(candidate)
        del self.state.suggested[0]

    async def _replan(self) -> None:
        state = self.state
        assert state.best
        before, revalued = state.best, await self._evaluator.revalued(state.best)
        state.best = revalued if state.best is before else state.best
        switches = SwitchCosts(self._evaluator, state.best, thorough=self._opfs_are_cheap and state.attempts > 2)
        replanned = await replan(switches, self._budget)
        self._neighbourhoods.learn_pseudo_costs(switches)
        if replanned is switches.base and replanned.is_feasible:
            replanned = await Swaps(switches).improved(self._budget)
        state.is_replanned = state.best is switches.base
        state.attempts += 1
        await self.best.merge([replanned])

    async def _explore(self) -> None:
        """One neighbourhood of the best schedule."""
        state, base = self.state, self.state.best
        if not base:
            schedule = await schedule_within_rules(self.context.commitment, state.neighbourhoods.cuts, None)
            state.fruitless += 1
            await self.best.test([] if schedule is None else [schedule])
            return
        if not self._switches or self._switches.base is not base:
            self._switches = SwitchCosts(self._evaluator, base)
        switches = self._switches
        schedule = await self._neighbourhoods.propose(switches, state.relaxed, state.fruitless)
        state.fruitless += 1
        if schedule is None:
            return
        assert state.best
        carried_over = np.where((schedule != base.on).any(axis=1, keepdims=True), schedule, state.best.on)
        candidates = await self.best.test([carried_over])
        if candidates and not candidates[0].beats(base):
            if self._opfs_are_cheap or not candidates[0].failing.any():
                # Learn which of the proposed switches were dearer than they looked.
                proposed = [(unit, period) for unit, period in np.argwhere(schedule != base.on).tolist()]
                await switches.measure(proposed, self._budget // 4)
                self._neighbourhoods.learn_pseudo_costs(switches)
            await self._improve_near_miss(candidates[0])

    async def _improve_near_miss(self, candidate: Candidate) -> None:
        if self._is_replanning_slow and candidate.failing.any() and self.state.best:
            await self.best.merge([await self.best.mended(candidate, self.state.best.merit)])
            return
        rounds = _DESCENT_ROUNDS if self._opfs_are_cheap else 1
        await self.best.merge([await descend(self._evaluator, candidate, rounds, self._budget // 2)])

"""The search for cheap schedules. It gets a start in four phases, and then improves it by several jobs at once.

open → first → relax → round → improve: replan, and a milp for each worker
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods, NeighbourhoodState
from ucli.methods.master import Master, MasterState, StabilityCentre, contradicted
from ucli.methods.opening import Opening, open_with_all_units
from ucli.methods.proof.infeasibility import security_conflict
from ucli.methods.schedules import rounding
from ucli.methods.schedules.evaluator import Candidate
from ucli.methods.schedules.local_search import SwitchCosts, descend, replan
from ucli.methods.schedules.moves import recombined
from ucli.methods.schedules.repair import mend, schedule_within_rules, with_more_units
from ucli.methods.schedules.swaps import Swaps
from ucli.methods.sweeps import borrowed_cuts, may_borrow_cuts, spread_by_load
from ucli.network.point import Point, cuts_of
from ucli.problem import Flags
from ucli.workers.tasks import OpfTask, opf_effort

_MARKUPS = (0.15, 0.6, 5.0)  # on the opening prices, tried in turn
_QUICK_MARKUPS, _QUICK_OPF_SECONDS = 2, 0.03
_IN_USE = 0.1  # the share of a unit at the centre
_THRESHOLDS = (0.4, 0.1, 0.02)  # the share from which a unit is rounded up
_LEAST_SWEEPS, _MOST_SWEEPS = 6, 25  # the LP can look settled until the centre has nearly reached it
# With contingencies the LP never settles, since new ones fail as the centre gets leaner.
_SECURE_SWEEPS, _SCREENED_SWEEPS = 12, (4, 7, 10)
_SWEEP_SECONDS, _LEAST_PER_SWEEP = 0.45, 6  # of OPF effort, and OPFs, for each 24 periods
_TIME_FOR_SWEEPS = 0.3  # of a time limit
_SETTLED = 2e-4  # relative rise of the LP over two sweeps
_PATIENCE_SECONDS = 6  # of MILP effort without a gain, for each window,
_PATIENCE = (3, 6)  # but within these counts of neighbourhoods,
_PATIENCE_WITH_TIME = 30  # and this many times more under a time limit
_POOR, _NEAR_ESTIMATE = 0.01, 0.03  # above the estimate
_WORTH_MENDING = 0.995  # of the best cost
_NOISE = 1e-5  # of the cost
_WORTHWHILE = 0.1  # of the open gap, or of 1% of the cost if that is less
_ROUND_SECONDS = 30  # of OPF effort in a round of re-planning, per 24 periods
_CHEAP_OPF_SECONDS = 0.08  # a sweep then takes no longer than a MILP
_DESCENT_ROUNDS = 4
_START_WEIGHT = 3  # against the proof's 1: users want a good schedule before they want its gap


@dataclass
class SearchState:
    phase: str = "open"
    attempts: int = 0  # within the phase
    markups_tried: int = 0
    has_put_off_first: bool = False
    has_mended: bool = False
    opening: Opening = field(default_factory=Opening)
    points: list[Point] = field(default_factory=list)  # of the latest sweep
    arrived: list[list[Point] | None] = field(default_factory=list)  # of a sweep that was cut short
    relaxed: MasterState | None = None
    best: Candidate | None = None  # not feasible until one is
    is_replanned: bool = False  # re-planning finds nothing better than `best`
    fruitless: int = 0  # neighbourhoods since the last improvement
    suggested: list[Flags] = field(default_factory=list)
    neighbourhoods: NeighbourhoodState = field(default_factory=NeighbourhoodState)


class Search:
    def __init__(self, context: Context, state: SearchState) -> None:
        self.context, self.state, self._evaluator = context, state, context.evaluator
        self._neighbourhoods = Neighbourhoods(context, state.neighbourhoods)
        self._master = state.relaxed and Master(context.commitment, state.relaxed)
        self._bound: float | None = None
        self._switches: SwitchCosts | None = None  # of the best schedule, for all its neighbourhoods
        problem = context.problem
        self._opfs_are_cheap = opf_effort(problem) <= _CHEAP_OPF_SECONDS
        self._budget = round(max(_ROUND_SECONDS / opf_effort(problem), 48) * max(len(problem.periods) / 24, 1))

    @property
    def estimate(self) -> float | None:
        relaxed = self.state.relaxed
        return relaxed.values[-1] if relaxed and relaxed.values else None

    @property
    def centre(self) -> StabilityCentre | None:
        """Near which good schedules lie, as far as is known once the LP has been solved, or left out."""
        relaxed = self.state.relaxed
        if relaxed and relaxed.values:
            return relaxed.centre
        return self.centre_of_best() if self.state.phase == "improve" else None

    def centre_of_best(self) -> StabilityCentre:
        on = self.state.best.on if self.state.best else ~self.context.rules.forced_off
        return StabilityCentre.of_shares(self.context.problem, on.astype(float))

    @property
    def is_exhausted(self) -> bool:
        state = self.state
        has_lead = state.suggested or (state.best and not state.is_replanned)
        return state.fruitless >= self._patience and not has_lead

    @property
    def has_settled(self) -> bool:
        """Until then MILPs only hold up the start and re-planning, whose steps are short and gain more."""
        state = self.state
        return state.phase == "improve" and (state.is_replanned or not state.best or self._is_replanning_slow)

    @property
    def _is_replanning_slow(self) -> bool:
        return bool(self.context.problem.contingencies) or not self._opfs_are_cheap

    @property
    def _patience(self) -> int:
        """The neighbourhoods in a row that may bring nothing."""
        affordable = np.clip(round(_PATIENCE_SECONDS / self.state.neighbourhoods.effort), *_PATIENCE)
        return affordable * self._neighbourhoods.window_count * (_PATIENCE_WITH_TIME if self.context.has_time else 1)

    def reopen(self) -> None:
        self.state.fruitless = 0

    def suggest(self, schedule: Flags) -> None:
        self.state.suggested.append(schedule)

    def suggest_incumbent(self) -> None:
        if incumbent := self.context.memory.incumbent:
            self.suggest(incumbent.dispatch.on)

    def start_jobs(self, bound: float | None, may_explore: bool) -> None:
        """Each job is named after its phase, and returns the run's ending if there is no schedule."""
        state, scheduler, self._bound = self.state, self.context.scheduler, bound
        if state.phase != "improve":
            if not scheduler.count(state.phase):
                start = {"open": self._open, "first": self._first, "relax": self._relax, "round": self._round}
                scheduler.spawn(state.phase, start[state.phase](), _START_WEIGHT)
            return
        if state.suggested and not scheduler.count("test"):
            scheduler.spawn("test", self._test_suggestion())
        if state.best and not state.is_replanned and not scheduler.count("replan"):
            scheduler.spawn("replan", self._replan(), _START_WEIGHT if self._opfs_are_cheap else 0.5)
        if may_explore and self.has_settled and state.fruitless < self._patience:
            weight = 1 / (1 + state.fruitless / (4 * self._neighbourhoods.window_count))
            for _ in range(self.context.workers - scheduler.count("milp")):
                scheduler.spawn("milp", self._explore(), weight)

    def _enter(self, phase: str) -> None:
        self.state.phase, self.state.attempts = phase, 0

    async def _try(self, schedules: Sequence[Flags]) -> list[Candidate]:
        best = self.state.best
        starts = best.apart.points if best and best.is_feasible else self.state.points
        candidates = await self._evaluator.evaluate(schedules, starts, best)
        if candidates:
            await self._merge(candidates)
            assert self.state.best
            self._neighbourhoods.learn_cuts([*([best] if best else []), *candidates], self.state.best)
        return candidates

    async def _merge(self, candidates: Sequence[Candidate]) -> None:
        """With the best, which another job may have changed meanwhile."""
        self._adopt(await recombined(self._evaluator, self.state.best or candidates[0], candidates))

    def _adopt(self, candidate: Candidate) -> None:
        state, before = self.state, self.state.best
        if not candidate.beats(before):
            return
        state.best = candidate
        gain = before.merit - candidate.merit if before and before.is_feasible == candidate.is_feasible else np.inf
        if gain >= _NOISE * abs(candidate.merit):
            state.is_replanned = False
            # Without a time limit, only a gain that shows in the gap is worth waiting for.
            is_pressed = self._bound is not None and candidate.is_feasible and not self.context.has_time
            if not is_pressed or gain >= _WORTHWHILE * min(
                candidate.merit - (self._bound or 0), abs(candidate.merit) / 100
            ):
                state.fruitless = 0

    async def _open(self) -> Ending | None:
        opened = await open_with_all_units(self.context, self.state.opening)
        if isinstance(opened, Ending):
            return opened
        self.state.points, self.state.opening = opened, Opening()
        self._enter("first")
        return None

    async def _first(self) -> Ending | None:
        """Commit at the opening prices, marked up ever more. A run that has an incumbent already starts from that."""
        context, state, incumbent = self.context, self.state, self.context.memory.incumbent
        price = np.column_stack([point.output_price for point in state.points])
        at_prices = rounding.at_prices(context.rules, price, _MARKUPS[state.markups_tried])
        await self._try([incumbent.dispatch.on if incumbent else at_prices])
        is_last = state.markups_tried + 1 == len(_MARKUPS)
        if state.best and is_last:
            self._adopt(await mend(self._evaluator, state.best))
            if context.problem.contingencies and (ending := await security_conflict(context, state.best.worst_periods)):
                return ending
        state.markups_tried += not is_last
        has_choice = not (context.rules.kept_on | context.rules.forced_off).all()
        may_relax = has_choice and not state.relaxed
        if context.memory.incumbent or is_last or (may_relax and self._puts_off_generous_schedules):
            self._enter("relax" if may_relax else "improve")
            state.has_put_off_first = not is_last
        return None

    @property
    def _puts_off_generous_schedules(self) -> bool:
        """They are slow to test and to mend, and the LP mostly leads to a better one. Contingencies need them."""
        problem = self.context.problem
        is_slow = opf_effort(problem) > _QUICK_OPF_SECONDS and not problem.contingencies
        return problem.links_energy or (is_slow and self.state.markups_tried >= _QUICK_MARKUPS)

    async def _relax(self) -> None:
        """One sweep of OPFs at the stability centre, whose cuts go to the LP."""
        context, state, problem = self.context, self.state, self.context.problem
        if not self._master:
            state.relaxed = MasterState(self.centre_of_best())
            self._master = Master(context.commitment, state.relaxed)
            self._master.add(cuts_of(state.points))
        context.commitment.compile_ahead()
        master, centre, solver = self._master, self._master.state.centre, self._evaluator.periods
        periods = self._periods_of_sweep()
        snapshots = [solver.secured(centre.snapshot(problem, t)) for t in periods]
        tasks = [OpfTask([own], [state.points[own.period]], solver.watched) for own in snapshots]
        results = await context.scheduler.submit(tasks, state.arrived)
        for period, found in zip(periods, results):
            state.points[period] = found[0] if found else state.points[period]
        state.arrived, solved = [], {period: state.points[period] for period in sorted(periods)}
        solver.watch(state.points)
        master.add([cut for period, point in solved.items() for cut in point.cuts(period)])
        master.drop(contradicted(master.state.cuts, state.points, problem.tolerance_mw))

        borrowed = borrowed_cuts(problem, solved)
        is_wrong = contradicted(borrowed, state.points, problem.tolerance_mw)
        solution = await master.solve("milp", [cut for cut, wrong in zip(borrowed, is_wrong) if not wrong])
        state.attempts += 1
        is_settled = state.attempts >= _LEAST_SWEEPS and abs(master.state.gain(2)) < _SETTLED
        if problem.contingencies:
            is_settled = state.attempts >= _SECURE_SWEEPS
        elif state.attempts >= _LEAST_SWEEPS and context.time_used > _TIME_FOR_SWEEPS:
            is_settled = True
        if problem.contingencies and state.attempts in _SCREENED_SWEEPS:
            holding = [(own, solved[own.period]) for own in snapshots if solved[own.period].is_feasible]
            await self._evaluator.screener.screen(holding)
        if is_settled or not solution or state.attempts >= _MOST_SWEEPS:
            self._neighbourhoods.state.cuts[:0] = master.state.cuts
            self._enter("round")

    def _periods_of_sweep(self) -> list[int]:
        """Where OPFs are slow, some periods stand for the others."""
        problem = self.context.problem
        count = max(round(_SWEEP_SECONDS / opf_effort(problem)), _LEAST_PER_SWEEP, self.context.workers)
        if count >= 24 or not may_borrow_cuts(problem):
            return list(range(len(problem.periods)))
        return spread_by_load(problem, count, self.state.attempts)

    async def _round(self) -> None:
        """A dive settles what the LP has left fractional. Failing that, the unit programs round it."""
        state, relaxed = self.state, self.state.relaxed
        assert relaxed
        self._master = self._master or Master(self.context.commitment, relaxed)
        share = relaxed.centre.share if relaxed.share is None else (relaxed.centre.share + 3 * relaxed.share) / 4
        # Where cuts are few, the LP drops units that the network needs. The centre still remembers them.
        in_use = relaxed.centre.share > _IN_USE
        is_slow = opf_effort(self.context.problem) > _QUICK_OPF_SECONDS
        kept = [in_use] if is_slow else [np.zeros_like(in_use), in_use]
        if self.context.problem.links_energy or self.context.problem.contingencies:  # each test is dear
            kept = [np.zeros_like(in_use)]
        dived = [await self._master.dived(own) for own in kept]
        await self._try_and_mend([schedule for schedule in dived if schedule is not None])
        estimate = self.estimate or 0.0
        if not (state.best and state.best.is_feasible and state.best.merit - estimate < _NEAR_ESTIMATE * abs(estimate)):
            await self._try_and_mend([rounding.rounded(self.context.rules, share, own) for own in _THRESHOLDS])
        relaxed.cuts, relaxed.idle, relaxed.tangents, self._master = [], [], [], None
        self._enter("first" if state.has_put_off_first and not self.context.memory.incumbent else "improve")

    async def _try_and_mend(self, schedules: Sequence[Flags]) -> None:
        """A lean schedule that just fails is a far better start than a generous one that holds."""
        for candidate in sorted(await self._try(schedules), key=self._evaluator.cost_if_it_held):
            if not candidate.is_feasible and self._evaluator.cost_if_it_held(candidate) < self._worth_mending:
                self._adopt(await self._mended(candidate, self._worth_mending))
                self.state.has_mended = True

    @property
    def _worth_mending(self) -> float:
        """A failing schedule's dispatch is strained, and often costs more than it will with a few more units."""
        best, estimate = self.state.best, self.estimate or 0.0
        if not (best and best.is_feasible):
            return np.inf
        is_poor = best.merit - estimate > _POOR * abs(estimate) and not self.state.has_mended
        return np.inf if is_poor and not self.context.problem.contingencies else _WORTH_MENDING * best.merit

    async def _mended(self, candidate: Candidate, to_beat: float) -> Candidate:
        """The LP goes first, since it needs far fewer OPFs."""
        if candidate.failing.any():
            cuts = self._neighbourhoods.tightest_cuts(candidate)
            known = len(cuts)
            candidate = await with_more_units(self._evaluator, self.context.commitment, candidate, cuts, to_beat)
            self._neighbourhoods.state.cuts += cuts[known:]
            if self._evaluator.cost_if_it_held(candidate) >= to_beat:
                return candidate
        return await mend(self._evaluator, candidate) if candidate.failing.any() else candidate

    async def _test_suggestion(self) -> None:
        best = self.state.best
        for candidate in await self._try(self.state.suggested[:1]):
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
        await self._merge([replanned])

    async def _explore(self) -> None:
        """One neighbourhood of the best schedule."""
        state, base = self.state, self.state.best
        if not base:
            schedule = await schedule_within_rules(self.context.commitment, state.neighbourhoods.cuts, None)
            state.fruitless += 1
            await self._try([] if schedule is None else [schedule])
            return
        if not self._switches or self._switches.base is not base:
            self._switches = SwitchCosts(self._evaluator, base)
        switches, share = self._switches, state.relaxed.share if state.relaxed else None
        schedule = await self._neighbourhoods.propose(switches, share, state.fruitless)
        state.fruitless += 1
        if schedule is None:
            return
        assert state.best
        carried_over = np.where((schedule != base.on).any(axis=1, keepdims=True), schedule, state.best.on)
        candidates = await self._try([carried_over])
        if candidates and not candidates[0].beats(base):
            if self._opfs_are_cheap or not candidates[0].failing.any():
                # Learn which of the proposed switches were dearer than they looked.
                proposed = [(unit, period) for unit, period in np.argwhere(schedule != base.on).tolist()]
                await switches.measure(proposed, self._budget // 4)
                self._neighbourhoods.learn_pseudo_costs(switches)
            await self._improve_near_miss(candidates[0])

    async def _improve_near_miss(self, candidate: Candidate) -> None:
        if self._is_replanning_slow and candidate.failing.any() and self.state.best:
            await self._merge([await self._mended(candidate, self.state.best.merit)])
            return
        rounds = _DESCENT_ROUNDS if self._opfs_are_cheap else 1
        await self._merge([await descend(self._evaluator, candidate, rounds, self._budget // 2)])

"""The search gets its start in four phases: open → first → relax → round."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.hybrid.best import Best, SearchState
from ucli.methods.master import Master, MasterState, StabilityCentre, contradicted
from ucli.methods.opening import Opening, open_with_all_units
from ucli.methods.proof.infeasibility import security_conflict
from ucli.methods.schedules import rounding
from ucli.methods.schedules.repair import mend
from ucli.methods.schedules.shortfalls import GENEROUS, mended_by_prices
from ucli.methods.sweeps import SHARED_WITH, borrowed_cuts, may_borrow_cuts, spread_by_load
from ucli.network.point import cuts_of
from ucli.problem import Flags
from ucli.workers.effort import opf_effort
from ucli.workers.tasks import OpfTask

_MARKUPS = (0.15, 0.6, 5.0)  # on the opening prices, tried in turn
_QUICK_MARKUPS, _QUICK_OPF_SECONDS = 2, 0.03
_IN_USE = 0.1  # the share of a unit at the centre
_THRESHOLDS = (0.4, 0.1, 0.02)  # the share from which a unit is rounded up
_LEAST_SWEEPS, _MOST_SWEEPS = 6, 25  # the LP can look settled until the centre has nearly reached it
# With contingencies the LP never settles, since new ones fail as the centre gets leaner.
_SECURE_SWEEPS, _SCREENED_SWEEPS = 12, (4, 7, 10)
_SWEEP_SECONDS, _LEAST_PER_SWEEP = 0.45, 6  # of OPF effort, and OPFs, for each 24 periods
_TIME_FOR_SWEEPS = 0.3  # of a time limit
_SETTLED = 2e-4  # relative rise of the LP over two sweeps, or one if it is large
_POOR, _NEAR_ESTIMATE = 0.01, 0.03  # above the estimate
_WORTH_MENDING = 0.995  # of the best cost


class Start:
    def __init__(self, context: Context, state: SearchState, best: Best) -> None:
        self.context, self.state, self._best, self._evaluator = context, state, best, context.evaluator
        self._master = state.relaxed and Master(context.commitment, state.relaxed)
        self._has_slow_opfs = opf_effort(context.problem) > _QUICK_OPF_SECONDS

    @property
    def purpose(self) -> str:
        sweep = f"estimate, round {self.state.attempts + 1}"
        return {"first": "first schedule", "relax": sweep, "round": "schedule from the LP"}.get(self.state.phase, "")

    async def advance(self) -> Ending | None:
        """One step of the current phase."""
        steps = {"open": self._open, "first": self._first, "relax": self._relax, "round": self._round}
        return await steps[self.state.phase]()

    async def _open(self) -> Ending | None:
        if self.context.workers > 1 and not self._has_slow_opfs:  # the first LP would wait for it
            self.context.commitment.compile_ahead()
        opened = await open_with_all_units(self.context, self.state.opening)
        if isinstance(opened, Ending):
            return opened
        self.state.points, self.state.opening = opened, Opening()
        self.state.enter("first")
        return None

    async def _first(self) -> Ending | None:
        """Commit at the opening prices, marked up ever more. A run that has an incumbent already starts from that."""
        context, state, incumbent = self.context, self.state, self.context.memory.incumbent
        price = np.column_stack([point.output_price for point in state.points])
        at_prices = rounding.at_prices(context.rules, price, _MARKUPS[state.markups_tried])
        for candidate in await self._best.test([incumbent.dispatch.on if incumbent else at_prices]):
            self._best.adopt(await mended_by_prices(self._evaluator, candidate, GENEROUS))
        is_last = state.markups_tried + 1 == len(_MARKUPS)
        if state.best and is_last:
            self._best.adopt(await mend(self._evaluator, state.best))
            if context.problem.contingencies and (ending := await security_conflict(context, state.best.worst_periods)):
                return ending
        state.markups_tried += not is_last
        has_choice = not (context.rules.kept_on | context.rules.forced_off).all()
        may_relax = has_choice and not state.relaxed
        if context.memory.incumbent or is_last or (may_relax and self._puts_off_generous_schedules):
            self.state.enter("relax" if may_relax else "improve")
            state.has_put_off_first = not is_last
        return None

    @property
    def _puts_off_generous_schedules(self) -> bool:
        """They are slow to test and to mend, and the LP mostly leads to a better one. Contingencies need them."""
        problem = self.context.problem
        is_slow = self._has_slow_opfs and not problem.contingencies
        return problem.links_energy or (is_slow and self.state.markups_tried >= _QUICK_MARKUPS)

    async def _relax(self) -> None:
        """One sweep of OPFs at the stability centre, whose cuts go to the LP."""
        context, state, problem = self.context, self.state, self.context.problem
        if not self._master:
            state.relaxed = MasterState(self._best.centre)
            self._master = Master(context.commitment, state.relaxed)
            self._master.add(cuts_of(state.points))
        context.commitment.compile_ahead()
        master, centre, solver = self._master, self._master.state.centre, self._evaluator.periods
        periods = self._periods_of_sweep()
        snapshots = [solver.secured(centre.snapshot(problem, t)) for t in periods]
        tasks = [OpfTask(own, state.points[own.period], solver.watched) for own in snapshots]
        results = await context.scheduler.submit(tasks, state.arrived)
        for period, found in zip(periods, results):
            state.points[period] = found[0] if found else state.points[period]
        state.arrived, solved = [], {period: state.points[period] for period in sorted(periods)}
        solver.watch(state.points)
        self._best.solved += solved.items()
        master.add([cut for period, point in solved.items() for cut in point.cuts(period)])
        master.drop(contradicted(master.state.cuts, state.points, problem.tolerance_mw))

        borrowed = borrowed_cuts(problem, solved)
        is_wrong = contradicted(borrowed, state.points, problem.tolerance_mw)
        solution = await master.solve("milp", [cut for cut, wrong in zip(borrowed, is_wrong) if not wrong])
        state.attempts += 1
        if problem.contingencies and state.attempts in _SCREENED_SWEEPS:
            holding = [(own, solved[own.period]) for own in snapshots if solved[own.period].is_feasible]
            await self._evaluator.screener.screen(holding, only_critical=True)
        if not solution or self._has_swept_enough(master.state):
            state.neighbourhoods.cuts[:0] = master.state.cuts
            self.state.enter("round")

    def _has_swept_enough(self, relaxed: MasterState) -> bool:
        sweeps = self.state.attempts
        if self.context.memory.security.modelled:
            return sweeps >= _SECURE_SWEEPS
        is_settled = abs(relaxed.gain(2)) < _SETTLED or self.context.time_used > _TIME_FOR_SWEEPS
        if self.context.commitment.lp_seconds:  # among many units, each one matters little, and the LP settles at once
            return sweeps >= _LEAST_SWEEPS or abs(relaxed.gain(1)) < _SETTLED
        return sweeps >= (_LEAST_SWEEPS if is_settled else _MOST_SWEEPS)

    def _periods_of_sweep(self) -> list[int]:
        """Where OPFs are slow, some periods stand for the others."""
        problem = self.context.problem
        seconds = max(_SWEEP_SECONDS, self.context.commitment.lp_seconds)
        count = max(round(seconds / opf_effort(problem)), _LEAST_PER_SWEEP, self.context.workers)
        if count >= SHARED_WITH or not may_borrow_cuts(problem):
            return list(range(len(problem.periods)))
        return spread_by_load(problem, count, self.state.attempts)

    async def _round(self) -> None:
        """A dive settles what the LP has left fractional. Failing that, the unit programs round it."""
        state, relaxed = self.state, self.state.relaxed
        assert relaxed
        self._master = self._master or Master(self.context.commitment, relaxed)
        await self._try_and_mend(await self._master.dived(self._kept_in_dives(relaxed.centre)))
        if self._above_estimate >= _NEAR_ESTIMATE:
            share = relaxed.centre.share if relaxed.share is None else (relaxed.centre.share + 3 * relaxed.share) / 4
            await self._try_and_mend([rounding.rounded(self.context.rules, share, own) for own in _THRESHOLDS])
        relaxed.cuts, relaxed.idle, relaxed.tangents, self._master = [], [], [], None
        self.state.enter("first" if state.has_put_off_first and not self.context.memory.incumbent else "improve")

    def _kept_in_dives(self, centre: StabilityCentre) -> list[Flags]:
        """Where cuts are few, the LP drops units that the network needs. The centre still remembers them."""
        problem, in_use = self.context.problem, centre.share > _IN_USE
        if problem.links_energy or problem.contingencies:  # each test is dear
            return [np.zeros_like(in_use)]
        return [in_use] if self._has_slow_opfs else [np.zeros_like(in_use), in_use]

    async def _try_and_mend(self, schedules: Sequence[Flags]) -> None:
        """A lean schedule that just fails is a far better start than a generous one that holds."""
        for candidate in sorted(await self._best.test(schedules), key=self._evaluator.cost_if_it_held):
            if not candidate.is_feasible and self._evaluator.cost_if_it_held(candidate) < self._worth_mending:
                self._best.adopt(await self._best.mended(candidate, self._worth_mending))
                self.state.has_mended = True

    @property
    def _worth_mending(self) -> float:
        """A failing schedule's dispatch is strained, and often costs more than it will with a few more units."""
        best = self.state.best
        is_poor = self._above_estimate > _POOR and not (self.state.has_mended or self.context.problem.contingencies)
        return _WORTH_MENDING * best.merit if best and best.is_feasible and not is_poor else np.inf

    @property
    def _above_estimate(self) -> float:
        """The best schedule's cost, relatively."""
        best, estimate = self.state.best, self.state.estimate
        return (best.merit - estimate) / abs(estimate) if best and best.is_feasible and estimate else np.inf

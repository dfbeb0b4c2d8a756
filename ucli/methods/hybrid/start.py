"""The jobs that give the search its start: prices, a generous schedule, the master's LP, and a schedule from that."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.hybrid.best import Best
from ucli.methods.master import Master, MasterState, contradicted
from ucli.methods.opening import Opening, conflict_of_rules, open_with_all_units
from ucli.methods.proof.infeasibility import security_conflict
from ucli.methods.search.repair import mend
from ucli.methods.search.scarcity import GENEROUS, mended_by_prices, without_scarcity
from ucli.methods.sweeps import (
    SHARED_WITH,
    borrowed_cuts,
    may_borrow_cuts,
    some_of_each,
    spread_by_load,
    with_one_network,
)
from ucli.network.point import cuts_of
from ucli.problem import Flags
from ucli.units.capacity import nearest_within_rules, plans_at_prices
from ucli.workers.effort import opf_effort
from ucli.workers.tasks import OpfTask

_MARKUPS = (0.15, 0.6, 5.0)  # on the opening prices, tried in turn
_DEAR_TEST = 4  # times the opening; each round of mending would take as long, so the LP's schedule goes first
_USUAL_SWEEPS, _MOST_SWEEPS = 6, 12
_STILL_MOVING = 2e-3  # of the LP's value in one sweep, which is then worth another
_SWEEP_SECONDS, _LEAST_PER_SWEEP = 0.45, 6  # of OPF effort, and OPFs, for each 24 periods
_SWEEPS_BETWEEN_SCREENINGS = 3
_IN_USE = 0.1  # A unit is in use if more than this share of it is on at the stability centre.


class Start:
    def __init__(self, context: Context, best: Best) -> None:
        self.context, self.state, self._best, self._evaluator = context, best.state, best, context.evaluator
        self._master = self.state.relaxed and Master(context.master_matrix, self.state.relaxed)

    def may_open(self) -> bool:
        return self.state.phase == "open"

    async def open(self) -> Ending | None:
        """Solve an OPF of each period, with every unit available."""
        opened = await open_with_all_units(self.context, self.state.opening)
        if isinstance(opened, Ending):
            return opened
        self.state.points, self.state.opening, self.state.phase = opened, Opening(), "first"
        return None

    def may_commit_at_prices(self) -> bool:
        state = self.state
        has_to_go_on = not self.context.memory.has_solved_schedule and state.markups_tried < len(_MARKUPS)
        waits_for_lp = state.is_test_dear and state.phase != "improve"
        return state.phase == "first" or (bool(state.points) and has_to_go_on and not waits_for_lp)

    async def commit_at_prices(self) -> Ending | None:
        """Commit units at the opening prices with a rising markup. A run that has an incumbent starts from that."""
        with self._hurrying():
            return await self._commit_at_prices()

    def _hurrying(self) -> AbstractContextManager[None]:
        return nullcontext() if self.context.memory.incumbent else self._evaluator.periods.hurrying()

    async def finish_tests(self) -> None:
        """Finish the tests that an earlier sitting has left half done."""
        with self._hurrying():
            await self._best.test([known.on for known in self._evaluator.interrupted.values()])
        self._evaluator.interrupted.clear()

    async def _commit_at_prices(self) -> Ending | None:
        context, state = self.context, self.state
        if context.problem.labels.start and not state.markups_tried and (ending := await conflict_of_rules(context)):
            return ending  # which the opening would have found
        incumbent = context.memory.incumbent if context.memory.has_solved_schedule else None
        price = np.column_stack([point.output_price for point in state.points])
        can_fail = not context.problem.imbalance_price
        markup = _MARKUPS[state.markups_tried] * can_fail
        generous = self._as_given(plans_at_prices(context.rules, price, markup))
        began = context.scheduler.now
        if can_fail and not (incumbent or state.best or self._evaluator.interrupted):
            generous = await without_scarcity(self._evaluator, generous, state.points)
        candidates = await self._best.test([incumbent.dispatch.on if incumbent else generous])
        has_choice = not (context.rules.kept_on | context.rules.forced_off).all()
        lp_is_next = state.phase == "first" and has_choice and not state.relaxed
        is_slow = context.scheduler.now - began > _DEAR_TEST * max(began, _SWEEP_SECONDS)
        # Mending a screened dispatch is quick, since its cuts and most of its periods stay.
        state.is_test_dear = lp_is_next and is_slow and not self._evaluator.screened
        for candidate in [] if state.is_test_dear else candidates:
            self._best.adopt(await mended_by_prices(self._evaluator, candidate, GENEROUS))
        if state.best and state.markups_tried + 1 == len(_MARKUPS):
            self._best.adopt(await mend(self._evaluator, state.best))
            if ending := await security_conflict(context, state.best.worst_periods):
                return ending
        state.markups_tried += 1
        if state.phase == "first":
            state.phase = "relax" if lp_is_next else "improve"
        return None

    def _as_given(self, on: Flags) -> Flags:
        """The first try takes the schedule that the run starts from, as far as that reaches and the rules allow."""
        rules, start = self.context.rules, self.context.problem.labels.start
        if not start or self.state.markups_tried:
            return on
        given, is_planned = (np.tile(values, len(rules.parts)) for values in (start.on, start.is_planned))
        on = np.where(is_planned, given, on)
        return nearest_within_rules(rules, on) if self._evaluator.broken_rule(on) else on

    def may_relax(self) -> bool:
        return self.state.phase == "relax"

    async def relax(self) -> None:
        """Solve one sweep of OPFs at the stability centre, and then the master's LP with their cuts."""
        context, state, problem = self.context, self.state, self.context.problem
        if not self._master:
            state.relaxed = MasterState(self._best.centre)
            self._master = Master(context.master_matrix, state.relaxed)
            self._master.add(cuts_of(state.points))
        master, centre, solver = self._master, self._master.state.centre, self._evaluator.periods
        periods = self._periods_of_sweep(len(master.state.values))
        snapshots = [solver.secured(centre.snapshot(problem, t)) for t in periods]
        tasks = [OpfTask(snapshot, state.points[snapshot.period], solver.watched) for snapshot in snapshots]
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
        sweeps, latest = len(master.state.values), master.state.values[-2:]
        is_moving = bool(latest) and abs(latest[-1] - latest[0]) > _STILL_MOVING * abs(latest[0])
        if not solution or master.has_settled or sweeps >= (_MOST_SWEEPS if is_moving else _USUAL_SWEEPS):
            state.neighbourhoods.cuts[:0] = master.state.cuts
            state.phase = "round"
        elif sweeps % _SWEEPS_BETWEEN_SCREENINGS == 0:
            await self._evaluator.find_missing_cuts([(snapshot, solved[snapshot.period]) for snapshot in snapshots])

    def _periods_of_sweep(self, sweep: int) -> list[int]:
        """Choose the periods to solve. Where OPFs are slow, some stand for the others."""
        problem = self.context.problem
        seconds = max(_SWEEP_SECONDS, self.context.master_matrix.lp_seconds)
        count = max(round(seconds / opf_effort(problem)), _LEAST_PER_SWEEP, self.context.workers)
        if count >= SHARED_WITH or not may_borrow_cuts(problem):
            return some_of_each(with_one_network(problem), count, sweep)
        return spread_by_load(problem, count, sweep)

    def may_round(self) -> bool:
        return self.state.phase == "round" and not self.context.scheduler.count("relax")

    async def round(self) -> None:
        """Round the LP's fractional solution to schedules by diving, and test them."""
        state, relaxed = self.state, self.state.relaxed
        assert relaxed and self._master
        # Where cuts are few, the LP drops units that the network needs. The centre still remembers them.
        in_use = relaxed.centre.share > _IN_USE
        schedules = await self._master.dived([np.zeros_like(in_use), in_use])
        # A lean schedule that just fails is a far better start than a generous one that holds.
        for candidate in sorted(await self._best.test(schedules), key=self._evaluator.cost_if_it_held):
            if candidate.failing.any() and self._best.could_win(candidate):
                self._best.adopt(await self._best.mended(candidate))
        relaxed.cuts, relaxed.idle, relaxed.tangents, self._master = [], [], [], None
        state.phase = "improve"

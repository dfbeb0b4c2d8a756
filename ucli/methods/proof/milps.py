"""Has HiGHS branch on the proof's master problem, again and again, with cuts at each solution in between."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import Master, StabilityCentre
from ucli.methods.proof.cuts import Cutter
from ucli.methods.proof.state import BoundState, Branching, worthwhile_share
from ucli.network.point import Cut
from ucli.problem import Flags, Floats
from ucli.units.twins import Merger, dealt_out
from ucli.workers.effort import milp_effort
from ucli.workers.tasks import MilpTask

if TYPE_CHECKING:
    from ucli.units.linear import Milp, MilpSolution

_MOST_BRANCHINGS = 15
_NODES = 60  # at first, since most of what branching brings comes from HiGHS's cuts at the root
_MORE_NODES = 20  # times as many, each time that they run out under a time limit
_ITERATIONS_PER_ROW, _NODES_PER_ROOT = 1.5, 200  # for the MILP's effort
_ROOM_FOR_ANOTHER = 8  # times a MILP's effort; the next one starts from nothing, and pays only if it is far larger
_MOST_EFFORT = 8000  # beyond which the tree outgrows a laptop


class Milps:
    def __init__(self, context: Context, state: BoundState, master: Master, cutter: Cutter) -> None:
        self.context, self.state, self._master, self._cutter = context, state, master, cutter
        self._effort = 0.0  # at the root

    @property
    def are_spent(self) -> bool:
        return self.state.fruitless >= (3 if self.context.has_time else 1)

    async def solve_next(self) -> tuple[Floats | None, Flags | None]:
        """Its solution and that one's schedule."""
        context, state, model = self.context, self.state, await self.context.commitment.get()
        merger = model.merger if state.merges_twins else Merger(np.arange(model.width))
        milp, before = merger.merged(await self._milp()), state.value
        self._effort = milp_effort(milp.program, _ITERATIONS_PER_ROW * len(milp.program.rows.lower))
        solution = await self._solved(milp)
        worthwhile = abs(state.value or 0) * worthwhile_share(context, state)
        has_paid = state.value is not None and (before is None or state.value - before > worthwhile)
        x = schedule = None
        if solution and solution.x is not None and not context.gap_ending(state.value):
            x, value = merger.spread(solution.x), float(milp.program.cost @ solution.x)
            schedule = dealt_out(context.problem, model.compiled.first_twin, model.share(x))
            is_solved = value - solution.bound <= 1.1 * worthwhile
            state.last_branching = Branching(value)
            if is_solved or has_paid or context.has_time:
                state.last_branching = Branching(value, await self._cut_off(x))
            if is_solved:
                has_paid = has_paid or self._has_way_on(worthwhile, merger)
            elif context.has_time:
                state.effort = min(state.effort * _MORE_NODES, _MOST_EFFORT)
        state.fruitless = 0 if has_paid else state.fruitless + 1
        state.branchings += 1
        return x, schedule

    def _has_way_on(self, worthwhile: float, merger: Merger) -> bool:
        """After a MILP that is solved and has not raised the bound."""
        state, last = self.state, self.state.last_branching
        if last and (last.missed or 0) > worthwhile and state.branchings < _MOST_BRANCHINGS:
            return True  # cutting off the optimum is progress even while equally cheap schedules take its place
        if merger.has_twins:  # together, twins can follow some loads that apart they cannot
            state.merges_twins = False
        return merger.has_twins

    async def _milp(self) -> "Milp":
        from ucli.units.linear import Milp

        model, program = await self.context.commitment.get(), await self._master.program()
        incumbent, has_time = self.context.memory.incumbent, self.context.has_time
        start = model.binaries(incumbent.dispatch.on) if incumbent else None
        enough = abs(incumbent.cost) * worthwhile_share(self.context, self.state) if incumbent else 0.0
        # Whole starts and stops give HiGHS stronger cuts at the root, but poorer branches after it.
        is_root_alone = has_time and not self.state.branchings
        integer = np.r_[model.integer, model.switches] if is_root_alone else model.integer
        nodes = _NODES * (self.state.effort if has_time else 1)
        return Milp(program, integer, start, nodes, enough, heuristics=not is_root_alone)

    async def _solved(self, milp: "Milp") -> "MilpSolution | None":
        scheduler = self.context.scheduler
        task = MilpTask(milp, self._effort * (1 + milp.nodes / _NODES_PER_ROOT))
        is_last = _ROOM_FOR_ANOTHER * task.expected_seconds > scheduler.pool.deadline.seconds_left
        if is_last and self.context.has_time and self.state.branchings:
            task = replace(task, milp=replace(milp, nodes=_NODES * _MOST_EFFORT))
        batch = scheduler.submit([task])
        try:
            (solution,) = await batch
        except GeneratorExit:  # a bound that has arrived by the time limit is kept
            if (solution := batch.results[0]) and scheduler.pool.deadline.has_passed():
                self.state.raise_to(solution.bound)
            raise
        if solution:
            self.state.raise_to(solution.bound)
        return solution

    async def _cut_off(self, x: Floats) -> float:
        """Add tangents and cuts at a solution. Returns the dollars by which it misses the cuts."""
        model, hours = await self.context.commitment.get(), self.context.problem.periods.hours
        self._master.refine_costs(model, x)
        centre = StabilityCentre.at(model, x, self.state.master.centre.budget_price)
        choose = partial(self._cutter.periods_to_cut, centre.share, self._effort / 2)
        own, shared = await self._cutter.cuts_at(centre, choose)
        self.state.sweeps += 1
        cuts, missed = own + shared, np.zeros(len(hours))
        deepest: dict[tuple, tuple[float, Cut]] = {}
        for miss, cut in zip(model.misses(cuts, x), cuts):
            if miss > deepest.get((cut.period, cut.contingency), (0, cut))[0]:
                deepest[cut.period, cut.contingency] = miss, cut
                missed[cut.period] = max(missed[cut.period], miss)
        self._master.add([cut for _, cut in deepest.values()])
        return float(hours @ missed)

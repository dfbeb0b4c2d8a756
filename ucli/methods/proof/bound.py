"""The proven lower bound: the master problem with cuts from the convex relaxation alone."""

import logging
import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.master import Master, MasterState, StabilityCentre
from ucli.methods.proof.cuts import Cutter
from ucli.methods.proof.first_bound import dual_bound, first_cuts
from ucli.methods.proof.infeasibility import rule_conflict
from ucli.methods.proof.state import CONIC_SWEEPS, BoundState, Branching
from ucli.network.point import Cut
from ucli.problem import Flags, Floats
from ucli.units.twins import Merger, dealt_out
from ucli.workers.effort import SLOW_SECONDS, milp_effort
from ucli.workers.tasks import LpTask, MilpTask

if TYPE_CHECKING:
    from ucli.units.linear import LinearProgram, Milp, MilpSolution

log = logging.getLogger("ucli")

_MOST_SWEEPS = 56
_MORE_CONTINGENCIES = 1.1  # times as many as the last sweeps had
_MOST_BRANCHINGS = 15
_NODES = 60  # at first, since most of what branching brings comes from HiGHS's cuts at the root
_MORE_NODES = 20  # times as many, each time that they run out under a time limit
_ITERATIONS_PER_ROW, _NODES_PER_ROOT = 1.5, 200  # for the MILP's effort
_LONG_SECONDS = 10
_MOST_EFFORT = 8000  # beyond which the tree outgrows a laptop


class Progress(NamedTuple):
    schedule: Flags | None = None  # the MILP's solution, which is worth testing
    ending: Ending | None = None


class Prover:
    def __init__(self, context: Context, state: BoundState, width: int) -> None:
        self.context, self.state, self.cutter = context, state, Cutter(context, state, width)
        self.master = Master(context.commitment, state.master)
        self._solution: Floats | None = None  # the latest of the master problem
        self._milp_effort = 0.0  # at the root
        self._has_warned = False

    @classmethod
    def starting_at(cls, context: Context, centre: StabilityCentre, width: int) -> "Prover":
        return cls(context, BoundState(MasterState(centre), context.evaluator.periods.watched), width)

    @property
    def is_spent(self) -> bool:
        return self.state.fruitless >= (3 if self.context.has_time else 1)

    @property
    def value(self) -> float | None:
        """The bound is on dispatches that keep their limits exactly, and the incumbent may use the tolerances."""
        incumbent, value = self.context.memory.incumbent, self.state.value
        if incumbent is None or value is None or value <= incumbent.cost:
            return value
        problem, dispatch = self.context.problem, incumbent.dispatch
        price = np.maximum(abs(dispatch.price_p).max(axis=0), problem.typical_price)
        is_explained = value - incumbent.cost <= problem.solver_tolerance_mw * (price @ problem.periods.hours)
        if not self._has_warned:
            self._has_warned = True
            outcome = "the cost stands in for it" if is_explained else "it is discarded"
            log.warning(
                f"the bound of {value:,.2f} is above the verified cost of {incumbent.cost:,.2f}, so {outcome}; "
                "this is a fault unless the schedule holds only within the verifier's tolerances"
            )
        return incumbent.cost if is_explained else None

    def reopen(self) -> None:
        self.state.fruitless = self.state.branchings = 0

    def take_up_contingencies(self) -> None:
        """Sweep again if the search has found enough new ones that matter."""
        state, modelled = self.state, len(self.context.memory.security.modelled)
        if modelled > _MORE_CONTINGENCIES * state.modelled:
            state.modelled, state.branching, state.fruitless = modelled, False, 0
            state.unsettled_until = max(state.unsettled_until, state.sweeps + 2)

    async def open(self) -> None:
        """A rough bound, long before the LP has one."""
        cuts = await first_cuts(self.context, self.state.watched)
        self._raise_to(dual_bound(self.context, cuts))
        self.master.add(cuts)
        self.state.is_open = True
        if self.cutter.semidefinite_seconds <= SLOW_SECONDS:  # these cuts stand in for the sweeps with cones
            self.state.sweeps = max(self.state.sweeps, CONIC_SWEEPS)

    async def advance(self) -> Progress:
        schedule = None
        if self.state.branching:
            schedule = await self.branch()
        else:
            await self.sweep()
        return Progress(schedule, await self._infeasibility() if self.state.branching else None)

    def _worthwhile(self, is_cheap: bool = False) -> float:
        """The least relative gain that is worth another round: a small part of the gap that is still open."""
        incumbent, value = self.context.memory.incumbent, self.state.value
        gap = (incumbent.cost - value) / max(abs(incumbent.cost), 1e-9) if incumbent and value is not None else 0.01
        return max(min(gap, 0.02) / (40 if is_cheap or self.context.has_time else 8), 1e-7)

    def _raise_to(self, bound: float) -> None:
        if math.isfinite(bound) and (self.state.value is None or bound > self.state.value):
            self.state.value = bound

    async def sweep(self) -> None:
        """Relaxed OPFs at the stability centre, and the LP with their cuts."""
        state, periods = self.state, self.cutter.periods_of_sweep()
        self.context.commitment.compile_ahead()
        own, shared = await self.cutter.cuts_at(state.master.centre, periods, state.arrived)
        await self.context.commitment.get()
        self.master.add(own)
        state.arrived = []
        solution = await self.master.solve("bound", shared)
        state.sweeps += 1
        if solution:
            self._raise_to(solution.bound)
        is_settled = state.sweeps > state.unsettled_until and state.master.gain(2) < self._worthwhile(is_cheap=True)
        state.branching = is_settled or not solution or state.sweeps >= state.unsettled_until + _MOST_SWEEPS
        self._solution = solution.x if solution else None

    async def branch(self) -> Flags | None:
        """One MILP, and cuts at its solution, which is returned."""
        state, before, model = self.state, self.state.value, await self.context.commitment.get()
        merger = model.merger if state.merges_twins else Merger(np.arange(model.width))
        whole = await self._milp()
        milp, understated = merger.merged(whole), await self._understatement(whole.program)
        self._milp_effort = milp_effort(milp.program, _ITERATIONS_PER_ROW * len(milp.program.rows.lower))
        solution = await self._solved(milp)
        worthwhile = abs(state.value or 0) * self._worthwhile()
        has_paid = state.value is not None and (before is None or state.value - before > worthwhile)
        x = schedule = None
        if solution and solution.x is not None and not self.context.gap_ending(self.value):
            x = merger.spread(solution.x)
            schedule = dealt_out(self.context.problem, model.compiled.first_twin, model.share(x))
            value = float(milp.program.cost @ solution.x)
            is_solved = value - solution.bound <= 1.1 * worthwhile
            state.last_branching = Branching(value, understated, 0.0)
            missed = await self._cut_off(x) if is_solved or has_paid or self.context.has_time else 0.0
            state.last_branching = Branching(value, understated, missed)
            if is_solved:
                # Cutting off the optimum is progress even while equally cheap schedules take its place.
                has_paid |= missed > worthwhile and state.branchings < _MOST_BRANCHINGS
                if not has_paid and merger.has_twins:  # together, twins can follow some loads that apart they cannot
                    state.merges_twins, has_paid = False, True
            elif self.context.has_time:
                state.effort = min(state.effort * _MORE_NODES, _MOST_EFFORT)
        state.fruitless = 0 if has_paid else state.fruitless + 1
        state.branchings += 1
        self._solution = x
        return schedule

    async def _milp(self) -> "Milp":
        from ucli.units.linear import Milp

        model, program = await self.context.commitment.get(), await self.master.program()
        incumbent, has_time = self.context.memory.incumbent, self.context.has_time
        start = model.binaries(incumbent.dispatch.on) if incumbent else None
        enough = abs(incumbent.cost) * self._worthwhile() if incumbent else 0.0
        # Whole starts and stops give HiGHS stronger cuts at the root, but poorer branches after it.
        is_root_alone = has_time and not self.state.branchings
        integer = np.r_[model.integer, model.compiled.switches] if is_root_alone else model.integer
        nodes = _NODES * (self.state.effort if has_time else 1)
        return Milp(program, integer, start, nodes, enough, heuristics=not is_root_alone)

    async def _understatement(self, program: "LinearProgram") -> float:
        from ucli.units.linear import Lp

        if not (incumbent := self.context.memory.incumbent):
            return 0.0
        model, on = await self.context.commitment.get(), incumbent.dispatch.on
        fixed = model.near(program, on, False, np.zeros(on.shape))
        solution = await self.context.scheduler.solve(LpTask(Lp(fixed), "bound"))
        return incumbent.cost - solution.bound if solution else 0.0

    async def _solved(self, milp: "Milp") -> "MilpSolution | None":
        scheduler = self.context.scheduler
        task = MilpTask(milp, self._milp_effort * (1 + milp.nodes / _NODES_PER_ROOT))
        is_long = self.context.has_time and task.expected_seconds > _LONG_SECONDS
        if is_long and self.state.branchings and 2 * task.expected_seconds > scheduler.pool.deadline.seconds_left:
            # There is no time for a larger one after it, so it takes all that is left.
            task = replace(task, milp=replace(milp, nodes=_NODES * _MOST_EFFORT))
        batch = scheduler.submit([task])
        try:
            (solution,) = await batch
        except GeneratorExit:  # a bound that has arrived by the time limit is kept
            if (solution := batch.results[0]) and scheduler.pool.deadline.has_passed():
                self._raise_to(solution.bound)
            raise
        if solution:
            self._raise_to(solution.bound)
        return solution

    async def _cut_off(self, x: Floats) -> float:
        """Add tangents and cuts at a solution. Returns the dollars by which it misses the cuts."""
        model, hours = await self.context.commitment.get(), self.context.problem.periods.hours
        self.master.refine_costs(model, x)
        centre = StabilityCentre.at(model, x, self.state.master.centre.budget_price)
        own, shared = await self.cutter.cuts_at(centre, self.cutter.periods_to_cut(centre.share, self._milp_effort / 2))
        self.state.sweeps += 1
        cuts, missed = own + shared, np.zeros(len(hours))
        deepest: dict[tuple, tuple[float, Cut]] = {}
        for miss, cut in zip(model.misses(cuts, x), cuts):
            if miss > deepest.get((cut.period, cut.contingency), (0, cut))[0]:
                deepest[cut.period, cut.contingency] = miss, cut
                missed[cut.period] = max(missed[cut.period], miss)
        self.master.add([cut for _, cut in deepest.values()])
        return float(hours @ missed)

    async def _infeasibility(self) -> Ending | None:
        """Worth trying to prove while there is no schedule and even the master problem misses its cuts."""
        context, x, model = self.context, self._solution, await self.context.commitment.get()
        is_met = x is not None and x[model.shortfall].max() <= context.problem.tolerance_mw
        return None if context.memory.incumbent or is_met else await rule_conflict(context, self.state.master.cuts)

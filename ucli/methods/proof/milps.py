"""Has HiGHS branch on the proof's master problem, again and again, with cuts at each solution in between."""

from dataclasses import replace

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import Master, StabilityCentre
from ucli.methods.proof.cuts import Cutter
from ucli.methods.proof.state import BoundState, Branching, negligible_gain
from ucli.network.point import Cut
from ucli.network.snapshot import INSISTENCE
from ucli.problem import Flags, Floats
from ucli.units.commitment.twins import Merger, dealt_out
from ucli.units.linear import Milp, MilpSolution
from ucli.workers.effort import milp_effort
from ucli.workers.tasks import MilpTask

_NODES = 60  # at first, since most of what branching brings comes from HiGHS's cuts at the root
_MORE_NODES = 20  # times as many, each time that they run out; each MILP starts from nothing
_MOST_EFFORT = 8000  # beyond which the tree outgrows a laptop
_ITERATIONS_PER_ROW, _NODES_PER_ROOT = 1.5, 200  # for the MILP's effort


class Milps:
    def __init__(self, context: Context, state: BoundState, master: Master, cutter: Cutter) -> None:
        self.context, self.state, self._master, self._cutter = context, state, master, cutter
        self._root_effort = 0.0

    async def solve_next(self, most_effort: float) -> tuple[Floats | None, Flags | None]:
        """Solve the next MILP, and take cuts at its solution. Returns that solution and its schedule."""
        context, state, model = self.context, self.state, self.context.master_matrix.model
        merger = model.merger if state.merges_twins else Merger(np.arange(model.width))
        milp = merger.merged(self._milp())
        self._root_effort = milp_effort(milp.program, _ITERATIONS_PER_ROW * len(milp.program.rows.lower))
        affordable = _NODES_PER_ROOT * (most_effort / self._root_effort - 1)
        milp = replace(milp, nodes=int(np.clip(affordable, _NODES, milp.nodes)))
        solution = await self._solved(milp)
        state.branchings += 1
        if not solution or solution.x is None or context.gap_ending(state.value):
            return None, None
        x, value = merger.spread(solution.x), float(milp.program.cost @ solution.x)
        missed, negligible = await self._cut_off(x), negligible_gain(context, state)
        state.insists |= bool(x[model.shortfall].max() > context.problem.tolerance_mw)
        state.last_branching = Branching(value, missed)
        if value - solution.bound > 2 * milp.gap:
            state.effort = min(_MORE_NODES * milp.nodes // _NODES, _MOST_EFFORT)
        elif missed <= negligible:
            state.merges_twins = False  # together, twins can follow some loads that apart they cannot
        return x, dealt_out(context.problem, model.compiled.first_twin, model.share(x))

    def _milp(self) -> Milp:
        model, program = self.context.master_matrix.model, self._master.program()
        program = model.insisting(program, INSISTENCE) if self.state.insists else program
        incumbent = self.context.memory.incumbent
        start = model.binaries(incumbent.dispatch.on) if incumbent else None
        # Whole starts and stops give HiGHS stronger cuts at the root, but poorer branches after it.
        is_first = not self.state.branchings
        integer = np.r_[model.integer, model.switches] if is_first else model.integer
        nodes, gap = _NODES * self.state.effort, negligible_gain(self.context, self.state)
        enough = incumbent.cost - self.context.options.gap / 100 * abs(incumbent.cost) if incumbent else np.inf
        return Milp(program, integer, start, nodes, gap, heuristics=not is_first, enough=enough)

    async def _solved(self, milp: Milp) -> MilpSolution | None:
        scheduler = self.context.scheduler
        batch = scheduler.submit([MilpTask(milp, self._root_effort * (1 + milp.nodes / _NODES_PER_ROOT))])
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
        """Add tangents and cuts at a solution. Returns the dollars by which it misses the cuts.

        The relaxation dispatches its units anew. If that finds no fault in any period, it gets that very P.
        """
        model = self.context.master_matrix.model
        self._master.refine_costs(model, x)
        centre = StabilityCentre.at(model, x, self.state.master.centre.budget_price)
        missed, has_seen_all = await self._add_deepest_cuts(centre, x), len(self._periods([])) == len(centre.share.T)
        if has_seen_all and missed <= negligible_gain(self.context, self.state):
            missed += await self._add_deepest_cuts(centre.with_p_fixed(model.output_while_on(x)), x)
        return missed

    def _periods(self, done: list[int]) -> list[int]:
        return self._cutter.periods_to_cut(self._root_effort / 2, done)

    async def _add_deepest_cuts(self, centre: StabilityCentre, x: Floats) -> float:
        model, hours = self.context.master_matrix.model, self.context.problem.expected_hours
        direct, shared = await self._cutter.cuts_at(centre, self._periods)
        self.state.sweeps += 1
        cuts, missed = direct + shared, np.zeros(len(hours))
        deepest: dict[tuple, tuple[float, Cut]] = {}
        for miss, cut in zip(model.misses(cuts, x), cuts):
            if miss > deepest.get((cut.period, cut.contingency), (0, cut))[0]:
                deepest[cut.period, cut.contingency] = miss, cut
                missed[cut.period] = max(missed[cut.period], miss)
        self._master.add([cut for _, cut in deepest.values()])
        return float(hours @ missed)

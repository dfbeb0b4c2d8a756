"""The proven lower bound: the master problem with proven cuts alone. Its LP is swept, and then branched on."""

import logging
from collections.abc import Callable

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.master import Master, MasterState, StabilityCentre
from ucli.methods.proof.cuts import Cutter
from ucli.methods.proof.first_bound import dual_bound, first_cuts
from ucli.methods.proof.infeasibility import rule_conflict
from ucli.methods.proof.milps import Milps
from ucli.methods.proof.state import CONIC_SWEEPS, BoundState, worthwhile_share
from ucli.methods.proof.tree import Tree
from ucli.problem import Flags, Floats
from ucli.workers.effort import SLOW_SECONDS

log = logging.getLogger("ucli")

_MOST_EXPLAINED = 1e-4  # of the cost, however high a penalty drives the prices
_MOST_SWEEPS = 56
_MORE_CONTINGENCIES = 1.1  # times as many as the last sweeps had


class Prover:
    def __init__(self, context: Context, state: BoundState, width: int) -> None:
        self.context, self.state, self.cutter = context, state, Cutter(context, state, width)
        self.master = Master(context.commitment, state.master)
        self.milps = Milps(context, state, self.master, self.cutter)
        self.tree = Tree(context, state, self.master, self.cutter.certifier)
        self._solution: Floats | None = None  # the latest of the master problem
        self._has_warned = False

    @classmethod
    def starting_at(cls, context: Context, centre: StabilityCentre, width: int) -> "Prover":
        return cls(context, BoundState(MasterState(centre), context.evaluator.periods.watched), width)

    @property
    def value(self) -> float | None:
        """The bound is on dispatches that keep their limits exactly, and the incumbent may use the tolerances."""
        incumbent, value = self.context.memory.incumbent, self.state.value
        if incumbent is None or value is None or value <= incumbent.cost:
            return value
        problem, dispatch = self.context.problem, incumbent.dispatch
        price = np.maximum(abs(dispatch.price_p).max(axis=0), problem.typical_price)
        worth_of_tolerances = problem.solver_tolerance_mw * (price @ problem.periods.hours)
        is_explained = value - incumbent.cost <= min(worth_of_tolerances, _MOST_EXPLAINED * abs(incumbent.cost) + 1e-6)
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
        self.state.raise_to(dual_bound(self.context, cuts))
        self.master.add(cuts)
        self.state.is_open = True
        if self.cutter.semidefinite_seconds <= SLOW_SECONDS:  # these cuts stand in for the sweeps with cones
            self.state.sweeps = max(self.state.sweeps, CONIC_SWEEPS)

    async def advance(self, suggest: Callable[[Flags], None]) -> Ending | None:
        """A sweep or a MILP. `suggest` is given the MILP's schedule, which is worth testing."""
        if not self.state.branching:
            await self.sweep()
        elif (await self.context.commitment.get()).is_large:  # HiGHS would not get past its root
            await self._sweep_while_it_pays()
        else:
            self._solution, schedule = await self.milps.solve_next()
            if schedule is not None:
                suggest(schedule)
        return await self._infeasibility() if self.state.branching else None

    async def _sweep_while_it_pays(self) -> None:
        state, before = self.state, self.state.value or -np.inf
        await self.sweep()
        has_paid = (state.value or 0) - before > abs(before) * worthwhile_share(self.context, state)
        state.fruitless = 0 if has_paid else state.fruitless + 1

    async def sweep(self) -> None:
        """Cuts at the stability centre, and the LP with them."""
        state = self.state
        self.context.commitment.compile_ahead()
        own, spare = await self.cutter.cuts_at(state.master.centre, self.cutter.periods_of_sweep, state.arrived)
        model = await self.context.commitment.get()
        self.master.add(own)
        state.arrived = []
        if self._solution is not None:
            spare += self.cutter.certifier.pool.tightest(model.output(self._solution), state.master.cuts + spare)
        solution = await self.master.solve("bound", spare)
        state.sweeps += 1
        if solution:
            state.raise_to(solution.bound)
        has_stalled = state.master.gain(2) < worthwhile_share(self.context, state, is_cheap=True)
        is_settled = has_stalled and state.sweeps > state.unsettled_until
        state.branching = is_settled or not solution or state.sweeps >= state.unsettled_until + _MOST_SWEEPS
        self._solution = solution.x if solution else None
        if not model.is_large:
            self.tree.consider()

    async def _infeasibility(self) -> Ending | None:
        """Worth trying to prove while there is no schedule and even the master problem misses its cuts."""
        context, x, model = self.context, self._solution, await self.context.commitment.get()
        is_met = x is not None and x[model.shortfall].max() <= context.problem.tolerance_mw
        return None if context.memory.incumbent or is_met else await rule_conflict(context, self.state.master.cuts)

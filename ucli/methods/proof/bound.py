"""The proven lower bound: the master problem with proven cuts alone."""

import logging

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.master import Master
from ucli.methods.proof.cuts import Cutter
from ucli.methods.proof.first_bound import dual_bound, first_cuts
from ucli.methods.proof.infeasibility import rule_conflict
from ucli.methods.proof.state import CONIC_SWEEPS, BoundState, negligible_gain
from ucli.problem import Floats
from ucli.workers.effort import SLOW_SECONDS

log = logging.getLogger("ucli")

_MOST_EXPLAINED = 1e-4  # of the cost, however high a penalty drives the prices
_WORTH_WIDE_STARS = 0.25  # of the gap
_MORE_CONTINGENCIES = 1.1  # times as many as the last sweeps had


class Prover:
    def __init__(self, context: Context, state: BoundState, width: int) -> None:
        self.context, self.state, self.cutter = context, state, Cutter(context, state, width)
        self.master = Master(context.master_matrix, state.master)
        self.solution: Floats | None = None  # the latest of the master problem
        self._has_warned = False

    @property
    def value(self) -> float | None:
        """Returns the bound to report. It is for exact limits, so an incumbent within tolerances may cost less."""
        incumbent, value = self.context.memory.incumbent, self.state.value
        if incumbent is None or value is None or value <= incumbent.cost:
            return value
        problem, dispatch = self.context.problem, incumbent.dispatch
        price = np.maximum(abs(dispatch.price_p).max(axis=0), problem.typical_price)
        worth_of_tolerances = problem.solver_tolerance_mw * (price @ problem.expected_hours)
        is_explained = value - incumbent.cost <= min(worth_of_tolerances, _MOST_EXPLAINED * abs(incumbent.cost) + 1e-6)
        if not self._has_warned:
            self._has_warned = True
            outcome = "the cost stands in for it" if is_explained else "it is discarded"
            log.warning(
                f"the bound of {value:,.2f} is above the verified cost of {incumbent.cost:,.2f}, so {outcome}; "
                "this is a fault unless the schedule holds only within the verifier's tolerances"
            )
        return incumbent.cost if is_explained else None

    @property
    def has_settled(self) -> bool:
        """Say whether the LP has stopped rising, with all the contingencies that the search has met."""
        return self.state.branching and not self._lacks_contingencies

    @property
    def _lacks_contingencies(self) -> bool:
        return len(self.context.memory.security.modelled) > _MORE_CONTINGENCIES * self.state.modelled

    async def open(self) -> None:
        """Prove a rough bound, long before the LP has one."""
        cuts = await first_cuts(self.context, self.state.watched)
        self.state.raise_to(dual_bound(self.context, cuts))
        self.master.add(cuts)
        self.state.is_open = True
        if self.cutter.semidefinite_seconds <= SLOW_SECONDS:  # these cuts stand in for the sweeps with cones
            self.state.sweeps = max(self.state.sweeps, CONIC_SWEEPS)

    async def sweep(self) -> None:
        """Take cuts at the stability centre, and solve the LP with them."""
        context, state = self.context, self.state
        if self._lacks_contingencies:
            state.modelled = len(context.memory.security.modelled)
            state.unsettled_until = max(state.unsettled_until, state.sweeps + 2)
        cuts, spare = await self.cutter.cuts_at(state.master.centre, self.cutter.periods_of_sweep, state.arrived)
        model = context.master_matrix.model
        self.master.add(cuts)
        state.arrived = []
        if self.solution is not None:
            spare += self.cutter.certifier.pool.tightest(model.output(self.solution), state.master.cuts + spare)
        solution = await self.master.solve("bound", spare)
        state.sweeps += 1
        self.solution = solution.x if solution else None
        if solution:
            state.raise_to(solution.bound)
        state.branching = not solution or (state.sweeps > state.unsettled_until and self._has_stalled)

    @property
    def _has_stalled(self) -> bool:
        values = self.state.master.values
        return len(values) > 2 and values[-1] - values[-3] <= negligible_gain(self.context, self.state)

    def widen_if_worthwhile(self, estimate: float | None, seconds: float) -> None:
        """Go back to sweeps, with wide stars, if the LP is far below the search's, which has the cuts of OPFs."""
        state, incumbent = self.state, self.context.memory.incumbent
        if not (incumbent and estimate and state.value and state.master.values and self.cutter.may_widen(seconds)):
            return
        if estimate - state.master.values[-1] > _WORTH_WIDE_STARS * (incumbent.cost - state.value):
            state.needs_wide_stars, state.branching, state.unsettled_until = True, False, state.sweeps + 2

    async def infeasibility(self) -> Ending | None:
        """Try to prove infeasibility, if there is no schedule and even the master problem misses its cuts."""
        context, x, model = self.context, self.solution, self.context.master_matrix.model
        is_met = x is not None and x[model.shortfall].max() <= context.problem.tolerance_mw
        return None if context.memory.incumbent or is_met else await rule_conflict(context, self.state.master.cuts)

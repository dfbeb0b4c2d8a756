"""What other tools do, for comparison: commit on the DC network, and only then look at AC."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ucli.methods.base import CONVERGED, NO_SCHEDULE, Context, Ending, Step
from ucli.methods.opening import lack_of_capacity, no_schedule, open_with_all_units
from ucli.network.offer import Cut
from ucli.problem import Flags, Floats
from ucli.problem.arrays import period_text
from ucli.workers.tasks import MilpTask

if TYPE_CHECKING:
    from ucli.network.dc import DcNetwork

_NODES = 2000
_LP_ROUNDS = 30
_MILP_ROUNDS = 8


@dataclass
class DcState:
    limits: list[Cut] = field(default_factory=list)  # those that have been broken so far
    solutions: list[Floats] = field(default_factory=list)  # at which the costs get more tangents
    estimate: float | None = None
    on: Flags | None = None
    is_committed: bool = False


class Dc:
    lower_bound = None  # the DC cost bounds nothing under AC

    def __init__(self, context: Context, state: DcState) -> None:
        self.context, self.state = context, state

    def reopen(self) -> None:
        self.state.is_committed = False

    @cached_property
    def _network(self) -> "DcNetwork":
        from ucli.network.dc import DcNetwork

        return DcNetwork(self.context.problem)

    def step(self) -> Step:
        state = self.state
        if state.on is not None and state.is_committed:
            return Step("test", estimate=state.estimate, ending=self._test(state.on))
        ending = lack_of_capacity(self.context.problem, self.context.rules) or self._commit()
        return Step("commit", estimate=state.estimate, ending=ending)

    def _broken(self, x: Floats) -> list[Cut]:
        output = self.context.commitment.output(x)
        return [cut for period, own in enumerate(output.T) for cut in self._network.broken_limits(period, own)]

    def _commit(self) -> Ending | None:
        """One MILP, with the limits that its LP relaxation or an earlier MILP has broken."""
        from ucli.units.linear import Milp, PersistentLp

        context, state, model = self.context, self.state, self.context.commitment
        periods = context.problem.periods
        cuts = [cut for period in range(len(periods)) for cut in self._network.balance_cuts(period)] + state.limits
        tangents = [model.first_tangents(), *(model.tangents_at(*model.understated(x)) for x in state.solutions)]
        lp = PersistentLp(
            model.program.with_rows(*tangents, model.cut_rows(cuts, soft=False)), context.pool.deadline.has_passed
        )
        scale = 0.0
        with context.pool.counted("milp"):
            for _ in range(_LP_ROUNDS):
                relaxed = lp.solve()
                scale = abs(relaxed.bound) if relaxed else scale
                if not relaxed or not (broken := self._broken(relaxed.x)):
                    break
                state.limits += broken
                lp.add(model.cut_rows(broken, soft=False))
        start = None if state.on is None else model.binaries(state.on)
        solution = context.pool.run(
            [MilpTask(Milp(lp.program, model.binary, start, _NODES, context.options.gap / 100 * scale))]
        )[0]
        if not solution or solution.x is None:
            opened = open_with_all_units(context)  # which may know the reason
            return opened if isinstance(opened, Ending) else no_schedule("the DC model has no solution", proven=False)
        broken = self._broken(solution.x)
        state.limits += broken
        state.solutions.append(solution.x)
        on, before = model.share(solution.x) > 0.5, state.on
        state.on, state.estimate = on, float(model.program.cost @ solution.x)
        state.is_committed = (not broken and before is not None) or len(state.solutions) >= _MILP_ROUNDS
        return None

    def _test(self, on: Flags) -> Ending:
        trials = self.context.tester.test([on], [])
        if trials and trials[0].is_feasible:
            return Ending(CONVERGED, "the DC schedule holds under AC")
        failing = np.array([not point.is_feasible for trial in trials for point in trial.joint.points])
        where = f" in {period_text(failing)}" if failing.any() else ""
        return Ending(NO_SCHEDULE, f"the DC schedule fails under AC{where}")

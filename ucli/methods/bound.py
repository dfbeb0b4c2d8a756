"""The proven lower bound: the commitment model with cuts from the convex relaxation alone."""

from dataclasses import dataclass

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.master import Centre, Master, MasterState
from ucli.methods.opening import no_schedule
from ucli.problem import Flags, Floats, Ints
from ucli.workers.tasks import MilpTask, RelaxationTask

_MOST_SWEEPS = 30
_NODES = 200


@dataclass
class BoundState:
    master: MasterState
    watched: Ints
    value: float | None = None
    sweeps: int = 0
    branching: bool = False  # the LP has settled, and the MILP has taken over
    fruitless: int = 0
    effort: int = 1
    schedule: Floats | None = None  # the MILP's last solution


class Prover:
    def __init__(self, context: Context, state: BoundState) -> None:
        self.context, self.state = context, state
        self.master = Master(context, state.master)

    @classmethod
    def starting_at(cls, context: Context, centre: Centre) -> "Prover":
        return cls(context, BoundState(MasterState(centre), context.tester.watched))

    @property
    def is_spent(self) -> bool:
        return self.state.fruitless >= 2

    @property
    def ending(self) -> Ending | None:
        if self.context.memory.best is None and (self.state.value or 0) > self.context.commitment.ceiling:
            return no_schedule("no schedule meets both the units' rules and the network's limits", proven=True)
        return None

    def reopen(self) -> None:
        self.state.fruitless, self.state.effort = 0, self.state.effort * 2

    def step(self) -> None:
        state = self.state
        if state.branching:
            self._branch()
            return
        self._cut_at(state.master.centre)
        solution = self.master.solve("bound")
        state.sweeps += 1
        if solution:
            self._raise_to(solution.bound)
        state.branching = not solution or state.sweeps >= _MOST_SWEEPS or state.master.gain(2) < self._worthwhile()

    def _worthwhile(self) -> float:
        """The least relative gain that is worth another round: a small part of the gap that is still open."""
        best, value = self.context.memory.best, self.state.value
        gap = (best.cost - value) / max(abs(best.cost), 1e-9) if best and value is not None else 0.01
        return max(min(gap, 0.02) / 40, 1e-7)

    def _raise_to(self, bound: float) -> None:
        if bound > -np.inf and (self.state.value is None or bound > self.state.value):
            self.state.value = min(bound, 2 * self.context.commitment.ceiling)

    def _cut_at(self, centre: Centre) -> None:
        context, state = self.context, self.state
        batch = context.pool.start([RelaxationTask(offer, state.watched) for offer in centre.offers(context)])
        with context.pool.counted("bound"):
            _ = self.master.lp  # built while the workers are busy
        found = [result for result in batch.results() if result]
        state.watched = np.unique(np.concatenate([state.watched, *(watched for _, watched in found)]))
        self.master.add([cut for cut, _ in found])

    def _branch(self) -> None:
        from ucli.units.linear import Milp

        context, state, model = self.context, self.state, self.context.commitment
        best, before = context.memory.best, state.value
        start = model.binaries(best.dispatch.on) if best else None
        enough = abs(best.cost) * self._worthwhile() if best else 0.0
        milp = Milp(self.master.lp.program, model.binary, start, _NODES * state.effort, enough, seeks_bound=True)
        solution = context.pool.run([MilpTask(milp)])[0]
        if solution:
            self._raise_to(solution.bound)
        if solution and solution.x is not None and not context.gap_ending(state.value):
            state.schedule = model.share(solution.x).round()
            self.master.refine_costs(solution.x)
            self._cut_at(self.master.centre_at(solution.x))
        gained = state.value is not None and (before is None or state.value - before > abs(before) * self._worthwhile())
        state.fruitless = 0 if gained else state.fruitless + 1

    def take_schedule(self) -> Flags | None:
        """The relaxation's own choice, which is worth testing."""
        schedule, self.state.schedule = self.state.schedule, None
        return None if schedule is None else schedule > 0.5

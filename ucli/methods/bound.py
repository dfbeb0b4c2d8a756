"""The proven lower bound: the commitment model with cuts from the convex relaxation alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ucli.methods.base import Context, Ending
from ucli.methods.master import Centre, Master, MasterState
from ucli.methods.opening import no_schedule
from ucli.network.offer import Cut
from ucli.problem import Flags, Ints
from ucli.workers.tasks import MilpTask, RelaxationTask

_QUICK_SWEEPS = 3
_MOST_SWEEPS = 30
_MOST_BRANCHINGS = 15
_NODES = 200
_HAIR = 1e-4


@dataclass
class BoundState:
    master: MasterState
    watched: Ints
    value: float | None = None
    sweeps: int = 0
    branching: bool = False  # the LP has settled, and the MILP has taken over
    branchings: int = 0
    fruitless: int = 0  # branchings since the last gain
    effort: int = 1


class Prover:
    def __init__(self, context: Context, state: BoundState) -> None:
        self.context, self.state = context, state
        self.master = Master(context, state.master)

    @classmethod
    def starting_at(cls, context: Context, centre: Centre) -> "Prover":
        return cls(context, BoundState(MasterState(centre), context.tester.watched))

    @property
    def is_tight(self) -> bool:
        """The first sweeps use second-order cones, which cost a tenth as much and give the LP its rough shape."""
        return self.state.sweeps >= _QUICK_SWEEPS

    @property
    def is_spent(self) -> bool:
        return self.state.fruitless >= self._patience

    @property
    def _has_time(self) -> bool:
        """A time limit says that the user is willing to wait."""
        return self.context.options.time_limit is not None

    @property
    def _patience(self) -> int:
        return 3 if self._has_time else 2

    @property
    def value(self) -> float | None:
        """A verified dispatch may miss limits by the tolerances, and so cost a hair less than the bound.

        If it costs much less, it owes its existence to them, and the bound says nothing useful.
        """
        best, value = self.context.memory.best, self.state.value
        if best is None or value is None:
            return value
        return min(value, best.cost) if value <= best.cost + _HAIR * abs(best.cost) else None

    @property
    def ending(self) -> Ending | None:
        if self.context.memory.best is None and (self.state.value or 0) > self.context.commitment.ceiling:
            return no_schedule("no schedule meets both the units' rules and the network's limits", proven=True)
        return None

    def reopen(self) -> None:
        self.state.fruitless, self.state.effort = 0, self.state.effort * 2

    def sweep(self) -> None:
        """A relaxed OPF per period at the centre, and the LP with their cuts."""
        state = self.state
        self._cut_at(state.master.centre)
        solution = self.master.solve("bound")
        state.sweeps += 1
        if solution:
            self._raise_to(solution.bound)
        settled = state.sweeps > _QUICK_SWEEPS + 1 and state.master.gain(1) < self._worthwhile()
        state.branching = settled or not solution or state.sweeps >= _MOST_SWEEPS

    def _worthwhile(self) -> float:
        """The least relative gain that is worth another round: a small part of the gap that is still open."""
        best, value = self.context.memory.best, self.state.value
        gap = (best.cost - value) / max(abs(best.cost), 1e-9) if best and value is not None else 0.01
        return max(min(gap, 0.02) / (40 if self._has_time else 8), 1e-7)

    def _raise_to(self, bound: float) -> None:
        if bound > -np.inf and (self.state.value is None or bound > self.state.value):
            self.state.value = min(bound, 2 * self.context.commitment.ceiling)

    def _cut_at(self, centre: Centre) -> list[Cut]:
        context, state = self.context, self.state
        batch = context.pool.start(
            [RelaxationTask(offer, state.watched, self.is_tight) for offer in centre.offers(context)]
        )
        with context.pool.counted("bound"):
            self.master.load()  # while the workers are busy
        found = [result for result in batch.results() if result]
        state.watched = np.unique(np.concatenate([state.watched, *(watched for _, watched in found)]))
        self.master.add(cuts := [cut for cut, _ in found])
        return cuts

    def branch(self, meanwhile: Callable[[], None]) -> Flags | None:
        """One MILP, which keeps only one worker busy. Its solution is returned, because it is worth testing."""
        from ucli.units.linear import Milp

        model, best = self.context.commitment, self.context.memory.best
        start = model.binaries(best.dispatch.on) if best else None
        enough = abs(best.cost) * self._worthwhile() if best else 0.0
        milp = Milp(
            self.master.load().program,
            model.binary,
            start,
            _NODES * self.state.effort * (4 if self._has_time else 1) ** self.state.fruitless,
            enough,
        )
        batch = self.context.pool.start([MilpTask(milp)])
        state, before, schedule = self.state, self.state.value, None
        try:
            meanwhile()
            batch.results()
        finally:  # a bound that has arrived is kept even if the step is cut short
            if solution := batch.results_so_far()[0]:
                self._raise_to(solution.bound)
        worthwhile, most_branchings = abs(state.value or 0) * self._worthwhile(), _MOST_BRANCHINGS * state.effort
        gained = state.value is not None and (before is None or state.value - before > worthwhile)
        if solution and solution.x is not None and not self.context.gap_ending(self.value):
            schedule = model.share(solution.x) > 0.5
            is_optimal = milp.program.cost @ solution.x - solution.bound <= 1.1 * worthwhile
            if gained or is_optimal or state.fruitless + 1 < self._patience:
                self.master.refine_costs(solution.x)
                cuts, output = self._cut_at(self.master.centre_at(solution.x)), model.output(solution.x)
                hours = self.context.problem.periods.hours
                missed = sum(hours[t] * max(level - price @ output[:, t], 0) for t, price, level in cuts)
                # Cutting off the optimum is progress even while equally cheap schedules take its place.
                gained |= bool(is_optimal and missed > worthwhile) and state.branchings < most_branchings
        state.fruitless, state.branchings = 0 if gained else state.fruitless + 1, state.branchings + 1
        return schedule

"""Under one schedule the scenarios do not depend on each other, so their dispatches are found side by side."""

from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from ucli.methods.schedules.coupling import Coupled, Coupling
from ucli.methods.schedules.memory import Solved
from ucli.methods.schedules.periods import PeriodSolver
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags
from ucli.units.commitment.rules import Rules


class ScenarioCoupling:
    """This is a `Coupling` for each scenario, taken together."""

    def __init__(
        self,
        solver: PeriodSolver,
        on: Flags,
        snapshots: Sequence[Snapshot],
        first: Sequence[Point],
        settled: Flags,
        rules: Rules,
        is_first: bool,
    ) -> None:
        self._scheduler, self._periods = solver.scheduler, rules.problem.scenario_periods
        self._couplings = [
            Coupling(solver, on[:, inside], snapshots[inside], first[inside], settled[inside], part, is_first)
            for part, inside in zip(rules.parts, self._periods)
        ]

    def learn(self, points: Sequence[Point]) -> None:
        for coupling, inside in zip(self._couplings, self._periods):
            coupling.learn(points[inside])

    async def solve(self, to_beat: float, confirm: bool, will_do: Callable[[list[Point]], Awaitable[bool]]) -> Coupled:
        """No scenario can tell by itself that the whole will not beat its rival. `will_do` gets one's points."""
        found = await self._scheduler.gather([coupling.solve(np.inf, confirm, will_do) for coupling in self._couplings])
        return Coupled(
            [solved for own in found for solved in own.solved or ()], -np.inf, all(own.holds for own in found)
        )

    def at_true_cost(self, points: Sequence[Point]) -> list[Solved]:
        pairs = zip(self._couplings, self._periods)
        return [solved for coupling, inside in pairs for solved in coupling.at_true_cost(points[inside])]

    async def priced(self) -> list[Solved]:
        found = await self._scheduler.gather([coupling.priced() for coupling in self._couplings])
        return [solved for own in found for solved in own]

"""Tests the schedules that a search proposes, and spares those that cannot beat their rival."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.methods.schedules.candidate import Candidate, Obstacle
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.judge import Judge
from ucli.methods.schedules.memory import SCREENED, Known, schedule_key
from ucli.methods.schedules.pipeline import Trial, solve_apart
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags
from ucli.units.dispatch.ranges import OutputRange, output_range


class Evaluator(Judge):
    async def evaluate(
        self, schedules: Sequence[Flags], starts: Sequence[Point], rival: Candidate | None = None, confirm: bool = False
    ) -> list[Candidate]:
        """Test the schedules, and return a candidate for each distinct one that could be solved.

        `starts` has a warm start for each period. A schedule that cannot beat `rival` is not tested in full. With
        `confirm`, a period fails only after a second start of its OPF.
        """
        values, trials = rival.values if rival else EnergyValues.at_first(self.problem), []
        known = Known(rival.on, rival.joint.points) if rival and rival.is_feasible else None
        similar = known or (self.screened if self.periods.is_hurrying else None)
        for on in {schedule_key(on): on for on in schedules}.values():
            reach = output_range(self.rules, on)
            if obstacle := self.broken_rule(on, reach) or (known and self._lack_of_capacity(reach)):
                self.reject(on, SCREENED, obstacle)
            else:
                trials.append(Trial(self, on, self.snapshots(on, values, reach), values, confirm, similar))
        for snapshot, point in zip(self.snapshots(rival.on, values), rival.apart.points) if rival and trials else ():
            self.periods.keep(snapshot, point)

        await solve_apart(trials, starts)
        to_beat = rival.merit if rival and rival.is_feasible else np.inf
        if rival and not rival.is_feasible and self.memory.incumbent and not rival.failing.any():
            to_beat = self.memory.incumbent.cost
        judged = {}
        # The cheapest goes first, and may spare the others their rounds.
        for place in np.argsort([trial.merit for trial in trials], kind="stable").tolist():
            await trials[place].run(to_beat)
            candidate = judged[place] = await trials[place].verify()
            if rival and candidate and candidate.is_feasible:
                to_beat = min(to_beat, candidate.merit)
        return [candidate for place in sorted(judged) if (candidate := judged[place])]

    def _lack_of_capacity(self, reach: OutputRange) -> Obstacle | None:
        """Find a period short of capacity. An OPF would say where, which matters only while no schedule holds."""
        problem = self.problem
        lack = problem.total_load_mw - problem.may_serve_load @ reach.high[: len(problem.units)]
        is_short = (lack > problem.tolerance_mw * len(problem.network.buses)) & problem.network.is_passive
        if problem.imbalance_price or not is_short.any():
            return None
        period = int(is_short.argmax())
        return Obstacle(period, f"the units that are on fall {lack[period]:.3g} MW short of the load")

    async def find_missing_cuts(self, solved: Sequence[tuple[Snapshot, Point]]) -> None:
        """Screen these points against the critical contingencies, of which prices know nothing until they fail."""
        if self.problem.contingencies:
            holding = [(snapshot, point) for snapshot, point in solved if point.is_feasible]
            await self.screener.screen(holding, only_critical=True)

    async def revalued(self, candidate: Candidate) -> Candidate:
        """Solve a candidate's periods apart at its own energy values, at which switches are priced best."""
        if not (candidate.values and candidate.is_feasible):
            return candidate
        if (values := EnergyValues.of(self.problem, candidate.joint.points)).is_like(candidate.values):
            return candidate
        snapshots = self.snapshots(candidate.on, values)
        solved = await self.periods.apart(snapshots, candidate.joint.points, need_points=True)
        is_sound = all(outcome.is_feasible for outcome, _ in solved)
        return replace(candidate, apart=self.priced(solved), values=values) if is_sound else candidate

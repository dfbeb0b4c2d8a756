"""Proven cuts straight from OPFs, in the periods where the relaxation turns out to be exact."""

from collections.abc import Sequence

from ucli.methods.base import Context
from ucli.methods.master import StabilityCentre
from ucli.methods.proof.pool import CutPool
from ucli.methods.proof.state import BoundState
from ucli.methods.sweeps import of_like_load
from ucli.network.point import Point, Relaxed
from ucli.workers.tasks import CertificateTask, OpfTask

_MOST_BUSES = 800  # its matrix is dense, and larger networks are hardly ever exact
_TRUST, _DISTRUST = 3, -12  # failures in a row that a period is forgiven, and after which it is never tried again


class Certifier:
    def __init__(self, context: Context, state: BoundState) -> None:
        self.context, problem = context, context.problem
        self.pool = CutPool(len(problem.periods))
        self._starts: dict[int, Point] = {}
        is_plain = not (problem.controls or problem.contingencies or problem.shedding)
        applies = is_plain and len(problem.network.buses) <= _MOST_BUSES
        self._trust = state.trust = state.trust or [0 if applies else _DISTRUST] * len(problem.periods)

    @property
    def exact_periods(self) -> list[int]:
        """As far as is known: it depends on the units that are on."""
        return [period for period, trust in enumerate(self._trust) if trust > 0]

    async def certify(self, solved: Sequence[tuple[int, Point]]) -> list[Relaxed]:
        """Points with their periods."""
        solved = [(period, point) for period, point in solved if self._trust[period] > _DISTRUST]
        others = of_like_load(self.context.problem, [period for period, _ in solved])
        tasks = [CertificateTask(point, [period, *alike]) for (period, point), alike in zip(solved, others)]
        results = await self.context.scheduler.submit(tasks)
        for (period, point), relaxed in zip(solved, results):
            self._trust[period] = _TRUST if relaxed else self._trust[period] - point.is_feasible
            self._starts[period] = point
        found = [relaxed for relaxed in results if relaxed]
        self.pool.add(found)
        return found

    async def certify_at(self, centre: StabilityCentre, periods: Sequence[int]) -> list[Relaxed]:
        watched, tasks = self.context.evaluator.periods.watched, []
        for period in periods:
            snapshot = centre.snapshot(self.context.problem, period)
            tasks.append(OpfTask(snapshot, self._starts.get(period), watched))
        results = await self.context.scheduler.submit(tasks)
        return await self.certify([(period, found[0]) for period, found in zip(periods, results) if found])

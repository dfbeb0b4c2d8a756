"""Proven cuts straight from OPFs, in the periods where the relaxation turns out to be exact."""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from ucli.methods.base import Context
from ucli.methods.master import StabilityCentre
from ucli.methods.proof.state import BoundState
from ucli.methods.sweeps import of_like_load
from ucli.network.point import Cut, Point, Relaxed
from ucli.problem import Floats
from ucli.workers.tasks import CertificateTask, OpfTask

_MOST_BUSES = 800  # its matrix is dense, and larger networks are hardly ever exact
_TRUST, _DISTRUST = 3, -12  # failures in a row that a period is forgiven, and after which it is never tried again
_KEPT_PER_PERIOD, _MOST_KEPT = 60, 20_000  # the newest
_OFFERED = 6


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
        """The periods in which the relaxation has lately been exact. That depends on the units that are on."""
        return [period for period, trust in enumerate(self._trust) if trust > 0]

    async def certify(self, solved: Sequence[tuple[int, Point]]) -> list[Relaxed]:
        """Prove the cuts of these points, each given with its period, where their multipliers allow it."""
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


class CutPool:
    """The pool keeps proven cuts that no LP has needed yet. There are thousands, so each LP gets only the tightest."""

    def __init__(self, periods: int) -> None:
        self._found: deque[Relaxed] = deque(maxlen=min(_KEPT_PER_PERIOD * periods, _MOST_KEPT))

    def add(self, found: Iterable[Relaxed]) -> None:
        self._found += found

    def tightest(self, output: Floats, known: Iterable[Cut], count: int = _OFFERED) -> list[Cut]:
        """Returns the `count` cuts of each period that are tightest at these outputs, other than those known."""
        if not self._found:
            return []
        found = list(self._found)
        source = np.repeat(np.arange(len(found)), [len(relaxed.periods) for relaxed in found])
        period = np.concatenate([relaxed.periods for relaxed in found])
        level = np.concatenate([relaxed.levels for relaxed in found])
        slack = np.concatenate([relaxed.price @ output[:, relaxed.periods] for relaxed in found]) - level

        order = np.lexsort((slack, period))
        order = order[~np.isin(level[order], [cut.level for cut in known])]
        rank = np.arange(len(order)) - period[order].searchsorted(period[order])
        chosen = ((k, found[source[k]]) for k in order[rank < count])
        return [Cut(int(period[k]), relaxed.price, float(level[k]), relaxed.leeway) for k, relaxed in chosen]

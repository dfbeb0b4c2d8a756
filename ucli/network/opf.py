"""The AC OPF: warm starts, lazy branch limits, and other starts when Ipopt gives up or ends at a violation."""

import gc
import math
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ucli.network.directions import with_one_direction
from ucli.network.equations import Equations
from ucli.network.exact import ExactModel, structure_key
from ucli.network.point import NO_LIMITS, Point, all_feasible
from ucli.network.snapshot import INSISTENCE, NO_RAMPS, Ramps, Snapshot
from ucli.network.starts import cold_start, starting_angles_deg
from ucli.network.steps import with_steps
from ucli.problem import Floats, Ints
from ucli.problem.arrays import digest

_WATCH_FROM = 0.85  # the usage at which a limit joins the model, once some limit is broken
_ROUNDS_BEFORE_WATCHING_ALL = 4
_MODELS_KEPT = 6
_BUSES_OF_MODELS_KEPT = 3000  # where outages call for many models


@dataclass(frozen=True)
class _Job:
    snapshots: Sequence[Snapshot]
    ramps: Ramps
    seconds: float
    began: float
    is_thorough: bool = False
    timeouts: list[TimeoutError] = field(default_factory=list)

    def unless_cut_short(self, points: list[Point]) -> list[Point]:
        """A failure that more time might have mended must not be remembered."""
        if self.timeouts and not all_feasible(points):
            raise self.timeouts[0]
        return points


class Opf:
    """Results depend on the arguments alone, never on what was solved before, so any worker gives the same.

    They are empty where Ipopt gives up, which proves nothing. Running out of time raises TimeoutError.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._angles_by_topology: dict[int, Floats] = {}
        has_variants = equations.problem.contingencies or equations.problem.periods.in_service
        self._models_kept = max(_BUSES_OF_MODELS_KEPT // (equations.bus_count + 30) * bool(has_variants), _MODELS_KEPT)
        self._models: OrderedDict[str, ExactModel] = OrderedDict()

    def forget_models(self) -> None:
        self._models.clear()
        gc.collect()

    def solve(
        self,
        snapshots: Sequence[Snapshot],
        starts: Sequence[Point] = (),
        watched: Ints = NO_LIMITS,
        ramps: Ramps = NO_RAMPS,
        confirm: bool = False,
        seconds: float = math.inf,
        in_steps: bool = False,
    ) -> list[Point]:
        """A local optimum of the periods together. With `confirm`, a violation stands only after a second start.

        Unless `in_steps`, all controls move freely.
        """
        began, problem = time.monotonic(), self.equations.problem

        def solved(snapshots: Sequence[Snapshot], starts: Sequence[Point]) -> list[Point]:
            job = _Job(snapshots, ramps, seconds, began, confirm)
            return job.unless_cut_short(self._solve(job, starts, watched))

        directed = partial(with_one_direction, problem, solved)
        return with_steps(problem, directed, snapshots, starts) if in_steps else directed(snapshots, starts)

    def _solve(self, job: _Job, starts: Sequence[Point], watched: Ints) -> list[Point]:
        points = self._local_optimum(job, starts, watched)
        if all_feasible(points) or (points and not job.is_thorough):
            return points
        nearest = self._least_violation(job)
        if all_feasible(nearest):
            return self._optimum_from(job, nearest, watched)
        return points or self._attempt("careful", job, nearest, self.equations.branch_limits) or nearest

    def least_violation(
        self, snapshots: Sequence[Snapshot], seconds: float = math.inf, starts: Sequence[Point] = ()
    ) -> list[Point]:
        """The constrained power flow: units stay in their ranges, and the network's limits are missed least."""
        job = _Job(snapshots, NO_RAMPS, seconds, time.monotonic())
        return job.unless_cut_short(self._least_violation(job, starts))

    def _least_violation(self, job: _Job, starts: Sequence[Point] = ()) -> list[Point]:
        limits = self.equations.branch_limits
        found = self._attempt("cold", job, starts, limits, all_soft=True)
        return found or self._attempt("careful", job, (), limits, all_soft=True)

    def _optimum_from(self, job: _Job, feasible: list[Point], watched: Ints) -> list[Point]:
        """If no optimum is as feasible as these points, they stand: dear, but a solution."""
        near = np.flatnonzero(self._usage(job, feasible) > _WATCH_FROM)
        starts = [replace(point, watched=near, limit_price=np.zeros(len(near))) for point in feasible]
        insisting = [replace(own, violation_price=INSISTENCE * own.violation_price) for own in job.snapshots]
        for attempt in (job, replace(job, snapshots=insisting)):
            if all_feasible(points := self._local_optimum(attempt, starts, watched, ("warm", "careful"))):
                return points
        return starts

    def _local_optimum(
        self, job: _Job, starts: Sequence[Point], watched: Ints, strategies: Sequence[str] = ()
    ) -> list[Point]:
        """Limits join the model once a solution breaks one."""
        for start in starts:
            watched = watched if np.array_equal(watched, start.watched) else np.union1d(watched, start.watched)
        watched = watched[watched < len(self.equations.branch_limits)]
        for _ in range(_ROUNDS_BEFORE_WATCHING_ALL):
            if not (points := self._first_success(job, starts, watched, strategies)):
                break
            usage = self._usage(job, points)
            usage[watched] = 0
            all_fail = not any(point.is_feasible for point in points)  # which more limits cannot mend
            if usage.max(initial=0) <= 1 or all_fail:
                return points
            watched = np.union1d(watched, np.flatnonzero(usage > _WATCH_FROM))
            starts = points if starts else ()
        limits = self.equations.branch_limits
        strategy = "careful" if job.is_thorough and not points else "cold"  # which has just failed
        return self._attempt(strategy, job, (), limits) if len(limits) else []

    def _usage(self, job: _Job, points: Sequence[Point]) -> Floats:
        """The highest of each limit, in any period and after any contingency."""
        usages = []
        for snapshot, point in zip(job.snapshots, points):
            for own, flow in zip((snapshot, *snapshot.after_each(self.equations.problem)), (point, *point.after)):
                equations = self.equations.variant(own.period, own.lost_branches)
                usages.append(equations.branch_usage(flow.vm_pu, np.radians(flow.va_deg), flow.settings))
        return np.max(usages, axis=0)

    def _first_success(
        self, job: _Job, starts: Sequence[Point], watched: Ints, strategies: Sequence[str]
    ) -> list[Point]:
        if starts and not strategies:
            is_near = len(starts) == 1 and starts[0].is_feasible and starts[0].has_flows(job.snapshots[0].contingencies)
            nearest = "nudged" if job.snapshots[0].is_nudged else "hot"
            strategies = (nearest, "warm") if is_near else ("warm",)
        for strategy in strategies:
            if points := self._attempt(strategy, job, starts, watched):
                return points
        return self._attempt("cold", job, (), watched)

    def _attempt(
        self, strategy: str, job: _Job, starts: Sequence[Point], watched: Ints, all_soft: bool = False
    ) -> list[Point]:
        if time.monotonic() - job.began > job.seconds:
            raise TimeoutError(f"an OPF took more than {job.seconds:.3g} s")
        starts = starts or list(map(self._cold_start, job.snapshots))
        model = self._model(job, watched, all_soft)
        try:
            return model.solve(strategy, job.snapshots, starts, job.ramps, job.seconds / 2)
        except TimeoutError as timeout:  # another start may be far quicker
            job.timeouts.append(timeout)
            return []

    def _cold_start(self, snapshot: Snapshot) -> Point:
        problem, angles = self.equations.problem, self._angles_by_topology
        if (topology := problem.topology(snapshot.period)) not in angles:
            angles[topology] = starting_angles_deg(problem, snapshot.period)
        return cold_start(problem, snapshot, angles[topology])

    def _model(self, job: _Job, watched: Ints, all_soft: bool) -> ExactModel:
        if len(job.snapshots) > 1 or job.ramps.with_energy:  # such a model is large and seldom met again
            return ExactModel(self.equations, job.snapshots, watched, job.ramps, all_soft)
        key = digest(structure_key(self.equations.problem, job.snapshots[0]), watched, all_soft)
        if key not in self._models:
            self._models[key] = ExactModel(self.equations, job.snapshots, watched, job.ramps, all_soft)
            if len(self._models) > self._models_kept:
                self._models.popitem(last=False)
        self._models.move_to_end(key)
        return self._models[key]

"""Solves the AC OPF with warm starts and lazy branch limits, and tries other starts when one fails."""

import gc
import math
import time
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ucli.network.equations import Equations
from ucli.network.opf.exact import ExactModel, structure_key
from ucli.network.opf.prevention import with_prevention
from ucli.network.opf.starts import cold_start, starting_angles_deg
from ucli.network.opf.steps import with_steps
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import ALL_PAIRS, GUIDING_PRICE, INSISTENCE, NO_PAIRS, Snapshot
from ucli.problem import Floats, Ints
from ucli.problem.arrays import digest

_WATCH_FROM = 0.85  # the usage at which a limit joins the model, once some limit is broken
_CENTRED_FROM = 0.5  # the usage from which a limit pushes the analytic centre away
_WEIGHT_OF_LIMITS = 5  # copies of each; an outage takes a branch's room, but a unit may well reach its limit
_ROUNDS_BEFORE_WATCHING_ALL = 8
_ROUNDS_FOR_PAIRS = 5
_DRIFT = 2e-4  # of what the whole load pays; what it takes from the optimum is a small part of that
_CLEAR_VIOLATION = 30  # tolerances; a smaller one may come of the barrier that a rough solve leaves up
_FEW_OUTPUTS = 8  # that a start may have outside their ranges, and still be near
_MODELS_KEPT = 6
_BUSES_OF_MODELS_KEPT = 3000  # where outages call for many models


@dataclass(frozen=True)
class _Job:
    snapshot: Snapshot
    seconds: float
    began: float
    is_thorough: bool = False
    timeouts: list[TimeoutError] = field(default_factory=list)

    def unless_cut_short(self, point: Point | None) -> Point | None:
        """Return the point, but raise the timeout if more time might have mended a failure."""
        if self.timeouts and not (point and point.is_feasible):
            raise self.timeouts[0]
        return point


class Opf:
    """Solves OPFs. Results depend on the arguments alone, never on earlier solves, so any worker gives the same.

    They are None where Ipopt gives up, which proves nothing. Running out of time raises TimeoutError.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._angles_by_topology: dict[int, Floats] = {}
        has_variants = equations.problem.contingencies or equations.problem.periods.change_the_network
        self._models_kept = max(_BUSES_OF_MODELS_KEPT // (equations.bus_count + 30) * bool(has_variants), _MODELS_KEPT)
        self._models: OrderedDict[str, ExactModel] = OrderedDict()

    def forget_models(self) -> None:
        self._models.clear()
        gc.collect()

    def solve(
        self,
        snapshot: Snapshot,
        start: Point | None = None,
        watched: Ints = NO_LIMITS,
        confirm: bool = False,
        seconds: float = math.inf,
        in_steps: bool = False,
    ) -> Point | None:
        """Find a local optimum. With `confirm`, a violation stands only after a second start.

        Unless `in_steps`, all controls move freely.
        """
        began = time.monotonic()

        def once(snapshot: Snapshot, start: Point | None) -> Point | None:
            job = _Job(snapshot, seconds, began, confirm)
            return job.unless_cut_short(self._solve(job, start, watched))

        solved = partial(with_prevention, self.equations, once) if self.equations.problem.is_preventive else once

        return with_steps(self.equations.problem, solved, snapshot, start) if in_steps else solved(snapshot, start)

    def _solve(self, job: _Job, start: Point | None, watched: Ints) -> Point | None:
        point = self._local_optimum(job, start, watched)
        if point and (point.is_feasible or not job.is_thorough):
            return point
        nearest = self._least_violation(job, None, self.equations.branch_limits)
        if nearest and nearest.is_feasible:
            return self._optimum_from(job, nearest, watched)
        return point or self._attempt("careful", job, nearest, self.equations.branch_limits) or nearest

    def least_violation(
        self, snapshot: Snapshot, seconds: float = math.inf, start: Point | None = None, watched: Ints | None = None
    ) -> Point | None:
        """Find the power flow that misses the network's limits least, with the units in their ranges.

        Given limits to watch, the others join only once a flow that keeps those breaks one.
        """
        if snapshot.prevented:

            def once(given: Snapshot, near: Point | None) -> Point | None:
                return self.least_violation(replace(given, prevented=()), seconds, near, watched)

            return with_prevention(self.equations, once, snapshot, start)
        job, every = _Job(snapshot, seconds, time.monotonic()), self.equations.branch_limits
        for _ in range(0 if watched is None else _ROUNDS_BEFORE_WATCHING_ALL):
            assert watched is not None
            point = self._attempt("rough", job, start, watched, all_soft=True)
            if not point or 0 < point.violation < _CLEAR_VIOLATION * self.equations.problem.tolerance_mw:
                point = self._attempt("cold", job, start, watched, all_soft=True)
            if not point:
                break
            if not point.is_feasible or (more := self._more_limits(snapshot, point, watched)) is None:
                return point
            watched = more
        return job.unless_cut_short(self._least_violation(job, start, every))

    def feasible_optimum(self, snapshot: Snapshot, start: Point, seconds: float = math.inf) -> Point | None:
        """Find a local optimum that needs no violation, from a start without prices, or give up at the first try."""
        job, watched = _Job(snapshot, seconds, time.monotonic()), self.near_limits(snapshot, start)
        for _ in range(_ROUNDS_BEFORE_WATCHING_ALL):
            if not ((point := self._attempt("projecting", job, start, watched)) and point.is_feasible):
                break
            if (more := self._more_limits(snapshot, point, watched)) is None:
                return point
            watched = more
        return None

    def analytic_centre(self, snapshot: Snapshot, start: Point, seconds: float = math.inf) -> Point | None:
        """Find a power flow with room on all sides. It is only a start for others, so few digits are exact."""
        job = _Job(snapshot, seconds, time.monotonic())
        loaded, usage = NO_LIMITS, self._usage(snapshot, start)
        for _ in range(_ROUNDS_BEFORE_WATCHING_ALL):
            loaded = np.union1d(loaded, np.flatnonzero(usage > _CENTRED_FROM))
            if not (centre := self._attempt("central", job, start, np.repeat(loaded, _WEIGHT_OF_LIMITS))):
                break
            if np.delete(usage := self._usage(snapshot, centre), loaded).max(initial=0) < _WATCH_FROM:
                return centre
        return None

    def _least_violation(self, job: _Job, start: Point | None, limits: Ints) -> Point | None:
        found = self._attempt("cold", job, start, limits, all_soft=True)
        return found or self._attempt("careful", job, None, limits, all_soft=True)

    def _optimum_from(self, job: _Job, feasible: Point, watched: Ints) -> Point:
        """Optimise from a feasible point, which stands if no feasible optimum is found."""
        near = self.near_limits(job.snapshot, feasible)
        start = replace(feasible, watched=near, limit_price=np.zeros(len(near)))
        insisting = replace(job.snapshot, violation_price=INSISTENCE * job.snapshot.violation_price)
        for attempt in (job, replace(job, snapshot=insisting)):
            if (point := self._local_optimum(attempt, start, watched, ("warm", "careful"))) and point.is_feasible:
                return point
        return start

    def _local_optimum(
        self, job: _Job, start: Point | None, watched: Ints, strategies: Sequence[str] = ()
    ) -> Point | None:
        """Solve again and again, adding the branch limits that each solution breaks."""
        if start and not np.array_equal(watched, start.watched):
            watched = np.union1d(watched, start.watched)
        if not self.equations.problem.linear_outages:
            watched = watched[watched < len(self.equations.branch_limits)]
        for number in range(_ROUNDS_BEFORE_WATCHING_ALL):
            if not (point := self._first_success(job, start, watched, strategies)):
                break
            # More limits cannot mend a point that fails.
            if not point.is_feasible:
                return point
            more = self._more_limits(job.snapshot, point, watched)
            pairs = self._more_pairs(job.snapshot, point, watched) if number < _ROUNDS_FOR_PAIRS else NO_LIMITS
            has_drifted = number < _ROUNDS_FOR_PAIRS and self._has_drifted(job.snapshot, start, point)
            if more is None and (job.snapshot.pairs != ALL_PAIRS or not (len(pairs) or has_drifted)):
                later = np.union1d(point.watched, pairs)
                return replace(point, watched=later, limit_price=point.price_of_limits(later)) if len(pairs) else point
            watched, start = np.union1d(watched if more is None else more, pairs), point
        limits = self.equations.branch_limits
        strategy = "careful" if job.is_thorough and not point else "cold"  # which has just failed
        return self._attempt(strategy, job, None, limits) if len(limits) else None

    def _more_limits(self, snapshot: Snapshot, point: Point, watched: Ints) -> Ints | None:
        """Return the limits to watch next, or None if the point breaks none but those that are watched."""
        usage = self._usage(snapshot, point)
        usage[watched[watched < len(usage)]] = 0
        return np.union1d(watched, np.flatnonzero(usage > _WATCH_FROM)) if usage.max(initial=0) > 1 else None

    def _more_pairs(self, snapshot: Snapshot, point: Point, watched: Ints) -> Ints:
        """Return further pairs of linear contingencies to watch. The point pays for all, watched or not."""
        if not self.equations.problem.linear_outages or snapshot.pairs == NO_PAIRS:
            return NO_LIMITS
        equations, first = self.equations.variant(snapshot.period), len(self.equations.branch_limits)
        found = equations.linear_overloads(snapshot.period, equations.lift(point), point)
        factors = equations.outage_factors(snapshot.period)
        return first + factors.pairs_to_watch(found, watched[watched >= first] - first)

    def _has_drifted(self, snapshot: Snapshot, start: Point | None, point: Point) -> bool:
        """Say whether the offsets of the DC flows have changed so much since the start that it matters."""
        equations, problem = self.equations.variant(snapshot.period), self.equations.problem
        if not (snapshot.takes_offsets(problem) and (is_pair := point.watched >= len(equations.branch_limits)).any()):
            return False
        drift_mw = equations.dc_offsets_mw(snapshot.period, point)
        drift_mw -= equations.dc_offsets_mw(snapshot.period, start) if start else 0
        branch = (point.watched[is_pair] - len(equations.branch_limits)) % len(drift_mw)
        misjudged = point.limit_price[is_pair] @ abs(drift_mw[branch])
        return bool(misjudged > _DRIFT * problem.size_mw * problem.typical_price)

    def near_limits(self, snapshot: Snapshot, point: Point) -> Ints:
        return np.flatnonzero(self._usage(snapshot, point) > _WATCH_FROM)

    def _usage(self, snapshot: Snapshot, point: Point) -> Floats:
        return self.equations.variant(snapshot.period, snapshot.lost_branches).branch_usage(point)

    def _first_success(self, job: _Job, start: Point | None, watched: Ints, strategies: Sequence[str]) -> Point | None:
        for strategy in strategies or self._quick_strategies(job.snapshot, start):
            if point := self._attempt(strategy, job, start, watched):
                return point
        # Ipopt takes up to ten times as long if violations are dear from the outset, and mostly there is none.
        price = job.snapshot.violation_price
        guiding = replace(job, snapshot=replace(job.snapshot, violation_price=min(price, GUIDING_PRICE)))
        point = (start and self._attempt("warm", guiding, start, watched)) or self._from_cold(guiding, watched)
        if not point or point.is_feasible or price <= GUIDING_PRICE:
            return point
        return self._attempt("dearer", job, point, watched) or point

    def _quick_strategies(self, snapshot: Snapshot, start: Point | None) -> tuple[str, ...]:
        if not (start and start.is_feasible):
            return ()
        if self.equations.problem.imbalance_price and not snapshot.is_nudged:
            return ("patient",)  # the adaptive barrier of "warm" would open every bus's slack, and lose the start
        moves = abs(start.output.clip(snapshot.low, snapshot.high) - start.output) > self.equations.problem.tolerance_mw
        return ("nudged",) if snapshot.is_nudged else ("hot",) if moves.sum() <= _FEW_OUTPUTS else ()

    def _from_cold(self, job: _Job, watched: Ints) -> Point | None:
        """Start from flat voltages or, if those break the ratings too badly, from a flow without ratings."""
        if (point := self._attempt("cold", job, None, watched)) or not len(watched):
            return point
        unrated = self._attempt("cold", job, None, NO_LIMITS)
        return unrated and self._attempt("warm", job, unrated, watched)

    def _attempt(
        self, strategy: str, job: _Job, start: Point | None, watched: Ints, all_soft: bool = False
    ) -> Point | None:
        if time.monotonic() - job.began > job.seconds:
            raise TimeoutError(f"an OPF took more than {job.seconds:.3g} s")
        start, model = start or self._cold_start(job.snapshot), self._model(job.snapshot, watched, all_soft)
        try:
            return model.solve(strategy, job.snapshot, start, job.seconds / 2)
        except TimeoutError as timeout:  # another start may be far quicker
            job.timeouts.append(timeout)
            return None

    def _cold_start(self, snapshot: Snapshot) -> Point:
        problem, angles = self.equations.problem, self._angles_by_topology
        if (topology := problem.topology(snapshot.period)) not in angles:
            angles[topology] = starting_angles_deg(problem, snapshot.period)
        return cold_start(problem, snapshot, angles[topology])

    def _model(self, snapshot: Snapshot, watched: Ints, all_soft: bool) -> ExactModel:
        key = digest(structure_key(self.equations.problem, snapshot), watched, all_soft)
        if key not in self._models:
            self._models[key] = ExactModel(self.equations, snapshot, watched, all_soft)
            if len(self._models) > self._models_kept:
                self._models.popitem(last=False)
        self._models.move_to_end(key)
        return self._models[key]

"""The AC OPF: warm starts, branch limits on demand, and what to try when Ipopt gives up."""

from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from ucli.network.equations import Equations
from ucli.network.layout import Layout
from ucli.network.offer import NO_RAMPS, Blocks, Offer, Point, Ramps
from ucli.problem import Ints
from ucli.problem.arrays import digest

_WATCH_FROM = 0.85  # the usage at which a limit joins the model, once some limit is broken
_ROUNDS_BEFORE_WATCHING_ALL = 4
_MODELS_KEPT = 6
_NONE = np.zeros(0, dtype=int)


class Opf:
    """Results depend on the arguments alone, never on what was solved before, so any worker gives the same."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._branch_limits = np.r_[equations.ratings, equations.angles]
        self._layouts: OrderedDict[str, Layout] = OrderedDict()

    def solve(
        self, offers: Sequence[Offer], starts: Sequence[Point] = (), watched: Ints = _NONE, ramps: Ramps = NO_RAMPS
    ) -> list[Point] | None:
        """A local optimum of the offered periods together, with violations where they cannot be met."""
        for start in starts:
            watched = watched if np.array_equal(watched, start.watched) else np.union1d(watched, start.watched)
        for _ in range(_ROUNDS_BEFORE_WATCHING_ALL):
            points = self._first_success(offers, starts, watched, ramps)
            if not points:
                break
            usage = np.max([self.equations.branch_usage(p.vm_pu, np.radians(p.va_deg)) for p in points], axis=0)
            usage[watched[watched < len(usage)]] = 0
            # More limits cannot mend periods that all fail already.
            if usage.max(initial=0) <= 1 or not any(point.is_feasible for point in points):
                return points
            watched, starts = np.union1d(watched, np.flatnonzero(usage > _WATCH_FROM)), points if starts else ()
        if len(self._branch_limits) and (points := self._attempt("cold", offers, (), self._branch_limits, ramps)):
            return points
        nearest = self.least_violation(offers, ramps)
        return self._attempt("careful", offers, nearest or (), self._branch_limits, ramps) or (
            nearest if nearest and not all(point.is_feasible for point in nearest) else None
        )

    def least_violation(self, offers: Sequence[Offer], ramps: Ramps = NO_RAMPS) -> list[Point] | None:
        """The constrained power flow: units stay in their ranges, and the network's limits are missed least."""
        for strategy in ("cold", "careful"):
            if points := self._attempt(strategy, offers, (), self._branch_limits, ramps, all_soft=True):
                return points
        return None

    def _first_success(
        self, offers: Sequence[Offer], starts: Sequence[Point], watched: Ints, ramps: Ramps
    ) -> list[Point] | None:
        strategies = ["warm"] if starts else []
        if len(starts) == 1 and starts[0].is_feasible:
            strategies.insert(0, "nudged" if offers[0].is_nudged else "hot")
        for strategy in strategies:
            if points := self._attempt(strategy, offers, starts, watched, ramps):
                return points
        return self._attempt("cold", offers, (), watched, ramps)

    def _attempt(
        self,
        strategy: str,
        offers: Sequence[Offer],
        starts: Sequence[Point],
        watched: Ints,
        ramps: Ramps,
        all_soft: bool = False,
    ) -> list[Point] | None:
        blocks = [Blocks.of(self.equations.problem, offer) for offer in offers]
        layout = self._layout(blocks[0], watched, len(offers), ramps, all_soft)
        start = layout.start(offers, blocks, starts or [self._flat_start(offer) for offer in offers], ramps)
        solution = layout.nlp.solve(strategy, layout.cost(offers, blocks), layout.bounds(offers, blocks, ramps), start)
        return layout.points(offers, solution) if solution else None

    def _layout(self, blocks: Blocks, watched: Ints, periods: int, ramps: Ramps, all_soft: bool) -> Layout:
        degree, watched = blocks.polynomial.shape[1] - 1, watched[watched < len(self._branch_limits)]
        key = digest(blocks.output, degree, watched, periods, ramps.unit, ramps.later, all_soft)
        if key in self._layouts:
            self._layouts.move_to_end(key)
            return self._layouts[key]
        layout = Layout(self.equations, blocks.output, degree, watched, periods, ramps, all_soft)
        if periods == 1:  # a model of several periods is large and seldom met again
            self._layouts[key] = layout
            if len(self._layouts) > _MODELS_KEPT:
                self._layouts.popitem(last=False)
        return layout

    def _flat_start(self, offer: Offer) -> Point:
        buses = self.equations.problem.network.buses
        island_angle = np.zeros(buses.island.max() + 1)
        island_angle[buses.island[buses.reference]] = buses.va_deg[buses.reference]
        output = np.clip((offer.low + offer.high) / 2, offer.low, np.maximum(offer.low, 10 * self.equations.base))
        vm = np.clip(1.0, buses.vmin_pu, buses.vmax_pu)
        return Point(
            output, vm, island_angle[buses.island], np.zeros(2 * len(buses)), 0 * output, 0, 0, _NONE, np.zeros(0)
        )

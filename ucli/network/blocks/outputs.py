"""Models the units' outputs with their running costs, and their capability curves."""

import numpy as np

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Curves


class Outputs:
    """Splits each output into pieces at the kinks of its cost, so that a piecewise cost needs bounds but no rows."""

    def __init__(self, model: Model, equations: Equations, curves: Curves, has_cost: bool) -> None:
        self._equations, self._has_cost = equations, has_cost
        has_piece = np.c_[np.ones(len(curves.kink), dtype=bool), np.isfinite(curves.kink)]
        self._owner, self._rank = np.nonzero(has_piece)
        self._pieces = model.add_variables("piece", len(self._owner))
        gather = Matrix(selector(self._owner, len(has_piece)).T)
        tolerance = equations.problem.tolerance_mw / equations.base
        self.output = model.add_sums("output", [(self._pieces, gather)], tolerance)
        model.degree = max(model.degree, curves.polynomial.shape[1] - 1)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base, owner, rank = self._equations.problem, self._equations.base, self._owner, self._rank
        curves = snapshot.costs(problem)
        infinite = np.full((len(snapshot.low), 1), np.inf)
        edges = np.hstack([-infinite, curves.kink, infinite])
        below, above = edges[owner, rank], edges[owner, rank + 1]
        origin = np.where(rank > 0, below, 0)

        low = np.clip(snapshot.low[owner], below, above) - origin
        high = np.clip(snapshot.high[owner], below, above) - origin
        data.bound(self._pieces, low / base, high / base)
        if start:
            data.start_at(self._pieces, np.clip(start.output[owner] - origin, low, high) / base)
        if self._has_cost:
            by_power = curves.polynomial[owner, 1:]
            by_power[:, 0] += np.cumsum(np.hstack([np.zeros_like(infinite), curves.jump]), axis=1)[owner, rank]
            per_unit = base ** np.arange(by_power.shape[1]) / problem.typical_price
            data.charge(self._pieces, *(by_power * per_unit).T)


class CapabilityCurves:
    """Adds the sloped sides of PQ curves and the power factors of dispatchable loads, shrunk to the share on."""

    def __init__(self, model: Model, equations: Equations, outputs: Outputs) -> None:
        units = equations.problem.units
        self._problem, self._curves, self._base = equations.problem, units.capability, equations.base
        on_p = selector(self._curves.unit, 2 * len(units), self._curves.p_weight)
        on_q = selector(len(units) + self._curves.unit, 2 * len(units), self._curves.q_weight)
        self.rows = model.add_rows("capability", [(outputs.output, on_p + on_q)], of_network=False)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        curves, share = self._curves, snapshot.share
        if curves.holds_on_trajectory:
            share = share + self._problem.is_on_trajectory(share, snapshot.low)
        share = share[curves.unit]
        limit = np.where(np.isnan(share), np.maximum(curves.limit, 0), share * curves.limit) / self._base
        is_on = share != 0
        data.bound(self.rows, np.where(is_on & curves.exact, limit, -np.inf), np.where(is_on, limit, np.inf))

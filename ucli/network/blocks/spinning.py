"""Spinning reserve in one period."""

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Solution, Variables
from ucli.network.point import SPINNING_RESERVE, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, SpinningReserve

_LEAST_COST = 1e-5  # in typical prices, so that no more reserve is held than is asked for


class Reserves:
    """Each holder keeps sign·P + reserve within its range. The sums meet the requirements."""

    def __init__(self, model: Model, equations: Equations, spinning: SpinningReserve, output: Variables) -> None:
        self._equations, self._spinning = equations, spinning
        up, down = np.flatnonzero(spinning.holders(True)), np.flatnonzero(spinning.holders(False))
        self._unit, self._is_up = np.r_[up, down], np.arange(len(up) + len(down)) < len(up)
        self._held = model.add_variables("reserve", len(self._unit))

        on_output = selector(self._unit, len(output), np.where(self._is_up, 1.0, -1.0))
        each = sparse.eye_array(len(self._unit), format="csr")
        self.room = model.add_rows("room for reserve", [(output, on_output), (self._held, each)], of_network=False)
        counts = spinning.members[:, self._unit] & (spinning.is_up[:, None] == self._is_up)
        tolerance = equations.problem.tolerance_mw / equations.base
        self.rows = model.add_rows(SPINNING_RESERVE, [(self._held, Matrix(1.0 * counts))], False, tolerance)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base, spinning = self._equations.problem, self._equations.base, self._spinning
        unit, is_up, period = self._unit, self._is_up, snapshot.period
        is_undecided = np.isnan(snapshot.share)
        share = np.where(is_undecided, 1, snapshot.share)
        top = share * problem.pmax_mw[:, period] if snapshot.headroom is None else snapshot.headroom
        bottom = np.where(is_undecided, snapshot.low[: len(share)], share * problem.pmin_mw[:, period])
        top = np.maximum(top, snapshot.high[: len(share)])

        # Downwards is upwards for −P.
        limit = np.where(is_up, top[unit], -bottom[unit])
        least = np.where(is_up, snapshot.low[unit], -snapshot.high[unit])
        most = np.where(is_up, snapshot.high[unit], -snapshot.low[unit])
        allowed = np.where(share[unit] > 0, spinning.most_mw[unit], 0) * share[unit]
        holdable = np.minimum(allowed, limit - least).clip(0)
        data.bound(self._held, 0, holdable / base)
        can_bind = (holdable > 0) & (most > least) & (most + holdable > limit)
        data.bound(self.room, high=np.where(can_bind, limit / base, np.inf))
        needed = self._needed_mw = spinning.needed_mw[:, period]
        data.bound(self.rows, low=np.where(needed > 0, needed / base, -np.inf))
        data.charge(self._held, spinning.cost[unit] / problem.typical_price + _LEAST_COST)
        if start and start.spin_mw is not None:
            data.start_at(self._held, start.spin_mw[1 - is_up, unit] / base)

    def held_mw(self, solution: Solution) -> Floats:
        """Upwards and downwards, by unit, without the surplus that an interior-point solver leaves."""
        spinning, held = self._spinning, np.zeros((2, len(self._spinning.cost)))
        held[1 - self._is_up, self._unit] = self._equations.base * solution.x[self._held.at]
        for own, is_own in zip(held, (spinning.is_up, ~spinning.is_up)):
            total = (spinning.members[is_own] @ own).clip(1e-12)
            own *= min((self._needed_mw[is_own] / total).max(initial=0), 1)
        return held

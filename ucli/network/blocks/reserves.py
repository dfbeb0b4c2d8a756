"""Reserves in one period."""

import numpy as np

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Solution, Variables
from ucli.network.point import RESERVE, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats, Ints, Reserves

_LEAST_COST = 1e-5  # in typical prices, so that no more reserve is held than is asked for


class ReserveHoldings:
    """A *holding* is one product of one unit. Its side of the unit's P must have room for all that spins there."""

    def __init__(self, model: Model, equations: Equations, reserves: Reserves, output: Variables) -> None:
        self._equations, self._reserves = equations, reserves
        self._product, self._unit = product, unit = np.nonzero(reserves.holders)
        self._held = model.add_variables("reserve", len(unit))

        side, self._side_unit = np.nonzero(reserves.room_taken(reserves.holders.astype(float)))
        self._is_up, self._on_side = side == 0, self._sums(reserves.sides[side], self._side_unit)
        on_output = selector(self._side_unit, len(output), np.where(self._is_up, 1.0, -1.0))
        self.room = model.add_rows("room for reserve", [(output, on_output), (self._held, self._on_side)], False)

        # The last row is for all that is held while off.
        nested = np.eye(len(reserves.products), dtype=bool) if reserves.nested is None else reserves.nested
        groups = np.vstack([nested, ~reserves.is_spinning])
        self._group, self._group_unit = np.nonzero((1 * groups) @ reserves.holders > 1)
        self._caps = model.add_rows(
            "reserve cap", [(self._held, self._sums(groups[self._group], self._group_unit))], False
        )

        terms = [(self._held, Matrix(1.0 * reserves.counts[:, product, unit]))]
        if reserves.per_mw is not None:
            terms.append((output, Matrix(np.c_[-reserves.per_mw, 0 * reserves.per_mw])))
        self.rows = model.add_rows(RESERVE, terms, False, equations.problem.tolerance_mw / equations.base)

    def _sums(self, products: Flags, unit: Ints) -> Matrix:
        """For each of these units, the sum of its holdings of its own row of products."""
        of_unit = selector(unit, self._reserves.cost.shape[1]) @ selector(self._unit, self._reserves.cost.shape[1]).T
        row, holding = of_unit.nonzero()
        is_summed = products[row, self._product[holding]]
        return Matrix((np.ones(is_summed.sum()), (row[is_summed], holding[is_summed])), shape=of_unit.shape)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base, reserves, period = self._equations.problem, self._equations.base, self._reserves, snapshot.period
        share = np.nan_to_num(snapshot.share, nan=1)
        idle = (1 - np.nan_to_num(snapshot.share)) * ~problem.is_on_trajectory(snapshot.share, snapshot.low)
        state = np.where(reserves.is_spinning[:, None], share, idle)
        holdable = (state * problem.holdable_mw[:, :, period])[self._product, self._unit]
        holdable = self._within_room(data, snapshot, holdable)
        data.bound(self._held, 0, holdable / base)
        data.charge(self._held, reserves.cost[self._product, self._unit] / problem.typical_price + _LEAST_COST)

        caps = np.vstack([np.where(state > 0, reserves.most_mw, np.inf), problem.pmax_mw[:, period].clip(0)])
        caps[:-1] *= np.where(state > 0, state, 1)
        data.bound(self._caps, high=caps[self._group, self._group_unit] / base)
        data.bound(self.rows, low=np.where(reserves.applies[:, period], reserves.needed_mw[:, period] / base, -np.inf))
        if start and start.reserve_mw is not None:
            data.start_at(self._held, start.reserve_mw[self._product, self._unit] / base)

    def _within_room(self, data: Data, snapshot: Snapshot, holdable: Floats) -> Floats:
        """Sets the rows that can bind, and returns what each holding can be at most. Downwards is upwards for −P."""
        problem, unit, is_up = self._equations.problem, self._side_unit, self._is_up
        share, low, high = snapshot.share[unit], snapshot.low[unit], snapshot.high[unit]
        top = np.nan_to_num(share, nan=1) * problem.pmax_mw[unit, snapshot.period]
        top = top if snapshot.headroom is None else snapshot.headroom[unit]
        bottom = np.where(np.isnan(share), low, share * problem.pmin_mw[unit, snapshot.period])
        bottom = bottom if snapshot.legroom is None else np.fmax(bottom, snapshot.legroom[unit])
        limit = np.where(is_up, np.maximum(top, high), -np.minimum(bottom, low))
        least, most = np.where(is_up, [low, high], [-high, -low])

        is_spinning = self._reserves.is_spinning[self._product]
        holdable = np.where(is_spinning, np.minimum(holdable, self._on_side.T @ (limit - least)), holdable)
        together, kinds = self._on_side @ holdable, self._on_side @ (holdable > 0)
        can_bind = (together > 0) & ((most > least) | (kinds > 1)) & (most + together > limit)
        data.bound(self.room, high=np.where(can_bind, limit / self._equations.base, np.inf))
        return holdable

    def held_mw(self, solution: Solution, output: Floats, period: int) -> Floats:
        """By product and unit, without the surplus that an interior-point solver leaves."""
        reserves, held = self._reserves, np.zeros(self._reserves.cost.shape)
        held[self._product, self._unit] = self._equations.base * solution.x[self._held.at]
        needed = reserves.shortfall_mw(0 * held, output[: len(held[0])], period)
        used = needed / np.tensordot(reserves.counts, held, 2).clip(1e-12)
        for products in (reserves.is_up, ~reserves.is_up):
            held[products] *= min(used[products[reserves.product]].max(initial=0), 1)
        return held

"""Models the reserves of one period."""

import itertools

import numpy as np

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Rows, Solution, Variables
from ucli.network.point import RESERVE, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats, Ints, Reserves

_LEAST_COST = 1e-5  # in typical prices, so that no more reserve is held than is asked for
# The same for each p.u.² from the middle of its range. Thousands of holdings with no curvature stall Ipopt's pivots.
_PULL_TO_MIDDLE = 1e-4


class ReserveHoldings:
    """A *holding* is one product of one unit. Its side of the unit's P or Q must have room for all that spins there."""

    def __init__(
        self, model: Model, equations: Equations, reserves: Reserves, output: Variables, capability: Rows
    ) -> None:
        self._equations, self._reserves, units = equations, reserves, equations.problem.units
        self._product, self._unit = product, unit = np.nonzero(reserves.holders)
        self._held = model.add_variables("reserve", len(unit))

        sides = np.vstack([reserves.sides, reserves.q_sides])
        side, side_unit = np.nonzero((1 * sides) @ reserves.holders)
        self._is_up, self._side_output = side % 2 == 0, side_unit + side // 2 * len(units)
        self._on_side = self._sums(sides[side], side_unit)
        on_output = selector(self._side_output, len(output), np.where(self._is_up, 1.0, -1.0))
        self._room = model.add_rows("room for reserve", [(output, on_output), (self._held, self._on_side)], False)
        on_curves = self._sums(reserves.on_capability(units.capability.q_weight), units.capability.unit)
        model.add_terms(capability, [(self._held, on_curves)])

        # The last row is for all that is held while off.
        groups = np.vstack([reserves.caps, ~reserves.is_spinning])
        is_needed = np.vstack([equations.problem.reserve_cap_binds.any(axis=2), np.ones(len(units), dtype=bool)])
        self._group, self._group_unit = np.nonzero(is_needed & ((1 * groups) @ reserves.holders > 1))
        on_caps = self._sums(groups[self._group], self._group_unit)
        self._caps = model.add_rows("reserve cap", [(self._held, on_caps)], False)

        terms = [(self._held, Matrix(1.0 * reserves.counts[:, product, unit]))]
        if reserves.per_mw is not None:
            terms.append((output, Matrix(np.c_[-reserves.per_mw, 0 * reserves.per_mw])))
        self.rows = model.add_rows(RESERVE, terms, False, equations.problem.tolerance_mw / equations.base)
        self._largest, self._below_largest = self._add_largest(model, output)
        self.carried = [self.rows, self._room, self._caps, self._below_largest]

    def _add_largest(self, model: Model, output: Variables) -> tuple[Variables, Rows]:
        given = self._reserves.largest
        members = given.members if given else np.zeros((0, 0), dtype=bool)
        largest, (group, unit) = model.add_variables("largest output", len(members)), np.nonzero(members)
        if given:
            model.add_terms(self.rows, [(largest, Matrix(-given.share))])
        terms = [(output, selector(unit, len(output))), (largest, -selector(group, len(largest)))]
        return largest, model.add_rows("largest output", terms, False)

    def _sums(self, weights: Flags | Floats, unit: Ints) -> Matrix:
        """Return a row for each of these units that sums its holdings, with that row's weights by product."""
        of_unit = selector(unit, self._reserves.cost.shape[1]) @ selector(self._unit, self._reserves.cost.shape[1]).T
        row, holding = of_unit.nonzero()
        weight = 1.0 * weights[row, self._product[holding]]
        return Matrix((weight[weight != 0], (row[weight != 0], holding[weight != 0])), shape=of_unit.shape)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base, reserves, period = self._equations.problem, self._equations.base, self._reserves, snapshot.period
        is_ramping = problem.is_on_trajectory(snapshot.share, snapshot.low)
        share = np.nan_to_num(snapshot.share, nan=1)
        idle = (1 - np.nan_to_num(snapshot.share)) * (~is_ramping | bool(reserves.ignore_ramps))
        state = np.where(reserves.is_spinning[:, None], share + reserves.is_reactive[:, None] * is_ramping, idle)
        standby = (problem.standby_mw[:, period] - is_ramping * abs(snapshot.low[: len(share)])).clip(0)
        holdable = state * problem.holdable_mw[:, :, period]
        holdable[~reserves.is_spinning] = np.minimum(holdable[~reserves.is_spinning], standby)
        holdable = self._within_room(data, snapshot, holdable[self._product, self._unit])
        data.bound(self._held, 0, holdable / base)
        offered = reserves.costs[..., period] + snapshot.reserve_surcharge
        cost = offered[self._product, self._unit] / problem.typical_price
        if reserves.ignore_ramps:  # a surplus is then in nothing's way
            data.charge(self._held, cost - _PULL_TO_MIDDLE * holdable / base, _PULL_TO_MIDDLE)
        else:
            data.charge(self._held, cost + _LEAST_COST)

        caps = np.vstack([np.where(state > 0, reserves.most_mw, np.inf), np.where(idle * standby > 0, standby, np.inf)])
        caps[:-1] *= np.where(state > 0, state, 1)
        data.bound(self._caps, high=caps[self._group, self._group_unit] / base)
        needed_mw = reserves.relieved_mw(snapshot.reserve_relief_mw)[:, period]
        data.bound(self.rows, low=np.where(reserves.applies[:, period], needed_mw / base, -np.inf))
        if start and start.reserve_mw is not None:
            data.start_at(self._held, start.reserve_mw[self._product, self._unit] / base)
        if largest := reserves.largest:
            least, most = (largest.mw(bound[: len(share)]) for bound in (snapshot.low, snapshot.high))
            can_bind = (snapshot.high[: len(share)] > least[:, None])[largest.members]
            data.bound(self._largest, least / base, (2 * most - least) / base)  # Ipopt needs room above the outputs
            data.bound(self._below_largest, high=np.where(can_bind, 0, np.inf))
            data.start_at(self._largest, largest.mw(start.output[: len(share)]) / base if start else 0)

    def _within_room(self, data: Data, snapshot: Snapshot, holdable: Floats) -> Floats:
        """Bound the rows that can bind, and return the most of each holding. Downwards is upwards for −P."""
        problem, share, is_up = self._equations.problem, snapshot.share, self._is_up
        (p_low, q_low), q_high = np.split(snapshot.low, 2), snapshot.high[len(share) :]
        top = np.nan_to_num(share, nan=1) * problem.pmax_mw[:, snapshot.period]
        top = top if snapshot.headroom is None else snapshot.headroom
        bottom = np.where(np.isnan(share), p_low, share * problem.pmin_mw[:, snapshot.period])
        bottom = bottom if snapshot.footroom is None else np.fmax(bottom, snapshot.footroom)
        ends = np.r_[bottom, q_low], snapshot.low, snapshot.high, np.r_[top, q_high]
        bottom, low, high, top = (end[self._side_output] for end in ends)
        limit = np.where(is_up, np.maximum(top, high), -np.minimum(bottom, low))
        least, most = np.where(is_up, [low, high], [-high, -low])

        is_spinning = self._reserves.is_spinning[self._product]
        holdable = np.where(is_spinning, np.minimum(holdable, self._on_side.T @ (limit - least)), holdable)
        together, kinds = self._on_side @ holdable, self._on_side @ (holdable > 0)
        can_bind = (together > 0) & ((most > least) | (kinds > 1)) & (most + together > limit)
        data.bound(self._room, high=np.where(can_bind, limit / self._equations.base, np.inf))
        return holdable

    def held_mw(self, solution: Solution, output: Floats, period: int) -> Floats:
        """Return the reserves by product and unit, without the surplus that an interior-point solver leaves."""
        reserves, held = self._reserves, np.zeros(self._reserves.cost.shape)
        held[self._product, self._unit] = self._equations.base * solution.x[self._held.at]
        needed = reserves.shortfall_mw(0 * held, output[: len(held[0])], period)
        used = needed / np.tensordot(reserves.counts, held, 2).clip(1e-12)
        for is_up, is_reactive in itertools.product((True, False), repeat=2):
            products = (reserves.is_up == is_up) & (reserves.is_reactive == is_reactive)
            held[products] *= min(used[products[reserves.product]].max(initial=0), 1)
        return held

"""Limits the currents in the relaxation. AC solutions keep these limits anyway, since |I|² = |S|²/w.

The cones only keep |I|² from being lower. Left free above, it lets the relaxation invent losses, which ease congestion.
"""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.equations import Equations, Matrix, branch_admittances, scaled_rows, selector
from ucli.network.model import Data, Model
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints
from ucli.problem.controls import NO_CONTROLS, SHUNT

_LOWEST_VOLTAGE = 0.3  # p.u.; a lower limit says nothing about the current
_ROOM = 1e-4  # p.u.², since an interior-point solver needs an interior
_ROOM_PER_ADMITTANCE = 1e-8


def _end_currents(equations: Equations) -> Any:
    """Return the matrix from the nodes' voltages to the current into each branch end."""
    lines, nodes = equations.network.branches, equations.nodes
    self_admittance, mutual = branch_admittances(lines, nodes.tap, nodes.shift_deg)
    near, far = np.r_[nodes.start, lines.end], np.r_[lines.end, nodes.start]
    currents = selector(near, nodes.count, self_admittance) + selector(far, nodes.count, mutual)
    return currents * (equations.network.base_mva / equations.base)


def _row_scale(squares: Matrix) -> Floats:
    """Return factors that give these rows the size of the balance's: an admittance, and not its square."""
    return 1 / np.sqrt(abs(squares).sum(axis=1)).clip(1)


class BranchCurrents:
    """At a watched branch end, |I|² ≤ R²/w, and that lies below its secant over the range of w."""

    def __init__(self, model: Model, equations: Equations, voltages: ConvexVoltages, watched: Ints) -> None:
        nodes, cones = equations.nodes, voltages.cones
        limits = watched[watched < len(equations.rated)]
        ends = equations.rated[limits]
        node = np.r_[nodes.start, equations.network.branches.end][ends]
        is_kept = np.isfinite(equations.rating[limits]) & (nodes.vmin[node] >= _LOWEST_VOLTAGE)
        is_kept &= node == equations.end_bus[ends]
        rating, ends, node = equations.rating[limits][is_kept], ends[is_kept], node[is_kept]

        def highest(rating: Floats, w: Floats) -> Floats:
            return ((rating**2 if equations.network.limits_current else rating**2 / w) + slope * w).max(axis=0)

        w = np.array([nodes.vmin[node], nodes.vmax[node]]) ** 2
        slope = rating**2 / w.prod(axis=0) * (not equations.network.limits_current)
        widest_w = w + voltages.tolerance * np.array([[-1], [1]])
        overload = equations.problem.tolerance_mw / equations.base / _LOWEST_VOLTAGE
        squares = cones.squared(_end_currents(equations)[ends])
        scale = _row_scale(squares)
        self._high = scale * highest(rating, w)
        tolerance = scale * highest(rating + overload, widest_w) - self._high
        terms = voltages.lifted(scaled_rows(scale, squares + cones.pick(node, slope)))
        self._rows = model.add_rows("branch current", terms, tolerance=tolerance)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        data.bound(self._rows, high=self._high)


class BusCurrents:
    """What a bus feeds in has |I|² = (P² + Q²)/w, where P, Q and w each have a range.

    That less any linear function is convex, and so highest at a corner of the ranges. The linear function is chosen
    for one period, and the corners give the row's limit in every period.
    """

    def __init__(self, model: Model, equations: Equations, voltages: ConvexVoltages, period: int) -> None:
        self._equations, cones, count = equations, voltages.cones, equations.bus_count
        currents = self._bus_currents()
        self._buses = buses = np.flatnonzero(self._is_plain() & cones.has_all_pairs(currents))
        low, high = self._ranges(period)
        self._slopes = self._slopes_for(low, high)

        squares = cones.squared(currents[buses])
        balance = sparse.hstack([equations.balance, Matrix((2 * count, cones.width - equations.z_count))], format="csr")
        quantities = balance[buses], balance[count + buses], cones.pick(buses)
        matrix = squares - sum(scaled_rows(slope, rows) for rows, slope in zip(quantities, self._slopes))
        self._scale = _row_scale(squares)
        self._room = _ROOM + _ROOM_PER_ADMITTANCE / self._scale**2

        terms = voltages.lifted(scaled_rows(self._scale, matrix))
        tolerance = self._scale * self._tolerance(low, high, voltages.tolerance)
        self._rows = model.add_rows("bus current", terms, tolerance=tolerance)

    def _tolerance(self, low: Floats, high: Floats, miss_of_w: float) -> Floats:
        """Bound how far the verifier's tolerances can raise a row in any period, by the steepest slopes."""
        problem, base = self._equations.problem, self._equations.base
        miss_of_power = problem.tolerance_mw / base * (2 + len(problem.units))
        largest_load = problem.largest_load.reshape(2, -1).max(axis=0)[self._buses] / base
        most_power = abs(np.r_[low[:2], high[:2]]).max(axis=0) + largest_load + miss_of_power
        ratio = most_power / (low[2] - miss_of_w)
        slope_in_power = 4 * ratio + abs(self._slopes[:2]).sum(axis=0)
        slope_in_w = 2 * ratio**2 + abs(self._slopes[2])
        return miss_of_power * slope_in_power + miss_of_w * slope_in_w

    def _bus_currents(self) -> Any:
        equations = self._equations
        buses, count = equations.network.buses, equations.bus_count
        shunts = selector(np.arange(count), equations.nodes.count, (buses.gs_mw + 1j * buses.bs_mvar) / equations.base)
        currents = sparse.csr_array(selector(equations.end_bus, count).T @ _end_currents(equations) + shunts)
        currents.eliminate_zeros()
        return currents

    def _is_plain(self) -> Any:
        """Flag the live buses that have no control to change their admittances."""
        equations = self._equations
        buses, controls = equations.network.buses, equations.problem.controls or NO_CONTROLS
        controlled = np.r_[equations.nodes.bus, controls.element[controls.are(SHUNT)]]
        return buses.is_energised & (buses.vmin_pu >= _LOWEST_VOLTAGE) & ~np.isin(np.arange(len(buses)), controlled)

    def _ranges(self, period: int) -> tuple[Floats, Floats]:
        """Return the least and the most P, Q and w at each bus, whichever units are on and whatever is shed."""
        equations = self._equations
        problem, buses = equations.problem, equations.network.buses
        feeds, load = np.tile(problem.feeds_bus, 2), problem.load(period)
        shed = load * bool(problem.shedding)
        ends = []
        for extreme, limit, voltage in (
            (np.minimum, problem.low, buses.vmin_pu),
            (np.maximum, problem.high, buses.vmax_pu),
        ):
            made = np.bincount(equations.output_bus, feeds * extreme(limit[:, period], 0), len(load))
            fed = (made + extreme(shed, 0) - load) / equations.base
            ends.append(np.r_[fed, voltage**2].reshape(3, -1)[:, self._buses])
        return ends[0], ends[1]

    @staticmethod
    def _slopes_for(low: Floats, high: Floats) -> Floats:
        """Return secants, exact at both ends of w for a load, and at all corners of the highest w for a unit."""
        is_ranged = high[:2] > low[:2]
        largest = np.maximum(low[:2] ** 2, high[:2] ** 2).sum(axis=0)
        return np.vstack([is_ranged * (low[:2] + high[:2]) / high[2], -largest / (low[2] * high[2])])

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        corners = map(np.array, itertools.product(*zip(*self._ranges(snapshot.period))))
        excesses = [(pqw[0] ** 2 + pqw[1] ** 2) / pqw[2] - (self._slopes * pqw).sum(axis=0) for pqw in corners]
        data.bound(self._rows, high=self._scale * (np.max(excesses, axis=0) + self._room))

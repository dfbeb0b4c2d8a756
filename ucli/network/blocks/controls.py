"""Models taps, phase shifters and switched shunts, exactly and relaxed. The inner nodes are those of `Nodes`."""

import numpy as np
from scipy import sparse

from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix, incidence, scaled_rows, selector
from ucli.network.model import Data, Model, Rows, Solution, Terms
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Controls, Floats
from ucli.problem.controls import SHIFT, SHUNT, TAP


def _feeding(equations: Equations, controls: Controls) -> Matrix:
    """Return the matrix from each control's MVAr, which only a shunt has, to the rows of the balance."""
    is_shunt = controls.are(SHUNT)
    bus = np.where(is_shunt, controls.element, 0)
    feeds = is_shunt & equations.network.buses.is_energised[bus]
    placing = selector(equations.bus_count + bus, 2 * equations.bus_count, -feeds.astype(float))
    if controls.mw_per_mvar is not None:
        placing += selector(bus, 2 * equations.bus_count, feeds * controls.mw_per_mvar)
    return Matrix(placing.T)


def settings_in_mw(controls: Controls, settings: Floats, base: float) -> Floats:
    """Return the settings' variables on the scale of powers, on which they are priced."""
    by_kind = [base * settings**2, base * np.radians(settings)]
    return np.select([controls.are(TAP), controls.are(SHIFT)], by_kind, settings)


class ExactControls:
    """Gives each control a variable: the squared ratio, the shift in radians, or the shunt per unit."""

    def __init__(
        self, model: Model, equations: Equations, controls: Controls, voltages: PolarVoltages, balance: Rows
    ) -> None:
        self._controls, self._base, nodes = controls, equations.base, equations.nodes
        self._is_tap, self._scale = controls.are(TAP), np.where(controls.are(SHUNT), equations.base, 180 / np.pi)
        self._setting = model.add_variables("setting", len(controls))
        on_branch = nodes.branch[:, None] == controls.element
        taps, shifts = Matrix(1.0 * (on_branch & self._is_tap)), Matrix(1.0 * (on_branch & controls.are(SHIFT)))
        node = np.where(controls.are(SHUNT), controls.element, nodes.inner @ on_branch)
        times_w = model.add_products("setting times w", self._setting, [(voltages.z, selector(node, len(voltages.z)))])
        model.add_terms(balance, [(times_w, _feeding(equations, controls))])

        w_bus = selector(nodes.bus, len(voltages.z))
        w_without_tap = selector(nodes.inner, len(voltages.z), 1 - taps.sum(axis=1))
        across = incidence(nodes.bus, nodes.inner, nodes.count)
        self.rows = [
            model.add_rows("ratio", [(voltages.z, w_bus - w_without_tap), (times_w, -taps)]),
            model.add_rows("shift", [(voltages.va, across), (self._setting, -shifts)]),
        ]

    def _variable(self, settings: Floats) -> Floats:
        return settings_in_mw(self._controls, settings, self._base) / self._base

    def _range(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        fixed = np.nan if snapshot.settings is None else snapshot.settings
        is_free = np.isnan(fixed)
        return np.where(is_free, self._controls.low, fixed), np.where(is_free, self._controls.high, fixed)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        for rows in self.rows:
            data.bound(rows, 0, 0)
        data.bound(self._setting, *map(self._variable, self._range(snapshot)))
        if start and start.settings is not None:
            data.start_at(self._setting, self._variable(start.settings))

    def worth(self, setting_prices: Floats | Matrix) -> Terms:
        """Return terms that value the settings, a row for each row of prices."""
        return [(self._setting, Matrix(setting_prices))]

    def prices(self, solution: Solution) -> Floats:
        assert solution.pull is not None
        return solution.pull[self._setting.at].copy()

    def settings(self, solution: Solution, snapshot: Snapshot) -> Floats:
        value = solution.x[self._setting.at]
        return np.where(self._is_tap, np.sqrt(abs(value)), value * self._scale).clip(*self._range(snapshot))


class RelaxedControls:
    """Adds linear rows in z that hold at every setting in range; see "The lower bound" in docs/algorithms.md."""

    def __init__(
        self, model: Model, equations: Equations, controls: Controls, voltages: ConvexVoltages, balance: Rows
    ) -> None:
        is_shunt, tolerance = controls.are(SHUNT), voltages.tolerance
        low, high = (np.where(is_shunt, limit, 0) / equations.base for limit in (controls.low, controls.high))
        bus = np.where(is_shunt, controls.element, 0)
        self._most = np.maximum(abs(low), abs(high)) * equations.nodes.vmax[bus] ** 2
        self._mvar = model.add_variables("shunt", len(controls), True, tolerance * self._most.max())
        model.add_terms(balance, [(self._mvar, _feeding(equations, controls))])

        shunts, w = sparse.eye_array(len(controls), format="csr")[is_shunt], selector(bus, len(voltages.z))[is_shunt]
        self.rows = [
            model.add_rows("least shunt", [(self._mvar, shunts), (voltages.z, scaled_rows(-low[is_shunt], w))]),
            model.add_rows("most shunt", [(self._mvar, -shunts), (voltages.z, scaled_rows(high[is_shunt], w))]),
            model.add_rows("transformer", voltages.lifted(self._transformers(equations, voltages))),
        ]

    @staticmethod
    def _transformers(equations: Equations, voltages: ConvexVoltages) -> Matrix:
        nodes, cones = equations.nodes, voltages.cones
        pairs = zip(nodes.bus.tolist(), nodes.inner.tolist())
        c, s = map(cones.pick, np.array([cones.columns[pair] for pair in pairs], dtype=int).reshape(-1, 2).T)
        w_bus, w_inner = cones.pick(nodes.bus), cones.pick(nodes.inner)
        low, high = nodes.ratio_low, nodes.ratio_high
        middle, spread = (nodes.shift_high + nodes.shift_low) / 2, (nodes.shift_high - nodes.shift_low) / 2

        least_product = scaled_rows(1 / (low + high), w_bus + scaled_rows(low * high, w_inner))
        along_middle = scaled_rows(np.cos(middle), c) + scaled_rows(np.sin(middle), s)
        of_ratio = [w_bus - scaled_rows(low**2, w_inner), scaled_rows(high**2, w_inner) - w_bus]
        of_shift = [
            scaled_rows(np.sin(nodes.shift_high), c) - scaled_rows(np.cos(nodes.shift_high), s),
            scaled_rows(np.cos(nodes.shift_low), s) - scaled_rows(np.sin(nodes.shift_low), c),
            along_middle - scaled_rows(np.cos(spread), least_product),
        ]
        return sparse.vstack(of_ratio + [rows[spread <= np.pi / 2] for rows in of_shift], format="csr")

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        data.bound(self._mvar, -self._most, self._most)
        for rows in self.rows:
            data.bound(rows, low=0)

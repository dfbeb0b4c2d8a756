"""Models the exact voltages as magnitudes and angles, of which z is a function."""

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, incidence
from ucli.network.model import Data, Model, Polar, Terms
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Ints
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU

_WIDEST_VOLTAGE = 0.3  # beyond soft limits
_WIDEST_MARGIN = 0.1  # of a band


class PolarVoltages:
    has_angles = True

    def __init__(self, model: Model, equations: Equations, has_soft_limits: bool) -> None:
        self._equations = equations
        self.va = model.add_variables("angle", equations.nodes.count)
        self.vm = model.add_variables("magnitude", equations.nodes.count)
        self.z = model.add_variables("z", equations.z_count)
        model.polar = Polar(self.va, self.vm, self.z, equations.pair_from, equations.pair_to)
        self._every_bus = sparse.eye_array(equations.bus_count, equations.nodes.count, format="csr")
        self.soft_limits = None
        if has_soft_limits:
            self.soft_limits = model.add_rows("voltage limit", [(self.vm, self._every_bus)], tolerance=TOLERANCE_PU)

    def terms(self, on_vm: Matrix, on_va: Matrix) -> Terms:
        return [(self.vm, on_vm @ self._every_bus), (self.va, on_va @ self._every_bus)]

    def angle_limits(self, model: Model, watched: Ints) -> "AngleLimits":
        return AngleLimits(model, self._equations, self, watched)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        buses, nodes = self._equations.network.buses, self._equations.nodes
        angle, freedom = np.radians(buses.va_deg), np.where(buses.reference, 0, np.inf)
        inner = np.full(len(nodes.inner), np.inf)  # these follow their buses
        data.bound(self.va, np.r_[angle - freedom, -inner], np.r_[angle + freedom, inner])
        margin = np.minimum(snapshot.voltage_margin_pu, _WIDEST_MARGIN * (buses.vmax_pu - buses.vmin_pu))
        beyond = _WIDEST_VOLTAGE if self.soft_limits else -margin
        data.bound(self.vm, np.r_[buses.vmin_pu - beyond, -inner].clip(0.01), np.r_[buses.vmax_pu + beyond, inner])
        if self.soft_limits:
            data.bound(self.soft_limits, buses.vmin_pu, buses.vmax_pu)
        if start:
            vm, va = nodes.voltages(start.vm_pu, np.radians(start.va_deg), start.settings)
            data.start_at(self.va, va)
            data.start_at(self.vm, vm)


class AngleLimits:
    """Limits the difference of the angles across each watched branch."""

    def __init__(self, model: Model, equations: Equations, voltages: PolarVoltages, watched: Ints) -> None:
        self.limits = watched[(watched >= len(equations.rated)) & (watched < len(equations.branch_limits))]
        places = self.limits - len(equations.rated)
        lines, branches = equations.problem.network.branches, equations.angled[places]
        across = incidence(lines.start[branches], lines.end[branches], len(voltages.va))
        self.rows = model.add_rows("angle limit", [(voltages.va, across)], tolerance=np.radians(TOLERANCE_DEG))
        self._range = equations.angle_min[places], equations.angle_max[places]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        data.bound(self.rows, *self._range)
        if start:
            data.start_at(self.rows, start.price_of_limits(self.limits))

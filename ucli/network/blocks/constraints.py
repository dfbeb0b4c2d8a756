"""Users' linear constraints, and the losses of DC lines."""

import numpy as np

from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot


class UserConstraints:
    """Each row is scaled to a largest weight of 1. The relaxation has no angles, and leaves rows on them free.

    After a contingency, only those of DC lines hold.
    """

    def __init__(
        self, model: Model, equations: Equations, voltages: PolarVoltages | ConvexVoltages, output: Variables
    ) -> None:
        problem, buses = equations.problem, equations.bus_count
        self._constraints = rows = problem.constraints
        per_unit = np.repeat([equations.base, 1, 180 / np.pi], [len(output), buses, buses])
        weights = rows.coefficient * per_unit[rows.column]
        self._scale = np.full(len(rows), 1e-9)
        np.maximum.at(self._scale, rows.row, abs(weights))
        matrix = Matrix((weights / self._scale[rows.row], (rows.row, rows.column)), shape=(len(rows), len(per_unit)))

        on_output, on_vm, on_va = matrix[:, : len(output)], matrix[:, len(output) : -buses], matrix[:, -buses:]
        self._is_modelled = voltages.has_angles | (np.diff(on_va.indptr) == 0)
        if equations.is_after_outage:
            is_users = (rows.column < problem.units.gen_count) | (rows.column >= len(problem.units))
            self._is_modelled &= ~np.isin(np.arange(len(rows)), rows.row[is_users])
        terms = [(output, on_output), *voltages.terms(on_vm, on_va)]
        self.rows = model.add_rows("constraint", terms, tolerance=problem.constraint_tolerances / self._scale)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        lower, upper = self._constraints.bounds(snapshot.period) / self._scale
        data.bound(self.rows, np.where(self._is_modelled, lower, -np.inf), np.where(self._is_modelled, upper, np.inf))

"""Models users' linear constraints, and the losses of DC lines."""

import itertools

import numpy as np

from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot


class UserConstraints:
    """Adds each constraint, scaled to a largest weight of 1. The relaxation leaves those on angles free.

    After a contingency, only those of the DC lines that are left hold.
    """

    def __init__(
        self, model: Model, equations: Equations, voltages: PolarVoltages | ConvexVoltages, output: Variables
    ) -> None:
        problem = equations.problem
        self._constraints = rows = problem.constraints
        self._horizon = problem.horizon
        per_unit = np.repeat([equations.base, 1, 180 / np.pi, equations.base], problem.constraint_widths)
        weights = rows.coefficient * per_unit[rows.column]
        self.scale = np.full(len(rows), 1e-9)  # each row's unit, in the user's
        np.maximum.at(self.scale, rows.row, abs(weights))
        self.scale[~np.isin(np.arange(len(rows)), rows.row[weights != 0]) & rows.is_soft] = equations.base
        matrix = Matrix((weights / self.scale[rows.row], (rows.row, rows.column)), shape=(len(rows), len(per_unit)))
        edges = np.cumsum([0, *problem.constraint_widths])
        on_output, on_vm, on_va, on_flow = (matrix[:, first:stop] for first, stop in itertools.pairwise(edges))

        self._is_modelled = voltages.has_angles | (np.diff(on_va.indptr) == 0)
        is_users = (rows.column < problem.units.gen_count) | (rows.column >= len(problem.units))
        self._dc_lines, self._dc_ends = rows.row[~is_users], rows.column[~is_users]
        if equations.is_after_outage:
            self._is_modelled &= np.isin(np.arange(len(rows)), self._dc_lines)
        terms = [(output, on_output), *voltages.terms(on_vm, on_va), (voltages.z, on_flow @ equations.flow_from)]
        self.rows = model.add_rows("constraint", terms, tolerance=problem.constraint_tolerances / self.scale)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        lower, upper = self._constraints.bounds(snapshot.period % self._horizon) / self.scale
        holds = self._is_modelled.copy()
        holds[self._dc_lines[snapshot.share[self._dc_ends] == 0]] = False
        data.bound(self.rows, np.where(holds, lower, -np.inf), np.where(holds, upper, np.inf))

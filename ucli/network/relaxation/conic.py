"""States a model as a conic program, and solves it with Clarabel."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ucli.network.equations import interleaved, selector
from ucli.network.model import Data, Model, attribute
from ucli.problem import Flags, Floats
from ucli.problem.tolerances import ROUNDING

SOC_DIMENSION = 4
_NARROWEST_RANGE = 1e-8  # per unit; a variable with less is fixed
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "chordal_decomposition_enable": False,  # its own split is far slower than the cliques that it is given
    "direct_solve_method": "faer",
    "max_iter": 45,
    # With its own regularisation, Clarabel breaks down early on large cliques, and the cut is weak.
    "dynamic_regularization_enable": False,
    "static_regularization_constant": 1e-7,
}
_GAP = 5e-6


class Cones(NamedTuple):
    """Counts the equalities, inequalities and second-order cones, and lists each matrix's side, in row order."""

    equalities: int
    inequalities: int
    second_order: int
    semidefinite: list[int]

    def into_dual(self, y: Floats) -> Floats:
        """Move y strictly inside the dual cones, by more than rounding can undo. All but the first are self-dual."""
        y, linear = y.copy(), self.equalities + self.inequalities
        y[self.equalities : linear] = y[self.equalities : linear].clip(0)
        first = linear + SOC_DIMENSION * self.second_order
        cones = y[linear:first].reshape(-1, SOC_DIMENSION)
        cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1) * (1 + ROUNDING))
        for side, group in itertools.groupby(self.semidefinite):
            column, row = np.tril_indices(side)
            count = len(list(group))
            triangles = y[first : first + count * len(row)].reshape(count, len(row))
            matrices = np.zeros((count, side, side))
            matrices[:, row, column] = triangles / np.where(row == column, 1, np.sqrt(2))
            eigenvalues = np.linalg.eigvalsh(matrices, UPLO="U")
            shift = np.maximum(ROUNDING * abs(eigenvalues).max(axis=1) - eigenvalues[:, 0], 0)
            triangles[:, row == column] += shift[:, None]
            first += triangles.size
        return y


class ConicForm:
    """States the model's rows and cones in the form that rhs − matrix·x lies in `cones`."""

    def __init__(self, model: Model, data: Data) -> None:
        self._model, self._data = model, data
        is_linear = ~np.isin(np.arange(model.height), model.squared_rows)
        is_equality = is_linear & (data.lower == data.upper)
        self._equal = np.flatnonzero(is_equality)
        self._below = np.flatnonzero(is_linear & ~is_equality & np.isfinite(data.upper))
        self._above = np.flatnonzero(is_linear & ~is_equality & np.isfinite(data.lower))

        # first² + second² ≤ room is the cone (room + 1, room − 1, 2·first, 2·second).
        rows, (first, second) = model.matrix, model.squares
        squared = interleaved(rows[model.squared_rows], rows[model.squared_rows], -2 * first, -2 * second)
        second_order, semidefinite, constants = [squared], [], []
        self._constants: list[Floats] = []
        for cone in model.cones:
            matrix, split = -model.matrix_of(cone.terms), SOC_DIMENSION * cone.second_order
            second_order.append(matrix[:split])
            semidefinite.append(matrix[split:])
            self._constants.append(cone.constant[:split])
            constants.append(cone.constant[split:])
        self._constants += constants
        linear = [rows[self._equal], rows[self._below], -rows[self._above]]
        self.matrix = sparse.vstack([*linear, *second_order, *semidefinite], format="csr")
        self.cones = Cones(
            equalities=len(self._equal),
            inequalities=len(self._below) + len(self._above),
            second_order=len(model.squared_rows) + sum(cone.second_order for cone in model.cones),
            semidefinite=[side for cone in model.cones for side in cone.semidefinite],
        )

    @property
    def of_network(self) -> Flags:
        """Flag the places in `rhs` of the network's rows and cones."""
        has_row = attribute(self._model.rows, "of_network")
        linear = has_row[np.r_[self._equal, self._below, self._above]]
        squared = np.repeat(has_row[self._model.squared_rows], SOC_DIMENSION)
        return np.r_[linear, squared, np.ones(sum(map(len, self._constants)), dtype=bool)]

    @property
    def tolerance(self) -> Floats:
        """Return the tolerances of the model's rows, at the places where their bounds stand in `rhs`."""
        values = attribute(self._model.rows, "tolerance")
        linear = values[np.r_[self._equal, self._below, self._above]]
        squared = np.outer(values[self._model.squared_rows], [1, 1, 0, 0])
        return np.r_[linear, squared.ravel(), np.zeros(sum(map(len, self._constants)))]

    def adjust_equalities(self, y: Floats, adjust: Callable[[Floats], None]) -> None:
        """Let `adjust` change the equalities' multipliers, which it sees by the model's rows."""
        by_row = np.zeros(self._model.height)
        by_row[self._equal] = y[: len(self._equal)]
        adjust(by_row)
        y[: len(self._equal)] = by_row[self._equal]

    def rhs(self, data: Data) -> Floats | None:
        """Return the right side for these data, or None if they leave out a bound that the form has."""
        room = data.upper[self._model.squared_rows]
        squared = np.column_stack([room + 1, room - 1, np.zeros((len(room), 2))]).ravel()
        linear = data.upper[self._equal], data.upper[self._below], -data.lower[self._above]
        rhs = np.concatenate([*linear, squared, *self._constants])
        return rhs if np.isfinite(rhs).all() and (data.lower == data.upper)[self._equal].all() else None

    def solve(self, seconds: float) -> tuple[Floats, Floats] | None:
        """Return the variables and a multiplier for each row of `matrix`, however inexact."""
        model, data = self._model, self._data
        is_free = np.isin(np.arange(model.width), model.independent)
        is_fixed = is_free & (data.high - data.low <= _NARROWEST_RANGE)
        is_free &= ~is_fixed
        x = np.where(is_fixed, data.low, 0)
        matrix, rhs = self.matrix @ model.expansion, self.rhs(data)
        assert rhs is not None

        low, high = data.low[is_free], data.high[is_free]
        is_needed = ~np.isin(np.flatnonzero(is_free), model.implied)
        capped, floored = (np.flatnonzero(is_needed & np.isfinite(bound)) for bound in (high, low))
        with_bounds = [matrix[:, is_free], selector(capped, len(low)), selector(floored, len(low), -1.0)]
        found = _minimise(
            *_as_quadratic(data.cost[:, is_free], low, high),
            sparse.vstack(with_bounds, format="csc"),
            np.r_[rhs - matrix @ x, high[capped], -low[floored]],
            self.cones,
            seconds,
        )
        if not found:
            return None
        x[is_free] = found[0]
        return model.expansion @ x, found[1][: len(rhs)]


def _as_quadratic(cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Fit a curvature and a slope at 0, which are exact for convex quadratics and else only steer the cut."""
    is_curved = cost[1:].any(axis=0)
    low, high = np.where(is_curved, low, 0), np.where(is_curved, high, 1)
    slopes = cost * np.arange(1, len(cost) + 1)[:, None]
    at_low, at_high = (np.polynomial.polynomial.polyval(x, slopes, tensor=False) for x in (low, high))
    curvature = np.maximum(at_high - at_low, 0) / (high - low)
    return curvature, np.minimum(at_low, (at_low + at_high) / 2) - curvature * low


def _minimise(
    square: Floats, cost: Floats, matrix: sparse.csc_array, rhs: Floats, cones: Cones, seconds: float
) -> tuple[Floats, Floats] | None:
    """Minimise Σ square·x²/2 + cost·x with rhs − matrix·x in the cones, and return the primal and dual values.

    Rows beyond the cones are inequalities.
    """
    kinds = [clarabel.ZeroConeT(cones.equalities), clarabel.NonnegativeConeT(cones.inequalities)]
    kinds += [clarabel.SecondOrderConeT(SOC_DIMENSION)] * cones.second_order
    kinds += map(clarabel.PSDTriangleConeT, cones.semidefinite)
    listed = cones.equalities + cones.inequalities + SOC_DIMENSION * cones.second_order
    kinds += [clarabel.NonnegativeConeT(len(rhs) - listed - sum(n * (n + 1) // 2 for n in cones.semidefinite))]
    matrix.eliminate_zeros()
    hessian = sparse.diags_array(square, format="csc")
    # Clarabel's gap is absolute below 1, where the cost lies if the cheapest units are nearly free.
    gap = _GAP * max(cost[cost > 0].min(initial=1), 1e-3)
    limits = {"tol_gap_abs": gap, "tol_gap_rel": gap, "tol_feas": gap / 50, "time_limit": seconds}
    for refined in (False, True):  # refinement doubles the time, so it is only the second try
        settings = clarabel.DefaultSettings()
        for name, value in (_SETTINGS | limits | {"iterative_refinement_enable": refined}).items():
            setattr(settings, name, value)
        try:
            found = clarabel.DefaultSolver(hessian, cost, matrix, rhs, kinds, settings).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # which Rust code raises, and cannot be imported
                raise
        else:
            return (np.array(found.x), np.array(found.z)) if np.isfinite(found.z).all() else None
    return None

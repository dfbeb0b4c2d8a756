"""Cones, and Clarabel."""

import itertools
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ucli.problem import Floats

ROUNDING = 1e-13  # relative allowance for floating-point error in a proof
SOC_DIMENSION = 4
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "chordal_decomposition_enable": False,  # its own split is far slower than the cliques that it is given
    "direct_solve_method": "faer",
    "max_iter": 100,
    "tol_gap_rel": 1e-6,
    "tol_gap_abs": 1e-6,
    "tol_feas": 1e-7,
}


class Cones(NamedTuple):
    """In the order of the rows: counts of equalities, inequalities and second-order cones, and each matrix's side."""

    equalities: int
    inequalities: int
    second_order: int
    semidefinite: list[int]  # rising

    def into_dual(self, y: Floats) -> Floats:
        """All but the first are their own duals. Each part ends strictly inside, by more than rounding can undo."""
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


def minimise(
    square: Floats, cost: Floats, matrix: sparse.csc_array, rhs: Floats, cones: Cones, seconds: float
) -> tuple[Floats, Floats] | None:
    """The primal and dual values, however inexact, for Σ square·x²/2 + cost·x with rhs − matrix·x in the cones.

    Rows beyond the cones are inequalities.
    """
    kinds = [clarabel.ZeroConeT(cones.equalities), clarabel.NonnegativeConeT(cones.inequalities)]
    kinds += [clarabel.SecondOrderConeT(SOC_DIMENSION)] * cones.second_order
    kinds += map(clarabel.PSDTriangleConeT, cones.semidefinite)
    listed = cones.equalities + cones.inequalities + SOC_DIMENSION * cones.second_order
    kinds += [clarabel.NonnegativeConeT(len(rhs) - listed - sum(n * (n + 1) // 2 for n in cones.semidefinite))]
    matrix.eliminate_zeros()
    for refined in (False, True):  # refinement doubles the time, so it is only the second try
        settings = clarabel.DefaultSettings()
        for name, value in (_SETTINGS | {"time_limit": seconds, "iterative_refinement_enable": refined}).items():
            setattr(settings, name, value)
        try:
            found = clarabel.DefaultSolver(
                sparse.diags_array(square, format="csc"), cost, matrix, rhs, kinds, settings
            ).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # which Rust code raises, and cannot be imported
                raise
        else:
            return (np.array(found.x), np.array(found.z)) if np.isfinite(found.z).all() else None
    return None

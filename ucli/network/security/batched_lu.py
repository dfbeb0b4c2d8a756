"""Solves one sparse system for many right sides at once, in single precision.

SuperLU takes the right sides one by one. Here the rows of each triangular factor are grouped into levels that depend
only on earlier ones, so that a level is one sparse product over all right sides.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ucli.network.equations import Matrix
from ucli.problem import Floats, Ints

_DENSE_ROWS = 300  # the last levels have a row or two each, and are nearly full
_FEW = 6  # right sides, for which SuperLU is quicker

Singles = NDArray[np.float32]


def factorised(matrix: sparse.csc_array) -> SuperLU:
    """Factorise with the ordering for a nearly symmetric pattern. A singular matrix raises RuntimeError."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})


class BatchedLu:
    def __init__(self, matrix: sparse.csc_array) -> None:
        self._factors = factors = factorised(matrix)
        level = _levels(Matrix(sparse.tril(abs(factors.L) + abs(factors.U.T), -1)))
        order = np.argsort(level, kind="stable")
        self._row_order, self._column_order = np.argsort(factors.perm_r)[order], np.argsort(order)[factors.perm_c]
        lower, upper = (Matrix(factor)[order][:, order] for factor in (factors.L, factors.U))
        self._top = top = slice(max(len(order) - _DENSE_ROWS, 0), len(order))
        self._top_inverse = np.linalg.inv(lower[top, top].toarray() @ upper[top, top].toarray()).astype(np.float32)
        self._pivots = upper.diagonal()[: top.start, None].astype(np.float32)
        edges = np.unique(np.cumsum(np.r_[0, np.bincount(level)]).clip(max=top.start)).tolist()
        levels = [slice(*ends) for ends in pairwise(edges)]
        lower, upper = lower.astype(np.float32), upper.astype(np.float32)
        self._lower = [(rows, lower[rows, : rows.start]) for rows in (*levels, top)]
        self._upper = [(rows, upper[rows, rows.stop :]) for rows in reversed(levels)]

    def solve(self, right_sides: Floats) -> Singles:
        if right_sides.shape[1] <= _FEW:
            return np.ascontiguousarray(self._factors.solve(right_sides), dtype=np.float32)
        x = right_sides.astype(np.float32)[self._row_order]
        for rows, earlier in self._lower:
            x[rows] -= earlier @ x[: rows.start]
        x[self._top] = self._top_inverse @ x[self._top]
        for rows, later in self._upper:
            x[rows] = (x[rows] - later @ x[rows.stop :]) / self._pivots[rows]
        return x[self._column_order]


def _levels(needs: Matrix) -> Ints:
    """Give each row a level above those of all the earlier rows that it needs."""
    level, starts, needed = [0] * needs.shape[0], needs.indptr.tolist(), needs.indices.tolist()
    for row, (first, stop) in enumerate(pairwise(starts)):
        level[row] = 1 + max(map(level.__getitem__, needed[first:stop]), default=-1)
    return np.array(level)

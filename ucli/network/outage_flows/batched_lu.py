"""Solves sparse systems, for one right side or for many at once.

SuperLU takes the right sides one by one. For many, the rows of each triangular factor are grouped into levels that
depend only on earlier ones, so that a level is one sparse product over all right sides, in single precision.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ucli.network.equations import Matrix
from ucli.problem import Floats, Ints

_DENSE_ROWS = 300  # the last levels have a row or two each, and are nearly full; a small network has fewer
_FEW = 6  # right sides, for which SuperLU is quicker
_NEARLY_SYMMETRIC = {"diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}

Singles = NDArray[np.float32]


def minimum_degree_ranks(start: Ints, end: Ints, count: int) -> Ints:
    """Number a graph's nodes so that eliminating them in turn fills in little. That is most of SuperLU's work."""
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    dominant = sparse.csc_array(links + links.T + (2 * len(start) + 1) * sparse.eye_array(count))
    return splu(dominant, permc_spec="MMD_AT_PLUS_A", **_NEARLY_SYMMETRIC).perm_c


class Lu:
    """Factorises a matrix, or each of its blocks, in the order of `rank`. A singular one raises RuntimeError."""

    def __init__(self, matrix: sparse.coo_array, rank: Ints) -> None:
        rank = (rank + np.arange(0, matrix.shape[0], len(rank))[:, None]).ravel()
        self._rank, self._order = rank, np.empty_like(rank)
        self._order[rank] = np.arange(len(rank))
        ordered = sparse.csc_array((matrix.data, (rank[matrix.row], rank[matrix.col])), shape=matrix.shape)
        self._factors = splu(ordered, permc_spec="NATURAL", **_NEARLY_SYMMETRIC)

    def solve(self, right_sides: NDArray, trans: str = "N") -> Floats:
        return self._factors.solve(right_sides[self._order].astype(float), trans)[self._rank]


class BatchedLu(Lu):
    def __init__(self, matrix: sparse.coo_array, rank: Ints) -> None:
        super().__init__(matrix, rank)
        factors = self._factors
        level = _levels(Matrix(sparse.tril(abs(factors.L) + abs(factors.U.T), -1)))
        order = np.argsort(level, kind="stable")
        self._row_order = self._order[np.argsort(factors.perm_r)[order]]
        self._column_order = np.argsort(order)[factors.perm_c][rank]
        lower, upper = (Matrix(factor)[order][:, order] for factor in (factors.L, factors.U))
        self._top = top = slice(len(order) - min(_DENSE_ROWS, len(order) // 6 + 1), len(order))
        self._top_inverse = np.linalg.inv(lower[top, top].toarray() @ upper[top, top].toarray()).astype(np.float32)
        # The rows are divided by their pivots beforehand.
        pivots = np.r_[upper.diagonal()[: top.start], np.ones(top.stop - top.start)]
        self._scale = (1 / pivots[:, None]).astype(np.float32)
        lower, upper = (Matrix(factor * self._scale, dtype=np.float32) for factor in (lower * pivots, upper))
        edges = np.unique(np.cumsum(np.r_[0, np.bincount(level)]).clip(max=top.start)).tolist()
        levels = [slice(*ends) for ends in pairwise(edges)]
        self._lower = [(rows, lower[rows, : rows.start]) for rows in (*levels[1:], top)]
        self._upper = [(rows, upper[rows, rows.stop :]) for rows in reversed(levels)]

    def solve_many(self, right_sides: NDArray) -> Singles:
        if right_sides.shape[1] <= _FEW:
            return self.solve(right_sides).astype(np.float32, "C")
        x = right_sides[self._row_order] * self._scale
        for rows, earlier in self._lower:
            x[rows] -= earlier @ x[: rows.start]
        x[self._top] = self._top_inverse @ x[self._top]
        for rows, later in self._upper:
            x[rows] -= later @ x[rows.stop :]
        return x[self._column_order]


def _levels(needs: Matrix) -> Ints:
    """Give each row a level above those of all the earlier rows that it needs."""
    level, starts, needed = [0] * needs.shape[0], needs.indptr.tolist(), needs.indices.tolist()
    for row, (first, stop) in enumerate(pairwise(starts)):
        level[row] = 1 + max(map(level.__getitem__, needed[first:stop]), default=-1)
    return np.array(level)

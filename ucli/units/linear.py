"""Linear programs as matrices."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ucli.problem import Floats, Ints
from ucli.problem.tolerances import ROUNDING


class Rows(NamedTuple):
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, *parts: "Rows") -> "Rows":
        matrices, lower, upper = zip(*parts)
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(lower), np.concatenate(upper))

    def only(self, kept: Any) -> "Rows":
        return Rows(self.matrix[kept], self.lower[kept], self.upper[kept])


@dataclass(frozen=True)
class LinearProgram:
    cost: Floats
    low: Floats  # finite, as is `high`, which `proven_bound` needs
    high: Floats
    rows: Rows

    def with_rows(self, *rows: Rows) -> "LinearProgram":
        return replace(self, rows=Rows.stacked(self.rows, *rows))

    def elastic(self, price: Floats) -> "LinearProgram":
        """With two more columns for each row, by which it may be missed either way at its price."""
        matrix, lower, upper = self.rows
        each_row, zeros = sparse.eye_array(len(lower)), np.zeros(2 * len(lower))
        rows = Rows(sparse.hstack([matrix, each_row, -each_row], format="csr"), lower, upper)
        return LinearProgram(
            np.r_[self.cost, price, price], np.r_[self.low, zeros], np.r_[self.high, zeros + np.inf], rows
        )

    def proven_bound(self, duals: Floats) -> float:
        """Weak duality, which holds for any multipliers at all, so the solver's tolerances do not matter."""
        matrix, lower, upper = self.rows
        limit = np.where(duals > 0, lower, upper)
        duals, limit = (np.where(np.isfinite(limit), values, 0) for values in (duals, limit))
        reduced = self.cost - matrix.T @ duals
        at = np.where(reduced > 0, self.low, self.high)
        size = abs(duals) @ abs(limit) + (abs(self.cost) + abs(matrix).T @ abs(duals)) @ abs(at)
        return float(duals @ limit + reduced @ at - ROUNDING * size)


AT_LOWER, BASIC, AT_UPPER = range(3)  # as HiGHS numbers them; a row that is slack is basic


class Basis(NamedTuple):
    """HiGHS's status of each column and row."""

    columns: Ints
    rows: Ints

    def with_rows(self, count: int) -> "Basis":
        return Basis(self.columns, np.r_[self.rows, np.full(count, BASIC)])


@dataclass(frozen=True)
class Lp:
    program: LinearProgram
    basis: Basis | None = None
    lazy: Rows | None = None  # rows with lower bounds, which join only if a solution breaks them,
    groups: Ints | None = None  # and then only the most broken of each group


class LpSolution(NamedTuple):
    x: Floats
    duals: Floats  # of the program's rows, and then of the lazy ones that joined
    bound: float
    basis: Basis
    joined: Ints
    iterations: int


class Side(NamedTuple):
    """Of a branch. It has no solution if the LP has none, or was not solved."""

    bound: float
    x: Floats | None = None
    basis: Basis | None = None


@dataclass(frozen=True)
class Milp:
    program: LinearProgram
    integer: Ints  # the columns that must be whole
    start: Floats | None  # of the first so many of them
    nodes: int  # unlike time, a limit on nodes ends the search at the same point on every machine
    gap: float  # in the units of the cost
    heuristics: bool = True  # where there is no start


@dataclass(frozen=True)
class Dive:
    """Rounds an LP's solution up, a little at a time, and solves it again after each."""

    program: LinearProgram
    binary: Ints
    groups: Ints  # of each binary: only one of a group is rounded at a time
    basis: Basis | None = None


class MilpSolution(NamedTuple):
    x: Floats | None
    bound: float  # infinite if HiGHS has shown that there is no solution
    iterations: int

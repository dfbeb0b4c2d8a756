"""Linear programs as matrices."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ucli.problem import Flags, Floats, Ints
from ucli.problem.tolerances import ROUNDING

_PROPAGATIONS = 5
_FIXED = 1e-8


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
        """Add two columns for each row, by which it may be missed either way at its price."""
        matrix, lower, upper = self.rows
        each_row, zeros = sparse.eye_array(len(lower)), np.zeros(2 * len(lower))
        rows = Rows(sparse.hstack([matrix, each_row, -each_row], format="csr"), lower, upper)
        low, high = np.r_[self.low, zeros], np.r_[self.high, zeros + np.inf]
        return LinearProgram(np.r_[self.cost, price, price], low, high, rows)

    def _activity_range(self) -> tuple[Floats, Floats]:
        positive, negative = self.rows.matrix.maximum(0), self.rows.matrix.minimum(0)
        return positive @ self.low + negative @ self.high, positive @ self.high + negative @ self.low

    def can_bind(self) -> Flags:
        """Say whether each row says more than the bounds of its columns do."""
        least, most = self._activity_range()
        return (least < self.rows.lower - _FIXED) | (most > self.rows.upper + _FIXED)

    def within_reach(self) -> "LinearProgram":
        """Widen each row that its columns' bounds cannot meet, as by a tolerance, until they just can."""
        (least, most), (matrix, lower, upper) = self._activity_range(), self.rows
        return replace(self, rows=Rows(matrix, np.minimum(lower, most), np.maximum(upper, least)))

    def reduced(self) -> "Reduced":
        """Drop the columns that the bounds fix, directly or through rows, and the rows that then say nothing."""
        (matrix, lower, upper), low, high = self.rows, self.low.copy(), self.high.copy()
        terms = matrix.tocoo()
        row, column, weight = (part[terms.data != 0] for part in (terms.row, terms.col, terms.data))
        positive, negative = matrix.maximum(0), matrix.minimum(0)
        for _ in range(_PROPAGATIONS):
            least, most = positive @ low + negative @ high, positive @ high + negative @ low
            is_open = (high - low > _FIXED)[column]
            row, column, weight = row[is_open], column[is_open], weight[is_open]
            room_below, room_above = (most - lower)[row] / abs(weight), (upper - least)[row] / abs(weight)
            rise, fall = np.where(weight > 0, [room_above, room_below], [room_below, room_above]).clip(0)
            # Only bounds that fix a column or replace a row are taken. Others would only make the LP degenerate.
            is_alone = np.bincount(row, minlength=len(lower))[row] == 1
            tops = np.where(is_alone | (rise <= _FIXED), low[column] + rise, np.inf)
            bottoms = np.where(is_alone | (fall <= _FIXED), high[column] - fall, -np.inf)
            np.minimum.at(high, column, tops)
            np.maximum.at(low, column, bottoms)
            low = np.minimum(low, high)
        is_needed, kept = replace(self, low=low, high=high).can_bind(), np.flatnonzero(high - low > _FIXED)
        fixed = np.where(high - low > _FIXED, 0, low)
        rest = (matrix @ fixed)[is_needed]
        rows = Rows(matrix[is_needed][:, kept], lower[is_needed] - rest, upper[is_needed] - rest)
        return Reduced(LinearProgram(self.cost[kept], low[kept], high[kept], rows), kept, is_needed, fixed)

    def proven_bound(self, duals: Floats) -> float:
        """Returns a lower bound by weak duality, which holds for any multipliers whatever the solver's tolerances."""
        matrix, lower, upper = self.rows
        limit = np.where(duals > 0, lower, upper)
        duals, limit = (np.where(np.isfinite(limit), values, 0) for values in (duals, limit))
        reduced = self.cost - matrix.T @ duals
        at = np.where(reduced > 0, self.low, self.high)
        size = abs(duals) @ abs(limit) + (abs(self.cost) + abs(matrix).T @ abs(duals)) @ abs(at)
        return float(duals @ limit + reduced @ at - ROUNDING * size)


class Reduced(NamedTuple):
    program: LinearProgram
    kept: Ints  # the columns that it has
    has_row: Flags
    fixed: Floats  # the values of all other columns

    def restored(self, x: Floats) -> Floats:
        whole = self.fixed.copy()
        whole[self.kept] = x
        return whole

    def all_duals(self, duals: Floats) -> Floats:
        whole = np.zeros(len(self.has_row))
        whole[self.has_row] = duals
        return whole

    def rows(self, further: Rows) -> Rows:
        rest = further.matrix @ self.fixed
        return Rows(further.matrix[:, self.kept], further.lower - rest, further.upper - rest)

    def basis(self, whole: "Basis") -> "Basis":
        return Basis(whole.columns[self.kept], whole.rows[self.has_row])

    def whole_basis(self, smaller: "Basis") -> "Basis":
        whole = Basis(np.where(self.fixed > 0, AT_UPPER, AT_LOWER), np.full(len(self.has_row), BASIC))
        whole.columns[self.kept], whole.rows[self.has_row] = smaller
        return whole

    def columns(self, original: Ints) -> tuple[Ints, Flags]:
        """Returns where those of these columns that are kept now stand, and which these are."""
        is_kept = np.isin(original, self.kept)
        return self.kept.searchsorted(original[is_kept]), is_kept


AT_LOWER, BASIC, AT_UPPER = range(3)  # as HiGHS numbers them; a row that is slack is basic


class Basis(NamedTuple):
    """A basis holds HiGHS's status of each column and row."""

    columns: Ints
    rows: Ints

    def with_rows(self, count: int) -> "Basis":
        return Basis(self.columns, np.r_[self.rows, np.full(count, BASIC)])


class Core(NamedTuple):
    """A core says how a large LP is cut down; see `units.core`."""

    links: Flags  # the rows that tie units together, as do all after these
    binary: Ints
    held: Floats | None  # the binaries' values; NaN for those of the core. None until they are known.

    def applied_to(self, program: LinearProgram) -> LinearProgram:
        assert self.held is not None
        low, high = program.low.copy(), program.high.copy()
        held = self.held.clip(low[self.binary], high[self.binary])
        low[self.binary], high[self.binary] = np.fmax(held, low[self.binary]), np.fmin(held, high[self.binary])
        return replace(program, low=low, high=high)


@dataclass(frozen=True)
class Lp:
    program: LinearProgram
    basis: Basis | None = None
    lazy: Rows | None = None  # rows with lower bounds, which join only if a solution breaks them,
    groups: Ints | None = None  # and then only the most broken of each group
    core: Core | None = None


class LpSolution(NamedTuple):
    x: Floats
    duals: Floats  # of the program's rows, and then of the lazy ones that joined
    bound: float
    basis: Basis
    joined: Ints
    iterations: int
    held: Floats | None = None  # for the next solve by its core


class Side(NamedTuple):
    """This is the result on one side of a branch. It has no `x` if the LP is infeasible, or was not solved."""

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
    enough: float = np.inf  # a bound at which it stops

    def reduced(self) -> tuple["Milp", Reduced]:
        smaller = self.program.reduced()
        integer, is_kept = smaller.columns(self.integer)
        start = None if self.start is None else self.start[is_kept[: len(self.start)]]
        return replace(self, program=smaller.program, integer=integer, start=start), smaller


@dataclass(frozen=True)
class Dive:
    """Rounds an LP's solution up, a little at a time, and solves it again after each."""

    program: LinearProgram
    binary: Ints
    groups: Ints  # of each binary: only one of a group is rounded at a time
    basis: Basis | None = None

    def reduced(self) -> tuple["Dive", Reduced]:
        smaller = self.program.reduced()
        binary, is_kept = smaller.columns(self.binary)
        return Dive(smaller.program, binary, self.groups[is_kept], self.basis and smaller.basis(self.basis)), smaller


class MilpSolution(NamedTuple):
    x: Floats | None
    bound: float  # infinite if HiGHS has shown that there is no solution
    iterations: int

"""Restates an LP in moves: each of its variables is a value at a centre, plus pieces that take it up or down."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ucli.problem import Floats, Ints
from ucli.units.linear import LinearProgram, Rows

_SHORTEST = 1e-9


class Moves:
    """A variable that is given no pieces has a single one, from its lower bound to its upper one."""

    def __init__(self, program: LinearProgram) -> None:
        self._program, self._centre = program, program.low.copy()
        self._is_plain = np.ones(len(program.cost), dtype=bool)
        self._pieces: list[tuple[Ints, Floats, Floats]] = []
        self._can_bind = program.can_bind()

    def add(self, columns: Ints, centre: Floats, length: Floats, extra_cost: Floats) -> None:
        """Give each variable a piece, downward where its length is negative. A column of −1 is passed over."""
        exists = columns >= 0
        self._centre[columns[exists]], self._is_plain[columns[exists]] = centre[exists], False
        is_piece = exists & (abs(length) > _SHORTEST)
        self._pieces.append((columns[is_piece], length[is_piece], extra_cost[is_piece]))

    @cached_property
    def _all_pieces(self) -> tuple[Ints, Floats, Floats]:
        plain = np.flatnonzero(self._is_plain)
        whole_range = plain, (self._program.high - self._program.low)[plain], np.zeros(len(plain))
        column, length, extra_cost = map(np.concatenate, zip(whole_range, *self._pieces))
        return column, length, extra_cost

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        """The matrix that takes the pieces to how far they move the variables."""
        column, length, _ = self._all_pieces
        direction = np.where(length < 0, -1.0, 1.0)
        return sparse.csr_array((direction, (column, np.arange(len(column)))), (len(self._centre), len(column)))

    def program(self) -> LinearProgram:
        """Returns the LP whose columns are the pieces. Rows that the variables' bounds already keep are left out."""
        (matrix, lower, upper), (_, length, extra_cost) = self._program.rows.only(self._can_bind), self._all_pieces
        at_centre = matrix @ self._centre
        rows = Rows(sparse.csr_array(matrix @ self._matrix), lower - at_centre, upper - at_centre)
        return LinearProgram(self._program.cost @ self._matrix + extra_cost, 0 * extra_cost, abs(length), rows)

    def values(self, pieces: Floats) -> Floats:
        return self._centre + self._matrix @ pieces

    def all_duals(self, duals: Floats) -> Floats:
        whole = np.zeros(len(self._can_bind))
        whole[self._can_bind] = duals
        return whole

    def piece_of(self, plain_columns: Ints) -> Ints:
        return self._matrix[plain_columns].indices

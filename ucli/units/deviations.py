"""An LP that is written on *quantities*, each of which is a value at a centre plus pieces that move it up or down."""

import numpy as np
from scipy import sparse

from ucli.problem import Floats, Ints
from ucli.units.linear import LinearProgram, Rows

Term = tuple[Ints, Floats | float]  # quantities and their weights, with a line for each row

_SLIGHT = 1e-9  # HiGHS drops smaller weights


class Deviations:
    def __init__(self) -> None:
        self._centre = np.zeros(0)
        self._pieces: list[list[np.ndarray]] = []  # their quantities, directions, lengths and costs
        self._entries: list[tuple[Ints, Ints, Floats]] = []  # rows, quantities and weights
        self._lower, self._upper = np.zeros((2, 0))

    def quantities(self, centre: Floats) -> Ints:
        """They are fixed until they get pieces."""
        first, self._centre = len(self._centre), np.r_[self._centre, centre.ravel()]
        return first + np.arange(centre.size).reshape(centre.shape)

    def pieces(self, quantity: Ints, direction: Floats | float, length: Floats, cost: Floats | float) -> None:
        parts = np.broadcast_arrays(quantity, direction, length, cost)
        self._pieces.append([part[parts[2] > _SLIGHT] for part in parts])

    def from_zero(self, most: Floats, cost: Floats | float = 0.0) -> Ints:
        quantity = self.quantities(np.zeros(most.shape))
        self.pieces(quantity, 1.0, most, cost)
        return quantity

    def rows(self, lower: Floats | float, upper: Floats | float, *terms: Term) -> slice:
        first, count = len(self._lower), len(terms[0][0])
        for quantity, weight in (np.broadcast_arrays(*term) for term in terms):
            places = np.nonzero(abs(weight) > _SLIGHT)
            self._entries.append((first + places[0], quantity[places], weight[places]))
        self._lower = np.r_[self._lower, np.broadcast_to(lower, count)]
        self._upper = np.r_[self._upper, np.broadcast_to(upper, count)]
        return slice(first, first + count)

    @property
    def height(self) -> int:
        return len(self._lower)

    def charges(self, duals: Floats) -> Floats:
        """What rows with these multipliers charge for one more of each quantity."""
        return -(self._matrix().T @ duals)

    def _matrix(self) -> sparse.csr_array:
        row, quantity, weight = map(np.concatenate, zip(*self._entries))
        return sparse.csr_array((weight, (row, quantity)), (len(self._lower), len(self._centre)))

    def program(self) -> LinearProgram:
        """Its columns are the pieces."""
        _, _, length, cost = map(np.concatenate, zip(*self._pieces))
        matrix = self._matrix()
        at_centre = matrix @ self._centre
        rows = Rows(sparse.csr_array(matrix @ self._moves()), self._lower - at_centre, self._upper - at_centre)
        return LinearProgram(cost, np.zeros(len(cost)), length, rows)

    def values(self, x: Floats) -> Floats:
        """Of the quantities, from a solution of the program."""
        return self._centre + self._moves() @ x

    def columns_of(self, quantity: Ints) -> Ints:
        return self._moves()[quantity].indices

    def _moves(self) -> sparse.csr_array:
        quantity, direction, _, _ = map(np.concatenate, zip(*self._pieces))
        return sparse.csr_array((direction, (quantity, np.arange(len(quantity)))), (len(self._centre), len(quantity)))

"""Arrays of linear expressions, with which the rows of an LP are written as NumPy formulas are."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ucli.problem import Flags, Floats, Ints

Numbers = Floats | Flags | Ints | float


@dataclass(frozen=True, eq=False)
class Linear:
    """Each cell is its constant plus its terms. A term is a weight on one of the LP's columns."""

    constant: Floats
    cell: Ints  # of each term, counted through the flattened array
    column: Ints
    weight: Floats

    __array_ufunc__ = None  # so that NumPy leaves `array * expression` to this class

    @classmethod
    def of(cls, value: Linear | Numbers) -> Linear:
        none = np.zeros(0, dtype=int)
        return value if isinstance(value, Linear) else cls(np.asarray(value, dtype=float), none, none, np.zeros(0))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def columns(self) -> Ints:
        """The column of each cell, in an array of plain variables. It is −1 where there is none."""
        columns = np.full(self.shape, -1)
        columns.flat[self.cell] = self.column
        return columns

    @property
    def has_terms(self) -> Flags:
        return self.columns >= 0

    def value(self, x: Floats) -> Floats:
        of_terms = np.bincount(self.cell, self.weight * x[self.column], self.constant.size)
        return self.constant + of_terms.reshape(self.shape)

    def __getitem__(self, index: Any) -> Linear:
        return self._gathered(self._cells[index])

    def __add__(self, other: Linear | Numbers) -> Linear:
        other = Linear.of(other)
        constant = self.constant + other.constant
        first, second = self._broadcast(constant.shape), other._broadcast(constant.shape)
        cell, column = np.concatenate([first.cell, second.cell]), np.concatenate([first.column, second.column])
        return Linear(constant, cell, column, np.concatenate([first.weight, second.weight]))

    def __mul__(self, factor: Numbers) -> Linear:
        constant = self.constant * factor
        whole = self._broadcast(constant.shape)
        weight = whole.weight * np.broadcast_to(factor, constant.shape).ravel()[whole.cell]
        return Linear(constant, whole.cell[weight != 0], whole.column[weight != 0], weight[weight != 0])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Linear:
        return replace(self, constant=-self.constant, weight=-self.weight)

    def __sub__(self, other: Linear | Numbers) -> Linear:
        return self + -Linear.of(other)

    def __rsub__(self, other: Numbers) -> Linear:
        return -self + other

    def __le__(self, other: Linear | Numbers) -> Condition:
        return (self - other).within(-np.inf, 0)

    def __ge__(self, other: Linear | Numbers) -> Condition:
        return (self - other).within(0, np.inf)

    def equals(self, other: Linear | Numbers) -> Condition:
        return (self - other).within(0, 0)

    def within(self, lower: Numbers, upper: Numbers) -> Condition:
        return Condition(self, lower, upper)

    def reshape(self, *shape: int) -> Linear:
        return replace(self, constant=self.constant.reshape(shape))

    def sum(self, axis: int) -> Linear:
        totals = self.constant.sum(axis)
        return self.added_into(np.expand_dims(np.arange(totals.size).reshape(totals.shape), axis), totals.shape)

    def added_into(self, target: Ints, shape: tuple[int, ...]) -> Linear:
        """Returns an array of that shape, with each cell of this one added to its target, a flattened index."""
        target = np.broadcast_to(target, self.shape).ravel()
        constant = np.bincount(target, self.constant.ravel(), int(np.prod(shape))).astype(float).reshape(shape)
        return Linear(constant, target[self.cell], self.column, self.weight)

    def added_by(self, group: Ints, groups: int) -> Linear:
        """Sum the lines by the group that each belongs to."""
        periods = self.shape[1]
        return self.added_into(group[:, None] * periods + np.arange(periods), (groups, periods))

    def premultiplied(self, matrix: Floats) -> Linear:
        """Returns the matrix times this array."""
        row, line = np.nonzero(matrix)
        return (matrix[row, line, None] * self[line]).added_by(row, len(matrix))

    def earlier(self, first: Numbers = 0.0) -> Linear:
        """Returns the array as it was a period before, with `first` before the horizon."""
        period = np.arange(self.shape[-1])
        return self[..., period - 1] * (period > 0) + np.expand_dims(first, -1) * (period == 0)

    def later(self) -> Linear:
        """Returns the array as it will be a period later, with 0 at the end."""
        period = np.arange(1, self.shape[-1] + 1)
        return self[..., period % len(period)] * (period < len(period))

    @cached_property
    def _cells(self) -> Ints:
        return np.arange(self.constant.size).reshape(self.shape)

    @cached_property
    def _terms_by_cell(self) -> tuple[Ints, Ints, Ints]:
        """The terms in the order of their cells, and where each cell's begin and end in that order."""
        count = np.bincount(self.cell, minlength=self.constant.size)
        return np.argsort(self.cell, kind="stable"), count.cumsum() - count, count.cumsum()

    def _broadcast(self, shape: tuple[int, ...]) -> Linear:
        is_ready = shape == self.shape or not len(self.cell)
        return self if is_ready else self._gathered(np.broadcast_to(self._cells, shape))

    def _gathered(self, cells: Ints) -> Linear:
        order, first, stop = self._terms_by_cell
        cell, place = expanded(first[cells].ravel(), stop[cells].ravel())
        return Linear(self.constant.ravel()[cells], cell, self.column[order[place]], self.weight[order[place]])


class Condition(NamedTuple):
    """Each cell of the expression lies between these bounds."""

    expression: Linear
    lower: Numbers
    upper: Numbers


def expanded(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Lay these ranges end to end. Returns the index of each number's range, and the numbers."""
    length = stop - first
    index = np.repeat(np.arange(len(length)), length)
    return index, np.arange(len(index)) + (stop - length.cumsum())[index]

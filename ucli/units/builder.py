"""Collects variables, costs and rows, and turns them into the matrices of an LP."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ucli.problem import Flags, Floats, Ints
from ucli.units.expressions import Condition, Linear, Numbers
from ucli.units.linear import LinearProgram, Rows

_SLIGHT = 1e-9  # HiGHS drops smaller weights
_CERTAIN = np.ones(1)


class Heading(NamedTuple):
    """The rule that some rows belong to, and what it means if one of them must be broken."""

    rule: str
    failure: str  # with {} for the name of the row's element
    names: Sequence[str]


class RowBlock(NamedTuple):
    heading: Heading
    element: Ints  # of each row
    scenario: int


class Builder:
    """Arrays have their periods on the last axis, and their units, or other elements, on the one before it."""

    def __init__(self) -> None:
        self.width = self.height = 0
        self.variables: list[tuple[Ints, bool]] = []  # the columns of each array, and whether it is by unit
        self.blocks: list[RowBlock] = []
        self._heading = Heading("", "", ())
        self._bounds: list[tuple[Floats, Floats]] = []
        self.scenarios = [0]  # that the costs and rows which follow belong to
        self._costs: list[tuple[int, Linear]] = []
        self._rows: list[tuple[Ints, Ints, Floats, Floats, Floats]] = []

    def add_variables(self, low: Numbers, high: Numbers, where: Flags | bool = True, by_unit: bool = True) -> Linear:
        """Returns an array of new variables. It holds 0 outside `where`."""
        lows, highs, exists = np.broadcast_arrays(1.0 * low, 1.0 * high, where)
        cell = np.flatnonzero(exists)
        variables = Linear(np.zeros(exists.shape), cell, self.width + np.arange(len(cell)), np.ones(len(cell)))
        self._bounds.append((lows[exists], highs[exists]))
        self.variables.append((variables.columns, by_unit))
        self.width += len(cell)
        return variables

    def charge(self, cost: Linear) -> None:
        """The sum of its terms joins the objective, which has no constant."""
        self._costs += [(scenario, cost) for scenario in self.scenarios]

    def begin(self, rule: str, failure: str = "", names: Sequence[str] = ()) -> None:
        """The rows that follow belong to this rule."""
        self._heading = Heading(rule, failure, names)

    def require(self, condition: Condition, where: Flags | bool = True) -> Ints:
        """Returns the row of each cell. A cell without variables gets no row, and −1."""
        expression, is_term = condition.expression, abs(condition.expression.weight) > _SLIGHT
        has_row = np.zeros(expression.shape, dtype=bool)
        has_row.flat[expression.cell[is_term]] = True
        has_row &= where
        rows = np.where(has_row, self.height - 1 + has_row.cumsum().reshape(has_row.shape), -1)
        row = rows.ravel()[expression.cell]
        is_term &= row >= 0
        lower, upper = ((bound - expression.constant)[has_row] for bound in (condition.lower, condition.upper))
        self._rows.append((row[is_term], expression.column[is_term], expression.weight[is_term], lower, upper))
        self.blocks.append(RowBlock(self._heading, has_row.nonzero()[-2:][0], self.scenarios[0]))
        self.height += len(lower)
        return rows

    def costs(self, scenarios: int) -> sparse.csr_array:
        """Returns each scenario's cost of each column."""
        terms = [(cost.weight, np.full(len(cost.column), scenario), cost.column) for scenario, cost in self._costs]
        weight, scenario, column = map(np.concatenate, zip(*terms))
        return sparse.csr_array((weight, (scenario, column)), (scenarios, self.width))

    def program(self, probabilities: Floats = _CERTAIN) -> LinearProgram:
        row, column, weight, lower, upper = map(np.concatenate, zip(*self._rows))
        matrix = sparse.csr_array((weight, (row, column)), (self.height, self.width))
        matrix.eliminate_zeros()
        cost = probabilities @ self.costs(len(probabilities))
        low, high = map(np.concatenate, zip(*self._bounds))
        return LinearProgram(cost, low, high, Rows(matrix, lower, upper))

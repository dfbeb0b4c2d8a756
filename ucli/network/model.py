"""Builds an optimisation model from named variables and rows. All index arithmetic is here.

A `Model` is the structure, which is built once and kept. `Data` is what changes from one solve to the next.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ucli.network.equations import Matrix
from ucli.problem import Floats, Ints


@dataclass(frozen=True)
class Span:
    """Names a run of consecutive variables or rows."""

    name: str
    at: slice

    def __len__(self) -> int:
        return self.at.stop - self.at.start


@dataclass(frozen=True)
class Variables(Span):
    of_network: bool  # a cut holds whatever values these take between their bounds
    tolerance: float  # how far beyond its bounds the verifier lets each one lie


@dataclass(frozen=True)
class Rows(Span):
    of_network: bool  # a cut sums these up; the others belong to the units, and so to the MILP
    tolerance: Floats | float


Terms: TypeAlias = Sequence[tuple[Variables, Matrix]]  # the sum of each matrix times its variables


class Polar(NamedTuple):
    """Holds the voltages' angles and magnitudes, and the variables z that are functions of them."""

    va: Variables
    vm: Variables
    z: Variables
    pair_from: Ints
    pair_to: Ints


class Products(NamedTuple):
    """These variables stand for a factor times terms in z."""

    variables: Variables
    factor: Variables
    terms: Terms


class Cone(NamedTuple):
    """The sum terms + constant must lie in second-order cones of four rows each, followed by semidefinite ones."""

    terms: Terms
    constant: Floats
    second_order: int
    semidefinite: list[int]  # each matrix's side


class Model:
    def __init__(self) -> None:
        self.variables: list[Variables] = []
        self.rows: list[Rows] = []
        self.polar: Polar | None = None  # only Ipopt takes this,
        self.cones: list[Cone] = []  # and only Clarabel these
        self.implied = np.zeros(0, dtype=int)
        self._terms: list[tuple[Span, Terms]] = []
        self._squares: list[tuple[Rows, Terms, Terms]] = []
        self._variable_squares: list[tuple[Span, Terms]] = []
        self._sums: list[tuple[Span, Terms]] = []
        self.products: list[Products] = []  # for Ipopt, too
        self.width = self.height = 0
        self.degree = 2  # of the cost, which is a polynomial in each variable

    def add_variables(self, name: str, count: int, of_network: bool = False, tolerance: float = 0.0) -> Variables:
        at = slice(self.width, self.width + count)
        self.variables.append(Variables(name, at, of_network, tolerance))
        self.width += count
        return self.variables[-1]

    def imply_bounds(self, variables: Variables, members: Ints) -> None:
        """Note that the cones keep these variables within their bounds, which the solver then need not be given."""
        self.implied = np.r_[self.implied, variables.at.start + members]

    def add_sums(self, name: str, terms: Terms, tolerance: float = 0.0) -> Variables:
        """Add variables that only name a sum of others. Solvers never see them, so they have no bounds or cost."""
        sums = self.add_variables(name, terms[0][1].shape[0], tolerance=tolerance)
        self._sums.append((sums, terms))
        return sums

    def add_products(self, name: str, factor: Variables, terms: Terms) -> Variables:
        self.products.append(Products(self.add_variables(name, len(factor)), factor, terms))
        return self.products[-1].variables

    def add_rows(self, name: str, terms: Terms, of_network: bool = True, tolerance: Floats | float = 0.0) -> Rows:
        count = terms[0][1].shape[0]
        self.rows.append(Rows(name, slice(self.height, self.height + count), of_network, tolerance))
        self.height += count
        self.add_terms(self.rows[-1], terms)
        return self.rows[-1]

    def add_terms(self, rows: Rows, terms: Terms) -> None:
        self._terms.append((rows, terms))

    def add_squares(self, rows: Rows, first: Terms, second: Terms) -> None:
        """Add first² + second² to rows, which may then have upper bounds only."""
        self._squares.append((rows, first, second))

    def add_variable_squares(self, rows: Rows, variables: Variables, matrix: Matrix) -> None:
        """Add the matrix times the square of each variable. Only Ipopt takes this."""
        self._variable_squares.append((rows, [(variables, matrix)]))

    @property
    def variable_squares(self) -> Matrix | None:
        return self._assembled(self._variable_squares, self.height) if self._variable_squares else None

    @cached_property
    def matrix(self) -> Matrix:
        """Return the linear part of every row."""
        return self._assembled(self._terms, self.height)

    @cached_property
    def squared_rows(self) -> Ints:
        return indices([rows for rows, _, _ in self._squares])

    @cached_property
    def squares(self) -> tuple[Matrix, Matrix]:
        """Return the two terms that are squared in each of `squared_rows`."""
        first = self._assembled([(rows, terms) for rows, terms, _ in self._squares], self.height)
        second = self._assembled([(rows, terms) for rows, _, terms in self._squares], self.height)
        return first[self.squared_rows], second[self.squared_rows]

    @cached_property
    def independent(self) -> Ints:
        """Return the variables that are neither sums nor functions of the voltages."""
        derived = [sums for sums, _ in self._sums] + ([self.polar.z] if self.polar else [])
        derived += [products.variables for products in self.products]
        return np.setdiff1d(np.arange(self.width), indices(derived), assume_unique=True)

    @cached_property
    def expansion(self) -> Matrix:
        """Return the matrix that fills in a vector's sums. A matrix that is multiplied by it is free of them."""
        is_kept = np.ones(self.width)
        is_kept[indices([sums for sums, _ in self._sums])] = 0
        return Matrix(sparse.diags_array(is_kept) + self._assembled(self._sums, self.width))

    def matrix_of(self, terms: Terms) -> Matrix:
        count = terms[0][1].shape[0]
        return self._assembled([(Span("", slice(0, count)), terms)], count)

    def _assembled(self, parts: Sequence[tuple[Span, Terms]], height: int) -> Matrix:
        rows, columns, values = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], [np.zeros(0)]
        for span, terms in parts:
            for variables, matrix in terms:
                assert matrix.shape == (len(span), len(variables)), f"{span.name} on {variables.name}"
                entries = matrix.tocoo()
                rows.append(entries.row + span.at.start)
                columns.append(entries.col + variables.at.start)
                values.append(entries.data)
        places = np.concatenate(rows), np.concatenate(columns)
        return Matrix((np.concatenate(values), places), shape=(height, self.width))


def indices(spans: Sequence[Span]) -> Ints:
    return np.concatenate([np.zeros(0, dtype=int), *(np.arange(span.at.start, span.at.stop) for span in spans)])


def attribute(spans: Sequence[Span], name: str) -> np.ndarray:
    """Return an attribute of the spans, repeated for each of their members."""
    return np.concatenate([np.broadcast_to(getattr(span, name), len(span)) for span in spans])


class Solution(NamedTuple):
    x: Floats
    multipliers: Floats  # of the rows: positive at an upper bound
    pull: Floats | None = None  # the same of the variables' bounds
    room: Floats | None = None  # of each row: above its lower bound, and below its upper one


class Data:
    """Holds the bounds, the cost and the start of one solve."""

    def __init__(self, model: Model) -> None:
        self.low, self.high = np.full(model.width, -np.inf), np.full(model.width, np.inf)
        self.lower, self.upper = np.full(model.height, -np.inf), np.full(model.height, np.inf)
        self.cost = np.zeros((model.degree, model.width))  # a row per power, from 1 up
        self.start = Solution(np.zeros(model.width), np.zeros(model.height))

    def bound(self, span: Span, low: Floats | float = -np.inf, high: Floats | float = np.inf) -> None:
        lows, highs = (self.lower, self.upper) if isinstance(span, Rows) else (self.low, self.high)
        lows[span.at], highs[span.at] = low, high

    def charge(self, variables: Variables, *by_power: Floats | float) -> None:
        for power, coefficients in enumerate(by_power):
            self.cost[power, variables.at] = coefficients

    def start_at(self, span: Span, values: Floats | float) -> None:
        """Set the starting values of variables, or the starting multipliers of rows."""
        (self.start.multipliers if isinstance(span, Rows) else self.start.x)[span.at] = values

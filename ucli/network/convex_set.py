"""A convex set that holds the z and the outputs of every AC-feasible point of a period."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ucli.network.cliques import affordable_cliques
from ucli.network.conic import SOC_DIMENSION, Cones
from ucli.network.equations import Equations, Matrix, selector
from ucli.network.offer import Offer
from ucli.problem import Floats, Ints


class ConicRows(NamedTuple):
    """rhs − on_z·z − on_output·output lies in the cones."""

    on_z: Matrix
    on_output: Matrix
    rhs: Floats
    cones: Cones


class ConvexSet:
    """Semidefinite on the cliques of a chordal extension if `tight`; second-order conic on all other pairs of buses.

    z lies between `low` and `high`.
    """

    def __init__(self, equations: Equations, tight: bool) -> None:
        self.equations = equations
        cliques = affordable_cliques(equations.bus_count, equations.pair_from, equations.pair_to) if tight else []
        self._sides = [2 * len(clique) for clique in cliques]
        self._number_variables(cliques)
        self._cones = sparse.vstack(
            [self._pair_cones(), self._voltage_cones(), *map(self._clique_cone, cliques)], "csr"
        )
        self._constants = np.zeros(self._cones.shape[0])
        first, count = SOC_DIMENSION * len(self._uncovered), len(self._named)
        self._constants[first : first + SOC_DIMENSION * count] = np.tile([1, -1, 0, 0], count)

    def rows(self, offer: Offer, ratings: Ints) -> ConicRows:
        """The power balance, the linear limits, the given ratings, and the cones that stand for W = V·Vᴴ."""
        equations, balance = self.equations, 2 * self.equations.bus_count
        (on_z, on_output, rhs), (rated, constants) = self._linear_rows(offer), self._rating_cones(ratings)
        conic = sparse.vstack([rated, self._cones], format="csr")
        no_outputs = Matrix((conic.shape[0], len(equations.output_bus)))
        return ConicRows(
            sparse.vstack([self._widened(equations.balance), on_z, -conic], format="csr"),
            sparse.vstack([-selector(equations.output_bus, balance).T, on_output, no_outputs], format="csr"),
            np.concatenate([-equations.problem.load(offer.period) / equations.base, rhs, constants, self._constants]),
            Cones(balance, len(rhs), len(ratings) + len(self._uncovered) + len(self._named), self._sides),
        )

    def _number_variables(self, cliques: list[list[int]]) -> None:
        """z grows by (c, s) for each pair that only a clique joins, and by Vm where a user's constraint names it."""
        equations, buses = self.equations, self.equations.bus_count
        joined = list(zip(equations.pair_from.tolist(), equations.pair_to.tolist()))
        self._columns = {pair: (buses + index, buses + len(joined) + index) for index, pair in enumerate(joined)}
        covered = dict.fromkeys(pair for clique in cliques for pair in itertools.combinations(clique, 2))
        self._uncovered = [pair for pair in joined if pair not in covered]
        for index, pair in enumerate([pair for pair in covered if pair not in self._columns]):
            self._columns[pair] = equations.z_count + 2 * index, equations.z_count + 2 * index + 1
        outputs = len(equations.output_bus)
        users = equations.linear_rows(equations.users)
        self._named = np.unique(users[:, outputs : outputs + buses].indices)
        self._vm = buses + 2 * len(self._columns) + np.arange(len(self._named))
        self.width = buses + 2 * len(self._columns) + len(self._named)

        vmin, vmax = equations.problem.network.buses.vmin_pu, equations.problem.network.buses.vmax_pu
        self.low, self.high = np.zeros(self.width), np.zeros(self.width)
        for (a, b), columns in self._columns.items():
            self.high[list(columns)] = vmax[a] * vmax[b]
        self.low = -self.high
        self.low[:buses], self.high[:buses] = vmin**2, vmax**2
        self.low[self._vm], self.high[self._vm] = vmin[self._named], vmax[self._named]

    def _pick(self, columns: Ints, weights: Floats | float = 1.0) -> Matrix:
        return selector(columns, self.width, weights)

    def _widened(self, matrix: Matrix) -> Matrix:
        return Matrix((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self.width))

    def _pair_cones(self) -> Matrix:
        """c² + s² ≤ w_a·w_b"""
        a, b, c, s = np.array([(*pair, *self._columns[pair]) for pair in self._uncovered], dtype=int).reshape(-1, 4).T
        return _interleaved(
            self._pick(a) + self._pick(b), self._pick(a) - self._pick(b), self._pick(c, 2), self._pick(s, 2)
        )

    def _voltage_cones(self) -> Matrix:
        """Vm² ≤ w·1, without its constants."""
        w = self._pick(self._named)
        return _interleaved(w, w, self._pick(self._vm, 2), 0 * w)

    def _clique_cone(self, clique: list[int]) -> Matrix:
        """The upper triangle, by columns, of [[C, −S], [S, C]], which is semidefinite when C + jS is."""
        size, columns, weights = len(clique), [], []
        for column in range(2 * size):
            for row in range(column + 1):
                a, b, real = clique[row % size], clique[column % size], (row < size) == (column < size)
                c, s = self._columns.get((min(a, b), max(a, b)), (a, a))
                columns.append(c if real else s)
                weights.append(1 if row == column else np.sqrt(2) * (1 if real else np.sign(a - b)))
        return self._pick(np.array(columns), np.array(weights))

    def _linear_rows(self, offer: Offer) -> tuple[Matrix, Matrix, Floats]:
        """Voltage and angle limits, and users' constraints, as rows ≤ rhs."""
        equations, buses = self.equations, np.arange(self.equations.bus_count)
        lower, upper = equations.limit_bounds(offer)
        w, named = self._pick(buses), self._named
        vmin, vmax = self.low[self._vm], self.high[self._vm]
        secant = self._pick(named) - self._pick(self._vm, vmin + vmax)
        outputs = len(equations.output_bus)
        users = equations.linear_rows(equations.users)
        # z holds no angles, so a constraint on them is left out unless it limits the angle across a branch.
        usable = np.diff(users[:, outputs + len(buses) :].indptr) == 0
        on_vm = users[:, outputs + named] @ self._pick(self._vm)
        low, high = np.where(usable, lower[equations.users], -np.inf), np.where(usable, upper[equations.users], np.inf)
        angles = self._angle_rows(lower, upper)
        on_z = sparse.vstack([w, -w, secant, angles, on_vm, -on_vm], format="csr")
        rhs = np.concatenate([self.high[buses], -self.low[buses], -vmin * vmax, np.zeros(angles.shape[0]), high, -low])
        free = Matrix((len(rhs) - 2 * len(low), outputs))
        on_output = sparse.vstack([free, users[:, :outputs], -users[:, :outputs]], format="csr")
        finite = np.isfinite(rhs)
        return on_z[finite], on_output[finite], rhs[finite]

    def _angle_rows(self, lower: Floats, upper: Floats) -> Matrix:
        """sin(θ − θmax) ≤ 0 and sin(θmin − θ) ≤ 0 hold wherever the two limits are at most half a turn apart."""
        equations = self.equations
        first_angle, found = len(equations.output_bus) + equations.bus_count, []
        limits = np.r_[equations.angles, equations.users]
        rows = equations.linear_rows(limits)
        for limit, span in zip(limits, map(slice, rows.indptr, rows.indptr[1:])):
            terms = sorted(zip((rows.indices[span] - first_angle).tolist(), rows.data[span].tolist()))
            pair = tuple(bus for bus, _ in terms)
            if len(terms) == 2 and pair in self._columns and terms[0][1] == -terms[1][1] != 0:
                low, high = sorted((lower[limit] / terms[0][1], upper[limit] / terms[0][1]))
                found += [(*self._columns[pair], low, high)] if high - low <= np.pi else []
        c, s, low, high = np.array(found).reshape(-1, 4).T
        c, s = c.astype(int), s.astype(int)
        above = self._pick(s, np.cos(high)) - self._pick(c, np.sin(high))
        below = self._pick(c, np.sin(low)) - self._pick(s, np.cos(low))
        return sparse.vstack([above, below], format="csr")

    def _rating_cones(self, ratings: Ints) -> tuple[Matrix, Floats]:
        """P² + Q² ≤ rating², times w for current limits."""
        equations = self.equations
        p, q, w = (self._widened(part[ratings]) for part in (equations.flow_p, equations.flow_q, equations.rating_on_z))
        one = equations.rating_bound
        return _interleaved(w, w, 2 * p, 2 * q), np.tile([one + 1, one - 1, 0, 0], len(ratings))


def _interleaved(*parts: Matrix) -> Matrix:
    """Row k of each part in turn makes up cone k."""
    order = np.arange(len(parts) * parts[0].shape[0]).reshape(len(parts), -1).T.ravel()
    return sparse.vstack(parts, format="csr")[order]

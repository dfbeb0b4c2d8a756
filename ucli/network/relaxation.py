"""A convex relaxation of one period's network, and the proven cuts that it yields.

Every AC-feasible point gives a z with rhs − matrix·z − on_output·output in the cones below. So any y in the dual
cones gives y·(rhs − matrix·z − on_output·output) ≥ 0. Clarabel only suggests y: it is moved into the dual cones, and
what remains of y·matrix is paid for at the bounds of z. The cut then holds however inexact the solve was.
"""

import itertools
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from ucli.network.cliques import maximal_cliques
from ucli.network.equations import Equations, Matrix, selector
from ucli.network.offer import Blocks, Cut, Offer
from ucli.problem import Floats, Ints

_SLACK_PRICE = 50.0  # in typical prices; it shapes which cut is found, not whether the cut holds
_ROUNDING = 1e-13  # relative allowance for floating-point error in the proof itself
_CLIQUE_WORK = 1e9  # the most Σ (cone dimension)³ to take on: some seconds a period
_MOST_CLIQUES = 1000  # with more, Clarabel stalls so early that cones alone give the better cut
_SOC_DIMENSION = 4
_SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "chordal_decomposition_enable": False,  # its own split is far slower than the cliques given here
    "direct_solve_method": "faer",
    "max_iter": 100,
    "tol_gap_rel": 1e-6,
    "tol_gap_abs": 1e-6,
    "tol_feas": 1e-7,
}


class _Rows(NamedTuple):
    on_z: Matrix
    on_output: Matrix
    rhs: Floats


class Relaxation:
    """Semidefinite on the smaller cliques of a chordal extension if `tight`; second-order conic on other pairs."""

    def __init__(self, equations: Equations, tight: bool) -> None:
        self.equations = equations
        cliques = (
            _affordable(maximal_cliques(equations.bus_count, equations.pair_from, equations.pair_to)) if tight else []
        )
        self.clique_sizes = [len(clique) for clique in cliques]
        self._number_variables(cliques)
        self._cones = sparse.vstack(
            [self._pair_cones(), self._voltage_cones(), *map(self._clique_cone, cliques)], "csr"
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
        self._width = buses + 2 * len(self._columns) + len(self._named)

        vmin, vmax = equations.problem.network.buses.vmin_pu, equations.problem.network.buses.vmax_pu
        self._low, self._high = np.zeros(self._width), np.zeros(self._width)
        for (a, b), columns in self._columns.items():
            self._high[list(columns)] = vmax[a] * vmax[b]
        self._low = -self._high
        self._low[:buses], self._high[:buses] = vmin**2, vmax**2
        self._low[self._vm], self._high[self._vm] = vmin[self._named], vmax[self._named]

    def _pick(self, columns: Ints, weights: Floats | float = 1.0) -> Matrix:
        return selector(columns, self._width, weights)

    def _widened(self, matrix: Matrix) -> Matrix:
        return Matrix((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], self._width))

    def _pair_cones(self) -> Matrix:
        """c² + s² ≤ w_a·w_b"""
        a, b, c, s = np.array([(*pair, *self._columns[pair]) for pair in self._uncovered], dtype=int).reshape(-1, 4).T
        return _interleaved(
            self._pick(a) + self._pick(b), self._pick(a) - self._pick(b), self._pick(c, 2), self._pick(s, 2)
        )

    def _voltage_cones(self) -> Matrix:
        """Vm² ≤ w·1, whose constants `cut` adds."""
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

    def _linear_rows(self, offer: Offer) -> _Rows:
        """Voltage and angle limits, and users' constraints, as rows ≤ rhs."""
        equations, buses = self.equations, np.arange(self.equations.bus_count)
        lower, upper = equations.limit_bounds(offer)
        w, named = self._pick(buses), self._named
        vmin, vmax = self._low[self._vm], self._high[self._vm]
        secant = self._pick(named) - self._pick(self._vm, vmin + vmax)
        outputs = len(equations.output_bus)
        users = equations.linear_rows(equations.users)
        # z holds no angles, so a constraint on them is left out unless it limits the angle across a branch.
        usable = np.diff(users[:, outputs + len(buses) :].indptr) == 0
        on_vm = users[:, outputs + named] @ self._pick(self._vm)
        low, high = (
            np.where(usable, bound[equations.users], infinite)
            for bound, infinite in ((lower, -np.inf), (upper, np.inf))
        )
        angles = self._angle_rows(lower, upper)
        on_z = sparse.vstack([w, -w, secant, angles, on_vm, -on_vm], format="csr")
        rhs = np.concatenate(
            [self._high[buses], -self._low[buses], -vmin * vmax, np.zeros(angles.shape[0]), high, -low]
        )
        free = Matrix((len(rhs) - 2 * len(low), outputs))
        on_output = sparse.vstack([free, users[:, :outputs], -users[:, :outputs]], format="csr")
        finite = np.isfinite(rhs)
        return _Rows(on_z[finite], on_output[finite], rhs[finite])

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
        above, below = (
            self._pick(s, np.cos(high)) - self._pick(c, np.sin(high)),
            self._pick(c, np.sin(low)) - self._pick(s, np.cos(low)),
        )
        return sparse.vstack([above, below], format="csr")

    def _rating_cones(self, ratings: Ints) -> tuple[Matrix, Floats]:
        """P² + Q² ≤ rating², times w for current limits."""
        equations = self.equations
        p, q, w = (self._widened(part[ratings]) for part in (equations.flow_p, equations.flow_q, equations.rating_on_z))
        one = equations.rating_bound
        return _interleaved(w, w, 2 * p, 2 * q), np.tile([one + 1, one - 1, 0, 0], len(ratings))

    def cut(self, offer: Offer, watched: Ints, seconds: float) -> tuple[Cut, Ints] | None:
        """The cut that the relaxed OPF of `offer` leans on, and the ratings that should be watched next time."""
        equations, problem = self.equations, self.equations.problem
        ratings = watched[watched < len(equations.ratings)]
        linear, (rated, rating_constants) = self._linear_rows(offer), self._rating_cones(ratings)
        balance_count, outputs = 2 * equations.bus_count, len(equations.output_bus)
        conic = sparse.vstack([rated, self._cones], format="csr")
        constants = np.zeros(conic.shape[0])
        constants[: len(rating_constants)] = rating_constants
        first = len(rating_constants) + _SOC_DIMENSION * len(self._uncovered)
        constants[first : first + _SOC_DIMENSION * len(self._named)] = np.tile([1, -1, 0, 0], len(self._named))
        network = _Rows(
            sparse.vstack([self._widened(equations.balance), linear.on_z, -conic], format="csr"),
            sparse.vstack(
                [-selector(equations.output_bus, balance_count).T, linear.on_output, Matrix((len(constants), outputs))],
                "csr",
            ),
            np.concatenate([-problem.load(offer.period) / equations.base, linear.rhs, constants]),
        )
        second_order = len(ratings) + len(self._uncovered) + len(self._named)
        z, y = self._solve(offer, network, len(linear.rhs), second_order, seconds)
        if not np.isfinite(y).all():
            return None
        y = _into_dual_cones(y, balance_count, len(linear.rhs), second_order, self.clique_sizes)
        remainder = network.on_z.T @ y
        level = np.minimum(remainder * self._low, remainder * self._high).sum() - y @ network.rhs
        level -= _ROUNDING * (abs(y) @ (abs(network.on_z) @ self._high + abs(network.rhs)))
        unit = problem.typical_price
        cut = Cut(offer.period, -unit * (network.on_output.T @ y), unit * equations.base * level)
        z = z[: equations.z_count]
        usage = (equations.flow_p @ z) ** 2 + (equations.flow_q @ z) ** 2 - equations.rating_on_z @ z
        return cut, np.union1d(watched, np.flatnonzero(usage > equations.rating_bound + 1e-3))

    def _solve(
        self, offer: Offer, network: _Rows, linear_count: int, second_order: int, seconds: float
    ) -> tuple[Floats, Floats]:
        """The z and the multipliers of the network's rows at the least cost of the offer."""
        equations, problem, base = self.equations, self.equations.problem, self.equations.base
        blocks, balance_count = Blocks.of(problem, offer), 2 * equations.bus_count
        free = blocks.high - blocks.low > 1e-6
        gather = Matrix(selector(blocks.output, len(equations.output_bus)).T)
        floor, rise = gather @ blocks.low / base, gather[:, free]
        # Slacks at the units' buses and on users' rows keep the problem feasible.
        touched = np.flatnonzero(np.diff(network.on_output.indptr))
        soft = np.r_[touched, touched[touched < balance_count]]
        slack = selector(soft, len(network.rhs), np.where(np.arange(len(soft)) < len(touched), -1.0, 1.0)).T
        count, extra = free.sum(), free.sum() + len(soft)
        capability = equations.linear_rows(equations.capabilities)[:, : len(floor)]
        lower, upper = (bound[equations.capabilities] - capability @ floor for bound in equations.limit_bounds(offer))
        on_blocks = sparse.vstack([sparse.eye_array(count), capability @ rise, -capability @ rise], format="csr")
        room = np.concatenate([(blocks.high - blocks.low)[free] / base, upper, -lower])
        on_blocks, room = on_blocks[np.isfinite(room)], room[np.isfinite(room)]
        own = sparse.vstack([sparse.hstack([on_blocks, Matrix((len(room), len(soft)))]), -sparse.eye_array(extra)])
        matrix = sparse.block_array(
            [[network.on_z, sparse.hstack([network.on_output @ rise, slack])], [None, own]], format="csc"
        )
        rhs = np.concatenate([network.rhs - network.on_output @ floor, room, np.zeros(extra)])

        slope, curvature = (values[free] / problem.typical_price for values in _as_quadratic(blocks))
        cost = np.concatenate([np.zeros(self._width), slope, np.full(len(soft), _SLACK_PRICE)])
        square = sparse.diags_array(
            np.concatenate([np.zeros(self._width), curvature * base, np.zeros(len(soft))]), format="csc"
        )
        cones = [clarabel.ZeroConeT(balance_count), clarabel.NonnegativeConeT(linear_count)]
        cones += [clarabel.SecondOrderConeT(_SOC_DIMENSION)] * second_order
        cones += [clarabel.PSDTriangleConeT(2 * size) for size in self.clique_sizes]
        cones += [clarabel.NonnegativeConeT(own.shape[0])]
        matrix.eliminate_zeros()
        x, y = _clarabel((square, cost, matrix, rhs, cones), seconds)
        return x, y[: len(network.rhs)]


def _clarabel(program: tuple, seconds: float) -> tuple[Floats, Floats]:
    """Primal and dual values; NaN on failure. Refinement doubles the time, so it is only the second try."""
    for refined in (False, True):
        settings = clarabel.DefaultSettings()
        for name, value in (_SETTINGS | {"time_limit": seconds, "iterative_refinement_enable": refined}).items():
            setattr(settings, name, value)
        try:
            solution = clarabel.DefaultSolver(*program, settings).solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # which Rust code raises, and cannot be imported
                raise
        else:
            return np.array(solution.x), np.array(solution.z)
    return np.array([np.nan]), np.array([np.nan])


def _affordable(cliques: list[list[int]]) -> list[list[int]]:
    """The cliques of three buses or more, smallest first, for as long as the work allows."""
    ordered = sorted((clique for clique in cliques if len(clique) > 2), key=len)
    work = np.cumsum([float(len(clique) * (2 * len(clique) + 1)) ** 3 for clique in ordered])
    count = np.searchsorted(work, _CLIQUE_WORK)
    return ordered[:count] if len(ordered) <= _MOST_CLIQUES else []


def _interleaved(*parts: Matrix) -> Matrix:
    order = np.arange(len(parts) * parts[0].shape[0]).reshape(len(parts), -1).T.ravel()
    return sparse.vstack(parts, format="csr")[order]


def _as_quadratic(blocks: Blocks) -> tuple[Floats, Floats]:
    """The slope at the low end and the mean curvature. Exact for convex quadratics, and others only steer the cut."""
    slopes = np.polynomial.polynomial.polyder(blocks.polynomial.T)
    at_low, at_high = (np.polynomial.polynomial.polyval(x, slopes, tensor=False) for x in (blocks.low, blocks.high))
    return np.minimum(at_low, (at_low + at_high) / 2), np.maximum(at_high - at_low, 0) / np.maximum(
        blocks.high - blocks.low, 1e-9
    )


def _into_dual_cones(y: Floats, free: int, linear: int, second_order: int, clique_sizes: list[int]) -> Floats:
    """All these cones are their own duals. Each part ends strictly inside, by more than rounding can undo."""
    y, first = y.copy(), free + linear + _SOC_DIMENSION * second_order
    y[free : free + linear] = y[free : free + linear].clip(0)
    cones = y[free + linear : first].reshape(-1, _SOC_DIMENSION)
    cones[:, 0] = np.maximum(cones[:, 0], np.linalg.norm(cones[:, 1:], axis=1) * (1 + _ROUNDING))
    for size, group in itertools.groupby(clique_sizes):
        column, row = np.tril_indices(2 * size)
        count = len(list(group))
        triangles = y[first : first + count * len(row)].reshape(count, len(row))
        matrices = np.zeros((count, 2 * size, 2 * size))
        matrices[:, row, column] = triangles / np.where(row == column, 1, np.sqrt(2))
        eigenvalues = np.linalg.eigvalsh(matrices, UPLO="U")
        triangles[:, row == column] += np.maximum(_ROUNDING * abs(eigenvalues).max(axis=1) - eigenvalues[:, 0], 0)[
            :, None
        ]
        first += triangles.size
    return y

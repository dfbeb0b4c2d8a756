"""Relaxes the voltages, so that z is free within cones that hold the z of every AC solution."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from ucli.network.cliques import Tightness, affordable_cliques
from ucli.network.equations import Equations, Matrix, interleaved, selector
from ucli.network.model import Cone, Data, Model, Terms, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Flags, Floats, Ints
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU

Pair = tuple[int, int]  # two buses, the lower first


def below_root(vm: Variables, z: Variables, w: Matrix) -> Cone:
    """Return the cones vm² ≤ w·z, one for each variable in `vm`."""
    each = sparse.eye_array(len(vm), format="csr")
    terms = [(z, interleaved(w, w, 0 * w, 0 * w)), (vm, interleaved(0 * each, 0 * each, 2 * each, 0 * each))]
    return Cone(terms, np.tile([1.0, -1, 0, 0], len(vm)), len(vm), [])


class VoltageCones:
    """Relaxes W = V·Vᴴ to semidefinite blocks on cliques, and a second-order cone on each other pair.

    Its columns are z, and then (c, s) of each pair that only a clique joins.
    """

    def __init__(self, equations: Equations, tightness: Tightness) -> None:
        self.tightness, buses = tightness, equations.nodes.count
        cliques = affordable_cliques(buses, equations.pair_from, equations.pair_to, tightness)
        joined = list(zip(equations.pair_from.tolist(), equations.pair_to.tolist()))
        covered = dict.fromkeys(pair for clique in cliques for pair in itertools.combinations(clique, 2))
        self.columns = {pair: (buses + k, buses + len(joined) + k) for k, pair in enumerate(joined)}
        for k, pair in enumerate([pair for pair in covered if pair not in self.columns]):
            self.columns[pair] = equations.z_count + 2 * k, equations.z_count + 2 * k + 1
        self.width = buses + 2 * len(self.columns)

        uncovered = [pair for pair in joined if pair not in covered]
        self.matrix = sparse.vstack([self._pair_cones(uncovered), *map(self._clique_cone, cliques)], format="csr")
        self.second_order, self.sides = len(uncovered), [2 * len(clique) for clique in cliques]

        vmin, vmax = equations.nodes.vmin, equations.nodes.vmax
        self.high = np.r_[vmax**2, np.zeros(self.width - buses)]
        for (a, b), columns in self.columns.items():
            self.high[list(columns)] = vmax[a] * vmax[b]
        self.low = np.r_[vmin**2, -self.high[buses:]]

    def pick(self, columns: Ints, weights: Floats | float = 1.0) -> Matrix:
        return selector(columns, self.width, weights)

    def has_all_pairs(self, currents: Any) -> Flags:
        """Flag the rows over the nodes' voltages in which the product of every two voltages has columns."""
        rows = np.split(currents.sorted_indices().indices, currents.indptr[1:-1])
        return np.array([all(pair in self.columns for pair in itertools.combinations(row.tolist(), 2)) for row in rows])

    def squared(self, currents: Any) -> Matrix:
        """Return |I|² as a linear row, for each current that is given as a row over the nodes' voltages."""
        currents, entries = currents.sorted_indices(), []
        for row, (first, last) in enumerate(itertools.pairwise(currents.indptr.tolist())):
            terms = list(zip(currents.indices[first:last].tolist(), currents.data[first:last].tolist()))
            entries += [(row, node, abs(weight) ** 2) for node, weight in terms]
            for (a, of_a), (b, of_b) in itertools.combinations(terms, 2):
                product, (c, s) = 2 * of_a * of_b.conjugate(), self.columns[a, b]
                entries += [(row, c, product.real), (row, s, -product.imag)]
        rows, columns, weights = np.array(entries).reshape(-1, 3).T
        return Matrix((weights, (rows.astype(int), columns.astype(int))), shape=(currents.shape[0], self.width))

    def _pair_cones(self, pairs: list[Pair]) -> Matrix:
        """Return the cone c² + s² ≤ w_a·w_b of each pair."""
        a, b, c, s = np.array([(*pair, *self.columns[pair]) for pair in pairs], dtype=int).reshape(-1, 4).T
        return interleaved(self.pick(a) + self.pick(b), self.pick(a) - self.pick(b), self.pick(c, 2), self.pick(s, 2))

    def _clique_cone(self, clique: list[int]) -> Matrix:
        """Return the upper triangle, by columns, of [[C, −S], [S, C]], which is semidefinite when C + jS is."""
        size, columns, weights = len(clique), [], []
        for column in range(2 * size):
            for row in range(column + 1):
                a, b = clique[row % size], clique[column % size]
                is_real = (row < size) == (column < size)
                c, s = self.columns.get((min(a, b), max(a, b)), (a, a))
                columns.append(c if is_real else s)
                weights.append(1 if row == column else np.sqrt(2) * (1 if is_real else np.sign(a - b)))
        return self.pick(np.array(columns), np.array(weights))


class ConvexVoltages:
    has_angles = False
    soft_limits = None

    def __init__(self, model: Model, equations: Equations, cones: VoltageCones) -> None:
        self._equations, self.cones = equations, cones
        self.magnitude_tolerance = TOLERANCE_PU / equations.nodes.ratio_low.min(initial=1)
        self.tolerance = 3 * self.magnitude_tolerance * max(equations.nodes.vmax.max(), 1)  # of a product of two
        self.z = model.add_variables("z", equations.z_count, of_network=True, tolerance=self.tolerance)
        fill_in = cones.width - equations.z_count
        self._fill_in = model.add_variables("fill-in", fill_in, of_network=True, tolerance=self.tolerance)
        model.imply_bounds(self.z, np.arange(equations.nodes.count, equations.z_count))
        model.imply_bounds(self._fill_in, np.arange(fill_in))
        no_constant = np.zeros(cones.matrix.shape[0])
        model.cones.append(Cone(self.lifted(cones.matrix), no_constant, cones.second_order, cones.sides))
        self._add_magnitudes(model)

    def _add_magnitudes(self, model: Model) -> None:
        """Add each Vm that a user's constraint names, within the convex hull of w = Vm²."""
        problem = self._equations.problem
        buses, named = problem.network.buses, problem.constraints.column - len(problem.low)
        self._named = np.unique(named[(named >= 0) & (named < len(buses))])
        self._vm = model.add_variables("magnitude", len(self._named), of_network=True, tolerance=TOLERANCE_PU)
        self._range = vmin, vmax = buses.vmin_pu[self._named], buses.vmax_pu[self._named]

        w, vm = selector(self._named, len(self.z)), sparse.eye_array(len(self._named), format="csr")
        model.cones.append(below_root(self._vm, self.z, w))
        secant = [(self.z, w), (self._vm, -vm * (vmin + vmax))]
        self._secant = model.add_rows("secant", secant, tolerance=self.tolerance)

    def lifted(self, matrix: Matrix) -> Terms:
        """Split a matrix over the columns of the cones into terms of the model."""
        return [(self.z, matrix[:, : len(self.z)]), (self._fill_in, matrix[:, len(self.z) :])]

    def terms(self, on_vm: Matrix, on_va: Matrix) -> Terms:
        return [(self._vm, on_vm[:, self._named])]

    def angle_limits(self, model: Model, watched: Ints) -> "AngleWedges":
        return AngleWedges(model, self._equations, self)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        low, high, split = self.cones.low, self.cones.high, len(self.z)
        data.bound(self.z, low[:split], high[:split])
        data.bound(self._fill_in, low[split:], high[split:])
        vmin, vmax = self._range
        data.bound(self._vm, vmin, vmax)
        data.bound(self._secant, high=-vmin * vmax)


class AngleWedges:
    """Adds sin(θ − θmax) ≤ 0 and sin(θmin − θ) ≤ 0, which hold if the two limits are at most half a turn apart.

    They come from every branch, and from users' hard constraints on the angle between two joined buses.
    """

    def __init__(self, model: Model, equations: Equations, voltages: ConvexVoltages) -> None:
        cones, vmax = voltages.cones, equations.nodes.vmax.max() + voltages.magnitude_tolerance
        wedges = []
        for a, b, low, high, period in (*_branch_angles(equations), *_users_angles(equations)):
            pair, low, high = ((a, b), low, high) if a < b else ((b, a), -high, -low)
            if pair in cones.columns and high - low <= np.pi:
                wedges.append((*cones.columns[pair], period, low, high))
        table = np.array(wedges).reshape(-1, 5).T
        (c, s, period), (low, high) = table[:3].astype(int), table[3:]
        above = cones.pick(s, np.cos(high)) - cones.pick(c, np.sin(high))
        below = cones.pick(c, np.sin(low)) - cones.pick(s, np.cos(low))
        terms = voltages.lifted(sparse.vstack([above, below], format="csr"))
        self.rows = model.add_rows("angle limit", terms, tolerance=vmax**2 * np.radians(TOLERANCE_DEG))
        self.limits = np.zeros(0, dtype=int)  # none is watched, since all are always there
        self._period = np.tile(period, 2)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        applies = (self._period < 0) | (self._period == snapshot.period)
        data.bound(self.rows, high=np.where(applies, 0, np.inf))


_AngleRange = tuple[int, int, float, float, int]  # two buses, the limits on their difference, and a period or −1


def _branch_angles(equations: Equations) -> list[_AngleRange]:
    lines, nodes, angled = equations.network.branches, equations.nodes, equations.angled
    shifts = np.zeros((2, len(lines)))
    shifts[:, nodes.branch] = nodes.shift_low, nodes.shift_high
    low, high = equations.angle_min - shifts[1, angled], equations.angle_max - shifts[0, angled]
    parts = nodes.start[angled], lines.end[angled], low, high, np.full(len(angled), -1)
    return list(zip(*(part.tolist() for part in parts)))


def _users_angles(equations: Equations) -> list[_AngleRange]:
    rows, first_angle = equations.problem.constraints, len(equations.output_bus) + equations.bus_count
    found = []
    for row in [] if equations.is_after_outage else np.flatnonzero(~rows.is_soft).tolist():
        buses, weights = rows.column[rows.row == row] - first_angle, rows.coefficient[rows.row == row]
        are_angles = ((buses >= 0) & (buses < equations.bus_count)).all()
        if len(buses) == 2 and are_angles and weights[0] == -weights[1] != 0:
            low, high = sorted(np.radians([rows.lower[row], rows.upper[row]]) / weights[0])
            found.append((int(buses[0]), int(buses[1]), low, high, int(rows.period[row])))
    return found

"""The network's power flows as sparse matrices over z."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from ucli.problem import Floats, Ints, Problem

Matrix: TypeAlias = sparse.csr_array


def selector(columns: Ints, width: int, weights: Floats | float = 1.0) -> Matrix:
    """Row k picks column columns[k], times its weight."""
    count = len(columns)
    return Matrix((np.broadcast_to(weights, count).copy(), columns.copy(), np.arange(count + 1)), shape=(count, width))


class Equations:
    """Branch limits are numbered: first the ratings, at the from ends and then the to ends, then the angle limits.

    A rating holds if (flow_p·z)² + (flow_q·z)² − rating_on_z·z ≤ rating_bound.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network, lines = problem.network, problem.network.branches
        # Solvers' tolerances are per unit, so a grid of kilowatts needs a base of its own size.
        self.base = min(network.base_mva, 10 ** np.ceil(np.log10(problem.size_mw)))
        self.bus_count = count = len(network.buses)
        self.output_bus = np.r_[problem.units.bus, count + problem.units.bus]

        ends = np.sort([lines.start, lines.end], axis=0)
        pairs, self.branch_pair = np.unique(ends[0] * count + ends[1], return_inverse=True)
        self.pair_from, self.pair_to = np.divmod(pairs, count)
        self.z_count = count + 2 * len(pairs)
        self.end_bus = np.r_[lines.start, lines.end]

        flow = self._flows() * (network.base_mva / self.base)
        self.balance = self._injections(flow)
        self._add_ratings(flow)
        self.angled = np.flatnonzero(np.isfinite(lines.angle_min_deg) | np.isfinite(lines.angle_max_deg))
        self.angle_min = np.radians(lines.angle_min_deg[self.angled])
        self.angle_max = np.radians(lines.angle_max_deg[self.angled])
        self.branch_limits = np.arange(len(self.rated) + len(self.angled))

    def _flows(self) -> Matrix:
        """The complex power into each branch end, on the case's base."""
        lines, pairs = self.problem.network.branches, len(self.pair_from)
        series = 1 / (lines.r_pu + 1j * lines.x_pu)
        ratio = lines.tap * np.exp(1j * np.radians(lines.shift_deg))
        own = np.r_[(series + 0.5j * lines.b_pu) / lines.tap**2, series + 0.5j * lines.b_pu].conj()
        mutual = np.r_[-series / ratio.conj(), -series / ratio].conj()
        pair = np.tile(self.branch_pair, 2)
        direction = np.where(self.pair_from[pair] == self.end_bus, 1, -1)
        on_w = selector(self.end_bus, self.z_count, own)
        on_c = selector(self.bus_count + pair, self.z_count, mutual)
        on_s = selector(self.bus_count + pairs + pair, self.z_count, 1j * direction * mutual)
        return on_w + on_c + on_s

    def _injections(self, flow: Matrix) -> Matrix:
        """What each bus sends into its branches and its shunt: P above Q."""
        buses = self.problem.network.buses
        shunt = selector(np.arange(len(buses)), self.z_count, (buses.gs_mw - 1j * buses.bs_mvar) / self.base)
        injection = selector(self.end_bus, len(buses)).T @ flow + shunt
        stacked = sparse.vstack([injection.real, injection.imag], format="csr")
        stacked.eliminate_zeros()
        return stacked

    def _add_ratings(self, flow: Matrix) -> None:
        network = self.problem.network
        rating = np.tile(network.branches.rating_mva, 2) / self.base
        self.rated = np.flatnonzero(np.isfinite(rating))
        self.rating = rating[self.rated]
        loading = sparse.diags_array(1 / self.rating, shape=(len(self.rated),) * 2) @ flow[self.rated]
        self.flow_p, self.flow_q = Matrix(loading.real), Matrix(loading.imag)
        self.rating_on_z = selector(self.end_bus[self.rated], self.z_count, float(network.limits_current))
        self.rating_on_z.eliminate_zeros()
        self.rating_bound = float(not network.limits_current)

    def lift(self, vm: Floats, va: Floats) -> Floats:
        product = vm[self.pair_from] * vm[self.pair_to]
        angle = va[self.pair_from] - va[self.pair_to]
        return np.concatenate([vm**2, product * np.cos(angle), product * np.sin(angle)])

    def rating_usage(self, z: Floats) -> Floats:
        """How much of each rating is used; 1 is all of it."""
        allowed = self.rating_bound + self.rating_on_z @ z
        return np.hypot(self.flow_p @ z, self.flow_q @ z) / np.sqrt(allowed.clip(1e-12))

    def branch_usage(self, vm: Floats, va: Floats) -> Floats:
        """The same of every branch limit."""
        lines = self.problem.network.branches
        angle = va[lines.start[self.angled]] - va[lines.end[self.angled]]
        beyond = np.maximum(angle - self.angle_max, self.angle_min - angle)
        half_range = np.clip((self.angle_max - self.angle_min) / 2, 1e-6, 0.2)
        return np.concatenate([self.rating_usage(self.lift(vm, va)), 1 + beyond / half_range])

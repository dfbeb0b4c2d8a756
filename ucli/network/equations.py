"""The network's equations as sparse matrices over z, the outputs and x."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

from ucli.network.offer import Offer
from ucli.problem import Floats, Ints, Problem

Matrix: TypeAlias = sparse.csr_array


def selector(columns: Ints, width: int, weights: Floats | float = 1.0) -> Matrix:
    """Row k picks column columns[k], times its weight."""
    count = len(columns)
    return Matrix((np.broadcast_to(weights, count).copy(), columns, np.arange(count + 1)), shape=(count, width))


class Equations:
    """Besides the power balance there are *limits*, numbered in this order.

    1. Ratings, at the from ends and then the to ends: flow_p² + flow_q² − rating_on_z·z ≤ rating_bound.
    2. Linear rows over (outputs, Vm, Va): angle differences, users' constraints, capability curves, and voltages.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        network, units = problem.network, problem.units
        self.base = network.base_mva
        self.bus_count = count = len(network.buses)
        lines = network.branches
        ends = np.sort([lines.start, lines.end], axis=0)
        pairs, self.branch_pair = np.unique(ends[0] * count + ends[1], return_inverse=True)
        self.pair_from, self.pair_to = np.divmod(pairs, count)
        self.z_count = count + 2 * len(pairs)

        self.end_bus = np.r_[lines.start, lines.end]
        self.flow = self._flows()
        shunt = selector(np.arange(count), self.z_count, (network.buses.gs_mw - 1j * network.buses.bs_mvar) / self.base)
        injection = selector(self.end_bus, count).T @ self.flow + shunt
        self.balance = sparse.vstack([injection.real, injection.imag], format="csr")
        self.balance.eliminate_zeros()
        self.output_bus = np.r_[units.bus, count + units.bus]
        self._add_ratings()
        self._add_linear_rows()

    def _flows(self) -> Matrix:
        """The complex power into each branch end, as a linear map of z."""
        lines, pairs = self.problem.network.branches, len(self.pair_from)
        series = 1 / (lines.r_pu + 1j * lines.x_pu)
        ratio = lines.tap * np.exp(1j * np.radians(lines.shift_deg))
        own = np.r_[(series + 0.5j * lines.b_pu) / lines.tap**2, series + 0.5j * lines.b_pu].conj()
        mutual = np.r_[-series / ratio.conj(), -series / ratio].conj()
        pair = np.tile(self.branch_pair, 2)
        direction = np.where(self.pair_from[pair] == self.end_bus, 1, -1)
        return (
            selector(self.end_bus, self.z_count, own)
            + selector(self.bus_count + pair, self.z_count, mutual)
            + selector(self.bus_count + pairs + pair, self.z_count, 1j * direction * mutual)
        )

    def _add_ratings(self) -> None:
        network = self.problem.network
        rating = np.tile(network.branches.rating_mva, 2) / self.base
        self.rated = np.flatnonzero(np.isfinite(rating))
        self.rating = rating[self.rated]
        loading = sparse.diags_array(1 / self.rating, shape=(len(self.rated),) * 2) @ self.flow[self.rated]
        self.flow_p, self.flow_q = Matrix(loading.real), Matrix(loading.imag)
        self.rating_on_z = selector(self.end_bus[self.rated], self.z_count, float(network.limits_current))
        self.rating_on_z.eliminate_zeros()
        self.rating_bound = float(not network.limits_current)

    def _add_linear_rows(self) -> None:
        problem, buses = self.problem, self.problem.network.buses
        lines, users, curves = problem.network.branches, problem.constraints, problem.units.capability
        outputs, count = len(self.output_bus), self.bus_count
        width = outputs + 2 * count
        self.angled = np.flatnonzero(np.isfinite(lines.angle_min_deg) | np.isfinite(lines.angle_max_deg))
        angles = outputs + count + np.array([lines.start, lines.end])[:, self.angled]
        per_unit = np.repeat([self.base, 1, 180 / np.pi], [outputs, count, count])
        weights = users.coefficient * per_unit[users.column]
        self.user_scale = np.full(len(users), 1e-9)
        np.maximum.at(self.user_scale, users.row, abs(weights))
        self._linear = sparse.vstack(
            [
                selector(angles[0], width) - selector(angles[1], width),
                Matrix((weights / self.user_scale[users.row], (users.row, users.column)), shape=(len(users), width)),
                selector(curves.unit, width, curves.p_weight)
                + selector(outputs // 2 + curves.unit, width, curves.q_weight),
                selector(outputs + np.arange(count), width),
            ],
            format="csr",
        )
        sizes = [len(self.rated), len(self.angled), len(users), len(curves.unit), count]
        self.ratings, self.angles, self.users, self.capabilities, self.voltages = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        self._lower = np.full(sum(sizes), -np.inf)
        self._upper = np.full(sum(sizes), self.rating_bound)
        self._lower[self.angles] = np.radians(lines.angle_min_deg[self.angled])
        self._upper[self.angles] = np.radians(lines.angle_max_deg[self.angled])
        self._lower[self.voltages], self._upper[self.voltages] = buses.vmin_pu, buses.vmax_pu

    def linear_rows(self, limits: Ints) -> Matrix:
        return self._linear[limits - len(self.ratings)]

    def limit_bounds(self, offer: Offer) -> tuple[Floats, Floats]:
        lower, upper = self._lower.copy(), self._upper.copy()
        lower[self.users], upper[self.users] = self.problem.constraints.bounds(offer.period) / self.user_scale
        curves = self.problem.units.capability
        share = offer.share[curves.unit]
        limit = np.where(np.isnan(share), np.maximum(curves.limit, 0), share * curves.limit) / self.base
        lower[self.capabilities] = np.where(curves.exact & (share != 0), limit, -np.inf)
        upper[self.capabilities] = np.where(share != 0, limit, np.inf)
        return lower, upper

    def lift(self, vm: Floats, va: Floats) -> Floats:
        product, angle = vm[self.pair_from] * vm[self.pair_to], va[self.pair_from] - va[self.pair_to]
        return np.concatenate([vm**2, product * np.cos(angle), product * np.sin(angle)])

    def branch_usage(self, vm: Floats, va: Floats) -> Floats:
        """How much of each rating and angle limit is used; 1 is all of it."""
        z = self.lift(vm, va)
        loading = np.hypot(self.flow_p @ z, self.flow_q @ z)
        if self.problem.network.limits_current:
            loading /= vm[self.end_bus[self.rated]]
        lines = self.problem.network.branches
        angle = va[lines.start[self.angled]] - va[lines.end[self.angled]]
        lower, upper = self._lower[self.angles], self._upper[self.angles]
        half_range = np.clip((upper - lower) / 2, 1e-6, 0.2)
        return np.concatenate([loading, 1 + np.maximum(angle - upper, lower - angle) / half_range])

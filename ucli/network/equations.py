"""States the network's power flows as sparse matrices over z."""

import copy
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ucli.network.nodes import Nodes
from ucli.network.outage_factors import OutageFactors, Overloaded
from ucli.network.point import Point
from ucli.problem import Branches, Floats, Ints, Network, Problem
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT
from ucli.problem.topology import after_outage

Matrix: TypeAlias = sparse.csr_array

_BUSES_OF_VARIANTS_KEPT = 20_000  # summed over the cached variants, which limits their memory
_FACTORS_KEPT = 3  # topologies


def selector(columns: Ints, width: int, weights: Floats | float = 1.0) -> Matrix:
    """Return the matrix whose row k picks column columns[k], times its weight."""
    count = len(columns)
    return Matrix((np.broadcast_to(weights, count).copy(), columns.copy(), np.arange(count + 1)), shape=(count, width))


def incidence(start: Ints, end: Ints, width: int) -> Matrix:
    """Return the matrix whose row k takes the value at start[k] less that at end[k]."""
    return selector(start, width) - selector(end, width)


def scaled_rows(weights: Floats, matrix: Matrix) -> Matrix:
    return Matrix(matrix * weights[:, None])


def branch_admittances(lines: Branches, tap: Floats, shift_deg: Floats) -> tuple[Any, Any]:
    """Return the self and the mutual admittance of each branch end, the from ends first."""
    series, charging = lines.is_closed / (lines.r_pu + 1j * lines.x_pu), lines.is_closed * lines.charging_pu
    ratio = tap * np.exp(1j * np.radians(shift_deg))
    self_admittance = np.r_[(series + charging[0]) / tap**2, series + charging[1]] + _end_shunts(lines)
    return self_admittance, np.r_[-series / ratio.conj(), -series / ratio]


def _end_shunts(lines: Branches) -> Any:
    return (lines.is_closed * lines.end_shunts_pu).ravel()


def interleaved(*parts: Matrix) -> Matrix:
    """Stack the parts so that row k of each, in turn, makes up cone k."""
    order = np.arange(len(parts) * parts[0].shape[0]).reshape(len(parts), -1).T.ravel()
    return sparse.vstack(parts, format="csr")[order]


def in_cones(matrix: Matrix, place: int) -> Matrix:
    """Put row k at this place among the four rows of cone k."""
    return interleaved(*(matrix if row == place else 0 * matrix for row in range(4)))


class Equations:
    """Holds the power balance and the branch limits of one network, as matrices over z.

    Branch limits are numbered: first the ratings, at the from ends and then the to ends, then the angle limits.
    The pairs of linear contingencies come after those, and are watched only one by one.

    A rating holds if (flow_p·z)² + (flow_q·z)² − rating_on_z·z ≤ rating_bound.
    The variants for planned outages and contingencies have the same z and the same numbers of limits.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.nodes = problem, Nodes(problem)
        network, lines, nodes = problem.network, problem.network.branches, self.nodes
        # Solvers' tolerances are per unit, so a grid of kilowatts needs a base of its own size.
        self.base = min(network.base_mva, 10 ** np.ceil(np.log10(problem.size_mw)))
        self.bus_count = len(network.buses)
        self.output_bus = np.r_[problem.units.bus, self.bus_count + problem.units.bus]

        ends = np.sort([np.r_[nodes.start, nodes.bus], np.r_[lines.end, nodes.inner]], axis=0)
        pairs, pair_of_ends = np.unique(ends[0] * nodes.count + ends[1], return_inverse=True)
        self.branch_pair = pair_of_ends[: len(lines)]
        self.pair_from, self.pair_to = np.divmod(pairs, nodes.count)
        self.z_count = nodes.count + 2 * len(pairs)
        self.end_bus = np.r_[lines.start, lines.end]

        ratings = [variant.branches.rating_mva for variant in (network, *problem.networks)]
        ratings += [problem.contingencies.rating_mva] if problem.contingencies else []
        self.rated = np.flatnonzero(np.tile(np.isfinite(ratings).any(axis=0), 2))
        self.angled = np.flatnonzero(np.isfinite(lines.angle_min_deg) | np.isfinite(lines.angle_max_deg))
        self.branch_limits = np.arange(len(self.rated) + len(self.angled))
        self.is_after_outage = False
        self._factors = lru_cache(_FACTORS_KEPT)(partial(OutageFactors, problem))
        self._take(network)

    def variant(self, period: int, lost_branches: tuple[int, ...] | None = None) -> "Equations":
        """Return the equations of that period's network or, given lost branches (even none), of a contingency."""
        if lost_branches is None and not self.problem.periods.change_the_network:
            return self
        return self._variants(self.problem.topology(period), lost_branches)

    @cached_property
    def _variants(self) -> Callable[[int, tuple[int, ...] | None], "Equations"]:
        return lru_cache(max(_BUSES_OF_VARIANTS_KEPT // (self.bus_count + 30), 8))(self._variant)

    def _variant(self, topology: int, lost_branches: tuple[int, ...] | None) -> "Equations":
        variant = copy.copy(self)
        variant.is_after_outage = lost_branches is not None
        variant._take(self._network_of(topology, lost_branches))
        return variant

    def network_after(self, period: int, lost_branches: tuple[int, ...] | None) -> Network:
        """Return the network of `variant`, which is far quicker to make than its equations."""
        return self._network_of(self.problem.topology(period), lost_branches)

    def _network_of(self, topology: int, lost_branches: tuple[int, ...] | None) -> Network:
        network = self.problem.networks[topology]
        if lost_branches is None:
            return network
        cut_off = self.problem.splits[topology].cut_off(lost_branches)
        return after_outage(network, lost_branches, cut_off, self.problem.emergency_mva(topology))

    def outage_factors(self, period: int) -> OutageFactors:
        return self._factors(self.problem.topology(period))

    def rated_pairs(self, period: int, watched: Ints) -> Ints:
        """Return the watched pairs of a contingency and a branch that has an emergency rating in that period."""
        if not (self.problem.linear_outages and len(pairs := watched[watched >= len(self.branch_limits)])):
            return watched[:0]
        branch = (pairs - len(self.branch_limits)) % len(self.network.branches)
        return pairs[np.isfinite(self.outage_factors(period).rating_mva[branch])]

    @property
    def placing(self) -> Matrix:
        """Return the matrix from the outputs to what they feed into each bus, P above Q."""
        return Matrix(selector(self.output_bus, 2 * self.bus_count, np.tile(1.0 * self.problem.feeds_bus, 2)).T)

    @property
    def into_branches(self) -> Matrix:
        """Return the matrix from z to the P that each bus sends into its branches."""
        return Matrix(selector(self.end_bus, self.bus_count).T @ self.end_flows.real)

    def shifts(self, point: Point) -> Floats:
        """Return each branch's phase shift at this point, in radians."""
        usual, controls = self.network.branches.shift_deg, self.problem.controls
        if controls and point.settings is not None:
            return np.radians(controls.laid_over(SHIFT, usual, point.settings))
        return np.radians(usual)

    def linear_overloads(self, period: int, z: Floats, point: Point, excess_mw: Floats | float = 0.0) -> Overloaded:
        """Find the overloads after linear contingencies. `excess_mw` is what each bus feeds in beyond its flows."""
        flows_mw = self._dc_flows_mw(period, z, point, excess_mw)
        flows_mvar = self.base * abs((self.end_flows @ z).imag).reshape(2, -1).max(axis=0)
        return self.outage_factors(period).overloaded(flows_mw, flows_mvar, point.output)

    def _dc_flows_mw(self, period: int, z: Floats, point: Point, excess_mw: Floats | float = 0.0) -> Floats:
        factors, shift = self.outage_factors(period), self.shifts(point)
        return factors.flows(factors.angles(self.base * self.into_branches @ z + excess_mw, shift), shift)

    def dc_offsets_mw(self, period: int, point: Point) -> Floats:
        """Return by how much each branch's DC flow exceeds the P into it."""
        z = self.lift(point)
        return self._dc_flows_mw(period, z, point) - self.base * self.flow_from @ z

    def _take(self, network: Network) -> None:
        self.network, lines = network, network.branches
        self.end_flows = flow = self._flows() * (network.base_mva / self.base)
        self.balance = self._injections(flow)
        self.flow_from = Matrix(flow[: len(lines)].real)  # the P into each branch
        self._add_ratings(flow)
        self.angle_min = np.radians(np.where(lines.is_closed, lines.angle_min_deg, -np.inf)[self.angled])
        self.angle_max = np.radians(np.where(lines.is_closed, lines.angle_max_deg, np.inf)[self.angled])

    def _flows(self) -> Matrix:
        """Return the matrix from z to the complex power into each branch end, on the case's base."""
        lines, nodes, pairs = self.network.branches, self.nodes, len(self.pair_from)
        self_admittance, mutual = (part.conj() for part in branch_admittances(lines, nodes.tap, nodes.shift_deg))
        pair, end_node = np.tile(self.branch_pair, 2), np.r_[nodes.start, lines.end]
        direction = np.where(self.pair_from[pair] == end_node, 1, -1)
        shunt = _end_shunts(lines).conj()  # at the bus, even where a control puts an inner node behind it
        on_w = selector(end_node, self.z_count, self_admittance - shunt) + selector(self.end_bus, self.z_count, shunt)
        on_c = selector(nodes.count + pair, self.z_count, mutual)
        on_s = selector(nodes.count + pairs + pair, self.z_count, 1j * direction * mutual)
        return on_w + on_c + on_s

    def _injections(self, flow: Matrix) -> Matrix:
        """Return the matrix from z to what each bus sends into its branches and its shunt, P above Q."""
        buses, controls = self.network.buses, self.problem.controls or NO_CONTROLS
        unswitched = buses.gs_mw - 1j * controls.laid_over(SHUNT, buses.bs_mvar, np.zeros(len(controls)))
        shunt = selector(np.arange(len(buses)), self.z_count, buses.is_energised * unswitched / self.base)
        injection = selector(self.end_bus, len(buses)).T @ flow + shunt
        stacked = sparse.vstack([injection.real, injection.imag], format="csr")
        stacked.eliminate_zeros()
        return stacked

    def _add_ratings(self, flow: Matrix) -> None:
        network = self.network
        self.rating = np.tile(network.branches.rating_mva, 2)[self.rated] / self.base
        loading = sparse.diags_array(1 / self.rating, shape=(len(self.rated),) * 2) @ flow[self.rated]
        self.flow_p, self.flow_q = Matrix(loading.real), Matrix(loading.imag)
        self.rating_on_z = selector(self.end_bus[self.rated], self.z_count, float(network.limits_current))
        self.rating_on_z.eliminate_zeros()
        self.rating_bound = float(not network.limits_current)

    @property
    def rating_tolerance(self) -> Floats:
        """Return by how much the verifier lets each rating's row be missed."""
        overload = self.problem.tolerance_mw / self.base / self.rating
        return ((1 + overload) ** 2 - 1) * max(1.001 * self.problem.network.buses.vmax_pu.max() ** 2, 1)

    def lift(self, point: Point) -> Floats:
        """Return the z of this point's voltages."""
        vm, va = self.nodes.voltages(point.vm_pu, np.radians(point.va_deg), point.settings)
        product = vm[self.pair_from] * vm[self.pair_to]
        angle = va[self.pair_from] - va[self.pair_to]
        return np.concatenate([vm**2, product * np.cos(angle), product * np.sin(angle)])

    def rating_usage(self, z: Floats) -> Floats:
        """Return the share of each rating that is used."""
        allowed = self.rating_bound + self.rating_on_z @ z
        return np.hypot(self.flow_p @ z, self.flow_q @ z) / np.sqrt(allowed.clip(1e-12))

    def branch_usage(self, point: Point) -> Floats:
        """Return the share of each branch limit that is used, for the ratings and then the angle limits."""
        lines, va = self.problem.network.branches, np.radians(point.va_deg)
        angle = va[lines.start[self.angled]] - va[lines.end[self.angled]]
        beyond = np.maximum(angle - self.angle_max, self.angle_min - angle)
        half_range = np.clip((self.angle_max - self.angle_min) / 2, 1e-6, 0.2)
        return np.concatenate([self.rating_usage(self.lift(point)), 1 + beyond / half_range])

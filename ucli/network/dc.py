"""Approximates the network by the DC model, with no losses, no reactive power, and 1 p.u. everywhere."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ucli.network.equations import Matrix, incidence, selector
from ucli.network.opf.starts import slack_buses, unloaded_angles_deg
from ucli.network.point import Cut
from ucli.problem import Floats, Network, Problem

_CUTS_PER_PERIOD = 20


class DcNetwork:
    """Turns the DC network's limits into cuts on the outputs, in which the angles are linear."""

    def __init__(self, problem: Problem, network: Network) -> None:
        self.problem, self._island = problem, network.buses.island
        users, outputs = problem.constraints, len(problem.low)
        buses, lines = network.buses, network.branches
        across = incidence(lines.start, lines.end, len(buses))
        mw_per_degree = np.radians(network.base_mva / (np.where(lines.x_pu == 0, lines.r_pu, lines.x_pu) * lines.tap))
        mw_per_degree *= lines.is_closed
        # Shifts of 150° and −210° are the same, so each is taken in the turn that fits its neighbours.
        turns = np.round((lines.shift_deg - across @ unloaded_angles_deg(network)) / 360)
        shift_mw = mw_per_degree * (lines.shift_deg - 360 * turns)
        flow = sparse.diags_array(mw_per_degree) @ across
        self._fixed_injection = across.T @ shift_mw - buses.gs_mw * buses.is_energised
        feeding = selector(problem.units.bus, len(buses), np.where(problem.is_shedding, 0.0, 1.0))
        self._placing = Matrix(feeding.T @ sparse.eye_array(len(problem.units), outputs))
        self._is_shedding = np.r_[problem.is_shedding, np.zeros(len(problem.units), dtype=bool)]

        slack = slack_buses(network)
        self._slack_angle, self._free = buses.va_deg[slack][buses.island], ~np.isin(np.arange(len(buses)), slack)
        susceptance = sparse.csc_array((across.T @ flow)[self._free][:, self._free])
        self._factors = splu(susceptance) if self._free.any() else None

        terms = Matrix(
            (users.coefficient, (users.row, users.column)), shape=(len(users), sum(problem.constraint_widths))
        )
        _, first_angle, first_flow, _ = np.cumsum(problem.constraint_widths)
        on_angle, on_flow = terms[:, first_angle:first_flow], terms[:, first_flow:]
        self._on_angle = sparse.vstack([flow, across, on_angle + on_flow @ flow], format="csr")
        self._shifted_mw = on_flow @ shift_mw
        self._on_output = sparse.vstack([Matrix((2 * len(lines), outputs)), terms[:, :outputs]], format="csr")
        self._names_voltage = np.diff(terms[:, outputs:first_angle].indptr) > 0
        self._lower = np.r_[shift_mw - lines.rating_mva, np.where(lines.is_closed, lines.angle_min_deg, -np.inf)]
        self._upper = np.r_[shift_mw + lines.rating_mva, np.where(lines.is_closed, lines.angle_max_deg, np.inf)]

    def _angles(self, injection: Floats) -> Floats:
        angles = np.zeros(len(injection))
        if self._factors:
            angles[self._free] = self._factors.solve(injection[self._free])
        return angles

    def _injection_without_units(self, period: int) -> Floats:
        return self._fixed_injection - self.problem.load(period)[: len(self._free)]

    def balance_cuts(self, period: int) -> list[Cut]:
        """Require each island to make its load less at most what is shed, and all together exactly that."""
        island, cuts = self._island, []
        groups = [island == number for number in np.unique(island)] + [island >= 0] * bool(self._is_shedding.any())
        for inside in groups:
            price, level = (1.0 * inside) @ self._placing, -(inside @ self._injection_without_units(period))
            with_shedding = price + self._is_shedding
            at_most = with_shedding if inside.all() else price
            cuts += [Cut(period, with_shedding, level), Cut(period, -at_most, -level)]
        return cuts

    def broken_limits(self, period: int, output: Floats) -> list[Cut]:
        """Return cuts for the limits that these outputs break most, even if load is shed where it helps most."""
        users = [
            np.where(self._names_voltage, np.nan, bound + self._shifted_mw)
            for bound in self.problem.constraints.bounds(period)
        ]
        sheddable = self.problem.load(period)[: len(self._free)].clip(0)
        shed_mw = self._is_shedding @ output
        spread = sheddable * shed_mw / (sheddable.sum() or 1)
        injection = self._injection_without_units(period) + self._placing @ output + spread
        angles = self._slack_angle + self._angles(injection)
        value = self._on_angle @ angles + self._on_output @ output
        excess = np.nan_to_num(np.r_[np.r_[self._lower, users[0]] - value, value - np.r_[self._upper, users[1]]])
        cuts, allowed = [], self.problem.solver_tolerance_mw
        for index in np.argsort(-excess)[: min((excess > allowed).sum(), _CUTS_PER_PERIOD)]:
            too_high, row = divmod(index, len(value))
            sign = -1 if too_high else 1
            by_bus = sign * self._angles(self._on_angle[[row]].toarray()[0])
            price, miss = by_bus @ self._placing + sign * self._on_output[[row]].toarray()[0], excess[index]
            if self._is_shedding.any():
                relief, price[self._is_shedding] = _best_shedding(by_bus, sheddable, shed_mw)
                miss -= relief - by_bus @ spread
            if miss > allowed:
                cuts.append(Cut(period, price, float(price @ output + miss)))
        return cuts


def _best_shedding(relief_per_mw: Floats, sheddable: Floats, shed_mw: float) -> tuple[float, float]:
    """Return the most relief that so much shedding can give, and that of one more MW."""
    order = np.argsort(-relief_per_mw)
    taken_before = np.cumsum(sheddable[order]) - sheddable[order]
    taken = np.clip(shed_mw - taken_before, 0, sheddable[order])
    next_buses = order[taken < sheddable[order]]
    return float(relief_per_mw[order] @ taken), float(relief_per_mw[next_buses[0] if len(next_buses) else order[-1]])

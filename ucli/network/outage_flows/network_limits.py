"""States the network's limits after a contingency, per unit, with their slopes by the power flow's unknowns."""

from typing import Any

import numpy as np

from ucli.network.outage_flows.limits import AT_FROM, AT_TO, HIGH_VOLTAGE, LOW_VOLTAGE, NARROW_ANGLE, WIDE_ANGLE
from ucli.network.outage_flows.power_flow import Losses, PowerFlow, State
from ucli.problem import Floats, Ints


class NetworkLimits:
    """Numbers the limits by kind and then by element."""

    def __init__(self, flow: PowerFlow, overload_mva: Floats | None) -> None:
        self._flow, buses, lines = flow, flow.network.buses, flow.network.branches
        counts = [len(buses)] * 2 + [len(lines)] * 4
        self.kind, self.first = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])
        self.element = np.arange(len(self.kind)) - self.first[self.kind]
        rating = (lines.rating_mva + (0 if overload_mva is None else overload_mva)) / flow.base
        angles = np.radians(np.r_[lines.angle_max_deg, -lines.angle_min_deg])
        self.most = np.r_[buses.vmax_pu, -buses.vmin_pu, rating, rating, angles]

    def excess(self, state: State, losses: Losses) -> Floats:
        """Return how far each case passes each limit."""
        flow, lines, voltage = self._flow, self._flow.network.branches, state.voltage
        current = abs(flow.self_admittance[:, None] * voltage[flow.near] + flow.mutual[:, None] * voltage[flow.far])
        rated = current if flow.network.limits_current else current * state.vm[flow.near]
        angle = state.va[lines.start] - state.va[lines.end]
        excess = np.concatenate([state.vm, -state.vm, rated, angle, -angle]) - self.most[:, None]
        is_dead, is_open = losses.is_dead, losses.is_open | ~lines.is_closed[:, None]
        excess[np.concatenate([is_dead] * 2 + [is_open] * 4)] = -np.inf
        return excess

    def slopes(self, state: State, losses: Losses, limit: Ints, case: Ints) -> tuple[Floats, Any]:
        """Return a column for each limit and its case: its slopes, and its weights on the power into branch ends."""
        flow, count, kind, element = self._flow, len(state.vm), self.kind[limit], self.element[limit]
        lines, (powers, of_ends) = flow.network.branches, flow.end_powers(state, losses)
        slopes, weights = np.zeros((2 * count, len(limit))), np.zeros((len(powers), len(limit)), dtype=complex)
        side = np.where(np.isin(kind, (LOW_VOLTAGE, NARROW_ANGLE)), -1, 1)

        (column,) = np.isin(kind, (HIGH_VOLTAGE, LOW_VOLTAGE)).nonzero()
        slopes[count + element[column], column] = side[column]

        (column,) = np.isin(kind, (WIDE_ANGLE, NARROW_ANGLE)).nonzero()
        for bus, sign in ((lines.start[element[column]], 1), (lines.end[element[column]], -1)):
            slopes[bus, column] = sign * side[column] * ~flow.is_reference[bus]

        (column,) = np.isin(kind, (AT_FROM, AT_TO)).nonzero()
        end, case = limit[column] - self.first[AT_FROM], case[column]
        power, vm, is_current = powers[end, case], state.vm[flow.near[end], case], flow.network.limits_current
        weights[end, column] = weight = power.conj() / abs(power).clip(1e-12) / (vm if is_current else 1)
        slopes[flow.end_places[:, end], column] = (weight * of_ends[:, end, case]).real
        slopes[count + flow.near[end], column] -= is_current * abs(power) / vm**2
        return slopes, weights

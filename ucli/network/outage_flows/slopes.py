"""Linearises a limit after a contingency in what is set before it, by a solve with the transposed Jacobian."""

from typing import Any, NamedTuple

import numpy as np

from ucli.network.blocks.controls import settings_in_mw
from ucli.network.blocks.shedding import relief
from ucli.network.outage_flows.batched_lu import Lu
from ucli.network.outage_flows.limits import (
    AT_FROM,
    AT_TO,
    HIGH_VOLTAGE,
    LOW_VOLTAGE,
    MOST_P,
    MOST_Q,
    NARROW_ANGLE,
    WIDE_ANGLE,
    Limit,
)
from ucli.network.outage_flows.power_flow import State
from ucli.network.outage_flows.responses import Regulation
from ucli.network.point import OutageRow
from ucli.problem import Flags, Floats, Operation, Problem
from ucli.problem.controls import SHIFT, SHUNT, TAP


class SolvedFlow(NamedTuple):
    regulation: Regulation  # on the network after the contingency
    state: State
    is_left: Flags


class Slopes:
    """Differentiates one flow after a contingency by the outputs, voltages, loads and settings before it."""

    def __init__(self, problem: Problem, before: Operation, solved: SolvedFlow, is_at_range: Flags) -> None:
        self._problem, self._before, (self._regulation, self._state, is_left) = problem, before, solved
        regulation, state, self._flow = self._regulation, self._state, solved.regulation.flow
        self._factors = Lu(regulation.jacobian(state, is_left), self._flow.rank)
        self._holds = regulation.holds_voltage(state, is_left)
        self._of_injections = self._flow.injection_slopes(state, self._flow.is_reference)
        self._powers, self._places, self._of_ends = self._flow.end_powers(state)
        has_stopped = regulation.takes_part[:, 0] & ~regulation.shares_imbalance(state, is_left) & is_at_range
        self._carries_over = is_left[:, 0] & ~np.r_[has_stopped, regulation.regulates]  # to the output after it

    def row(
        self, limit: Limit, excess: float, tolerance: float, by_unknown: float = 0, by_output: Floats | float = 0
    ) -> OutageRow:
        flow, before, start, count = self._flow, self._before, self._regulation.start, len(self._holds)
        direct, end_weights = self._by_state(limit)
        wanted = direct * ~np.r_[flow.is_reference, self._holds]
        if limit.kind >= MOST_Q:
            wanted[limit.element + count * (limit.kind < MOST_P)] += by_unknown
        on_load = -self._factors.solve(wanted[:, None], "T")[:, 0]
        on_output = by_output - (flow.placing.T @ on_load) * self._carries_over
        on_vm = (direct + self._of_injections.T @ on_load)[count:] * self._holds
        level = on_output @ start.output[:, 0] + on_vm @ start.vm[:, 0] - excess
        row = OutageRow(*limit, on_output, on_vm, on_load, np.zeros(0), level, excess, tolerance)
        if (controls := self._problem.controls) and before.settings is not None:
            on_settings = self._by_settings(on_load, end_weights)
            at = settings_in_mw(controls, before.settings, flow.base) / flow.base
            row = row._replace(on_settings=on_settings, level=row.level + float(on_settings @ at))
        if before.shed_mw is not None:
            worth = relief(self._problem, before.period, on_load)
            row = row._replace(level=row.level - float(worth @ before.shed_mw) / flow.base)
        if before.overload_mva is not None and limit.kind in (AT_FROM, AT_TO):
            row = row._replace(
                level=row.level - before.overload_mva[limit.element] / flow.base, overloaded=limit.element
            )
        return row

    def _by_state(self, limit: Limit) -> tuple[Floats, Any]:
        """Return a limit's slopes by the angles and magnitudes, and its weight on the power into each branch end."""
        flow, count, lines = self._flow, len(self._holds), self._flow.network.branches
        slopes, weights = np.zeros(2 * count), np.zeros(len(self._powers), dtype=complex)
        if limit.kind in (HIGH_VOLTAGE, LOW_VOLTAGE):
            slopes[count + limit.element] = 1 if limit.kind == HIGH_VOLTAGE else -1
        elif limit.kind in (WIDE_ANGLE, NARROW_ANGLE):
            slopes[[lines.start[limit.element], lines.end[limit.element]]] = (
                (1, -1) if limit.kind == WIDE_ANGLE else (-1, 1)
            )
        elif limit.kind in (AT_FROM, AT_TO):
            end = limit.element + len(lines) * (limit.kind == AT_TO)
            power, vm = self._powers[end], self._state.vm[flow.near[end], 0]
            weights[end] = power.conjugate() / max(abs(power), 1e-12) / (vm if flow.network.limits_current else 1)
            slopes[self._places[:, end]] = (weights[end] * self._of_ends[:, end]).real
            slopes[count + flow.near[end]] -= flow.network.limits_current * abs(power) / vm**2
        return slopes, weights

    def _by_settings(self, on_load: Floats, end_weights: Any) -> Floats:
        """Return the slopes by each squared ratio, shift and shunt. A ratio acts as a lower voltage at the from end."""
        flow, controls, settings, vm = self._flow, self._problem.controls, self._before.settings, self._state.vm[:, 0]
        assert controls and settings is not None
        on_p, on_q = np.split(on_load, 2)
        weights, lines = (end_weights + (on_p - 1j * on_q)[flow.near]).reshape(2, -1), flow.network.branches
        mutual = (self._powers - flow.self_admittance.conj() * vm[flow.near] ** 2).reshape(2, -1)
        by_shift = (-1j * (weights[0] * mutual[0] - weights[1] * mutual[1])).real
        by_from = (weights[0] * self._of_ends[2, : len(lines)] + weights[1] * self._of_ends[3, len(lines) :]).real
        tap, shift, shunt = (controls.are(kind) for kind in (TAP, SHIFT, SHUNT))
        slopes, element = np.zeros(len(controls)), controls.element
        slopes[tap] = -(by_from * vm[lines.start])[element[tap]] / (2 * settings[tap] ** 2)
        slopes[shift] = by_shift[element[shift]]
        slopes[shunt] = -(on_q * vm**2 * flow.network.buses.is_energised)[element[shunt]]
        return slopes

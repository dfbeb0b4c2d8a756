"""Linearises limits after contingencies in what is set before them, by solves with the transposed Jacobians."""

from typing import Any

import numpy as np

from ucli.network.blocks.controls import settings_in_mw
from ucli.network.blocks.shedding import relief
from ucli.network.outage_flows.batched_lu import Lu
from ucli.network.outage_flows.limits import AT_FROM, AT_TO, LEAST_P, LEAST_Q, MOST_P, MOST_Q
from ucli.network.outage_flows.network_limits import NetworkLimits
from ucli.network.outage_flows.power_flow import State
from ucli.network.outage_flows.responses import Regulation
from ucli.network.point import OutageRow
from ucli.problem import Floats, Ints, OutageFlows
from ucli.problem.controls import SHIFT, SHUNT, TAP

_MOST_TERMS = 150  # of a row, since dense ones slow Ipopt down. The others stay as they are at the point.
_MOVE_PU = 0.02  # of a voltage, which counts as much as an output's whole range


class Slopes:
    """Differentiates some flows after contingencies by the outputs, voltages, loads and settings before them."""

    def __init__(self, regulation: Regulation, limits: NetworkLimits, flows: OutageFlows) -> None:
        self._regulation, self._limits, self._flow, self._cases = regulation, limits, regulation.flow, flows.contingency
        flow, before = self._flow, self._flow.before
        self._state, self._losses = state, losses = State.of_flows(flows, flow.base), flow.losses(flows.contingency)
        self._has_room, self._gain = regulation.has_room(state, losses.is_left), regulation.gain(state, losses.is_left)
        self._ranges = np.array(flow.problem.whole_range(before.period, before.share, before.output)) / flow.base

    def rows(self, limits: Ints, tolerances: Floats) -> list[OutageRow]:
        """Return the rows of these limits, each a contingency, a kind and an element. All or none are on units."""
        flow, regulation, state, losses = self._flow, self._regulation, self._state, self._losses
        (contingency, kind, element), start, count = limits.T, regulation.start, len(state.vm)
        case = (contingency[:, None] == self._cases).argmax(axis=1)
        holds = regulation.holds_voltage(state, losses.is_left)[:, case]
        direct, end_weights = np.zeros((2 * count, len(case))), np.zeros((len(flow.near), len(case)))
        if kind[0] >= MOST_Q:
            excess = regulation.lacking(state, losses.is_left)[kind - MOST_Q, element, case]
            by_unknowns, by_output = self._of_units(kind, element, case)
        else:
            number = self._limits.first[kind] + element
            excess, by_output = self._limits.excess(state, losses)[number, case], np.zeros((len(start.output), 1))
            direct, end_weights = self._limits.slopes(state, losses, number, case)
            by_unknowns = direct * ~np.concatenate([holds & False, holds])
        on_load, on_state = self._adjoints(by_unknowns, case)

        on_output = -(flow.placing.T @ on_load) * losses.is_left[:, case]
        on_p, on_q = np.split(on_output, 2)
        on_p *= self._carried_over(on_p, excess, case)
        on_q[regulation.regulates] = 0
        on_output += by_output
        on_output, on_vm = self._thinned(on_output, (direct + on_state)[count:] * holds, on_load)
        level = start.output[:, 0] @ on_output + start.vm[:, 0] @ on_vm - excess
        on_settings = np.zeros((0, len(case)))
        if (controls := flow.problem.controls) and flow.before.settings is not None:
            on_settings = self._by_settings(on_load, end_weights, case)
            level += settings_in_mw(controls, flow.before.settings, flow.base) @ on_settings / flow.base
        arrays = (values.T.copy() for values in (on_output, on_vm, on_load, on_settings))
        rows = map(OutageRow, *limits.T.tolist(), *arrays, level, excess, tolerances[kind])
        return [self._with_relief(row) for row in rows if np.isfinite(row.level)]

    def _adjoints(self, by_unknowns: Floats, case: Ints) -> tuple[Floats, Floats]:
        """Return each limit's slopes by the loads, and what those make of the injections' slopes by the voltages."""
        flow, turn = self._flow, np.tril(case[:, None] == case, -1).sum(axis=1)  # Each case's limits take turns.
        stacked = np.zeros((len(self._cases), len(flow.rank), turn.max() + 1))
        stacked[case, :, turn] = by_unknowns.T
        factors = Lu(self._regulation.jacobian(self._state, self._losses), flow.rank)
        on_load = -factors.solve(stacked.reshape(-1, turn.max() + 1), "T")
        on_state = flow.in_blocks(*flow.injection_slopes(self._state, self._losses)).T @ on_load
        return on_load.reshape(stacked.shape)[case, :, turn].T, on_state.reshape(stacked.shape)[case, :, turn].T

    def _thinned(self, on_output: Floats, on_vm: Floats, on_load: Floats) -> tuple[Floats, Floats]:
        """Keep each row's weightiest terms. Since P balances, any slope that all units share can go first."""
        flow, span = self._flow, np.diff(self._ranges, axis=0)[0]
        if np.count_nonzero(span) <= 2 * _MOST_TERMS:
            return on_output, on_vm
        is_p = (np.arange(len(span)) < len(span) // 2) & np.tile(flow.problem.feeds_bus, 2)
        shared = np.median(on_output[is_p & (span > 0)], axis=0)
        on_output[is_p] -= shared
        on_load[: len(on_vm)] += shared
        weight = abs(np.concatenate([on_output * span[:, None], on_vm * _MOVE_PU]))
        is_kept = weight > np.partition(weight, -_MOST_TERMS - 1, axis=0)[-_MOST_TERMS - 1]
        # A unit that is off keeps its slopes, which cost Ipopt nothing and say what a start is worth.
        return on_output * (is_kept[: len(span)] | (span == 0)[:, None]), on_vm * is_kept[len(span) :]

    def _carried_over(self, on_p: Floats, excess: Floats, case: Ints) -> Floats:
        """Return the share of a change in each P before the loss that is still there after it.

        A unit that the loss drives to Pmax stays there until it has made so much less that its share fits. Where its
        P breaks a limit, that is a secant, or the limit would look as if nothing could mend it.
        """
        regulation, count = self._regulation, len(self._gain)
        p, island = self._state.output[:count].clip(*regulation.p_range), self._flow.followed[:count]
        moved = p - regulation.start.output[:count]
        signal = np.divide(moved, regulation.participation, out=0 * moved, where=self._has_room)
        signal = regulation.in_islands @ signal / (regulation.in_islands @ (1.0 * self._has_room)).clip(1)
        forgone = regulation.participation * signal[island] - moved
        has_stopped = regulation.takes_part & ~self._has_room & self._is_at_range(p)
        in_vain, excess = on_p * forgone[:, case], excess.clip(0) * self._has_room[:, case].any(axis=0)
        secant = (in_vain > 0) * excess / (excess + abs(in_vain)).clip(1e-30)
        return np.where(has_stopped[:, case], secant, 1)

    def _is_at_range(self, p: Floats) -> Any:
        """Flag the units that are at Pmin or Pmax, and so would stay there if they had made a little more before."""
        return (abs(p - self._ranges[:, : len(p), None]) <= 1e-7 / self._flow.base).any(axis=0)

    def _of_units(self, kind: Ints, element: Ints, case: Ints) -> tuple[Floats, Floats]:
        """Return the slopes of what unlimited units give beyond their limits, by the unknowns and by the outputs."""
        regulation, flow, count, buses = self._regulation, self._flow, len(self._gain), len(self._state.vm)
        side, is_p = np.where(np.isin(kind, (LEAST_P, LEAST_Q)), -1, 1), kind >= MOST_P
        is_there = (flow.followed[:count, None] == element) & is_p
        by_unknowns = np.zeros((2 * buses, len(kind)))
        gain = np.where(is_p, (self._gain[:, case] * is_there).sum(axis=0), -regulation.stiffness[element])
        by_unknowns[element + buses * ~is_p, np.arange(len(kind))] = side * gain
        stops_at = np.where(side > 0, flow.high[:count], flow.low[:count])
        by_p = side * is_there * (self._has_room[:, case] & self._is_at_range(stops_at))
        return by_unknowns, np.concatenate([by_p, 0 * by_p])

    def _with_relief(self, row: OutageRow) -> OutageRow:
        """Count in the row's level the load that is shed, and the overload that is paid for."""
        flow, before = self._flow, self._flow.before
        if before.shed_mw is not None:
            worth = relief(flow.problem, before.period, row.on_load)
            row = row._replace(level=row.level - float(worth @ before.shed_mw) / flow.base)
        if before.overload_mva is not None and row.kind in (AT_FROM, AT_TO):
            row = row._replace(level=row.level - before.overload_mva[row.element] / flow.base, overloaded=row.element)
        return row

    def _by_settings(self, on_load: Floats, end_weights: Any, case: Ints) -> Floats:
        """Return the slopes by each squared ratio, shift and shunt. A ratio acts as a lower voltage at the from end."""
        flow, controls, settings = self._flow, self._flow.problem.controls, self._flow.before.settings
        assert controls and settings is not None
        (on_p, on_q), vm, lines = np.split(on_load, 2), self._state.vm[:, case], flow.network.branches
        at_from, at_to = np.split(end_weights + (on_p - 1j * on_q)[flow.near], 2)
        of_ends = flow.end_powers(self._state, self._losses)[1][..., case]
        mutual = np.split(of_ends[3] * vm[flow.far], 2)
        by_shift = (-1j * (at_from * mutual[0] - at_to * mutual[1])).real
        by_from = (at_from * of_ends[2, : len(lines)] + at_to * of_ends[3, len(lines) :]).real
        tap, shift, shunt = (controls.are(kind) for kind in (TAP, SHIFT, SHUNT))
        slopes, element = np.zeros((len(controls), len(case))), controls.element
        is_live = flow.network.buses.is_energised[:, None] & ~self._losses.is_dead[:, case]
        slopes[tap] = -(by_from * vm[lines.start])[element[tap]] / (2 * settings[tap, None] ** 2)
        slopes[shift] = by_shift[element[shift]]
        slopes[shunt] = -(on_q * vm**2 * is_live)[element[shunt]]
        return slopes

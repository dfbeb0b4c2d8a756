"""Mends a flow after one contingency, by the least move of the units that brings it within its limits.

Each step is one of Newton's method, together with a move that the broken limits' sensitivities ask for. That takes a
tenth of an OPF's time. It proves nothing: the verifier judges the flow, and an OPF takes those that it refuses.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import SuperLU

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.security.batched_lu import factorised
from ucli.network.security.power_flow import PowerFlow, State
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Operation, OutageFlows

_MOST_STEPS = 12
_MOST_LIMITS = 24  # the worst, which one step heeds
_NEAR_PU, _NEAR_RATING = 1e-3, 1e-2  # a limit is heeded from this near; the step aims at half of it
_LONGEST_STEP = 0.3  # p.u. or radians
_HOPELESS = 1e4  # a multiplier at which the units are plainly unable


class Correction:
    def __init__(self, equations: Equations, before: Operation, after: Snapshot) -> None:
        equations = equations.variant(after.period, after.lost_branches)
        self._flow, self._network = PowerFlow(equations, before, after.low, after.high), equations.network
        paid_for = 0 if before.overload_mva is None else before.overload_mva
        self._rating = np.tile(self._network.branches.rating_mva + paid_for, 2) / equations.base

    def mended(self, flows: OutageFlows) -> OutageFlows | None:
        """Return the mended flow of one contingency, or None if the steps lead nowhere."""
        flow = self._flow
        state = State((flows.output / flow.base).clip(flow.low, flow.high), flows.vm_pu, np.radians(flows.va_deg))
        for _ in range(_MOST_STEPS):
            voltage = state.voltage
            mismatch = flow.mismatch(state.output, voltage, flow.admittance @ voltage)
            excess, slopes, is_kept = self._limits(state)
            if is_kept and abs(mismatch).max() <= flow.tolerance:
                return flows._replace(output=flow.base * state.output, vm_pu=state.vm, va_deg=np.degrees(state.va))
            try:
                stepped = self._step(state, mismatch, excess * (not is_kept), slopes[: 0 if is_kept else None])
            except RuntimeError:  # a singular Jacobian
                return None
            if not stepped:
                return None
            state = stepped
        return None

    def _step(self, state: State, mismatch: Floats, excess: Floats, slopes: Matrix) -> State | None:
        flow = self._flow
        is_inside = (state.output > flow.low) & (state.output < flow.high)
        gain = flow.gain(state.output) * is_inside
        factors = factorised(flow.jacobian(state, gain))
        move = self._least_move(state, gain, factors, mismatch, excess, slopes) if slopes.shape[0] else 0 * gain
        if move is None:
            return None
        change = factors.solve(flow.placing @ move - mismatch)
        if not np.isfinite(longest := abs(change * np.r_[~flow.is_reference, flow.is_reference | True][:, None]).max()):
            return None
        damping = min(1, _LONGEST_STEP / max(longest, 1e-12))
        return flow.moved(state._replace(output=state.output + damping * move), gain, damping * change)

    def _least_move(
        self, state: State, gain: Floats, factors: SuperLU, mismatch: Floats, excess: Floats, slopes: Matrix
    ) -> Floats | None:
        """Find the least-squares move of the set points, through its dual, which has a multiplier for each limit."""
        flow = self._flow
        adjoint = factors.solve(slopes.T.toarray(), trans="T")
        effect, excess = (flow.placing.T @ adjoint).T, excess - adjoint.T @ mismatch[:, 0]
        span, stiffness = (flow.high - flow.low)[:, 0] * flow.may_move, abs(gain[:, 0])
        is_q = np.arange(len(span)) >= len(span) // 2
        leverage = np.where(is_q, 0.02 * stiffness, 0)  # a droop takes most of a move back
        weight = (span + leverage) ** 2 / np.maximum(span, 1e-9)
        least, most = ((end - state.output)[:, 0] for end in (flow.low, flow.high))
        least, most = least - leverage * (least < 0), most + leverage * (most > 0)
        size = np.sqrt(effect**2 @ weight).clip(1e-9)
        effect, excess = effect / size[:, None], excess / size

        def move_at(multipliers: Floats) -> Floats:
            return np.clip(-weight * (multipliers @ effect), least, most)

        def negative_dual(multipliers: Floats) -> tuple[float, Floats]:
            move = move_at(multipliers)
            left = effect @ move + excess
            return -(move**2 / weight.clip(1e-12)).sum() / 2 - multipliers @ left, -left

        bounds, options = [(0, _HOPELESS)] * len(excess), {"maxiter": 40, "ftol": 1e-12, "gtol": 1e-6}
        found = minimize(negative_dual, 0 * excess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return None if found.x.max() >= _HOPELESS else move_at(found.x)[:, None]

    def _limits(self, state: State) -> tuple[Floats, Matrix, bool]:
        """Return the near and broken limits' distances from their aims, their slopes, and whether all are kept."""
        buses, vm, count = self._network.buses, state.vm[:, 0], len(state.vm)
        loading, flow_slopes = self._loading(state)
        beyond = np.r_[np.r_[vm - buses.vmax_pu, buses.vmin_pu - vm] / _NEAR_PU, (loading - 1) / _NEAR_RATING]
        worst = np.sort(np.argsort(-beyond)[: min((beyond > -1).sum(), _MOST_LIMITS)])
        of_buses, ends = worst[worst < 2 * count], worst[worst >= 2 * count] - 2 * count
        voltage_slopes = selector(count + of_buses % count, 2 * count, np.where(of_buses < count, 1, -1) / _NEAR_PU)
        slopes = sparse.vstack([voltage_slopes, flow_slopes(ends) / _NEAR_RATING], format="csr")
        return beyond[worst] + 0.5, slopes, bool(beyond.max() <= 0)

    def _loading(self, state: State) -> tuple[Floats, Any]:
        """Return each branch end's loading, and a function that gives the slopes of chosen ends."""
        flow, voltage, vm, count = self._flow, state.voltage[:, 0], state.vm[:, 0], len(state.vm)
        self_power = flow.self_admittance.conj() * vm[flow.near] ** 2
        mutual = voltage[flow.near] * (flow.mutual * voltage[flow.far]).conj()
        allowed = self._rating * (vm[flow.near] if self._network.limits_current else 1)

        def slopes(ends: Any) -> Matrix:
            near, far, power = flow.near[ends], flow.far[ends], self_power[ends] + mutual[ends]
            by_angle = 1j * mutual[ends] * np.array([1.0 * ~flow.is_reference[near], -1.0 * ~flow.is_reference[far]])
            by_magnitude = np.array([(power + self_power[ends]) / vm[near], mutual[ends] / vm[far]])
            values = (power.conj() / abs(power) * np.r_[by_angle, by_magnitude]).real / allowed[ends]
            places = np.tile(np.arange(len(ends)), 4), np.r_[near, far, count + near, count + far]
            return Matrix((values.ravel(), places), shape=(len(ends), 2 * count))

        return abs(self_power + mutual) / allowed, slopes

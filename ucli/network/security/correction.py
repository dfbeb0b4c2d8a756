"""Mends a flow after one contingency, by the least move of the units that brings it within its limits.

Each step is one of Newton's method, together with a move that the broken limits' sensitivities ask for. That takes a
tenth of an OPF's time or less. It proves nothing: the verifier judges the flow, and an OPF takes those that it refuses.
"""

from contextlib import suppress
from copy import copy

import numpy as np
from scipy.optimize import minimize

from ucli.network.outage_flows.batched_lu import Lu
from ucli.network.outage_flows.limits import AT_FROM, AT_TO
from ucli.network.outage_flows.network_limits import NetworkLimits
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.problem import Floats, OutageFlows

_MOST_STEPS = 30
_PATIENCE, _STALLED = 3, 0.15  # It is given up once so many steps in a row differ by less than this share.
_CHORD_STEPS = 4  # after each, on the same factors
_MOST_LIMITS = 24  # the worst, which one step heeds
_NEAR_PU, _NEAR_RATING = 1e-3, 1e-2  # A limit is heeded from this near,
_AIM = 0.2  # and the step aims at this share of that distance.
_LONGEST_TURN, _LONGEST_LIFT = 0.3, 0.05  # radians and p.u., beyond which the linearisation misleads
_HIGHEST_MULTIPLIER = 30.0  # By then every unit that helps is at its limit, and the step does what it can.
_DROOP_TAKES_BACK = 0.02  # p.u. of voltage by which a set point of Q may move, since the droop undoes most of it


class Correction:
    def __init__(self, flow: PowerFlow, contingency: int, overload_mva: Floats | None) -> None:
        self._flow, self._losses = copy(flow), flow.losses(np.array([contingency]))
        self._flow.low, self._flow.high = flow.low * self._losses.is_left, flow.high * self._losses.is_left
        self._limits = limits = NetworkLimits(flow, overload_mva)
        is_rating = np.isin(limits.kind, (AT_FROM, AT_TO)) & np.isfinite(limits.most)
        self._near = np.where(is_rating, _NEAR_RATING * limits.most, _NEAR_PU)

    def corrected(self, flows: OutageFlows) -> OutageFlows:
        """Return the contingency's flow as the steps leave it, whether or not they have mended it."""
        flow, state = self._flow, State.of_flows(flows, self._flow.base)
        state = state._replace(output=state.output.clip(flow.low, flow.high))
        lacks = [np.inf] * _PATIENCE
        with suppress(RuntimeError):  # a singular Jacobian
            for _ in range(_MOST_STEPS):
                mismatch, (excess, slopes) = flow.mismatch(state, self._losses).astype(float), self._worst_limits(state)
                if not len(excess) and abs(mismatch).max() <= flow.tolerance:
                    break
                lacks.append(excess.max(initial=0) + abs(mismatch).max() / _NEAR_RATING)
                has_stalled = np.allclose(lacks[-_PATIENCE:], lacks[-1], rtol=_STALLED, atol=0)
                if has_stalled or not (stepped := self._step(state, mismatch, excess, slopes)):
                    break
                state = stepped
        return state.flows(flows.contingency, flow.base)

    def _step(self, state: State, mismatch: Floats, excess: Floats, slopes: Floats) -> State | None:
        flow = self._flow
        gain = flow.gain(state.output) * (state.output > flow.low) * (state.output < flow.high)
        factors = Lu(flow.jacobian(state, self._losses, gain), flow.rank)
        move = self._least_move(state, gain, factors, mismatch, excess, slopes) if len(excess) else 0 * gain
        change = factors.solve(flow.placing @ move - mismatch)
        if not np.isfinite(change).all():
            return None
        turn, lift = np.split(abs(change[:, 0]), 2)
        if (length := max(turn[~flow.is_reference].max(initial=0) / _LONGEST_TURN, lift.max() / _LONGEST_LIFT)) > 1:
            return flow.moved(state._replace(output=state.output + move / length), gain, change / length)
        start, least = state._replace(output=state.output + move), np.inf
        for _ in range(_CHORD_STEPS + 1):
            mismatch = flow.mismatch(stepped := flow.moved(start, gain, change), self._losses).astype(float)
            if not (worst := abs(mismatch).max()) < least:
                break
            state, least = stepped, worst
            if worst <= flow.tolerance:
                break
            change = change - factors.solve(mismatch)
        return state

    def _least_move(
        self, state: State, gain: Floats, factors: Lu, mismatch: Floats, excess: Floats, slopes: Floats
    ) -> Floats:
        """Find the least-squares move of the set points, through its dual, which has a multiplier for each limit."""
        flow = self._flow
        adjoint = factors.solve(slopes, trans="T")
        effect, excess = (flow.placing.T @ adjoint).T, excess - adjoint.T @ mismatch[:, 0]
        span, stiffness = (flow.high - flow.low)[:, 0] * flow.may_move, abs(gain[:, 0])
        is_q = np.arange(len(span)) >= len(span) // 2
        leverage = np.where(is_q, _DROOP_TAKES_BACK * stiffness, 0)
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

        bounds, options = [(0, _HIGHEST_MULTIPLIER)] * len(excess), {"maxiter": 40, "ftol": 1e-12, "gtol": 1e-6}
        found = minimize(negative_dual, 0 * excess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return move_at(found.x)[:, None]

    def _worst_limits(self, state: State) -> tuple[Floats, Floats]:
        """Return the near and broken limits' distances from their aims, and their slopes, or none if all are kept."""
        beyond = self._limits.excess(state, self._losses)[:, 0] / self._near
        if not beyond.max() > 0:
            return np.zeros(0), np.zeros(0)
        near = np.flatnonzero(beyond > -1)
        worst = near[np.argsort(-beyond[near])[:_MOST_LIMITS]]
        return beyond[worst] + _AIM, self._limits.slopes(state, self._losses, worst, 0 * worst)[0] / self._near[worst]

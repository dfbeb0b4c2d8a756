"""Mends a flow after one contingency, by the least move of the units that brings it within its limits.

Each step is one of Newton's method, together with a move that the broken limits' sensitivities ask for. That takes a
tenth of an OPF's time or less. It proves nothing: the verifier judges the flow, and an OPF takes those that it refuses.
"""

from contextlib import suppress

import numpy as np
from scipy.optimize import minimize

from ucli.network.equations import Equations
from ucli.network.outage_flows.batched_lu import Lu
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Operation, OutageFlows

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
    def __init__(self, equations: Equations, before: Operation, after: Snapshot) -> None:
        self._network = network = equations.network_after(after.period, after.lost_branches)
        self._flow = PowerFlow(equations, network, before, after.low, after.high)
        paid_for = 0 if before.overload_mva is None else before.overload_mva
        self._rating = np.tile(network.branches.rating_mva + paid_for, 2) / equations.base

    def corrected(self, flows: OutageFlows) -> OutageFlows:
        """Return the flow of one contingency as the steps leave it, whether or not they have mended it."""
        flow = self._flow
        state = State((flows.output / flow.base).clip(flow.low, flow.high), flows.vm_pu, np.radians(flows.va_deg))
        lacks = [np.inf] * _PATIENCE
        with suppress(RuntimeError):  # a singular Jacobian
            for _ in range(_MOST_STEPS):
                mismatch, (excess, slopes) = flow.mismatch_at(state).astype(float), self._limits(state)
                if not len(excess) and abs(mismatch).max() <= flow.tolerance:
                    break
                lacks.append(excess.max(initial=0) + abs(mismatch).max() / _NEAR_RATING)
                has_stalled = np.allclose(lacks[-_PATIENCE:], lacks[-1], rtol=_STALLED, atol=0)
                if has_stalled or not (stepped := self._step(state, mismatch, excess, slopes)):
                    break
                state = stepped
        return flows._replace(output=flow.base * state.output, vm_pu=state.vm, va_deg=np.degrees(state.va))

    def _step(self, state: State, mismatch: Floats, excess: Floats, slopes: Floats) -> State | None:
        flow = self._flow
        gain = flow.gain(state.output) * (state.output > flow.low) * (state.output < flow.high)
        factors = Lu(flow.jacobian(state, gain), flow.rank)
        move = self._least_move(state, gain, factors, mismatch, excess, slopes) if len(excess) else 0 * gain
        change = factors.solve(flow.placing @ move - mismatch)
        if not np.isfinite(change).all():
            return None
        turn, lift = np.split(abs(change[:, 0]), 2)
        if (length := max(turn[~flow.is_reference].max(initial=0) / _LONGEST_TURN, lift.max() / _LONGEST_LIFT)) > 1:
            return flow.moved(state._replace(output=state.output + move / length), gain, change / length)
        start, least = state._replace(output=state.output + move), np.inf
        for _ in range(_CHORD_STEPS + 1):
            mismatch = flow.mismatch_at(stepped := flow.moved(start, gain, change)).astype(float)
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

    def _limits(self, state: State) -> tuple[Floats, Floats]:
        """Return the near and broken limits' distances from their aims, and their slopes, or none if all are kept."""
        buses, vm, count = self._network.buses, state.vm[:, 0], len(state.vm)
        power, places, by_place = self._flow.end_powers(state)
        allowed = self._rating * (vm[self._flow.near] if self._network.limits_current else 1)
        beyond_band = np.r_[vm - buses.vmax_pu, buses.vmin_pu - vm]
        beyond = np.r_[beyond_band / _NEAR_PU, (abs(power) / allowed - 1) / _NEAR_RATING]
        near = np.flatnonzero((beyond > -1) & (beyond.max() > 0))
        worst = near[np.argsort(-beyond[near])[:_MOST_LIMITS]]
        of_buses, ends = worst[worst < 2 * count], worst[worst >= 2 * count] - 2 * count
        slopes = np.zeros((2 * count, len(worst)))
        slopes[count + of_buses % count, worst < 2 * count] = np.where(of_buses < count, 1, -1) / _NEAR_PU
        of_ends = (power[ends].conj() / abs(power[ends]) * by_place[:, ends]).real / allowed[ends]
        slopes[places[:, ends], worst >= 2 * count] = of_ends / _NEAR_RATING
        return beyond[worst] + _AIM, slopes

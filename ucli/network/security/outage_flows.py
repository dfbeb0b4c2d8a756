"""Solves the power flows after many contingencies at once, on one factorisation.

The Jacobian of the intact network is factorised, and Broyden's method learns the few directions in which each outage
changes it. Its steps need only single precision, since each mismatch is exact.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucli.network.equations import Equations
from ucli.network.point import Point
from ucli.network.security.batched_lu import BatchedLu, Singles
from ucli.network.security.power_flow import PowerFlow, State
from ucli.problem import Flags, Floats, Ints, Operation, OutageFlows

_MOST_ITERATIONS = 25


class _Losses(NamedTuple):
    """Flags what is lost, with a column for each contingency."""

    is_left: Flags  # by output
    is_open: Flags  # by branch
    is_dead: Flags  # by bus

    def only(self, columns: Flags) -> "_Losses":
        return _Losses(*(flags[:, columns] for flags in self))


class OutageSolver:
    """Solves flows after outages from `start`, a flow of the intact network, with outputs from `low` to `high`."""

    def __init__(self, equations: Equations, before: Operation, start: Point, low: Floats, high: Floats) -> None:
        assert equations.problem.contingencies
        self._outages = equations.problem.contingencies
        self._cut_off = partial(equations.problem.cut_off, before.period)
        self._flow = flow = PowerFlow(equations, before, low, high)
        self._start = State(start.output[:, None] / flow.base, start.vm_pu[:, None], np.radians(start.va_deg)[:, None])
        self._gain = flow.gain(self._start.output)
        self._factors = BatchedLu(flow.jacobian(self._start, self._gain))

    def solve(self, contingencies: Ints) -> OutageFlows:
        """Return the flows. For one that does not converge, that is the start, which the verifier refuses."""
        losses = self._losses(contingencies)
        with np.errstate(all="ignore"):  # a flow that has no solution may diverge
            output, vm, va = self._flow.moved(self._start, self._gain, self._broyden(losses))
        vm = np.where(losses.is_dead, self._start.vm, vm)
        return OutageFlows(contingencies, self._flow.base * output * losses.is_left, vm, np.degrees(va))

    def _losses(self, contingencies: Ints) -> _Losses:
        count, outages = len(contingencies), self._outages
        is_left = np.ones((2, len(self._gain) // 2, count), dtype=bool)
        is_open = np.zeros((len(self._flow.near) // 2, count), dtype=bool)
        is_dead = np.zeros((len(self._start.vm), count), dtype=bool)
        for column, contingency in enumerate(contingencies.tolist()):
            is_left[:, outages.lost_units[contingency], column] = False
            is_open[list(outages.lost_branches[contingency]), column] = True
            is_dead[self._cut_off(outages.lost_branches[contingency]), column] = True
        return _Losses(is_left.reshape(-1, count), is_open, is_dead)

    def _broyden(self, losses: _Losses) -> Floats:
        """Return the changes from the start. The inverse Jacobian's updates are kept as the past steps alone."""
        active = np.arange(losses.is_left.shape[1])
        final, change = np.zeros((2, 2 * len(self._start.vm), len(active)))
        steps: list[Singles] = []
        for _ in range(_MOST_ITERATIONS):
            mismatch = self._mismatch(change, losses)
            worst = abs(mismatch).max(axis=0)
            if not (goes_on := (worst > self._flow.tolerance) & (worst < 1e6)).all():
                has_converged = worst <= self._flow.tolerance
                final[:, active[has_converged]] = change[:, has_converged]
                active, losses = active[goes_on], losses.only(goes_on)
                change, mismatch = change.compress(goes_on, axis=1), mismatch.compress(goes_on, axis=1)
                steps = [step.compress(goes_on, axis=1) for step in steps]
            if not len(active):
                break
            step = -self._factors.solve(mismatch)
            for earlier, later in pairwise(steps):
                step += later * _share_along(earlier, step)
            steps.append(step / (1 - _share_along(steps[-1], step)) if steps else step)
            change += steps[-1]
        return final

    def _mismatch(self, change: Floats, losses: _Losses) -> Floats:
        flow = self._flow
        state = flow.moved(self._start, self._gain, change)
        voltage = state.voltage
        current = flow.admittance @ voltage
        branch, column = np.divmod(np.flatnonzero(losses.is_open), len(voltage.T))
        for end in (branch, branch + len(losses.is_open)):
            near, far = voltage[flow.near[end], column], voltage[flow.far[end], column]
            np.subtract.at(current, (flow.near[end], column), flow.self_admittance[end] * near + flow.mutual[end] * far)
        current[losses.is_dead] = 0
        return flow.mismatch(state.output * losses.is_left, voltage, current)


def _share_along(direction: Singles, vector: Singles) -> Singles:
    """Return the vector's projection on the direction, as a multiple of that, for each column."""
    return np.einsum("ij,ij->j", direction, vector) / np.einsum("ij,ij->j", direction, direction)

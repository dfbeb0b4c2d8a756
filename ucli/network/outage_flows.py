"""Power flows after many contingencies at once, on one factorisation.

The Jacobian of the intact network is factorised, and Broyden's method learns the few directions in which each outage
changes it. Units make up for lost power in proportion to their room, and give Q on a voltage droop.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ucli.network.equations import Equations, Matrix, branch_admittances, selector
from ucli.network.point import Point
from ucli.problem import Floats, Ints, Operation, OutageFlows
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP

_MOST_ITERATIONS = 25
_DROOP = 0.01  # p.u., over which a unit gives its whole range of Q
_STIFFEST = 1e3  # p.u. of Q for each p.u. of voltage
_REGULARISATION = 1e-7  # so that a dead bus does not make the Jacobian singular


class OutageSolver:
    """The unknowns are the angles above the magnitudes. A reference's angle gives its place to its island's response.

    `start` is a flow of the intact network, and the outputs stay within `low` and `high`.
    """

    def __init__(self, equations: Equations, before: Operation, start: Point, low: Floats, high: Floats) -> None:
        problem, network, base = equations.problem, equations.network, equations.base
        assert problem.contingencies
        self._outages, self._base, self._lines = problem.contingencies, base, network.branches
        self._cut_off = partial(problem.cut_off, before.period)
        self._tolerance = problem.solver_tolerance_mw / 2 / base
        buses, self._bus = network.buses, problem.units.bus
        self._is_reference = buses.reference[:, None]
        references = np.flatnonzero(buses.reference)
        self._reference_of_unit = references[np.argsort(buses.island[references])][buses.island[self._bus]]
        self._va, self._vm = np.radians(start.va_deg)[:, None], start.vm_pu[:, None]

        self._output, self._low, self._high = (own[:, None] / base for own in (start.output, low, high))
        rise, span = np.split(self._high - self._output, 2)[0], np.split(self._high - self._low, 2)[1]
        self._gain = np.r_[rise, -np.minimum(span / _DROOP, _STIFFEST)]
        curved = problem.units.capability.unit  # they stay where they keep their curves
        self._gain[np.r_[curved, curved + len(self._bus)]] = 0
        feeds = np.tile(1.0 * ~problem.is_shedding, 2)
        self._placing = Matrix(selector(equations.output_bus, 2 * len(buses), feeds).T)

        load = problem.load(before.period).reshape(2, -1)
        served = 1 if before.shed_mw is None else 1 - before.shed_mw / np.where(load[0] > 0, load[0], np.inf)
        self._load = (served * load).reshape(-1, 1) / base
        self._set_admittances(equations, np.zeros(0) if before.settings is None else before.settings)
        self._factors = splu(self._jacobian())

    def _set_admittances(self, equations: Equations, settings: Floats) -> None:
        network, controls = equations.network, equations.problem.controls or NO_CONTROLS
        buses, lines = network.buses, network.branches
        tap, shift = controls.laid_over(TAP, lines.tap, settings), controls.laid_over(SHIFT, lines.shift_deg, settings)
        self._own, self._mutual = (
            part * network.base_mva / self._base for part in branch_admittances(lines, tap, shift)
        )
        self._near, self._far = np.r_[lines.start, lines.end], np.r_[lines.end, lines.start]
        shunt = (buses.gs_mw + 1j * controls.laid_over(SHUNT, buses.bs_mvar, settings)) * buses.is_energised
        at_near, at_far = selector(self._near, len(buses), self._own), selector(self._far, len(buses), self._mutual)
        branches = selector(self._near, len(buses)).T @ (at_near + at_far)
        self._admittance = Matrix(branches + sparse.diags_array(shunt / self._base))

    def _jacobian(self) -> sparse.csc_array:
        count, voltage = len(self._vm), (self._vm * np.exp(1j * self._va))[:, 0]
        injection = sparse.diags_array(voltage * (self._admittance @ voltage).conj())
        coupling = sparse.diags_array(voltage) @ (self._admittance @ sparse.diags_array(voltage)).conj()
        by_angle = 1j * (injection - coupling) @ sparse.diags_array(1.0 * ~self._is_reference[:, 0])
        by_magnitude = (injection + coupling) @ sparse.diags_array(1 / self._vm[:, 0])
        of_network = sparse.block_array([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]])
        follows = selector(np.r_[self._reference_of_unit, count + self._bus], 2 * count, self._gain[:, 0])
        return sparse.csc_array(of_network - self._placing @ follows + _REGULARISATION * sparse.eye_array(2 * count))

    def solve(self, contingencies: Ints) -> OutageFlows:
        """A flow that has not converged is returned as it is, for the verifier to refuse."""
        is_left = np.ones((len(self._output), len(contingencies)), dtype=bool)
        is_open = np.zeros((len(self._lines), len(contingencies)), dtype=bool)
        is_live = np.ones((len(self._vm), len(contingencies)), dtype=bool)
        for column, contingency in enumerate(contingencies.tolist()):
            is_live[self._cut_off(self._outages.lost_branches[contingency]), column] = False
            is_left.reshape(2, len(self._bus), -1)[:, self._outages.lost_units[contingency], column] = False
            is_open[list(self._outages.lost_branches[contingency]), column] = True
        with np.errstate(all="ignore"):  # a flow that has no solution may diverge
            output, vm, va = self._state(self._broyden(is_left, is_open, np.tile(is_live, (2, 1))), is_left)
        return OutageFlows(contingencies, self._base * output, np.where(is_live, vm, self._vm), np.degrees(va))

    def _broyden(self, is_left: np.ndarray, is_open: np.ndarray, must_balance: np.ndarray) -> Floats:
        """The changes from the start. The inverse Jacobian's updates are kept as the past steps alone."""
        change, active = np.zeros((len(self._load), is_left.shape[1])), np.arange(is_left.shape[1])
        steps: list[Floats] = []
        for _ in range(_MOST_ITERATIONS):
            mismatch = self._mismatch(change[:, active], is_left[:, active], is_open[:, active])
            mismatch *= must_balance[:, active]
            goes_on = (abs(mismatch).max(axis=0) > self._tolerance) & (abs(change[:, active]).max(axis=0) < 10)
            if not goes_on.all():
                active, mismatch, steps = active[goes_on], mismatch[:, goes_on], [step[:, goes_on] for step in steps]
            if not len(active):
                break
            step = -self._factors.solve(mismatch)
            for earlier, later in pairwise(steps):
                step += later * _share_along(earlier, step)
            steps.append(step / (1 - _share_along(steps[-1], step)) if steps else step)
            change[:, active] += steps[-1]
        return change

    def _state(self, change: Floats, is_left: np.ndarray) -> tuple[Floats, Floats, Floats]:
        turn, lift = np.split(change, 2)
        wanted = self._output + self._gain * np.r_[turn[self._reference_of_unit], lift[self._bus]]
        return is_left * wanted.clip(self._low, self._high), self._vm + lift, self._va + turn * ~self._is_reference

    def _mismatch(self, change: Floats, is_left: np.ndarray, is_open: np.ndarray) -> Floats:
        output, vm, va = self._state(change, is_left)
        voltage = vm * np.exp(1j * va)
        current = self._admittance @ voltage
        branch, column = np.nonzero(is_open)
        for end in (branch, branch + len(self._lines)):
            near, far = voltage[self._near[end], column], voltage[self._far[end], column]
            np.subtract.at(current, (self._near[end], column), self._own[end] * near + self._mutual[end] * far)
        sent = voltage * current.conj()
        return np.r_[sent.real, sent.imag] + self._load - self._placing @ output


def _share_along(direction: Floats, vector: Floats) -> Floats:
    """For each column."""
    return np.einsum("ij,ij->j", direction, vector) / np.einsum("ij,ij->j", direction, direction)

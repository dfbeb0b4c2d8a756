"""States the power flow of one period after a contingency, all per unit, with a column for each case.

The unknowns are the changes of the angles above those of the magnitudes. Units make up for lost power in proportion to
their room, and give Q on a voltage droop. A reference's angle gives its place to its island's response.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, branch_admittances, selector
from ucli.problem import Flags, Floats, Operation
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP

_DROOP = 0.01  # p.u., over which a unit gives its whole range of Q
_STIFFEST = 1e3  # p.u. of Q for each p.u. of voltage
_REGULARISATION = 1e-7  # so that a dead bus does not make the Jacobian singular


class State(NamedTuple):
    output: Floats
    vm: Floats
    va: Floats

    @property
    def voltage(self) -> Any:
        voltage = np.empty(self.vm.shape, dtype=complex)
        voltage.real, voltage.imag = self.vm * np.cos(self.va), self.vm * np.sin(self.va)
        return voltage


class PowerFlow:
    """Holds the flow's equations, with controls and shedding as before and outputs from `low` to `high`, in MW."""

    def __init__(self, equations: Equations, before: Operation, low: Floats, high: Floats) -> None:
        problem, self.base, buses = equations.problem, equations.base, equations.network.buses
        self.tolerance = problem.solver_tolerance_mw / 2 / self.base
        self.low, self.high, self.is_reference = low[:, None] / self.base, high[:, None] / self.base, buses.reference
        references, bus = np.flatnonzero(buses.reference), problem.units.bus
        reference_of_unit = references[np.argsort(buses.island[references])][buses.island[bus]]
        self.followed = np.r_[reference_of_unit, len(buses) + bus]  # the unknown that moves each output
        curved = problem.units.capability.unit  # they stay where they keep their curves
        self.may_move = ~np.isin(np.arange(len(low)), np.r_[curved, curved + len(bus)])
        self.placing = equations.placing
        load = problem.load(before.period).reshape(2, -1)
        served = 1 if before.shed_mw is None else 1 - before.shed_mw / np.where(load[0] > 0, load[0], np.inf)
        self._load = (served * load).reshape(-1, 1) / self.base
        self._set_admittances(equations, np.zeros(0) if before.settings is None else before.settings)

    def _set_admittances(self, equations: Equations, settings: Floats) -> None:
        network, controls = equations.network, equations.problem.controls or NO_CONTROLS
        buses, lines = network.buses, network.branches
        tap, shift = controls.laid_over(TAP, lines.tap, settings), controls.laid_over(SHIFT, lines.shift_deg, settings)
        admittances = branch_admittances(lines, tap, shift)
        self.self_admittance, self.mutual = (part * network.base_mva / self.base for part in admittances)
        self.near, self.far = np.r_[lines.start, lines.end], np.r_[lines.end, lines.start]
        shunt = (buses.gs_mw + 1j * controls.laid_over(SHUNT, buses.bs_mvar, settings)) * buses.is_energised
        at_near = selector(self.near, len(buses), self.self_admittance)
        at_far = selector(self.far, len(buses), self.mutual)
        branches = selector(self.near, len(buses)).T @ (at_near + at_far)
        self.admittance = Matrix(branches + sparse.diags_array(shunt / self.base))

    def gain(self, output: Floats) -> Floats:
        """Return how far each output follows its unknown."""
        rise, span = np.split(self.high - output, 2)[0], np.split(self.high - self.low, 2)[1]
        return np.r_[rise, -np.minimum(span / _DROOP, _STIFFEST)] * self.may_move[:, None]

    def moved(self, start: State, gain: Floats, change: Floats) -> State:
        turn, lift = np.split(change, 2)
        output = (start.output + gain * change[self.followed]).clip(self.low, self.high)
        return State(output, start.vm + lift, start.va + turn * ~self.is_reference[:, None])

    def mismatch(self, output: Floats, voltage: Any, current: Any) -> Floats:
        sent = voltage * current.conj()
        lack = np.concatenate([sent.real, sent.imag])
        lack += self._load
        lack -= self.placing @ output
        return lack

    def jacobian(self, state: State, gain: Floats) -> sparse.csc_array:
        """Return the Jacobian of the mismatch, for one case."""
        count, of_network = len(state.vm), self.injection_slopes(state, self.is_reference)
        of_units = self.placing @ selector(self.followed, 2 * count, gain[:, 0])
        return sparse.csc_array(of_network - of_units + _REGULARISATION * sparse.eye_array(2 * count))

    def injection_slopes(self, state: State, has_fixed_angle: Flags) -> sparse.csc_array:
        """Return the slopes of the P and then the Q that each bus sends out, by angles and then magnitudes."""
        voltage, vm, count = state.voltage[:, 0], state.vm[:, 0], len(state.vm)
        terms, every = self.admittance.tocoo(), np.arange(count)
        coupling = voltage[terms.row] * (terms.data * voltage[terms.col]).conj()
        injection = voltage * (self.admittance @ voltage).conj()
        row, column = np.r_[terms.row, every], np.r_[terms.col, every]
        by_angle = 1j * np.r_[-coupling, injection] * ~has_fixed_angle[column]
        by_magnitude = np.r_[coupling, injection] / vm[column]
        values = np.r_[by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        places = np.r_[row, row, count + row, count + row], np.tile(np.r_[column, count + column], 2)
        return sparse.csc_array((values, places), shape=(2 * count, 2 * count))

"""States the power flow of one period after a contingency, all per unit, with a column for each case.

The unknowns are the changes of the angles above those of the magnitudes. Each output follows one of them by its gain:
P follows its island's imbalance, which takes the place of the reference's angle, and Q its bus's magnitude.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, branch_admittances
from ucli.network.outage_flows.batched_lu import Singles, minimum_degree_ranks
from ucli.network.point import Point
from ucli.problem import Flags, Floats, Ints, Network, Operation
from ucli.problem.arrays import phasors
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP

_DROOP = 0.01  # p.u., over which a unit gives all the Q that it has to spare
_LEAST_SPARE = 0.05  # of its range, so that units at their limits still hold the voltage one way
_STIFFEST = 1e3  # p.u. of Q for each p.u. of voltage
_REGULARISATION = 1e-7  # so that a dead bus does not make the Jacobian singular


class State(NamedTuple):
    output: Floats
    vm: Floats
    va: Floats

    @classmethod
    def of(cls, point: Point, base: float) -> "State":
        return cls(point.output[:, None] / base, point.vm_pu[:, None], np.radians(point.va_deg)[:, None])

    @property
    def voltage(self) -> Any:
        return phasors(self.vm, self.va)


class Elements(NamedTuple):
    """Holds a row for each branch and unit. Each touches four places: P and Q, or angle and magnitude, at its ends."""

    places: Ints
    powers: Floats  # that it takes there
    slopes: Floats  # of those, by the unknowns there


class PowerFlow:
    """Holds a network's equations, with controls and shedding as before and outputs from `low` to `high`, in MW."""

    def __init__(self, equations: Equations, network: Network, before: Operation, low: Floats, high: Floats) -> None:
        problem, buses, self.network, self.base = equations.problem, network.buses, network, equations.base
        self.tolerance = problem.solver_tolerance_mw / 2 / self.base
        self.low, self.high, self.is_reference = low[:, None] / self.base, high[:, None] / self.base, buses.reference
        references, bus = np.flatnonzero(buses.reference), problem.units.bus
        reference_of_unit = references[np.argsort(buses.island[references])][buses.island[bus]]
        self.followed = np.r_[reference_of_unit, len(buses) + bus]  # the unknown that moves each output
        curved = problem.units.capability.unit  # they stay where they keep their curves
        self.may_move = ~np.isin(np.arange(len(low)), np.r_[curved, curved + len(bus)])
        self.placing, self._output_row, self._feeds = equations.placing, equations.output_bus, problem.feeds_bus
        self._unit_buses = np.unique(bus)
        self._at_unit_buses = self.placing[np.r_[self._unit_buses, len(buses) + self._unit_buses]]
        # A reference's column has an entry for every unit, so it is eliminated last.
        rank = np.argsort(np.argsort(_bus_ranks(equations) + len(buses) * buses.reference))
        self.rank = np.r_[2 * rank, 2 * rank + 1]
        load = problem.load(before.period).reshape(2, -1)
        served = 1 if before.shed_mw is None else 1 - before.shed_mw / np.where(load[0] > 0, load[0], np.inf)
        self._load = (served * (load[0] + 1j * load[1]))[:, None] / self.base
        self._set_admittances(equations, np.zeros(0) if before.settings is None else before.settings)

    def _set_admittances(self, equations: Equations, settings: Floats) -> None:
        network, controls = self.network, equations.problem.controls or NO_CONTROLS
        buses, lines, every = network.buses, network.branches, np.arange(len(network.buses))
        tap, shift = controls.laid_over(TAP, lines.tap, settings), controls.laid_over(SHIFT, lines.shift_deg, settings)
        admittances = branch_admittances(lines, tap, shift)
        self.self_admittance, self.mutual = (part * network.base_mva / self.base for part in admittances)
        self.near, self.far = np.r_[lines.start, lines.end], np.r_[lines.end, lines.start]
        shunt = (buses.gs_mw + 1j * controls.laid_over(SHUNT, buses.bs_mvar, settings)) * buses.is_energised
        places = np.r_[self.near, self.near, every], np.r_[self.near, self.far, every]
        self.admittance = Matrix((np.r_[self.self_admittance, self.mutual, shunt / self.base], places))

    def gain(self, output: Floats) -> Floats:
        """Return gains at which the units reach their limits all together, so that few flows meet a limit at all."""
        rise, count = self.high - output, len(output) // 2
        spare = 2 * np.minimum(rise, output - self.low) + _LEAST_SPARE * (self.high - self.low)
        return np.r_[rise[:count], -np.minimum(spare[count:] / _DROOP, _STIFFEST)] * self.may_move[:, None]

    def moved(self, start: State, gain: Floats, change: Floats) -> State:
        turn, lift = change[: len(start.vm)], change[len(start.vm) :]
        output, va = start.output + gain * change[self.followed], start.va + turn
        va[self.is_reference] = start.va[self.is_reference]
        return State(np.minimum(np.maximum(output, self.low), self.high), start.vm + lift, va)

    def mismatch(self, output: Floats, voltage: Any, current: Any) -> Singles:
        """Return what each bus lacks, P above Q. The array of currents is overwritten."""
        sent = np.multiply(voltage, np.conj(current, out=current), out=current)
        sent += self._load
        made = self._at_unit_buses @ output
        sent.real[self._unit_buses] -= made[: len(made) // 2]
        sent.imag[self._unit_buses] -= made[len(made) // 2 :]
        return np.concatenate([sent.real, sent.imag], dtype=np.float32)

    def mismatch_at(self, state: State) -> Singles:
        voltage = state.voltage
        return self.mismatch(state.output, voltage, self.admittance @ voltage)

    def jacobian(self, state: State, gain: Floats) -> sparse.coo_array:
        """Return the Jacobian of the mismatch, for one case."""
        slopes, every = self.injection_slopes(state, self.is_reference), np.arange(2 * len(state.vm))
        values = np.r_[slopes.data, -gain[:, 0] * np.tile(self._feeds, 2), np.full(len(every), _REGULARISATION)]
        places = np.r_[slopes.row, self._output_row, every], np.r_[slopes.col, self.followed, every]
        return sparse.coo_array((values, places), shape=slopes.shape)

    def injection_slopes(self, state: State, has_fixed_angle: Flags) -> sparse.coo_array:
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
        return sparse.coo_array((values, places), shape=(2 * count, 2 * count))

    def end_powers(self, state: State) -> tuple[Any, Ints, Any]:
        """Return the complex power into each branch end, the four unknowns that move it, and its slopes by those."""
        voltage, vm, ends = state.voltage[:, 0], state.vm[:, 0], np.array([self.near, self.far])
        self_power = self.self_admittance.conj() * vm[self.near] ** 2
        mutual = voltage[self.near] * (self.mutual * voltage[self.far]).conj()
        by_angles = np.array([[1j], [-1j]]) * mutual * ~self.is_reference[ends]
        by_magnitudes = np.array([2 * self_power + mutual, mutual]) / vm[ends]
        return self_power + mutual, np.r_[ends, len(vm) + ends], np.r_[by_angles, by_magnitudes]

    def elements(self, state: State, gain: Floats) -> Elements:
        """Describe each branch and then each unit by what it adds to the equations, for one case."""
        powers, places, slopes = self.end_powers(state)
        at_from, at_to = np.split(slopes, 2, axis=1)
        powers, slopes = powers.reshape(2, -1), np.array([at_from, at_to[[1, 0, 3, 2]]])
        rows = self._output_row.reshape(2, -1)
        unit_powers, unit_slopes = np.zeros((4, len(rows.T))), np.zeros((4, 4, len(rows.T)))
        unit_powers[::2], unit_slopes[2, 2] = -state.output.reshape(2, -1), -gain.reshape(2, -1)[1]
        return Elements(
            places=np.c_[places[:, : len(powers.T)], rows.repeat(2, axis=0)].T,
            powers=np.c_[np.r_[powers.real, powers.imag], unit_powers].T,
            slopes=np.dstack([np.r_[slopes.real, slopes.imag], unit_slopes]).transpose(2, 0, 1),
        )


@lru_cache(1)
def _bus_ranks(equations: Equations) -> Ints:
    lines = equations.network.branches
    return minimum_degree_ranks(lines.start, lines.end, equations.bus_count)

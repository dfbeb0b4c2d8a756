"""States the power flow of one period after a contingency, all per unit, with a column for each case.

The unknowns are the changes of the angles above those of the magnitudes. Each output follows one of them by its gain:
P follows its island's imbalance, which takes the place of the reference's angle, and Q its bus's magnitude.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from ucli.network.equations import Equations, Matrix, branch_admittances
from ucli.network.outage_flows.batched_lu import Singles, minimum_degree_ranks
from ucli.network.point import Point
from ucli.problem import Flags, Floats, Ints, Operation, OutageFlows, Problem
from ucli.problem.arrays import phasors
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP
from ucli.problem.topology import first_of_islands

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

    @classmethod
    def of_flows(cls, flows: OutageFlows, base: float) -> "State":
        return cls(flows.output / base, flows.vm_pu, np.radians(flows.va_deg))

    def flows(self, contingencies: Ints, base: float) -> OutageFlows:
        return OutageFlows(contingencies, base * self.output, self.vm, self.va * (180 / np.pi))

    @property
    def voltage(self) -> Any:
        return phasors(self.vm, self.va)


class Losses(NamedTuple):
    """Says what each case has lost."""

    is_left: Flags  # by output
    is_open: Flags  # by branch
    is_dead: Flags  # by bus


Columns = TypeVar("Columns", bound=tuple)


def only(arrays: Columns, is_kept: Flags) -> Columns:
    """Keep some cases of a named tuple of arrays."""
    return type(arrays)(*(values.compress(is_kept, axis=-1) for values in arrays))


class Elements(NamedTuple):
    """Holds a row for each branch and unit. Each touches four places: P and Q, or angle and magnitude, at its ends."""

    places: Ints
    powers: Floats  # that it takes there
    slopes: Floats  # of those, by the unknowns there


class PowerFlow:
    """Holds a network's equations, with controls and shedding as before and outputs from `low` to `high`, in MW."""

    def __init__(self, equations: Equations, before: Operation, low: Floats, high: Floats) -> None:
        problem, self.before, self.base = equations.problem, before, equations.base
        self.problem = problem
        self.network = equations.network_after(before.period, () if problem.contingencies else None)
        buses = self.network.buses
        self.tolerance = problem.solver_tolerance_mw / 2 / self.base
        self.low, self.high = low[:, None] / self.base, high[:, None] / self.base
        self.is_reference = first_of_islands(buses.island, _never_dead(problem, before.period), buses.reference)
        references, bus = np.flatnonzero(self.is_reference), problem.units.bus
        reference_of_unit = references[np.argsort(buses.island[references])][buses.island[bus]]
        self.followed = np.r_[reference_of_unit, len(buses) + bus]  # the unknown that moves each output
        curved = problem.units.capability.unit  # they stay where they keep their curves
        self.may_move = ~np.isin(np.arange(len(low)), np.r_[curved, curved + len(bus)])
        self.placing, self._output_row, self._feeds = equations.placing, equations.output_bus, problem.feeds_bus
        self._unit_buses = np.unique(bus)
        self._at_unit_buses = self.placing[np.r_[self._unit_buses, len(buses) + self._unit_buses]]
        # A reference's column has an entry for every unit, so it is eliminated last.
        rank = np.argsort(np.argsort(_bus_ranks(equations) + len(buses) * self.is_reference))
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
        self.end_places = np.array([self.near, self.far, len(buses) + self.near, len(buses) + self.far])
        shunt = buses.gs_mw + 1j * controls.laid_over(SHUNT, buses.bs_mvar, settings)
        self._shunt = shunt * buses.is_energised / self.base
        places = np.r_[self.near, self.near, every], np.r_[self.near, self.far, every]
        self.admittance = Matrix((np.r_[self.self_admittance, self.mutual, self._shunt], places))

    def losses(self, contingencies: Ints) -> Losses:
        """Return the losses of these contingencies. The number −1 stands for none."""
        count, outages, lines = len(contingencies), self.problem.contingencies, self.network.branches
        is_left = np.ones((2, len(self.problem.units), count), dtype=bool)
        is_open, is_dead = (np.zeros((len(rows), count), dtype=bool) for rows in (lines, self.network.buses))
        for column, contingency in enumerate(contingencies.tolist()):
            if outages and contingency >= 0:
                is_left[:, outages.lost_units[contingency], column] = False
                is_open[list(lost := outages.lost_branches[contingency]), column] = True
                if len(cut_off := self.problem.cut_off(self.before.period, lost)):
                    is_dead[cut_off, column] = True
                    is_open[is_dead[lines.start, column], column] = True
        return Losses(is_left.reshape(-1, count), is_open, is_dead)

    @cached_property
    def intact(self) -> Losses:
        return self.losses(np.array([-1]))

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

    def mismatch(self, state: State, losses: Losses) -> Singles:
        """Return what each bus lacks, P above Q."""
        voltage = state.voltage
        current = self.admittance @ voltage
        branch, column = np.divmod(np.flatnonzero(losses.is_open), len(voltage.T))
        for end in (branch, branch + len(losses.is_open)):
            near, far = voltage[self.near[end], column], voltage[self.far[end], column]
            np.subtract.at(current, (self.near[end], column), self.self_admittance[end] * near + self.mutual[end] * far)
        current[losses.is_dead] = 0
        sent = np.multiply(voltage, np.conj(current, out=current), out=current)
        sent += self._load
        made = self._at_unit_buses @ state.output
        sent.real[self._unit_buses] -= made[: len(made) // 2]
        sent.imag[self._unit_buses] -= made[len(made) // 2 :]
        return np.concatenate([sent.real, sent.imag], dtype=np.float32)

    def jacobian(self, state: State, losses: Losses, gain: Floats) -> sparse.coo_array:
        """Return the Jacobian of the mismatch, with a block for each case."""
        values, rows, columns = self.injection_slopes(state, losses)
        every = np.arange(2 * len(state.vm))
        of_outputs = -gain * np.tile(self._feeds, 2)[:, None]
        values = np.concatenate([values, of_outputs, np.full((len(every), len(values.T)), _REGULARISATION)])
        return self.in_blocks(values, np.r_[rows, self._output_row, every], np.r_[columns, self.followed, every])

    def in_blocks(self, values: Floats, rows: Ints, columns: Ints) -> sparse.coo_array:
        """Return the block-diagonal matrix that has each case's values at these places."""
        first = len(self.rank) * np.arange(len(values.T))[:, None]
        places = (first + rows).ravel(), (first + columns).ravel()
        return sparse.coo_array((values.T.ravel(), places), shape=(len(self.rank) * len(first),) * 2)

    def injection_slopes(self, state: State, losses: Losses) -> tuple[Floats, Ints, Ints]:
        """Return the slopes of the P and then the Q that each bus sends out, with their rows and their columns."""
        count, every = len(state.vm), np.arange(len(state.vm))
        of_shunts = 2 * self._shunt.conj()[:, None] * state.vm * ~losses.is_dead
        slopes = np.concatenate([*self.end_powers(state, losses)[1], of_shunts])
        rows = np.concatenate([*[self.near] * 4, every])
        columns = np.concatenate([*self.end_places, count + every] * 2)
        return np.concatenate([slopes.real, slopes.imag]), np.concatenate([rows, count + rows]), columns

    def end_powers(self, state: State, losses: Losses) -> tuple[Any, Any]:
        """Return the complex power into each branch end, and its slopes by the four unknowns at `end_places`."""
        voltage, is_closed, ends = state.voltage, np.tile(~losses.is_open, (2, 1)), self.end_places[:2]
        self_power = self.self_admittance.conj()[:, None] * (state.vm[self.near] ** 2 * is_closed)
        mutual = voltage[self.near] * (self.mutual[:, None] * voltage[self.far]).conj() * is_closed
        by_angles = (np.array([[1j], [-1j]]) * ~self.is_reference[ends])[..., None] * mutual
        by_magnitudes = np.array([2 * self_power + mutual, mutual]) * (1 / state.vm)[ends]
        return self_power + mutual, np.concatenate([by_angles, by_magnitudes])

    def elements(self, state: State, gain: Floats) -> Elements:
        """Describe each branch and then each unit by what it adds to the equations of the intact network."""
        powers, slopes = (values[..., 0] for values in self.end_powers(state, self.intact))
        at_from, at_to = np.split(slopes, 2, axis=1)
        powers, slopes = powers.reshape(2, -1), np.array([at_from, at_to[[1, 0, 3, 2]]])
        rows = self._output_row.reshape(2, -1)
        unit_powers, unit_slopes = np.zeros((4, len(rows.T))), np.zeros((4, 4, len(rows.T)))
        unit_powers[::2], unit_slopes[2, 2] = -state.output.reshape(2, -1), -gain.reshape(2, -1)[1]
        return Elements(
            places=np.c_[self.end_places[:, : len(powers.T)], rows.repeat(2, axis=0)].T,
            powers=np.c_[np.r_[powers.real, powers.imag], unit_powers].T,
            slopes=np.dstack([np.r_[slopes.real, slopes.imag], unit_slopes]).transpose(2, 0, 1),
        )


def _never_dead(problem: Problem, period: int) -> Flags:
    """Flag the buses that only an islanding contingency can cut off, which alone can serve as references."""
    outages, (has_load, unit_bus) = problem.contingencies, problem.attached[period]
    if not outages:
        return np.ones(len(has_load), dtype=bool)
    may_go_with_branches = outages.unit[np.isin(outages.unit_in, outages.branch_in)]
    return has_load | np.isin(np.arange(len(has_load)), np.delete(unit_bus, may_go_with_branches))


@lru_cache(1)
def _bus_ranks(equations: Equations) -> Ints:
    lines = equations.network.branches
    return minimum_degree_ranks(lines.start, lines.end, equations.bus_count)

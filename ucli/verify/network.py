"""Checks the power flow, and the limits of buses, branches, controls and users."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ucli.problem import Dispatch, Flags, Floats, Ints, Problem
from ucli.problem.arrays import phasors
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU, TOLERANCE_SETTING
from ucli.verify.violations import Rule, Violation, broken

Phasors = NDArray[np.complex128]

_VOLTAGES_AT_ONCE = 100_000  # so that a year takes little memory


class Named(NamedTuple):
    """Joins a rule to the names of its elements."""

    rule: Rule
    element: Callable[[int], int | str]
    label: Callable[[int], str]


class Flows:
    """Computes the flows under given voltages. Columns are the periods, or the contingencies of one period."""

    def __init__(
        self, problem: Problem, vm_pu: Floats, va_deg: Floats, settings: Floats | None, closed: Flags, energised: Flags
    ) -> None:
        self._problem, self._vm, self._va = problem, vm_pu, va_deg
        self._closed, self._energised = closed, energised
        self._settings = np.zeros((0, 1)) if settings is None else settings

    @classmethod
    def of(cls, problem: Problem, dispatch: Dispatch, periods: slice = slice(None)) -> "Flows":
        networks = list(map(problem.network_in, range(dispatch.on.shape[1])[periods]))
        closed = np.column_stack([network.branches.is_closed for network in networks])
        energised = np.column_stack([network.buses.is_energised for network in networks])
        settings = None if dispatch.settings is None else dispatch.settings[:, periods]
        return cls(problem, dispatch.vm_pu[:, periods], dispatch.va_deg[:, periods], settings, closed, energised)

    def _as_set(self, kind: str, usual: Floats) -> Floats:
        if not (controls := self._problem.controls):
            return usual[:, None]
        return controls.laid_over(kind, np.repeat(usual[:, None], self._settings.shape[1], axis=1), self._settings)

    @property
    def shift_deg(self) -> Floats:
        return self._as_set(SHIFT, self._problem.network.branches.shift_deg)

    @cached_property
    def at_ends(self) -> tuple[Phasors, Phasors]:
        """Return the MVA into the from end and into the to end of each branch."""
        network, lines = self._problem.network, self._problem.network.branches
        voltage: Any = phasors(self._vm, self._va * (np.pi / 180))
        ratio = self._as_set(TAP, lines.tap) * np.exp(1j * np.radians(self.shift_deg))
        behind_tap, far = voltage[lines.start] * (1 / ratio), voltage[lines.end]
        current = (behind_tap - far) * (network.base_mva / (lines.r_pu + 1j * lines.x_pu))[:, None]
        charging = network.base_mva * lines.charging_pu[:, :, None]
        at_ends = charging[0] * behind_tap + current, charging[1] * far - current  # currents, and then powers
        for end, (flow, at_end, bus) in enumerate(zip(at_ends, (behind_tap, far), (lines.start, lines.end))):
            np.multiply(at_end, np.conj(flow, out=flow), out=flow)
            if lines.shunt_pu is not None:
                flow += network.base_mva * lines.end_shunts_pu[end, :, None].conj() * self._vm[bus] ** 2
            flow[~self._closed] = 0
        return at_ends

    @property
    def rated_mva(self) -> Floats:
        """Return what each rating limits: the larger end's MVA or, for current limits, its MVA at 1 p.u."""
        network, flows = self._problem.network, [abs(flow) for flow in self.at_ends]
        if network.limits_current:
            flows = [flow / self._vm[bus] for flow, bus in zip(flows, (network.branches.start, network.branches.end))]
        return np.maximum(*flows)

    def injection(self, output: Floats, load: Floats, shed_mw: Floats | None) -> Phasors:
        """Return the MVA that each bus's units give, less what its load and its shunts take."""
        problem, buses, units = self._problem, self._problem.network.buses, len(self._problem.units)
        drawn = load[: len(buses)] + 1j * load[len(buses) :]
        if shed_mw is not None:
            drawn *= 1 - shed_mw / np.where(drawn.real > 0, drawn.real, np.inf)
        made = (output[:units] + 1j * output[units:]) * problem.feeds_bus[:, None]
        shunt = buses.gs_mw[:, None] - 1j * self._as_set(SHUNT, buses.bs_mvar)
        if (controls := problem.controls) and controls.mw_per_mvar is not None:
            shunt = shunt + controls.laid_over(SHUNT, 0 * shunt.real, controls.mw_per_mvar[:, None] * self._settings)
        return _summed_at(problem.units.bus, len(buses), made) - drawn - self._energised * shunt * self._vm**2

    def lack(self, injection: Phasors) -> Phasors:
        """Return the MVA that flow away from each bus beyond its injection."""
        lines, (at_from, at_to), buses = self._problem.network.branches, self.at_ends, len(injection)
        return _summed_at(lines.start, buses, at_from) + _summed_at(lines.end, buses, at_to) - injection

    def bus_rules(self, output: Floats, load: Floats, shed_mw: Floats | None) -> list[Named]:
        problem, vm, buses = self._problem, self._vm, self._problem.network.buses
        lack = self.lack(self.injection(output, load, shed_mw))
        each = problem.tolerance_mw / np.sqrt(2)  # so that P and Q together stay within the tolerance
        each, of_voltage = np.inf if problem.imbalance_price else each, problem.strict_pu or TOLERANCE_PU
        return of_buses(
            problem,
            Rule("p_balance", lack.real, each, "MW", "lacks {}"),
            Rule("p_balance", -lack.real, each, "MW", "has {} too much"),
            Rule("q_balance", lack.imag, each, "MVAr", "lacks {}"),
            Rule("q_balance", -lack.imag, each, "MVAr", "has {} too much"),
            Rule("voltage", vm - buses.vmax_pu[:, None], of_voltage, "p.u.", "is {} above its voltage limit"),
            Rule("voltage", buses.vmin_pu[:, None] - vm, of_voltage, "p.u.", "is {} below its voltage limit"),
        )

    def branch_rules(self, rating_mva: Floats, overload_mva: Floats | None) -> list[Named]:
        """State the ratings and the angle limits. An overload raises a rating only where it has a price."""
        if self._problem.overload_price and overload_mva is not None:
            rating_mva = rating_mva + overload_mva.clip(0)
        network, lines = self._problem.network, self._problem.network.branches
        angle = self._va[lines.start] - self._va[lines.end]
        beyond = np.maximum(angle - lines.angle_max_deg[:, None], lines.angle_min_deg[:, None] - angle)
        over = "is {} over its " + "current " * network.limits_current + "rating"
        rules = (
            Rule("branch_flow", self.rated_mva - rating_mva, self._problem.tolerance_mw, "MVA", over),
            Rule("angle", np.where(self._closed, beyond, 0), TOLERANCE_DEG, "deg", "is {} beyond its angle limit"),
        )
        return [Named(rule, lambda branch: int(lines.row[branch]) + 1, network.branch_label) for rule in rules]


def _summed_at(bus: Ints, buses: int, powers: Phasors) -> Phasors:
    placing = csc_array((np.ones(len(bus)), bus, np.arange(len(bus) + 1)), shape=(buses, len(bus)))
    return (placing @ np.ascontiguousarray(powers).view(float)).view(complex)


def of_buses(problem: Problem, *rules: Rule) -> list[Named]:
    buses = problem.network.buses
    return [Named(rule, lambda bus: int(buses.number[bus]), buses.label) for rule in rules]


class Part(NamedTuple):
    """Holds some consecutive periods of a dispatch."""

    periods: slice
    flows: Flows
    output: Floats
    load: Floats
    shed_mw: Floats | None

    @property
    def injection(self) -> Phasors:
        return self.flows.injection(self.output, self.load, self.shed_mw)


def in_parts(problem: Problem, dispatch: Dispatch) -> Iterator[Part]:
    size = max(_VOLTAGES_AT_ONCE // len(problem.network.buses), 1)
    for first in range(0, len(problem.periods), size):
        periods = slice(first, first + size)
        output = np.r_[dispatch.p_mw[:, periods], dispatch.q_mvar[:, periods]]
        shed_mw = None if dispatch.shed_mw is None else dispatch.shed_mw[:, periods]
        yield Part(periods, Flows.of(problem, dispatch, periods), output, problem.loads(periods), shed_mw)


def flow_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    network = problem.network
    for periods, flows, output, load, shed_mw in in_parts(problem, dispatch):
        overload_mva = None if dispatch.overload_mva is None else dispatch.overload_mva[:, periods]
        off_reference = abs(dispatch.va_deg[:, periods] - network.buses.va_deg[:, None])
        turned = np.where(network.buses.reference[:, None], off_reference, 0)
        for named in (
            *flows.bus_rules(output, load, shed_mw),
            *of_buses(problem, Rule("reference_angle", turned, TOLERANCE_DEG, "deg", "is {} off its reference angle")),
            *flows.branch_rules(problem.ratings_mva(periods), overload_mva),
        ):
            yield from (replace(found, period=periods.start + found.period) for found in broken(*named))


def control_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    controls, settings = problem.controls or NO_CONTROLS, dispatch.settings
    if settings is None:
        return
    low, high, step = controls.low[:, None], controls.high[:, None], controls.step[:, None]
    past_step = (settings - low) % np.where(step > 0, step, np.inf)
    for excess, wording in (
        (np.maximum(settings - high, low - settings), "is {} outside its range"),
        (np.minimum(past_step, step - past_step).clip(0), "is {} off its steps"),
    ):
        rule = Rule("control", excess, TOLERANCE_SETTING, "", wording)
        yield from broken(rule, lambda row: row + 1, lambda row: controls.label(row, problem.network))


def constraint_values(problem: Problem, dispatch: Dispatch) -> Floats:
    """Return each constraint's sum in each period, whether its limits apply there or not."""
    rows, parts = problem.constraints, [dispatch.p_mw, dispatch.q_mvar, dispatch.vm_pu, dispatch.va_deg]
    if len(problem.interfaces):
        parts.append(Flows.of(problem, dispatch).at_ends[0].real)
    value = np.zeros((len(rows), dispatch.on.shape[1]))
    np.add.at(value, rows.row, rows.coefficient[:, None] * np.vstack(parts)[rows.column])
    return value


def constraint_misses(problem: Problem, dispatch: Dispatch) -> Floats:
    rows, value = problem.constraints, constraint_values(problem, dispatch)
    applies = (rows.period[:, None] < 0) | (rows.period[:, None] == np.arange(len(problem.periods)))
    return np.where(applies, np.maximum(value - rows.upper[:, None], rows.lower[:, None] - value), 0).clip(0)


def constraint_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    rows, miss = problem.constraints, constraint_misses(problem, dispatch)
    is_allowed = rows.is_soft[:, None] | (miss <= problem.constraint_tolerances[:, None])
    rule = Rule("constraint", np.where(is_allowed, 0, miss), 0, "", "is missed by {}")
    return broken(rule, lambda row: rows.name[row], lambda row: f"constraint {rows.name[row]}")

"""The check of a result. It works from the problem's data alone and shares no code with the solvers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ucli.problem import Curves, Dispatch, Flags, Floats, Network, Problem
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_H, TOLERANCE_PU

Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class Violation:
    """One broken rule. `element` is a gen row, bus number or branch row of the case, or a name."""

    period: int  # counted from 1
    kind: str
    element: int | str
    amount: float
    unit: str
    text: str


class Costs(NamedTuple):
    """In $, per unit and period."""

    running: Floats
    no_load: Floats
    start: Floats
    shutdown: Floats

    @property
    def total(self) -> float:
        return float(sum(part.sum() for part in self))


class _Rule(NamedTuple):
    kind: str
    excess: Floats  # elements by periods
    tolerance: float
    unit: str
    wording: str  # with {} for the amount


def check_schedule(problem: Problem, on: Flags) -> list[Violation]:
    """The rules that on and off alone can break."""
    return _by_period(
        *_unit_violations(problem, _timing_rules(problem, on)), *_reserves(problem, on), *_crews(problem, on)
    )


def check_dispatch(problem: Problem, dispatch: Dispatch) -> list[Violation]:
    return _by_period(
        *check_schedule(problem, dispatch.on),
        *_unit_violations(problem, _output_rules(problem, dispatch)),
        *_bus_violations(problem, dispatch),
        *_branch_violations(problem, dispatch),
        *_constraint_violations(problem, dispatch),
    )


def dispatch_costs(problem: Problem, dispatch: Dispatch) -> Costs:
    return costs(problem, dispatch.on, dispatch.p_mw, dispatch.q_mvar)


def costs(problem: Problem, on: Flags, p_mw: Floats, q_mvar: Floats) -> Costs:
    units, hours = problem.units, problem.periods.hours
    hourly = _hourly_cost(units.running_cost, np.vstack([p_mw, q_mvar]))
    was_on, held = _history(problem, on)
    start = units.start_cost[:, None]
    for cost, after in ((units.warm_start_cost, units.warm_after_h), (units.cold_start_cost, units.cold_after_h)):
        start = np.where((held >= after[:, None] - TOLERANCE_H) & np.isfinite(after)[:, None], cost[:, None], start)
    return Costs(
        running=on * hours * (hourly[: len(on)] + hourly[len(on) :]),
        no_load=on * hours * units.no_load_cost[:, None],
        start=(on & ~was_on) * start,
        shutdown=(was_on & ~on) * units.shutdown_cost[:, None],
    )


def branch_flows(network: Network, dispatch: Dispatch) -> tuple[Phasors, Phasors]:
    """The MVA into the from end and into the to end of each branch."""
    lines = network.branches
    voltage: Any = dispatch.vm_pu * np.exp(1j * np.radians(dispatch.va_deg))
    behind_tap = voltage[lines.start] / (lines.tap * np.exp(1j * np.radians(lines.shift_deg)))[:, None]
    far, charging = voltage[lines.end], 0.5j * lines.b_pu[:, None]
    current = (behind_tap - far) / (lines.r_pu + 1j * lines.x_pu)[:, None]
    return (
        network.base_mva * behind_tap * np.conj(charging * behind_tap + current),
        network.base_mva * far * np.conj(charging * far - current),
    )


def rated_flow_mva(network: Network, dispatch: Dispatch) -> Floats:
    """What a branch's rating limits: the larger end's MVA or, for current limits, its MVA at 1 p.u."""
    flows = [abs(flow) for flow in branch_flows(network, dispatch)]
    if network.limits_current:
        flows = [flow / dispatch.vm_pu[bus] for flow, bus in zip(flows, (network.branches.start, network.branches.end))]
    return np.maximum(*flows)


def _by_period(*violations: Violation) -> list[Violation]:
    return sorted(violations, key=lambda violation: violation.period)


def _broken(rule: _Rule, element: Callable[[int], int | str], label: Callable[[int], str]) -> Iterator[Violation]:
    # Written so that NaN counts as broken.
    for index, period in np.argwhere(~(rule.excess <= rule.tolerance)).tolist():
        amount = float(rule.excess[index, period])
        text = f"{label(index)} " + rule.wording.format(f"{amount:.4g} {rule.unit}".strip())
        yield Violation(period + 1, rule.kind, element(index), amount, rule.unit, text)


def _unit_violations(problem: Problem, rules: Iterator[_Rule]) -> Iterator[Violation]:
    units = problem.units
    for rule in rules:
        yield from _broken(rule, lambda unit: unit + 1 if unit < units.gen_count else units.name[unit], units.label)


def _history(problem: Problem, on: Flags) -> tuple[Flags, Floats]:
    """Each unit's state before each period, and the hours for which it has held it."""
    was_on = np.c_[(problem.units.initial_h > 0) & problem.units.available, on[:, :-1]]
    held, so_far = np.empty(on.shape), abs(problem.units.initial_h)
    for period, hours in enumerate(problem.periods.hours):
        held[:, period] = so_far
        so_far = np.where(on[:, period] == was_on[:, period], so_far, 0) + hours
    return was_on, held


def _timing_rules(problem: Problem, on: Flags) -> Iterator[_Rule]:
    units, hours = problem.units, problem.periods.hours
    was_on, held = _history(problem, on)
    yield _Rule("availability", hours * (on & ~units.available[:, None]), 0, "h", "is on for {} but not available")
    yield _Rule("must_run", hours * (~on & units.must_run[:, None]), 0, "h", "must run but is off for {}")
    early_stop = np.where(was_on & ~on, units.min_up_h[:, None] - held, 0)
    yield _Rule("min_up", early_stop, TOLERANCE_H, "h", "stops {} before its minimum up time is over")
    early_start = np.where(on & ~was_on & units.available[:, None], units.min_down_h[:, None] - held, 0)
    yield _Rule("min_down", early_start, TOLERANCE_H, "h", "starts {} before its minimum down time is over")


def _reserves(problem: Problem, on: Flags) -> Iterator[Violation]:
    zones = problem.periods.reserve_zones
    short = problem.periods.reserve_mw - problem.reserve_members @ (on * problem.pmax_mw)
    rule = _Rule(
        "reserve", np.where(problem.periods.reserve_mw > 0, short, 0), problem.tolerance_mw, "MW", "is short by {}"
    )
    return _broken(
        rule, lambda z: zones[z] or "system", lambda z: f"reserve in zone {zones[z]}" if zones[z] else "reserve"
    )


def _crews(problem: Problem, on: Flags) -> Iterator[Violation]:
    crews, starts = problem.units.crews(), on & ~_history(problem, on)[0]
    excess = np.array([starts[members].sum(axis=0) - 1.0 for members in crews.values()]).reshape(-1, on.shape[1])
    plants = list(crews)
    rule = _Rule("crew", excess, 0, "", "has {} too many starts; its crew manages one a period")
    return _broken(rule, lambda index: plants[index], lambda index: f"plant {plants[index]}")


def _output_rules(problem: Problem, dispatch: Dispatch) -> Iterator[_Rule]:
    units, hours = problem.units, problem.periods.hours
    on, p, q = dispatch.on, dispatch.p_mw, dispatch.q_mvar
    was_on = _history(problem, on)[0]
    before = np.c_[units.initial_mw, p[:, :-1]]
    known = was_on & ~np.isnan(before)
    qmin, qmax = units.qmin_mvar[:, None], units.qmax_mvar[:, None]
    curves, beyond = units.capability, np.zeros(on.shape)
    miss = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit] - curves.limit[:, None]
    np.maximum.at(beyond, curves.unit, np.where(curves.exact[:, None], abs(miss), miss))
    for kind, applies, excess, unit, wording in (
        ("p_limit", on, np.maximum(p - problem.pmax_mw, problem.pmin_mw - p), "MW", "is {} outside its P range"),
        ("q_limit", on, np.maximum(q - qmax, qmin - q), "MVAr", "is {} outside its Q range"),
        ("capability", on, beyond, "MVAr", "is {} off its capability curve or power factor"),
        ("off_output", ~on, np.maximum(abs(p), abs(q)), "MVA", "is off but makes {}"),
        ("ramp_up", on & known, p - before - np.outer(units.ramp_up_mw_h, hours), "MW", "ramps up {} too far"),
        ("ramp_down", on & known, before - p - np.outer(units.ramp_down_mw_h, hours), "MW", "ramps down {} too far"),
        ("startup_limit", on & ~was_on, p - units.startup_mw[:, None], "MW", "starts {} above its start-up limit"),
        ("shutdown_limit", ~on & known, before - units.shutdown_mw[:, None], "MW", "stops {} over its shut-down limit"),
    ):  # fmt: skip
        yield _Rule(kind, np.where(applies, excess, 0), problem.tolerance_mw, unit, wording)


def _bus_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    network, buses, vm = problem.network, problem.network.buses, dispatch.vm_pu
    load = problem.loads()
    lack = load[: len(buses)] + 1j * load[len(buses) :] + (buses.gs_mw - 1j * buses.bs_mvar)[:, None] * vm**2
    for bus, drawn in zip(
        (network.branches.start, network.branches.end, problem.units.bus),
        (*branch_flows(network, dispatch), -dispatch.p_mw - 1j * dispatch.q_mvar),
    ):
        np.add.at(lack, bus, drawn)
    each = problem.tolerance_mw / np.sqrt(2)  # so that P and Q together stay within the tolerance
    turned = np.where(buses.reference[:, None], abs(dispatch.va_deg - buses.va_deg[:, None]), 0)
    for rule in (
        _Rule("p_balance", lack.real, each, "MW", "lacks {}"),
        _Rule("p_balance", -lack.real, each, "MW", "has {} too much"),
        _Rule("q_balance", lack.imag, each, "MVAr", "lacks {}"),
        _Rule("q_balance", -lack.imag, each, "MVAr", "has {} too much"),
        _Rule("voltage", vm - buses.vmax_pu[:, None], TOLERANCE_PU, "p.u.", "is {} above its voltage limit"),
        _Rule("voltage", buses.vmin_pu[:, None] - vm, TOLERANCE_PU, "p.u.", "is {} below its voltage limit"),
        _Rule("reference_angle", turned, TOLERANCE_DEG, "deg", "is {} off its reference angle"),
    ):
        yield from _broken(rule, lambda bus: int(buses.number[bus]), buses.label)


def _branch_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    network, lines = problem.network, problem.network.branches
    angle = dispatch.va_deg[lines.start] - dispatch.va_deg[lines.end]
    beyond = np.maximum(angle - lines.angle_max_deg[:, None], lines.angle_min_deg[:, None] - angle)
    overload = rated_flow_mva(network, dispatch) - lines.rating_mva[:, None]
    for rule in (
        _Rule(
            "branch_flow",
            overload,
            problem.tolerance_mw,
            "MVA",
            "is {} over its " + "current " * network.limits_current + "rating",
        ),
        _Rule("angle", beyond, TOLERANCE_DEG, "deg", "is {} beyond its angle limit"),
    ):
        yield from _broken(rule, lambda branch: int(lines.row[branch]) + 1, network.branch_label)


def _constraint_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    rows, periods = problem.constraints, np.arange(len(problem.periods))
    parts = (dispatch.p_mw, dispatch.q_mvar, dispatch.vm_pu, dispatch.va_deg)
    value, allowed = np.zeros((len(rows), len(periods))), problem.constraint_tolerances
    np.add.at(value, rows.row, rows.coefficient[:, None] * np.vstack(parts)[rows.column])
    miss = np.maximum(value - rows.upper[:, None], rows.lower[:, None] - value)
    applies = (rows.period[:, None] < 0) | (rows.period[:, None] == periods)
    rule = _Rule("constraint", np.where(applies & ~(miss <= allowed[:, None]), miss, 0), 0, "", "is missed by {}")
    return _broken(rule, lambda row: rows.name[row], lambda row: f"constraint {rows.name[row]}")


def _hourly_cost(curves: Curves, output: Floats) -> Floats:
    smooth = np.polynomial.polynomial.polyval(output.T, curves.polynomial.T, tensor=False).T
    past_kinks = np.maximum(output[:, None, :] - curves.kink[:, :, None], 0)
    return smooth + (curves.jump[:, :, None] * past_kinks).sum(axis=1)

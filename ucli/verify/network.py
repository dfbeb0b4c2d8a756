"""The power flow, and the limits of buses, branches and users."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ucli.problem import Dispatch, Floats, Network, Problem
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU
from ucli.verify.violations import Rule, Violation, broken

Phasors = NDArray[np.complex128]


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


def bus_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    network, buses, vm = problem.network, problem.network.buses, dispatch.vm_pu
    load = problem.loads()
    drawn = load[: len(buses)] + 1j * load[len(buses) :]
    if dispatch.shed_mw is not None:
        drawn *= 1 - dispatch.shed_mw / np.where(drawn.real > 0, drawn.real, np.inf)
    made = (dispatch.p_mw + 1j * dispatch.q_mvar) * ~problem.is_shedding[:, None]
    lack = drawn + (buses.gs_mw - 1j * buses.bs_mvar)[:, None] * vm**2
    for bus, flow in zip(
        (network.branches.start, network.branches.end, problem.units.bus),
        (*branch_flows(network, dispatch), -made),
    ):
        np.add.at(lack, bus, flow)
    each = problem.tolerance_mw / np.sqrt(2)  # so that P and Q together stay within the tolerance
    turned = np.where(buses.reference[:, None], abs(dispatch.va_deg - buses.va_deg[:, None]), 0)
    for rule in (
        Rule("p_balance", lack.real, each, "MW", "lacks {}"),
        Rule("p_balance", -lack.real, each, "MW", "has {} too much"),
        Rule("q_balance", lack.imag, each, "MVAr", "lacks {}"),
        Rule("q_balance", -lack.imag, each, "MVAr", "has {} too much"),
        Rule("voltage", vm - buses.vmax_pu[:, None], TOLERANCE_PU, "p.u.", "is {} above its voltage limit"),
        Rule("voltage", buses.vmin_pu[:, None] - vm, TOLERANCE_PU, "p.u.", "is {} below its voltage limit"),
        Rule("reference_angle", turned, TOLERANCE_DEG, "deg", "is {} off its reference angle"),
    ):
        yield from broken(rule, lambda bus: int(buses.number[bus]), buses.label)


def branch_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    network, lines = problem.network, problem.network.branches
    angle = dispatch.va_deg[lines.start] - dispatch.va_deg[lines.end]
    beyond = np.maximum(angle - lines.angle_max_deg[:, None], lines.angle_min_deg[:, None] - angle)
    overload = rated_flow_mva(network, dispatch) - lines.rating_mva[:, None]
    for rule in (
        Rule(
            "branch_flow",
            overload,
            problem.tolerance_mw,
            "MVA",
            "is {} over its " + "current " * network.limits_current + "rating",
        ),
        Rule("angle", beyond, TOLERANCE_DEG, "deg", "is {} beyond its angle limit"),
    ):
        yield from broken(rule, lambda branch: int(lines.row[branch]) + 1, network.branch_label)


def constraint_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    rows, periods = problem.constraints, np.arange(len(problem.periods))
    parts = (dispatch.p_mw, dispatch.q_mvar, dispatch.vm_pu, dispatch.va_deg)
    value, allowed = np.zeros((len(rows), len(periods))), problem.constraint_tolerances
    np.add.at(value, rows.row, rows.coefficient[:, None] * np.vstack(parts)[rows.column])
    miss = np.maximum(value - rows.upper[:, None], rows.lower[:, None] - value)
    applies = (rows.period[:, None] < 0) | (rows.period[:, None] == periods)
    rule = Rule("constraint", np.where(applies & ~(miss <= allowed[:, None]), miss, 0), 0, "", "is missed by {}")
    return broken(rule, lambda row: rows.name[row], lambda row: f"constraint {rows.name[row]}")


def shedding_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    buses, tolerance = problem.network.buses, problem.tolerance_mw
    if dispatch.shed_mw is None and problem.shed_price is None:
        return
    shed = np.zeros(dispatch.vm_pu.shape) if dispatch.shed_mw is None else dispatch.shed_mw
    most = problem.loads()[: len(buses)].clip(0) * (problem.shed_price is not None)
    rule = Rule("shedding", np.maximum(shed - most, -shed), tolerance, "MW", "sheds {} outside its load")
    yield from broken(rule, lambda bus: int(buses.number[bus]), buses.label)
    unpaid = abs(shed.sum(axis=0) - problem.is_shedding @ dispatch.p_mw)
    rule = Rule("shedding", unpaid[None], tolerance, "MW", "differs by {} from what is paid for")
    yield from broken(rule, lambda _: "system", lambda _: "shedding")

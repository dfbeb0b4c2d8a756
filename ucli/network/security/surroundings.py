"""Cuts the surroundings of a contingency out of a large network, as a problem of their own.

The buses at the edge may give or take all that the branches beyond them can carry. So whatever the surroundings cannot
survive, the whole cannot, and most such losses are local: a pocket of load is left on one line.
"""

from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from ucli.formats.fleet import device, units_from
from ucli.formats.matpower.costs import FREE
from ucli.network.equations import Equations
from ucli.network.opf.starts import cold_start
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import (
    Branches,
    Buses,
    Capability,
    Constraints,
    Flags,
    Floats,
    Ints,
    Labels,
    Network,
    Periods,
    Problem,
    Series,
)
from ucli.problem.controls import NO_CONTROLS, SHUNT
from ucli.problem.topology import first_of_islands, islands

BUSES_AROUND = 400

Elements = TypeVar("Elements", Buses, Branches)


def surroundings(equations: Equations, after: Snapshot, contingency: int, intact: Point) -> tuple[Problem, Point]:
    """Return one period of the buses nearest to the loss, and a start with the voltages that they had before it."""
    problem, network = equations.problem, equations.network_after(after.period, after.lost_branches)
    if problem.overload_price:
        network = replace(network, branches=replace(network.branches, rating_mva=network.branches.rating_mva + np.inf))
    lines, controls, count = network.branches, problem.controls or NO_CONTROLS, len(network.buses)
    is_near = _nearest_buses(problem, network, contingency)
    is_inside = lines.is_closed & is_near[lines.start] & is_near[lines.end]
    is_inside[controls.element[~controls.are(SHUNT)]] = False
    load, across = problem.load(after.period), np.tile(_most_from_outside(problem, network, is_inside), 2)
    sheddable = load * np.tile(load[:count] > 0, 2) * bool(problem.shedding)
    low = equations.placing @ after.low + sheddable.clip(max=0) - across
    high = equations.placing @ after.high + sheddable.clip(0) + across
    ranges = np.c_[low, high].reshape(2, count, 2)
    fed = np.flatnonzero(is_near & ranges.any(axis=(0, 2)))

    buses = replace(network.buses, pd_mw=load[:count], qd_mvar=load[count:], va_deg=intact.va_deg)
    part = _part(replace(network, buses=buses), is_near, is_inside)
    devices = [device("", buses.number[bus], tuple(ranges[0, bus]), tuple(ranges[1, bus]), FREE) for bus in fed]
    near = _bare_problem(part, devices, problem.labels)
    start = cold_start(near, Snapshot.of_shares(near, 0, np.ones(len(fed))), part.buses.va_deg)
    return near, replace(start, vm_pu=intact.vm_pu[is_near])


def _most_from_outside(problem: Problem, network: Network, is_inside: Flags) -> Floats:
    """Return the most MVA that each bus can get from the branches that are left out, or from a switched shunt."""
    lines, buses, controls = network.branches, network.buses, problem.controls or NO_CONTROLS
    ends = np.r_[lines.start, lines.end]
    rating = np.tile(np.where(lines.is_closed & ~is_inside, lines.rating_mva, 0), 2)
    most = np.bincount(ends, rating * (buses.vmax_pu[ends] if network.limits_current else 1), len(buses))
    most[controls.element[controls.are(SHUNT)]] = np.inf
    return most.clip(max=problem.size_mw)


def _bare_problem(network: Network, devices: list[dict], labels: Labels) -> Problem:
    none, no_rows = np.zeros(0), np.zeros(0, dtype=int)
    units = units_from(devices, 0, network, capability=Capability(no_rows, none, none, none, none > 0))
    usual = Series(no_rows, np.zeros((0, 1)))
    periods = Periods(np.ones(1), np.ones(1), (), np.zeros((0, 1)), usual, usual, usual, usual)
    return Problem("", network, units, periods, Constraints((), none, none, no_rows, no_rows, no_rows, none), labels)


def _nearest_buses(problem: Problem, network: Network, contingency: int) -> Flags:
    assert problem.contingencies
    lines, lost = network.branches, list(problem.contingencies.lost_branches[contingency])
    is_near = np.zeros(len(network.buses), dtype=bool)
    is_near[problem.units.bus[problem.contingencies.lost_units[contingency]]] = True
    is_near[np.r_[lines.start[lost], lines.end[lost]]] = True
    while is_near.sum() < BUSES_AROUND and (leads_out := is_near[lines.start] != is_near[lines.end]).any():
        is_near[np.r_[lines.start[leads_out], lines.end[leads_out]]] = True
    return is_near


def _part(network: Network, is_near: Flags, is_inside: Flags) -> Network:
    buses, lines = _only(network.buses, np.flatnonzero(is_near)), _only(network.branches, np.flatnonzero(is_inside))
    start, end = (np.cumsum(is_near)[ends] - 1 for ends in (lines.start, lines.end))
    island = islands(len(buses), start, end)
    buses = replace(buses, island=island, reference=first_of_islands(island, buses.reference))
    return replace(network, buses=buses, branches=replace(lines, start=start, end=end))


def _only(elements: Elements, kept: Ints) -> Elements:
    given = {field.name: getattr(elements, field.name) for field in fields(elements)}
    arrays = {name: values[kept] for name, values in given.items() if isinstance(values, np.ndarray)}
    return replace(elements, **arrays, name=("",) * len(kept))

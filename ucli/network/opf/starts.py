"""Finds a start for an OPF when no solution is near."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csc_array, csgraph
from scipy.sparse.linalg import spsolve

from ucli.network.equations import incidence
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Network, Problem
from ucli.problem.controls import NO_CONTROLS, SHIFT

_LOSSES = 0.02  # of the load
_WIDEST_RANGE = 10  # in grid sizes: the middle of a range that stands for no limit is no sensible start


def slack_buses(network: Network) -> Ints:
    """Return the first reference bus of each island."""
    references = np.flatnonzero(network.buses.reference)
    return references[np.unique(network.buses.island[references], return_index=True)[1]]


def unloaded_angles_deg(network: Network) -> Floats:
    """Return the angles of a DC flow without load, which follow vector groups and spread a shift over its loop."""
    buses, lines = network.buses, network.branches
    angles, across = _along_tree(network), incidence(lines.start, lines.end, len(buses))
    # Shifts of 150° and −210° are the same.
    drive = (across @ angles - lines.shift_deg + 180) % 360 - 180
    if drive.any() and (is_free := ~buses.reference).any():
        weighted = across.T * (lines.is_closed / np.hypot(lines.r_pu, lines.x_pu))
        angles[is_free] -= spsolve(csc_array((weighted @ across)[is_free][:, is_free]), (weighted @ drive)[is_free])
    return angles


def _along_tree(network: Network) -> Floats:
    """Return the angles at which the branches of a spanning tree carry nothing."""
    buses, lines = network.buses, network.branches
    starts, ends, shift_deg = (values[lines.is_closed] for values in (lines.start, lines.end, lines.shift_deg))
    angles, shifts = buses.va_deg.copy(), {}
    for start, end, shift in zip(starts.tolist(), ends.tolist(), shift_deg.tolist()):
        shifts[start, end], shifts[end, start] = shift, -shift
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(buses),) * 2).tocsr()
    for root in slack_buses(network):
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        for bus in order[1:].tolist():
            if not buses.reference[bus]:
                angles[bus] = angles[parent[bus]] - shifts[parent[bus], bus]
    return angles


def starting_angles_deg(problem: Problem, period: int) -> Floats:
    """Return the unloaded angles with the phase shifters in the middle of their ranges."""
    network, controls = problem.network_in(period), problem.controls or NO_CONTROLS
    shift_deg = controls.laid_over(SHIFT, network.branches.shift_deg, controls.middle)
    return unloaded_angles_deg(replace(network, branches=replace(network.branches, shift_deg=shift_deg)))


def cold_start(problem: Problem, snapshot: Snapshot, angles_deg: Floats) -> Point:
    """Let each island's units share its load, since Ipopt would burn a surplus in the network and may stay there."""
    buses, units = problem.network_in(snapshot.period).buses, problem.units
    widest = _WIDEST_RANGE * problem.size_mw
    low = np.clip(-widest, snapshot.low, snapshot.high)
    high = np.clip(widest, snapshot.low, snapshot.high)
    (p_low, q_low), (p_high, q_high) = np.split(low, 2), np.split(high, 2)
    p_high = np.where(problem.feeds_bus, p_high, p_low)

    islands, island = buses.island.max() + 1, buses.island[units.bus]
    load = np.bincount(buses.island, problem.load(snapshot.period)[: len(buses)] + buses.gs_mw, islands)
    lacking = (1 + _LOSSES) * load - np.bincount(island, p_low, islands)
    room = np.bincount(island, p_high - p_low, islands)
    share = np.clip(lacking / np.where(room > 0, room, np.inf), 0.02, 0.98)[island]
    output = np.r_[p_low + share * (p_high - p_low), (q_low + q_high) / 2]

    vm = np.clip(1.0, buses.vmin_pu, buses.vmax_pu)
    point = Point(output, vm, angles_deg, np.zeros(2 * len(buses)), 0 * output, 0, 0, NO_LIMITS, np.zeros(0))
    return replace(point, settings=problem.controls.middle if problem.controls else None)

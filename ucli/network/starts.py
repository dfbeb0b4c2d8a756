"""Where an OPF starts when no solution is near."""

import numpy as np
from scipy.sparse import coo_array, csgraph

from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Network, Problem

_LOSSES = 0.02  # of the load
_WIDEST_RANGE = 10  # in grid sizes: the middle of a range that stands for no limit is no sensible start


def unloaded_angles_deg(network: Network) -> Floats:
    """The angles at which the branches of a spanning tree carry nothing, which follow the transformers' shifts."""
    buses, lines = network.buses, network.branches
    angles, shifts = buses.va_deg.copy(), {}
    for start, end, shift in zip(lines.start.tolist(), lines.end.tolist(), lines.shift_deg.tolist()):
        # A small shift steers the flow around a loop, and is no guide to the angles; a vector group's is.
        shift = 30.0 * round(shift / 30)
        shifts[start, end], shifts[end, start] = shift, -shift
    graph = coo_array((np.ones(len(lines)), (lines.start, lines.end)), shape=(len(buses),) * 2).tocsr()
    references = np.flatnonzero(buses.reference)
    for root in references[np.unique(buses.island[references], return_index=True)[1]]:
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        for bus in order[1:].tolist():
            if not buses.reference[bus]:
                angles[bus] = angles[parent[bus]] - shifts[parent[bus], bus]
    return angles


def cold_start(problem: Problem, snapshot: Snapshot, angles_deg: Floats) -> Point:
    """The units of each island share its load. Ipopt would burn a surplus in the network, and may stay there."""
    buses, units = problem.network.buses, problem.units
    widest = _WIDEST_RANGE * problem.size_mw
    low = np.clip(-widest, snapshot.low, snapshot.high)
    high = np.clip(widest, snapshot.low, snapshot.high)
    (p_low, q_low), (p_high, q_high) = np.split(low, 2), np.split(high, 2)
    p_high = np.where(problem.is_shedding, p_low, p_high)

    islands, island = buses.island.max() + 1, buses.island[units.bus]
    load = np.bincount(buses.island, problem.load(snapshot.period)[: len(buses)] + buses.gs_mw, islands)
    lacking = (1 + _LOSSES) * load - np.bincount(island, p_low, islands)
    room = np.bincount(island, p_high - p_low, islands)
    share = np.clip(lacking / np.where(room > 0, room, np.inf), 0.02, 0.98)[island]
    output = np.r_[p_low + share * (p_high - p_low), (q_low + q_high) / 2]

    vm = np.clip(1.0, buses.vmin_pu, buses.vmax_pu)
    return Point(output, vm, angles_deg, np.zeros(2 * len(buses)), 0 * output, 0, 0, NO_LIMITS, np.zeros(0))

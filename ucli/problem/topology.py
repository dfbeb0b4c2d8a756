"""Derives the network with some of its branches open."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints, digest
from ucli.problem.grid import Network
from ucli.problem.periods import Periods


def _graph(count: int, start: Ints, end: Ints) -> Any:
    from scipy.sparse import coo_array  # slow to import, and most commands do without

    return coo_array((np.ones(len(start)), (start, end)), (count, count)).tocsr()


def islands(count: int, start: Ints, end: Ints) -> Ints:
    """Number the island of each of so many buses, which these branches join."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(_graph(count, start, end), directed=False)[1]


def islands_with(network: Network, closed: Flags) -> Ints:
    return islands(len(network.buses), network.branches.start[closed], network.branches.end[closed])


def first_of_islands(island: Ints, *preferences: Flags) -> Flags:
    """Flag one bus of each island, by the first preference that tells its buses apart."""
    order = np.lexsort([~preferred for preferred in reversed(preferences)])
    return np.isin(np.arange(len(island)), order[np.unique(island[order], return_index=True)[1]])


def switched(network: Network, closed: Flags, is_fed: Flags) -> Network:
    """Apply planned outages. A part that they cut off from every fed bus is dead, and its buses stand alone."""
    buses, lines = network.buses, network.branches
    island = islands_with(network, closed)
    is_cut_off = np.bincount(island)[island] < np.bincount(buses.island)[buses.island]
    is_live = np.isin(island, island[is_fed]) | ~is_cut_off
    closed = closed & is_live[lines.start]
    island = islands_with(network, closed)
    reference = buses.reference | first_of_islands(island, buses.reference, is_fed)
    buses = replace(buses, reference=reference, island=island, energised=is_live)
    return replace(network, buses=buses, branches=replace(lines, closed=closed))


def topologies(network: Network, periods: Periods, unit_bus: Ints, can_feed: Flags) -> tuple[list[int], list[Network]]:
    """Return the number of each period's network, and the distinct networks. `can_feed` is by unit and period."""
    states = [periods.in_service.values != 0, can_feed] if periods.in_service else []
    if periods.rating_mva:
        states.append(np.nan_to_num(periods.rating_mva.values))
    _, firsts, state_of_period = np.unique(np.vstack(states), axis=1, return_index=True, return_inverse=True)
    distinct: dict[str, Network] = {}
    names = []
    for period in firsts.tolist():
        variant = _in_period(network, periods, period, unit_bus[can_feed[:, period]])
        names.append(digest(variant.branches.closed, variant.buses.energised, variant.branches.rating_mva))
        distinct.setdefault(names[-1], variant)
    number = {name: place for place, name in enumerate(distinct)}
    return [number[names[state]] for state in state_of_period.ravel()], list(distinct.values())


def _in_period(network: Network, periods: Periods, period: int, fed_buses: Ints) -> Network:
    lines = network.branches
    if rating := periods.rating_mva:
        network = replace(network, branches=replace(lines, rating_mva=rating.laid_over(lines.rating_mva, period)))
    if not (in_service := periods.in_service):
        return network
    is_fed = np.isin(np.arange(len(network.buses)), fed_buses)
    return switched(network, in_service.laid_over(np.ones(len(lines)), period) != 0, is_fed)


def after_outage(network: Network, lost: Sequence[int], cut_off: Ints, rating_mva: Floats) -> Network:
    """Open the lost branches, and let the buses that they cut off die. Each island keeps one reference."""
    buses, closed, is_live = network.buses, network.branches.is_closed.copy(), network.buses.is_energised.copy()
    closed[list(lost)] = is_live[cut_off] = False
    closed &= is_live[network.branches.start]
    island = islands_with(network, closed) if len(cut_off) else buses.island
    buses = replace(buses, reference=first_of_islands(island, buses.reference), island=island, energised=is_live)
    return replace(network, buses=buses, branches=replace(network.branches, closed=closed, rating_mva=rating_mva))


class Attached(NamedTuple):
    """Tells which buses have load in a period, and where its units are."""

    has_load: Flags
    unit_bus: Ints  # −1 for a unit that cannot run

    def strands(self, cut_off: Ints, lost_units: Sequence[int]) -> bool:
        """Return whether these buses have load, or a unit other than those that are lost anyway."""
        is_stranded = (self.unit_bus[:, None] == cut_off).any(axis=1)
        is_stranded[list(lost_units)] = False
        return bool(self.has_load[cut_off].any() or is_stranded.any())


class Splits:
    """Finds the buses that lost branches cut off. Of a split island, the part with most buses in use stays."""

    def __init__(self, network: Network, is_in_use: Flags) -> None:
        self._network, self._is_in_use, self._is_bridge = network, is_in_use, _bridges(network)
        self._known: dict[tuple[int, ...], Ints] = {}

    def cut_off(self, lost: tuple[int, ...]) -> Ints:
        if lost not in self._known:
            may_split = len(lost) > 1 or self._is_bridge[list(lost)].any()
            self._known[lost] = self._beyond_main_parts(lost) if may_split else np.zeros(0, dtype=int)
        return self._known[lost]

    def _beyond_main_parts(self, lost: tuple[int, ...]) -> Ints:
        buses, closed = self._network.buses, self._network.branches.is_closed.copy()
        closed[list(lost)] = False
        part = islands_with(self._network, closed)
        in_use, references = (np.bincount(part, flags)[part] for flags in (self._is_in_use, buses.reference))
        best_first = np.lexsort((-references, -in_use))
        main_parts = part[best_first[np.unique(buses.island[best_first], return_index=True)[1]]]
        return np.flatnonzero(~np.isin(part, main_parts))


def _bridges(network: Network) -> Flags:
    """Flag the bridges by Tarjan's method: in a depth-first tree, no other branch leads from below one to above it."""
    from scipy.sparse.csgraph import depth_first_order

    buses, lines = network.buses, network.branches
    closed = np.flatnonzero(lines.is_closed)
    start, end = lines.start[closed], lines.end[closed]
    graph = _graph(len(buses), start, end)
    rank, parent, visited = np.zeros(len(buses), dtype=int), np.full(len(buses), -1), []
    for root in np.flatnonzero(first_of_islands(buses.island, buses.reference)):
        order, parents = depth_first_order(graph, root, directed=False)
        rank[order], parent[order] = np.arange(len(order)), parents[order]
        visited += order[1:].tolist()

    upper, lower = np.where(rank[start] < rank[end], [start, end], [end, start])
    to_parent = np.flatnonzero(parent[lower] == upper)
    tree = to_parent[np.unique(lower[to_parent], return_index=True)[1]]  # one of each set of parallel branches
    highest = rank.copy()
    np.minimum.at(highest, np.delete(lower, tree), np.delete(rank[upper], tree))
    for bus in reversed(visited):
        highest[parent[bus]] = min(highest[parent[bus]], highest[bus])
    is_bridge = np.zeros(len(lines), dtype=bool)
    is_bridge[closed[tree]] = highest[lower[tree]] == rank[lower[tree]]
    return is_bridge

"""The cliques of a chordal extension of the network's graph."""

import heapq

import numpy as np

from ucli.problem import Ints

_MOST_WORK = 1e9  # Σ (cone dimension)³: some seconds a period
_MOST_CLIQUES = 1000  # with more, Clarabel stalls so early that second-order cones alone give the better cut


def affordable_cliques(count: int, pair_from: Ints, pair_to: Ints) -> list[list[int]]:
    """The cliques of three buses or more, smallest first, for as long as the work allows."""
    ordered = sorted((clique for clique in maximal_cliques(count, pair_from, pair_to) if len(clique) > 2), key=len)
    work = np.cumsum([cone_dimension(clique) ** 3 for clique in ordered])
    return ordered[: np.searchsorted(work, _MOST_WORK)] if len(ordered) <= _MOST_CLIQUES else []


def cone_dimension(clique: list[int]) -> float:
    return float(len(clique) * (2 * len(clique) + 1))


def maximal_cliques(count: int, pair_from: Ints, pair_to: Ints) -> list[list[int]]:
    """Eliminate the bus of least degree again and again; it and its neighbours at that moment form a clique."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in zip(pair_from.tolist(), pair_to.tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue = [(len(around), bus) for bus, around in enumerate(neighbours)]
    heapq.heapify(queue)
    eliminated: set[int] = set()
    containing: list[list[set[int]]] = [[] for _ in range(count)]
    cliques = []
    while queue:
        degree, bus = heapq.heappop(queue)
        around = neighbours[bus]
        if bus in eliminated or degree != len(around):
            continue
        eliminated.add(bus)
        clique = around | {bus}
        if around and not any(clique <= earlier for earlier in containing[bus]):
            cliques.append(sorted(clique))
            for other in around:
                containing[other].append(clique)
        for other in around:
            neighbours[other] |= around
            neighbours[other] -= {bus, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return cliques

"""Finds the cliques of a chordal extension of the network's graph."""

import heapq
import itertools
from enum import IntEnum

import numpy as np

from ucli.problem import Ints

Cliques = list[list[int]]

_SECONDS_PER_SQUARED_DIMENSION = 2e-6
_MOST_SECONDS = 20.0  # of one solve, which then takes about 800 MB
_MOST_LEFT_OUT = 50  # cliques; without more than that, the others add nothing to second-order cones
_NO_TIME = 0.1  # seconds, which stars may always cost


class Tightness(IntEnum):
    """Says which cones the relaxation uses, from the quickest to the tightest."""

    CONES = 0  # second-order ones alone
    CLIQUES = 1  # semidefinite blocks
    STARS = 2  # larger ones, in which a bus with few neighbours has them all, so that its current can be limited
    WIDE_STARS = 3  # the same of most buses, for the few cuts that are worth ten times as long


# The most neighbours of a bus that shares a clique with them all, tried in turn, and the slowing that is allowed.
_STARS = {Tightness.STARS: ((3, 2), 2.0), Tightness.WIDE_STARS: ((8, 6, 5, 4, 3, 2), 12.0)}


def affordable_cliques(count: int, pair_from: Ints, pair_to: Ints, tightness: Tightness) -> Cliques:
    """Return the cliques of three buses or more, smallest first, for as long as the time allows."""
    if tightness == Tightness.CONES:
        return []
    plain = _by_size(count, pair_from, pair_to)
    stars, slower = _STARS.get(tightness, ((), 1.0))
    allowed = min(slower * solving_seconds(plain) + _NO_TIME, _MOST_SECONDS)
    for star in stars if solving_seconds(plain) < allowed else ():
        if solving_seconds(joined := _by_size(count, *_with_stars(count, pair_from, pair_to, star))) <= allowed:
            return joined
    kept = np.searchsorted(np.cumsum([solving_seconds([clique]) for clique in plain]), _MOST_SECONDS)
    return plain[:kept] if len(plain) - kept <= _MOST_LEFT_OUT else []


def solving_seconds(cliques: Cliques) -> float:
    """Estimate the time of one solve, which grows with the square of each cone's dimension."""
    return _SECONDS_PER_SQUARED_DIMENSION * sum((len(clique) * (2 * len(clique) + 1)) ** 2 for clique in cliques)


def _by_size(count: int, pair_from: Ints, pair_to: Ints) -> Cliques:
    return sorted((clique for clique in maximal_cliques(count, pair_from, pair_to) if len(clique) > 2), key=len)


def _with_stars(count: int, pair_from: Ints, pair_to: Ints, most: int) -> tuple[Ints, Ints]:
    stars = [sorted(around) for around in _neighbours(count, pair_from, pair_to) if len(around) <= most]
    added = np.array([pair for star in stars for pair in itertools.combinations(star, 2)], dtype=int).reshape(-1, 2)
    return np.r_[pair_from, added[:, 0]], np.r_[pair_to, added[:, 1]]


def _neighbours(count: int, pair_from: Ints, pair_to: Ints) -> list[set[int]]:
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in zip(pair_from.tolist(), pair_to.tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    return neighbours


def maximal_cliques(count: int, pair_from: Ints, pair_to: Ints) -> Cliques:
    """Eliminate the bus of least degree again and again; it and its neighbours at that moment form a clique."""
    neighbours = _neighbours(count, pair_from, pair_to)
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

"""Places buses in a plane, so that those a few branches apart are near. Cases carry no coordinates.

It is sparse stress majorisation: distances count to near buses and to a few *pivots*, whose scaling gives the start.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from ucli.problem import Floats, Network

_PIVOTS, _ITERATIONS = 60, 120
_BOW = 0.25  # of their length: how far apart the middles of the outermost parallel branches are


def positions(network: Network) -> Floats:
    """Return the x and y of each bus. Islands stand side by side."""
    lines, island = network.branches, network.buses.island
    joined = sparse.csr_array((np.ones(len(lines)), (lines.start, lines.end)), shape=(len(island),) * 2)
    joined, placed, left = (joined + joined.T).sign(), np.zeros((len(island), 2)), 0.0
    for members in (np.flatnonzero(island == number) for number in np.argsort(-np.bincount(island))):
        points = _of_island(joined[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        placed[members] = points - [points[:, 0].min() - left, points[:, 1].mean()]
        left += np.ptp(points[:, 0]) + 1.5
    return placed


def middles(network: Network, placed: Floats) -> Floats:
    """Return the x and y of each branch's middle. Parallel branches bow apart, so that each can be seen and hovered."""
    ends = np.sort([network.branches.start, network.branches.end], axis=0)
    parallel: dict[tuple[int, int], list[int]] = {}
    for branch, buses in enumerate(zip(*ends.tolist())):
        parallel.setdefault(buses, []).append(branch)
    bow = np.zeros(ends.shape[1])
    for branches in parallel.values():
        bow[branches] = _BOW * (np.arange(len(branches)) - (len(branches) - 1) / 2) / max(len(branches) - 1, 1)
    start, end = placed[ends]
    return np.asarray((start + end) / 2 + bow[:, None] * (end - start)[:, ::-1] * [-1, 1])


def _of_island(joined: sparse.csr_array) -> Floats:
    count = joined.shape[0]
    pivots, hops = _pivots(joined)
    squares = hops**2 - (hops**2).mean(axis=0)
    left, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    placed = left[:, :2] * np.sqrt(values[:2] / values[0])
    placed *= hops.max() / np.ptp(placed[:, 0])
    placed += np.random.default_rng(0).normal(0, 0.1, placed.shape)

    near = sparse.coo_array(2 * (joined + joined @ joined).sign() - joined)
    bus, other = np.r_[near.row, np.repeat(np.arange(count), len(pivots))], np.r_[near.col, np.tile(pivots, count)]
    wanted = np.r_[near.data, hops.ravel()].clip(1)
    stands_for = np.r_[np.ones(near.nnz), np.minimum(hops.ravel(), count / len(pivots))]
    weight = (bus != other) * stands_for / wanted**2
    mean = sparse.csr_array((weight / np.bincount(bus, weight)[bus], (bus, np.arange(len(bus)))))
    for _ in range(_ITERATIONS):
        apart = placed[bus] - placed[other]
        targets = placed[other] + apart * (wanted / np.hypot(*apart.T).clip(1e-9))[:, None]
        placed = (placed + 3 * mean @ targets) / 4
    return placed


def _pivots(joined: sparse.csr_array) -> tuple[list[int], Floats]:
    """Return the pivots, each the bus furthest from those before it, and the hops from every bus to each."""
    pivots, hops, nearest = [], [], np.full(joined.shape[0], np.inf)
    for _ in range(min(_PIVOTS, joined.shape[0])):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(joined, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return pivots, np.column_stack(hops)

"""Finds the overloads after contingencies under the DC model, with the reactive flows of the intact AC network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ucli.problem import Contingencies, Dispatch, Floats, Ints, Network, Problem
from ucli.verify.network import in_parts

_FLOWS_AT_ONCE = 1_000_000  # which limits the memory


class LinearOverloads(NamedTuple):
    """Holds the MVA above the emergency ratings, by period."""

    charged_mva: Floats  # by branch: in the worst contingency, plus the mean over all
    worst: Ints  # the contingency with the most, summed over the branches
    worst_mva: Floats
    mean_mva: Floats


class _DcNetwork:
    def __init__(self, network: Network) -> None:
        lines, self._island = network.branches, network.buses.island
        rows, ends = np.tile(np.arange(len(lines)), 2), np.r_[lines.start, lines.end]
        signs = np.repeat([1.0, -1], len(lines))
        self.across = sparse.csr_array((signs, (rows, ends)), (len(lines), len(self._island)))
        self._mw_per_rad = (network.base_mva * lines.is_closed * lines.x_pu / (lines.r_pu**2 + lines.x_pu**2))[:, None]
        self._free = np.setdiff1d(np.arange(len(self._island)), np.unique(self._island, return_index=True)[1])
        across = self.across[:, self._free]
        self._solve = splu(sparse.csc_array(across.T @ (across * self._mw_per_rad))).solve

    def flows(self, injection: Floats, shift: Floats | float = 0.0) -> Floats:
        """Return the DC flows, with the buses of an island taking equal shares of what its injections sum to."""
        total = np.zeros((self._island.max() + 1, injection.shape[1]))
        np.add.at(total, self._island, injection)
        balanced = injection - (total / np.bincount(self._island).clip(1)[:, None])[self._island]
        angles = self._solve((balanced + self.across.T @ (self._mw_per_rad * shift))[self._free])
        return self._mw_per_rad * (self.across[:, self._free] @ angles - shift)


def linear_overloads(problem: Problem, dispatch: Dispatch) -> LinearOverloads:
    assert problem.linear_outages
    lines, count = len(problem.network.branches), len(problem.periods)
    outages, found = problem.linear_outages.outages, np.zeros((2, lines, count))
    worst = np.zeros(count, dtype=int)
    for part in in_parts(problem, dispatch):
        periods = np.arange(count)[part.periods]
        topologies = np.array([problem.topology(period) for period in periods.tolist()])
        reactive = np.maximum(*(abs(mva.imag) for mva in part.flows.at_ends))
        shift = np.broadcast_to(np.radians(part.flows.shift_deg), reactive.shape)
        for topology in np.unique(topologies).tolist():
            columns, network = topologies == topology, _DcNetwork(problem.networks[topology])
            before = network.flows(part.injection.real[:, columns], shift[:, columns])
            changes = _changes(problem, outages, network, before, part.output[:, columns])
            in_worst, summed = np.zeros((2, *before.shape))
            rating, q = problem.emergency_mva(topology)[:, None], reactive[:, columns]
            room = np.where(rating > abs(q), np.sqrt(abs(rating**2 - q**2)), -1)
            worst_mva, least_room = np.zeros(columns.sum()), (room - abs(before)).min(axis=1)
            for contingency, (spread, moved) in enumerate(changes):
                may_be_over = abs(spread) @ abs(moved).max(axis=1) > least_room
                may_be_over[list(outages.lost_branches[contingency])] = False
                if not len(near := np.flatnonzero(may_be_over)):
                    continue
                over = (np.hypot(before[near] + spread[near] @ moved, q[near]) - rating[near]).clip(0)
                summed[near] += over
                if (is_worse := over.sum(axis=0) > worst_mva).any():
                    in_worst[:, is_worse], worst_mva = 0, np.maximum(worst_mva, over.sum(axis=0))
                    in_worst[np.ix_(near, is_worse)] = over[:, is_worse]
                    worst[periods[columns][is_worse]] = contingency
            found[:, :, periods[columns]] = in_worst, summed / len(outages)
    return LinearOverloads(found.sum(axis=0), worst, *found.sum(axis=1))


def _changes(
    problem: Problem, outages: Contingencies, network: _DcNetwork, before: Floats, output: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each contingency's change of the flows, as the flows of each MW times the MW in each period.

    Those are the MW of its lost units, and those sent between the ends of its lost branches to stand for their loss.
    """
    size, buses = max(_FLOWS_AT_ONCE // max(len(before), 1), 1), np.arange(len(problem.network.buses))
    for first in range(0, len(outages), size):
        branches = np.unique(outages.branch[(outages.branch_in >= first) & (outages.branch_in < first + size)])
        units = np.unique(outages.unit[(outages.unit_in >= first) & (outages.unit_in < first + size)])
        sent = np.c_[network.across[branches].T.toarray(), -1.0 * (buses[:, None] == problem.units.bus[units])]
        per_mw = np.asfortranarray(network.flows(sent))
        for contingency in range(len(outages))[first : first + size]:
            lost, lost_units = list(outages.lost_branches[contingency]), outages.lost_units[contingency]
            spread = per_mw[:, np.r_[branches.searchsorted(lost), len(branches) + units.searchsorted(lost_units)]]
            of_branches, of_units = np.split(spread[lost], [len(lost)], axis=1)
            sent_mw = np.linalg.solve(np.eye(len(lost)) - of_branches, before[lost] + of_units @ output[lost_units])
            yield spread, np.concatenate([sent_mw, output[lost_units]])

"""Computes flows after contingencies under the DC model, by line outage distribution factors.

A *slot* is one lost branch or unit of one contingency. Each flow changes by a factor times what the slot carried.
A *pair* is a contingency and a branch, numbered contingency·branches + branch.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ucli.problem import Floats, Ints, Problem
from ucli.problem.controls import NO_CONTROLS, SHIFT

_ENTRIES_AT_ONCE = 2_000_000  # of a dense matrix, which limits the memory
_ENTRIES_IN_CACHE = 200_000
_NEGLIGIBLE = 1e-6  # of what the whole load pays
_WORST_WATCHED, _PAIRS_PER_ROUND, _MOST_PAIRS = 10, 150, 2000  # each watched pair adds variables and rows to the OPF


class Overloaded(NamedTuple):
    """Lists the pairs of a contingency and a branch that is then above its emergency rating."""

    contingency: Ints
    branch: Ints
    mva: Floats


class OutageFactors:
    """Holds the DC model of one topology, in MW and radians."""

    def __init__(self, problem: Problem, topology: int) -> None:
        assert problem.linear_outages
        self._problem, self.outages, network = problem, problem.linear_outages.outages, problem.networks[topology]
        self.rating_mva, lines, island = problem.emergency_mva(topology), network.branches, network.buses.island
        rows, ends = np.tile(np.arange(len(lines)), 2), np.r_[lines.start, lines.end]
        self.across = sparse.csr_array((np.repeat([1.0, -1], len(lines)), (rows, ends)), (len(lines), len(island)))
        self.susceptance = network.base_mva * lines.is_closed * lines.x_pu / (lines.r_pu**2 + lines.x_pu**2)
        _, firsts, island = np.unique(island, return_index=True, return_inverse=True)
        self.in_island = sparse.csr_array((np.ones(len(island)), (np.arange(len(island)), island)))
        self.free = np.setdiff1d(np.arange(len(island)), firsts)  # the buses whose angle is not 0
        self.on_angles = sparse.csr_array(self.across * self.susceptance[:, None])[:, self.free]
        self._solve = splu(sparse.csc_array(self.across[:, self.free].T @ self.on_angles)).solve
        self.owner = np.r_[self.outages.branch_in, self.outages.unit_in]  # of each slot

    def _angles(self, injection: Floats) -> Floats:
        """Solve for the angles of each column of injections. The buses of an island share its losses equally."""
        mean = (self.in_island.T @ injection) / self.in_island.sum(axis=0)[:, None]
        return self._solve((injection - self.in_island @ mean)[self.free])

    def angles(self, injection_mw: Floats, shift: Floats) -> Floats:
        """Return the angles of the free buses before any contingency."""
        return self._angles((injection_mw + self.across.T @ (self.susceptance * shift))[:, None])[:, 0]

    def flows(self, angles: Floats, shift: Floats) -> Floats:
        return self.on_angles @ angles - self.susceptance * shift

    def factors(self, contingencies: Ints) -> tuple[Ints, Floats]:
        """Return the slots of these contingencies, and their distribution factors by branch and slot."""
        outages, slots = self.outages, np.flatnonzero(np.isin(self.owner, contingencies))
        branches = outages.branch[slots[slots < len(outages.branch)]]
        units = outages.unit[slots[len(branches) :] - len(outages.branch)]
        sent = np.c_[self.across[branches].T.toarray(), np.zeros((self.across.shape[1], len(units)))]
        sent[self._problem.units.bus[units], len(branches) + np.arange(len(units))] = -1
        factors, owner = self.on_angles @ self._angles(sent), self.owner[slots]
        # A lost branch's own flow changes too, and that is passed on as well.
        is_alone = np.bincount(owner)[owner] == 1
        alone = np.flatnonzero(is_alone[: len(branches)])
        factors[:, alone] /= 1 - factors[branches[alone], alone]
        for contingency in np.unique(owner[~is_alone]).tolist():
            columns = np.flatnonzero(owner == contingency)
            lost, passed_on = branches[columns[columns < len(branches)]], np.eye(len(columns))
            passed_on[: len(lost)] -= factors[np.ix_(lost, columns)]
            factors[:, columns] = factors[:, columns] @ np.linalg.inv(passed_on)
        return slots, factors

    @cached_property
    def _all_factors(self) -> np.ndarray:
        """Return all factors by slot and branch, in single precision, since they only find the pairs that matter."""
        every = np.empty((len(self.owner), len(self.susceptance)), dtype=np.float32)
        for part in np.array_split(np.arange(len(self.outages)), every.size // _ENTRIES_AT_ONCE + 1):
            slots, factors = self.factors(part)
            every[slots] = factors.T
        return every

    def overloaded(self, flows_mw: Floats, flows_mvar: Floats, p_mw: Floats) -> Overloaded:
        outages, slots = self.outages, np.arange(len(self.owner))
        carried = np.r_[flows_mw[outages.branch], p_mw[outages.unit]].astype(np.float32)
        by_contingency = sparse.csr_array((carried, (self.owner, slots)), (len(outages), len(slots)))
        room = np.where(self.rating_mva > flows_mvar, np.sqrt(abs(self.rating_mva**2 - flows_mvar**2)), -1)
        before, room, lines = flows_mw.astype(np.float32), room.astype(np.float32), len(room)
        pairs, after_mw, size = [], [], _ENTRIES_IN_CACHE // lines + 1
        for first in range(0, len(outages), size):
            after = by_contingency[first : first + size] @ self._all_factors
            after += before
            places = np.flatnonzero(np.abs(after, out=after) > room)
            pairs.append(first * lines + places)
            after_mw.append(after.ravel()[places])
        is_left = ~np.isin(found := np.concatenate(pairs), outages.branch_in * lines + outages.branch)
        contingency, branch = np.divmod(found[is_left], lines)
        mva = np.hypot(np.concatenate(after_mw)[is_left], flows_mvar[branch]) - self.rating_mva[branch]
        return Overloaded(contingency, branch, mva)

    def charged_mva(self, found: Overloaded) -> float:
        totals = np.bincount(found.contingency, found.mva, len(self.outages))
        return float(totals.max() + totals.mean())

    def pairs_to_watch(self, found: Overloaded, watched: Ints) -> Ints:
        """Return further pairs that weigh in the penalty, by its mean or by making a contingency the worst."""
        problem, count = self._problem, len(self.outages)
        assert problem.linear_outages
        least_mva = _NEGLIGIBLE * problem.size_mw * problem.typical_price / problem.linear_outages.price
        pairs = found.contingency * len(self.susceptance) + found.branch
        new_mva = found.mva * ~np.isin(pairs, watched)
        totals, known = (np.bincount(found.contingency, mva, count) for mva in (found.mva, found.mva - new_mva))
        worst = np.argsort(-totals, kind="stable")[: min((totals > known.max() + least_mva).sum(), _WORST_WATCHED)]
        weight = new_mva * (1 / count + np.isin(found.contingency, worst))
        wanted = min((weight > least_mva).sum(), _PAIRS_PER_ROUND, max(_MOST_PAIRS - len(watched), 0))
        return pairs[np.argsort(-weight, kind="stable")[:wanted]]

    @cached_property
    def limits(self) -> tuple[Floats, Floats, Floats]:
        """Return bounds on the size of each injection, angle and flow, whatever the units and the controls do."""
        problem, controls = self._problem, self._problem.controls or NO_CONTROLS
        buses, lines = problem.network.buses, problem.network.branches
        largest_p = np.maximum(problem.pmax_mw, -problem.pmin_mw).max(axis=1) * problem.feeds_bus
        in_shunts = abs(buses.gs_mw)
        if controls.mw_per_mvar is not None:
            most = abs(controls.mw_per_mvar) * np.maximum(controls.high, -controls.low)
            np.add.at(in_shunts, controls.element[most > 0], most[most > 0])
        injection = np.bincount(problem.units.bus, largest_p, len(buses)) + problem.largest_load[: len(buses)]
        injection += in_shunts * buses.vmax_pu**2
        shift = controls.laid_over(SHIFT, abs(lines.shift_deg), np.maximum(controls.high, -controls.low))
        shifted = abs(self.susceptance) * np.radians(shift)
        driving, angles, flows = injection + abs(self.across).T @ shifted, np.zeros(len(self.free)), shifted
        for part in np.array_split(np.arange(len(buses)), len(buses) * len(lines) // _ENTRIES_AT_ONCE + 1):
            per_mw = self._angles(1.0 * (np.arange(len(buses))[:, None] == part))
            angles, flows = angles + abs(per_mw) @ driving[part], flows + abs(self.on_angles @ per_mw) @ driving[part]
        return injection, angles, flows

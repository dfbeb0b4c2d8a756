"""Solves the plain flows that Broyden's method leaves, by Newton's. Several share one block-diagonal Jacobian."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ucli.network.outage_flows.batched_lu import Lu, Singles
from ucli.network.outage_flows.power_flow import Losses, PowerFlow, State, only
from ucli.network.outage_flows.responses import Regulation
from ucli.network.outage_flows.solver import joined
from ucli.problem import Floats, Ints, OutageFlows

_MOST_STEPS = 30
_SHORTENINGS = 2  # of a step, each to a quarter
_PATIENCE, _PROGRESS = 3, 0.7  # So many steps must leave less than this share of the mismatch.
_BUSES_OF_STACK = 8000


class Changes(NamedTuple):
    """Holds the unknowns of some flows."""

    contingency: Ints
    change: Floats

    def flows(self, regulation: Regulation) -> OutageFlows:
        state = regulation.moved(self.change, regulation.flow.losses(self.contingency).is_left)
        return state.flows(self.contingency, regulation.flow.base)


def in_stacks(contingencies: Ints, flow: PowerFlow) -> Iterator[Ints]:
    """Split the contingencies into as many as share a factorisation well."""
    height = _BUSES_OF_STACK // len(flow.network.buses) + 1
    return (contingencies[first : first + height] for first in range(0, len(contingencies), height))


def solved_by_newton(regulation: Regulation, now: Changes) -> Changes:
    """Return those that converge. A step is shortened until it helps, or the units' limits could make it cycle."""
    flow, sizes = regulation.flow, np.full((_PATIENCE, len(now.contingency)), np.inf)  # of the latest mismatches
    done = [only(now, np.zeros(len(now.contingency), dtype=bool))]
    if not len(now.contingency):
        return now
    with np.errstate(all="ignore"), suppress(RuntimeError):  # a singular Jacobian
        losses = flow.losses(now.contingency)
        state, mismatch = _at(regulation, now.change, losses)
        for _ in range(_MOST_STEPS):
            size, has_converged = np.linalg.norm(mismatch, axis=0), abs(mismatch).max(axis=0) <= flow.tolerance / 10
            done.append(only(now, has_converged))
            if not (goes_on := ~has_converged & (size < _PROGRESS * sizes[0])).any():
                break
            now, losses, sizes = only(now, goes_on), only(losses, goes_on), np.vstack([sizes[1:], size])[:, goes_on]
            factors = Lu(regulation.jacobian(only(state, goes_on), losses), flow.rank)
            step = -factors.solve(mismatch.T[goes_on].ravel()).reshape(-1, len(flow.rank)).T
            for shortenings_left in range(_SHORTENINGS, -1, -1):
                state, mismatch = _at(regulation, now.change + step, losses)
                if (helps := np.linalg.norm(mismatch, axis=0) < sizes[-1]).all() or not shortenings_left:
                    break
                step[:, ~helps] /= 4
            now = now._replace(change=now.change + step)
    return Changes(*joined(done))


def _at(regulation: Regulation, change: Floats, losses: Losses) -> tuple[State, Singles]:
    state = regulation.moved(change, losses.is_left)
    return state, regulation.flow.mismatch(state, losses)

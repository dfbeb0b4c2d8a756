"""Solves the power flows after many contingencies at once, on one factorisation.

The Jacobian of the intact network is factorised. The compensation method takes a lost branch or unit out of it
exactly, and Broyden's method learns what is left: the curvature, and the units that reach a limit. The steps need only
single precision, since each mismatch is exact.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ucli.network.outage_flows.batched_lu import BatchedLu, Singles
from ucli.network.outage_flows.power_flow import Losses, only
from ucli.network.outage_flows.responses import Droop, Regulation
from ucli.problem import Flags, Floats, Ints, OutageFlows

_STEPS_BY_ROUND = (2, 1, 1, 2, 3, 6)  # After each round, the flows that have not converged are packed together again.
_VOLTAGES_AT_ONCE, _LEAST_AT_ONCE = 130_000, 48  # A batch of so many buses times flows stays in the processor's cache.
_TRACE = 1e-30  # keeps a flow that has converged from dividing by zero


class _Batch(NamedTuple):
    """Holds flows on their way to convergence. The last axis of every array is that of the contingencies."""

    contingency: Ints
    is_left: Flags  # by output
    is_open: Flags  # by branch
    is_dead: Flags  # by bus
    places: Ints  # the four unknowns, and equations, that the lost element touches
    responses: Singles  # of all unknowns, to a mismatch at each place
    weights: Singles  # from a step at the places to the mismatches there that stand for the loss
    change: Floats  # from the start
    steps: Singles  # the negatives of all so far, which stand for Broyden's updates of the inverse Jacobian
    mismatch: Singles

    @property
    def losses(self) -> Losses:
        return Losses(self.is_left, self.is_open, self.is_dead)


class OutageSolver:
    """Solves flows after outages. They start from that of the intact network which the units' response has."""

    def __init__(self, response: Droop | Regulation) -> None:
        self._response, self._flow, self._start = response, response.flow, response.start
        self._factors, self._elements = BatchedLu(response.jacobian(), self._flow.rank), response.elements()
        self._width = max(_VOLTAGES_AT_ONCE // len(self._start.vm), _LEAST_AT_ONCE)

    def solve(self, contingencies: Ints) -> Iterator[OutageFlows]:
        """Yield the flows that converge, some at a time."""
        waiting: list[list[_Batch]] = [[] for _ in _STEPS_BY_ROUND]
        for first in range(0, len(contingencies), self._width):
            with np.errstate(all="ignore"):  # a flow that has no solution may diverge
                waiting[0].append(self._predicted(contingencies[first : first + self._width]))
                done = list(self._rounds(waiting, self._width if first + self._width < len(contingencies) else 1))
            if len((flows := OutageFlows(*joined(done))).contingency):
                yield flows

    def _rounds(self, waiting: list[list[_Batch]], least: int) -> Iterator[OutageFlows]:
        """Run each round for which at least so many flows wait, since a step of few takes as long as one of many."""
        for count, batches, later in zip(_STEPS_BY_ROUND, waiting, [*waiting[1:], []]):
            if sum(len(batch.contingency) for batch in batches) < least and batches is not waiting[0]:
                continue
            batch = _Batch(*joined(batches))
            batches.clear()
            for _ in range(count):
                batch = self._stepped(batch)
            has_converged = abs(batch.mismatch).max(axis=0) <= self._flow.tolerance
            later.append(only(batch, ~has_converged))
            yield self._flows(batch, has_converged)

    def _predicted(self, contingencies: Ints) -> _Batch:
        """Begin at the linear response to the loss of each contingency's first element, unless that cuts off buses."""
        is_left, is_open, is_dead = self._flow.losses(contingencies)
        is_lost = np.r_[is_open, np.split(~is_left, 2)[0]]
        places, powers, slopes = (values[is_lost.argmax(axis=0)] for values in self._elements)
        is_compensated = (is_lost.any(axis=0) & ~is_dead.any(axis=0))[:, None, None]

        distinct, column = np.unique(places, return_inverse=True)
        solved = self._factors.solve_many(np.arange(2 * len(is_dead))[:, None] == distinct)
        responses = np.stack([solved.take(columns, axis=1) for columns in column.T])
        coupling = (1 + 1e-6) * np.eye(4) - slopes @ solved[places[:, :, None], column[:, None]]  # never singular
        weights = np.linalg.solve(coupling, np.dstack([slopes, powers]) * is_compensated).T.astype(np.float32, "C")
        change = np.einsum("aij,aj->ij", responses, weights[4]).astype(float)
        no_steps = np.zeros((0, *change.shape), np.float32)
        batch = _Batch(
            contingencies, is_left, is_open, is_dead, places.T.copy(), responses, weights[:4], change, *[no_steps] * 2
        )
        return batch._replace(mismatch=self._mismatch(batch))

    def _stepped(self, batch: _Batch) -> _Batch:
        step = self._factors.solve_many(batch.mismatch)
        standing_for_loss = (batch.weights * np.take_along_axis(step, batch.places, axis=0)[:, None]).sum(axis=0)
        step += np.einsum("aij,aj->ij", batch.responses, standing_for_loss)
        for earlier, later in pairwise(batch.steps):
            step += later * _share_along(earlier, step)
        if len(batch.steps):
            step /= 1 - _share_along(batch.steps[-1], step)
        batch = batch._replace(change=batch.change - step, steps=np.concatenate([batch.steps, step[None]]))
        return batch._replace(mismatch=self._mismatch(batch))

    def _mismatch(self, batch: _Batch) -> Singles:
        return self._flow.mismatch(self._response.moved(batch.change, batch.is_left), batch.losses)

    def _flows(self, batch: _Batch, is_done: Flags) -> OutageFlows:
        done = partial(np.compress, is_done, axis=-1)
        state = self._response.moved(done(batch.change), done(batch.is_left))
        np.copyto(state.vm, self._start.vm, where=done(batch.is_dead))
        return state.flows(done(batch.contingency), self._flow.base)


def joined(parts: Iterable[tuple[np.ndarray, ...]]) -> list[np.ndarray]:
    return [np.concatenate(values, axis=-1) if len(values) > 1 else values[0] for values in zip(*parts)]


def _share_along(direction: Singles, vector: Singles) -> Singles:
    """Return the vector's projection on the direction, as a multiple of that, for each column."""
    return np.einsum("ij,ij->j", direction, vector) / (np.einsum("ij,ij->j", direction, direction) + _TRACE)

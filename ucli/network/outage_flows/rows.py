"""Keeps the rows by which one OPF knows the limits after its contingencies, from one round to the next."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from ucli.network.blocks.controls import settings_in_mw
from ucli.network.equations import Equations
from ucli.network.outage_flows.limits import MOST_P, MOST_Q, Limit
from ucli.network.outage_flows.preventive import PreventiveFlows
from ucli.network.point import OutageRow, Point, PreventedLimit
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats
from ucli.problem.tolerances import SOLVER_SHARE

_NEW_ROWS, _NEW_ROWS_OF_EACH = 100, 3  # in a round, and of each contingency
_LEAST_MARGIN = 0.05  # tolerances
_NEAR = 3  # margins, from which a limit gets a row
_SPARE_RESPONSE = 0.03  # of the losses. Other tools try flows with other losses on their way, and fail without it.
_IDLE_ROUNDS = 3  # after which a row is dropped
_MOST_OVERSHOOT = 5  # margins. A row that has let its limit be broken is tightened by its error.


class OutageRows:
    """Has the newest row of each limit. Older ones that have bound stay, or solutions would swing across a kink."""

    def __init__(self, equations: Equations, snapshot: Snapshot, margin: float) -> None:
        self._equations, self._problem, self._snapshot = equations, equations.problem, snapshot
        self._margin = max(margin, _LEAST_MARGIN)  # in tolerances
        self._share_of_losses, self._losses_mw = _SPARE_RESPONSE, 0.0
        self._stiffness: Floats | None = None
        self._newest: dict[Limit, OutageRow] = {}
        self._older: list[OutageRow] = []
        self._idle: dict[Limit, int] = {}  # the rounds since each has bound or been broken
        self._overshoot: dict[Limit, float] = {}  # in tolerances
        self.broken: list[PreventedLimit] = []  # by the flows of the latest point
        self.is_hopeless = False  # some flow does not exist, and no row tells what would help

    @property
    def lack_mw(self) -> float:
        return sum(limit.violation for limit in self.broken)

    @property
    def all(self) -> tuple[OutageRow, ...]:
        """Return the rows, each with its margin."""
        rows = [(row, 0.0) for row in self._older]
        rows += [(row, self._overshoot.get(limit, 0.0)) for limit, row in self._newest.items()]
        spare = self._share_of_losses * self._losses_mw / self._equations.base
        margins = ((self._margin + more) * row.tolerance + spare * (row.kind >= MOST_P) for row, more in rows)
        return tuple(row._replace(level=row.level - margin) for (row, _), margin in zip(rows, margins))

    def renew(self, point: Point, binding: Iterable[Limit], keeps_old: bool = False) -> None:
        """Solve the point's flows, and linearise there the limits that bind and the worst of those that are broken."""
        snapshot, binding = self._snapshot, list(binding)
        if not snapshot.prevented:
            return
        point = replace(point, output=point.output.clip(snapshot.low, snapshot.high))
        before = point.operation(snapshot.period, snapshot.share)
        made_mw = point.output[: len(snapshot.share)] @ self._problem.may_serve_load
        self._losses_mw = abs(made_mw - self._problem.total_load_mw[snapshot.period])
        plain = PreventiveFlows(self._equations, before, point, self._stiffness)
        flows = list(plain.flows(np.array(snapshot.prevented)))
        near, self._stiffness = plain.broken(flows, -_NEAR * self._margin), plain.regulation.stiffness
        broken = {limit: excess for limit, excess in near.items() if excess > SOLVER_SHARE / 2}
        self._take_note(broken, plain.without_flow)

        again = [limit for limit in broken if limit in self._newest]
        for limit in again:
            error = broken[limit] + self._margin + self._overshoot.get(limit, 0.0)
            self._overshoot[limit] = min(error, _MOST_OVERSHOOT * (self._margin + _MOST_OVERSHOOT))
        new = _most_telling(limit for limit in near if limit in broken or limit not in self._newest)
        wanted = dict.fromkeys([*binding, *again, *new])
        fresh = {Limit(*row[:3]): row for row in plain.rows(flows, wanted)}

        self._older += [row for limit, row in self._newest.items() if keeps_old and limit in binding]
        self._older = [self._below(row, fresh.get(Limit(*row[:3])), point) for row in self._older]
        self._idle = {limit: self._idle.get(limit, 0) + 1 for limit in self._newest if limit not in wanted}
        self._newest = {limit: self._newest[limit] for limit, idle in self._idle.items() if idle <= _IDLE_ROUNDS}
        self._newest |= fresh

    def _take_note(self, broken: dict[Limit, float], without_flow: list[int]) -> None:
        """A missing flow that no limit explains counts as lacking the whole load."""
        problem, unexplained = self._problem, set(without_flow).difference(limit.contingency for limit in broken)
        self.broken = [PreventedLimit(*limit, 0, 0, excess * problem.tolerance_mw) for limit, excess in broken.items()]
        self.broken += [PreventedLimit(lost, MOST_P, 0, 0, 0, problem.size_mw) for lost in sorted(unexplained)]
        self.is_hopeless = bool(unexplained) and not broken

    def loosen(self, has_failed: bool) -> None:
        """Drop what may be too tight. The rows of flows that did not exist cannot be renewed once there is one."""
        self._older = [row for row in self._older if row.kind >= MOST_Q and not has_failed]
        self._share_of_losses *= not has_failed
        self._margin, self._overshoot = max(self._margin / 10, _LEAST_MARGIN), {}

    def worth_of_room(self, multipliers: dict[Limit, float]) -> float:
        """Return the $/h that the binding rows would save if they left no room before their true limits."""
        rooms = (multipliers.get(limit, 0) * -row.excess for limit, row in self._newest.items())
        return self._equations.base * sum(rooms)

    def _below(self, old: OutageRow, new: OutageRow | None, point: Point) -> OutageRow:
        """Shift an old row that overstates its limit at this point, since the true limit is not convex."""
        if not new or point.shed_mw is not None:
            return old
        more = (old.on_output - new.on_output) @ point.output
        if self._problem.controls and point.settings is not None:
            at = settings_in_mw(self._problem.controls, point.settings, self._equations.base)
            more += (old.on_settings - new.on_settings) @ at
        touching = new.level + more / self._equations.base + (old.on_vm - new.on_vm) @ point.vm_pu
        return old._replace(level=max(old.level, float(touching)))


def _most_telling(broken: Iterable[Limit]) -> Iterable[Limit]:
    """Choose the worst few limits of each contingency, since its others mostly have the same cause."""
    by_contingency: dict[int, list[Limit]] = {}
    for limit in broken:
        by_contingency.setdefault(limit.contingency, []).append(limit)
    in_turns = (own[turn] for turn in range(_NEW_ROWS_OF_EACH) for own in by_contingency.values() if turn < len(own))
    return islice(in_turns, _NEW_ROWS)

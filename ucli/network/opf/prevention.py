"""Solves an OPF under preventive security, by linearising the flows after its contingencies again and again.

The rows depend on which units are on, so none outlives the OPF that it was made for.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from ucli.network.equations import Equations
from ucli.network.outage_flows.limits import MOST_P, MOST_Q, Limit
from ucli.network.outage_flows.preventive import PreventiveFlows
from ucli.network.point import OutageRow, Point, PreventedLimit
from ucli.network.snapshot import Snapshot
from ucli.problem.tolerances import SOLVER_SHARE

Solve = Callable[[Snapshot, Point | None], Point | None]

_MOST_ROUNDS = 14
_NEW_ROWS = 80  # in a round
# The true limits curve away from their tangents, so each round keeps further from them. These are in tolerances.
_FIRST_MARGIN, _MARGIN_GROWTH, _WIDEST_MARGIN = 0.05, 2.0, 20.0
_SLIGHT_LOSS = 2e-5  # of what the whole load pays: what rows that are too tight may cost


def with_prevention(equations: Equations, solve: Solve, snapshot: Snapshot, start: Point | None) -> Point | None:
    """Return a local optimum whose plain flows survive `snapshot.prevented`, or else a point with a violation.

    Rows that have bound stay, or the solutions would swing between the two sides of a unit's limit. Old rows can be
    too tight, so a violation stands only if it comes back after they are dropped.
    """
    problem, kept, best, has_failed = equations.problem, list[OutageRow](), None, False
    known = [Limit(*limit[:3]) for limit in start.prevented if limit.contingency in snapshot.prevented] if start else []
    rows = _Linearisation(equations, snapshot, start, known).rows if start and known else []
    for number in range(_MOST_ROUNDS):
        margin = min(_FIRST_MARGIN * _MARGIN_GROWTH**number, _WIDEST_MARGIN)
        rows = [row._replace(level=row.level - margin * row.tolerance) for row in rows]
        if not (point := solve(replace(snapshot, outage_rows=(*kept, *rows)), start)):
            return best
        if not point.is_feasible and (has_failed or best or not any(limit.violation for limit in point.prevented)):
            return best or point
        multipliers = {limit[:3]: limit.multiplier for limit in point.prevented}
        found = _Linearisation(equations, snapshot, point, [Limit(*row[:3]) for row in (*kept, *rows)])
        if point.is_feasible and not found.lack_mw:
            room = sum(multipliers.get(row[:3], 0) * (-row.excess - margin * row.tolerance) for row in found.rows)
            if best or room * equations.base <= _SLIGHT_LOSS * problem.size_mw * problem.typical_price:
                return min(point, best or point, key=partial(snapshot.merit, problem))
            best = point
        if not (found.rows or kept) or (found.is_hopeless and number):
            break
        kept += [row for row in rows if row[:3] in multipliers and number]  # The first are of another operating point.
        if not (point.is_feasible and found.lack_mw):
            # The rows of flows that did not exist cannot be renewed once there is one.
            kept = [row for row in kept if row.kind >= MOST_Q]
        rows, start, has_failed = found.rows, point, has_failed or not point.is_feasible
    assert point
    violation = max(point.violation, found.lack_mw)
    return best or replace(point, violation=violation, prevented=found.worst or point.prevented)


class _Linearisation:
    """Finds what a point's flows break, and has rows for the worst of that and for the limits that are given."""

    def __init__(self, equations: Equations, snapshot: Snapshot, point: Point, limits: Iterable[Limit]) -> None:
        problem, within_range = equations.problem, replace(point, output=point.output.clip(snapshot.low, snapshot.high))
        flows = PreventiveFlows(equations, within_range.operation(snapshot.period, snapshot.share), point)
        broken = flows.broken(flows.flows(np.array(snapshot.prevented)), SOLVER_SHARE / 2)
        self.rows = flows.rows(dict.fromkeys([*limits, *islice(broken, _NEW_ROWS)]))
        self.is_hopeless = bool(flows.hopeless)
        # Where there is no flow at all, nothing tells what is lacking.
        broken |= {
            Limit(contingency, MOST_P, 0): problem.size_mw / problem.tolerance_mw for contingency in flows.hopeless
        }
        self.worst = [
            PreventedLimit(*limit, 0.0, 0.0, excess * problem.tolerance_mw) for limit, excess in broken.items()
        ]
        self.lack_mw = sum(limit.violation for limit in self.worst)

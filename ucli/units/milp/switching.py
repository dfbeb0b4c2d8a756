"""Starts and stops: their link to `on`, the minimum times between them, and what they cost."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ucli.units.milp.variables import Rows, Variables
from ucli.units.start_tiers import BEFORE_HORIZON


def costs(v: Variables, g: int) -> Iterator[Any]:
    m, (cold, savings) = v.model, v.start_costs[g]
    yield from (-saving * m.restart[g, t, stop] for (t, stop), saving in savings.items())
    for t in v.periods:
        yield cold * m.start[g, t] + float(v.units.shutdown_cost[g]) * m.stop[g, t]


def transitions(v: Variables, g: int) -> Rows:
    m = v.model
    for t in v.periods:
        before = m.on[g, t - 1] if t else int(v.units.initially_on[g])
        yield m.on[g, t] - before == m.start[g, t] - m.stop[g, t]


def minimum_times(v: Variables, g: int) -> Rows:
    m, units = v.model, v.units
    back_since = 0  # an outage ends an on-interval, however short
    for t in v.periods:
        back_since = t if v.problem.out[g, t] else back_since
        first = max(v.since(t, units.min_up_h[g]), back_since)
        yield sum(m.start[g, s] for s in range(first, t + 1)) <= m.on[g, t]
        yield sum(m.stop[g, s] for s in range(v.since(t, units.min_down_h[g]), t + 1)) + m.on[g, t] <= 1


def start_tiers(v: Variables, g: int) -> Rows:
    """The matching of Knueven, Ostrowski and Watson: each stop makes at most one start hot or warm.

    Otherwise the LP lets one sliver of a stop make many slivers of starts hot.
    """
    m = v.model
    by_start, by_stop = defaultdict(list), defaultdict(list)
    for start, stop in v.start_costs[g].savings:
        by_start[start].append(m.restart[g, start, stop])
        by_stop[stop].append(m.restart[g, start, stop])
    for start, restarts in by_start.items():
        yield sum(restarts) <= m.start[g, start]
    for stop, restarts in by_stop.items():
        yield sum(restarts) <= (1 if stop == BEFORE_HORIZON else m.stop[g, stop])

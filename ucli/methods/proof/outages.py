"""Proven cuts for contingencies. Each relaxation is solved alone, in the direction of a cut of the search."""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ucli.methods.base import Context
from ucli.methods.sweeps import of_like_load
from ucli.network.blocks.outages import price_of_penalties, price_with_shedding
from ucli.network.cliques import Tightness
from ucli.network.point import Cut, OutageCut, Relaxed
from ucli.network.snapshot import Snapshot, free_of_cost
from ucli.problem.contingencies import Pair
from ucli.workers.tasks import RelaxationTask


def task_for(context: Context, period: int, cut: OutageCut, tightness: Tightness, seconds: float) -> RelaxationTask:
    """Returns the task that bounds what the outputs must be worth at the cut's prices, whichever units are on."""
    problem, off = context.problem, context.rules.forced_off[:, period]
    price = price_with_shedding(problem, period, cut)
    if problem.penalties:
        price[problem.penalties.unit] = price_of_penalties(problem.penalties, cut)
    curves = free_of_cost(problem).plus(problem.typical_price * price)
    snapshot = Snapshot.of_choice(problem, period, np.zeros_like(off), off, curves).without(problem, cut.contingency)
    (alike,) = of_like_load(problem, [period])
    return RelaxationTask(snapshot, cut.watched, tightness, seconds, alike, cut.contingency)


def unproven_cuts(context: Context, tried: Sequence[float]) -> list[tuple[int, OutageCut]]:
    """List each period's newest cut of each contingency. These take turns, each with its dearest period first."""
    incumbent, record = context.memory.incumbent, context.memory.security
    price = {binding[:2]: binding.price for binding in incumbent.dispatch.binding or ()} if incumbent else {}
    newest = {Pair(int(period), cut.contingency): cut for period, cuts in record.cuts.items() for cut in cuts}
    turns = Counter(pair.contingency for pair, cut in newest.items() if cut.level in tried)
    rank = {}
    for pair in sorted(newest, key=lambda pair: -price.get(pair, 0)):
        if newest[pair].level not in tried:
            turns[pair.contingency] += 1
            rank[pair] = turns[pair.contingency], pair not in price
    return [(pair.period, newest[pair]) for pair in sorted(rank, key=rank.__getitem__)]


class LooseCut(NamedTuple):
    dollars: float  # that the bound lacks for it, roughly
    period: int
    cut: OutageCut


def loose_cuts(context: Context, found: Sequence[Relaxed]) -> list[LooseCut]:
    """Value the room that the proven cuts of each contingency leave the incumbent, where that contingency binds.

    Each comes with the search's newest cut in its dearest period.
    """
    if not (incumbent := context.memory.incumbent):
        return []
    problem, loose = context.problem, dict[int, LooseCut]()
    proven = [cut for relaxed in found for cut in relaxed.cuts]
    for period, contingency, price, _ in sorted(incumbent.dispatch.binding or (), key=lambda binding: -binding.price):
        before = incumbent.dispatch.operation(period)
        reach = problem.reach(period, before.share, before.output)
        cuts = [cut for cut in proven if (cut.period, cut.contingency) == (period, contingency) and cut.price.any()]
        sought = [cut for cut in context.memory.security.cuts_in(period) if cut.contingency == contingency]
        if cuts and sought:
            room_mw = min(cut.slack(before.output, reach) / abs(cut.price).max() for cut in cuts)
            so_far = loose.get(contingency, LooseCut(0.0, period, sought[-1]))
            dollars = so_far.dollars + room_mw * price * problem.expected_hours[period]
            loose[contingency] = so_far._replace(dollars=dollars)
    return sorted(loose.values(), key=lambda cut: -cut.dollars)


def required_cuts(context: Context, found: Sequence[Relaxed]) -> list[Cut]:
    """Returns the cuts that a proof may rest on: none of a contingency that might yet turn out to be unsecured."""
    is_required = cache(context.evaluator.screener.is_required)
    cuts = (cut for relaxed in found for cut in relaxed.cuts)
    return [cut for cut in cuts if cut.contingency is None or is_required(cut.period, cut.contingency)]

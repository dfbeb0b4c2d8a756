"""Hot, warm and cold starts. Every start is priced as cold, and saves something if it follows a recent stop."""

from typing import NamedTuple

import numpy as np

from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.rules import Rules

BEFORE_HORIZON = -1  # the period of the stop of a unit that is off at first


class StartCosts(NamedTuple):
    cold: float
    savings: dict[tuple[int, int], float]  # by the periods of the start and of the stop before it


def start_costs(rules: Rules, unit: int) -> StartCosts:
    """A tier that is dearer than a colder one is priced down, which a bound allows."""
    units, begins = rules.units, rules.clock[:-1]
    tiers = np.array([units.min_down_h[unit], *units.start_tiers[:, 1, unit]])
    tiers = np.unique(tiers[np.isfinite(tiers) & (tiers >= tiers[0])])
    costs = rules.start_cost(np.array([unit]), tiers[None])[0]
    costs = np.minimum.accumulate(costs[::-1])[::-1]
    saving_of_tier = costs[-1] - costs

    stops = dict(enumerate(begins))
    if not units.initially_on[unit]:
        stops[BEFORE_HORIZON] = units.initial_h[unit]
    savings: dict[tuple[int, int], float] = {}
    for stop, stopped_at in stops.items():
        reached = begins.searchsorted(stopped_at + tiers - TOLERANCE_H).clip(stop + 1)
        for first, end, saving in zip(reached.tolist(), reached[1:].tolist(), saving_of_tier.tolist()):
            savings |= {(start, stop): saving for start in range(first, end) if saving}
    return StartCosts(float(costs[-1]), savings)

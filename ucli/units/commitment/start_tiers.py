"""Hot, warm and cold starts in the master problem.

Every start is priced as cold, and saves something if it is matched with a recent stop. As Knueven, Ostrowski and
Watson show, each stop must have at most one match, or the LP lets one sliver of a stop make many slivers of starts hot.
"""

import numpy as np

from ucli.problem import Floats
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.builder import Builder
from ucli.units.commitment.rules import Rules
from ucli.units.expressions import Linear


def charge_starts(lp: Builder, rules: Rules, start: Linear, stop: Linear) -> None:
    units, begins, period = rules.units, rules.clock[:-1], np.arange(start.shape[1])
    every_unit, after_h = np.arange(len(units)), np.c_[units.min_down_h, units.start_tiers[:, 1].T]
    tiers_h = np.maximum(np.where(np.isfinite(after_h), after_h, 0), units.min_down_h[:, None])
    tier_cost = rules.start_cost(every_unit, tiers_h)
    cold_cost = rules.start_cost(every_unit, tiers_h.max(axis=1, keepdims=True))
    lp.charge(cold_cost * start)

    def matches(hours_off: Floats) -> Linear:
        """A tier that is dearer than a colder one is priced down, which a bound allows."""
        cost = rules.start_cost(every_unit, hours_off)
        is_colder = tiers_h[:, None] > hours_off[:, :, None] + TOLERANCE_H
        saving = cold_cost - np.minimum(cost, np.where(is_colder, tier_cost[:, None], np.inf).min(axis=2))
        can_save = start.has_terms & np.isfinite(cost) & (saving > 0)
        matched = lp.add_variables(0, 1, can_save)
        lp.charge(np.where(can_save, -saving, 0) * matched)
        return matched

    lp.begin("start_tiers", "{} cannot be priced", units.labels)
    by_start = matches(np.where(units.initially_on[:, None], -np.inf, begins - units.initial_h[:, None]))
    lp.require(by_start.sum(1)[:, None] <= 1)  # these follow the stop before the horizon
    by_stop = Linear.of(np.zeros(start.shape))
    for lag in period[1:]:
        if (begins[lag:] - begins[:-lag]).min() >= tiers_h.max():
            break
        matched = matches(np.broadcast_to(np.where(period < lag, -np.inf, begins - begins[period - lag]), start.shape))
        by_start, by_stop = by_start + matched, by_stop + matched[:, (period + lag) % len(period)]
    lp.require(by_start <= start, by_start.has_terms)
    lp.require(by_stop <= stop, by_stop.has_terms)

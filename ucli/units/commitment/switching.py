"""The master problem's variables for starts and stops, with their minimum times, limits and crews."""

import numpy as np

from ucli.problem import Flags, Ints
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.builder import Builder
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.schedule import Schedule
from ucli.units.commitment.start_tiers import charge_starts
from ucli.units.commitment.trajectories import add_trajectories
from ucli.units.expressions import Linear, expanded


def add_switching(lp: Builder, rules: Rules, members: Flags) -> list[Linear]:
    """Add `on`, `start` and `stop` for these units, with the rows of each alone. Only `on` needs to be binary."""
    units = rules.units
    has_variables = (members & (units.available if units.available.any() else np.arange(len(units)) == 0))[:, None]
    on = lp.add_variables(rules.kept_on, ~rules.forced_off, has_variables)
    start, stop = (lp.add_variables(0, is_allowed, has_variables) for is_allowed in (rules.may_start, rules.may_stop))
    failure = "{} cannot start or stop as it must, within its start-up and shut-down limits"
    lp.begin("transitions", failure, units.labels)
    lp.require((on - on.earlier(units.initially_on)).equals(start - stop))
    _keep_minimum_times(lp, rules, on, start, stop)
    charge_starts(lp, rules, start, stop)
    lp.charge(units.shutdown_cost[:, None] * stop)
    _limit_starts(lp, rules, start)
    return [on, start, stop]


def add_schedule(lp: Builder, rules: Rules, on: Linear, start: Linear, stop: Linear) -> Schedule:
    """Add what one scenario asks of all units' switching together, and its trajectories."""
    _share_crews(lp, rules, start)
    _keep_capacity_reserves(lp, rules, on)
    return Schedule(on, start, stop, *add_trajectories(lp, rules.problem, on, start, stop))


def _keep_minimum_times(lp: Builder, rules: Rules, on: Linear, start: Linear, stop: Linear) -> None:
    units, (unit, period) = rules.units, np.indices(on.shape)
    up_since, down_since = (
        np.minimum(rules.clock.searchsorted(rules.clock[:-1] - hours[:, None] + TOLERANCE_H, "right"), period)
        for hours in (units.min_up_h, units.min_down_h)
    )
    last_outage = np.maximum.accumulate(period * rules.problem.out, axis=1)  # it ends an on-interval, however short
    lp.begin("minimum_times", "{} cannot keep its minimum times", units.labels)
    lp.require(_counted(start, unit, np.maximum(up_since, last_outage), period + 1) <= on)
    lp.require(_counted(stop, unit, down_since, period + 1) <= 1 - on)


def _counted(switches: Linear, unit: Ints, first: Ints, stop: Ints) -> Linear:
    """Count how often each of these units switches, from its period `first` to before `stop`."""
    cell, period = expanded(first.ravel(), stop.ravel())
    return switches[unit.ravel()[cell], period].added_into(cell, unit.shape)


def _limit_starts(lp: Builder, rules: Rules, start: Linear) -> None:
    if limits := rules.problem.start_limits:
        lp.begin("start_limits", "{} cannot keep its max_starts", [rules.units.labels[unit] for unit in limits.unit])
        lp.require(_counted(start, limits.unit, limits.first, limits.stop) <= limits.most)


def _share_crews(lp: Builder, rules: Rules, start: Linear) -> None:
    for plant, members in rules.units.crews.items():
        lp.begin("crews", "plant {} cannot start its units one at a time", [plant])
        lp.require(start[members].sum(0)[None] <= 1)


def _keep_capacity_reserves(lp: Builder, rules: Rules, on: Linear) -> None:
    problem, needed_mw = rules.problem, rules.problem.periods.reserve_mw
    zones = [f" in zone {zone}" if zone else "" for zone in problem.periods.reserve_zones]
    lp.begin("capacity_reserves", "the reserve{} cannot be met", zones)
    capacity_mw = (problem.reserve_members[:, :, None] * problem.pmax_mw * on).sum(1)
    lp.require(capacity_mw >= needed_mw - problem.tolerance_mw, needed_mw > 0)

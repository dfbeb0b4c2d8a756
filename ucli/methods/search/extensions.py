"""Longer on-intervals. A unit that starts sooner or stops later can ramp higher, which re-planning does not see."""

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.problem import Flags
from ucli.problem.arrays import stretches
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range


def longer_on_intervals(rules: Rules, candidate: Candidate) -> list[Flags]:
    """Schedules with one on-interval a period longer, first those whose further output is worth the most."""
    on, problem = candidate.on, rules.problem
    price = np.column_stack([point.output_price for point in candidate.joint.points]).clip(0) * problem.periods.hours
    highest, found = output_range(rules, on).high, []
    for unit in np.flatnonzero(problem.units.has_ramp_limit).tolist():
        for interval in stretches(on[unit]):
            for period in {interval.start - 1, interval.stop} - {-1, on.shape[1]}:
                longer = on.copy()
                longer[unit, period] = True
                if not np.isfinite(rules.switching_cost(longer[[unit]], np.array([unit]))[0]):
                    continue
                further_mw = on[unit] * (output_range(rules, longer).high - highest)[unit]
                if (worth := further_mw @ price[unit]) > 0:
                    found.append((worth, longer))
    return [schedule for _, schedule in sorted(found, key=lambda own: -own[0])]

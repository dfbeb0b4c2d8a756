"""A schedule as the rows of an LP see it. In the master problem it is variables, and in the dispatch LP constants."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Flags
from ucli.units.commitment.rules import Rules
from ucli.units.expressions import Linear


class Schedule(NamedTuple):
    """Each part of a schedule is by unit and period."""

    on: Linear
    start: Linear
    stop: Linear
    on_trajectory: Linear  # 1 where it is off, yet gives power on its way to a start or from a stop
    trajectory_mw: Linear

    @classmethod
    def given(cls, rules: Rules, on: Flags) -> "Schedule":
        stop, start = switches = rules.switches(on)
        terms = rules.problem.trajectories
        trajectory_mw = terms.following(switches).summed(on.shape) if terms else np.zeros(on.shape)
        return cls(*map(Linear.of, (on, start, stop, trajectory_mw != 0, trajectory_mw)))

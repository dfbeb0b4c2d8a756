"""What start-up and shut-down trajectories mean for a unit's plans."""

import numpy as np

from ucli.problem import Flags, Floats, Ints, Problem, Trajectories
from ucli.problem.trajectories import IN_THE_PAST


class TrajectoryRules:
    """Arrays are for the stops and then the starts, by unit and by the period of the switch."""

    def __init__(self, problem: Problem, terms: Trajectories) -> None:
        self._problem, self._terms = problem, terms
        self.carried_mw = terms.only(terms.switch == IN_THE_PAST).summed(problem.shape)
        own, clock = terms.only(terms.switch != IN_THE_PAST), np.r_[0, problem.periods.hours.cumsum()]
        switch = 1 * own.is_start, own.unit, own.switch

        self.length_h = np.zeros((2, *problem.shape))
        np.maximum.at(self.length_h, switch, abs(clock[own.period + ~own.is_start] - clock[own.switch]))
        self.is_barred = np.zeros(self.length_h.shape, dtype=bool)
        most = np.where(own.mw > 0, problem.pmax_mw[own.unit, own.period], -problem.pmin_mw[own.unit, own.period])
        np.logical_or.at(self.is_barred, switch, abs(own.mw) > most + problem.unit_tolerance_mw)
        if terms.barred_starts is not None:
            self.is_barred[1] |= terms.barred_starts

    def least_off_h(self, unit: Ints, stop: Ints, start: Ints | int) -> Floats:
        """Between a stop and a start, so that neither's trajectory reaches a period on. −1 is a stop in the past."""
        return np.where(stop < 0, 0, np.maximum(self.length_h[0, unit, stop], self.length_h[1, unit, start]))

    def widen(self, switches: Flags, low: Floats, high: Floats) -> None:
        """The ranges of the outputs, where these stops and starts put a unit on a trajectory."""
        problem, count = self._problem, len(self._problem.units)
        p_mw = self._terms.following(switches).summed(problem.shape)
        for limit, whole in ((low, problem.low), (high, problem.high)):
            np.copyto(limit, np.r_[p_mw, whole[count:]], where=np.tile(p_mw != 0, (2, 1)))

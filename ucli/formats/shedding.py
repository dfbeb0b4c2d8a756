"""Load shedding at one price, as a unit whose range in each period is the load."""

from dataclasses import replace

import numpy as np

from ucli.formats.fleet import device
from ucli.formats.matpower.costs import Curve
from ucli.problem import Network, Problem, Series


def shedding_device(network: Network, price: float) -> dict:
    return device("load shedding", network.buses.number[0], (0, 0), (0, 0), Curve([0.0, price], [], []))


def with_sheddable_load(problem: Problem) -> Problem:
    if not problem.shedding:
        return problem
    buses, pmax = len(problem.network.buses), problem.periods.pmax_mw
    most = [problem.load(t)[:buses].clip(0).sum() for t in range(len(problem.periods))]
    pmax = Series(np.r_[pmax.element, problem.shedding.unit], np.vstack([pmax.values, most]))
    return replace(problem, periods=replace(problem.periods, pmax_mw=pmax))

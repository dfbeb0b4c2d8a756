"""Adds the units whose outputs stand for the load that is shed, and for the cost of missing soft limits."""

from dataclasses import replace

import numpy as np

from ucli.formats.fleet import device
from ucli.formats.matpower.costs import FREE, Curve
from ucli.problem import Network, Problem, Series

_MOST_MISSED = 100  # grid sizes, at the dearest price; the solvers need a finite range


def shedding_device(network: Network, price: float) -> dict:
    return device("load shedding", network.buses.number[0], (0, 0), (0, 0), Curve([0.0, price], [], []))


def with_sheddable_load(problem: Problem) -> Problem:
    """Give the shedding unit each period's load as its highest output."""
    if not problem.shedding:
        return problem
    buses, pmax = len(problem.network.buses), problem.periods.pmax_mw
    most = [problem.load(t)[:buses].clip(0).sum() for t in range(len(problem.periods))]
    pmax = Series(np.r_[pmax.element, problem.shedding.unit], np.vstack([pmax.values, most]))
    return replace(problem, periods=replace(problem.periods, pmax_mw=pmax))


def penalty_device(network: Network) -> dict:
    return device("penalties", network.buses.number[0], (0, 0), (0, 0), FREE)


def with_priced_penalties(problem: Problem) -> Problem:
    """Price the penalty unit amid the soft limits' prices, so that its output is about as large as their misses."""
    if not problem.penalties:
        return problem
    unit = problem.penalties.unit
    prices = problem.penalty_prices if len(problem.penalty_prices) else np.ones(1)
    price, units = float(np.sqrt(prices.min() * prices.max())), problem.units
    pmax_mw, polynomial = units.pmax_mw.copy(), units.running_cost.polynomial.copy()
    pmax_mw[unit], polynomial[unit, 1] = _MOST_MISSED * problem.size_mw * prices.max() / price, price
    units = replace(units, pmax_mw=pmax_mw, running_cost=replace(units.running_cost, polynomial=polynomial))
    return replace(problem, units=units, penalties=replace(problem.penalties, price=price))

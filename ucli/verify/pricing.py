"""Computes what a dispatch costs."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Curves, Dispatch, Flags, Floats, Offers, Problem
from ucli.problem.arrays import p_plus_q
from ucli.problem.tolerances import TOLERANCE_H
from ucli.verify.misses import Miss, misses
from ucli.verify.reserves import held_mw
from ucli.verify.units import history


class UnitCosts(NamedTuple):
    """The costs are in $, by unit and period. The constant term of a polynomial cost counts as no-load."""

    running: Floats
    no_load: Floats
    start: Floats
    shutdown: Floats
    reserve: Floats


class Costs(NamedTuple):
    of_units: UnitCosts
    misses: list[Miss]

    @property
    def total(self) -> float:
        return self.until(None)

    def until(self, stop: int | None) -> float:
        """Return the cost of the periods before `stop`, or of all if that is None."""
        penalties = sum(miss.cost[miss.periods < (np.inf if stop is None else stop)].sum() for miss in self.misses)
        return float(sum(part[:, :stop].sum() for part in self.of_units) + penalties)


def dispatch_costs(problem: Problem, dispatch: Dispatch) -> Costs:
    found = costs(problem, dispatch.on, dispatch.p_mw, dispatch.q_mvar)
    if problem.reserves:
        hourly = (problem.reserves.costs * held_mw(problem, dispatch)).sum(axis=0)
        found = found._replace(reserve=problem.periods.hours * hourly)
    if problem.penalties:  # they are counted from the misses themselves
        found.running[problem.penalties.unit] = 0
    return Costs(found, misses(problem, dispatch))


def costs(problem: Problem, on: Flags, p_mw: Floats, q_mvar: Floats) -> UnitCosts:
    units, hours, output = problem.units, problem.periods.hours, np.vstack([p_mw, q_mvar])
    hourly, at_zero = (_hourly_cost(units.running_cost, mw) for mw in (output, np.zeros((len(output), 1))))
    is_polynomial = ~units.running_cost.jump.any(axis=1, keepdims=True)
    at_zero = np.repeat(at_zero, len(hours), axis=1)
    if offers := problem.offers:
        hourly[offers.unit] = np.where(offers.is_given, _cost_of_blocks(offers, p_mw), hourly[offers.unit])
        at_zero[offers.unit] *= ~offers.is_given
    scale = problem.periods.cost_scale.laid_over(np.ones(hourly.shape)) if problem.periods.cost_scale else 1
    hourly, at_zero = scale * hourly, scale * at_zero
    constant, is_ramping = is_polynomial * at_zero, problem.is_on_trajectory(on, p_mw)

    was_on, held = history(problem, on)
    start = units.start_cost[:, None]
    for cost, after in units.start_tiers:
        start = np.where((held >= after[:, None] - TOLERANCE_H) & np.isfinite(after)[:, None], cost[:, None], start)
    return UnitCosts(
        running=hours * (on * p_plus_q(hourly - constant) + is_ramping * (hourly - at_zero)[: len(on)]),
        no_load=on * hours * (units.no_load_cost[:, None] + p_plus_q(constant)),
        start=(on & ~was_on) * start,
        shutdown=(was_on & ~on) * units.shutdown_cost[:, None],
        reserve=np.zeros(on.shape),
    )


def _cost_of_blocks(offers: Offers, p_mw: Floats) -> Floats:
    """Fill offers from the cheapest block and bids from the dearest. The outer blocks price what lies beyond."""
    is_bid = offers.is_bid[:, None, None]
    mw, price = (np.where(is_bid, blocks[:, ::-1], blocks) for blocks in (offers.mw, offers.price))
    sign = np.where(offers.is_bid, -1, 1)[:, None]
    amount = sign * p_mw[offers.unit]
    filled = np.clip(amount[:, None] - (mw.cumsum(axis=1) - mw), 0, mw)
    beyond = amount.clip(max=0) * price[:, 0] + (amount - mw.sum(axis=1)).clip(0) * price[:, -1]
    return sign * ((filled * price).sum(axis=1) + beyond)


def _hourly_cost(curves: Curves, output: Floats) -> Floats:
    smooth = np.polynomial.polynomial.polyval(output.T, curves.polynomial.T, tensor=False).T
    past_kinks = np.maximum(output[:, None, :] - curves.kink[:, :, None], 0)
    return smooth + (curves.jump[:, :, None] * past_kinks).sum(axis=1)

"""Checks what units and stores hold in reserve, and whether it meets the requirements."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Floats, Problem, Reserves
from ucli.verify.units import trajectory_mw, unit_violations
from ucli.verify.violations import Rule, Violation, broken


def held_mw(problem: Problem, dispatch: Dispatch) -> Floats:
    assert problem.reserves
    shape = len(problem.reserves.products), *dispatch.on.shape
    return np.zeros(shape) if dispatch.reserve_mw is None else dispatch.reserve_mw


def shortfall_mw(problem: Problem, dispatch: Dispatch) -> Floats:
    """Return the reserve that is lacking, by requirement and period."""
    reserves = problem.reserves
    assert reserves
    needed = reserves.includes @ reserves.own_mw + reserves.following_mw(dispatch.p_mw)
    met = np.einsum("rku,kut->rt", reserves.counts, held_mw(problem, dispatch))
    return np.where(reserves.applies, needed - met, 0).clip(0)


def reserve_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    if not (reserves := problem.reserves):
        return
    yield from unit_violations(problem, _limits(problem, reserves, dispatch))
    if reserves.shortfall_price is None:
        rule = Rule("spinning_reserve", shortfall_mw(problem, dispatch), problem.tolerance_mw, "MW", "is short by {}")
        yield from broken(rule, lambda requirement: reserves.name[requirement], reserves.label)


def _limits(problem: Problem, reserves: Reserves, dispatch: Dispatch) -> Iterator[Rule]:
    held, on, tolerance = held_mw(problem, dispatch), dispatch.on, problem.unit_tolerance_mw
    ramping_mw = abs(trajectory_mw(problem, on))
    stands_by = ~on & ~problem.out & ((ramping_mw == 0) | bool(reserves.ignore_ramps))
    capped = np.tensordot(reserves.caps, held, 1)
    for k, product in enumerate(reserves.products):
        is_ready = on | (ramping_mw > 0) if product.is_reactive else on if product.is_spinning else stands_by
        may_hold = reserves.holders[k, :, None] & is_ready
        excess = np.maximum(np.where(may_hold, capped[k] - reserves.most_mw[k, :, None], held[k]), -held[k])
        unit = "MVAr" if product.is_reactive else "MW"
        yield Rule("spin_limit", excess, tolerance, unit, f"holds {{}} more {product.label} than it can")
    beyond_size = held[~reserves.is_spinning].sum(axis=0) - (problem.standby_mw - ramping_mw).clip(0)
    yield Rule("spin_limit", beyond_size, tolerance, "MW", "stands by with {} more than its highest output")

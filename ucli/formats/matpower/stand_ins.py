"""Replaces the infinite limits of units and DC lines by finite stand-ins, which the solvers need."""

from dataclasses import replace

import numpy as np

from ucli.formats.matpower.network import most_injection_mva
from ucli.formats.matpower.reach import DOWN, UNLIMITED, UP, load_range, needed_reach
from ucli.formats.source import Notify, some
from ucli.problem import Floats, Network, Problem
from ucli.problem.controls import NO_CONTROLS, SHUNT, TAP

_HEADROOM = 1.01  # a limit that the optimum just touches would blur the prices
_GENEROSITY = 10  # times the size of the system


def with_finite_limits(problem: Problem, notify: Notify) -> Problem:
    units = problem.units
    limits = np.array([np.r_[units.pmax_mw, units.qmax_mvar], np.r_[units.pmin_mw, units.qmin_mvar]])
    unlimited = (abs(limits) >= UNLIMITED) & np.tile(problem.may_serve_load, 2)
    if not unlimited.any():
        return problem
    widest = replace(problem, network=_at_its_widest(problem))
    stand_in = _raised_where_short(widest, np.tile(_bus_capacity(widest), (2, 2)), notify)
    high, low = np.where(unlimited, np.sign(limits) * stand_in, limits)
    (pmax, qmax), (pmin, qmin) = np.split(high, 2), np.split(low, 2)
    return replace(problem, units=replace(units, pmin_mw=pmin, pmax_mw=pmax, qmin_mvar=qmin, qmax_mvar=qmax))


def _at_its_widest(problem: Problem) -> Network:
    """Return the network with the ratings and settings at which it can carry most."""
    buses, lines, controls = problem.network.buses, problem.network.branches, problem.controls or NO_CONTROLS
    ratings = [lines.rating_mva, *(network.branches.rating_mva for network in problem.networks)]
    ratings += map(problem.emergency_mva, range(len(problem.networks))) if problem.contingencies else ()
    rating_mva = np.max(ratings, axis=0) + (np.inf if problem.overload_price else 0)
    lines = replace(lines, rating_mva=rating_mva, tap=controls.laid_over(TAP, lines.tap, controls.low))
    bs_mvar = controls.laid_over(SHUNT, buses.bs_mvar, np.maximum(abs(controls.low), abs(controls.high)))
    return replace(problem.network, buses=replace(buses, bs_mvar=bs_mvar), branches=lines)


def _bus_capacity(problem: Problem) -> Floats:
    """Return, for each unit, all that its bus's branches, load and finite limits can take or give."""
    units, periods, buses = problem.units, problem.periods, problem.network.buses
    bus, limits = units.bus, (units.pmin_mw, units.pmax_mw, units.qmin_mvar, units.qmax_mvar)
    total = most_injection_mva(problem.network) + np.hypot(buses.pd_mw, buses.qd_mvar) * periods.scale.max()
    for series, at in ((periods.pd_mw, None), (periods.qd_mvar, None), (periods.pmin_mw, bus), (periods.pmax_mw, bus)):
        largest = np.nan_to_num(abs(series.values)).max(axis=1, initial=0)
        np.add.at(total, series.element if at is None else at[series.element], largest)
    for series in filter(None, (periods.qmin_mvar, periods.qmax_mvar)):
        np.add.at(total, bus[series.element], np.nan_to_num(abs(series.values)).max(axis=1))
    np.add.at(
        total, bus, sum(np.where(problem.may_serve_load & (abs(limit) < UNLIMITED), abs(limit), 0) for limit in limits)
    )
    return np.ceil(np.maximum(total[bus], periods.reserve_mw.max(initial=0)))


def _raised_where_short(problem: Problem, stand_in: Floats, notify: Notify) -> Floats:
    """Raise the stand-ins where another unlimited unit or DC line at the bus can take up more."""
    needed = needed_reach(problem)
    unknown = needed >= UNLIMITED
    needed[UP, : len(problem.units)] = np.maximum(needed[UP, : len(problem.units)], _reserve_need(problem))
    if reserves := problem.reserves:  # which lie beyond the output
        for side, is_on_side in ((UP, reserves.is_up), (DOWN, ~reserves.is_up)):
            most = reserves.needed_mw[is_on_side[reserves.product]].max(initial=0)
            needed[side, : len(problem.units)] += most * reserves.holders[is_on_side].any(axis=0)
    raised = np.where(needed > stand_in + 1e-6, np.ceil(_HEADROOM * needed), stand_in)
    if unknown.any():
        generous = max(np.ceil(_GENEROSITY * _size(problem)), stand_in[unknown].max())
        raised[unknown] = generous
        names = [_label(problem, output) for output in np.flatnonzero(unknown.any(axis=0)).tolist()]
        notify(
            f"{problem.name}: no finite limit follows from the case for {some(names)}, so Inf is read as "
            f"{generous:,.0f}; the result and its bound hold within that. Give a limit if more may be needed"
        )
    return raised


def _reserve_need(problem: Problem) -> Floats:
    """Return the Pmax with which a unit covers any capacity reserve alone, even beside a negative Pmax."""
    most_reserve = problem.periods.reserve_mw.max(initial=0)
    counts = problem.reserve_members.any(axis=0) & (most_reserve > 0)
    deficit = -problem.pmax_mw[counts].min(axis=1).clip(max=0).sum()
    return np.where(counts, most_reserve + deficit, 0)


def _size(problem: Problem) -> float:
    """Add up all loads, finite limits and reserves, and what the constraints may ask of one output."""
    given = problem.constraints
    terms = (given.column < 2 * len(problem.units)) & (given.coefficient != 0)
    asked = np.array([given.lower, given.upper])[:, given.row[terms]] / given.coefficient[terms]
    limits = np.array([problem.low.min(axis=1), problem.high.max(axis=1)]) * np.tile(problem.may_serve_load, 2)
    pairs = abs(np.hstack([load_range(problem), limits, asked]))
    finite = np.where(pairs < UNLIMITED, pairs, 0)
    return finite.max(axis=0).sum() + problem.periods.reserve_mw.max(initial=0) + problem.network.base_mva


def _label(problem: Problem, output: int) -> str:
    is_reactive, unit = divmod(output, len(problem.units))
    name = f"gen {unit + 1}" if unit < problem.units.gen_count else problem.units.name[unit]
    return f"{'Q' if is_reactive else 'P'} of {name}"

"""A point for each period, put together as the dispatch that is verified, stored and reported."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.network.outage_flows.limits import limit_label
from ucli.network.point import COUPLING, RESERVE, Point
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.constraints import ConstraintPrice
from ucli.problem.contingencies import Binding
from ucli.problem.stacking import with_own_dispatch
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.rules import trimmed
from ucli.units.dispatch.stores import levels_mwh
from ucli.verify import Flows


def dispatch_of(problem: Problem, on: Flags, points: Sequence[Point]) -> Dispatch:
    output, vm, va = map(np.column_stack, zip(*((point.output, point.vm_pu, point.va_deg) for point in points)))
    dispatch = Dispatch(on, output[: len(on)], output[len(on) :], vm, va, 0 * vm, 0 * vm)
    if all(COUPLING in point.row_prices for point in points):
        dispatch = replace(dispatch, coupling_price=np.stack([point.row_prices[COUPLING] for point in points], axis=2))
    elif not problem.links_energy:  # no ramp binds either, or the periods would have been planned together
        products = len(problem.reserves.products) if problem.reserves else 0
        dispatch = replace(dispatch, coupling_price=np.zeros((2 + products, *on.shape)))
    if problem.reserves:
        held = np.stack([point.reserve_mw for point in points if point.reserve_mw is not None], axis=2)
        dispatch = replace(dispatch, reserve_mw=held)
    if problem.storage:
        parts = with_own_dispatch(problem, dispatch)
        levels = [
            levels_mwh(part, part.storage, own.p_mw, own.reserve_mw, slack=3) for part, own in parts if part.storage
        ]
        dispatch = replace(dispatch, storage_mwh=np.hstack(levels))
    if problem.overload_price:
        overloads = [point.overload_mva for point in points if point.overload_mva is not None]
        dispatch = replace(dispatch, overload_mva=np.column_stack(overloads))
    if problem.shedding:
        dispatch = replace(dispatch, shed_mw=np.column_stack([p.shed_mw for p in points if p.shed_mw is not None]))
    if problem.controls:
        dispatch = replace(dispatch, settings=np.column_stack([p.settings for p in points if p.settings is not None]))
    return with_prices(problem, dispatch, points)


def with_prices(problem: Problem, dispatch: Dispatch, points: Sequence[Point]) -> Dispatch:
    """Returns the same outputs and voltages, with the prices of these points."""
    price_p, price_q = np.split(np.column_stack([point.load_price for point in points]), 2)
    if problem.shedding and dispatch.shed_mw is not None:
        # Of a further MW at a bus, as large a share is shed as of its load.
        share = (dispatch.shed_mw / problem.loads()[: len(price_p)].clip(problem.tolerance_mw)).clip(0, 1)
        price_p, price_q = price_p + share * (problem.shedding.price - price_p), (1 - share) * price_q
    dispatch = replace(dispatch, price_p=price_p, price_q=price_q)
    if problem.reserves:
        dispatch = replace(dispatch, reserve_price=reserve_price(points))
    if len(shadows := [point.shadow for point in points if point.shadow]) == len(points):
        rating, angle, voltage, of_rows = map(np.column_stack, zip(*(shadow.of_all(problem) for shadow in shadows)))
        dispatch = replace(dispatch, branch_price=rating, angle_price=angle, voltage_price=voltage)
        names, binding = problem.constraints.name, np.argwhere(of_rows.T).tolist()
        prices = [ConstraintPrice(t, names[row], of_rows[row, t]) for t, row in binding]
        dispatch = replace(dispatch, constraint_prices=prices)
    if problem.contingencies:
        dispatch = replace(
            dispatch, binding=[pair for t, point in enumerate(points) for pair in binding_in(problem, t, point)]
        )
    return dispatch


def made_exact(rules: Rules, dispatch: Dispatch) -> Dispatch:
    """Returns the dispatch with every hard limit kept to the last digit, and every overload paid for."""
    problem, buses = rules.problem, rules.problem.network.buses
    dispatch = replace(trimmed(rules, dispatch), vm_pu=dispatch.vm_pu.T.clip(buses.vmin_pu, buses.vmax_pu).T)
    if not problem.overload_price:
        return dispatch
    return replace(dispatch, overload_mva=(Flows.of(problem, dispatch).rated_mva - problem.ratings_mva()).clip(0))


def binding_in(problem: Problem, period: int, point: Point) -> list[Binding]:
    """List the contingencies that bind at a point, the dearest first."""
    prices: dict[int, Floats] = {}
    for flow in point.after:
        prices[flow.contingency] = prices.get(flow.contingency, 0) + flow.bus_price
    found = [Binding(period, contingency, float(abs(price).max())) for contingency, price in prices.items()]
    at_limits: dict[tuple[int, str], float] = defaultdict(float)
    for limit in point.prevented:
        at_limits[limit.contingency, limit_label(problem, limit.kind, limit.element)] += limit.price
    found += [Binding(period, contingency, price, label) for (contingency, label), price in at_limits.items()]
    return sorted(found, key=lambda binding: -binding.price)


def reserve_price(points: Sequence[Point]) -> Floats:
    """Returns the shadow prices of the reserve requirements, by requirement and period."""
    return np.column_stack([-point.row_prices[RESERVE] for point in points]).clip(0)

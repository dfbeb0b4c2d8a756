"""A point for each period, put together as the dispatch that is verified, stored and reported."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.network.point import SPINNING_RESERVE, Point
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.contingencies import Binding


def dispatch_of(problem: Problem, on: Flags, points: Sequence[Point]) -> Dispatch:
    parts = zip(*((point.output, point.vm_pu, point.va_deg, point.load_price) for point in points))
    output, vm, va, price = map(np.column_stack, parts)
    dispatch = Dispatch(on, output[: len(on)], output[len(on) :], vm, va, price[: len(vm)], price[len(vm) :])
    if problem.spinning:
        up, down = np.stack([point.spin_mw for point in points if point.spin_mw is not None], axis=2)
        dispatch = replace(dispatch, spin_up_mw=up, spin_down_mw=down, spin_price=spin_price(points))
    if stores := problem.storage:
        dispatch = replace(dispatch, storage_mwh=stores.levels(output[stores.unit], problem.periods.hours))
    if problem.shedding:
        dispatch = replace(dispatch, shed_mw=np.column_stack([p.shed_mw for p in points if p.shed_mw is not None]))
    if len(shadows := [point.shadow for point in points if point.shadow]) == len(points):
        lines = len(problem.network.branches)
        by_limit = np.zeros((2 * lines + len(vm), len(points)))
        for period, shadow in enumerate(shadows):
            by_limit[shadow.limit, period] = shadow.price
        rating, angle, voltage = np.split(by_limit, [lines, 2 * lines])
        dispatch = replace(dispatch, branch_price=rating, angle_price=angle, voltage_price=voltage)
    if problem.controls:
        dispatch = replace(dispatch, settings=np.column_stack([p.settings for p in points if p.settings is not None]))
    if problem.contingencies:
        dispatch = replace(dispatch, binding=[own for t, point in enumerate(points) for own in binding_in(t, point)])
    return dispatch


def binding_in(period: int, point: Point) -> list[Binding]:
    """The dearest first."""
    prices: dict[int, Floats] = {}
    for own in point.after:
        prices[own.contingency] = prices.get(own.contingency, 0) + own.bus_price
    found = [Binding(period, contingency, float(abs(price).max())) for contingency, price in prices.items()]
    return sorted(found, key=lambda own: -own.price)


def spin_price(points: Sequence[Point]) -> Floats:
    """By requirement and period."""
    return np.column_stack([-point.row_prices[SPINNING_RESERVE] for point in points]).clip(0)

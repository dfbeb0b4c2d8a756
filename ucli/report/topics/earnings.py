"""What each unit and each fuel makes, costs and earns at the bus prices."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Floats
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, decimal
from ucli.report.view import View

_FIGURES = (
    Column("energy_mwh", "MWh", amount),
    Column("hours_on", "hours on", decimal),
    Column("starts", "starts", "{:,.0f}".format),
    Column("cost", "cost $", "{:z,.0f}".format),
    Column("revenue", "revenue $", "{:z,.0f}".format),
    Column("shortfall", "shortfall $", "{:z,.0f}".format),
)
_SHORTFALL = "Revenue is for P, Q and reserve. A shortfall is the cost that it leaves a unit to bear."


class Totals(NamedTuple):
    """By unit, over the horizon."""

    energy_mwh: Floats
    hours_on: Floats
    starts: Floats
    cost: Floats
    revenue: Floats
    shortfall: Floats


def totals(view: View) -> Totals:
    problem, dispatch, hours = view.problem, view.dispatch, view.problem.periods.hours
    bus = problem.units.bus
    was_on = np.c_[problem.units.initially_on, dispatch.on[:, :-1]]
    starts = (dispatch.on & ~was_on).sum(axis=1)
    hourly_revenue = dispatch.p_mw * dispatch.price_p[bus] + dispatch.q_mvar * dispatch.price_q[bus]
    revenue = hourly_revenue @ hours + reserve_revenue(view)
    cost = np.sum(view.costs, axis=(0, 2))
    return Totals(dispatch.p_mw @ hours, dispatch.on @ hours, starts, cost, revenue, (cost - revenue).clip(0))


def reserve_revenue(view: View) -> Floats:
    """By unit."""
    spinning, dispatch = view.problem.spinning, view.dispatch
    if not spinning or dispatch.spin_up_mw is None or dispatch.spin_down_mw is None or dispatch.spin_price is None:
        return np.zeros(len(dispatch.on))
    up, down = (spinning.members[own].T @ dispatch.spin_price[own] for own in (spinning.is_up, ~spinning.is_up))
    return (up * dispatch.spin_up_mw + down * dispatch.spin_down_mw) @ view.problem.periods.hours


def sheets(view: View) -> list[Sheet]:
    problem, figures, fuels = view.problem, np.array(totals(view)).T, np.array(view.fuels)
    listed = np.flatnonzero(problem.units.available & ~problem.is_shedding)
    buses = problem.network.buses.number[problem.units.bus].tolist()
    by_unit = [
        (problem.units.label(unit), buses[unit], view.fuels[unit], *figures[unit].tolist()) for unit in listed.tolist()
    ]
    members = {fuel: listed[fuels[listed] == fuel] for fuel in fuels[listed].tolist()}
    by_fuel = [(fuel, len(own), *figures[own].sum(axis=0).tolist()) for fuel, own in members.items()]
    by_fuel.sort(key=lambda row: -row[2])
    fuel = Column("fuel", "fuel")
    unit_columns = (Column("unit", "unit"), Column("bus", "bus", str), fuel, *_FIGURES)
    return [
        Sheet("fuels", "By fuel", (fuel, Column("units", "units", str), *_FIGURES), by_fuel),
        Sheet("units", "By unit", unit_columns, by_unit, _SHORTFALL),
    ]


def print_earnings(view: View) -> None:
    found = sheets(view)
    console().print(f"{view.title}: energy, cost and revenue", style="bold")
    print_sheets(found)
    if view.price_caveat:
        console().print(view.price_caveat)

"""What each unit and each fuel makes, costs and earns at the bus prices."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Floats
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, decimal
from ucli.report.topics.listings import print_caveats
from ucli.report.view import View

_FIGURES = (
    Column("energy_mwh", "MWh", amount),
    Column("hours_on", "hours on", decimal),
    Column("starts", "starts", "{:,.0f}".format),
    Column("cost", "cost $", "{:z,.0f}".format),
    Column("revenue", "revenue $", "{:z,.0f}".format),
    Column("shortfall", "shortfall $", "{:z,.0f}".format),
    Column("profit", "profit $", "{:z,.0f}".format),
)
_SHORTFALL = "Revenue is for P, Q and reserve. Profit is revenue less cost, and a shortfall is a unit's loss."


class Totals(NamedTuple):
    """By unit, over the horizon."""

    energy_mwh: Floats
    hours_on: Floats
    starts: Floats
    cost: Floats
    revenue: Floats
    shortfall: Floats
    profit: Floats


def totals(view: View) -> Totals:
    problem, dispatch, hours = view.problem, view.dispatch, view.problem.periods.hours
    bus = problem.units.bus
    was_on = np.c_[problem.units.initially_on, dispatch.on[:, :-1]]
    starts = (dispatch.on & ~was_on).sum(axis=1)
    hourly_revenue = dispatch.p_mw * dispatch.price_p[bus] + dispatch.q_mvar * dispatch.price_q[bus]
    revenue = hourly_revenue @ hours + reserve_revenue(view)
    cost = np.sum(view.costs.of_units, axis=(0, 2))
    profit = revenue - cost
    return Totals(dispatch.p_mw @ hours, dispatch.on @ hours, starts, cost, revenue, (-profit).clip(0), profit)


def reserve_revenue(view: View) -> Floats:
    """By unit."""
    reserves, dispatch = view.problem.reserves, view.dispatch
    if not reserves or dispatch.reserve_mw is None or dispatch.reserve_price is None:
        return np.zeros(len(dispatch.on))
    return (reserves.paid(dispatch.reserve_price) * dispatch.reserve_mw).sum(axis=0) @ view.problem.periods.hours


def curtailed_mwh(view: View) -> dict[int, float]:
    """For each unit whose Pmax the load table gives: what it leaves unused of that, outages apart.

    Its blocks cap that Pmax, so what it does not offer is not curtailed.
    """
    problem = view.problem
    unused = (~problem.out * (problem.pmax_mw - view.dispatch.p_mw.clip(0))).clip(0) @ problem.periods.hours
    return {unit: float(unused[unit]) for unit in problem.labels.forecast if problem.units.available[unit]}


def sheets(view: View) -> list[Sheet]:
    problem, figures, fuels = view.problem, np.array(totals(view)).T, np.array(view.fuels)
    listed = np.flatnonzero(problem.units.available & problem.feeds_bus)
    buses = problem.network.buses.number[problem.units.bus].tolist()
    by_unit = [
        (problem.units.label(unit), buses[unit], view.fuels[unit], *figures[unit].tolist()) for unit in listed.tolist()
    ]
    members = {fuel: listed[fuels[listed] == fuel] for fuel in fuels[listed].tolist()}
    by_fuel = [(fuel, len(own), *figures[own].sum(axis=0).tolist()) for fuel, own in members.items()]
    by_fuel.sort(key=lambda row: -row[2])
    fuel, columns = Column("fuel", "fuel"), [*_FIGURES]
    if curtailed := curtailed_mwh(view):
        columns.append(Column("curtailed_mwh", "curtailed MWh", amount))
        by_unit = [(*row, curtailed.get(unit)) for unit, row in zip(listed.tolist(), by_unit)]
        of_fuel = {
            name: [curtailed[unit] for unit in own.tolist() if unit in curtailed] for name, own in members.items()
        }
        by_fuel = [(*row, sum(of_fuel[row[0]]) if of_fuel[row[0]] else None) for row in by_fuel]
    unit_columns = (Column("unit", "unit"), Column("bus", "bus", str), fuel, *columns)
    return [
        Sheet("fuels", "By fuel", (fuel, Column("units", "units", str), *columns), by_fuel),
        Sheet("units", "By unit", unit_columns, by_unit, _SHORTFALL),
    ]


def print_earnings(view: View) -> None:
    found = sheets(view)
    console().print(f"{view.title}: energy, cost and revenue", style="bold")
    print_sheets(found)
    if view.price_caveat:
        console().print(view.price_caveat)
    print_caveats(view)

"""These sheets show what each unit and each fuel makes, costs and earns at the bus prices."""

import numpy as np

from ucli.problem import Floats
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import amount, decimal
from ucli.report.topics.listings import print_priced
from ucli.report.topics.spread import mean_sheets
from ucli.report.view import View

_SHORTFALL = "Revenue is for P, Q and reserve. Profit is revenue less cost, and a shortfall is a unit's loss."


def _totals(view: View) -> dict[Column, Floats]:
    """Return each unit's figures over the horizon."""
    problem, dispatch, hours = view.problem, view.dispatch, view.problem.periods.hours
    bus, whole = problem.units.bus, "{:z,.0f}".format
    was_on = np.c_[problem.units.initially_on, dispatch.on[:, :-1]]
    hourly_revenue = dispatch.p_mw * dispatch.price_p[bus] + dispatch.q_mvar * dispatch.price_q[bus]
    revenue = hourly_revenue @ hours + reserve_revenue(view)
    cost = np.sum(view.costs.of_units, axis=(0, 2))
    return {
        Column("energy_mwh", "MWh", amount): dispatch.p_mw @ hours,
        Column("hours_on", "hours on", decimal): dispatch.on @ hours,
        Column("starts", "starts", whole): (dispatch.on & ~was_on).sum(axis=1),
        Column("cost", "cost $", whole): cost,
        Column("revenue", "revenue $", whole): revenue,
        Column("shortfall", "shortfall $", whole): (cost - revenue).clip(0),
        Column("profit", "profit $", whole): revenue - cost,
    }


def reserve_revenue(view: View) -> Floats:
    """Return what each unit earns for reserve over the horizon."""
    reserves, dispatch = view.problem.reserves, view.dispatch
    if not reserves or dispatch.reserve_mw is None or dispatch.reserve_price is None:
        return np.zeros(len(dispatch.on))
    return (reserves.paid(dispatch.reserve_price) * dispatch.reserve_mw).sum(axis=0) @ view.problem.periods.hours


def curtailed_mwh(view: View) -> dict[int, float]:
    """Return what each unit leaves unused of a Pmax that the load table gives, outages apart.

    Its blocks cap that Pmax, so what it does not offer is not curtailed.
    """
    problem = view.problem
    unused = (~problem.out * (problem.pmax_mw - view.dispatch.p_mw.clip(0))).clip(0) @ problem.periods.hours
    return {unit: float(unused[unit]) for unit in problem.labels.forecast if problem.units.available[unit]}


def sheets(view: View) -> list[Sheet]:
    return mean_sheets(view, _sheets_of_one)


def _sheets_of_one(view: View) -> list[Sheet]:
    problem, totals, curtailed = view.problem, _totals(view), curtailed_mwh(view)
    figures = np.column_stack(list(totals.values()))

    def summed(units: list[int]) -> list[float | None]:
        unused = [curtailed[unit] for unit in units if unit in curtailed]
        return figures[units].sum(axis=0).tolist() + [sum(unused) if unused else None] * bool(curtailed)

    listed = np.flatnonzero(problem.units.available & problem.feeds_bus).tolist()
    buses = problem.network.buses.number[problem.units.bus].tolist()
    by_unit = [(problem.units.label(unit), buses[unit], view.fuels[unit], *summed([unit])) for unit in listed]
    members: dict[str, list[int]] = {}
    for unit in listed:
        members.setdefault(view.fuels[unit], []).append(unit)
    by_fuel: list[tuple] = [(fuel, len(units), *summed(units)) for fuel, units in members.items()]
    by_fuel.sort(key=lambda row: -row[2])
    columns = [*totals, Column("curtailed_mwh", "curtailed MWh", amount)] if curtailed else [*totals]
    fuel, bus = Column("fuel", "fuel"), Column("bus", "bus", str)
    return [
        Sheet("fuels", "By fuel", (fuel, Column("units", "units", str), *columns), by_fuel),
        Sheet("units", "By unit", (Column("unit", "unit"), bus, fuel, *columns), by_unit, _SHORTFALL),
    ]


def print_earnings(view: View) -> None:
    print_priced(view, "energy, cost and revenue", sheets(view))

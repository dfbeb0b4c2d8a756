"""Which limits of the intact network cost money, and what is lost in it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.problem import Floats
from ucli.problem.arrays import period_text
from ucli.report.sheets import Column, Sheet, print_sheets
from ucli.report.terminal import amount, console, money
from ucli.report.view import View

_MOST_PRINTED = 25
_VOLTAGE_STEP = 0.01  # p.u.


def sheets(view: View) -> list[Sheet]:
    return [_branch_limits(view), _voltage_limits(view), periods_sheet(view)]


def print_congestion(view: View) -> None:
    found, hours = sheets(view), view.problem.periods.hours
    lost, load = float(view.losses_mw @ hours), view.problem.total_load_mw @ hours
    share = f", {lost / load:.2%} of the load" if load > 0 else ""
    rent = f"a congestion rent of $ {money(_rent(view).sum())}, and " if view.dispatch.branch_price is not None else ""
    console().print(f"{view.title}: {rent}losses of {amount(lost)} MWh{share}", style="bold")
    print_sheets(found, _MOST_PRINTED)
    if view.price_caveat:
        console().print(view.price_caveat)


def _rent(view: View) -> Floats:
    """By branch and period, in $."""
    price = view.dispatch.branch_price
    return (
        np.zeros(view.flows.rated_mva.shape)
        if price is None
        else price * view.flows.rated_mva * view.problem.periods.hours
    )


def _binding(view: View, price: Floats | None) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Each element that has a price: when, its highest price, and what one unit more would save over the horizon."""
    if price is None:
        return
    worth = price @ view.problem.periods.hours
    for element in np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)].tolist():
        yield element, (period_text(price[element] > 0), float(price[element].max()), float(worth[element]))


def _branch_limits(view: View) -> Sheet:
    network, dispatch, rent = view.problem.network, view.dispatch, _rent(view).sum(axis=1)
    rows: list[tuple[Any, ...]] = [
        (network.branch_label(branch), f"{network.branches.rating_mva[branch]:g} MVA", *figures, float(rent[branch]))
        for branch, figures in _binding(view, dispatch.branch_price)
    ]
    rows += [
        (network.branch_label(branch), "angle", *figures, None)
        for branch, figures in _binding(view, dispatch.angle_price)
    ]
    columns = (
        Column("branch", "branch"),
        Column("limit", "limit"),
        Column("periods", "binds in"),
        Column("highest_price", "top price", money),
        Column("worth", "worth $", money),
        Column("rent", "rent $", money),
    )
    remark = "The shadow price is in $/h for one more MVA or degree, and its worth is that over the horizon."
    return Sheet("congestion", "Branch limits that bind", columns, rows, remark if rows else _none(view, "branch"))


def _voltage_limits(view: View) -> Sheet:
    buses, price = view.problem.network.buses, view.dispatch.voltage_price
    rows: list[tuple[Any, ...]] = [
        (buses.label(bus), f"{name} {limit[bus]:g}", *figures)
        for name, limit, sign in (("at most", buses.vmax_pu, 1), ("at least", buses.vmin_pu, -1))
        for bus, figures in _binding(view, None if price is None else _VOLTAGE_STEP * (sign * price).clip(0))
    ]
    columns = (
        Column("bus", "bus"),
        Column("limit", "limit p.u."),
        Column("periods", "binds in"),
        Column("highest_price", "top price", money),
        Column("worth", "worth $", money),
    )
    remark = (
        f"The shadow price is in $/h for a limit that is {_VOLTAGE_STEP} p.u. wider."
        if rows
        else _none(view, "voltage")
    )
    return Sheet("voltage_limits", "Voltage limits that bind", columns, sorted(rows, key=lambda row: -row[-1]), remark)


def _none(view: View, kind: str) -> str:
    if view.dispatch.branch_price is None:
        return f"The release that solved these periods kept no shadow prices of {kind} limits; solve in a new database."
    return f"No {kind} limit binds."


def periods_sheet(view: View) -> Sheet:
    problem = view.problem
    figures = {
        Column("hours", "hours", "{:g}".format): problem.periods.hours,
        Column("load_mw", "load MW", amount): problem.total_load_mw,
        Column("losses_mw", "losses MW", amount): view.losses_mw,
        Column("mean_price", "mean $/MWh", money): view.mean_price(),
        Column("congestion_rent", "rent $", money): _rent(view).sum(axis=0),
    }
    rows = [(*view.when(period), *own) for period, own in enumerate(np.array(list(figures.values())).T.tolist())]
    labels = [Column(name, name, str if name == "period" else None) for name in view.when_header]
    return Sheet("periods", "By period", [*labels, *figures], rows)

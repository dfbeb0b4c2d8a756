"""These sheets show which limits cost money, which soft limits give way, and what is lost in the network."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.problem import Floats
from ucli.problem.arrays import period_text
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import amount, money, percent
from ucli.report.topics.listings import print_priced
from ucli.report.topics.spread import each_sheets, mean_sheets
from ucli.report.view import View

_MOST_PRINTED = 25
_VOLTAGE_STEP = 0.01  # p.u.
_BINDING = (
    Column("periods", "binds in"),
    Column("highest_price", "top price", money),
    Column("worth", "worth $", money),
)


def sheets(view: View) -> list[Sheet]:
    limits = each_sheets(view, lambda own: [*_interfaces(own), _branch_limits(own), _voltage_limits(own)])
    return limits + mean_sheets(view, lambda own: [_periods(own)])


def print_congestion(view: View) -> None:
    hours = view.problem.periods.hours
    lost, load = float(view.losses_mw @ hours), float(view.load_mw @ hours)
    headline = f"losses of {amount(lost)} MWh"
    if load > 0:
        headline += f", {percent(lost / load, 2)} of the load"
    if rents := [rent.sum() for rent in map(_rent, view.scenarios or [view]) if rent is not None]:
        headline = f"a congestion rent of $ {money(view.probabilities @ rents)}, and {headline}"
    print_priced(view, headline + ", on average" * bool(view.scenarios), sheets(view), _MOST_PRINTED)


def missed_sheets(view: View) -> list[Sheet]:
    if view.scenarios:
        return each_sheets(view, missed_sheets)
    if view.result.missed is None:
        return []
    sizes = Column("amount", "by", amount), Column("unit", "unit"), Column("cost", "cost $", money)
    columns = Column("kind", "kind"), Column("name", "limit"), *sizes
    rows = [(*view.when(miss["period"] - 1), *(miss[column.key] for column in columns)) for miss in view.result.missed]
    return [Sheet("missed", "Soft limits that give way", (*view.when_columns, *columns), rows)]


def _rent(view: View) -> Floats | None:
    """Return the congestion rent in $ by branch and period, or None if the run's release kept no shadow prices."""
    if (price := view.dispatch.branch_price) is None:
        return None
    return price * np.minimum(view.flows.rated_mva, view.problem.ratings_mva()) * view.problem.periods.hours


def _binding(view: View, price: Floats | None) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Yield each element whose limit binds, with the periods, its highest price, and its worth over the horizon."""
    if price is None:
        return
    worth = price @ view.problem.periods.hours
    for element in np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)].tolist():
        yield element, (period_text(price[element] > 0), float(price[element].max()), float(worth[element]))


def _range_text(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))


def _interfaces(view: View) -> list[Sheet]:
    """List all interfaces, whether they bind or not."""
    result, given = view.result, view.problem.constraints
    if not result.interface_names or result.interface_mw is None or result.interface_price is None:
        return []
    binding, rows = dict(_binding(view, abs(result.interface_price))), []
    for place, (row, flow_mw) in enumerate(zip(view.problem.interfaces, result.interface_mw)):
        limits = [float(limit[row]) if np.isfinite(limit[row]) else None for limit in (given.lower, given.upper)]
        flows = float(flow_mw.min()), float(flow_mw.max())
        rows.append((given.name[row], *limits, *flows, *binding.get(place, (None, None, None))))
    limits_and_flows = {"min_mw": "min", "max_mw": "max", "lowest_mw": "flow from", "highest_mw": "to"}
    in_mw = (Column(key, heading, amount) for key, heading in limits_and_flows.items())
    columns = Column("interface", "interface"), *in_mw, *_BINDING
    return [Sheet("interfaces", "Interfaces, in MW", columns, rows, "The price is in $/h for one more MW.")]


def _branch_limits(view: View) -> Sheet:
    network, dispatch, rent = view.problem.network, view.dispatch, _rent(view)
    rows: list[tuple[Any, ...]] = []
    if rent is not None:
        ratings = view.problem.ratings_mva()
        for branch, figures in _binding(view, dispatch.branch_price):
            limit = _range_text(ratings[branch]) + " MVA"
            rows.append((network.branch_label(branch), limit, *figures, float(rent[branch].sum())))
    for branch, figures in _binding(view, dispatch.angle_price):
        rows.append((network.branch_label(branch), "angle", *figures, None))
    columns = (Column("branch", "branch"), Column("limit", "limit"), *_BINDING, Column("rent", "rent $", money))
    remark = "The shadow price is in $/h for one more MVA or degree, and its worth is that over the horizon."
    return Sheet("congestion", "Branch limits that bind", columns, rows, remark if rows else _why_empty(view, "branch"))


def _voltage_limits(view: View) -> Sheet:
    buses, price = view.problem.network.buses, view.dispatch.voltage_price
    rows: list[tuple[Any, ...]] = [
        (buses.label(bus), f"{name} {limit[bus]:g}", *figures)
        for name, limit, sign in (("at most", buses.vmax_pu, 1), ("at least", buses.vmin_pu, -1))
        for bus, figures in _binding(view, None if price is None else _VOLTAGE_STEP * (sign * price).clip(0))
    ]
    rows.sort(key=lambda row: -row[-1])
    columns = (Column("bus", "bus"), Column("limit", "limit p.u."), *_BINDING)
    remark = f"The shadow price is in $/h for a limit that is {_VOLTAGE_STEP} p.u. wider."
    remark = remark if rows else _why_empty(view, "voltage")
    return Sheet("voltage_limits", "Voltage limits that bind", columns, rows, remark)


def _why_empty(view: View, kind: str) -> str:
    if view.dispatch.branch_price is None:
        return f"The release that solved these periods kept no shadow prices of {kind} limits; solve in a new database."
    return f"No {kind} limit binds."


def _periods(view: View) -> Sheet:
    problem, rent = view.problem, _rent(view)
    rents = [None] * len(problem.periods) if rent is None else rent.sum(axis=0).tolist()
    figures = {
        Column("hours", "hours", "{:g}".format): problem.periods.hours.tolist(),
        Column("load_mw", "load MW", amount): view.load_mw.tolist(),
        Column("losses_mw", "losses MW", money): view.losses_mw.tolist(),
        Column("mean_price", "mean $/MWh", money): view.mean_price().tolist(),
        Column("congestion_rent", "rent $", money): rents,
    }
    rows = [(*view.when(period), *cells) for period, cells in enumerate(zip(*figures.values()))]
    return Sheet("periods", "By period", [*view.when_columns, *figures], rows)

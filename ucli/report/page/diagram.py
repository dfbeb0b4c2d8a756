"""Gathers the data of the page's network diagram."""

from typing import Any

import numpy as np

from ucli.problem import Floats
from ucli.report.page.layout import middles, positions
from ucli.report.page.plots import charted_percent, packed, plain, short
from ucli.report.view import View

_MOST_VALUES = 400_000  # of each quantity
_MOST_BUSES = 15_000
_TICKS = 5  # of a colour scale


def diagram(view: View) -> dict[str, Any] | None:
    """Return the diagram's data. Of a long horizon on a large network, it holds evenly spaced periods and the peak."""
    problem, dispatch, network = view.problem, view.dispatch, view.problem.network
    buses, lines = network.buses, network.branches
    if not len(lines) or len(buses) > _MOST_BUSES:
        return None
    peak, every = int(view.load_mw.argmax()), -(-len(problem.periods) * len(lines) // _MOST_VALUES)
    periods = np.arange(peak % every, len(problem.periods), every)
    made = np.zeros((len(buses), len(periods)))
    np.add.at(made, problem.units.bus, (dispatch.p_mw * problem.feeds_bus[:, None])[:, periods])
    load = np.column_stack([problem.load(period)[: len(buses)] for period in periods.tolist()])
    by_period = {"vm": dispatch.vm_pu[:, periods], "price": dispatch.price_p[:, periods], "made": made, "load": load}
    is_rated, placed = np.isfinite(problem.ratings_mva()), positions(network)
    loading = np.where(is_rated, view.loading_percent(), np.nan)[:, periods]
    return {
        "periods": [", ".join(map(str, view.when(period))) for period in periods.tolist()],
        "peak": peak // every,
        "is_thinned": every > 1,
        "buses": [plain(buses.label(bus)) for bus in range(len(buses))],
        "bus_numbers": buses.number.tolist(),
        "bus_names": [short(name) for name in buses.name],
        "largest_first": np.argsort(-np.maximum(abs(made), abs(load)).max(axis=1), kind="stable").tolist(),
        "branches": [network.branch_label(branch) for branch in range(len(lines))],
        "start": lines.start.tolist(),
        "end": lines.end.tolist(),
        "numbers": {
            **dict(zip("xy", map(packed, placed.T))),
            **dict(zip(("middle_x", "middle_y"), map(packed, middles(network, placed).T))),
            **{name: packed(values.T) for name, values in by_period.items()},
            "flow": packed(view.flows.rated_mva[:, periods].T),
            "loading": packed(charted_percent(loading, 1).T),
        },
        "colours": {"vm": _colours(by_period["vm"], "p.u.", 3), "price": _colours(by_period["price"], "$/MWh", 2)},
    }


def _colours(values: Floats, unit: str, digits: int) -> dict[str, Any]:
    """A few extreme values would leave all others alike, so the scale ends before them, and its ends say so."""
    low, high = np.percentile(values, [0.5, 99.5]).round(digits)
    ticks = np.linspace(low, max(high, low + (_TICKS - 1) * 10**-digits), _TICKS)
    texts = [f"{tick:z,.{digits}f}" for tick in ticks]
    texts[0] = "≤ " * bool(values.min().round(digits) < low) + texts[0]
    texts[-1] = "≥ " * bool(values.max().round(digits) > ticks[-1]) + texts[-1]
    colorbar = {"thickness": 12, "title": {"text": unit}, "tickvals": ticks.tolist(), "ticktext": texts}
    return {"cmin": ticks[0], "cmax": ticks[-1], "colorbar": colorbar}

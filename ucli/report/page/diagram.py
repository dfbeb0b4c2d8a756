"""The data of the page's network diagram."""

from typing import Any

import numpy as np

from ucli.report.page.layout import positions
from ucli.report.page.plots import packed, plain, short
from ucli.report.view import View

_MOST_VALUES = 400_000  # of each quantity
_MOST_BUSES = 15_000


def diagram(view: View) -> dict[str, Any] | None:
    """Of a long horizon on a large network, it has evenly spaced periods and the peak."""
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
            **dict(zip("xy", map(packed, positions(network).T))),
            **{name: packed(values.T) for name, values in by_period.items()},
            "flow": packed(view.flows.rated_mva[:, periods].T),
            "rating": packed(problem.ratings_mva()[:, periods if problem.periods.rating_mva else [0]].T),
        },
        "ranges": {name: np.percentile(by_period[name], [0.5, 99.5]).tolist() for name in ("vm", "price")},
    }

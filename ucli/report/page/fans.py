"""Makes the charts of a run with scenarios: how far they spread, and each one's own to choose from."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Floats
from ucli.report.page import charts
from ucli.report.page.plots import Chart, Trace, axes, steps
from ucli.report.topics.spread import quantiles
from ucli.report.view import View

_BANDS = "The pale band holds all scenarios, and the darker one the middle half of the probability."


def _fan(view: View, title: str, caption: str, unit: str, values: Floats, digits: int = 1) -> Chart:
    lower, upper = quantiles(view.probabilities, values, (0.25, 0.75))
    traces: list[Trace] = []
    for names, edges, opacity in (
        (("lowest", "highest"), (values.min(axis=0), values.max(axis=0)), 0.15),
        (("lower quartile", "upper quartile"), (lower, upper), 0.3),
    ):
        style: Trace = {"line": {"color": charts.BLUE, "width": 0}, "fillcolor": f"rgba(31,106,165,{opacity})"}
        traces.append(steps(names[0], edges[0], digits, showlegend=False, **style))
        traces.append(steps(names[1], edges[1], digits, fill="tonexty", showlegend=False, **style))
    traces.append(steps("mean", view.probabilities @ values, digits, line={"color": charts.INK}))
    return Chart(title, f"{caption} {_BANDS}", traces, axes(unit, showlegend=False))


def fan_charts(view: View) -> Iterator[Chart]:
    problem, each = view.problem, view.scenarios
    has_forecast = np.isin(np.arange(len(problem.units)), problem.labels.forecast)
    net_load = np.array([own.load_mw - has_forecast @ own.problem.pmax_mw for own in each])
    yield _fan(view, "Net load", "The load, less all that units with a Pmax by period could give.", "MW", net_load)
    made = np.array([(problem.is_source & ~has_forecast) @ own.dispatch.p_mw for own in each])
    yield _fan(view, "Dispatch of the other units", "What the units without such a forecast give.", "MW", made)
    if view.result.shed_mwh:
        shed = np.array([problem.is_shedding @ own.dispatch.p_mw for own in each])
        yield _fan(view, "Load shed", "What is not served.", "MW", shed)
    prices = np.array([own.mean_price() for own in each])
    yield _fan(view, "LMP over the scenarios", "The mean of the buses, by load.", "$/MWh", prices, 2)


def charts_by_scenario(view: View) -> list[list[Chart]]:
    """Return the same few charts for each scenario. Its own page has all the others."""
    return [[charts.dispatch_stack(own), charts.commitment(own), charts.lmp(own)] for own in view.scenarios]


def schedule_charts(view: View) -> list[Chart]:
    return list(fan_charts(view) if view.scenarios else charts.schedule_charts(view) if view.best else ())

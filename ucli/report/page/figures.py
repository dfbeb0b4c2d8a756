"""Turns the page's charts into plotly figures, and so does for a notebook what `page.js` does in the browser."""

import base64
from typing import Any

import numpy as np
from plotly.graph_objects import Figure

from ucli.report.page import charts
from ucli.report.page.fans import schedule_charts
from ucli.report.page.plots import Chart, Trace, time_axis
from ucli.report.view import View

_TITLE_HEIGHT = 70


def figures(view: View) -> dict[str, Figure]:
    pictures = [*schedule_charts(view), *charts.search_charts(view)]
    time = time_axis(view)
    return {chart.title: _figure(chart, time) for chart in pictures}


def _figure(chart: Chart, time: dict[str, Any]) -> Figure:
    traces = [_in_time(trace, time) for trace in chart.traces] if chart.is_over_time else chart.traces
    figure = Figure(
        traces, {"template": "plotly_white", "hovermode": "x unified", "legend": {"traceorder": "reversed"}}
    )
    figure.update_layout(chart.layout, margin={"t": _TITLE_HEIGHT, "b": 40})
    figure.update_layout(
        height=chart.layout["height"] + _TITLE_HEIGHT, title={"text": chart.title, "subtitle": {"text": chart.caption}}
    )
    figure.update_yaxes(separatethousands=True, exponentformat="none")
    if chart.is_over_time:
        figure.update_xaxes({"type": "date"} if time["is_dated"] else {"title": {"text": "period"}})
    return figure


def _in_time(trace: Trace, time: dict[str, Any]) -> Trace:
    if trace["type"] == "heatmap":
        cells = {key: _unpacked(trace[key]).reshape(-1, len(time["edges"]) - 1) for key in ("z", "customdata")}
        return trace | cells | {"x": time["edges"]}

    def at_both_ends(values: Any) -> Any:
        """Give each period its value twice or, of values at the periods' edges, those on either side."""
        doubled = np.repeat(values, 2)
        return doubled[1:-1] if len(values) == len(time["edges"]) else doubled

    texts = {"text": at_both_ends(trace["text"])} if "text" in trace else {}
    return trace | {"mode": "lines", "x": time["x"], "y": at_both_ends(_unpacked(trace["y"]))} | texts


def _unpacked(packed: dict[str, str]) -> np.ndarray:
    return np.frombuffer(base64.b64decode(packed["bdata"]), "<f4")

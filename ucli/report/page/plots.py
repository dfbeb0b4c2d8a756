"""The parts of a Plotly figure are plain data that the page's script draws."""

import base64
import html
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ucli.problem import Floats
from ucli.report.view import View

Trace = dict[str, Any]

_LONGEST_LABEL = 32
_TRACE_PERCENT = 1e-3  # an interior-point solver stays about this far inside its limits
_RISER = 0.002  # the share of a period that a step takes; were it upright, hovering could not tell its two sides


class Chart(NamedTuple):
    title: str
    caption: str
    traces: list[Trace]
    layout: dict[str, Any]
    is_over_time: bool = True  # its traces get the periods as x, and it zooms with the others


def packed(values: Any) -> dict[str, str]:
    """Put numbers into Plotly's binary form, which is a quarter of the size of text."""
    array = np.ascontiguousarray(values, dtype="<f4")
    shape = {"shape": ",".join(map(str, array.shape))} if array.ndim > 1 else {}
    return {"dtype": "f4", "bdata": base64.b64encode(array.tobytes()).decode(), **shape}


def charted_percent(values: Floats, digits: int) -> Floats:
    """Keep a hover label of so many digits from rounding a partial percentage to 0 or 100."""
    is_partial, step = (values > _TRACE_PERCENT) & (values < 100 - _TRACE_PERCENT), 10**-digits
    return np.where(is_partial, values.clip(step, 100 - step), values)


def plain(name: str) -> str:
    """Escape a name, since Plotly takes a few HTML tags for markup."""
    return html.escape(name, quote=False)


def short(name: str) -> str:
    return plain(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…")


def axes(y_title: str, height: int = 280, **more: Any) -> dict[str, Any]:
    return {"yaxis": {"title": {"text": y_title}}, "height": height} | more


def steps(name: str, values: Any, digits: int = 1, **style: Any) -> Trace:
    """Draw values that hold through each period or, given one value more, that move from its start to its end."""
    return {"type": "scatter", "name": short(name), "y": packed(values), "yhoverformat": f",.{digits}f"} | style


def time_axis(view: View) -> dict[str, Any]:
    """Lay out the periods by their dates if those rise, and otherwise, as across a repeated hour, by their numbers.

    A period lasts from its time to the next, or lies around its number. `x` has two points in each, at its very
    start and end, so that the point nearest to the pointer is always of the period under it.
    """
    times, hours = view.problem.labels.times or (), view.problem.periods.hours
    try:
        starts = [datetime.fromisoformat(time).replace(tzinfo=None) for time in times]
    except ValueError:
        starts = []
    if starts and all(earlier < later for earlier, later in pairwise(starts)):
        edges = [*starts, starts[-1] + timedelta(hours=hours[-1])]
        x = [str(time) for start, end in pairwise(edges) for time in (start, end - _RISER * (end - start))]
        return {"is_dated": True, "edges": list(map(str, edges)), "x": x}
    numbers = np.arange(1, len(hours) + 1)
    inside = (numbers[:, None] + (1 - _RISER) * np.array([-0.5, 0.5])).round(3)
    return {"is_dated": False, "edges": [0.5, *(numbers + 0.5).tolist()], "x": inside.ravel().tolist()}

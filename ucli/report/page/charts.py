"""Makes the charts of the HTML page. Each holds a bounded amount of data, however large the study."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.problem import Flags, Floats
from ucli.report.page.plots import Chart, Trace, axes, charted_percent, packed, plain, short, steps
from ucli.report.terminal import counted, thinned
from ucli.report.topics.gap import ESTIMATE_NAMES
from ucli.report.view import NO_FUEL, View, reading
from ucli.running.results import Check

_MOST_CELLS, _MOST_UNITS, _MOST_LINES, _MOST_LAYERS, _MOST_POINTS = 500_000, 200, 8, 12, 400
BLUE, ORANGE, GREY, RED, INK = "#1f6aa5", "#d9822b", "#8a949e", "#b3362f", "#1d2730"
_FUEL_COLOURS = {
    **{"nuclear": "#8e6bb0", "coal": "#4d4d4d", "oil": "#8c564b", "ng": "#e58a3b", "gas": "#e58a3b"},
    **{"hydro": "#3b86c4", "wind": "#6cc3b5", "solar": "#f2cb45", "storage": "#d16aa6", "shed": RED},
}


def _by_unit(view: View, title: str, caption: str, on: Flags, cells: dict[str, Floats], style: Trace) -> Chart:
    """Draw a heat map of units by periods, blank where a unit is off. `cells` are Plotly's arrays, by their keys."""
    problem = view.problem
    units = np.flatnonzero(problem.units.available[: problem.units.gen_count])
    if len(units) > (most := min(_MOST_UNITS, _MOST_CELLS // on.shape[1])):
        is_steady = on[units].all(axis=1) | ~on[units].any(axis=1)
        units = units[np.lexsort((-problem.unit_sizes[units], is_steady))][:most]
        caption += f" Shown are {most} units, the largest that switch first."
    units = units[np.lexsort((units, -on[units].sum(axis=1)))]
    trace = {
        "type": "heatmap",
        "y": [plain(problem.units.label(unit)) for unit in units.tolist()],
        **{key: packed(np.where(on[units], values[units], np.nan)) for key, values in cells.items()},
        "zmin": 0,
        "ygap": int(len(units) <= 80),
        "hoverongaps": False,
    }
    height = int(np.clip(70 + 14 * len(units), 170, 760))
    yaxis = {"autorange": "reversed", "type": "category", "showgrid": False, "tickfont": {"size": 10}}
    return Chart(title, caption, [trace | style], {"height": height, "yaxis": yaxis, "hovermode": "closest"})


def commitment(view: View) -> Chart:
    """A unit's capacity is the most that it can ever give or take, and not what a period's forecast leaves of that."""
    problem, dispatch = view.problem, view.dispatch
    capacity_mw = np.c_[problem.units.pmax_mw, problem.pmax_mw, -problem.pmin_mw].max(axis=1, keepdims=True)
    cells = {"z": charted_percent(100 * abs(dispatch.p_mw) / capacity_mw.clip(1e-6), 2), "customdata": dispatch.p_mw}
    style = {
        "zmax": 100,
        "colorscale": [[0, "#d3e4f2"], [1, "#08396b"]],
        "colorbar": {"thickness": 12, "title": {"text": "%"}},
        "hovertemplate": "%{y}<br>%{x}: %{customdata:,.1f} MW, %{z:.2~f}% of its capacity<extra></extra>",
    }
    caption = "Darker is nearer to the unit's capacity; blank is off."
    return _by_unit(view, "Commitment", caption, dispatch.on, cells, style)


def failed_commitment(view: View, check: Check) -> Chart:
    is_failing = np.isin(np.arange(check.commitment.shape[1]) + 1, [violation.period for violation in check.violations])
    cells = {"z": np.broadcast_to(1.0 * is_failing, check.commitment.shape)}
    style = {"zmax": 1, "colorscale": [[0, GREY], [1, RED]], "showscale": False}
    style["hovertemplate"] = "%{y}<br>%{x}: on<extra></extra>"
    caption = "It cannot be run. Units are red in the periods that fail, and grey in the others; blank is off."
    return _by_unit(view, f"Rejected schedule {view.schedules[-1].id}", caption, check.commitment, cells, style)


def _layers(view: View) -> dict[str, Floats]:
    """Return what each fuel feeds in or, where there are no fuels, each unit. The steadiest comes first."""
    problem, fed = view.problem, view.dispatch.p_mw.clip(0) * view.problem.may_serve_load[:, None]
    has_fuels, label = any(problem.labels.fuels), problem.units.label
    names = np.array([fuel if has_fuels or fuel != NO_FUEL else label(unit) for unit, fuel in enumerate(view.fuels)])
    layers = {name: fed[names == name].sum(axis=0) for name in dict.fromkeys(names.tolist())}
    largest = [name for name in layers if layers[name].max() > problem.tolerance_mw]
    largest.sort(key=lambda name: -layers[name].sum())
    kept = sorted(largest[:_MOST_LAYERS], key=lambda name: round(layers[name].std() / layers[name].mean(), 2))
    stack = {name: layers[name] for name in kept}
    if others := largest[_MOST_LAYERS:]:
        stack[counted(len(others), "other")] = np.sum([layers[name] for name in others], axis=0)
    return stack


def dispatch_stack(view: View) -> Chart:
    problem, dispatch, traces = view.problem, view.dispatch, []
    for name, layer in _layers(view).items():
        colour = next((colour for fuel, colour in _FUEL_COLOURS.items() if fuel in name.lower().split()), None)
        line = {"width": 0.3, "color": colour} if colour else {"width": 0.3}
        style: dict[str, Any] = {"fillcolor": colour, "line": line} if colour else {"line": line}
        traces.append(steps(name, layer, stackgroup="fed", **style))
    in_load = view.load_mw - problem.total_load_mw
    if (drawn := dispatch.p_mw.clip(max=0).sum(axis=0) + in_load).min() < -problem.tolerance_mw:
        line = {"width": 0.3, "color": _FUEL_COLOURS["storage"]}
        traces.append(steps("charging and other intake", drawn, fill="tozeroy", line=line))
    width = 1.6 if len(problem.periods) <= _MOST_POINTS else 0.3  # over months, a thick line would hide the stack
    traces.append(steps("load", view.load_mw, line={"color": INK, "width": width}))
    if problem.reserves and dispatch.reserve_mw is not None:
        top = problem.may_serve_load @ (dispatch.p_mw.clip(0) + problem.reserves.room_taken(dispatch.reserve_mw)[0])
        traces.append(steps("with spinning reserve", top, line={"color": RED, "width": 1, "dash": "dash"}))
    capacity = problem.is_source @ (dispatch.on * problem.pmax_mw.clip(0))
    traces.append(steps("committed capacity", capacity, line={"color": GREY, "width": 1, "dash": "dot"}))
    caption = "What lies above the load is lost in the network, or stored."
    return Chart("Dispatch against load", caption, traces, axes("MW", 400))


def _lines(
    title: str, caption: str, unit: str, names: list[str], values: Floats, rank: Floats, digits: int = 1
) -> Chart:
    """Draw a line for each of the few rows of `values` whose rank is highest."""
    shown = np.argsort(-rank, kind="stable")[:_MOST_LINES].tolist()
    caption += f" Shown are {len(shown)} of {len(names):,}." * (len(shown) < len(names))
    return Chart(title, caption, [steps(names[row], values[row], digits) for row in shown], axes(unit, showlegend=True))


def _band(view: View, values: Floats, digits: int) -> list[Trace]:
    """Draw the lowest and the highest value of all buses, and name the bus of each."""
    buses, traces = view.problem.network.buses, []
    is_live = np.column_stack([view.problem.network_in(period).buses.is_energised for period in range(values.shape[1])])
    for name, sign, fill in (("lowest", -1, "none"), ("highest", 1, "tonexty")):
        bus = np.where(is_live, sign * values, -np.inf).argmax(axis=0)
        style: dict[str, Any] = {"fill": fill, "fillcolor": "rgba(31,106,165,.18)", "line": {"color": BLUE, "width": 1}}
        style["text"] = [plain(label) for label in map(buses.label, bus.tolist())]
        style["hovertemplate"] = f"%{{y:,.{digits}f}} at %{{text}}"
        traces.append(steps(name, values[bus, np.arange(len(bus))], digits, **style))
    return traces


def lmp(view: View) -> Chart:
    mean = steps("mean, by load", view.mean_price(), 2, line={"color": INK})
    caption = view.price_caveat or "What one more MW of load would cost, with the commitment fixed."
    return Chart("LMP", caption, [*_band(view, view.dispatch.price_p, 2), mean], axes("$/MWh"))


def network_charts(view: View) -> Iterator[Chart]:
    dispatch, network = view.dispatch, view.problem.network
    yield lmp(view)
    if abs(congestion := view.price_parts.congestion).max() >= 0.005:
        caption = "What limits add to the LMP, beside the price of energy and of marginal losses."
        yield Chart("Congestion part of the LMP", caption, _band(view, congestion, 2), axes("$/MWh", 220))
    caption = "A high price marks a bus that needs voltage support."
    yield Chart("Price of reactive power", caption, _band(view, dispatch.price_q, 3), axes("$/MVArh", 220))
    median = steps("median", np.median(dispatch.vm_pu, axis=0), 4, line={"color": INK})
    caption = "Each bus keeps its own limits."
    yield Chart("Voltage band", caption, [*_band(view, dispatch.vm_pu, 4), median], axes("p.u."))
    if len(network.branches):
        is_rated = np.isfinite(view.problem.ratings_mva()).any()
        loading = charted_percent(view.loading_percent(), 1) if is_rated else view.flows.rated_mva
        names = list(map(network.branch_label, range(len(loading))))
        rank = loading.max(axis=1) + loading.mean(axis=1) / 10
        caption = "" if is_rated else "No branch is rated, so these are the largest flows."
        yield _lines("Most loaded branches", caption, "% of rating" if is_rated else "MVA", names, loading, rank)


def feature_charts(view: View) -> Iterator[Chart]:
    problem, dispatch = view.problem, view.dispatch
    if (stores := problem.storage) and dispatch.storage_mwh is not None:
        caption = "From the start of each period to its end."
        levels = np.c_[stores.before(dispatch.storage_mwh)[:, 0], dispatch.storage_mwh]
        yield _lines("Stored energy", caption, "MWh", list(stores.name), levels, stores.energy_mwh)
    result = view.result
    if result.reserve_names and (price := result.reserve_clearing_price) is not None:
        caption = "What one more MW of each requirement would cost."
        yield _lines("Price of reserve", caption, "$/MWh", result.reserve_names, price, price.max(axis=1), 2)
    if result.interface_names and result.interface_mw is not None and result.interface_price is not None:
        caption, rank = "Those with the highest prices come first.", abs(result.interface_price).sum(axis=1)
        yield _lines("Interface flows", caption, "MW", result.interface_names, result.interface_mw, rank)
    if (controls := problem.controls) and dispatch.settings is not None:
        level = 100 * (dispatch.settings - controls.low[:, None]) / (controls.high - controls.low).clip(1e-9)[:, None]
        names = [controls.label(control, problem.network) for control in range(len(controls))]
        caption, rank = "Those that move most come first.", np.ptp(level, axis=1)
        yield _lines("Controls", caption, "% of its range", names, charted_percent(level, 1), rank)


def _curve(name: str, x: list[Any], y: list[Any], **style: Any) -> Trace:
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y} | style


def _over(title: str, caption: str, traces: list[Trace], x_title: str, yaxis: dict[str, Any]) -> Chart:
    return Chart(title, caption, traces, {"height": 280, "xaxis": {"title": {"text": x_title}}, "yaxis": yaxis}, False)


def cost_and_bound(view: View) -> Chart:
    history, traces, objective = thinned(view.iterations, _MOST_POINTS), [], view.objective
    # A bound can arrive at the time limit, after the last iteration.
    history = [*history, replace(history[-1], seconds=view.run.seconds, lower_bound=view.result.lower_bound)]
    for name, label, colour, dash in (
        ("cost", f"best verified {objective.name}", BLUE, "solid"),
        ("lower_bound", f"proven {objective.bound}", ORANGE, "solid"),
        ("estimate", "estimate", GREY, "dot"),
    ):
        seconds, values = [step.seconds for step in history], [objective.value(getattr(step, name)) for step in history]
        traces.append(_curve(label, seconds, values, line={"color": colour, "dash": dash, "shape": "hv"}))
    yaxis: dict[str, Any] = {"tickformat": "$,.0f"}
    if (cost := view.result.cost) is not None and (bound := view.result.lower_bound) is not None:
        span = max(cost - bound, 1e-3 * abs(cost), 1e-3)
        yaxis["range"] = sorted([objective.sign * (bound - 2 * span), objective.sign * (cost + 3 * span)])
    estimate = ESTIMATE_NAMES.get(view.run.method)
    caption = f"The scale is set around the final gap. The estimate is {estimate}, and is not a bound."
    return _over(f"{objective.name.title()} and bound over time", caption, traces, "seconds", yaxis)


def lagrangian(view: View) -> Iterator[Chart]:
    units, peak = view.problem.units, int(view.problem.total_load_mw.argmax())
    with reading(view.db) as reader:
        by_iteration = dict(thinned(list(reader.multipliers(view.run.id, peak).items()), _MOST_POINTS))
    if not by_iteration:
        return
    caption = f"In period {peak + 1}, the peak, for the units whose multipliers move most."
    of_p_and_q = np.split(np.array(list(by_iteration.values())), 2, axis=1)
    shown = min(units.available.sum(), _MOST_LINES)
    for name, measure, values in zip("PQ", ("$/MWh", "$/MVArh"), of_p_and_q):
        order = np.argsort(-np.ptp(values, axis=0) * units.available)[:shown].tolist()
        traces = [_curve(short(units.label(unit)), list(by_iteration), values[:, unit].tolist()) for unit in order]
        yield _over(f"{name} multipliers", caption, traces, "iteration", {"title": {"text": measure}})
    history = thinned([step for step in view.iterations if step.mismatch], _MOST_POINTS)
    trace = _curve("mismatch", [step.number for step in history], [step.mismatch for step in history])
    caption = "Between the network's outputs and the units' own, over all units and periods."
    yield _over("ℓ1 mismatch", caption, [trace], "iteration", {"title": {"text": "MW and MVAr"}, "type": "log"})


def schedule_charts(view: View) -> Iterator[Chart]:
    yield dispatch_stack(view)
    yield commitment(view)
    yield from feature_charts(view)
    yield from network_charts(view)


def search_charts(view: View) -> Iterator[Chart]:
    if view.best and len(view.iterations) > 1 and not view.windows:
        yield cost_and_bound(view)
    if view.run.method == "lagrangian":
        yield from lagrangian(view)

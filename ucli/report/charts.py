"""The charts of the HTML page. Each shows a bounded number of things, however large the case."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ucli.problem import Floats
from ucli.report.listings import ESTIMATE_NAMES
from ucli.report.terminal import counted, thinned
from ucli.report.view import View

BLUE, ORANGE, GREY, RED = "#1f6aa5", "#d9822b", "#8a949e", "#b3362f"
STYLE = {
    "text.parse_math": False,  # a $ in a unit's name, or in $/MWh, is just a $
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_MOST_UNITS, _MOST_STACKED, _MOST_BRANCHES, _MOST_POINTS = 60, 9, 10, 400
_LONGEST_LABEL = 32


class Chart(NamedTuple):
    title: str
    caption: str
    figure: Figure


def _axes(x_label: str, y_label: str = "", height: float = 3.0) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10], integer=x_label != "seconds", min_n_ticks=1))
    return figure, axes


def _legend(figure: Figure) -> None:
    figure.legend(loc="outside right upper")


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"


def _stairs(axes: Axes, values: Floats, **style: Any) -> None:
    style.setdefault("baseline", None)
    axes.stairs(values, np.arange(len(values) + 1) + 0.5, rasterized=len(values) > 1000, **style)
    axes.set_xlim(0.5, len(values) + 0.5)


def _band(axes: Axes, values: Floats, noun: str) -> None:
    for (low, high), alpha, label in (((0, 100), 0.18, f"all {noun}"), ((10, 90), 0.35, "middle 80%")):
        bottom, top = np.percentile(values, [low, high], axis=0)
        _stairs(axes, top, baseline=bottom, fill=True, color=BLUE, alpha=alpha, label=label)
    axes.use_sticky_edges = False


def commitment(view: View) -> Chart:
    problem, dispatch = view.problem, view.dispatch
    on, units = dispatch.on, np.flatnonzero(problem.units.available[: problem.units.gen_count])
    caption = "Darker is closer to the unit's maximum output; blank is off."
    if len(units) > _MOST_UNITS:
        always, never = on[units].all(axis=1), ~on[units].any(axis=1)
        units = units[np.lexsort((-problem.pmax_mw[units].max(axis=1), never, always | never))][:_MOST_UNITS]
        caption += f" Shown are {_MOST_UNITS} units, the largest that switch first."
        caption += f" {always.sum()} always run and {never.sum()} never do."
    units = units[np.lexsort((units, -on[units].sum(axis=1)))]
    figure, axes = _axes("period", height=1.1 + max(0.14 * len(units), 1.2))
    level = np.where(
        on[units], abs(dispatch.p_mw[units]) / np.maximum(problem.pmax_mw, -problem.pmin_mw)[units].clip(1e-6), np.nan
    )
    colours = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 32)))
    extent = (0.5, on.shape[1] + 0.5, len(units) - 0.5, -0.5)
    image = axes.imshow(100 * level, colours, aspect="auto", interpolation="nearest", vmin=0, vmax=100, extent=extent)
    axes.set_yticks(range(len(units)), [_short(problem.units.label(unit)) for unit in units.tolist()], fontsize=8)
    axes.hlines(np.arange(len(units)) + 0.5, *extent[:2], color="white", linewidth=1.2)
    figure.colorbar(image, label="% of maximum output", aspect=10 + len(units) / 2, pad=0.02)
    return Chart("Commitment", caption, figure)


def dispatch_stack(view: View) -> Chart:
    problem, p = view.problem, view.dispatch.p_mw
    order = np.argsort(-p.sum(axis=1))[: (p.max(axis=1) > 0.01).sum()]
    layers = {_short(problem.units.label(unit)): p[unit].clip(0) for unit in order[:_MOST_STACKED]}
    figure, axes = _axes("period", "MW", height=3.4)
    colours = [colormaps["tab10"](index) for index in range(10) if index != 7][: len(layers)]
    if len(order) > _MOST_STACKED:
        layers[counted(len(order) - _MOST_STACKED, "other unit")] = p[order[_MOST_STACKED:]].clip(0).sum(axis=0)
    bottom = np.zeros(p.shape[1])
    for (label, layer), colour in zip(layers.items(), [*colours, "#c5ccd3"]):
        _stairs(axes, bottom + layer, baseline=bottom, fill=True, color=colour, alpha=0.85, label=label)
        bottom = bottom + layer
    _stairs(axes, problem.total_load_mw - p.clip(max=0).sum(axis=0), color="black", linewidth=1.6, label="load")
    _stairs(
        axes,
        problem.is_source @ (view.dispatch.on * problem.pmax_mw),
        color="black",
        linestyle=":",
        label="committed capacity",
    )
    _legend(figure)
    return Chart("Dispatch against load", "What lies above the load line is lost in the network.", figure)


def stored_energy(view: View) -> Chart:
    stores, levels = view.problem.storage, view.dispatch.storage_mwh
    assert stores and levels is not None
    figure, axes = _axes("period", "MWh", height=2.6)
    for store in np.argsort(-stores.energy_mwh)[:_MOST_STACKED]:
        level = np.r_[stores.initial_mwh[store], levels[store]]
        axes.plot(np.arange(len(level)) + 0.5, level, label=_short(stores.name[store]))
    axes.set(xlim=(0.5, levels.shape[1] + 0.5), ylim=(0, None))
    _legend(figure)
    return Chart("Stored energy", "Of the largest stores." * (len(stores) > _MOST_STACKED), figure)


def reserve_prices(view: View) -> Chart:
    spinning, prices = view.problem.spinning, view.dispatch.spin_price
    assert spinning and prices is not None
    figure, axes = _axes("period", "$/MWh", height=2.4)
    for name, price in list(zip(spinning.name, prices))[:_MOST_STACKED]:
        _stairs(axes, price, label=_short(name), linewidth=1.5)
    _legend(figure)
    return Chart("Price of spinning reserve", "What one more MW of each requirement would cost.", figure)


def control_settings(view: View) -> Chart:
    controls, settings = view.problem.controls, view.dispatch.settings
    assert controls and settings is not None
    figure, axes = _axes("period", "% of its range", height=2.8)
    level = 100 * (settings - controls.low[:, None]) / (controls.high - controls.low).clip(1e-9)[:, None]
    for control in np.argsort(-np.ptp(level, axis=1), kind="stable")[:_MOST_STACKED]:
        _stairs(axes, level[control], label=_short(controls.label(control, view.problem.network)), linewidth=1.5)
    _legend(figure)
    return Chart("Controls", "Those that move most." * (len(controls) > _MOST_STACKED), figure)


def cost_and_bound(view: View) -> Chart:
    steps = thinned(view.iterations, _MOST_POINTS)
    seconds = [step.seconds for step in steps]
    figure, axes = _axes("seconds", "$")
    for name, label, colour, line in (
        ("cost", "best verified cost", BLUE, "-"),
        ("lower_bound", "proven lower bound", ORANGE, "-"),
        ("estimate", "estimate", GREY, ":"),
    ):
        values = np.array([getattr(step, name) for step in steps], dtype=float)
        if np.isfinite(values).any():
            axes.step(
                seconds, values, f"o{line}", where="post", label=label, color=colour, markersize=4, markevery=[-1]
            )
    cost, bound = view.result.cost, view.result.lower_bound
    if cost is not None and bound is not None:
        span = max(cost - bound, 1e-3 * abs(cost), 1e-3)
        axes.set_ylim(bound - 2 * span, cost + 3 * span)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _legend(figure)
    estimate = ESTIMATE_NAMES.get(view.run.method)
    caption = f"The scale is set around the final gap. The estimate is {estimate}, and is not a bound."
    return Chart("Cost and bound over time", caption, figure)


def voltage_band(view: View) -> Chart:
    buses = view.problem.network.buses
    figure, axes = _axes("period", "p.u.")
    _band(axes, view.dispatch.vm_pu, "buses")
    axes.axhline(buses.vmax_pu.max(), color=RED, linestyle="--", linewidth=1, label="widest limits")
    axes.axhline(buses.vmin_pu.min(), color=RED, linestyle="--", linewidth=1)
    _legend(figure)
    return Chart("Voltage band", "Each bus keeps its own limits, which may be narrower than those drawn.", figure)


def loaded_branches(view: View) -> Chart:
    network = view.problem.network
    is_rated = np.isfinite(network.branches.rating_mva).any()
    loading = view.loading_percent() if is_rated else view.flows.rated_mva
    worst = np.lexsort((-loading.mean(axis=1), -loading.max(axis=1).round(2)))[:_MOST_BRANCHES]
    figure, axes = _axes("% of rating" if is_rated else "MVA")
    labels = [network.branch_label(branch) for branch in worst]
    axes.barh(labels, loading[worst].max(axis=1), color=BLUE, alpha=0.35, label="peak")
    axes.barh(labels, loading[worst].mean(axis=1), 0.4, color=BLUE, label="mean")
    if is_rated:
        axes.axvline(100, color=RED, linestyle="--", linewidth=1)
    axes.invert_yaxis()
    _legend(figure)
    return Chart(
        "Most loaded branches", "" if is_rated else "This case rates no branch, so the largest flows are shown.", figure
    )


def prices(view: View) -> Iterator[Chart]:
    figure, axes = _axes("period", "$/MWh")
    _band(axes, view.dispatch.price_p, "buses")
    _stairs(axes, view.mean_price(), color="black", label="mean, by load")
    _legend(figure)
    yield Chart("Price of real power", "What one more MW of load would cost, with the commitment fixed.", figure)
    figure, axes = _axes("period", "$/MVArh", height=2.4)
    _band(axes, view.dispatch.price_q, "buses")
    _legend(figure)
    yield Chart("Price of reactive power", "A high price marks a bus that needs voltage support.", figure)


def tested_schedules(view: View) -> Chart:
    figure, axes = _axes("iteration", "cost in $")
    feasible = thinned([schedule for schedule in view.schedules if schedule.cost is not None], 3 * _MOST_POINTS)
    failed = thinned(sorted({schedule.iteration for schedule in view.schedules if schedule.cost is None}), _MOST_POINTS)
    axes.plot(
        [s.iteration for s in feasible],
        [s.cost or 0 for s in feasible],
        "o",
        color=BLUE,
        markersize=3.5,
        label="feasible",
    )
    axes.plot(failed, [0.02] * len(failed), "|", color=RED, transform=axes.get_xaxis_transform(), label="not feasible")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.margins(y=0.12)
    _legend(figure)
    return Chart("Tested schedules", "", figure)


def lagrangian(view: View) -> Iterator[Chart]:
    units, peak = view.problem.units, int(view.problem.total_load_mw.argmax())
    by_iteration = dict(thinned(list(view.multipliers(peak).items()), _MOST_POINTS))
    if not by_iteration:
        return
    for name, measure, values in zip(
        "PQ", ("$/MWh", "$/MVArh"), np.split(np.array(list(by_iteration.values())), 2, axis=1)
    ):
        figure, axes = _axes("iteration", measure)
        order = np.argsort(-np.ptp(values, axis=0) * units.available)[: min(units.available.sum(), 40)]
        for rank, unit in enumerate(order):
            style = {"label": _short(units.label(unit))} if rank < 6 else {"color": GREY, "linewidth": 0.4, "zorder": 0}
            axes.plot(list(by_iteration), values[:, unit], **style)
        _legend(figure)
        yield Chart(
            f"{name} multipliers",
            f"In period {peak + 1}, the peak. The units whose multipliers move most are named.",
            figure,
        )
    steps = thinned([step for step in view.iterations if step.mismatch], _MOST_POINTS)
    figure, axes = _axes("iteration", "MW and MVAr")
    axes.semilogy([step.number for step in steps], [step.mismatch or 0 for step in steps], color=BLUE)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.tick_params(axis="y", which="minor", labelleft=False)
    yield Chart("ℓ1 mismatch", "Between the network's outputs and the units' own, over all units and periods.", figure)


def all_charts(view: View) -> Iterator[Chart]:
    if view.best:
        yield from (commitment(view), dispatch_stack(view))
        yield from [stored_energy(view)] if view.problem.storage else []
    if view.best and len(view.iterations) > 1:
        yield cost_and_bound(view)
    if view.best:
        yield voltage_band(view)
        yield from [control_settings(view)] if view.problem.controls else []
        yield from [loaded_branches(view)] if len(view.problem.network.branches) else []
        yield from prices(view)
        yield from [reserve_prices(view)] if view.problem.spinning else []
    if view.run.method == "lagrangian":
        yield from lagrangian(view)
    if view.best:
        yield tested_schedules(view)

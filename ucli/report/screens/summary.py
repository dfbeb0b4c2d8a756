"""The summary is one screen about a run."""

import numpy as np
from rich.console import Console
from rich.text import Text

from ucli.formats.source import some
from ucli.problem import Flags
from ucli.report.terminal import amount, console, counted, duration, money, percent, print_lines, switches
from ucli.report.topics.earnings import curtailed_mwh
from ucli.report.topics.next_step import next_step
from ucli.report.topics.spread import spread_text
from ucli.report.view import View, shown_status

_CHART_ROWS = 13
_LABEL_WIDTH = 24
_MOST_CHANGES = 8


def print_summary(view: View) -> None:
    out = console()
    out.print(heading(view), style="bold")
    print_lines(lines(view))
    if view.best:
        out.print()
        _print_chart(out, view)
    if view.scenarios:
        out.print("The commitment is that of the likeliest scenario; --scenario NAME shows each one.", style="dim")


def heading(view: View) -> str:
    buses = counted(len(view.problem.network.buses), "bus", "buses")
    units = counted(view.problem.units.gen_count, "unit")
    return f"{view.title}, {view.run.method}: {view.run.case}, {buses}, {units}, {view.horizon_text}"


def lines(view: View, in_python: bool = False) -> dict[str, str | None]:
    run = view.run
    return {
        "Status": f"{shown_status(run, view.windows)}: {run.reason}" if run.reason else run.status,
        **(_schedule_lines(view) if view.best else view.notes),
        "Bound": _bound_text(view),
        "Windows": _windows_text(view) if view.windows else None,
        "Work": _work_text(view),
        "Next": str(next_step(view, in_python)),
    }


def _schedule_lines(view: View) -> dict[str, str | None]:
    problem = view.problem
    which = "" if view.is_partial else f" (schedule {view.result.schedule_id})"
    lines: dict[str, str | None] = {
        view.objective.name.title(): f"{view.cost_text}, verified under AC{which}",
        "": view.split_text,
        "Spread": _spread_text(view),
        "Changes": _changes_text(view),
        **view.notes,
    }
    if (settings := view.likeliest.dispatch.settings) is not None:
        moves = counted(int((abs(np.diff(settings)) > 1e-4).sum()), "change")
        lines["Control"] = f"{counted(len(settings), 'setting')} in each period, with {moves} between periods"
    each, on_average = view.scenarios or [view], " on average" * bool(view.scenarios)
    if (
        curtailed := view.probabilities @ [sum(curtailed_mwh(own).values()) for own in each]
    ) > problem.tolerance_mw * problem.periods.hours.sum():
        lines["Unused"] = f"{amount(float(curtailed))} MWh of the Pmax in the load table is curtailed{on_average}"
    if stores := problem.storage:
        energy = np.array([own.dispatch.p_mw[stores.unit] for own in each]) * problem.periods.hours
        charged, discharged = (view.probabilities @ (side * energy).clip(0).sum(axis=(1, 2)) for side in (-1, 1))
        lines["Storage"] = f"{amount(charged)} MWh charged and {amount(discharged)} MWh discharged{on_average}"
    return lines


def _spread_text(view: View) -> str | None:
    if not (view.scenarios and view.result.scenarios):
        return None
    return f"$ {money(view.result.expected_cost)} is expected, {spread_text(view.result.scenarios)}"


def _changes_text(view: View) -> str | None:
    if not (start := view.problem.labels.start):
        return None
    on, origin = view.dispatch.on, f"run {start.run}" if start.run else "the given schedule"
    before = np.where(start.is_planned, start.on, on)
    changed = np.flatnonzero((on != before)[: view.problem.units.gen_count].any(axis=1)).tolist()
    texts = [f"{view.problem.units.label(unit)} {' and '.join(switches(before[unit], on[unit]))}" for unit in changed]
    if not start.is_planned.any():
        return f"{origin} plans none of these periods"
    numbering = f", where period 1 is the study's period {start.now + 1}" * bool(start.now and texts)
    return f"against {origin}{numbering}: {some(texts, _MOST_CHANGES, '; ') if texts else 'none in the commitment'}"


def _bound_text(view: View) -> str | None:
    if view.result.lower_bound is None:
        return None
    gap = "" if view.result.gap is None else f"; gap {percent(view.result.gap)}"
    topology = " on the initial topology" * view.problem.labels.shows_surplus
    return f"$ {view.objective.money(view.run.lower_bound)}, proven{topology}{gap}"


def _work_text(view: View) -> str:
    run = view.run
    schedules = [] if run.options.window else [counted(len(view.schedules), "schedule")]
    work = [counted(run.iterations, "iteration"), *schedules, counted(run.opf_solves, "OPF")]
    return f"{', '.join(work)} in {duration(run.seconds)} on {counted(run.workers, 'worker')}"


def _windows_text(view: View) -> str:
    options, gaps = view.run.options, [window.gap for window in view.windows if window.gap is not None]
    text = f"{len(view.windows):,}, of {options.window} + {options.lookahead} periods"
    if gaps:
        text += f"; their gaps are {percent(float(np.mean(gaps)))} on average and {percent(max(gaps))} at most"
    unproven = len(view.windows) - len(gaps)
    return text + (f"; {unproven:,} without a bound" if unproven else "")


def _print_chart(out: Console, view: View) -> None:
    """Chart the commitment, with a row for each unit or, if they are many, for each large group that runs alike."""
    units = view.problem.units
    on = view.dispatch.on[: units.gen_count]
    groups: dict[object, list[int]] = {}
    for unit in np.flatnonzero(units.available[: units.gen_count]).tolist():
        groups.setdefault(unit if units.available.sum() <= _CHART_ROWS else on[unit].tobytes(), []).append(unit)
    by_size = sorted(groups.values(), key=lambda members: -view.problem.pmax_mw[members].max(axis=1).sum())
    shown = sorted(
        by_size[:_CHART_ROWS],
        key=lambda members: (-on[members[0]].sum() * (len(groups) < units.available.sum()), members),
    )
    labels = [
        Text(units.label(m[0]) if len(m) == 1 else f"{len(m)} gens: " + ",".join(str(unit + 1) for unit in m))
        for m in shown
    ]
    width = min(max([6, *(label.cell_len for label in labels)]), _LABEL_WIDTH) + 1
    columns = np.array_split(np.arange(on.shape[1]), min(on.shape[1], max(out.width - width, 1)))
    repeat = int(np.clip((out.width - width) // len(columns), 1, 3))
    out.print("period".ljust(width) + _ruler([column[0] + 1 for column in columns], repeat), style="dim", no_wrap=True)
    for label, members in zip(labels, shown):
        label.truncate(width - 1, overflow="crop" if out.options.ascii_only else "ellipsis", pad=True)
        out.print(label + " " + _bar(on[members[0]], columns, repeat, out.options.ascii_only), no_wrap=True)
    if hidden := sum(map(len, by_size[_CHART_ROWS:])):
        out.print(f"and {counted(hidden, 'more unit')}; --csv lists them all", style="dim")


def _ruler(periods: list[int], repeat: int) -> str:
    every = -(-(len(str(periods[-1])) + 1) // repeat)
    return "".join(str(period).ljust(every * repeat) for period in periods[::every]).rstrip()


def _bar(on: Flags, columns: list[np.ndarray], repeat: int, ascii_only: bool) -> Text:
    off, partly, full = ".+#" if ascii_only else "·▒■"
    bar = Text("".join((full if on[c].all() else partly if on[c].any() else off) * repeat for c in columns))
    bar.highlight_regex(f"[{partly}{full}]+", "green")
    return bar

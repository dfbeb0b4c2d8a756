"""Reads a schedule from a table of units and periods, or from the JSON of `ucli report` or of another tool."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.converted import is_pypsa
from ucli.formats.go3.files import is_go3
from ucli.formats.go3.solution import commitment_in
from ucli.formats.json_file import read_json
from ucli.formats.source import Notify, Source, is_frame
from ucli.formats.tables.schedule_table import read_schedule_table
from ucli.formats.tables.table import ROUND_OFF, key
from ucli.formats.tables.unit_labels import UnitLabels, unlisted_plans
from ucli.problem import Flags, Problem

_KEYS = ("commitment", "Thermal: Is on", "Is on")  # ucli's, and those of UnitCommitment.jl's versions


def given_schedule(schedule: Any, problem: Problem, notify: Notify) -> Flags:
    """Read a schedule from a file's path, a DataFrame, an array, or a PyPSA network or its file."""
    is_path = isinstance(schedule, str | os.PathLike)
    if is_pypsa(Path(schedule)) if is_path else type(schedule).__module__.startswith("pypsa."):
        from ucli.formats.pypsa.conversion import load_network, status_of

        return _from_columns(status_of(load_network(Path(schedule)) if is_path else schedule), problem, notify)
    if is_path:
        return read_schedule(Source.load(Path(schedule)), problem, notify)
    if not (is_frame(schedule) and schedule.ndim == 2) or _is_bare_array(schedule, problem):
        return schedule_from_array(schedule, problem, "the schedule")
    labels = UnitLabels(problem.units)
    has_units_down = key(str(schedule.index.name)) in ("gen", "name") or _names_a_unit(schedule.index, labels)
    if not has_units_down and all(labels.named(str(title)) for title in schedule.columns):
        return _from_columns(schedule, problem, notify)
    from ucli.formats.frames import frame_source

    return read_schedule(frame_source(schedule, "schedule DataFrame"), problem, notify)


def _is_bare_array(frame: Any, problem: Problem) -> bool:
    """Say whether the frame has a row for each unit, a column for each period, and no labels."""
    labels = UnitLabels(problem.units)
    has_labels = any(frame.index.names) or frame.index.dtype.kind == "M"
    has_names = _names_a_unit(frame.index, labels) or _names_a_unit(frame.columns, labels)
    return frame.shape == (problem.units.gen_count, len(problem.periods)) and not (has_labels or has_names)


def _names_a_unit(titles: Any, labels: UnitLabels) -> bool:
    return any(isinstance(title, str) and not title.isdecimal() and labels.named(title) for title in titles)


def _from_columns(frame: Any, problem: Problem, notify: Notify) -> Flags:
    """Read a frame with a column for each unit's name, as PyPSA's status has, and a row for each period."""
    place, times = "the schedule DataFrame", problem.labels.times
    if times and frame.index.dtype.kind == "M":
        frame = frame.sort_index()
        if len(frame) and times[0][:16] not in str(frame.index[0]):
            notify(f"{place} begins at {frame.index[0]}, and the study at {times[0]}; they are matched by their order")
    if len(frame) != len(problem.periods) or not frame.columns.is_unique:
        raise InputError(f"{place} needs one column for a unit, and {len(problem.periods)} rows; it has {len(frame)}")
    plans = {str(name): frame[name].tolist() for name in frame.columns}
    return schedule_from_array(_in_order(plans, problem, place), problem, place)


def read_schedule(source: Source, problem: Problem, notify: Notify) -> Flags:
    if is_go3(source):
        return schedule_from_array(commitment_in(source, problem, notify), problem, source.name)
    if source.suffix != ".json" and not source.content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return schedule_from_array(read_schedule_table(source, problem, notify), problem, source.name)
    name, values = _commitment(read_json(source), source.name)
    place = f"{source.name}: {name!r}"
    return schedule_from_array(
        _in_order(values, problem, place) if isinstance(values, dict) else values, problem, place
    )


def _commitment(data: Any, file_name: str) -> tuple[str, Any]:
    """Find the schedule's key and values. UnitCommitment.jl may repeat them under each scenario."""
    top = data if isinstance(data, dict) else {}
    for parts in ([top], [value for value in top.values() if isinstance(value, dict)]):
        for name in _KEYS:
            if held := [part[name] for part in parts if part.get(name) is not None]:
                if any(values != held[0] for values in held):
                    raise InputError(f"{file_name}: its scenarios differ in {name!r}; keep only one of them")
                return name, held[0]
    raise InputError(f"{file_name}: the JSON holds no 'commitment', nor UnitCommitment.jl's 'Thermal: Is on'")


def _in_order(rows_by_label: dict[str, Any], problem: Problem, place: str) -> list[Any]:
    faults: list[str] = []
    labels = UnitLabels(problem.units)
    units = labels.match([(label, place) for label in rows_by_label], faults)
    faults += [f"{place} has no entry for {label}" for label in labels.missing(units)]
    if faults:
        raise InputError(*faults)
    rows = dict(zip(units, rows_by_label.values()))
    return [rows.get(unit, plan) for unit, plan in enumerate(unlisted_plans(problem).tolist())]


def schedule_from_array(values: Any, problem: Problem, name: str) -> Flags:
    """Check one row of 0 and 1 per row of mpc.gen, and add the DC line ends, which are always on."""
    shape = problem.units.gen_count, problem.horizon
    try:
        given = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        given = np.zeros(0)
    is_on = abs(given - 1) < ROUND_OFF
    if given.shape not in (shape, (shape[0], len(problem.periods))) or not (is_on | (abs(given) < ROUND_OFF)).all():
        raise InputError(f"{name} must hold {shape[0]} rows, one per unit, of {shape[1]} values that are 0 or 1")
    on = np.ones(problem.shape, dtype=bool)
    on[: shape[0]] = np.tile(is_on, len(problem.periods) // is_on.shape[1])  # one commitment serves all scenarios
    return on


def schedule_rows(commitment: Flags) -> list[list[object]]:
    header = ["gen", *range(1, commitment.shape[1] + 1)]
    return [header, *([gen, *row] for gen, row in enumerate(commitment.astype(int).tolist(), 1))]

"""Schedule files: a table of units and periods, or the JSON of `ucli report` or of another tool."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.converted import is_pypsa
from ucli.formats.pglib_uc import read_json
from ucli.formats.source import Notify, Source, is_frame
from ucli.formats.tables.schedule_table import read_schedule_table
from ucli.formats.tables.table import ROUND_OFF, key
from ucli.formats.tables.time_columns import is_time_column
from ucli.formats.tables.unit_labels import UnitLabels, unlisted_plans
from ucli.problem import Flags, Problem

_KEYS = ("commitment", "Thermal: Is on", "Is on")  # ucli's, and those of UnitCommitment.jl's versions


def given_schedule(schedule: Any, problem: Problem, notify: Notify) -> Flags:
    """From a file's path, a DataFrame, an array, or a PyPSA network or its file."""
    is_path = isinstance(schedule, str | os.PathLike)
    if is_pypsa(Path(schedule)) if is_path else type(schedule).__module__.startswith("pypsa."):
        from ucli.formats.pypsa.conversion import load_network, status_of

        schedule, is_path = status_of(load_network(Path(schedule)) if is_path else schedule), False
    if is_path:
        return read_schedule(Source.load(Path(schedule)), problem, notify)
    if is_frame(schedule) and _is_labelled(schedule, problem):
        from ucli.formats.frames import frame_source

        return read_schedule(frame_source(_with_named_index(schedule, problem), "schedule DataFrame"), problem, notify)
    return schedule_from_array(schedule, problem, "the schedule")


def _is_labelled(frame: Any, problem: Problem) -> bool:
    """One that has the shape of the array, and names no unit, is that array."""
    if frame.shape != (problem.units.gen_count, len(problem.periods)):
        return frame.ndim == 2
    labels = UnitLabels(problem.units)
    has_times = any(is_time_column(key(str(name))) for name in frame.index.names) or frame.index.dtype.kind == "M"
    return has_times or any(isinstance(own, str) and labels.named(own) for own in (*frame.index, *frame.columns))


def _with_named_index(frame: Any, problem: Problem) -> Any:
    """A table of units by their names, as PyPSA's status is, has its periods in an index that may have no name."""
    labels = UnitLabels(problem.units)
    are_units = all(labels.is_label(str(title)) for title in frame.columns)
    is_bare = frame.index.names == [None] and frame.index.dtype.kind == "i" and len(frame) == len(problem.periods)
    return frame.set_axis(range(1, len(frame) + 1)).rename_axis("period") if are_units and is_bare else frame


def read_schedule(source: Source, problem: Problem, notify: Notify) -> Flags:
    if source.suffix != ".json" and not source.content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return schedule_from_array(read_schedule_table(source, problem, notify), problem, source.name)
    name, values = _commitment(read_json(source), source.name)
    place = f"{source.name}: {name!r}"
    return schedule_from_array(
        _in_order(values, problem, place) if isinstance(values, dict) else values, problem, place
    )


def _commitment(data: Any, file_name: str) -> tuple[str, Any]:
    """Its key and its values. A stochastic solution of UnitCommitment.jl repeats them under each scenario."""
    top = data if isinstance(data, dict) else {}
    for parts in ([top], [own for own in top.values() if isinstance(own, dict)]):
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
    shape = problem.units.gen_count, len(problem.periods)
    try:
        given = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        given = np.zeros(0)
    is_on = abs(given - 1) < ROUND_OFF
    if given.shape != shape or not (is_on | (abs(given) < ROUND_OFF)).all():
        raise InputError(f"{name} must hold {shape[0]} rows, one per unit, of {shape[1]} values that are 0 or 1")
    on = np.ones(problem.shape, dtype=bool)
    on[: shape[0]] = is_on
    return on


def schedule_rows(commitment: Flags) -> list[list[object]]:
    header = ["gen", *range(1, commitment.shape[1] + 1)]
    return [header, *([gen, *row] for gen, row in enumerate(commitment.astype(int).tolist(), 1))]

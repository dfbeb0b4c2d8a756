"""Turns PGLib-UC's unit data and demand into a units table and a load table."""

import re
from typing import Any, NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.formats.json_file import read_json
from ucli.formats.matpower.case import COLUMNS, Case
from ucli.formats.matpower.costs import FREE, Curve
from ucli.formats.other_tools import refuse_if_foreign
from ucli.formats.pglib_uc_checks import RANGE_KEYS, RENEWABLE, THERMAL, checked_generators, checked_instance
from ucli.formats.source import Ignored, Notify, Source, printable, some
from ucli.formats.tables.cells import Exact
from ucli.formats.tables.table import Table, key

_RENAMED = {
    "must_run": "must_run",
    "power_output_minimum": "pmin_mw",
    "power_output_maximum": "pmax_mw",
    "ramp_up_limit": "ramp_up_mw_h",
    "ramp_down_limit": "ramp_down_mw_h",
    "ramp_startup_limit": "startup_mw",
    "ramp_shutdown_limit": "shutdown_mw",
    "time_up_minimum": "min_up_h",
    "time_down_minimum": "min_down_h",
    "power_output_t0": "initial_mw",
}
_KEY_OF_COLUMN = {column: name for name, column in _RENAMED.items()} | {
    "load_mw": "demand",
    "spin_up": "reserves",
    "initial_h": "the initial state (unit_on_t0, time_up_t0, time_down_t0)",
    **dict.fromkeys(("start_cost", "warm_start_cost", "cold_start_cost"), "startup cost"),
    **dict.fromkeys(("warm_after_h", "cold_after_h"), "startup lag"),
    **dict(zip(("pmin", "pmax"), RANGE_KEYS)),
}


class PglibTables(NamedTuple):
    units: Table
    load: Table
    costs: dict[int, Curve]
    before_stop_mw: dict[int, float]  # the limit on output plus reserve, where that on output alone is lower


def convert(source: Source, case: Case, faults: list[str], notify: Notify) -> PglibTables:
    data = read_json(source)
    if not isinstance(data, dict) or THERMAL not in data:
        refuse_if_foreign(source)
    data = checked_instance(source.name, data, notify)
    units = _match(source, case, [*data[THERMAL], *data[RENEWABLE]], notify)
    thermal, renewable = checked_generators(source.name, data, units, notify)

    result = PglibTables(Table(source.name, ["gen"], faults), Table(source.name, ["load_mw"], faults, notify), {}, {})
    for period, demand in enumerate(data["demand"], 1):
        result.load.add(f"period {period}", {"load_mw": Exact(float(demand))})
    for name, unit in units.items():
        if name in thermal:
            cells, result.costs[unit] = thermal_cells(thermal[name]), thermal[name]["cost"]
            result.before_stop_mw[unit] = cells["shutdown_mw"]
            cells |= _ramped_ends(cells) | {"spin_max_mw": np.inf}
        else:
            cells, result.costs[unit] = _renewable_cells(renewable[name], unit, result.load), FREE
        cells |= {"gen": unit + 1, "available": 1, "shutdown_cost": 0}
        result.units.add(f"generator {name!r}", {column: Exact(float(value)) for column, value in cells.items()})
    if crowded := [name for name in units if name in thermal and len(thermal[name]["startup"]) > 3]:
        notify(
            Ignored(f"{source.name}: not carried over: start tiers between the second and the last, of {some(crowded)}")
        )
    if any(data["reserves"]):
        result.load.columns.append("spin_up")
        for row, needed in zip(result.load.rows, data["reserves"]):
            row.cells["spin_up"] = Exact(float(needed))
    return result


def _ramped_ends(cells: dict[str, Any]) -> dict[str, float]:
    """Limit the output at a start and a stop, since PGLib-UC's ramps are on the output above the minimum."""
    return {
        "startup_mw": min(cells["startup_mw"], cells["pmin_mw"] + cells["ramp_up_mw_h"]),
        "shutdown_mw": min(cells["shutdown_mw"], cells["pmin_mw"] + cells["ramp_down_mw_h"]),
    }


def copper_plate(source: Source) -> Case:
    """Make a case of one bus with the instance's generators. Nothing in it makes or needs MVAr."""
    data = checked_instance(source.name, read_json(source), lambda _: None)
    names = tuple(map(printable, [*data[THERMAL], *data[RENEWABLE]]))
    peak_mw = max([*data["demand"], 0]) or 1
    matrices = {name: np.zeros((0, 0)) for name in COLUMNS} | {
        "bus": np.array([[1, 3, peak_mw, 0, 0, 0, 1, 1, 0, 0, 1, 1, 1]], dtype=float),
        "gen": np.tile([1.0, 0, 0, 0, 0, 1, 100, 1, 0, 0], (len(names), 1)),
    }
    return Case(source.name, 100.0, matrices, ("",), names)


def in_pglib_terms(fault: str, source: Source | None, case: Case) -> str:
    """Reword a fault of the converted tables with PGLib-UC's keys and names. Other faults stay as they are."""
    if source is None or source.suffix != ".json" or not fault.startswith((f"{source.name}, ", f"{source.name}: ")):
        return fault
    place, separator, cause = fault.rpartition(": ")
    cause = re.sub(r"\b(pmin|pmax)_([0-9]+)\b", r"\1 of gen \2", cause)
    cause = re.sub(r"\w+", lambda word: _KEY_OF_COLUMN.get(word[0], word[0]), cause)
    cause = re.sub(r"\bgen ([0-9]+)\b", lambda gen: f"generator {case.gen_names[int(gen[1]) - 1]!r}", cause)
    return place + separator + cause


def _match(source: Source, case: Case, names: list[str], notify: Notify) -> dict[str, int]:
    if not names:
        raise InputError(f"{source.name}: {THERMAL} is empty")
    if not any(case.gen_names):
        example = f"mpc.gen_name = {{'{''.join(names[:1])}'; ...}};"
        raise InputError(f"{case.file_name}: needs a name per row of mpc.gen to match {source.name}; add {example}")
    rows: dict[str, list[int]] = {}
    for unit, name in enumerate(case.gen_names):
        rows.setdefault(key(name), []).append(unit)
    if repeated := [name for name in names if len(rows.get(key(name), ())) > 1]:
        raise InputError(f"{case.file_name}: mpc.gen_name repeats {some(repeated)}, so {source.name} cannot be matched")
    units = {name: rows[key(name)][0] for name in names if key(name) in rows}
    if not units:
        raise InputError(
            f"{source.name}: none of its generators ({some(names)}) is in mpc.gen_name of {case.file_name}"
        )
    first_name_of = {unit: name for name, unit in reversed(units.items())}
    for name, unit in units.items():
        if first_name_of[unit] != name:
            raise InputError(
                f"{source.name}: generators {first_name_of[unit]!r} and {name!r} both match gen {unit + 1}"
            )
    if strangers := [name for name in names if name not in units]:
        notify(Ignored(f"{source.name}: not carried over, because mpc.gen_name lacks them: {some(strangers)}"))
    if others := sorted(set(range(len(case.gen_names))) - set(units.values())):
        notify(f"{source.name}: does not list {some([case.gen_names[unit] for unit in others])}; the case's data stand")
    return units


def thermal_cells(unit: dict[str, Any]) -> dict[str, Any]:
    cells = {column: unit[name] for name, column in _RENAMED.items()}
    # A unit may have switched at the very start, and initial_h needs a sign.
    cells["initial_h"] = max(unit["time_up_t0"], 1e-6) if unit["unit_on_t0"] else -max(unit["time_down_t0"], 1e-6)
    hot, *later = sorted(unit["startup"], key=lambda tier: tier["lag"])
    cells["start_cost"] = hot["cost"]
    for name, tier in zip(("cold", "warm"), later[-1:] + later[:-1]):
        cells |= {f"{name}_start_cost": tier["cost"], f"{name}_after_h": tier["lag"]}
    return cells


def _renewable_cells(unit: dict[str, Any], index: int, load: Table) -> dict[str, Any]:
    for prefix, name in zip(("pmin", "pmax"), RANGE_KEYS):
        load.columns.append(f"{prefix}_{index + 1}")
        for row, value in zip(load.rows, unit[name]):
            row.cells[load.columns[-1]] = Exact(float(value))
    return {"must_run": 1, "start_cost": 0, "spin_max_mw": 0}

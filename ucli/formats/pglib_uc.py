"""PGLib-UC unit data and demand, turned into a units table and a load table."""

import json
from typing import Any, NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import Case
from ucli.formats.matpower.costs import Curve, piecewise_curve
from ucli.formats.source import Notify, Source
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


class Converted(NamedTuple):
    units: Table
    load: Table
    costs: dict[int, Curve]


def read_json(source: Source) -> Any:
    try:
        return json.loads(source.text())
    except json.JSONDecodeError as error:
        raise InputError(f"{source.name}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source.name}: not valid JSON: {error}") from error


def convert(source: Source, case: Case, faults: list[str], notify: Notify) -> Converted:
    data = read_json(source)
    result = Converted(Table(source.name, ["gen"], faults), Table(source.name, ["load_mw"], faults), {})
    place = "the top level"
    try:
        thermal, renewable = dict(data["thermal_generators"]), dict(data.get("renewable_generators", {}))
        for period, demand in enumerate(data["demand"], 1):
            result.load.add(f"period {period}", {"load_mw": Exact(float(demand))})
        units = _match(source, case, [*thermal, *renewable], notify)
        for name, unit in units.items():
            place = f"generator {name!r}"
            if name in thermal:
                cells, result.costs[unit] = _thermal_cells(thermal[name]), _cost(thermal[name]["piecewise_production"])
            else:
                cells, result.costs[unit] = _renewable_cells(renewable[name], unit, result.load), Curve([], [], [])
            cells |= {"gen": unit + 1, "available": 1, "shutdown_cost": 0}
            result.units.add(place, {column: Exact(float(value)) for column, value in cells.items()})
        if crowded := [name for name in units if name in thermal and len(thermal[name]["startup"]) > 3]:
            notify(f"{source.name}: not carried over: start tiers between the second and the last, of {_some(crowded)}")
        if any(data.get("reserves", ())):
            notify(f"{source.name}: not carried over: the spinning reserve; ucli's reserve is committed capacity")
    except KeyError as error:
        raise InputError(f"{source.name}, {place}: the PGLib-UC key {error} is missing") from error
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"{source.name}, {place}: not PGLib-UC data: {error}") from error
    return result


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _match(source: Source, case: Case, names: list[str], notify: Notify) -> dict[str, int]:
    if not any(case.gen_names):
        example = f"mpc.gen_name = {{'{''.join(names[:1])}'; ...}};"
        raise InputError(f"{case.file_name}: needs a name per row of mpc.gen to match {source.name}; add {example}")
    rows: dict[str, list[int]] = {}
    for unit, name in enumerate(case.gen_names):
        rows.setdefault(key(name), []).append(unit)
    if repeated := [name for name in names if len(rows.get(key(name), ())) > 1]:
        raise InputError(
            f"{case.file_name}: mpc.gen_name repeats {_some(repeated)}, so {source.name} cannot be matched"
        )
    units = {name: rows[key(name)][0] for name in names if key(name) in rows}
    if not units:
        raise InputError(
            f"{source.name}: none of its generators ({_some(names)}) is in mpc.gen_name of {case.file_name}"
        )
    if strangers := [name for name in names if name not in units]:
        notify(f"{source.name}: not carried over, because mpc.gen_name lacks them: {_some(strangers)}")
    if others := sorted(set(range(len(case.gen_names))) - set(units.values())):
        notify(
            f"{source.name}: does not list {_some([case.gen_names[unit] for unit in others])}; the case's data stand"
        )
    return units


def _thermal_cells(unit: dict[str, Any]) -> dict[str, Any]:
    cells = {column: unit[name] for name, column in _RENAMED.items()}
    # A unit may have switched at the very start, and initial_h needs a sign.
    cells["initial_h"] = max(unit["time_up_t0"], 1e-6) if unit["unit_on_t0"] else -max(unit["time_down_t0"], 1e-6)
    hot, *later = sorted(unit["startup"], key=lambda tier: tier["lag"])
    cells["start_cost"] = hot["cost"]
    for name, tier in zip(("cold", "warm"), later[-1:] + later[:-1]):
        cells |= {f"{name}_start_cost": tier["cost"], f"{name}_after_h": tier["lag"]}
    return cells


def _cost(points: list[dict[str, float]]) -> Curve:
    x, y = (np.array([point[name] for point in points], dtype=float) for name in ("mw", "cost"))
    if not (abs(np.r_[x, y]) < 1e15).all():
        raise ValueError("piecewise_production holds a value that is no usable number")
    return Curve(y.tolist(), [], []) if len(x) == 1 else piecewise_curve(x, y)


def _renewable_cells(unit: dict[str, Any], index: int, load: Table) -> dict[str, Any]:
    for prefix, name in (("pmin", "power_output_minimum"), ("pmax", "power_output_maximum")):
        if len(unit[name]) != len(load.rows):
            raise ValueError(f"{name} has {len(unit[name])} values for {len(load.rows)} periods")
        load.columns.append(f"{prefix}_{index + 1}")
        for row, value in zip(load.rows, unit[name]):
            row.cells[load.columns[-1]] = Exact(float(value))
    return {"must_run": 1, "start_cost": 0}

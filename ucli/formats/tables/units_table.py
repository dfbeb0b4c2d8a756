"""Reads the units table, which has a row for each unit, and lays it over what the case says."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.matpower.costs import Curve
from ucli.formats.tables.columns import given_cells
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.names import GEN, Names
from ucli.formats.tables.other_columns import settle_other_columns
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import UNITS, defaults, measure_of
from ucli.formats.tables.table import Row, Table, key
from ucli.problem.tolerances import TOLERANCE_H

HEADER = ("gen", *UNITS)
_BUS_COLUMNS = ("bus", "bus_id", "bus_number", "gen_bus")
_MOST_ROWS = 100_000


def layout(case: Case) -> Layout:
    return Layout(HEADER.__contains__, Limit(max(_MOST_ROWS, len(case.gen_names))))


@dataclass(frozen=True)
class UnitRecord:
    place: str
    values: dict[str, Any]


def unit_records(case: Case, *tables: Table) -> list[UnitRecord]:
    """Return a full record for each row of mpc.gen. Each table is laid over those before it."""
    ramp = case.column("gen", "RAMP_10")
    ramp = np.where(ramp > 0, ramp, np.inf)
    most_reserve = np.minimum(ramp, case.reserves.most_mw if case.reserves else np.inf)
    from_case = {
        "name": [name or str(row) for row, name in enumerate(case.gen_names, 1)],
        "fuel": list(case.fuels or [""] * len(case.gen_names)),
        "available": (case.column("gen", "GEN_STATUS") > 0).tolist(),
        "pmin_mw": case.column("gen", "PMIN").tolist(),
        "pmax_mw": case.column("gen", "PMAX").tolist(),
        "start_cost": case.column("gencost", "STARTUP").tolist() or [0.0] * len(case.gen_names),
        "shutdown_cost": case.column("gencost", "SHUTDOWN").tolist() or [0.0] * len(case.gen_names),
        "spin_max_mw": most_reserve.tolist(),
        "spin_cost": case.reserves.cost.tolist() if case.reserves else [0.0] * len(case.gen_names),
    } | case.unit_values
    records = [
        UnitRecord(
            case.place("gen", unit), defaults(UNITS) | {name: values[unit] for name, values in from_case.items()}
        )
        for unit in range(len(case.gen_names))
    ]
    for table in tables:
        take_units(table, measure_of(UNITS))
        settle_other_columns(table, (name for name in table.columns if name not in HEADER + _BUS_COLUMNS), HEADER)
        rows_by_name: dict[object, int] = {name: unit for unit, name in enumerate(case.gen_names) if name}
        for unit, row in _rows_by_unit(table, case).items():
            given = given_cells(row, UNITS)
            if (other := rows_by_name.get(given.get("name"), unit)) != unit and given["name"] != case.gen_names[unit]:
                row.fault(f"gen {unit + 1} is named {given['name']!r}, which in mpc.gen_name is gen {other + 1}")
            records[unit] = UnitRecord(f"{table.file_name}, {row.where} (gen {unit + 1})", records[unit].values | given)
            _check_bus(row, case, unit)
            if records[unit].values["must_run"] and not records[unit].values["available"]:
                table.notice(f"gen {unit + 1} has must_run but is not available, so it stays off")
    for name in ("zone", "plant", "fuel"):
        spellings = {"": ""}
        for record in records:
            record.values[name] = spellings.setdefault(key(record.values[name]), record.values[name])
    return records


def _check_bus(row: Row, case: Case, unit: int) -> None:
    """Refuse a bus that is not the unit's, which shows that the rows are those of another case or order."""
    for column in filter(row.text, _BUS_COLUMNS):
        number = case.column("gen", "GEN_BUS")[unit]
        if row.peek(column) == number:
            continue
        name = case.bus_names[np.flatnonzero(case.column("bus", "BUS_I") == number)[0]]
        if key(row.text(column)) not in (key(name), f"bus_{number:.0f}", f"bus{number:.0f}"):
            row.fault(f"{column} is {row.text(column)[:40]}, but the case has gen {unit + 1} at bus {number:.0f}")


def _rows_by_unit(table: Table, case: Case) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    gens, gen_count = Names(GEN._replace(origin="mpc.gen_name"), enumerate(case.gen_names, 1)), len(case.gen_names)
    is_by_name = "gen" not in table.columns and any(case.gen_names)
    column, find = ("name", gens.named_in) if is_by_name else ("gen", gens.in_cell)
    if column not in table.columns:
        example = f"; give it the units' names, such as {case.gen_names[-1]!r}" if case.origin else ""
        table.fault(f"the column 'gen' is missing{example}")
        return rows
    refuse_indices(table, case)
    for row in table.rows:
        faults_before, gen = len(table.faults), find(row, column)
        if gen is None:
            if len(table.faults) == faults_before:
                row.fault("gen is empty")
        elif not 1 <= gen <= gen_count:
            row.fault(f"gen {gen} is not a row of mpc.gen, which has rows 1 to {gen_count}")
        elif gen - 1 in rows:
            row.fault(f"gen {gen} is repeated from {rows[gen - 1].where}")
        else:
            rows[gen - 1] = row
    return rows


def refuse_indices(table: Table, case: Case) -> None:
    """Refuses numbers under `gen` that may all be pandapower's indices, unless a name or a bus shows them as rows."""
    elements = case.origin.rows["gen"] if case.origin else []
    unit_at = {index: unit for unit, (kind, index) in enumerate(elements) if kind == "gen"}
    numbered = [(row, number) for row in table.rows if (number := row.peek("gen")) is not None]
    if any(number not in unit_at for _, number in numbered):
        return
    buses, doubt = case.column("gen", "GEN_BUS"), None
    for row, number in numbered:
        by_row, by_index = int(number) - 1, unit_at[number]
        if by_row != by_index and 0 <= by_row < len(elements):
            is_at_bus = any(row.peek(column) == buses[by_row] != buses[by_index] for column in _BUS_COLUMNS)
            if is_at_bus or row.text("name") == case.gen_names[by_row]:
                return
        if by_row != by_index:
            doubt = (
                f"gen {number:.0f} may be an index of net.gen, but a number is a unit's row, and that gen is in row "
                f"{by_index + 1}; write names under gen, such as {case.gen_names[by_index]!r}"
            )
    if doubt:
        table.fault(doubt)


def table_cost(unit: dict[str, Any]) -> Curve | None:
    """Return the cost of P that the table gives in place of the case's, if any."""
    given = [unit["linear_cost"], unit["quadratic_cost"]]
    return None if np.isnan(given).all() else Curve([0.0, *np.nan_to_num(given).tolist()], [], [])


def contradictions(unit: dict[str, Any], least_mw: float, most_mw: float, has_outages: bool) -> Iterator[str]:
    """Yield what cannot all be true of a unit whose range over all periods is `least_mw` to `most_mw`."""

    def said(name: str) -> str:
        return f"{name} {unit[name]:g}"

    if not unit["available"]:
        return
    if unit["pmin_mw"] > unit["pmax_mw"] or np.isposinf(unit["pmin_mw"]) or np.isneginf(unit["pmax_mw"]):
        yield f"{said('pmin_mw')} is above {said('pmax_mw')}"
    for name, verb in (("startup_mw", "start"), ("shutdown_mw", "stop")):
        if unit[name] < least_mw:
            yield f"{said(name)} is below pmin_mw {least_mw:g}, so the unit could never {verb}"
    if math.isfinite(unit["max_starts"]) and unit["max_starts"] % 1:
        yield f"{said('max_starts')} is not a whole number"
    for name in ("startup_ramp_mw_h", "shutdown_ramp_mw_h"):
        if unit[name] == 0:
            yield f"{said(name)} would never end; leave it empty for no trajectory"
    for cost, after in (("warm_start_cost", "warm_after_h"), ("cold_start_cost", "cold_after_h")):
        if math.isnan(unit[cost]) and math.isfinite(unit[after]):
            yield f"{said(after)} is given without {cost}"
        if not math.isnan(unit[cost]) and math.isinf(unit[after]):
            yield f"{said(cost)} is given without {after}"
    if unit["cold_after_h"] < unit["warm_after_h"] < math.inf:
        yield f"{said('cold_after_h')} is below {said('warm_after_h')}"
    low, high = min(least_mw, unit["pmin_mw"]), max(most_mw, unit["pmax_mw"])
    if unit["initial_h"] == 0:
        yield "initial_h 0 says neither on (positive) nor off (negative)"
    elif unit["initial_h"] > 0 and (unit["initial_mw"] < low - 0.01 or unit["initial_mw"] > high + 0.01):
        yield f"{said('initial_mw')} is outside the range {low:g} to {high:g} MW of a unit that is on"
    elif unit["initial_h"] < 0 and abs(unit["initial_mw"]) > 0:
        yield f"{said('initial_mw')} is not 0, but {said('initial_h')} says that the unit is off"
    if unit["must_run"] and unit["initial_h"] < 0 and unit["max_starts"] == 0:
        yield f"must_run is set, but {said('max_starts')} keeps the unit off"
    if unit["must_run"] and not has_outages and 0 < -unit["initial_h"] < unit["min_down_h"] - TOLERANCE_H:
        yield f"must_run is set, but {said('initial_h')} is inside {said('min_down_h')}"

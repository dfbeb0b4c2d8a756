"""Gives a study's tables as DataFrames, in ucli's columns and units, and with defaults filled in."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.inputs import Reading
from ucli.formats.tables import network_tables
from ucli.formats.tables.load_header import ELEMENT_COLUMN, holds_flags, is_value_column
from ucli.formats.tables.load_table import default_scale
from ucli.formats.tables.schema import NETWORK_TABLES, TABLES, Column, Columns
from ucli.formats.tables.table import Row, Table, key, suggestion
from ucli.problem import Problem
from ucli.problem.stacking import unstacked

_ALL = TABLES | NETWORK_TABLES
_REFERENCES = ("gen", "bus", "element", "period", "last_period")  # each cell is a number, a name or a time
_WHOLE = ("bus", "branch", "type", "area", "from_bus", "to_bus")  # of the network's tables


def study_table(reading: Reading, role: str) -> pd.DataFrame:
    if not isinstance(role, str) or role not in _ALL:
        hint = suggestion(str(role), _ALL) or f"; it has {', '.join(_ALL)}"
        raise InputError(f"a study has no table {role!r}{hint}")
    if reading.problem.switch_ramps and role not in NETWORK_TABLES:
        raise InputError(f"{reading.problem.name}: a GO3 problem has no table {role!r}; change the problem's own file")
    if role == "load":
        return _load(reading)
    if role == "scenarios" and reading.scenarios:
        return pd.DataFrame(list(_scenario_rows(reading)))
    if role in NETWORK_TABLES:
        return _network(reading, role)
    records = {"units": _units, "storage": _stores, "contingencies": _losses}.get(role)
    return _frame(records(reading) if records else _as_typed(reading.tables.get(role), _ALL[role]), _ALL[role])


def period_index(problem: Problem) -> pd.Index:
    """Return the periods' times if they have dates, and else their numbers."""
    times = dated(problem.labels.times or ())
    return pd.RangeIndex(1, len(problem.periods) + 1, name="period") if times is None else times.rename("time")


def dated(times: Sequence[str]) -> pd.DatetimeIndex | None:
    """Parse the times, into UTC if their offsets differ. Return None unless all have a year."""
    if not len(times) or not all(time[:4].isdecimal() for time in times):
        return None
    offsets = {pd.Timestamp(time).utcoffset() for time in set(times)}
    return pd.DatetimeIndex(pd.to_datetime(list(times), utc=len(offsets) > 1, format="ISO8601"))


def _frame(records: Iterable[dict[str, Any]], columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame(list(records), columns=list(columns))
    kinds = {name: column.kind for name, column in columns.items() if column.kind is not str}
    return frame.astype(kinds)


def _units(reading: Reading) -> Iterable[dict[str, Any]]:
    buses = reading.problem.labels.gen_buses.tolist()
    return (record.values | {"gen": unit + 1, "bus": buses[unit]} for unit, record in enumerate(reading.units))


def _stores(reading: Reading) -> Iterable[dict[str, Any]]:
    return (store | {"initial_mwh": np.nan} if store["cyclic"] else store for store in reading.stores)


def _scenario_rows(reading: Reading) -> Iterable[dict[str, Any]]:
    for record, probability in zip(reading.scenarios, reading.problem.probabilities.tolist()):
        for period, cells in record.values.items() or [(None, {})]:
            values = {name: value for name, (value, _) in cells.items()}
            yield {"scenario": record.name, "probability": probability, "period": period} | values


def _losses(reading: Reading) -> Iterable[dict[str, Any]]:
    return ({"contingency": name, "kind": kind, "element": row + 1} for name, kind, row in reading.losses or ())


def _as_typed(table: Table | None, columns: Columns) -> Iterable[dict[str, Any]]:
    rows = table.rows if table else ()
    return ({name: _value(row, name, column) for name, column in columns.items()} for row in rows)


def _value(row: Row, name: str, column: Column) -> Any:
    if column.kind is not str:
        return row.number(name, infinite=True, is_ratio=True)
    number = row.peek(name) if name in _REFERENCES else None
    return int(number) if number is not None and number.is_integer() else row.text(name) or None


def _network(reading: Reading, role: str) -> pd.DataFrame:
    case, matrix, columns = reading.case, network_tables.MATRICES[role], NETWORK_TABLES[role]
    values: dict[str, Any] = {name: case.column(matrix, spec.in_case) for name, spec in columns.items() if spec.in_case}
    values |= {matrix: network_tables.numbers_of(case, matrix), "name": network_tables.names_of(case, matrix)}
    frame = pd.DataFrame(values, columns=list(columns))
    kinds: dict[str, type] = {name: int for name in _WHOLE if name in columns and not (frame[name] % 1).any()}
    return frame.astype(kinds | {name: bool for name, column in columns.items() if column.kind is bool})


def _load(reading: Reading) -> pd.DataFrame:
    """Return the load table. It lacks `hours` if the index tells them, so that it can be multiplied whole."""
    problem, rows = unstacked(reading.problem)[0], reading.periods
    index, hours = period_index(problem), problem.periods.hours
    if isinstance(index, pd.DatetimeIndex) and not index.is_unique:  # a repeated hour, with no offset to tell it by
        index = pd.RangeIndex(1, len(index) + 1, name="period")
    steps_h = np.diff(index.to_numpy()) / pd.Timedelta(hours=1) if index.name == "time" and len(index) > 1 else 1
    is_told = (hours == hours[0]).all() and np.all(steps_h == hours[0])
    columns = _load_columns(rows) if rows else _loads_without_table(problem)
    if reading.scenarios and not rows:  # The first scenario's load is not the table's.
        columns = {"scale": default_scale(len(hours))}
    return pd.DataFrame(({} if is_told else {"hours": hours}) | columns, index=index)


def _load_columns(rows: list[Row]) -> dict[str, Any]:
    table, columns = rows[0].table, {}
    for name in (name for name in table.columns if is_value_column(name) and name != "hours"):
        cells = [row.flag(name) if holds_flags(name) else row.number(name, infinite=True) for row in rows]
        typed = table.stems.get(name, table.titles.get(name, name))
        is_by_name = ELEMENT_COLUMN.fullmatch(name) and not ELEMENT_COLUMN.fullmatch(key(typed))
        columns[typed if is_by_name else name] = np.array(cells, dtype=float)
    return columns


def _loads_without_table(problem: Problem) -> dict[str, Any]:
    """Return a scale or, since a change table may scale P and Q apart, the load of each bus."""
    if not (problem.periods.area_scale or problem.periods.area_q_scale):
        return {"scale": problem.periods.scale}
    names = [f"{prefix}_{bus}" for prefix in ("pd", "qd") for bus in problem.network.buses.number]
    has_load = np.tile(problem.largest_load.reshape(2, -1).any(axis=0), 2)
    return {name: load for name, load, is_loaded in zip(names, problem.loads(), has_load) if is_loaded}

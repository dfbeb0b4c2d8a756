"""Reads the load table, which has a row for each period."""

import re
from dataclasses import replace

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import Case
from ucli.formats.source import MOST_PERIODS
from ucli.formats.tables import load_notices, measures
from ucli.formats.tables.cells import Exact
from ucli.formats.tables.load_header import BY_PREFIX, ELEMENT_COLUMN, is_value_column, measure
from ucli.formats.tables.other_columns import settle_other_columns
from ucli.formats.tables.schema import LOAD
from ucli.formats.tables.table import Row, Table, key, suggestion
from ucli.formats.tables.timeline import SLACK_H, Timeline, read_timeline
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, Network, Periods, Series

# The share of the case's load in each hour of a day. Stored runs without a load file rely on these values.
DAILY_SHAPE = (
    *(0.70, 0.67, 0.65, 0.64, 0.65, 0.68, 0.76, 0.85, 0.92, 0.95, 0.97, 0.97),
    *(0.96, 0.95, 0.94, 0.95, 0.98, 1.00, 1.00, 0.97, 0.93, 0.87, 0.80, 0.74),
)
_PLACE_COLUMN = re.compile(r"(load_)?(bus|node|area|zone|region|country|gen|unit|generator)(_id|_name|_number)?")


def check_horizon(horizon: int | None) -> None:
    if horizon is not None and not 1 <= horizon <= MOST_PERIODS:
        raise InputError(f"the horizon must be from 1 to the limit of {MOST_PERIODS:,} periods, not {horizon:,}")


def default_scale(horizon: int | None) -> Floats:
    """Return the daily shape from midnight on, raised so that even a short horizon peaks at the case's load."""
    scale = np.resize(DAILY_SHAPE, horizon or len(DAILY_SHAPE))
    return np.round(scale / scale.max(), 4)


def default_periods(horizon: int | None) -> Periods:
    scale = default_scale(horizon)
    nothing = np.zeros((0, len(scale)))
    none = Series(np.zeros(0, dtype=int), nothing)
    return Periods(np.ones(len(scale)), scale, (), nothing, none, none, none, none)


def timeline_of(periods: Periods, faults: list[str]) -> Timeline:
    """Return the load table that the default periods stand for."""
    table = Table("the standard daily shape", ["scale"], faults)
    for period, scale in enumerate(periods.scale.tolist(), 1):
        table.add(f"period {period}", {"scale": Exact(scale)})
    return Timeline(table.rows)


def read_periods(
    timeline: Timeline,
    horizon: int | None,
    network: Network,
    case: Case,
    units: list[UnitRecord],
    ranges: Table | None,
) -> tuple[Periods, list[Row]]:
    """Return the periods and their rows. `ranges` gives units' ranges and reserve where the table does not."""
    table = timeline.rows[0].table
    if horizon and horizon > len(table.rows):
        table.fault(f"has {len(table.rows)} periods, fewer than the horizon of {horizon}")
    rows = timeline.rows[:horizon]
    case_load_mw = network.buses.pd_mw.sum()
    if ranges:
        _add_ranges(table, rows, ranges)
    zones = _reserve_zones(table, units)
    gen_index = {unit + 1: unit for unit in range(len(units))}
    bus_index = {number: index for index, number in enumerate(network.buses.number.tolist())}
    periods = Periods(
        hours=_hours(rows, timeline),
        scale=np.array([scale_of(row, case_load_mw) for row in rows]),
        reserve_zones=tuple(zones.values()),
        reserve_mw=np.nan_to_num(numbers(rows, list(zones), least=0)),
        pmin_mw=element_series(table, rows, "pmin", gen_index, "row of mpc.gen"),
        pmax_mw=element_series(table, rows, "pmax", gen_index, "row of mpc.gen"),
        pd_mw=element_series(table, rows, "pd", bus_index, "bus in service"),
        qd_mvar=element_series(table, rows, "qd", bus_index, "bus in service"),
        available=_if_filled(element_series(table, rows, "available", gen_index, "row of mpc.gen")),
        cost_scale=_if_filled(element_series(table, rows, "cost_scale", gen_index, "row of mpc.gen")),
        must_be_off=_if_filled(element_series(table, rows, "must_be_off", gen_index, "row of mpc.gen")),
        must_run=_if_filled(element_series(table, rows, "must_run", gen_index, "row of mpc.gen")),
        qmin_mvar=_if_filled(element_series(table, rows, "qmin", gen_index, "row of mpc.gen")),
        qmax_mvar=_if_filled(element_series(table, rows, "qmax", gen_index, "row of mpc.gen")),
    )
    periods = _with_area_loads(periods, table, rows, network, case)
    for unit in np.union1d(periods.pmin_mw.element, periods.pmax_mw.element):
        low, high = unit_range(periods, unit, units[unit])
        for period in np.flatnonzero((low > high) & units[unit].values["available"]):
            rows[period].fault(f"gen {unit + 1} has pmin {low[period]:g} above pmax {high[period]:g}")
    for notice in load_notices.load_notices(rows, periods, network, case, units):
        table.notice(notice)
    return periods, rows


def _if_filled(series: Series) -> Series | None:
    return None if np.isnan(series.values).all() else series


def _with_area_loads(periods: Periods, table: Table, rows: list[Row], network: Network, case: Case) -> Periods:
    areas, area_of_bus = np.unique(case.column("bus", "BUS_AREA")[network.buses.row], return_inverse=True)
    index = {int(area): place for place, area in enumerate(areas.tolist()) if area.is_integer()}
    if not (given := _if_filled(element_series(table, rows, "load_mw", index, "BUS_AREA of a bus in service"))):
        return periods
    case_mw = np.bincount(area_of_bus, network.buses.pd_mw)[given.element]
    for area, load_mw in zip(areas[given.element], case_mw):
        if load_mw <= 0:
            table.fault(f"load_mw_{area:.0f} cannot be spread over an area whose total load is {load_mw:g}")
    scale = given.values / np.where(case_mw > 0, case_mw, 1)[:, None]
    return replace(periods, area_scale=Series(given.element, scale), area_of_bus=area_of_bus)


def settle_timeline(table: Table) -> Timeline:
    """Settles every column that holds no values, and leaves only periods among the rows."""
    table.rename("reserve_mw", "reserve")
    measures.convert_units(table, measure)
    if not 1 <= len(table.rows) <= MOST_PERIODS:
        table.fault(f"has {len(table.rows):,} periods; it needs 1 to {MOST_PERIODS:,}")
        raise InputError(*table.faults)
    timeline = read_timeline(table, is_value_column)
    others = [name for name in table.columns if not is_value_column(name)]
    for name in filter(_PLACE_COLUMN.fullmatch, others.copy()):
        if name.startswith("bus") or len(set(table.texts(name))) > 1:
            table.fault(f"has a column {name!r}, but a row is a whole period; give a bus's load in a column pd_BUS")
            others.remove(name)
    settle_other_columns(table, others, list(LOAD))
    if table.empty_row and not timeline.is_labelled:
        table.warn(f"row {table.empty_row} holds nothing and is no period, so the rows below it move up")
    return timeline


def _add_ranges(table: Table, rows: list[Row], ranges: Table) -> None:
    columns = [name for name in ranges.columns if name != "load_mw" and name not in table.columns]
    if columns and len(ranges.rows) < len(rows):
        ranges.fault(
            f"has renewable ranges or reserves for {len(ranges.rows)} periods, but {table.file_name} has {len(rows)}"
        )
    table.columns += columns
    for row, other in zip(rows, ranges.rows):
        row.cells.update({name: other.cells[name] for name in columns})


def unit_range(periods: Periods, unit: int, record: UnitRecord) -> tuple[Floats, Floats]:
    def by_period(series: Series, usual: float) -> Floats:
        given = series.values[series.element == unit]
        return np.where(np.isnan(given[0]), usual, given[0]) if len(given) else np.full(len(periods), usual)

    return by_period(periods.pmin_mw, record.values["pmin_mw"]), by_period(periods.pmax_mw, record.values["pmax_mw"])


def _hours(rows: list[Row], timeline: Timeline) -> Floats:
    spacing = timeline.spacing_h
    hours = np.ones(len(rows)) if spacing is None else np.r_[spacing, spacing[-1]][: len(rows)]
    for period, row in enumerate(rows):
        given = row.number("hours")
        if given is not None and given <= 0:
            row.fault(f"hours {given:g} is not positive")
        elif given and spacing is not None and period < len(spacing) and abs(given - hours[period]) > SLACK_H:
            row.fault(f"hours is {given:g}, but the next timestamp is {hours[period]:g} h later")
        elif given is not None:
            hours[period] = given
        elif spacing is not None and abs(hours[period] - spacing[0]) > SLACK_H:
            row.fault(
                f"the next timestamp is {hours[period]:g} h later, not {spacing[0]:g} h; if so, add a column hours"
            )
            break
    if not timeline.is_labelled and len(hours) > 3 and (hours == np.arange(len(hours)) + 1).all():
        rows[0].table.fault("hours counts 1, 2, 3, ... but is each period's length; did you mean 'period'?")
    elif spacing is None:
        for notice in load_notices.length_notices(rows, hours):
            rows[0].table.notice(notice)
    return hours


def scale_of(row: Row, case_load_mw: float) -> float:
    """Return the factor on the case's load that the row asks for, by `scale` or by `load_mw`."""
    faults_before = len(row.table.faults)
    scale, load = row.number("scale", least=0), row.number("load_mw", least=0)
    if load is None:
        is_expected = {"scale", "load_mw"} & {*row.table.columns}
        has_areas = any(name.startswith("load_mw_") and row.text(name) for name in row.cells)
        if scale is None and is_expected and not has_areas and len(row.table.faults) == faults_before:
            row.fault("has neither scale nor load_mw")
        return 1.0 if scale is None else scale
    if case_load_mw <= 0:
        row.fault(f"load_mw {load:g} cannot be spread over a case whose total load is {case_load_mw:g}")
        return 1.0
    if scale is not None and abs(scale - load / case_load_mw) > 1e-3:
        row.fault(f"scale {scale:g} and load_mw {load:g} disagree; give one of them")
    return load / case_load_mw


def numbers(rows: list[Row], columns: list[str], least: float = -np.inf, infinite: bool = False) -> Floats:
    values = [[row.number(name, least=least, infinite=infinite) for row in rows] for name in columns]
    return np.array(values, dtype=float).reshape(len(columns), len(rows))


def _reserve_zones(table: Table, units: list[UnitRecord]) -> dict[str, str]:
    known = {f"reserve_{key(zone)}": zone for record in units if (zone := record.values["zone"])} | {"reserve": ""}
    for name in table.columns:
        if name.startswith("reserve_") and name not in known:
            zone = name.removeprefix("reserve_")
            table.fault(
                f"column {name!r} asks for reserve in zone {zone!r}, which has no units{suggestion(name, known)}"
            )
    return {name: known[name] for name in sorted(table.columns) if name in known}


def element_series(table: Table, rows: list[Row], prefix: str, index: dict[int, int], noun: str) -> Series:
    columns: dict[int, str] = {}
    for name in table.columns:
        if (match := ELEMENT_COLUMN.fullmatch(name)) and match[1] == prefix:
            if int(match[2]) not in index:
                table.fault(f"column {table.called(name)!r} names no {noun}")
            elif columns.setdefault(index[int(match[2])], name) != name:
                table.fault(f"column {name!r} is repeated")
    elements = sorted(columns)
    names = [columns[element] for element in elements]
    if BY_PREFIX[prefix].kind is bool:
        values = np.array([[row.flag(name) for row in rows] for name in names], dtype=float).reshape(-1, len(rows))
    else:
        values = numbers(rows, names, 0 if prefix == "load_mw" else BY_PREFIX[prefix].least, BY_PREFIX[prefix].infinite)
    return Series(np.array(elements, dtype=int), values)

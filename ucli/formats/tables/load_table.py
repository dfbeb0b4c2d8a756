"""The load file: one row per period."""

import re
from collections.abc import Iterator

import numpy as np

from ucli.errors import InputError
from ucli.formats.source import MOST_PERIODS
from ucli.formats.tables.table import Row, Table, key, suggestion
from ucli.formats.tables.timestamps import hours_since_first, looks_like_timestamp
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, Network, Periods, Series

# The share of the case's load in each hour of a day. Stored runs without a load file rely on these values.
DAILY_SHAPE = (
    *(0.70, 0.67, 0.65, 0.64, 0.65, 0.68, 0.76, 0.85, 0.92, 0.95, 0.97, 0.97),
    *(0.96, 0.95, 0.94, 0.95, 0.98, 1.00, 1.00, 0.97, 0.93, 0.87, 0.80, 0.74),
)
PLAIN_COLUMNS = ("period", "hours", "scale", "load_mw", "reserve")
HEADER = (*PLAIN_COLUMNS, "reserve_ZONE", "pmin_GEN", "pmax_GEN", "pd_BUS", "qd_BUS")
_OTHER_NAMES = dict.fromkeys(("timestamp", "datetime", "time", "date", "hour"), "period") | {"reserve_mw": "reserve"}
_ELEMENT_COLUMN = re.compile(r"(pmin|pmax|pd|qd)_([0-9]{1,15})")


def is_load_column(name: str) -> bool:
    return (
        name in PLAIN_COLUMNS
        or name in _OTHER_NAMES
        or name.startswith("reserve_")
        or bool(_ELEMENT_COLUMN.fullmatch(name))
    )


def check_horizon(horizon: int | None) -> None:
    if horizon is not None and not 1 <= horizon <= MOST_PERIODS:
        raise InputError(f"the horizon must be from 1 to the limit of {MOST_PERIODS:,} periods, not {horizon:,}")


def default_scale(horizon: int | None) -> Floats:
    """The daily shape from midnight on, raised so that even a short horizon peaks at the case's load."""
    scale = np.resize(DAILY_SHAPE, horizon or len(DAILY_SHAPE))
    return np.round(scale / scale.max(), 4)


def default_periods(horizon: int | None) -> Periods:
    scale = default_scale(horizon)
    nothing = np.zeros((0, len(scale)))
    return Periods(np.ones(len(scale)), scale, (), nothing, *[Series(np.zeros(0, dtype=int), nothing)] * 4)


def read_periods(
    table: Table,
    horizon: int | None,
    network: Network,
    case_load_mw: float,
    units: list[UnitRecord],
    ranges: Table | None,
) -> Periods:
    """`ranges` gives units' ranges by period where the table itself does not."""
    if not table.rows or len(table.rows) > MOST_PERIODS:
        raise InputError(
            *table.faults, f"{table.file_name}: has {len(table.rows):,} periods; it needs 1 to {MOST_PERIODS:,}"
        )
    if horizon and horizon > len(table.rows):
        table.fault(f"has {len(table.rows)} periods, fewer than the horizon of {horizon}")
    for old, new in _OTHER_NAMES.items():
        table.rename(old, new)
    table.refuse_unknown((name for name in table.columns if name in _OTHER_NAMES or not is_load_column(name)), HEADER)
    rows, spacing = _in_order(table)
    rows = rows[:horizon]
    if ranges:
        _add_ranges(table, rows, ranges)
    zones = _reserve_zones(table, units)
    gen_index = {unit + 1: unit for unit in range(len(units))}
    bus_index = {number: index for index, number in enumerate(network.buses.number.tolist())}
    periods = Periods(
        hours=_hours(rows, spacing),
        scale=np.array([_scale(row, case_load_mw) for row in rows]),
        reserve_zones=tuple(zones.values()),
        reserve_mw=np.nan_to_num(_numbers(rows, list(zones), least=0)),
        pmin_mw=_series(table, rows, "pmin", gen_index, "row of mpc.gen"),
        pmax_mw=_series(table, rows, "pmax", gen_index, "row of mpc.gen"),
        pd_mw=_series(table, rows, "pd", bus_index, "bus in service"),
        qd_mvar=_series(table, rows, "qd", bus_index, "bus in service"),
    )
    for unit in np.union1d(periods.pmin_mw.element, periods.pmax_mw.element):
        low, high = unit_range(periods, unit, units[unit])
        for period in np.flatnonzero((low > high) & units[unit].values["available"]):
            rows[period].fault(f"gen {unit + 1} has pmin {low[period]:g} above pmax {high[period]:g}")
    return periods


def _add_ranges(table: Table, rows: list[Row], ranges: Table) -> None:
    columns = [name for name in ranges.columns if _ELEMENT_COLUMN.fullmatch(name) and name not in table.columns]
    if columns and len(ranges.rows) < len(rows):
        ranges.fault(f"has renewable ranges for {len(ranges.rows)} periods, but {table.file_name} has {len(rows)}")
    table.columns += columns
    for row, other in zip(rows, ranges.rows):
        row.cells.update({name: other.cells[name] for name in columns})


def unit_range(periods: Periods, unit: int, record: UnitRecord) -> tuple[Floats, Floats]:
    def by_period(series: Series, usual: float) -> Floats:
        given = series.values[series.element == unit]
        return np.where(np.isnan(given[0]), usual, given[0]) if len(given) else np.full(len(periods), usual)

    return by_period(periods.pmin_mw, record.values["pmin_mw"]), by_period(periods.pmax_mw, record.values["pmax_mw"])


def _in_order(table: Table) -> tuple[list[Row], Floats | None]:
    """The rows by period and, if periods are timestamps, the hours from each to the next."""
    if "period" not in table.columns:
        return table.rows, None
    stamped = looks_like_timestamp(table.rows[0].text("period"))
    positions = _stamp_hours(table) if stamped else [row.whole("period") for row in table.rows]
    by_position: dict[float, Row] = {}
    for position, row in zip(positions, table.rows):
        if position is None:
            row.fault("has no period")
        elif by_position.setdefault(position, row) is not row:
            row.fault(f"period {row.text('period')} is repeated from {by_position[position].where}")
    order = sorted(by_position)
    if len(order) < len(table.rows):
        return table.rows, None
    if not stamped and (missing := set(range(1, len(order) + 1)).difference(order)):
        flaw = f"the first is {order[0]}" if order[0] != 1 else f"{min(missing)} is missing"
        table.fault(f"periods must count 1, 2, 3, ... but {flaw}")
    return [by_position[position] for position in order], np.diff(order) if stamped and len(order) > 1 else None


def _stamp_hours(table: Table) -> list[float]:
    texts, readings, unread = [row.text("period") for row in table.rows], [], 0
    for day_first in (True, False):
        try:
            readings.append(hours_since_first(texts, day_first))
        except ValueError as error:
            unread = max(unread, error.args[0])
    if not readings:
        table.rows[unread].fault(f"period {texts[unread][:40]!r} is not a timestamp like 2030-07-01 13:00")
        raise InputError(*table.faults)
    # Read the wrong way round, the step from one day to the next becomes a month.
    gapless = [hours for hours in readings if np.diff(sorted(hours)).max(initial=0) <= 24]
    readings = gapless or readings
    if readings[0] != readings[-1]:
        table.fault(f"dates such as {texts[-1]!r} are ambiguous: day or month may come first; write YYYY-MM-DD")
    return readings[0]


def _hours(rows: list[Row], spacing: Floats | None) -> Floats:
    hours = np.ones(len(rows)) if spacing is None else np.r_[spacing, spacing[-1]][: len(rows)]
    for period, row in enumerate(rows):
        given = row.number("hours")
        if given is not None and given <= 0:
            row.fault(f"hours {given:g} is not positive")
        elif given is not None and spacing is not None and period < len(spacing) and abs(given - hours[period]) > 0.01:
            row.fault(f"hours is {given:g}, but the next timestamp is {hours[period]:g} h later")
        elif given is not None:
            hours[period] = given
        elif spacing is not None and abs(hours[period] - spacing[0]) > 0.01:
            row.fault(
                f"the next timestamp is {hours[period]:g} h later, not {spacing[0]:g} h; if so, add a column hours"
            )
            break
    if "period" not in rows[0].table.columns and len(hours) > 3 and (hours == np.arange(len(hours)) + 1).all():
        rows[0].table.fault("hours counts 1, 2, 3, ... but is each period's length; did you mean 'period'?")
    return hours


def _scale(row: Row, case_load_mw: float) -> float:
    faults_before = len(row.table.faults)
    scale, load = row.number("scale", least=0), row.number("load_mw", least=0)
    if load is None:
        if scale is None and {"scale", "load_mw"} & {*row.table.columns} and len(row.table.faults) == faults_before:
            row.fault("has neither scale nor load_mw")
        return 1.0 if scale is None else scale
    if case_load_mw <= 0:
        row.fault(f"load_mw {load:g} cannot be spread over a case whose total load is {case_load_mw:g}")
        return 1.0
    if scale is not None and abs(scale - load / case_load_mw) > 1e-3:
        row.fault(f"scale {scale:g} and load_mw {load:g} disagree; give one of them")
    return load / case_load_mw


def scale_notices(file_name: str, periods: Periods) -> Iterator[str]:
    """A load that is far from the case's is often a misread separator or a percentage."""
    for period in np.flatnonzero((periods.scale > 5) | (periods.scale < 0.02))[:1]:
        times = f"{periods.scale[period]:.3g} times"
        yield f"{file_name}: the load of period {period + 1} is {times} the case's; is that meant?"


def _numbers(rows: list[Row], columns: list[str], least: float = -np.inf) -> Floats:
    values = [[row.number(name, least=least) for row in rows] for name in columns]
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


def _series(table: Table, rows: list[Row], prefix: str, index: dict[int, int], noun: str) -> Series:
    columns: dict[int, str] = {}
    for name in table.columns:
        if (match := _ELEMENT_COLUMN.fullmatch(name)) and match[1] == prefix:
            if int(match[2]) not in index:
                table.fault(f"column {name!r} names no {noun}")
            elif columns.setdefault(index[int(match[2])], name) != name:
                table.fault(f"column {name!r} is repeated")
    elements = sorted(columns)
    return Series(np.array(elements, dtype=int), _numbers(rows, [columns[element] for element in elements]))

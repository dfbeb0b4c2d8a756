"""Settles the names and the units of measure of the load table's columns of values."""

import re
from collections.abc import Iterable

from ucli.formats.source import MOST_PERIODS, some
from ucli.formats.tables import measures
from ucli.formats.tables.header_units import take_header_units
from ucli.formats.tables.names import Names
from ucli.formats.tables.other_columns import holds_values
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import LOAD
from ucli.formats.tables.table import Table, key, suggestion


def _prefixes(*elements: str) -> list[str]:
    """List the prefixes of the columns that end in one of these elements, such as pmax for GEN."""
    return [prefix for prefix, _, element in (name.rpartition("_") for name in LOAD) if element in elements]


BY_PREFIX = {name.rpartition("_")[0]: column for name, column in LOAD.items() if not name.islower()}
ELEMENT_COLUMN = re.compile(rf"({'|'.join(_prefixes('GEN', 'BUS', 'AREA', 'BRANCH'))})_([0-9]{{1,15}})")
_BY_NAME_COLUMN = re.compile(rf"({'|'.join(_prefixes('ZONE', 'NAME', 'LOAD'))})_(.+)")
_GEN_OR_BUS_COLUMN = re.compile(rf"({'|'.join(_prefixes('GEN', 'BUS'))})_(.+)")
_PLAIN_COLUMNS = [name for name, column in LOAD.items() if name.islower() and column.measure]
_USUAL_TIME_COLUMNS = ("period", "timestamp", "datetime", "time", "date", "hour")


def is_value_column(name: str) -> bool:
    return name in _PLAIN_COLUMNS or bool(_BY_NAME_COLUMN.fullmatch(name) or ELEMENT_COLUMN.fullmatch(name))


def holds_flags(name: str) -> bool:
    return bool((match := ELEMENT_COLUMN.fullmatch(name)) and BY_PREFIX[match[1]].kind is bool)


LAYOUT = Layout(
    is_known=lambda name: name in _USUAL_TIME_COLUMNS or is_value_column(name),
    limit=Limit(MOST_PERIODS, "periods"),
    may_be_known=lambda name: bool(_GEN_OR_BUS_COLUMN.fullmatch(name)),
)


def measure(name: str) -> measures.Measure | None:
    return _measure_by_prefix(name) if is_value_column(name) else None


def _measure_by_prefix(name: str) -> measures.Measure | None:
    if name in _PLAIN_COLUMNS:
        return LOAD[name].measure
    match = ELEMENT_COLUMN.fullmatch(name) or _BY_NAME_COLUMN.fullmatch(name) or _GEN_OR_BUS_COLUMN.fullmatch(name)
    return BY_PREFIX[match[1]].measure if match else None


def settle_header(
    table: Table, gens: Names, buses: Names, zones: Iterable[str], stores: Iterable[str], loads: Iterable[str] = ()
) -> None:
    """Take the units off the columns' names, and put numbers in place of the names of gens and buses."""
    zone_keys, other_keys = set(map(key, zones)), {"inflow": set(map(key, stores)), "scale": set(map(key, loads))}

    def names_after(prefix: str) -> Names:
        return buses if prefix in _prefixes("BUS") else gens

    def is_whole(column: str) -> bool:
        """Say whether the name is known as it stands: `reserve (W)` is that of the zone W, if there is one."""
        if match := _BY_NAME_COLUMN.fullmatch(column):
            is_overall = match[2] == "mw" and match[1] not in ("reserve", *other_keys)
            return is_overall or match[2] in other_keys.get(match[1], zone_keys)
        match = _GEN_OR_BUS_COLUMN.fullmatch(column)
        return is_value_column(column) or bool(match and names_after(match[1]).numbers(match[2]))

    take_header_units(table, _measure_by_prefix, is_whole)
    for column in table.columns.copy():
        if (match := _GEN_OR_BUS_COLUMN.fullmatch(column)) and not is_value_column(column):
            _put_number(table, column, match[1], names_after(match[1]))
        elif column.startswith("scale_") and not is_whole(column):
            _leave_out_scale(table, column, sorted(other_keys["scale"]))


def _leave_out_scale(table: Table, column: str, loads: list[str]) -> None:
    """Drop a scale_LOAD that names no load, which is a fault unless it holds only words."""
    table.columns.remove(column)
    if not holds_values(table, column):
        table.unused.append(column)
        return
    known = [f"scale_{load}" for load in loads]
    hint = f"; its fixed loads have {some(known)}" if known else "; this case names none, so give pd_BUS and qd_BUS"
    table.fault(f"column {table.title(column)!r} names no load of the network{suggestion(column, known) or hint}")


def _put_number(table: Table, column: str, prefix: str, names: Names) -> None:
    title, label = table.stems.get(column, table.titles[column]), column.removeprefix(f"{prefix}_")
    # As typed, since names may differ in no more than letter case.
    typed = title[len(prefix) :].lstrip(" _-")
    try:
        table.claim(column, f"{prefix}_{names.number(typed if key(typed) == label else label)}")
    except ValueError as cause:
        if holds_values(table, column):
            table.refuse(column, f"column {table.title(column)!r}: {cause}")

"""Spinning reserve, from the load file's columns and from mpc.reserves."""

import re
from typing import NamedTuple

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.tables.load_table import numbers
from ucli.formats.tables.table import Row, key, suggestion
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Flags, Floats, SpinningReserve, Units

_COLUMN = re.compile(r"spin_(up|down)(?:_(.+))?")


class _Requirement(NamedTuple):
    name: str
    is_up: bool
    gens: Flags
    needed_mw: Floats
    place: str


def build_spinning(
    case: Case, rows: list[Row], records: list[UnitRecord], units: Units, periods: int, faults: list[str]
) -> SpinningReserve | None:
    """`rows` are the load file's, if there is one."""
    wanted = [own for own in (*_from_columns(rows, records), *_from_case(case, periods)) if own.needed_mw.any()]
    if not wanted:
        return None

    def by_unit(values: list[float] | Flags) -> Floats:
        return np.pad(np.array(values, dtype=float), (0, len(units) - len(records)))

    most, cost = (by_unit([record.values[name] for record in records]) for name in ("spin_max_mw", "spin_cost"))
    members = np.array([(by_unit(own.gens) > 0) & units.available & (most > 0) for own in wanted])
    for own in (own for own, holders in zip(wanted, members) if not holders.any()):
        faults.append(f"{own.place} asks for reserve, but no available unit there can hold any (see spin_max_mw)")
    before_stop = by_unit([record.values.get("before_stop_mw", record.values["shutdown_mw"]) for record in records])
    before_stop[len(records) :] = np.inf
    names, is_up, _, needed, _ = zip(*wanted)
    return SpinningReserve(names, np.array(is_up), members, np.array(needed), most, cost, before_stop)


def _from_columns(rows: list[Row], records: list[UnitRecord]) -> list[_Requirement]:
    zones = np.array([key(record.values["zone"]) for record in records])
    found = []
    for name in sorted(rows[0].table.columns) if rows else ():
        if not (match := _COLUMN.fullmatch(name)):
            continue
        table, (direction, zone) = rows[0].table, match.groups()
        is_overall = zone is None or (zone == "mw" and zone not in zones)
        if not is_overall and zone not in zones:
            known = [f"spin_{direction}_{own}" for own in zones if own]
            table.fault(
                f"column {name!r} asks for reserve in zone {zone!r}, which has no units{suggestion(name, known)}"
            )
            continue
        needed = np.nan_to_num(numbers(rows, [name], least=0)[0])
        gens = (zones == zone) | is_overall
        found.append(_Requirement(name, direction == "up", gens, needed, f"{table.file_name}: column {name!r}"))
    return found


def _from_case(case: Case, periods: int) -> list[_Requirement]:
    zones = enumerate(zip(case.reserves.zones, case.reserves.needed_mw), 1) if case.reserves else ()
    return [
        _Requirement(f"zone {n}", True, gens, np.full(periods, mw), f"{case.file_name}: zone {n} of mpc.reserves")
        for n, (gens, mw) in zones
    ]

"""Reads periods from a MATPOWER change table, whose labels are hours and whose rows change the loads of areas."""

from dataclasses import replace

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import Case
from ucli.formats.matpower.change_table import CONSTANTS, Change, read_changes
from ucli.formats.source import MOST_PERIODS, Notify, Source
from ucli.formats.tables.load_table import default_periods
from ucli.problem import Floats, Network, Periods, Series

_WITH_Q = (CONSTANTS["CT_LOAD_ALL_PQ"], CONSTANTS["CT_LOAD_FIX_PQ"])
_WITHOUT_Q = (CONSTANTS["CT_LOAD_ALL_P"], CONSTANTS["CT_LOAD_FIX_P"])
_WITH_DISPATCHABLE = (CONSTANTS["CT_LOAD_ALL_PQ"], CONSTANTS["CT_LOAD_ALL_P"])
_ONLY_DISPATCHABLE = (CONSTANTS["CT_LOAD_DIS_PQ"], CONSTANTS["CT_LOAD_DIS_P"])


def read_area_loads(source: Source, horizon: int | None, case: Case, network: Network, notify: Notify) -> Periods:
    changes = read_changes(source, notify)
    labels, period_of_change = np.unique([change.label for change in changes], return_inverse=True)
    if not (horizon or 1) <= len(labels) <= MOST_PERIODS:
        raise InputError(f"{source.name}: has {len(labels):,} periods; it needs {horizon or 1:,} to {MOST_PERIODS:,}")
    column = _column_of_areas(source, changes, case, notify)
    areas, area_of_bus = np.unique(case.column("bus", column)[network.buses.row], return_inverse=True)
    case_mw = np.bincount(area_of_bus, network.buses.pd_mw)
    place = {area: index for index, area in enumerate(areas.tolist())}
    has_dispatchable = bool(((case.column("gen", "PMIN") < 0) & (case.column("gen", "PMAX") == 0)).any())

    p_scale, q_scale = np.ones((2, len(areas), len(labels)))
    faults = []
    for change, period in zip(changes, period_of_change.tolist()):
        try:
            members = _areas_of(change, place, column, has_dispatchable)
            factor = _factor(change, float(case_mw[members] @ p_scale[members, period]))
        except ValueError as cause:
            faults.append(f"{source.name}, line {change.line}: {cause}")
            continue
        p_scale[members, period] *= factor
        q_scale[members, period] *= factor if abs(change.column) in _WITH_Q else 1
    if faults:
        raise InputError(*faults)

    notify(f"{source.name}: each of its {len(labels):,} labels is an hour, in rising order")
    if not np.array_equal(p_scale, q_scale):
        notify(f"{source.name}: its changes to P alone leave the Q loads as in the case, as in MATPOWER")
    periods = default_periods(horizon or len(labels))

    def series(scale: Floats) -> Series:
        return Series(np.arange(len(areas)), scale[:, : len(periods)].copy())

    highest = np.maximum(p_scale, q_scale)[:, : len(periods)].max(axis=0)  # which only sizes stand-ins for Inf
    return replace(
        periods, scale=highest, area_of_bus=area_of_bus, area_scale=series(p_scale), area_q_scale=series(q_scale)
    )


def _column_of_areas(source: Source, changes: list[Change], case: Case, notify: Notify) -> str:
    """Choose between BUS_AREA and ZONE, which MATPOWER's scenarios_ACTIVSg200.m asks to have swapped."""
    named = list({change.row for change in changes if change.table == CONSTANTS["CT_TAREALOAD"]})
    if np.isin(named, case.column("bus", "BUS_AREA")).all() or not np.isin(named, case.column("bus", "ZONE")).all():
        return "BUS_AREA"
    notify(f"{source.name}: the case lacks these areas but has such zones, so they are read as its column ZONE")
    return "ZONE"


def _areas_of(change: Change, place: dict[float, int], column: str, has_dispatchable: bool) -> slice:
    is_whole_system = change.table == CONSTANTS["CT_TLOAD"] and change.row == 0
    if not (is_whole_system or change.table == CONSTANTS["CT_TAREALOAD"]):
        raise ValueError("a load table may only change an area's load (CT_TAREALOAD) or all loads (CT_TLOAD, row 0)")
    loads = abs(change.column)
    if loads not in _WITH_Q + _WITHOUT_Q + _ONLY_DISPATCHABLE:
        raise ValueError(f"the column {change.column:g} is no kind of load, such as CT_LOAD_ALL_PQ")
    if loads in _ONLY_DISPATCHABLE or (has_dispatchable and loads in _WITH_DISPATCHABLE):
        raise ValueError("dispatchable loads cannot be scaled; use CT_LOAD_FIX_P or CT_LOAD_FIX_PQ")
    if is_whole_system:
        return slice(None)
    if change.row not in place:
        raise ValueError(f"{change.row:g} is the {column} of no bus in service")
    return slice(place[change.row], place[change.row] + 1)


def _factor(change: Change, load_mw: float) -> float:
    if change.how not in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"], CONSTANTS["CT_ADD"]):
        raise ValueError(f"the type of change {change.how:g} is not CT_REP, CT_REL or CT_ADD")
    factor = change.value
    if change.how != CONSTANTS["CT_REL"]:
        if load_mw <= 0:
            raise ValueError(f"{change.value:g} MW cannot be spread over a total load of {load_mw:g}")
        factor = change.value / load_mw + (change.how == CONSTANTS["CT_ADD"])
    if not 0 <= factor < np.inf:
        raise ValueError(f"the value {change.value:g} makes the load negative or unusable")
    return factor

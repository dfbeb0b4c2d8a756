"""Applies `scale_LOAD` to the loads that a converted network names, and finds each one's part of its bus's load."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.overlay import first_match
from ucli.formats.tables.load_table import numbers
from ucli.formats.tables.table import Row, key
from ucli.problem import Floats, Network, Periods, Series


def with_scaled_loads(periods: Periods, rows: list[Row], case: Case, network: Network) -> tuple[Periods, Floats]:
    """Return the periods with their loads scaled, and what each named load draws, by P and Q, load and period.

    A load has its share of whatever the other columns give its bus, and its factor comes on top of that.
    """
    if not case.origin or not case.origin.loads:
        return periods, np.zeros((2, 0, len(periods)))
    buses, numbered = network.buses, [load.bus for load in case.origin.loads]
    is_live = np.isin(numbered, buses.number)
    place_of = {number: place for place, number in enumerate(buses.number.tolist())}
    place = np.array([place_of.get(number, 0) for number in numbered])

    def by_bus(by_load: Floats) -> Floats:
        sums = np.zeros((2, len(buses), by_load.shape[2]))
        np.add.at(sums.swapaxes(0, 1), place, by_load.swapaxes(0, 1))
        return sums

    factors = np.ones((len(place), len(periods)))
    for load, of_load in zip(case.origin.loads, factors):
        if rows and (column := f"scale_{key(load.name)}") in rows[0].table.columns:
            of_load[:] = np.nan_to_num(numbers(rows, [column], least=0)[0], nan=1)
    powers = np.array([[load.p_mw, load.q_mvar] for load in case.origin.loads]).swapaxes(0, 1) * is_live[:, None]
    case_load = np.array([buses.pd_mw, buses.qd_mvar])[:, :, None]
    network_load = case_load
    if powers.shape[2] > 1:  # the case then has only one moment of these series
        powers = _in_periods(powers, rows, len(periods), case.origin.times, is_scaled=bool((factors != 1).any()))
        network_load = by_bus(powers)

    scale = np.column_stack([np.broadcast_to(periods.scale_of_buses(t), len(buses)) for t in range(len(periods))])
    given = periods.pd_mw, periods.qd_mvar
    bus_load = np.array([series.laid_over(usual) for series, usual in zip(given, scale * case_load)])
    ratio = np.divide(bus_load, network_load, out=np.array([scale, scale]), where=abs(network_load) > 1e-9)
    parts = powers * ratio[:, place]
    if (factors != 1).any():
        bus_load += by_bus(parts * (factors - 1))
        scaled = place[is_live & (factors != 1).any(axis=1)]
        changed = [np.union1d(series.element, scaled) for series in given]
        pd_mw, qd_mvar = (Series(element, load[element]) for element, load in zip(changed, bus_load))
        periods = replace(periods, pd_mw=pd_mw, qd_mvar=qd_mvar)
        if rows[0].table.is_filled("load_mw"):
            rows[0].table.notice("scale_LOAD comes on top of a load's share of load_mw, so it changes the total")
    return periods, parts * factors


def _in_periods(powers: Floats, rows: list[Row], count: int, times: tuple[str, ...], is_scaled: bool) -> Floats:
    """Return the network's series in the study's periods or, if those are not among its periods, their means."""
    study_times = [rows[0].table.times[row.where] for row in rows] if rows and rows[0].table.times else []
    first = first_match(study_times, list(map(datetime.fromisoformat, times)))
    if first is not None and count <= powers.shape[2]:
        return powers[:, :, first : first + count]
    if is_scaled:
        rows[0].table.notice("its periods are not the network's, so scale_LOAD acts on a load's mean share of its bus")
    return powers.mean(axis=2, keepdims=True)

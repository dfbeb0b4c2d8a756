"""Turns a GO3 file into a problem whose cost is minus the competition's score."""

from pathlib import Path
from typing import Any

import numpy as np

from ucli.formats.fleet import dc_line_rows, device, units_from
from ucli.formats.go3.devices import STRICT_PU, Devices
from ucli.formats.go3.instance import Instance
from ucli.formats.go3.network import Grid
from ucli.formats.go3.reserves import build_reserves
from ucli.formats.matpower.case import Case
from ucli.formats.matpower.costs import FREE
from ucli.formats.matpower.network import case_labels
from ucli.formats.source import Notify, Source, printable, some
from ucli.formats.tables.constraints_table import stack_rows
from ucli.formats.virtual_units import penalty_device, with_priced_penalties
from ucli.problem import Flags, Floats, LinearOutages, Network, Penalties, Periods, Problem, Series, Units


def read_go3(source: Source, notify: Notify = lambda _: None) -> tuple[Problem, Case]:
    go3 = Instance(source)
    grid, devices = Grid(go3), Devices(go3)
    case = grid.case(*(np.array([low.min(axis=1), high.max(axis=1)]) for low, high in (devices.q_mvar, devices.p_mw)))
    network = grid.network(case)
    units = _units(case, network, devices)
    others = len(units) - units.gen_count
    problem = Problem(
        Path(source.name).name,
        network,
        units,
        _periods(go3, devices),
        stack_rows(dc_line_rows(case, network)),
        case_labels(case, times=None, fuels=devices.kinds, shows_surplus=True),
        reserves=build_reserves(go3, devices, others),
        budgets=devices.energy_windows(others),
        controls=grid.controls(),
        offers=devices.offers(),
        start_limits=devices.start_limits(),
        trajectories=devices.trajectories(others),
        penalties=_penalties(go3, grid, case, network, len(units) - 1),
        switch_ramps=devices.switch_ramps(others),
        strict_pu=STRICT_PU,
    )
    notify(f"{source.name}: a GO3 problem; its branches keep their initial status, and the bound is for that topology")
    if go3.prices.content.get("q_bus_vio_cost") != go3.prices.number("p_bus_vio_cost"):
        notify(f"{source.name}: reactive imbalance costs p_bus_vio_cost, as in the competition's evaluator")
    if unread := go3.unread_keys:
        notify(f"{source.name}: not read, since the score is the same without: {some([*map(printable, unread)], 12)}")
    return with_priced_penalties(problem), case


def _units(case: Case, network: Network, devices: Devices) -> Units:
    given, (hot_cost, tiers) = devices.fields(), devices.start_costs()
    given |= {"start_cost": hot_cost, "warm_start_cost": tiers[0, 0], "warm_after_h": tiers[0, 1]}
    given |= {"cold_start_cost": tiers[1, 0], "cold_after_h": tiers[1, 1]}
    records: list[dict[str, Any]] = []
    for unit, (name, bus) in enumerate(zip(case.gen_names, case.column("gen", "GEN_BUS"))):
        p_range, q_range = ((low[unit].min(), high[unit].max()) for low, high in (devices.p_mw, devices.q_mvar))
        record = device(name, bus, p_range, q_range, FREE) | {"must_run": False}
        records.append(record | {field: values[unit] for field, values in given.items()})
    records += [*_dc_line_ends(case), penalty_device(network)]
    colder = np.pad(tiers[2:], [(0, 0), (0, 0), (0, len(records) - len(case.gen_names))])  # the others never start
    more = {"capability": devices.capability(), "colder_tiers": colder if len(colder) else None}
    return units_from(records, len(case.gen_names), network, **more)


def _dc_line_ends(case: Case) -> list[dict[str, Any]]:
    ends = []
    for line, most in enumerate(case.column("dcline", "PMAX")):
        for end, side in (("from", "F"), ("to", "T")):
            bus, *q_range = (
                case.column("dcline", column)[line] for column in (f"{side}_BUS", f"QMIN{side}", f"QMAX{side}")
            )
            ends.append(device(f"DC line {line + 1} ({end} end)", bus, (-most, most), (q_range[0], q_range[1]), FREE))
    return ends


def _periods(go3: Instance, devices: Devices) -> Periods:
    def of_all(values: Floats) -> Series:
        return Series(np.arange(len(values)), values)

    def where_any(flags: Flags) -> Series | None:
        units = np.flatnonzero(flags.any(axis=1))
        return Series(units, flags[units].astype(float)) if len(units) else None

    none = np.zeros((0, len(go3.hours)))
    return Periods(
        go3.hours,
        scale=np.ones(len(go3.hours)),
        reserve_zones=(),
        reserve_mw=none,
        pmin_mw=of_all(devices.p_mw[0]),
        pmax_mw=of_all(devices.p_mw[1]),
        pd_mw=of_all(none),
        qd_mvar=of_all(none),
        qmin_mvar=of_all(devices.q_mvar[0]),
        qmax_mvar=of_all(devices.q_mvar[1]),
        must_run=where_any(devices.must_run),
        must_be_off=where_any(devices.must_be_off),
    )


def _penalties(go3: Instance, grid: Grid, case: Case, network: Network, unit: int) -> Penalties:
    of_overload, of_imbalance = (go3.prices.number(key, least=0) for key in ("s_vio_cost", "p_bus_vio_cost"))
    if not of_imbalance:
        go3.prices.refuse("p_bus_vio_cost is 0, which would leave no network")
    outages, price = grid.contingencies(case, network), of_overload / go3.base_mva
    linear = LinearOutages(outages, price) if outages and price and len(network.branches) else None
    return Penalties(unit, 0.0, price or None, of_imbalance / go3.base_mva, linear)

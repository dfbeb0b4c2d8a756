"""Reads the storage table, which has a row for each store. Inflows come from the load table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.formats.tables.columns import given_cells, has_columns, is_filled_in
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.load_table import numbers
from ucli.formats.tables.names import BusesInService
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import STORAGE, defaults, measure_of
from ucli.formats.tables.table import Row, Table, key, suggestion
from ucli.problem import Floats, Network, Storage
from ucli.problem.storage import reachable_mwh

LAYOUT = Layout(STORAGE.__contains__, Limit(10_000, "stores"))

StoreRecord = dict[str, Any]  # every column, and the `row`


def store_records(table: Table, network: Network) -> list[StoreRecord]:
    """Return the records of the stores whose cells can be read."""
    take_units(table, measure_of(STORAGE))
    if not has_columns(table, STORAGE):
        return []
    records: dict[str, StoreRecord] = {}
    buses = BusesInService(network)
    for row in table.rows:
        faults_before = len(table.faults)
        record: StoreRecord = defaults(STORAGE) | given_cells(row, STORAGE) | {"row": row}
        if is_filled_in(row, STORAGE) and key(record["name"]) in records:
            row.fault(f"the name {record['name']!r} is repeated from {records[key(record['name'])]['row'].where}")
        if len(table.faults) > faults_before:
            continue
        record["bus"] = int(network.buses.number[buses.index(row, "bus") or 0])
        if record["cyclic"]:
            _free_initial_level(record)
        if record["final_mwh"] is None:
            record["final_mwh"] = record["initial_mwh"]
        for cause in _contradictions(record):
            row.fault(cause)
        records[key(record["name"])] = record
    return list(records.values())


def _free_initial_level(store: StoreRecord) -> None:
    if store["row"].peek("initial_mwh") is not None:
        store["row"].table.warn(f"initial_mwh of {store['name']} is not used, since the store is cyclic")
    store["initial_mwh"] = min(store["min_mwh"], store["energy_mwh"])


def _contradictions(store: StoreRecord) -> Iterator[str]:
    if store["self_discharge"] >= 1:
        yield f"self_discharge {store['self_discharge']:g} must be below 1, such as 0.001 or 0.1%"
    for name in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < store[name] <= 1:
            yield f"{name} {store[name]:g} must be above 0 and at most 1, such as 0.9 or 90%"
    for low, high in (("min_mwh", "energy_mwh"), ("final_mwh", "energy_mwh"), ("qmin_mvar", "qmax_mvar")):
        if store[low] > store[high]:
            yield f"{low} {store[low]:g} is above {high} {store[high]:g}"


def build_storage(records: list[StoreRecord], rows: list[Row], hours: Floats, first_unit: int) -> Storage | None:
    """Build the stores. `rows` are the load table's, if there is one."""
    columns = [f"inflow_{key(record['name'])}" for record in records]
    for name in rows[0].table.columns if rows else ():
        if name.startswith("inflow_") and name not in columns:
            hint = suggestion(name, columns) if records else "; there is no storage file"
            rows[0].table.fault(f"column {name!r} names no store{hint}")
    if not records:
        return None
    inflow = np.nan_to_num(numbers(rows, columns, least=0)) if rows else np.zeros((len(records), len(hours)))
    kept = [name for name in STORAGE if name.endswith(("_mwh", "_efficiency"))]
    kept += [name for name in ("self_discharge", "cyclic") if any(store[name] for store in records)]
    kept += ["reserve_h"] * any(store["spin_max_mw"] or store["reg_max_mw"] for store in records)
    fields = {name: np.array([store[name] for store in records]) for name in kept}
    names = tuple(store["name"] for store in records)
    stores = Storage(names, first_unit + np.arange(len(records)), inflow_mw=inflow, **fields)
    _check_first_levels(stores, records, hours)
    _check_final_levels(stores, records, hours)
    return stores


def _check_first_levels(stores: Storage, records: list[StoreRecord], hours: Floats) -> None:
    """Check the initial levels. A store may begin below its minimum if it can fill up within period 1."""
    left = stores.initial_mwh * stores.retention(hours)[:, 0]
    for store, left_mwh, inflow_mw in zip(records, left, stores.inflow_mw[:, 0]):
        initial = store["initial_mwh"]
        most = left_mwh + hours[0] * (inflow_mw + store["charge_mw"] * store["charge_efficiency"])
        if left_mwh > store["energy_mwh"] * (1 + 1e-12):
            store["row"].fault(f"initial_mwh {initial:g} is above energy_mwh {store['energy_mwh']:g}")
        elif store["min_mwh"] > max(initial, most * (1 + 1e-12)):
            cause = f"{store['name']} can hold at most {most:g} MWh after period 1"
            store["row"].fault(f"min_mwh {store['min_mwh']:g} is above initial_mwh {initial:g}, and {cause}")


def _check_final_levels(stores: Storage, records: list[StoreRecord], hours: Floats) -> None:
    charge_mw = np.array([store["charge_mw"] for store in records]) * stores.charge_efficiency
    first = np.where(stores.is_cyclic, stores.least_mwh[:, -1], stores.initial_mwh)
    most = reachable_mwh(first, hours * (stores.inflow_mw + charge_mw[:, None]), stores.retention(hours))
    for store, least, most_mwh in zip(records, stores.least_mwh[:, -1], most):
        if least > most_mwh * (1 + 1e-12):
            limit = "final_mwh" if least == store["final_mwh"] else "min_mwh"
            cause = ", given its self_discharge" * (store["self_discharge"] > 0)
            store["row"].fault(
                f"{limit} {least:g} is out of reach: "
                f"{store['name']} can hold at most {most_mwh:g} MWh after {hours.sum():g} h{cause}"
            )

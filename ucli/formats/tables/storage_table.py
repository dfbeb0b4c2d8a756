"""The storage file: one row per battery, pumped store or reservoir. Inflows come from the load file."""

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

LAYOUT = Layout(STORAGE.__contains__, Limit(10_000, "stores"))

StoreRecord = dict[str, Any]  # every column, and the `row`


def store_records(table: Table, network: Network) -> list[StoreRecord]:
    """Those without a fault of their own."""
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
        if record["final_mwh"] is None:
            record["final_mwh"] = record["initial_mwh"]
        for cause in _contradictions(record):
            row.fault(cause)
        records[key(record["name"])] = record
    return list(records.values())


def _contradictions(store: StoreRecord) -> Iterator[str]:
    for name in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < store[name] <= 1:
            yield f"{name} {store[name]:g} must be above 0 and at most 1, such as 0.9 or 90%"
    for low, high in (
        ("min_mwh", "initial_mwh"),
        ("initial_mwh", "energy_mwh"),
        ("final_mwh", "energy_mwh"),
        ("qmin_mvar", "qmax_mvar"),
    ):
        if store[low] > store[high]:
            yield f"{low} {store[low]:g} is above {high} {store[high]:g}"


def build_storage(records: list[StoreRecord], rows: list[Row], hours: Floats, first_unit: int) -> Storage | None:
    """`rows` are the load file's, if there is one."""
    columns = [f"inflow_{key(record['name'])}" for record in records]
    for name in rows[0].table.columns if rows else ():
        if name.startswith("inflow_") and name not in columns:
            hint = suggestion(name, columns) if records else "; there is no storage file"
            rows[0].table.fault(f"column {name!r} names no store{hint}")
    if not records:
        return None
    inflow = np.nan_to_num(numbers(rows, columns, least=0)) if rows else np.zeros((len(records), len(hours)))
    for store, own in zip(records, inflow):
        most = store["initial_mwh"] + hours @ (own + store["charge_mw"] * store["charge_efficiency"])
        if store["final_mwh"] > most * (1 + 1e-12):
            store["row"].fault(
                f"final_mwh {store['final_mwh']:g} is out of reach: "
                f"{store['name']} can hold at most {most:g} MWh after {hours.sum():g} h"
            )
    kept = [name for name in STORAGE if name.endswith(("_mwh", "_efficiency"))]
    fields = {name: np.array([store[name] for store in records]) for name in kept}
    names = tuple(store["name"] for store in records)
    return Storage(names, first_unit + np.arange(len(records)), inflow_mw=inflow, **fields)

"""Builds the reserves from the load table's columns and from mpc.reserves."""

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.tables.load_table import numbers
from ucli.formats.tables.table import Row, key, suggestion
from ucli.problem import Floats, Reserves, Units
from ucli.problem.reserves import NONSPIN, REG_DOWN, REG_UP, SPIN_DOWN, SPIN_UP, Product

# The stem of each product's columns in the units and storage tables.
_STEMS = {SPIN_UP: "spin", SPIN_DOWN: "spin", REG_UP: "reg", REG_DOWN: "reg", NONSPIN: "nonspin"}
_MET_BY = {
    REG_UP: (REG_UP,),
    SPIN_UP: (REG_UP, SPIN_UP),
    NONSPIN: (REG_UP, SPIN_UP, NONSPIN),
    REG_DOWN: (REG_DOWN,),
    SPIN_DOWN: (REG_DOWN, SPIN_DOWN),
}
_BY_NAME = {product.name: product for product in _STEMS}
_COLUMN = re.compile(rf"({'|'.join(_BY_NAME)})(?:_(.+))?")

Holders = dict[int, dict[str, Any]]  # the record of each gen and store, by its place in the fleet


class _Requirement(NamedTuple):
    name: str
    product: Product
    zone: str  # "" is the whole system
    members: list[int]
    own_mw: Floats
    place: str

    def includes(self, other: "_Requirement") -> bool:
        is_better = other.product != self.product and other.product in _MET_BY[self.product]
        return other is self or (other.zone == self.zone and is_better)


def build_reserves(
    case: Case, rows: list[Row], holders: Holders, units: Units, periods: int, price: float | None
) -> tuple[Reserves | None, list[str]]:
    """Return the reserves, and a message for each requirement that no unit can meet."""
    wanted = [need for need in (*_from_columns(rows, holders), *_from_case(case, periods)) if need.own_mw.any()]
    if not wanted:
        return None, []

    def by_unit(column: str, elsewhere: float = 0.0) -> Floats:
        return np.array([holders.get(unit, {}).get(column, elsewhere) for unit in range(len(units))], dtype=float)

    most, cost = (np.array([by_unit(f"{stem}_{end}") for stem in _STEMS.values()]) for end in ("max_mw", "cost"))
    is_member = np.array([np.isin(np.arange(len(units)), need.members) & units.available for need in wanted])
    is_good_enough = np.array([[product in _MET_BY[need.product] for product in _STEMS] for need in wanted])
    counts = is_good_enough[:, :, None] & is_member[:, None, :] & (most > 0)
    is_used = counts.any(axis=(0, 2)) | [
        product in (SPIN_UP, SPIN_DOWN, *(need.product for need in wanted)) for product in _STEMS
    ]
    products = tuple(itertools.compress(_STEMS, is_used))
    before_stop = by_unit("before_stop_mw", np.nan)
    reserves = Reserves(
        products,
        most[is_used],
        cost[is_used],
        name=tuple(need.name for need in wanted),
        product=np.array([products.index(need.product) for need in wanted]),
        counts=counts[:, is_used],
        own_mw=np.array([need.own_mw for need in wanted]),
        includes=np.array([[need.includes(other) for other in wanted] for need in wanted]),
        before_stop_mw=np.where(np.isnan(before_stop), units.shutdown_mw, before_stop),
        shortfall_price=None if price is None else np.full(len(wanted), price),
    )
    unmet = [
        f"{need.place} asks for reserve, but no available unit there can hold any (see {_STEMS[need.product]}_max_mw)"
        for need, holding in zip(wanted, counts)
        if not holding.any()
    ]
    return reserves, unmet


def _from_columns(rows: list[Row], holders: Holders) -> Iterator[_Requirement]:
    zones = {unit: key(record["zone"]) for unit, record in holders.items()}
    for name in sorted(rows[0].table.columns) if rows else ():
        if not (match := _COLUMN.fullmatch(name)):
            continue
        table, (product, zone) = rows[0].table, match.groups(default="")
        zone = "" if zone == "mw" and zone not in zones.values() else zone
        if zone and zone not in zones.values():
            known = [f"{product}_{other}" for other in zones.values() if other]
            table.fault(
                f"column {name!r} asks for reserve in zone {zone!r}, which has no units{suggestion(name, known)}"
            )
            continue
        members = [unit for unit, of_unit in zones.items() if zone in ("", of_unit)]
        own_mw = np.nan_to_num(numbers(rows, [name], least=0)[0])
        yield _Requirement(name, _BY_NAME[product], zone, members, own_mw, f"{table.file_name}: column {name!r}")


def _from_case(case: Case, periods: int) -> Iterator[_Requirement]:
    for number, (gens, mw) in enumerate(zip(case.reserves.zones, case.reserves.needed_mw) if case.reserves else (), 1):
        name, place = f"zone {number}", f"{case.file_name}: zone {number} of mpc.reserves"
        yield _Requirement(name, SPIN_UP, name, np.flatnonzero(gens).tolist(), np.full(periods, mw), place)

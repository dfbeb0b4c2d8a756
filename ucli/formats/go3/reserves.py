"""Builds a GO3 problem's ten reserve products, and its zones' requirements."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ucli.formats.go3.devices import Devices
from ucli.formats.go3.instance import ACTIVE_ZONE, REACTIVE_ZONE, Instance
from ucli.problem import Flags, Floats, Reserves
from ucli.problem import reserves as known
from ucli.problem.reserves import LargestOutputs, Product

KEYS = {
    known.SPIN_UP: "p_syn_res",
    known.REG_UP: "p_reg_res_up",
    known.REG_DOWN: "p_reg_res_down",
    known.NONSPIN: "p_nsyn_res",
    known.RAMPING_UP: "p_ramp_res_up_online",
    known.RAMPING_DOWN: "p_ramp_res_down_online",
    known.OFFLINE_UP: "p_ramp_res_up_offline",
    known.OFFLINE_DOWN: "p_ramp_res_down_offline",
    known.REACTIVE_UP: "q_res_up",
    known.REACTIVE_DOWN: "q_res_down",
}
_PRODUCTS = (known.SPIN_UP, known.SPIN_DOWN, *list(KEYS)[1:])
# Each product's cap is on it and those before it.
_NESTS = (
    (known.REG_UP, known.SPIN_UP, known.RAMPING_UP),
    (known.REG_DOWN, known.RAMPING_DOWN),
    (known.NONSPIN, known.OFFLINE_UP),
)


class _Row(NamedTuple):
    """Describes a kind of requirement. One without shares has a time series."""

    key: str
    met_by: tuple[Product, ...]  # first the one that it asks for
    of_demand: str = ""  # the key of its share of the zone's consumers' P,
    of_largest: tuple[str, ...] = ()  # and those of its shares of the greatest producer's


_ROWS = {
    ACTIVE_ZONE: (
        _Row("REG_UP", (known.REG_UP,), "REG_UP"),
        _Row("SYN", (known.SPIN_UP, known.REG_UP), "REG_UP", ("SYN",)),
        _Row("NSYN", (known.NONSPIN, known.SPIN_UP, known.REG_UP), "REG_UP", ("SYN", "NSYN")),
        _Row("REG_DOWN", (known.REG_DOWN,), "REG_DOWN"),
        _Row("RAMPING_RESERVE_UP", (known.RAMPING_UP, known.OFFLINE_UP)),
        _Row("RAMPING_RESERVE_DOWN", (known.RAMPING_DOWN, known.OFFLINE_DOWN)),
    ),
    REACTIVE_ZONE: (_Row("REACT_UP", (known.REACTIVE_UP,)), _Row("REACT_DOWN", (known.REACTIVE_DOWN,))),
}


class _Requirement(NamedTuple):
    name: str
    met_by: tuple[Product, ...]
    members: Flags
    own_mw: Floats
    of_demand: float
    of_largest: float
    price: float


def _members(go3: Instance, kind: str) -> Flags:
    """Flag the devices of each zone."""
    zones, key = go3.zones[kind], kind.replace("zonal_reserve", "reserve_uids")
    has_bus = np.zeros((len(zones), len(go3.buses)), dtype=bool)
    named = go3.buses.each(lambda bus: [zones.row_of(bus, key, uid, f"an {kind}") for uid in bus.items(key)])
    for bus, rows in enumerate(named):
        has_bus[rows, bus] = True
    return has_bus[:, go3.devices.buses("bus", go3.buses)]


def _requirements(go3: Instance) -> Iterator[_Requirement]:
    """Yield the requirements that ask for something and have a price."""
    for kind, rows in _ROWS.items():
        zones, members = go3.zones[kind], _members(go3, kind)
        for row in rows:
            none = np.zeros(len(zones))
            fixed_pu = np.outer(none, go3.hours) if row.of_demand else go3.zone_series[kind].series(row.key, least=0)
            of_demand = zones.numbers(row.of_demand, least=0) if row.of_demand else none
            of_largest = sum((zones.numbers(key, least=0) for key in row.of_largest), none)
            price = zones.numbers(f"{row.key}_vio_cost", least=0) / go3.base_mva
            for zone in np.flatnonzero(price * (fixed_pu.sum(axis=1) + of_demand + of_largest)).tolist():
                name, own_mw = f"{row.key} {zones.names[zone]}", go3.base_mva * fixed_pu[zone]
                yield _Requirement(
                    name, row.met_by, members[zone], own_mw, of_demand[zone], of_largest[zone], price[zone]
                )


def _most_mw(go3: Instance, devices: Devices) -> Floats:
    """Return the most reserve that may be held, by product and device."""
    most = {known.SPIN_DOWN: np.zeros(len(go3.devices))}
    for product, key in KEYS.items():
        if product.is_reactive:
            most[product] = np.where(devices.has_fixed_q, 0, np.inf)
            continue
        may_hold = product.is_spinning or (devices.is_producer == product.is_up) & ~devices.must_run.all(axis=1)
        most[product] = may_hold * go3.base_mva * go3.devices.numbers(f"{key}_ub", least=0)
    for nest in _NESTS:
        for wider, narrower in itertools.pairwise(reversed(nest)):
            most[narrower] = np.minimum(most[narrower], most[wider])
    return np.array([most[product] for product in _PRODUCTS])


def _nested() -> Flags:
    nested = np.eye(len(_PRODUCTS), dtype=bool)
    for narrower, wider in itertools.chain(*(itertools.combinations(nest, 2) for nest in _NESTS)):
        nested[_PRODUCTS.index(wider), _PRODUCTS.index(narrower)] = True
    return nested


def build_reserves(go3: Instance, devices: Devices, other_units: int) -> Reserves | None:
    def for_all_units(by_device: np.ndarray) -> np.ndarray:
        return np.pad(by_device, [(0, 0), (0, other_units), *[(0, 0)] * (by_device.ndim - 2)])

    most, none = for_all_units(_most_mw(go3, devices)), 0 * devices.p_mw[0]
    costs = [go3.offers.series(f"{KEYS[product]}_cost", least=0) if product in KEYS else none for product in _PRODUCTS]
    if not (wanted := list(_requirements(go3))):
        return None
    members = np.array([need.members for need in wanted])
    is_good_enough = np.array([[product in need.met_by for product in _PRODUCTS] for need in wanted])
    is_used = is_good_enough.any(axis=0) | (np.arange(len(_PRODUCTS)) < 2)
    products = tuple(itertools.compress(_PRODUCTS, is_used))
    cost = for_all_units(np.array(costs) / go3.base_mva)[is_used]

    of_demand, of_largest = np.array([(need.of_demand, need.of_largest) for need in wanted]).T
    groups, group = np.unique(for_all_units(members & devices.is_producer), axis=0, return_inverse=True)
    share = of_largest[:, None] * (group.reshape(-1, 1) == np.arange(len(groups))) * groups.any(axis=1)
    is_followed = share.any(axis=0)
    return Reserves(
        products,
        most[is_used],
        cost.max(axis=2),
        name=tuple(need.name for need in wanted),
        product=np.array([products.index(need.met_by[0]) for need in wanted]),
        counts=(is_good_enough[:, :, None] & for_all_units(members)[:, None, :] & (most > 0))[:, is_used],
        own_mw=np.array([need.own_mw for need in wanted]),
        includes=np.eye(len(wanted), dtype=bool),
        before_stop_mw=np.full(most.shape[1], np.inf),
        shortfall_price=np.array([need.price for need in wanted]),
        nested=_nested()[np.ix_(is_used, is_used)],
        per_mw=for_all_units(-of_demand[:, None] * (members & ~devices.is_producer)),
        largest=LargestOutputs(groups[is_followed], share[:, is_followed]) if is_followed.any() else None,
        cost_by_period=cost if np.ptp(cost, axis=2).any() else None,
        ignore_ramps=True,
    )

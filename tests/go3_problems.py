"""Small problems in the format of the GO Competition 3, on a base of 100 MVA."""

import json

import numpy as np

from tests.support import problem_of
from ucli.formats.source import Source

DEVICE = "simple_dispatchable_device"
ACTIVE = (
    *("p_reg_res_up", "p_syn_res", "p_ramp_res_up_online", "p_reg_res_down", "p_ramp_res_down_online"),
    *("p_nsyn_res", "p_ramp_res_up_offline", "p_ramp_res_down_offline"),
)
RESERVES = (*ACTIVE, "q_res_up", "q_res_down")
SHARES = ("REG_UP", "REG_DOWN", "SYN", "NSYN")
SERIES = {"active": ("RAMPING_RESERVE_UP", "RAMPING_RESERVE_DOWN"), "reactive": ("REACT_UP", "REACT_DOWN")}
RAMPS = ("p_ramp_up_ub", "p_ramp_down_ub", "p_startup_ramp_ub", "p_shutdown_ramp_ub")


class Go3:
    """A series may be given as one value for all periods."""

    def __init__(self, hours=(1,), buses=2, **prices):
        self.periods = len(hours)
        costs = {"p_bus_vio_cost": 1e6, "q_bus_vio_cost": 1e6, "s_vio_cost": 500, "e_vio_cost": 1e5} | prices
        zones = {f"{kind}_zonal_reserve": [] for kind in SERIES}
        lists = {kind: [] for kind in ("shunt", "ac_line", "two_winding_transformer", "dc_line", DEVICE)}
        self.network = {"general": {"base_norm_mva": 100}, "violation_cost": costs, **lists, **zones}
        self.network["bus"] = [
            {"uid": f"b{n}", "vm_lb": 0.95, "vm_ub": 1.05, "active_reserve_uids": [], "reactive_reserve_uids": []}
            for n in range(1, buses + 1)
        ]
        general = {"time_periods": len(hours), "interval_duration": list(hours)}
        self.series = {"general": general, DEVICE: []} | {kind: [] for kind in zones}
        self.contingencies = []

    def _by_period(self, value):
        return list(value) if isinstance(value, list | np.ndarray) else [value] * self.periods

    def device(self, uid, kind, bus, blocks, on=1, p=0.0, held_h=24, **given):
        """`blocks` are (price, width) for every period."""
        series = {"on_status_lb": 0, "on_status_ub": 1, "p_lb": 0, "p_ub": sum(width for _, width in blocks)}
        series |= dict(zip(("q_lb", "q_ub"), (-1, 1) if kind == "producer" else (0, 0)))
        series |= {f"{name}_cost": 0 for name in RESERVES} | {"cost": [list(map(list, blocks))] * self.periods}
        series = {key: self._by_period(given.pop(key, usual)) for key, usual in series.items()}
        state = {"on_status": on, "p": p, "accu_up_time": held_h * on, "accu_down_time": held_h * (1 - on)}
        fixed = {"uid": uid, "bus": f"b{bus}", "device_type": kind, "initial_status": state}
        fixed |= dict.fromkeys(("on_cost", "startup_cost", "shutdown_cost", "in_service_time_lb", "down_time_lb"), 0)
        fixed |= dict.fromkeys(("q_linear_cap", "q_bound_cap", *(f"{name}_ub" for name in ACTIVE)), 0)
        fixed |= {key: [] for key in ("startup_states", "startups_ub", "energy_req_ub", "energy_req_lb")}
        self.network[DEVICE].append(fixed | dict.fromkeys(RAMPS, 100) | given)
        self.series[DEVICE].append({"uid": uid} | series)
        return self

    def branch(self, uid, start, end, on=1, is_contingency=False, **given):
        """A lossless line or, with limits on its ratio or its shift, a transformer."""
        record = {"uid": uid, "fr_bus": f"b{start}", "to_bus": f"b{end}", "r": 0, "x": 0.01, "b": 0}
        record |= {"mva_ub_nom": 10, "mva_ub_em": 10, "connection_cost": 0, "disconnection_cost": 0}
        record |= {"initial_status": {"on_status": on}, "additional_shunt": int("g_fr" in given)}
        if is_transformer := "tm_lb" in given or "ta_lb" in given:
            record |= {"tm_lb": 1, "tm_ub": 1, "ta_lb": 0, "ta_ub": 0}
        self.network["two_winding_transformer" if is_transformer else "ac_line"].append(record | given)
        return self.contingency(uid) if is_contingency else self

    def dc_line(self, uid, start, end, most, q_range=(0, 0)):
        limits = {f"qdc_{side}_{key}": q for side in ("fr", "to") for key, q in zip(("lb", "ub"), q_range)}
        self.network["dc_line"].append(
            {"uid": uid, "fr_bus": f"b{start}", "to_bus": f"b{end}", "pdc_ub": most} | limits
        )
        return self

    def shunt(self, uid, bus, gs, bs, steps):
        record = {"uid": uid, "bus": f"b{bus}", "gs": gs, "bs": bs, "step_lb": steps[0], "step_ub": steps[1]}
        self.network["shunt"].append(record)
        return self

    def contingency(self, uid):
        self.contingencies.append({"uid": f"loss of {uid}", "components": [uid]})
        return self

    def zone(self, uid, kind, price, buses=None, **needs):
        shares = SHARES if kind == "active" else ()
        record = {"uid": uid} | {f"{key}_vio_cost": price for key in (*shares, *SERIES[kind])}
        self.network[f"{kind}_zonal_reserve"].append(record | {key: needs.get(key, 0) for key in shares})
        series = {key: self._by_period(needs.get(key, 0)) for key in SERIES[kind]}
        self.series[f"{kind}_zonal_reserve"].append({"uid": uid} | series)
        for bus in self.network["bus"] if buses is None else (self.network["bus"][n - 1] for n in buses):
            bus[f"{kind}_reserve_uids"].append(uid)
        return self

    @property
    def text(self):
        reliability = {"contingency": self.contingencies}
        content = {"network": self.network, "time_series_input": self.series, "reliability": reliability}
        return json.dumps(content, default=lambda value: value.item())

    def problem(self, **options):
        return problem_of(Source("tiny.json", self.text.encode()), **options)


def market(hours=(1,), producer=None, consumer=None, **prices):
    """Up to 200 MW at 10 $/MWh, and across a lossless line a bid of 100 $/MWh for 100 MW."""
    go3 = Go3(hours, **prices).branch("line", 1, 2)
    go3.device("plant", "producer", 1, [(1000, 2)], **producer or {})
    return go3.device("town", "consumer", 2, [(10_000, 1)], **consumer or {})


def random_go3(seed, periods=3, kinds=("producer", "producer", "consumer")):
    """Four buses, with each of the competition's rules now and then."""
    random = np.random.default_rng([seed, 3])
    draw, sometimes = random.uniform, lambda chance=0.4: random.random() < chance
    hours = random.choice([0.25, 0.5, 1, 2], periods)
    go3 = Go3(hours, 4, p_bus_vio_cost=random.choice([2e4, 1e6]), s_vio_cost=draw(200, 5000), e_vio_cost=draw(500, 1e4))
    for number, (start, end) in enumerate(((1, 2), (2, 3), (4, 3), (4, 1), (1, 3), (2, 4))):
        rating = draw(0.15, 0.6)
        given = {"r": draw(0.005, 0.03), "x": draw(0.05, 0.2), "b": 0.02, "mva_ub_nom": rating}
        given |= {"mva_ub_em": rating * draw(1, 1.3), "on": int(number < 5 or sometimes())}
        if sometimes(0.3):
            given |= dict(zip(("g_fr", "b_fr", "g_to", "b_to"), draw(0, 0.01, 4)))
        if sometimes(0.3):
            given |= dict(zip(("tm_lb", "tm_ub"), (0.95, 1.05) if sometimes(0.6) else (1.02, 1.02)))
        elif sometimes(0.2):
            given |= dict(zip(("ta_lb", "ta_ub"), (-0.05, 0.1) if sometimes(0.6) else (0.02, 0.02)))
        go3.branch(f"branch {number}", start, end, is_contingency=sometimes(0.6), **given)
    if sometimes():
        go3.dc_line("link", 1, 4, draw(0.05, 0.3), (-0.02, 0.05)).contingency("link")
    for number in range(random.integers(4)):
        steps = (0, random.integers(1, 4)) if sometimes(0.7) else (2, 2)
        go3.shunt(f"shunt {number}", random.integers(3, 5), sometimes() * 0.005, draw(-0.05, 0.08), steps)
    for number, kind in enumerate(kinds):
        _add_random_device(go3, f"{kind} {number}", kind, hours, random)
    for number, buses in enumerate((None, (1, 2, 3))):
        if sometimes(0.6):
            needs = {key: draw(0, 0.2) for key in SHARES} | {key: draw(0, 0.1, periods) for key in SERIES["active"]}
            go3.zone(f"zone {number}", "active", draw(300, 5000), buses, **needs)
        if sometimes():
            needs = {key: draw(0, 0.5, periods) for key in SERIES["reactive"]}
            go3.zone(f"area {number}", "reactive", draw(50, 1000), buses, **needs)
    return go3


def _add_random_device(go3, uid, kind, hours, random):
    draw, sometimes, periods = random.uniform, lambda chance=0.4: random.random() < chance, len(hours)
    prices = draw(1000, 4000, 3) if kind == "producer" else draw(2000, 12_000, 3)
    least, most, on = draw(0.05, 0.3) * draw(0.9, 1, periods), draw(0.5, 0.9, periods), int(sometimes(0.6))
    given = {
        "p_lb": least * sometimes(0.8),
        "p_ub": most,
        "p": (on or sometimes(0.3)) * draw(0.3, 0.5),
        "held_h": draw(0, 3),
    }
    given |= {"q_lb": -draw(0.1, 0.4), "q_ub": draw(0.1, 0.4)} if kind == "producer" else {"q_lb": 0.02, "q_ub": 0.1}
    given |= {key: draw(0, 300) for key in ("on_cost", "startup_cost", "shutdown_cost") if sometimes(0.6)}
    given |= {key: draw(0, 2) for key in ("in_service_time_lb", "down_time_lb") if sometimes(0.3)}
    given |= {key: draw(0.15, 0.6) for key in RAMPS if sometimes(0.5)}
    given |= {f"{name}_ub": draw(0, 0.2) for name in ACTIVE if sometimes(0.8)}
    given |= {f"{name}_cost": draw(0, 400, periods) for name in RESERVES if sometimes()}
    if sometimes():
        given["startup_states"] = [[-draw(0, 200), draw(0, 4)] for _ in range(random.integers(1, 6))]
    if sometimes(0.2):
        given["startups_ub"] = [[0, draw(1, 5), random.integers(2)]]
    for key in ("energy_req_ub", "energy_req_lb"):
        given[key] = [[draw(0, 1), draw(1, 5), draw(0.1, 0.8)]] * sometimes(0.25)
    if sometimes(0.2):
        is_free = np.arange(periods) != periods - 1
        given |= {"on_status_ub": 1 * is_free} if sometimes(0.5) else {"on_status_lb": 1 * ~is_free}
    if sometimes(0.15):
        given |= {"q_linear_cap": 1, "q_0": 0.03, "beta": draw(0, 0.07)}
    elif sometimes(0.2):
        given |= {
            "q_bound_cap": 1,
            "q_0_lb": 0.0,
            "beta_lb": draw(-0.2, 0.05),
            "q_0_ub": 0.1,
            "beta_ub": -draw(0, 0.05),
        }
    go3.device(uid, kind, random.integers(1, 5), list(zip(prices, (0.3, 0.3, 0.4))), on=on, **given)

"""Random nets, with every attribute and option drawn at times, against pandapower's own power flow and OPF."""

import copy

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import seeds

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning", "ignore::DeprecationWarning")

SEEDS = seeds(1, 40)


class RandomNet:
    """A ring at 110 kV, with feeders at 20 and 10 kV. `for_opf` leaves out what `runopp` is known to misread."""

    def __init__(self, seed, for_opf):
        self.rng, self.for_opf = np.random.default_rng(seed), for_opf
        self.band = {"min_vm_pu": 0.95, "max_vm_pu": 1.06} if for_opf else {}
        self.net = net = pp.create_empty_network(sn_mva=self.pick(1, 100), f_hz=self.pick(50, 60))
        index = self.rng.permutation(12)[:8]
        kv = [110] * 4 + [20] * 3 + [10]
        self.buses = pp.create_buses(net, 8, kv, index=index, **self.band).tolist()
        self.add_lines()
        self.add_transformers()
        self.add_passive_elements()
        self.add_sources()
        self.add_demand()
        self.set_options()

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability=0.4):
        return bool(self.rng.random() < probability)

    def some(self, **ranges):
        """Each keyword at times, with a value from its range."""
        return {name: self.rng.uniform(*limits) for name, limits in ranges.items() if self.chance()}

    def at_random_buses(self, most, first=0):
        for _ in range(self.rng.integers(most + 1)):
            yield self.pick(*self.buses[first:]), {"in_service": self.chance(0.85)}

    def add_lines(self):
        net, buses = self.net, self.buses
        for start, end in ((0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (0, 2)):
            given = self.some(g_us_per_km=(0, 2), df=(0.8, 1)) | {"parallel": self.pick(1, 2), "alpha": 0.004}
            given |= {"max_loading_percent": self.rng.uniform(60, 100), "temperature_degree_celsius": self.pick(20, 70)}
            km = self.rng.uniform(10, 40) if start < 4 else 2
            last = pp.create_line_from_parameters(net, buses[start], buses[end], km, 0.1, 0.4, 10, 0.8, **given)
        net.line.loc[last, "in_service"] = self.chance(0.8)
        pp.create_switch(net, buses[2], last, "l", closed=self.chance())
        for z_ohm in (0, 0.3):
            if self.chance():
                buses.append(pp.create_bus(net, 20, **self.band, in_service=self.chance(0.9)))
                pp.create_switch(net, buses[5], buses[-1], "b", closed=self.chance(0.8), z_ohm=z_ohm)

    def taps(self, *sides):
        kind = self.pick("Ratio", "Symmetrical", "Ideal")
        step = (
            {"tap_step_degree": 0.5}
            if kind == "Ideal"
            else self.some(tap_step_degree=(0, 60)) | {"tap_step_percent": 1}
        )
        taps = {"tap_side": self.pick(*sides), "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_changer_type": kind}
        return taps | step | {"tap_pos": self.pick(-2, 0, 1)} if self.chance(0.7) else {}

    def add_transformers(self):
        net, buses = self.net, self.buses
        given = self.taps("hv", "lv") | {name.replace("tap", "tap2"): value for name, value in self.taps("lv").items()}
        given |= self.some(df=(0.8, 1), shift_degree=(-1, 1)) | {
            "parallel": self.pick(1, 2),
            "max_loading_percent": 100,
        }
        pp.create_transformer_from_parameters(
            net, buses[1], buses[4], 60, 110, self.pick(20, 20.5), 0.3, 12, 30, 0.1, **given
        )
        given = self.taps("hv", "mv", "lv") | self.some(shift_lv_degree=(0, 30)) | {"max_loading_percent": 100}
        ratings, impedances = (110, 20, 10, 60, 40, 30), (10, 10, 10, 0.3, 0.3, 0.3, 30, 0.1)
        given["tap_at_star_point"] = self.chance() and given.get("tap_changer_type") != "Ideal"
        pp.create_transformer3w_from_parameters(net, buses[3], buses[6], buses[7], *ratings, *impedances, **given)
        pp.create_switch(net, buses[4], 0, "t", closed=self.chance(0.8))

    def add_passive_elements(self):
        net = self.net
        if self.chance():
            shunts = self.some(gf_pu=(0, 0.01), bf_pu=(0, 0.01), gt_pu=(0, 0.01), bt_pu=(0, 0.01))
            pp.create_impedance(net, self.buses[1], self.buses[3], 0.03, 0.1, 200, **shunts)
        for bus, given in self.at_random_buses(2):
            pp.create_shunt(
                net, bus, self.rng.uniform(-1, 1), step=self.pick(0, 1, 2), **self.some(p_mw=(0, 0.1)) | given
            )
        for bus, given in self.at_random_buses(1):
            pp.create_ward(net, bus, *self.rng.uniform(-1, 1, 4), **given)
        for bus, given in self.at_random_buses(0 if self.for_opf else 1):
            pp.create_xward(net, bus, *self.rng.uniform(-1, 1, 4), 1, net.bus.vn_kv[bus] ** 2 / 30, 1.01, **given)
        for bus, given in self.at_random_buses(1):
            pp.create_motor(net, bus, 1, 0.9, **self.some(efficiency_percent=(80, 99), scaling=(0.5, 1)) | given)
        for create in () if self.for_opf else (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            for bus, given in self.at_random_buses(1):
                create(net, bus, 0.2, 0.3, 0.1, q_b_mvar=0.1, **given)

    def price(self, kind, index, low, high):
        element = self.net[kind].loc[index]
        if self.for_opf and element.in_service and element.bus in self.buses[:8]:  # or runopp prices another
            square = self.some(cp2_eur_per_mw2=(0, 0.3), cp0_eur=(0, 9), cq2_eur_per_mvar2=(0, 0.1)) if low > 0 else {}
            pp.create_poly_cost(self.net, index, kind, self.rng.uniform(low, high), **square if kind != "sgen" else {})

    def add_sources(self):
        net, buses = self.net, self.buses
        wide = {"min_p_mw": -200, "max_p_mw": 200, "min_q_mvar": -200, "max_q_mvar": 200}
        if has_slack_gen := self.chance():
            self.price(
                "gen",
                pp.create_gen(net, buses[0], 3, 1.01, slack=True, controllable=self.for_opf and self.chance(), **wide),
                30,
                50,
            )
        if not has_slack_gen or self.chance() or (self.for_opf and not net.gen.controllable.any()):
            given = {"controllable": self.for_opf and self.chance()} | self.some(
                va_degree=(0, 20 * (not has_slack_gen))
            )
            self.price("ext_grid", pp.create_ext_grid(net, buses[has_slack_gen * 1], 1.01, **given, **wide), 30, 50)
        if self.chance(0.7):
            is_free, most_mvar = self.for_opf and self.chance(0.7), 200 if self.for_opf else self.pick(0.5, 200)
            given = {"min_p_mw": 1, "max_p_mw": self.pick(8, 30), "min_q_mvar": -most_mvar, "max_q_mvar": most_mvar}
            given |= (
                self.some(max_vm_pu=(1.02, 1.1)) if is_free else {} if self.for_opf else self.some(scaling=(0.5, 1.5))
            )
            self.price(
                "gen",
                pp.create_gen(net, buses[2], 6 if self.for_opf else 12, 1.015, controllable=is_free, **given),
                10,
                60,
            )
        for bus, given in self.at_random_buses(3):
            given |= {"min_p_mw": 0, "max_p_mw": self.pick(1, 4), "min_q_mvar": -0.5, "max_q_mvar": self.pick(0.2, 1)}
            is_free = self.for_opf and self.chance()
            index = pp.create_sgen(net, bus, 2, 0.5, controllable=is_free, **given | self.some(scaling=(0.5, 1.5)))
            if is_free:
                self.price("sgen", index, 10, 60)

    def add_dc_line(self):
        """Between buses whose voltage nothing else holds."""
        limits = {f"{side}_q_{end}_mvar": q for end in ("from", "to") for side, q in (("min", -5), ("max", 5))}
        ends = self.buses[3], self.buses[5]
        pp.create_dcline(
            self.net, *ends, self.pick(-1, 1), 2, 0.1, 1, 1, max_p_mw=4, in_service=self.chance(0.8), **limits
        )

    def add_demand(self):
        net = self.net
        for bus in self.rng.choice(self.buses, 5).tolist():
            given = self.some(scaling=(0.5, 1.5)) | {"in_service": self.chance(0.9), "controllable": False}
            pp.create_load(net, bus, self.rng.uniform(0, 6), self.rng.uniform(-1, 2), **given)
        limits = {"min_p_mw": 0, "max_p_mw": 3, "min_q_mvar": -1, "max_q_mvar": 1}
        for bus, given in self.at_random_buses(1 * self.for_opf):
            self.price("load", pp.create_load(net, bus, 1, controllable=True, **limits | given), -60, -20)
        for bus, given in self.at_random_buses(2):
            is_free = self.for_opf and self.chance()
            given |= limits | {"min_p_mw": -2, "controllable": is_free} | self.some(scaling=(0.5, 1.5))
            index = pp.create_storage(net, bus, self.pick(-1, 1), 50, 0.2, soc_percent=50, **given)
            if is_free:
                self.price("storage", index, -60, -20)

    def set_options(self):
        """`runopp` always enforces limits, and has the model's other options as its own arguments."""
        options = {"consider_line_temperature": True, "switch_rx_ratio": 1, "trafo3w_losses": self.pick("lv", "star")}
        enforced = {"enforce_p_lims": True, "enforce_q_lims": True}
        if not self.for_opf:
            options |= enforced | {"trafo_model": "pi", "calculate_voltage_angles": False, "trafo_loading": "power"}
            options |= {"neglect_open_switch_branches": True, "voltage_depend_loads": False, "init": "dc"}
        self.options = {name: value for name, value in options.items() if self.chance()}
        pp.set_user_pf_options(self.net, **self.options | (enforced if self.for_opf else {}))
        if not self.net.user_pf_options.get("enforce_q_lims"):  # for ucli holds a gen's Q limits in any case
            self.net.gen[["min_q_mvar", "max_q_mvar"]] = -200.0, 200.0


def assert_same_flow(net, other):
    for table, columns in (
        ("bus", ["vm_pu"]),
        ("load", ["p_mw", "q_mvar"]),
        ("sgen", ["p_mw", "q_mvar"]),
        ("gen", ["p_mw"]),
        ("ext_grid", ["p_mw"]),
        ("line", ["p_from_mw", "q_to_mvar"]),
    ):
        found, expected = (
            solved[f"res_{table}"].loc[other[table].index, columns].to_numpy(float) for solved in (net, other)
        )
        assert found == pytest.approx(expected, abs=1e-3, nan_ok=True), table


@pytest.mark.parametrize("seed", SEEDS)
def test_a_net_without_choices_has_the_flow_of_runpp(seed):
    net = RandomNet(seed, for_opf=False).net
    pp.to_json(net, "net.json")
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    result = ucli.solve(ucli.read("net.json", horizon=1), gap=50, workers=1)
    result.to_pandapower(net, 1)
    pp.runpp(net, numba=False)
    assert_same_flow(net, solved)
    assert len(net.load) == len(solved.load)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_dispatch_costs_what_runopp_finds_and_is_written_back(seed):
    drawn = RandomNet(seed, for_opf=True)
    net, solved = drawn.net, copy.deepcopy(drawn.net)
    study = ucli.from_pandapower(net, horizon=1)
    units = study.table("units")
    cost = ucli.solve(study.replace(units=units.assign(must_run=units.available)), gap=50, workers=1).cost
    try:
        pp.runopp(solved, numba=False, init="pf", **drawn.options)
        assert cost == pytest.approx(solved.res_cost, rel=1e-4, abs=0.02)
    except pp.OPFNotConverged:
        assert seed, "the seed that always runs must have a cost to compare"

    drawn.add_dc_line()  # whose losses runopp counts in another way
    net.load["const_z_p_percent"] = drawn.pick(0.0, 30.0)
    load = pd.DataFrame({"scale": [0.7], "scale_load 0": 2})
    result = ucli.solve(ucli.from_pandapower(net, load=load), gap=50, workers=1)
    result.to_pandapower(net, 1)
    pp.runpp(net, numba=False)
    line_mw = net.res_line.p_from_mw.fillna(0).to_numpy()
    assert line_mw == pytest.approx(result.flow_p_from_mw[: len(line_mw), 0], abs=1e-4)

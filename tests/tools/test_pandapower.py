"""Against pandapower's own power flow and OPF."""

import copy
import functools
import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import blocks

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning", "ignore::DeprecationWarning")

SCALES = pd.DataFrame({"scale": [1.0, 0.6]}, index=pd.date_range("2030-07-01", periods=2, freq="h"))
CABLE = "149-AL1/24-ST1A 110.0"
built_once = functools.cache(lambda build: build())


def ring():
    return copy.deepcopy(built_once(build_ring))


def build_ring():
    """With a dear grid, a cheap generator, and one each of what can be dispatched."""
    net = pp.create_empty_network("ring", sn_mva=10)
    a, b, c = pp.create_buses(net, 3, 110, index=[4, 7, 20], name=list("ABC"), min_vm_pu=0.95, max_vm_pu=1.05)
    for ends in ((a, b), (b, c), (c, a)):
        pp.create_line(net, *ends, 20, CABLE, max_loading_percent=60)
    limits = {"min_q_mvar": -30, "max_q_mvar": 30, "controllable": True}
    pp.create_ext_grid(net, a, 1.01, 10, min_p_mw=0, max_p_mw=300, min_q_mvar=-99, max_q_mvar=99, name="grid")
    pp.create_gen(net, b, 10, min_p_mw=0, max_p_mw=200, name="cheap", **limits)
    pp.create_sgen(net, c, 4, 1, scaling=0.5, controllable=False, name="roof")
    pp.create_load(net, c, 80, 20, controllable=False)
    pp.create_load(net, c, 5, 0, min_p_mw=2, max_p_mw=12, name="flexible", **limits | {"min_q_mvar": 0})
    pp.create_storage(net, c, 0, 50, soc_percent=50, min_p_mw=-6, max_p_mw=3, name="pack", **limits)
    pp.create_poly_cost(net, 0, "ext_grid", 50, 7)
    pp.create_poly_cost(net, 0, "gen", 10, cp2_eur_per_mw2=0.1, cq2_eur_per_mvar2=0.01)
    pp.create_poly_cost(net, 1, "load", -70)
    pp.create_poly_cost(net, 0, "storage", -20)
    return net


def with_all_on(net, **keywords):
    study = ucli.from_pandapower(net, **keywords)
    units = study.table("units")
    return study.replace(units=units.assign(must_run=units.available))


def assert_runpp_agrees(result, net, periods=(1, 2)):
    for period in periods:
        written = result.to_pandapower(net, period).res_bus.copy()
        pp.runpp(net, numba=False)
        assert np.allclose(net.res_bus.vm_pu, written.vm_pu, atol=1e-7, equal_nan=True)
        ours = pd.DataFrame({"vm": result.vm_pu[:, period - 1], "va": result.va_deg[:, period - 1]}, result.bus_numbers)
        both = ours.join(net.res_bus, how="inner").dropna()
        assert abs(both.vm - both.vm_pu).max() < 1e-5
        assert abs((both.va - both.va_degree + 180) % 360 - 180).max() < 1e-3


@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_lv", "case14"])
def test_runpp_reproduces_its_own_networks(name):
    net = getattr(networks, name)()
    before = copy.deepcopy(net)
    study = ucli.from_pandapower(net, load=SCALES)
    assert pp.toolbox.nets_equal(net, before)
    assert_runpp_agrees(ucli.solve(study, gap=50), net)


@pytest.mark.parametrize("make", [ring, networks.case30])
def test_a_period_costs_what_runopp_finds(make):
    net = make()
    result = ucli.solve(with_all_on(net, horizon=1), gap=50)
    pp.runopp(net, numba=False)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-5)
    assert result.price_p[:, 0] == pytest.approx(net.res_bus.lam_p.to_numpy(), rel=2e-3)


def test_names_signs_and_currents():
    net = ring()
    net.poly_cost.loc[net.poly_cost.et == "load", "cp1_eur_per_mw"] = -700
    result = ucli.solve(ucli.from_pandapower(net, horizon=1))
    assert result.series("p_mw").loc[1, ["roof", "flexible"]].tolist() == pytest.approx([2, -12], abs=1e-3)
    assert (list(result.series("vm_pu")), result.series("flow_p_to_mw").columns[0]) == (list("ABC"), "line 0")
    result.to_pandapower(net, 1)
    assert (net.load.p_mw.tolist(), net.storage.p_mw[0]) == (
        pytest.approx([80, 12], abs=1e-3),
        pytest.approx(-6, abs=1e-3),
    )
    assert (net.storage.soc_percent[0], net.res_line.loading_percent.max()) == pytest.approx((38, 60), abs=0.01)


def test_piecewise_costs_are_of_what_an_element_draws():
    net = ring()
    net.poly_cost = net.poly_cost[net.poly_cost.et != "load"]
    pp.create_pwl_cost(net, 1, "load", [[0, 7, -500], [7, 12, -1]])
    assert ucli.solve(ucli.from_pandapower(net, horizon=1)).series("p_mw").flexible[1] == pytest.approx(-7, abs=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_dc_line_runs_its_way_with_the_losses_of_runpp(direction):
    net = ring()
    ends = [7, 20][::direction]
    limits = {f"{limit}_q_{end}_mvar": mvar for end in ("from", "to") for limit, mvar in (("min", -5), ("max", 5))}
    pp.create_dcline(net, *ends, direction * 1.0, 2, 0.3, 1, 1, max_p_mw=8, **limits)
    result = ucli.solve(ucli.from_pandapower(net, load=SCALES), gap=5)
    assert result.dcline_p_mw[:, 0] == pytest.approx([-8, 0.98 * 8 - 0.3], abs=1e-3)
    assert_runpp_agrees(result, net)


def test_all_that_a_study_adds_is_written_too():
    net = ring()
    low = pp.create_bus(net, 20)
    pp.create_transformer(net, 20, low, "40 MVA 110/20 kV")
    pp.create_load(net, low, 9, 2, const_z_p_percent=40, const_i_q_percent=50)
    pp.create_gen(net, 20, 5, min_p_mw=5, max_p_mw=9, min_q_mvar=-1, max_q_mvar=1, name="dear", controllable=True)
    pp.create_poly_cost(net, 1, "gen", 900)
    tables = {
        "load": SCALES.assign(pd_B=[3, 0], in_service_1=[1, 0]),
        "storage": pd.DataFrame({"bus": "B", "energy_mwh": 9, "charge_mw": 4, "discharge_mw": 4}, ["added"]),
        "controls": pd.DataFrame({"kind": ["tap", "shunt"], "element": [4, low], "min": [0.97, 1], "max": [0.99, 3]}),
    }
    study = ucli.from_pandapower(net, **tables)
    assert study.table("storage").name.tolist() == ["pack", "added"]
    assert_runpp_agrees(ucli.solve(study, gap=5), net, periods=(1, 2, 1))
    assert (net.gen.in_service.tolist(), net.storage.name.tolist()) == ([True, False], ["pack", "added"])


def test_each_load_is_scaled_and_written_back_by_its_name():
    net = ring()
    pp.create_load(net, 20, 8, 2, scaling=0.5, name="mill", controllable=False)
    pp.create_ward(net, 20, 10, 0, 0, 0)
    study = ucli.from_pandapower(net, load=SCALES.assign(**{"scale_Mill (%)": [0, 300], "scale_load 0": [None, 0.5]}))
    assert study.replace(load=study.table("load")).problem.total_load_mw == pytest.approx([90, 0.6 * 62])
    result = ucli.solve(study, gap=5)
    for period, expected in ((1, [80, 0]), (2, [24, 7.2, -4]), (1, [80, 0, 0])):  # the last makes up for the ward
        assert_runpp_agrees(result, net, [period])
        assert net.load.p_mw.drop(1).tolist() == pytest.approx(expected)
    with pytest.raises(ucli.InputError, match="'scale_mil' names no load of the network; did you mean 'scale_mill'"):
        study.replace(load=SCALES.assign(scale_mil=1))


def test_a_branch_between_joined_buses_is_a_shunt():
    net = ring()
    pp.create_switch(net, 7, 20, "b")
    study = ucli.from_pandapower(net, load=SCALES)
    assert "line 1: closed switches join its two ends" in " ".join(study.notices)
    assert_runpp_agrees(ucli.solve(study, gap=5), net)


def test_enforced_limits_clip_set_points_and_leave_loads_alone():
    net = ring()
    net.sgen[["max_p_mw", "max_q_mvar", "scaling"]] = 2, 0.5, 1.5
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    ucli.solve(ucli.from_pandapower(net, horizon=1), gap=5).to_pandapower(net, 1)
    assert (net.res_sgen.loc[0].tolist(), len(net.load), net.load.p_mw[0]) == (pytest.approx([3, 0.75]), 2, 80)


@pytest.mark.parametrize(("has_grid", "limits"), [(True, [10, 10]), (False, [0, 200])])
def test_a_slack_that_is_not_controllable_keeps_its_output_if_another_source_can_balance(has_grid, limits):
    net = ring()
    net.gen[["slack", "controllable"]], net.ext_grid["in_service"] = (True, False), has_grid
    study = ucli.from_pandapower(net)
    assert study.table("units").loc[1, ["pmin_mw", "pmax_mw"]].tolist() == limits
    assert study.problem.network.buses.reference.tolist() == [has_grid, not has_grid, False]


def test_numbers_that_may_be_indices_of_gens_are_refused():
    net, units = networks.case9(), pd.DataFrame({"gen": [1], "min_up_h": 8})
    with pytest.raises(ucli.InputError, match=r"gen 1 may be an index of net\.gen.* such as 'gen 1'"):
        ucli.from_pandapower(net, units=units)
    for clear, expected in (({"gen": "gen 1"}, [0, 0, 8]), ({"bus": 0}, [8, 0, 0]), ({"gen": 2}, [0, 8, 0])):
        assert ucli.from_pandapower(net, units=units.assign(**clear)).table("units").min_up_h.tolist() == expected


def test_defaults_are_stated(caplog):
    net = networks.example_simple()
    pp.control.ContinuousTapControl(net, 0, 1.0)
    pp.set_user_pf_options(net, distributed_slack=True, trafo_loading="current")
    net.gen["min_up_h"], net.sgen["max_p_mw"], net.ext_grid["s_sc_max_mva"] = 4, 1, 900
    net["weather"] = pd.DataFrame({"wind": [1]})
    ucli.from_pandapower(net)
    for words in ("has no costs", "kept from 0.9 to 1.1", "loading is not limited", "controller 0", "net.weather"):
        assert words in caplog.text
    for words in ("effect: distributed_slack=True\n", "gen 0: its min_up_h is not read", "limits, and stays so"):
        assert words in caplog.text
    assert "s_sc_max_mva" not in caplog.text


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda net: pp.create_svc(net, 7, 1, -10, 1, 145), "ring, svc 0: FACTS devices"),
        (lambda net: pp.create_impedance(net, 4, 7, 0.1, 0.1, 9, xtf_pu=0.2), "impedance 0: an impedance that differs"),
        (
            lambda net: net.storage.__setitem__("max_e_mwh", np.nan),
            "storage 0: a controllable store needs its max_e_mwh",
        ),
        (lambda net: [net.line.insert(0, "tdpf", True), net.user_pf_options.update(tdpf=True)], "line 2: a resistance"),
        (lambda net: net.gen.__setitem__("min_p_mw", 500), "ring, gen 0: pmin_mw 500 is above pmax_mw 200"),
        (lambda net: net.load.__setitem__("bus", [20, 99]), "load 1: its bus is not in net.bus"),
        (lambda net: net.ext_grid.__setitem__("in_service", False), "No reference bus"),
        (lambda net: pp.create_pwl_cost(net, 0, "gen", [[0, 9, 1]], check=False), "gen 0: it has more than one cost"),
    ],
)
def test_what_has_no_equivalent_is_refused_by_name(spoil, fault):
    spoil(net := ring())
    with pytest.raises(ucli.InputError, match=re.escape(fault)):
        ucli.from_pandapower(net)


def test_another_net_is_refused_and_stays_as_it_was():
    result, net = ucli.solve(ucli.from_pandapower(ring(), load=SCALES), gap=5), ring()
    net.line.length_km *= 3
    before, renumbered = copy.deepcopy(net), ring()
    pp.toolbox.reindex_buses(renumbered, {7: 8})
    for other, period, fault in (
        (net, SCALES.index[1], "so the net is not the study's"),
        (renumbered, 1, "it lacks bus 7"),
        (ring(), 0, "give a period from 1 to 2"),
        ("net.json", 1, "a pandapower net is needed, not str"),
    ):
        with pytest.raises(ucli.InputError, match=fault):
            result.to_pandapower(other, period)
    assert pp.toolbox.nets_equal(net, before)


def test_its_file_is_a_case_whose_run_needs_pandapower_no_more(cli, monkeypatch):
    pp.to_json(ring(), "ring.json")
    expected = ucli.solve(ucli.from_pandapower(ring(), horizon=2), db="other.db").cost
    cli("init", "ring.json", "--horizon", 2)
    cli("solve", "ring.json", "--max-iterations", 1, status=3)
    monkeypatch.setitem(sys.modules, "pandapower", None)
    resumed = cli("resume", "--json")
    assert (json.loads(resumed.out)["cost"], "changed" in resumed.err) == (pytest.approx(expected), False)
    cli("report", "--html", "a.html", "--csv", "out", "--case", 1, "first.m", "--compare", 1)
    assert "pip install '.[pandapower]'" in cli("solve", "ring.json", status=2).err


def test_the_example_of_the_manual():
    names = {}
    exec(blocks("pandapower.md", "python")[0], names)
    assert names["net"].res_bus.vm_pu.to_numpy() == pytest.approx(names["result"].vm_pu[:, 2], abs=1e-6)

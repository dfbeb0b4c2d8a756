"""Against PyPSA's own optimum and power flow."""

import json
import logging
import re
import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import blocks, seeds
from ucli.formats.converted import case_source
from ucli.formats.pypsa.components import KINDS
from ucli.formats.pypsa.conversion import convert

pypsa = pytest.importorskip("pypsa")
from tests.tools.pypsa_networks import optimum, random_network, without_inactive  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA's, and those of all that it uses


@pytest.fixture(autouse=True)
def offline_and_quiet(monkeypatch):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def town(*load_mw, snapshots=None):
    n = pypsa.Network(snapshots=range(len(load_mw)) if snapshots is None else snapshots)
    n.add("Bus", "town", v_nom=110)
    n.add("Load", "town", bus="town", p_set=list(load_mw))
    n.add("Generator", "peaker", bus="town", p_nom=500, marginal_cost=100)
    return n


def with_coal(network, **rules):
    network.add("Generator", "coal", bus="town", p_nom=100, marginal_cost=10, committable=True, p_min_pu=0.3, **rules)
    return network


def meshed():
    n = pypsa.Network(name="mesh")
    n.set_snapshots(pd.date_range("2030-07-01", periods=3, freq="h"))
    n.add("Bus", ["north", "south", "east"], v_nom=220)
    n.add("Bus", ["town", "mill"], v_nom=110)
    line = {"type": "Al/St 240/40 2-bundle 220.0", "length": 70, "s_nom": 300}
    n.add("Line", "ns", bus0="north", bus1="south", s_max_pu=[1, 0.2, 1], **line)
    n.add("Line", "ne", bus0="north", bus1="east", r=2, x=20, g=1e-5, b=1e-4, s_nom=np.inf)
    n.add("Line", "es", bus0="east", bus1="south", **line)
    n.add("Line", "planned", bus0="east", bus1="south", x=5, s_nom=0)
    n.add("Transformer", "typed", bus0="south", bus1="town", type="100 MVA 220/110 kV", tap_position=1)
    trafo = {"s_nom": 90, "r": 0.01, "x": 0.1, "g": 0.002, "b": -0.01, "tap_ratio": 1.03, "phase_shift": 2}
    n.add("Transformer", "second side", bus0="east", bus1="mill", tap_side=1, **trafo)
    n.add("Line", "tm", bus0="town", bus1="mill", r=1, x=9, s_nom=80)
    n.add("ShuntImpedance", "bank", bus="town", b=3e-4, g=1e-5)
    n.add("Load", ["t", "m"], bus=["town", "mill"], p_set=pd.DataFrame({"t": [40, 90, 60], "m": 20}, n.snapshots))
    n.add("Generator", "gas", bus="town", p_nom=60, p_min_pu=0.3, marginal_cost=80, committable=True)
    n.add("Generator", "coal", bus="north", p_nom=300, marginal_cost=20, control="Slack")
    n.add("StorageUnit", "pack", bus="mill", p_nom=5, state_of_charge_initial=4)
    n.add("Link", "hvdc", bus0="south", bus1="north", p_nom=10, p_min_pu=-1)
    return n


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_without_losses_the_optimum_is_pypsas(seed):
    network = random_network(2 + seed)
    if (expected := optimum(without_inactive(network))) is None:
        with suppress(ucli.InputError):
            assert ucli.solve(ucli.from_pypsa(network)).status == "infeasible"
        return
    result = ucli.solve(ucli.from_pypsa(network), gap=0.02)
    assert result.cost == pytest.approx(expected, rel=2e-4)
    assert result.lower_bound <= expected + 1e-6 * abs(expected)
    statistics = result.to_pypsa(network).statistics
    assert statistics.opex().sum() == pytest.approx(result.cost, rel=1e-6)
    by_bus = statistics.energy_balance(groupby="bus", groupby_time=False).groupby("bus").sum()
    assert abs(by_bus).max(axis=None) < 0.01


@pytest.mark.parametrize(
    ("rules", "output_mw"),
    [
        ({"p_max_pu": [1, 1, 0, 0], "min_up_time": 3, "up_time_before": 0}, [0, 0, 0, 0]),
        ({"p_max_pu": [1, 1, 0.2, 1], "ramp_limit_shut_down": 0.4}, [80, 40, 0, 80]),
        ({"p_set": [np.nan, 0, np.nan, np.nan], "min_down_time": 2}, [80, 0, 0, 80]),
    ],
)
def test_a_generator_that_must_be_off_keeps_its_rules(rules, output_mw):
    study = ucli.from_pypsa(with_coal(town(80, 80, 80, 80), **rules))
    result = ucli.solve(study, gap=0.01)
    assert [result.cost, result.lower_bound] == pytest.approx([32000 - 90 * sum(output_mw)] * 2, rel=2e-4)
    assert "availability" in {violation.kind for violation in ucli.check(np.ones((2, 4)), study).violations}


def test_the_times_when_it_must_be_off_go_with_the_load_table():
    study = ucli.from_pypsa(with_coal(town(80, 80, 80), p_max_pu=[1, 0, 1]))
    late = study.replace(load=study.table("load")[1:].reset_index(drop=True))
    assert ucli.solve(late, gap=0.01).cost == pytest.approx(8800, abs=1)


@pytest.mark.parametrize("window", [None, 1])
def test_a_store_may_begin_below_its_minimum(window):
    network = town(80, 90)
    network.add("Store", "tank", bus="town", e_nom=50, e_min_pu=0.2)
    assert ucli.solve(ucli.from_pypsa(network), gap=0.01, window=window).cost == pytest.approx(18000, abs=1)
    with pytest.raises(ucli.InputError, match="tank can hold at most 4 MWh after period 1"):
        ucli.from_pypsa(network, storage=pd.DataFrame({"name": ["tank"], "charge_mw": 4}))


def inputs_of(list_name):
    defaults = pypsa.Network().c[list_name].defaults
    return defaults[defaults.status.str.startswith("Input") & ~defaults.index.str.fullmatch(r"name|carrier|bus\d?")]


def converted(network):
    case, tables, _ = convert(network)
    return case_source(case).content, [table.to_csv() for table in tables.values()]


@pytest.mark.thorough
@pytest.mark.parametrize("list_name", KINDS)
def test_each_attribute_changes_the_study_or_is_refused_or_named(list_name):
    network = meshed()
    network.remove("Line", "ns")
    network.add("Store", "tank", bus="town", e_nom=9, e_initial=2)
    network.add("Carrier", "gas", co2_emissions=0.2)
    network.add("GlobalConstraint", "co2", sense="<=", constant=99)
    network.c.generators.static.loc["gas", ["carrier", "ramp_limit_up"]] = "gas", 0.9
    network.c.storage_units.static["inflow"] = 1.0
    network.c.loads.dynamic["p_set"] = network.c.loads.dynamic["p_set"].iloc[:, :0]
    usual, static, unnoticed = converted(network), network.c[list_name].static, []
    for attribute in inputs_of(list_name).index:
        before = static[attribute].copy()
        others = {"b": ~before.astype(bool), "i": before.astype(bool) * 2 + 2, "f": 0.77}
        static[attribute] = others.get(before.dtype.kind, "Slack" if attribute == "control" else ">=")
        with suppress(ucli.InputError):
            unnoticed += [attribute] * (converted(network) == usual)
        static[attribute] = before
    assert unnoticed == []


def test_pf_reproduces_the_result():
    network = meshed()
    network.add("StorageUnit", "lake", bus="mill", p_nom=5, p_min_pu=0, inflow=9, spill_cost=1)
    network.add("Link", "ramped", bus0="north", bus1="town", p_nom=9, p_max_pu=[1, 0.5, 1], efficiency=0.98)
    network.add("Bus", "cells", carrier="battery")
    network.add("Store", "cells", bus="cells", e_nom=2, e_initial=2)
    network.add("Link", "inverter", bus0="cells", bus1="town", p_nom=np.inf, efficiency=0.9)
    before = network.copy()
    study = ucli.from_pypsa(network, load_power_factor=0.95, voltage_band=(0.97, 1.04))
    assert network.equals(before)
    added = {"name": "added", "bus": "east", "energy_mwh": 9, "discharge_mw": 3, "initial_mwh": 9, "final_mwh": 0}
    storage = pd.concat([study.table("storage"), pd.DataFrame([added])])
    result = ucli.solve(study.replace(storage=storage, load=study.table("load").assign(pd_east=7, qd_east=1)), gap=5)
    written = result.to_pypsa(network).copy()
    assert network.pf()["converged"].all(axis=None)
    outputs = {"buses": "v_mag_pu v_ang p q", "generators": "p q", "transformers": "p0 q0 p1 q1"}
    for name, attributes in (outputs | {"links": "p0 p1", "shunt_impedances": "p q"}).items():
        for attribute in attributes.split():
            ours, theirs = (solved.c[name].dynamic[attribute] for solved in (written, network))
            assert abs(ours - theirs[ours.columns]).to_numpy().max() < (1e-6 if "v_" in attribute else 1e-3), (
                name,
                attribute,
            )
    assert result.series("vm_pu")[written.buses.index].equals(written.buses_t.v_mag_pu)
    assert np.hypot(written.lines_t.p0.ns, written.lines_t.q0.ns).iloc[1] <= 60.01
    assert written.loads_t.q.t.tolist() == pytest.approx(np.tan(np.arccos(0.95)) * np.array([40, 90, 60]))
    assert written.storage_units_t.state_of_charge[["pack", "added"]].iloc[-1].tolist() == pytest.approx(
        [0, 0], abs=1e-3
    )
    assert written.storage_units_t.spill.lake.sum() == pytest.approx(3 * (9 - 5) - 5, abs=1e-2)
    assert written.buses_t.marginal_price.north.tolist() == pytest.approx([20] * 3, abs=1e-2)
    assert (result.series("flow_p_from_mw").planned == 0).all()


def test_odd_names_and_a_state_before_that_is_given_twice():
    network = pypsa.Network(snapshots=["night", "day"])
    network.add("Bus", "bus")
    network.add("Load", "load", bus="bus", p_set=[5, 15])
    rules = {"committable": True, "p_min_pu": 0.2, "start_up_cost": 100, "down_time_before": [3, 0, 0, 0]}
    network.add("Generator", ["gen", "Gas", "gas", "0"], bus="bus", p_nom=10, marginal_cost=[1, 70, 90, 80], **rules)
    expected, study = optimum(network), ucli.from_pypsa(network)
    assert [ucli.check(network, study).cost, ucli.solve(study).cost] == pytest.approx([expected] * 2)
    for words in ("Generator 'gen': it has both up_time_before", "write 4 for the gen named '0'"):
        assert words in " ".join(study.notices)


def test_a_part_of_the_horizon_goes_back_to_its_own_snapshots():
    network = meshed()
    study = ucli.from_pypsa(network)
    late = study.table("load")[1:]
    ucli.solve(study.replace(load=late), gap=5).to_pypsa(network)
    assert network.loads_t.p_set.t.tolist() == pytest.approx([40, 90, 60])
    assert network.generators_t.p_set.coal.isna().tolist() == [True, False, False]
    with pytest.raises(ucli.InputError, match="has 2 periods, but the network 3 snapshots"):
        ucli.solve(study.replace(load=late.reset_index(drop=True)), gap=5).to_pypsa(network)
    assert "scale changes no P load" in " ".join(study.replace(load=late.assign(scale=1.05)).notices)


def test_no_result_of_optimize_stays_beside_ours():
    network = town(10, 60)
    network.add("StorageUnit", "lake", bus="town", p_nom=50, p_min_pu=0, max_hours=0, inflow=40)
    network.add("GlobalConstraint", "fuel", type="operational_limit", carrier_attribute="", sense="<=", constant=99)
    network.c.storage_units.static["carrier"] = "water"
    study = ucli.from_pypsa(network, load=pd.DataFrame({"scale_town": [2, 1.5]}))
    network.optimize(log_to_console=False, assign_all_duals=True)
    ucli.solve(study, gap=0.01).to_pypsa(network)
    assert network.storage_units_t.spill.lake.tolist() == pytest.approx([20, 0], abs=0.01)
    assert [network.objective, network.statistics.opex().sum()] == pytest.approx([5000] * 2, abs=1)
    assert network.storage_units_t.mu_energy_balance.empty
    assert network.copy().global_constraints.mu.isna().all()


def test_one_load_is_scaled_at_times_with_a_zone():
    times = pd.date_range("2031-10-26 01:00", periods=3, freq="h", tz="Europe/Berlin")  # clocks go back
    network = town(10, 10, 10, snapshots=times.tz_convert(None))
    network.add("Load", "Steel works", bus="town", p_set=5, q_set=1)
    ucli.solve(ucli.from_pypsa(network, load=pd.DataFrame({"scale_Steel works": [1, 2, 0]}, times))).to_pypsa(network)
    assert (
        pytest.approx(np.array([[10, 10, 10], [5, 10, 0]])) == network.loads_t.p[["town", "Steel works"]].to_numpy().T
    )
    assert network.loads_t.q["Steel works"].tolist() == pytest.approx([1, 2, 0], abs=1e-6)
    assert network.generators_t.p.peaker.tolist() == pytest.approx([15, 20, 10], abs=1e-3)


def test_a_table_with_a_zone_meets_the_snapshots_in_utc():
    times = pd.date_range("2031-07-01 12:00", periods=4, freq="h", tz="Europe/Berlin")
    network = town(10, 20, 30, 40, snapshots=times.tz_convert(None))
    study = ucli.from_pypsa(network, load=pd.DataFrame({"scale_town": [2, 2]}, times[:2]))
    assert study.problem.total_load_mw.tolist() == [20, 40, 30, 40]


def test_a_small_file_that_would_fill_the_memory_is_refused():
    with pytest.importorskip("netCDF4").Dataset("huge.nc", "w") as dataset:
        dataset.createDimension("snapshots", 10**9)
        dataset.createVariable("snapshots", "f8", ("snapshots",), compression="zlib")
    with pytest.raises(ucli.InputError, match=r"huge\.nc.*unpacks to 8,000 MB"):
        ucli.read("huge.nc")


def test_assumptions_and_idle_attributes_are_stated():
    network = meshed()
    network.c.generators.static["capital_cost"] = 5.0
    notices = " ".join(ucli.from_pypsa(network, gen_power_factor=0.8).notices)
    for words in (
        "0.9 to 1.1 p.u. (--voltage-band, or voltage_band in Python)",
        "0.8 (--gen-power-factor, or gen_power_factor in Python)",
        "1 (--load-power-factor, or load_power_factor in Python)",
        "Line 'planned'",
        "are not used: capital_cost of Generator",
    ):
        assert words in notices


def test_a_file_takes_the_assumptions(cli):
    town(80).export_to_netcdf("town.nc")
    options = "--voltage-band", 1.02, 1.02, "--load-power-factor", 0.8
    report = json.loads(cli("solve", "town.nc", *options, "--json").out)
    assert [report["vm_pu"][0][0], report["q_mvar"][0][0]] == pytest.approx([1.02, 60], abs=1e-3)
    cli("solve", "town.nc", *options, "--gen-power-factor", 1, status=3)
    assert "--voltage-band, or" in cli("solve", "town.nc", "--voltage-band", 1.1, 0.9, status=2).err
    assert ucli.read("town.nc", load_power_factor=0.8).table("load").qd_1.tolist() == pytest.approx([60])


@pytest.mark.parametrize("name", ["town.nc", "town"])
def test_opening_a_file_runs_nothing_that_it_names(name, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open('ran', 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    network, call = town(80), "__import__('planted')"
    network.name, network.meta = call, {"_module": "planted", "_class": "planted", "py/object": "planted.planted"}
    network.add("Carrier", call)
    network.add("GlobalConstraint", call, type="operational_limit", carrier_attribute=call, sense="<=", constant=99)
    network.c.generators.static[["carrier", "type", call]] = call
    (network.export_to_netcdf if name.endswith(".nc") else network.export_to_csv_folder)(name)
    assert ucli.read(name).table("constraints")["max"].tolist() == [99]
    assert not (tmp_path / "ran").exists()


def changed(list_name, **values):
    def change(network):
        components = network.c[list_name]
        for name, value in values.items():
            if isinstance(value, list):
                components.dynamic[name][components.static.index[0]] = value
            else:
                components.static.loc[components.static.index[0], name] = value

    return change


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (changed("generators", p_nom_extendable=True), "mesh, Generator 'gas': it is extendable, so this is a model of expansion"),
        (changed("lines", s_nom_extendable=True), "Line 'ns': it is extendable"),
        (changed("buses", carrier="heat"), "Bus 'north': its carrier is 'heat'"),
        (lambda n: n.add("Link", "chp", bus0="north", bus1="south", bus2="east"), "Link 'chp': it has a bus2; a multi-port"),
        (changed("links", committable=True), "Link 'hvdc': committable has no equivalent"),
        (changed("links", p_max_pu=[1, 0.5, 1], delay=1), "Link 'hvdc': delay has no equivalent"),
        (changed("links", p_set=11), "Link 'hvdc': its p_set is outside"),
        (changed("generators", stand_by_cost=[1, 2, 3]), "Generator 'gas': stand_by_cost cannot change over time"),
        (changed("generators", p_nom_mod=10), "Generator 'gas': p_nom_mod has no equivalent"),
        (changed("generators", bus="nowhere"), "Generator 'gas': its bus is not among the buses"),
        (changed("storage_units", marginal_cost_storage=3), "StorageUnit 'pack': marginal_cost_storage has no equivalent"),
        (changed("storage_units", state_of_charge_initial=99), "(pack): initial_mwh 99 is above energy_mwh 5"),
        (changed("lines", type="rope"), "rope"),
        (lambda n: n.snapshot_weightings.__setitem__("objective", [1, 2, 1]), "must be positive, and in proportion"),
        (lambda n: n.set_investment_periods([2030, 2040]), "it has investment periods"),
    ],
)  # fmt: skip
def test_what_has_no_equivalent_is_refused_by_name(spoil, fault):
    spoil(network := meshed())
    with pytest.raises(ucli.InputError, match=re.escape(fault)):
        ucli.from_pypsa(network)


@pytest.mark.parametrize(
    "keywords", [{"voltage_band": 1}, {"voltage_band": (1.1, 0.9)}, {"gen_power_factor": 0}, {"lod": 1}]
)
def test_bad_keywords_are_refused(keywords):
    with pytest.raises(ucli.InputError, match=next(iter(keywords))):
        ucli.from_pypsa(town(80), **keywords)


def test_its_files_are_cases_and_schedules_whose_runs_need_pypsa_no_more(cli, monkeypatch):
    network = with_coal(town(80, 20, 80, 90, 60), p_max_pu=[1, 1, 1, 0, 1], min_up_time=2)
    network.add("StorageUnit", "lake", bus="town", p_nom=9, inflow=12, spill_cost=3)
    with pytest.raises(ucli.InputError, match=r"call its optimize\(\) first"):
        ucli.check(network, ucli.from_pypsa(network))
    expected = optimum(network)
    network.export_to_netcdf("mesh.nc")
    network.export_to_csv_folder("folder")
    cli("solve", "mesh.nc", "--max-iterations", 1, "--gap", 0.01, status=3)
    cli("init", "folder")
    for name in ("mesh.nc", "folder"):
        verdict = json.loads(cli("feasibility", name, "--schedule", name, "--json").out)
        assert verdict["cost"] == pytest.approx(expected, 1e-4)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    assert json.loads(cli("resume", 1, "--json").out)["cost"] == pytest.approx(expected, 1e-4)
    assert "pip install '.[pypsa]'" in cli("solve", "folder", status=2).err


def test_the_example_of_the_manual_in_which_a_dc_commitment_fails_under_ac(capsys):
    names = {}
    exec("\n".join(blocks("pypsa.md", "python")), names)
    assert "Violation(period=2" in capsys.readouterr().out
    status = names["n"].generators_t.status
    assert status.gas.tolist() == [0, 1, 0]
    verdict = ucli.check(status[["gas"]].assign(gas=0), names["study"], repair=True)
    assert (verdict.feasible, verdict.repaired.commitment[1].tolist()) == (False, [0, 1, 0])
    assert "fails in 1 period" in verdict._repr_html_()


def with_weather(risk=None):
    n = town(80, 120, 100)
    n.add("Generator", "wind", bus="town", p_nom=100, p_max_pu=[0.5, 0.5, 0.5])
    n.add("Generator", "gas", bus="town", p_nom=50, marginal_cost=40)
    n.set_scenarios({"calm": 0.25, "gale": 0.75})
    n.generators_t.p_max_pu["calm", "wind"] = [0.1, 0.2, 0]
    n.loads_t.p_set["gale", "town"] = [70, 130, 90]
    n.generators.loc[("calm", "gas"), ["marginal_cost", "p_max_pu"]] = 60, 0.8
    if risk:
        n.set_risk_preference(*risk)
    return n


@pytest.mark.parametrize("risk", [None, (0.5, 0.4)])
def test_scenarios_cost_what_they_do_in_pypsa(risk):
    result = ucli.solve(ucli.from_pypsa(with_weather(risk)), gap=0.01)
    assert result.cost == pytest.approx(optimum(with_weather(risk)), rel=1e-5)
    assert result.scenario("calm").series("p_mw")["gas"].tolist() == pytest.approx([40] * 3, abs=0.01)


def test_scenarios_that_differ_in_a_units_rules_are_refused():
    n = with_weather()
    n.generators.loc[("calm", "gas"), "ramp_limit_up"] = 0.1
    with pytest.raises(ucli.InputError, match="scenarios calm and gale differ in"):
        ucli.from_pypsa(n)

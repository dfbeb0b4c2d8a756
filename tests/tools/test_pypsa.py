"""Against PyPSA's own optimum and power flow."""

import json
import logging
import re
import sys

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import blocks, seeds

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA's, and those of all that it uses


@pytest.fixture(autouse=True)
def offline_and_quiet(monkeypatch):
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def optimum(network):
    assert network.optimize(log_to_console=False, solver_options={"mip_rel_gap": 0})[1] == "optimal"
    return network.objective


def random_islands(seed):
    """Two buses that only a link joins, so that AC and DC have one optimum."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    draw, hours = random.uniform, random.choice([0.5, 1, 2])
    n.set_snapshots(pd.date_range("2030-07-01", periods=5, freq=pd.Timedelta(hours=hours)))
    n.snapshot_weightings[:] = hours * np.array([1 + seed % 2, 1, 3])
    n.add("Bus", ["2", "1"])
    n.add("Carrier", "coal", co2_emissions=0.3)
    n.add("Load", "town", bus="2", p_set=draw(20, 150, 5))
    n.add("Load", "works", bus="1", p_set=draw(5, 20))
    for name in ("a", "b"):
        ramp, is_on = draw(0.4, 0.7), random.integers(2)
        rules = {f"ramp_limit_{own}": ramp for own in ("up", "down", "start_up", "shut_down")}
        rules |= {f"min_{own}_time": random.integers(4) for own in ("up", "down")}
        rules |= {"up_time_before": is_on, "down_time_before": (1 - is_on) * random.integers(3), "p_min_pu": 0.3}
        costs = {"marginal_cost": draw(10, 40), "stand_by_cost": draw(0, 200), "start_up_cost": draw(0, 500)}
        n.add("Generator", name, bus="2", p_nom=80, committable=True, carrier="coal", efficiency=0.4, **rules, **costs)
    n.add("Generator", "wind", bus="1", p_nom=60, p_max_pu=draw(0, 1, 5), e_sum_max=draw(200, 400) * hours)
    n.add("Generator", "imports", bus="1", p_nom=99, marginal_cost=draw(20, 90, 5))
    n.add("Generator", "shedding", bus="2", p_nom=1e6, sign=1e-3, marginal_cost=0.5)
    n.add("Generator", "buyer", bus="2", p_nom=10, sign=-1, marginal_cost=-draw(10, 60))
    n.add("Link", "link", bus0="1", bus1="2", p_nom=40, efficiency=0.9, marginal_cost=1)
    store = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "standing_loss": 0.05, "marginal_cost": 2}
    level = {"cyclic_state_of_charge": True} if seed % 2 else {"state_of_charge_initial": 15}
    n.add("StorageUnit", "pumps", bus="2", p_nom=15, max_hours=3, inflow=draw(0, 3, 5), **store, **level)
    n.add("Store", "pumps", bus="2", e_nom=20, e_min_pu=0.1, e_initial=10, marginal_cost=3)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=draw(300, 700) * hours)
    return n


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


@pytest.mark.parametrize("seed", seeds(2, 4))
def test_without_lines_the_optimum_is_pypsas(seed):
    network = random_islands(seed)
    study = ucli.from_pypsa(network)
    result = ucli.solve(study, gap=0.001)
    assert result.cost == pytest.approx(optimum(network), rel=2e-5)
    assert result.lower_bound <= network.objective + 1e-6 * abs(network.objective)
    assert ucli.check(network, ucli.from_pypsa(network)).cost == pytest.approx(network.objective, rel=2e-5)


def test_pf_reproduces_the_result():
    network = meshed()
    before = network.copy()
    study = ucli.from_pypsa(network, load_power_factor=0.95, voltage_band=(0.97, 1.04))
    assert network.equals(before)
    added = {"name": "added", "bus": "east", "energy_mwh": 9, "discharge_mw": 3, "initial_mwh": 9, "final_mwh": 0}
    storage = pd.concat([study.table("storage"), pd.DataFrame([added])])
    result = ucli.solve(study.replace(storage=storage, load=study.table("load").assign(pd_east=7, qd_east=1)), gap=5)
    written = result.to_pypsa(network).copy()
    assert network.pf()["converged"].all(axis=None)
    for name, attributes in (("buses", "v_mag_pu v_ang p q"), ("generators", "p q"), ("transformers", "p0 q0 p1 q1")):
        for attribute in attributes.split():
            ours, theirs = (own.c[name].dynamic[attribute] for own in (written, network))
            assert abs(ours - theirs).to_numpy().max() < (1e-6 if "v_" in attribute else 1e-3), (name, attribute)
    assert result.series("vm_pu").equals(written.buses_t.v_mag_pu)
    assert np.hypot(written.lines_t.p0.ns, written.lines_t.q0.ns).iloc[1] <= 60.01
    assert written.loads_t.q.t.tolist() == pytest.approx(np.tan(np.arccos(0.95)) * np.array([40, 90, 60]))
    assert written.storage_units_t.state_of_charge.iloc[-1].tolist() == pytest.approx([0, 0], abs=1e-3)
    assert written.buses_t.marginal_price.north.tolist() == pytest.approx([20] * 3, abs=1e-3)
    assert (result.series("flow_p_from_mw").planned == 0).all()


def test_a_dc_commitment_can_fail_under_ac():
    network = meshed()
    network.remove("Line", "planned")
    network.loads_t.q_set = 0.6 * network.loads_t.p_set
    optimum(network)
    study = ucli.from_pypsa(network, voltage_band=(0.98, 1.03))
    verdict = ucli.check(network.generators_t.status, study, repair=True)
    assert (verdict.feasible, verdict.commitment[0].any(), verdict.repaired.commitment[0].any()) == (False, False, True)
    assert "Schedule 1 fails in" in verdict._repr_html_()
    with pytest.raises(ucli.InputError, match=r"call its optimize\(\) first"):
        ucli.check(meshed(), study)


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


def test_assumptions_are_stated(caplog):
    ucli.from_pypsa(meshed(), gen_power_factor=0.8)
    for words in (
        "0.9 to 1.1 p.u. (voltage_band)",
        "0.8 (gen_power_factor)",
        "1 (load_power_factor)",
        "Line 'planned'",
    ):
        assert words in caplog.text


def changed(list_name, **values):
    def change(network):
        own = network.c[list_name]
        for name, value in values.items():
            if isinstance(value, list):
                own.dynamic[name][own.static.index[0]] = value
            else:
                own.static.loc[own.static.index[0], name] = value

    return change


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (changed("generators", p_nom_extendable=True), "mesh, Generator 'gas': it is extendable, so this is a model of expansion"),
        (changed("lines", s_nom_extendable=True), "Line 'ns': it is extendable"),
        (changed("buses", carrier="heat"), "Bus 'north': its carrier is 'heat'"),
        (lambda n: n.add("Link", "chp", bus0="north", bus1="south", bus2="east"), "Link 'chp': it has a bus2; a multi-port"),
        (changed("links", committable=True), "Link 'hvdc': committable has no equivalent"),
        (changed("links", p_max_pu=[1, 0.5, 1]), "Link 'hvdc': p_max_pu cannot change over time"),
        (changed("generators", stand_by_cost=[1, 2, 3]), "Generator 'gas': stand_by_cost cannot change over time"),
        (changed("generators", p_nom_mod=10), "Generator 'gas': p_nom_mod has no equivalent"),
        (changed("generators", bus="nowhere"), "Generator 'gas': its bus is not among the buses"),
        (changed("storage_units", spill_cost=3), "StorageUnit 'pack': spill_cost has no equivalent"),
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
        ucli.from_pypsa(meshed(), **keywords)


@pytest.mark.parametrize("name", ["mesh.nc", "mesh"])
def test_its_files_are_cases_and_schedules_whose_runs_need_pypsa_no_more(name, cli, monkeypatch):
    network = random_islands(0)
    expected = optimum(network)
    (network.export_to_netcdf if name.endswith(".nc") else network.export_to_csv_folder)(name)
    cli("solve", name, "--max-iterations", 1, "--gap", 0.001, status=3)
    cli("init", name)
    assert json.loads(cli("feasibility", name, "--schedule", name, "--json").out)["cost"] == pytest.approx(
        expected, 2e-5
    )
    monkeypatch.setitem(sys.modules, "pypsa", None)
    assert json.loads(cli("resume", 1, "--json").out)["cost"] == pytest.approx(expected, 2e-5)
    assert "pip install '.[pypsa]'" in cli("solve", name, status=2).err


def test_the_example_of_the_manual(capsys):
    names = {}
    exec("\n".join(blocks("pypsa.md", "python")), names)
    assert "Violation(period=2" in capsys.readouterr().out
    assert names["n"].generators_t.status.gas.tolist() == [0, 1, 0]

"""pandapower's JSON files, which are read as data alone."""

import json
import sys
from pathlib import Path

import pytest

import ucli
from ucli.problem.arrays import digest

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning", "ignore::DeprecationWarning")


def test_a_file_with_controllers_and_curves_gives_what_its_net_gives():
    net = networks.example_simple()
    pp.control.ContinuousTapControl(net, 0, 1.0)
    pp.create_pwl_cost(net, 0, "gen", [[0, 3, 5], [3, 6, 9]])
    curve = pp.control.SplineCharacteristic(net, [-2, 0, 2], [14, 15, 17])
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    net.trafo[["tap_dependent_impedance", "vk_percent_characteristic"]] = True, curve.index
    pp.to_json(net, "net.json")
    study = ucli.read("net.json")
    assert digest(study.problem.network) == digest(ucli.from_pandapower(net).problem.network)
    assert study.table("branches").x_pu.iloc[-1] == pytest.approx(0.15 / 25, rel=0.01)
    assert "controller 0: controllers are not run" in " ".join(study.notices)


def test_nothing_that_a_file_names_is_imported(monkeypatch):
    Path("marker.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(Path.cwd())
    things = [{"_module": "marker", "_class": kind, "_object": "{}"} for kind in ("Thing", "function", "Series")]
    net = networks.example_simple()
    net["extra"], net.bus["zone"] = things, [things[0]] * len(net.bus)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    net.controller.object[0].extra = things
    pp.to_json(net, "net.json")
    ucli.read("net.json")
    assert "marker" not in sys.modules


def test_a_path_in_a_file_is_not_opened():
    saved = json.loads(pp.to_json(networks.example_simple()))
    (other := Path("buses.json").resolve()).write_text(saved["_object"]["bus"]["_object"])
    saved["_object"]["bus"]["_object"] = str(other)
    Path("net.json").write_text(json.dumps(saved))
    with pytest.raises(ucli.InputError, match=r"net\.json: it cannot be read as a net of pandapower"):
        ucli.read("net.json")


def test_a_file_of_the_first_releases_is_read_in_its_kilowatts():
    line = {"from_bus": 0, "to_bus": 1, "length_km": 2, "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.4, "c_nf_per_km": 9}
    rows = {
        "bus": [{"vn_kv": 20, "type": "b"}] * 2,
        "ext_grid": [{"bus": 0, "vm_pu": 1, "va_degree": 0}],
        "line": [line | {"max_i_ka": 0.4, "df": 1, "parallel": 1, "std_type": None, "type": "ol"}],
        "load": [{"bus": 1, "p_kw": 3000, "q_kvar": 500, "scaling": 1, "const_z_percent": 0, "const_i_percent": 0}],
        "sgen": [{"bus": 1, "p_kw": -1000, "q_kvar": 0, "scaling": 1, "type": "PV"}],
    }
    saved = {"version": 1.4, "sn_kva": 1000, "name": "old"}
    for kind, records in rows.items():
        records = [record | {"name": None, "in_service": True} for record in records]
        saved[kind] = {name: dict(enumerate(record[name] for record in records)) for name in records[0]}
    Path("old.json").write_text(json.dumps(saved))
    with pytest.raises(ucli.InputError, match=r"cannot be read as a net of pandapower 1\.x"):
        ucli.read("old.json")
    saved["gen"] = {name: {} for name in ("name", "bus", "p_kw", "vm_pu", "scaling", "in_service", "type")}
    Path("old.json").write_text(json.dumps(saved))
    study = ucli.read("old.json", horizon=1)
    assert (study.problem.total_load_mw.tolist(), study.table("units").pmax_mw[1]) == ([3], 1)

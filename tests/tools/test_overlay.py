"""Tables that are laid over those of a converted network."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ucli
from ucli.formats.converted import named_loads
from ucli.formats.gathering import gather
from ucli.formats.inputs import build_problem
from ucli.formats.pypsa.conversion import convert
from ucli.notebook.public_study import built
from ucli.problem.arrays import digest

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

TIMES = pd.date_range("2030-07-01", periods=3, freq="h")
TOWN, MILL = [40, 100, 60], [10, 0, 20]


def capped(times=TIMES):
    n = pypsa.Network(snapshots=times)
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.add("Bus", ["a", "b"], v_nom=110)
    n.add("Line", "l", bus0="a", bus1="b", r=0.001, x=5, s_nom=400)
    n.add("Generator", ["coal", "clean"], bus=["a", "b"], carrier=["coal", ""], p_nom=250, marginal_cost=[20, 80])
    n.add("Load", "town", bus="b", p_set=TOWN[: len(times)])
    n.add("Load", "mill", bus="b", p_set=MILL[: len(times)])
    n.add("StorageUnit", "Pack", bus="a", p_nom=5, max_hours=2)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=50)
    return n


@pytest.fixture(scope="module")
def converted():
    converted, loads = convert(capped()), np.array([TOWN, MILL], dtype=float)
    names = named_loads([("Load", "town"), ("Load", "mill")], ["town", "mill"], [2, 2], loads, 0 * loads)
    return converted._replace(case=replace(converted.case, origin=converted.case.origin._replace(loads=names)))


def study_of(converted, **given):
    """Its tables must give it again."""
    study = built(lambda notify: gather(converted, given, notify), lambda _: None)
    again = study.replace(**{role: study.table(role) for role in ("load", "storage", "constraints")})
    assert again.problem.loads() == pytest.approx(study.problem.loads())
    assert "takes away" not in " ".join(again.notices)
    return study


@pytest.mark.parametrize(
    ("load", "demand"),
    [
        (pd.DataFrame({"spin_up": [1, 2, 3]}), [50, 100, 80]),
        (pd.DataFrame({"scale": [2, None, 0.5]}, TIMES), [100, 100, 40]),
        (pd.DataFrame({"load_mw": [70, 70, None], "load_mw_1": [None, 30, None]}), [70, 30, 80]),
        (pd.DataFrame({"pd_b (kW)": [None, 7000]}, TIMES[1:]), [50, 100, 7]),
        (pd.DataFrame({"time": ["01:00", "02:00"], "pd_a": 1}), [50, 101, 81]),
        (pd.DataFrame({"Hour Ending": TIMES[1:], "scale": [2, 3]}), [100, 300, 80]),
        (pd.DataFrame({"Hour Ending": TIMES.shift(1), "scale_mill": [3, 3, 0]}), [70, 100, 60]),
        (pd.DataFrame({"period": [1], "scale": 2}), [100, 100, 80]),
        (pd.DataFrame({"scale_mill": [3, 3, 0], "scale": [1, 1, 2]}), [70, 100, 120]),
        (pd.DataFrame({"pd_b": [8, 16]}, TIMES[:2].shift(24)), [8, 16]),
    ],
)
def test_a_load_table_changes_only_what_it_gives(converted, load, demand):
    study = study_of(converted, load=load)
    assert study.problem.demand_mw == pytest.approx(demand)
    assert study.problem.labels.times[0].endswith(" 00:00")


@pytest.mark.parametrize(
    ("load", "fault"),
    [
        (pd.DataFrame({"scale": [1, 1]}), "has 2 periods, but the network has 3 periods from 2030-07-01 00:00"),
        (pd.DataFrame({"scale": [1] * 4}), "its 4 periods are not among the network's 3 .* values of pd_2;"),
        (pd.DataFrame({"spin_up": 1}, TIMES[::2]), "to 2030-07-01 02:00 are not among the network's"),
    ],
)
def test_other_periods_than_the_networks_are_refused(converted, load, fault):
    with pytest.raises(ucli.InputError, match=fault):
        study_of(converted, load=load)


def test_a_single_snapshot_holds_in_every_period():
    study = ucli.from_pypsa(capped(TIMES[:1]), load=pd.DataFrame({"scale": [1, 2]}))
    assert study.problem.demand_mw.tolist() == [50, 100]


def test_rows_are_matched_by_name(converted):
    storage = pd.DataFrame({"Energy (kWh)": [None, 4000], "discharge_mw": 1, "bus": [None, "b"]}, ["pack", "new"])
    tie = {"constraint": "tie", "variable": "flow_mw", "element": 1, "coefficient": 1, "max": 190}
    study = study_of(converted, storage=storage, constraints=pd.DataFrame([tie]))
    stores = study.table("storage")[["name", "bus", "energy_mwh", "discharge_mw", "charge_mw"]]
    assert stores.to_numpy().tolist() == [["Pack", 1, 10, 1, 5], ["new", 2, 4, 1, 0]]
    assert (study.problem.constraints.name, study.problem.budgets.upper.tolist()) == (("tie",), [50])
    terms = {"variable": "energy_mwh", "element": "clean", "coefficient": 2}
    for given, expected in (({"max": 70}, [70, 1, 0]), (terms, [50, 0, 2])):
        budgets = study_of(converted, constraints=pd.DataFrame(given, ["CO2"])).problem.budgets
        assert [*budgets.upper, *budgets.weight[0, :2]] == expected


def test_replace_replaces_and_warns_of_what_is_lost(converted, caplog):
    study = study_of(converted)
    late = study.replace(load=study.table("load")[1:].assign(scale_mill=2), constraints=study.table("constraints"))
    assert (late.problem.demand_mw.tolist(), caplog.text) == ([100, 100], "")
    bare = late.replace(constraints=None, storage=None, load=pd.DataFrame({"scale": [1]}))
    assert (bare.problem.budgets, bare.problem.storage) == (None, None)
    for lost in ("co2", "Pack", "pd_2"):
        assert f"takes away the network's {lost}" in caplog.text


def test_a_run_that_was_stored_without_the_networks_table_reads_so(converted):
    inputs = study_of(converted, load=pd.DataFrame({"scale": [1, 1, 0.5]})).inputs
    files = {role: source for role, source in inputs.files.items() if role != "network's load"}
    assert build_problem(replace(inputs, files=files)).demand_mw.tolist() == [100, 100, 50]


def test_the_tables_of_init_change_nothing_and_a_stored_run_is_rebuilt(cli, caplog):
    capped().export_to_netcdf("grid.nc")
    plain = digest(ucli.read("grid.nc").problem)
    cli("init", "grid.nc", "--horizon", 2)
    assert digest(ucli.read("grid.nc").problem) == plain
    Path("grid.constraints.csv").write_text("constraint;max\nco2;100,5\n")
    result = ucli.solve("grid.nc", gap=0.01, workers=1)
    assert result.cost == pytest.approx(100.5 * 20 + 129.5 * 80, abs=2)
    assert (ucli.result().cost, "no longer" in caplog.text) == (result.cost, False)

"""DataFrames in and out."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import MATPOWER, PGLIB, change_table, line_case, random_market, study_of, write_study
from ucli.formats.tables.schema import NETWORK_TABLES, TABLES
from ucli.problem.arrays import digest

TIMES = pd.date_range("2030-07-01", periods=3, freq="2h")
LOAD = pd.DataFrame({"load_mw": [50, 105, 80.125]}, index=TIMES)
NAMES = "mpc.gen_name = {'Coal'; 'Gas'}; mpc.bus_name = {'Alder'; 'Birch'};"


@pytest.fixture
def case(tmp_path):
    return write_study(tmp_path, line_case(extra=NAMES))


def same(first, second):
    return digest(first.problem) == digest(second.problem)


@pytest.mark.parametrize(
    "frame",
    [
        LOAD,
        LOAD.load_mw,
        LOAD.rename_axis("snapshot"),
        LOAD.reset_index(names="when"),
        LOAD.rename_axis("time").assign(time=TIMES),
        LOAD.to_period("2h"),
        LOAD.tz_localize("Europe/Berlin"),
        LOAD.set_axis(TIMES.astype(str)),
        LOAD.iloc[::-1],
        LOAD.astype("Float64"),
        LOAD.astype(np.float32),
        LOAD.astype(object),
        (1000 * LOAD).rename(columns={"load_mw": "Load (kW)"}),
        LOAD.set_axis([7, 3, 9]).assign(hours=2, pmax_Gas=[None, np.nan, pd.NA]),
    ],
)
def test_a_frame_gives_what_its_file_gives(frame, case):
    problem = ucli.read(case, load=frame).problem
    assert (problem.total_load_mw.tolist(), problem.periods.hours.tolist()) == (
        pytest.approx([50, 105, 80.125]),
        [2] * 3,
    )


def test_numbers_are_never_taken_for_grouped_thousands(case):
    units = pd.DataFrame({"start_cost": [1.234, "2,5"], "must_run": [True, False]}, index=["Coal", "Gas"])
    read = ucli.read(case, units=units).problem.units
    assert (read.start_cost.tolist(), read.must_run.tolist()) == ([1.234, 2.5], [True, False])


def test_times_across_a_change_of_the_clocks_keep_their_hours(case):
    times = pd.date_range("2030-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin")
    study = ucli.read(case, load=pd.DataFrame({"scale": 0.5}, index=times))
    assert study.problem.periods.hours.tolist() == [1] * 4
    assert (study.table("load").index == times).all()


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"load": LOAD.assign(load_mw=[1, "x", 2])}, "<load DataFrame>, row iloc[1] (2030-07-01 02:00:00): load_mw 'x' is not a number"),
        ({"load": pd.DataFrame({"load_mw": [50, np.nan]})}, "row iloc[1]: has neither scale nor load_mw"),
        ({"load": LOAD.rename(columns={"load_mw": "lod_mw"})}, "unknown column 'lod_mw'; did you mean 'load_mw'?"),
        ({"load": LOAD.set_axis([TIMES[0], TIMES[1], TIMES[1]])}, "is repeated from row iloc[1]"),
        ({"load": pd.concat([LOAD, LOAD], axis=1)}, "column 'load_mw' is repeated"),
        ({"load": pd.concat({"a": LOAD}, axis=1)}, "its columns have 2 levels"),
        ({"load": pd.DataFrame(np.ones((2, 2)))}, "unknown column '0'"),
        ({"load": pd.Series([1, 2])}, "a Series needs the name of its column"),
        ({"load": pd.DataFrame()}, "has no columns with names"),
        ({"load": LOAD[:0]}, "has 0 periods"),
        ({"load": [1, 2]}, "load must be a file's path or a pandas DataFrame, not list"),
        ({"units": pd.DataFrame({"min_up_h": [1, 2]})}, "the column 'gen' is missing"),
        ({"units": pd.DataFrame({"gen": [1], "pmin_mw": [500]})}, "row iloc[0] (gen 1): pmin_mw 500 is above pmax_mw 100"),
        ({"units": pd.DataFrame({"gen": [1], "pmin_mw": [[1, 2]]})}, "pmin_mw '[1, 2]' is not a number"),
        ({"lod": LOAD}, "there is no table or setting 'lod'; did you mean 'load'?"),
        ({"shed_price": "high"}, "shed-price must be a positive number"),
        ({"flow_limit": LOAD}, "the flow limit must be one of"),
        ({"branches": pd.DataFrame({"branch": [2], "x_pu": 0.1})}, "has no row for branch 1; to take one out, give it in_service 0"),
        ({"branches": pd.DataFrame({"branch": [1, 2], "x_pu": 0.1})}, "row iloc[1]: a new branch needs from_bus and to_bus"),
        ({"branches": pd.DataFrame({"branch": [1, 3]})}, "its number must be the next one, 2"),
        ({"branches": pd.DataFrame({"branch": [1], "to_bus": 9})}, "row iloc[0]: T_BUS 9 is not in mpc.bus"),
        ({"buses": pd.DataFrame({"bus": [2, 1], "vmin_pu": [2, None]})}, "row iloc[0]: VMIN 2 is above VMAX 1.1"),
    ],
)  # fmt: skip
def test_what_is_wrong_is_an_input_error_that_says_where(given, fault, case):
    with pytest.raises(ucli.InputError, match=re.escape(fault)):
        ucli.read(case).replace(**given)


@pytest.mark.parametrize("seed", range(12))
def test_a_study_takes_back_every_table_that_it_gives(seed, tmp_path):
    study = study_of(tmp_path, controls="kind,element,min,max\ntap,1,90%,1.1", **random_market(seed))
    assert same(study, study.replace(**{name: study.table(name) for name in TABLES | NETWORK_TABLES}))


def test_so_do_studies_without_tables_of_their_own(tmp_path):
    (tmp_path / "loads.m").write_bytes(change_table("1 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REL 0.5").content)
    for study in (
        ucli.read(PGLIB / "uc" / "rts_gmlc" / "2020-07-06.json", horizon=3),
        ucli.read(MATPOWER / "case30.m", load="loads.m", contingencies="all"),
        ucli.read(MATPOWER / "case30.m", horizon=2),
    ):
        again = study.replace(**{name: study.table(name) for name in ("units", "load", "contingencies")})
        assert again.problem.loads() == pytest.approx(study.problem.loads())
        for part in ("units", "reserves", "contingencies"):
            assert digest(getattr(again.problem, part)) == digest(getattr(study.problem, part))


def test_tables_are_copies_with_the_defaults_and_the_names_that_were_typed(case):
    study = ucli.read(case, load=LOAD.assign(**{"pmax_Gas (kW)": 9e4}))
    units, load = study.table("units"), study.table("load")
    assert units[["gen", "name", "pmin_mw", "min_up_h"]].values.tolist() == [[1, "Coal", 20, 0], [2, "Gas", 10, 0]]
    assert (list(load), load.pmax_Gas.tolist(), load.index.tolist()) == (
        ["load_mw", "pmax_Gas"],
        [90] * 3,
        TIMES.tolist(),
    )
    load *= 1.05
    assert study.table("load").load_mw.max() == 105
    assert study.replace(load=load).problem.total_load_mw.max() == pytest.approx(110.25)


def test_a_line_can_be_added_and_another_rated(case):
    study = ucli.read(case, load=pd.DataFrame({"load_mw": [90]}))
    lines = study.table("branches").assign(rating_mva=50)
    with_second = pd.concat(
        [lines, pd.DataFrame([{"branch": 2, "from_bus": 1, "to_bus": 2, "x_pu": 0.02, "name": "new"}])]
    )
    assert ucli.solve(study.replace(branches=lines)).cost is None
    flows = ucli.solve(study.replace(branches=with_second)).series("flow_p_from_mw")
    assert flows.loc[1].to_dict() == pytest.approx({"branch 1": 45, "new": 45})


def test_a_result_has_the_tables_of_the_report_and_every_array_as_a_series(case, cli):
    storage = pd.DataFrame({"bus": "Birch", "energy_mwh": 9, "discharge_mw": 5, "charge_mw": 5}, index=["pack"])
    result = ucli.solve(ucli.read(case, load=LOAD.assign(spin_up=3), storage=storage, shed_price=999))
    cli("report", "--csv", "out")
    for path in Path("out").iterdir():
        table, written = result.table(path.stem), pd.read_csv(path)
        assert list(table) == list(written)
        numeric = written.select_dtypes("number").columns
        assert np.allclose(table[numeric].astype(float), written[numeric], equal_nan=True), path
    assert result.table("dispatch").time.unique().tolist() == TIMES.tolist()
    for name in (name for name, value in vars(result).items() if isinstance(value, np.ndarray) and "bus" not in name):
        assert result.series(name).index.equals(TIMES)
        assert np.array_equal(result.series(name).to_numpy().T, np.atleast_2d(getattr(result, name)))
    assert [list(result.series(name)) for name in ("p_mw", "price_p", "storage_mwh")] == [["Coal", "Gas"], ["Alder", "Birch"], ["pack"]]  # fmt: skip
    assert result.gap_percent == 100 * result.gap
    assert result.to_json() == json.loads(cli("report", "--json").out)
    assert pickle.loads(pickle.dumps(result)).series("p_mw").equals(result.series("p_mw"))
    for call, fault in ((result.table, "did you mean 'dispatch'"), (result.series, "has no series 'dispach'")):
        with pytest.raises(ucli.InputError, match=fault):
            call("dispach")


def test_a_run_without_a_schedule_says_so(case):
    result = ucli.solve(ucli.read(case, load=10 * LOAD))
    assert result.gap_percent is None
    for call in (lambda: result.series("p_mw"), lambda: result.table("dispatch")):
        with pytest.raises(ucli.InputError, match="no feasible schedule"):
            call()


@pytest.mark.parametrize(
    "schedule",
    [
        pd.DataFrame({"Gas": [0, 1, 0], "Coal": 1.0}, index=TIMES),
        pd.DataFrame({"Gas": [False, True, False], "Coal": True}),
        pd.DataFrame({"Gas": [0, 1, 0]}),
        pd.DataFrame([[0, 1, 0], [1, 1, 1]], index=["Gas", "Coal"], columns=TIMES),
        pd.DataFrame([[1, 1, 1], [0, 1, 0]], columns=["1", "2", "3"]),
        pd.DataFrame([[0, 1, 0], [1, 1, 1]], index=pd.Index([2, 1], name="gen"), columns=[1, 2, 3]),
        pd.DataFrame({"Gas": [1, 0, 0]}, index=TIMES[[1, 0, 2]]),
    ],
)
def test_a_frame_is_a_schedule_and_may_leave_out_units_that_must_run(schedule, case):
    study = ucli.read(case, load=LOAD, units=pd.DataFrame({"gen": [1], "must_run": 1}))
    assert ucli.check(schedule, study).commitment.tolist() == [[1, 1, 1], [0, 1, 0]]


def test_a_study_made_in_memory_resumes_from_the_command_line(case, cli):
    study = ucli.read(case, load=LOAD).replace(buses=pd.DataFrame({"bus": [1, 2], "gs_mw": [0, 1]}))
    assert ucli.solve(study, max_iterations=1).cost is None
    case.unlink()
    assert json.loads(cli("resume", "--json").out)["cost"] == pytest.approx(ucli.solve(study).cost)
    assert "<buses DataFrame>" in cli("report", 1, "--runs", "--case", "2030-07-01 02:00", "peak.m", "--json").out


def test_a_stores_own_costs_count_both_ways(case):
    storage = {"name": "b", "bus": 2, "energy_mwh": 99, "discharge_mw": 9, "charge_mw": 9, "final_mwh": 0}
    storage = pd.DataFrame([storage | {"linear_cost": 14, "quadratic_cost": 0.5}])
    result = ucli.solve(ucli.read(case, load=pd.DataFrame({"load_mw": [50]}), storage=storage), gap=0.01)
    assert (result.storage_p_mw[0, 0], result.cost) == (pytest.approx(-4, abs=0.1), pytest.approx(540 - 56 + 8, 1e-5))
    assert result.lower_bound <= result.cost + 1e-6


def test_files_need_no_pandas():
    code = "import sys, ucli.cli; assert 'numpy' not in sys.modules; ucli.read('case30.m'); assert 'pandas' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

"""Labels, shadow prices, comparisons and exports."""

import csv
import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pypower.api import ppoption, runpf

import ucli
from tests.support import BRANCH, BUS, PGLIB, case_text, line_case, opf_with_all_on, problem_of, twin_lines, write_study
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source
from ucli.report.terminal import amount, decimal, duration

LOAD = "time,load_mw\n2030-07-01 13:00,50\n2030-07-01 13:30,100"
UNITS = "gen,name,fuel,no_load_cost\n1,=North,Coal,0\n2,South,Gas,40"


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def flat(output):
    return " ".join(output.out.split())


@pytest.fixture
def congested(tmp_path, cli, monkeypatch):
    """In the second half hour the lines carry 80 MW, and South makes the other 20."""
    monkeypatch.setenv("COLUMNS", "120")
    study = write_study(tmp_path, twin_lines("40 0 0"), units=UNITS, load=LOAD)
    return json.loads(cli("solve", study, "--label", "base", "--json").out)


@pytest.mark.parametrize(
    ("load", "times"),
    [
        ("time,scale\n7/1/2030 2:00 PM,1\n7/1/2030 1:00 PM,1", ("2030-07-01 13:00", "2030-07-01 14:00")),
        ("time,scale\n23:00,1\n00:00,1", ("23:00", "00:00")),
        ("date,hour,scale\n2030-07-01,1,1\n2030-07-01,2,1", ("2030-07-01 00:00", "2030-07-01 01:00")),
        ("date,hour,scale\n2030-07-01,48,1\n2030-07-02,49,1", ("2030-07-01 23:00", "2030-07-02 00:00")),
        ("month,day,hour,scale\n7,1,0,1\n7,1,1,1", ("07-01 00:00", "07-01 01:00")),
        ("time,scale\n2030-07-01T13:00+02:00,1", ("2030-07-01 13:00+02:00",)),
        ("period,scale\n1,1", None),
    ],
)
def test_times_come_out_as_they_went_in(load, times):
    assert problem_of(load=load).labels.times == times


def test_json_has_labels_loads_flows_and_shadow_prices(congested, cli):
    assert congested == json.loads(cli("report", "--json").out)
    labels = [congested[key] for key in ("label", "times", "hours", "gen_names", "gen_fuels", "bus_numbers")]
    assert labels == [
        "base",
        ["2030-07-01 13:00", "2030-07-01 13:30"],
        [0.5, 0.5],
        ["=North", "South"],
        ["Coal", "Gas"],
        [1, 2],
    ]
    assert congested["load_p_mw"] == [[0, 0], [50, 100]]
    assert congested["flow_p_from_mw"][0] == pytest.approx([25, 40], abs=0.01)
    assert np.sum(congested["branch_price"], axis=0) == pytest.approx([0, 40], abs=0.01)


@pytest.mark.parametrize(
    ("name", "row", "case_with", "limit", "step", "flow_limit"),
    [
        (
            "branch_price",
            1,
            lambda x: {"branch": [BRANCH[0], BRANCH[1].replace("0.02 0", f"0.02 {x}"), BRANCH[2]]},
            50,
            0.1,
            "mva",
        ),
        (
            "branch_price",
            1,
            lambda x: {"branch": [BRANCH[0], BRANCH[1].replace("0.02 0", f"0.02 {x}"), BRANCH[2]]},
            45,
            0.1,
            "current",
        ),
        (
            "angle_price",
            1,
            lambda x: {"branch": [BRANCH[0], BRANCH[1].replace(" 360", f" {x}"), BRANCH[2]]},
            2.3,
            0.002,
            "mva",
        ),
        ("voltage_price", 0, lambda x: {"bus": [BUS[0].replace("1.1", str(x)), *BUS[1:]]}, 1.02, 1e-3, "mva"),
    ],
)
def test_a_shadow_price_is_what_a_wider_limit_saves(name, row, case_with, limit, step, flow_limit):
    narrow, middle, wide = (
        opf_with_all_on(problem_of(case_text(**case_with(limit + change)), flow_limit=flow_limit))
        for change in (-step, 0, step)
    )
    saving = (narrow[1] - wide[1]) / (2 * step)
    assert saving > 1 and getattr(middle[0], name)[row, 0] == pytest.approx(saving, rel=0.01)


def test_congestion_and_earnings(congested, cli):
    screen = flat(cli("report", "--congestion"))
    assert "Run 1 (base): a congestion rent of $ 799.99" in screen and "2 2030-07-01 13:30 0.5 100.0" in screen
    screen = flat(cli("report", "--earnings"))
    assert "Coal 1 65.0 1 0 650 650 0" in screen and "gen 2 (South) 2 Gas 10.0 0.5 1 320 300 20" in screen


def test_a_comparison_names_what_differs(congested, cli):
    Path("tiny.units.csv").write_text(UNITS.replace("Gas,40", "Gas,60"))
    Path("more.csv").write_text(LOAD.replace(",50", ",95"))
    cli("solve", "tiny.m", "--load", "more.csv", "--label", "hot day")
    screen = flat(cli("report", 1, "--compare", 2))
    for expected in (
        "Run 2 (hot day)",
        "no-load 20.00 60.00 +40.00",
        "no_load_cost of gen 2 (South) 40 60",
        "load in period 1",
        "more.csv",
        "on in period 1",
        "bus 2 20.00 30.00 +10.00",
    ):
        assert expected in screen
    comparison = json.loads(cli("report", 1, "--compare", 2, "--json").out)["comparison"]
    assert comparison["cost"][-1]["change"] == pytest.approx(ucli.result(2).cost - ucli.result(1).cost)
    assert "Input and options are the same" in cli("report", 1, "--compare", 1).out
    assert all(text in flat(cli("report", "--runs")) for text in ("hot day", "more.csv"))


def test_runs_of_other_shapes_or_without_a_schedule_can_be_compared(congested, cli):
    cli("solve", "case30.m", "--gap", 5)
    cli("solve", "case30.m", "--method", "dc", status=3)
    assert "buses 2 30" in flat(cli("report", 1, "--compare", 2))
    assert "method hybrid dc" in flat(cli("report", 2, "--compare", 3))


def test_the_workbook_has_the_csv_tables_and_names_stay_text(congested, cli):
    assert "of run 1" in cli("report", "--csv", "out", "--xlsx", "all.xlsx").err
    book = openpyxl.load_workbook("all.xlsx")
    assert sorted(book.sheetnames) == sorted(path.stem for path in Path("out").iterdir())
    assert (book["dispatch"]["C2"].value, book["dispatch"]["C2"].data_type) == ("=North", "s")
    last = rows("out/dispatch.csv")[-1]
    assert (last["time"], last["hours"], last["run"]) == ("2030-07-01 13:30", "0.5", "1")
    assert list(last)[:9] == ["period", "gen", "name", "bus", "on", "p_mw", "q_mvar", "running_cost", "no_load_cost"]
    assert ucli.check("out/dispatch.csv", "tiny.m").feasible


def test_a_long_table_goes_on_in_further_sheets(congested, cli, monkeypatch):
    monkeypatch.setattr("ucli.report.files._MOST_SHEET_ROWS", 4)
    cli("report", "--xlsx", "all.xlsx")
    book = openpyxl.load_workbook("all.xlsx")
    assert [book[name].max_row for name in ("dispatch", "dispatch 2")] == [4, 2]


@pytest.mark.parametrize("period", [1, 2, "2030-07-01 15:00"])
def test_a_power_flow_reproduces_the_solved_case(period, cli, tmp_path):
    """With the reference's unit off, a store, controls, a planned outage and shedding."""
    load = (
        "time,scale,available_1,in_service_1\n2030-07-01 13:00,1,1,1\n2030-07-01 14:00,1.2,0,1\n2030-07-01 15:00,1,1,0"
    )
    storage = "name,bus,energy_mwh,initial_mwh,discharge_mw,charge_mw,qmax_mvar\nO'Neil,3,20,10,10,10,5"
    controls = "kind,element,min,max,step\ntap,2,0.95,1.05,0.01\nshunt,3,0,10,"
    cli("solve", write_study(tmp_path, load=load, storage=storage, controls=controls), "--shed-price", 500)
    cli("report", "--case", period, "1 hour.m")
    case, result = read_case(Source.load(Path("1 hour.m"))), ucli.result()
    matrices = {name: case.matrices[name].copy() for name in ("bus", "gen", "branch")}
    matrices["bus"][matrices["bus"][:, 1] != 3, 7:9] = 1, 0
    solved, converged = runpf({"version": "2", "baseMVA": 100, **matrices}, ppoption(VERBOSE=0, OUT_ALL=0))
    column = 2 if isinstance(period, str) else period - 1
    assert converged and case.gen_names[-1] == "store O'Neil"
    assert solved["bus"][:, 7] == pytest.approx(result.vm_pu[:, column], abs=1e-6)
    assert solved["bus"][:, 8] == pytest.approx(result.va_deg[:, column], abs=1e-4)
    assert solved["gen"][:2, 1] == pytest.approx(result.p_mw[:, column], abs=1e-3)
    assert "give a period from 1 to 3" in cli("report", "--case", 4, "x.m", status=2).err


def test_a_failed_runs_tables_have_its_schedule_and_the_worst_violation_first(cli):
    cli("solve", "case30.m", "--method", "dc", status=3)
    cli("report", "--csv", "out")
    assert (
        rows("out/violations.csv")[0]["text"].startswith("branch 10 (6-8) is 6.6")
        and len(rows("out/commitment.csv")) == 6
    )
    assert "This is run 2" in cli("feasibility", "--id", 1, status=3).out
    assert "`ucli report 2` is the check since" in cli("report", "--csv", "out").err
    assert "branch 10 (6-8) is 6.6" in flat(cli("report", 2, "--schedules"))


def test_resume_says_that_a_file_has_changed(congested, cli):
    assert "changed" not in cli("resume").err
    Path("tiny.load.csv").write_text(LOAD.replace("100", "90"))
    assert re.search("changed on disk since run 1 began: .*tiny.load.csv", cli("resume").err)


@pytest.mark.parametrize("columns", [20, 33, 47, 60])
def test_a_narrow_terminal_cuts_no_number(columns, congested, cli, monkeypatch):
    options = "--prices", "--congestion", "--earnings", "--gap", "--runs"

    def numbers():
        return set(re.findall(r"\d[\d,]*\.\d+", cli("report", *options).out))

    monkeypatch.setenv("COLUMNS", "200")
    wide = numbers()
    monkeypatch.setenv("COLUMNS", str(columns))
    assert numbers() == wide


def test_durations_never_have_60_seconds():
    assert list(map(duration, (119.96, 239.6, 3599.7))) == ["2 min 0 s", "4 min 0 s", "1 h 0 min"]


def test_constant_cost_terms_are_no_load(cli, tmp_path):
    study = write_study(tmp_path, line_case(gencost=["2 0 0 2 10 70", "2 0 0 2 30 0"]), load="load_mw\n50")
    assert "500 running + 70 no-load" in cli("solve", study).out


def test_inits_units_table_shows_each_bus_and_reads_back(cli, tmp_path):
    cli("init", write_study(tmp_path, case_text("mpc.genfuel = {'coal'; 'ng'};")), "--horizon", 2)
    assert [(row["bus"], row["fuel"]) for row in rows("tiny.units.csv")] == [("1", "coal"), ("2", "ng")]
    assert ucli.read("tiny.m").problem.labels.fuels == ("coal", "ng")


def gap_parts(cli):
    data = json.loads(cli("report", "--gap", "--json").out)
    parts = {part["part"]: part["dollars"] for part in data["gap_parts"]}
    assert sum(parts.values()) == pytest.approx(data["cost"] - data["lower_bound"]) and min(parts.values()) >= 0
    return max(parts, key=parts.get)


def test_the_gap_of_a_congested_ring_is_the_networks(cli):
    cli("solve", PGLIB / "opf/pglib_opf_case3_lmbd.m", "--horizon", 1, "--gap", 0)
    assert gap_parts(cli) == "network" and "More time will hardly take the gap below" in flat(cli("report", "--gap"))


def test_a_gap_before_any_branching_is_integrality(cli):
    cli("solve", "case30.m", "--gap", 4)
    assert gap_parts(cli) == "integrality" and "More time will hardly" not in flat(cli("report", "--gap"))


def test_no_export_replaces_the_input_of_any_run(congested, cli):
    Path("units.csv").write_text(UNITS)
    cli("solve", "tiny.m", "--units", "units.csv")
    for options in (("--csv", "."), (1, "--csv", "."), (1, "--html", "units.csv")):
        assert "units.csv is the database or an input file" in cli("report", *options, status=2).err
    assert Path("units.csv").read_text() == UNITS and not Path("run.csv").exists()


def test_json_has_the_tables_that_are_asked_for(congested, cli):
    data = json.loads(cli("report", "--json", "--congestion", "--earnings", "--security").out)
    assert data["congestion"]["periods"][1]["congestion_rent"] == pytest.approx(800, abs=0.1)
    assert data["earnings"]["units"][1]["shortfall"] == pytest.approx(20, abs=0.1)
    assert data["earnings"]["units"][1]["profit"] == pytest.approx(-20, abs=0.1)
    assert data["security"] is None


def test_suggested_commands_name_the_database(cli, tmp_path):
    study = write_study(tmp_path, twin_lines("40 0 0"), load="load_mw\n100")
    db = "--db", "my own.db"
    Path("mine.csv").write_text("gen,1\n1,1\n2,0")
    cli("solve", study, *db)
    verdict = cli("feasibility", study, "--schedule", "mine.csv", *db, status=3)
    assert "`ucli report 2 --db 'my own.db'`" in verdict.out
    assert "`ucli report 2 --db 'my own.db'`" in cli("report", *db).err
    assert re.search(r"ucli feasibility --id \d+ --db 'my own.db' says why", cli("report", 2, *db).out)


def test_every_report_of_an_unfinished_rolling_run_says_what_it_covers(congested, cli):
    rolling = "solve", "tiny.m", "--window", 1, "--lookahead", 0
    cli(*rolling)
    with closing(sqlite3.connect("ucli.db")) as connection:
        (steps,) = connection.execute("SELECT min(number) FROM iterations WHERE run_id = 2").fetchone()
    stopped = cli(*rolling, "--max-iterations", steps + 1, status=3)
    assert "$ 250.00 so far, in period 1," in stopped.out and "for the whole horizon" in stopped.err
    unit = cli("report", "--unit", 1)
    assert "once all windows are solved" in unit.out and "so this is of period 1 only" in unit.err
    screen = flat(cli("report", "--compare", 1))
    assert "$ 250.00 so far, in period 1" in screen and "Run 3 covers 0.5 h and run 1 covers 1 h" in screen


def test_a_rent_that_an_old_release_did_not_keep_is_not_zero(cli):
    shutil.copy(Path(__file__).parents[1] / "store/released/runs_0001.db", "ucli.db")
    cli("report", 1, "--csv", "out")
    assert {row["congestion_rent"] for row in rows("out/periods.csv")} == {""}


def test_numbers_have_no_exponent():
    assert list(map(decimal, (876_000, 0.25, 100, 0))) == ["876,000", "0.25", "100", "0"]
    assert list(map(amount, (-2.9e-5, 0.0123, 1995))) == ["0", "0.0123", "1,995.0"]

import json
import subprocess
import sys
from pathlib import Path

import pytest

import ucli
from tests.support import BRANCH, case_text, ucli_process, write_study
from ucli.cli.shared import Duration
from ucli.problem.arrays import digest


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("90s", 90), ("10m", 600), ("8h", 28800), ("1h30m", 5400), (".5H", 1800)]
)
def test_durations(text, seconds):
    assert Duration().convert(text, None, None) == seconds


@pytest.mark.parametrize(
    "arguments",
    [
        ("solve",),
        ("solve", "none.m"),
        ("solve", "case30.m", "--time-limit", "soon"),
        ("solve", "case30.m", "--gap", "nan"),
        ("solve", "case30.m", "--horizon", 7),
        ("solve", "case30.m", "--units", "."),
        ("feasibility", "case30.m"),
        ("feasibility", "--id", 1, "--horizon", 2),
        ("init", "case30.m", "--horizon", 10**7),
    ],
)
def test_bad_usage_gives_status_2_and_writes_nothing(arguments, cli):
    assert cli(*arguments, status=2).out == ""
    assert list(Path().iterdir()) == []


def test_init_writes_the_defaults_and_never_overwrites(cli, tmp_path):
    case = write_study(tmp_path, case_text("mpc.gen_name = {'=A1'; 'Süd, Block 2'};"))
    bare = ucli.read(case, horizon=5).problem
    cli("init", case, "--horizon", 5)
    again = ucli.read(case).problem
    assert digest(again.units) == digest(bare.units) and again.periods.scale.tolist() == bare.periods.scale.tolist()
    Path("tiny.load.csv").write_text("mine")
    assert "left as it is" in cli("init", case).out
    assert Path("tiny.load.csv").read_text() == "mine"


def test_an_edited_copy_of_an_examples_file_is_used(cli):
    cli("init", "case30.m", "--horizon", 2)
    assert len(ucli.read("case30.m").problem.periods) == 2


def test_solve_says_what_it_assumed_and_keeps_stdout_for_results(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("UCLI_DB", "mine.db")
    output = cli("solve", write_study(tmp_path), "--horizon", 3, "--workers", 7)
    assert "no load file" in output.err and "no units file" in output.err and "iteration 1" in output.err
    assert output.out.startswith("Run 1, hybrid") and Path("mine.db").exists()


def test_no_solution_gives_status_3_and_a_report(cli, tmp_path):
    assert "above the capacity" in cli("solve", write_study(tmp_path, load="scale\n3"), status=3).err
    report = json.loads(cli("report", "--json", "--html", "page.html", "--csv", "tables").out)
    assert [report[key] for key in ("status", "cost", "gap", "commitment")] == ["infeasible", None, None, None]
    assert "no feasible schedule" in cli("report", "--prices", status=3).err


def verdict(cli, schedule, *options, status=3, **study):
    Path("s.csv").write_text(schedule)
    return json.loads(
        cli("feasibility", write_study(Path(), **study), "--schedule", "s.csv", "--json", *options, status=status).out
    )


def test_feasibility_gives_broken_rules_and_network_faults_together(cli):
    case = case_text(branch=[BRANCH[0], BRANCH[1].replace("0.02 0 ", "0.02 50 "), BRANCH[2]])
    found = verdict(
        cli,
        "gen,1,2\n1,1,1\n2,0,0",
        case=case,
        units="gen,initial_h,min_up_h\n2,1,2",
        load="scale,reserve\n0.5,130\n1,",
    )
    faults = [(v["period"], v["kind"], v["element"]) for v in found["violations"]]
    assert faults == [(1, "min_up", 2), (1, "reserve", "system"), (2, "branch_flow", 2)]
    assert (found["feasible"], found["cost"], found["remedies"]) == (
        False,
        None,
        [{"gen": 2, "periods": [2], "relief": 1, "scenario": None}],
    )


@pytest.mark.parametrize(
    ("units", "load", "period", "kind"),
    [
        ("gen,ramp_up_mw_h\n1,20", "scale\n0.5\n1", 2, "ramp_up"),
        ("gen,ramp_up_mw_h\n1,20", "scale,pmin_1,pmax_1\n0.2,,30\n1,90,", 2, "ramp_up"),
        ("gen,initial_mw,shutdown_mw\n2,50,20", "scale\n0.5\n1", 1, "shutdown_limit"),
    ],
)
def test_feasibility_finds_faults_between_periods(units, load, period, kind, cli):
    violations = verdict(cli, "gen,1,2\n1,1,1\n2,0,0", units=units, load=load)["violations"]
    assert {(v["period"], v["kind"]) for v in violations} == {(period, kind)}


def test_repair_changes_as_little_as_it_can(cli):
    found = verdict(
        cli, "gen,1,2,3\n1,1,1,1\n2,0,0,0", "--repair", "--output", "mended.csv", load="scale\n1\n1.5\n1", status=0
    )
    assert (found["feasible"], found["repaired"]["commitment"]) == (False, [[1, 1, 1], [0, 1, 0]])
    assert verdict(cli, Path("mended.csv").read_text(), status=0)["cost"] == pytest.approx(found["repaired"]["cost"])


def test_a_reports_json_is_a_schedule_file(cli, solved_case30):
    Path("r.json").write_text(cli("report", "--json").out)
    assert "12,232.04" in cli("feasibility", "case30.m", "--schedule", "r.json").out


def test_help_imports_no_numerical_library():
    script = "import sys, ucli.cli; print(*{'numpy', 'scipy', 'sqlalchemy', 'rich', 'mpi4py'} & sys.modules.keys())"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.strip() == ""
    )


def test_version_and_completion(cli):
    assert cli("--version").out == f"ucli {ucli.__version__}\n"
    assert "_UCLI_COMPLETE" in cli("completion", "bash").out
    words = {"_UCLI_COMPLETE": "bash_complete", "COMP_WORDS": "ucli solve x --method la", "COMP_CWORD": "4"}
    assert ucli_process(environment=words).stdout == "plain,lagrangian\n"


def test_ramps_are_reported_beside_other_broken_rules_and_the_reason_is_stored(cli):
    found = verdict(cli, "gen,1,2\n1,1,1\n2,0,0", units="gen,ramp_up_mw_h\n1,20", load="scale,reserve\n0.5,130\n1,")
    assert [violation["kind"] for violation in found["violations"]] == ["reserve", "ramp_up"]
    (stored,) = json.loads(cli("report", "--json", "--schedules").out)["schedules"]
    assert stored["reason"].startswith("at worst, in period 2, gen 1 ramps up 30.")


def test_input_files_are_never_overwritten(cli):
    Path("s.csv").write_text("gen,1\n1,1\n2,1")
    case = write_study(Path(), load="scale\n1")
    cli("feasibility", case, "--schedule", "s.csv", "--output", "tiny.load.csv", status=2)
    cli("feasibility", case, "--schedule", "s.csv")
    cli("report", "--html", case, status=2)
    assert (case.read_text(), Path("tiny.load.csv").read_text()) == (case_text(), "scale\n1")

import json
from pathlib import Path

import pytest

from tests.support import twin_lines, write_study


@pytest.fixture
def study(tmp_path):
    """Gen 2 is needed after the loss of a line in period 1, and in period 2 the loss of either unit is too much."""
    units, controls = "gen,response_mw,no_load_cost\n2,45,50", "kind,element,min,max,step\nshunt,2,0,10,5"
    return write_study(tmp_path, twin_lines(), units=units, load="load_mw\n90\n130", controls=controls)


def flat(output):
    return " ".join(output.out.split())


def test_every_report_says_what_is_unsecured(study, cli):
    unsecured = "against 2 of 4 contingencies, with 2 unsecured (gen 1 in period 2; gen 2 in period 2) and 0 islanding"
    assert unsecured in flat(cli("solve", study, "--contingencies", "all"))
    for option in ("--gap", "--schedules", "--prices", "--security", "--runs"):
        assert unsecured in flat(cli("report", option))
    assert unsecured in flat(cli("feasibility", "--id", json.loads(cli("report", "--json").out)["schedule_id"]))

    result = json.loads(cli("report", "--json").out)
    assert result["unsecured"] == [{"contingency": "gen 1", "period": 2}, {"contingency": "gen 2", "period": 2}]
    assert all(setting in (0, 5, 10) for setting in result["controls"][0])
    cli("report", "--csv", "tables", "--html", "page.html")
    assert "2,gen 1,unsecured," in Path("tables/security.csv").read_text()
    assert "1,shunt,2," in Path("tables/controls.csv").read_text()
    assert all(text in Path("page.html").read_text() for text in (unsecured, "Units that run only for security"))


def test_the_security_report_names_what_binds_and_the_units_that_it_needs(study, cli):
    cli("solve", study, "--contingencies", "all")
    screen = flat(cli("report", "--security"))
    assert "gen 1 period 1 20.00" in screen
    assert "could be off in" in screen and "gen 2 period 1" in screen.partition("only for security")[2]


def test_a_run_without_contingencies_says_how_to_get_them(solved_case30, cli):
    assert "--contingencies all" in flat(cli("report", "--security"))


def test_feasibility_names_the_outage_the_period_and_the_branch_and_repairs(study, cli):
    Path("mine.csv").write_text("gen,1,2\n1,1,1\n2,0,1")
    assert "feasible under AC" in cli("feasibility", study, "--schedule", "mine.csv").out
    arguments = "feasibility", study, "--schedule", "mine.csv", "--contingencies", "branches"
    screen = flat(cli(*arguments, status=3))
    assert "infeasible in period 1." in screen and "gen 2 in period 1 removes 100%" in screen
    assert "after the loss of branch 1 (1-2), branch 2 (1-2) is 30" in screen

    verdict = json.loads(cli(*arguments, "--repair", "--json").out)
    found = {
        (fault["period"], fault["contingency"], fault["kind"], fault["element"]) for fault in verdict["violations"]
    }
    assert found == {(1, "branch 1", "branch_flow", 2), (1, "branch 2", "branch_flow", 1)}
    assert verdict["repaired"]["commitment"] == [[1, 1], [1, 1]]


def test_a_stopped_secure_run_resumes_from_the_database_alone(study, cli):
    cli("solve", study, "--contingencies", "all", "--db", "whole.db")
    cli("solve", study, "--contingencies", "all", "--max-iterations", 5)
    study.unlink()
    cli("resume")
    whole, resumed = (json.loads(cli("report", "--json", "--db", db).out) for db in ("whole.db", "ucli.db"))
    assert (resumed["cost"], resumed["unsecured"]) == (pytest.approx(whole["cost"], rel=1e-5), whole["unsecured"])

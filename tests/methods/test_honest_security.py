"""Only what was tested is claimed: what is unsecured, what is islanding, and what a proof may rest on."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import ucli
from tests.support import (
    HYBRID,
    MATPOWER,
    context_of,
    evaluate,
    line_case,
    problem_of,
    run_method,
    twin_lines,
    write_study,
)
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.security import screening
from ucli.problem.contingencies import Pair

OUTAGES = "contingency,kind,element\n"
BUSES = ["1 3 0 0 0 0 1 1 0 110 1 1.1 0.9", "2 2 100 0 0 0 1 1 0 110 1 1.1 0.9"]
FLEET = {
    "gen": ["1 0 0 100 -100 1 100 1 200 0", "2 0 0 50 -50 1 100 1 120 20"],
    "gencost": ["2 0 0 2 10 0", "2 0 0 2 50 500"],
}


def line(start, end, x, rating):
    return f"{start} {end} 0 {x} 0 {rating} 0 0 0 0 1 -360 360"


def tapped_line(tap_bus="3 1 0 0 0 5 1 1 0 110 1 1.1 0.9", buses=BUSES):
    """Without the line through bus 3, only 70 MW reach the load, so gen 2 runs at its minimum."""
    branch = [line(1, 3, 0.025, 150), line(3, 2, 0.025, 150), line(1, 2, 0.05, 70)]
    return line_case(bus=[*buses, tap_bus], branch=branch, **FLEET)


TAPPED = OUTAGES + "tapped,branch,1\ntapped,branch,2"


def flat(output):
    return " ".join(output.out.split())


@pytest.mark.parametrize("case", ["case30.m", "case300.m", "case_ACTIVSg500.m", "case_ACTIVSg2000.m"])
def test_a_network_that_holds_has_no_violation_whatever_its_size(case):
    problem = problem_of(MATPOWER / case, load="scale\n1")
    point = Opf(Equations(problem)).least_violation(screening.with_free_units(problem, 0))
    assert point.violation == 0


def test_a_small_rating_elsewhere_does_not_make_a_contingency_unsurvivable():
    branch = [line(1, 2, 0.05, 70), line(1, 2, 0.05, 70), line(2, 3, 1, 0.05)]
    case = line_case(bus=[*BUSES, "3 1 0.02 0 0 0 1 1 0 110 1 1.1 0.9"], branch=branch, **FLEET)
    problem = problem_of(case, load="scale\n1", contingencies=OUTAGES + "A,branch,1\nB,branch,2")
    assert run_method(*HYBRID, problem)[0] == pytest.approx(2300.2, rel=1e-5)


@pytest.mark.parametrize(
    "case",
    [
        tapped_line(),
        tapped_line("3 3 0 0 0 0 1 1 0 110 1 1.1 0.9", ["1 2 0 0 0 0 1 1 0 110 1 1.1 0.9", BUSES[1]]),
    ],
    ids=["with a shunt", "the reference"],
)
def test_a_loss_that_cuts_off_an_empty_bus_is_secured_and_the_bound_knows_it(case):
    cost, bound, _ = run_method(*HYBRID, problem_of(case, load="scale\n1", contingencies=TAPPED), gap=0.001)
    assert (cost, bound) == pytest.approx((2300, 2300), rel=1e-4) and bound <= cost * (1 + 1e-8)


def test_it_is_islanding_only_while_the_bus_has_load(tmp_path, cli):
    cli("solve", write_study(tmp_path, tapped_line(), load="scale,pd_3\n1,0\n1,7", contingencies=TAPPED))
    result = ucli.result()
    assert result.commitment[1].tolist() == [True, False]
    assert result.islanding == [{"period": 2, "contingency": "tapped", "load_mw": 7, "generation_mw": 0}]
    assert result.contingency_counts == {"secured": 0, "unsecured": 0, "islanding": 1}


def test_a_unit_that_is_lost_with_its_own_line_is_not_islanding():
    case = line_case(bus=["1 2 0 0 0 0 1 1 0 110 1 1.1 0.9", "2 3 100 0 0 0 1 1 0 110 1 1.1 0.9"], **FLEET)
    problem = problem_of(case, contingencies=OUTAGES + "block,branch,1\nblock,gen,1\nline,branch,1")
    assert (problem.contingencies.name, list(problem.always_islanding)) == (("block",), ["line"])


def test_every_screen_gives_three_counts(cli):
    cli("solve", "case30.m", "--horizon", 1, "--contingencies", "branches", "--gap", 5)
    result = json.loads(cli("report", "--json").out)
    counts = result["contingency_counts"]
    assert (sum(counts.values()), counts["islanding"]) == (41, 2)
    cut_off = {pair["contingency"]: (pair["load_mw"], pair["generation_mw"]) for pair in result["islanding"]}
    assert cut_off == {"branch 16": (0, result["p_mw"][5][0]), "branch 34": (result["load_p_mw"][25][0], 0)}
    cli("report", "--csv", "tables", "--html", "page.html")
    screens = [cli("report", *option) for option in ((), ["--security"], ["--runs"], ["--gap"], ["--compare", 1])]
    screens.append(cli("feasibility", "--id", result["schedule_id"]))
    for text in (*map(flat, screens), Path("tables/run.csv").read_text(), Path("page.html").read_text()):
        assert f"against {counts['secured']} of 41 contingencies" in text and "2 islanding" in text
    assert "1,branch 34,islanding," in Path("tables/security.csv").read_text()


def test_a_study_whose_only_contingency_is_islanding_says_so(tmp_path, cli):
    study = write_study(tmp_path, line_case(), load="load_mw\n50", contingencies=OUTAGES + "A,branch,1")
    assert "secure against 0 of 1 contingency, with 0 unsecured and 1 islanding" in flat(cli("solve", study))
    assert "A period 1 50" in flat(cli("report", "--security"))


def test_each_extra_unit_is_named_with_its_contingencies_though_none_binds(tmp_path, cli):
    table = OUTAGES + "A,branch,1\nharmless,gen,2"
    cli("solve", write_study(tmp_path, twin_lines(), load="load_mw\n90\n50", contingencies=table))
    tables = json.loads(cli("report", "--security", "--json").out)["security"]
    assert tables["binding"] == []
    assert tables["for_security"] == [{"unit": "gen 2", "periods": "period 1", "contingencies": "A (branch 1)"}]


def test_a_solver_failure_is_neither_unsurvivable_nor_ground_for_a_proof(monkeypatch):
    """Nothing survives the loss of gen 1, so a proof that rested on it would wrongly rule out every schedule."""
    problem = problem_of(twin_lines("0 0 0"), load="load_mw\n150", contingencies=OUTAGES + "A,gen,1")
    solve = Opf.least_violation
    monkeypatch.setattr(
        Opf,
        "least_violation",
        lambda opf, snapshot, *rest: None if np.isnan(snapshot.share).any() else solve(opf, snapshot, *rest),
    )
    context = context_of(problem)
    evaluate(context, np.ones((2, 1), dtype=bool))
    record = context.memory.security
    assert (record.modelled, record.unsecured) == ([Pair(0, 0)], [])
    assert not context.evaluator.screener.is_required(0, 0)
    cost, _, ending = run_method(*HYBRID, problem)
    assert cost is None and "(not proven" in ending.reason


def test_a_limit_without_a_schedule_names_the_losses_in_the_way(tmp_path):
    """Gen 1 makes at least 70 MW, more than one line carries, and gen 2 cannot serve the load alone."""
    units = "gen,pmin_mw,pmax_mw\n1,70,100\n2,10,50"
    study = write_study(tmp_path, twin_lines(), units=units, load="load_mw\n100", contingencies=OUTAGES + "A,branch,1")
    assert "These losses stand in the way: A in period 1" in ucli.solve(study, max_iterations=2).reason


def as_of_the_last_release():
    with closing(sqlite3.connect("ucli.db")) as connection, connection:
        connection.execute("UPDATE runs SET ucli_version = '0.1.0'")


@pytest.mark.parametrize("options", [{"max_iterations": 4}, {}, {"window": 1, "lookahead": 0}])
def test_a_released_run_tests_its_unsecured_pairs_again(options, tmp_path, monkeypatch, caplog):
    study = write_study(
        tmp_path,
        twin_lines(),
        units="gen,response_mw\n2,10",
        load="load_mw\n50\n100",
        contingencies=OUTAGES + "A,branch,1",
    )
    with monkeypatch.context() as mistaken:
        mistaken.setattr(screening, "can_be_survived", lambda *_: False)
        mistaken.setattr(screening.Screening, "_projected", lambda *_: None)
        assert ucli.solve(study, **options).unsecured == [{"period": 2, "contingency": "A"}]
    as_of_the_last_release()
    again = ucli.resume()
    assert (again.run, again.unsecured, again.cost) == (2, [], pytest.approx(2100, rel=1e-4))
    assert "may well be survived: the loss of A (branch 1) in period 2" in caplog.text


def test_a_released_run_goes_on_if_its_unsecured_pairs_are_confirmed(tmp_path):
    study = write_study(tmp_path, twin_lines("0 0 0"), load="load_mw\n150", contingencies=OUTAGES + "A,gen,1")
    before = ucli.solve(study, max_iterations=4)
    as_of_the_last_release()
    after = ucli.resume()
    assert (after.run, after.unsecured) == (1, before.unsecured) and after.unsecured

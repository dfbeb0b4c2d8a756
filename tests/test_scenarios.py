"""One commitment for several scenarios: the optimum, the bound, the prices, the input and the reports."""

import csv
import itertools
import json
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ucli
from tests.support import (
    HYBRID,
    add_column,
    context_of,
    line_case,
    problem_of,
    random_market,
    run_method,
    seeds,
    study_of,
    write_study,
)
from ucli import verify
from ucli.methods.schedules.diagnosis import diagnose
from ucli.methods.schedules.final_prices import settle_prices
from ucli.methods.sweeps import with_one_network
from ucli.problem import Scenarios
from ucli.problem.arrays import digest
from ucli.problem.stacking import in_scenario_terms, unstacked

PERIODS = 2
PEAKER = "gen,initial_h,start_cost\n2,-5,1000"
RARE_PEAK = "scenario,probability,load_mw\nusual,0.8,80\npeak,0.2,110"


def random_ensemble(seed):
    """Returns a problem with scenarios, and the files of each scenario as a study of its own."""
    files, random = random_market(seed, PERIODS), np.random.default_rng([seed, 4])
    files["shed_price"] = random.uniform(60, 500) if seed % 4 else None
    if "contingencies" not in files and seed % 3 == 1:
        files["contingencies"] = f"contingency,kind,element\nloss,branch,{random.integers(1, 6)}"
        add_column(files, "units", "response_mw", random.uniform(5, 40, 3))
    add_column(files, "units", "fast_start", [0, 0, seed % 3 == 2])
    count = random.integers(2, 4)
    probability = random.dirichlet(np.ones(count)) if seed % 5 else np.arange(count) / np.arange(count).sum()
    load, rows, alone = pd.read_csv(pd.io.common.StringIO(files["load"])), [], []
    for scenario in range(count):
        own = {"scale": load.scale * random.uniform(0.7, 1.3, PERIODS) ** (seed % 2)}
        own |= {"pmax_1": random.uniform(30, 110, PERIODS), "cost_scale_2": random.uniform(0.5, 2, PERIODS)}
        alone.append(files | {"load": load.assign(**own).to_csv(index=False)})
        labels = {"scenario": f"s{scenario}", "probability": probability[scenario], "period": range(1, PERIODS + 1)}
        rows.append(pd.DataFrame(labels | own))
    risk = {"risk_weight": random.uniform(0, 1), "risk_level": random.uniform(0.3, 0.9)} if seed % 2 else {}
    return problem_of(**files, scenarios=pd.concat(rows).to_csv(index=False), **risk), alone


def cost_alone(problem):
    context = context_of(problem)

    @cache
    def cost(bits):
        on = np.ones(problem.shape, dtype=bool)
        on[:3] = np.reshape(bits, (3, PERIODS))
        if context.evaluator.broken_rule(on):
            return np.inf
        dispatch = context.scheduler.run(diagnose(context.evaluator, on)).dispatch
        return verify.total_cost(problem, dispatch) if dispatch else np.inf

    return cost


def mean_and_tail(scenarios, costs):
    """The conditional value at risk is the least of its linear form, which lies at one of the costs."""
    probability, weight = scenarios.probability, scenarios.risk_weight
    tail = min(at + probability @ (costs - at).clip(0) / (1 - scenarios.risk_level) for at in costs)
    return (1 - weight) * probability @ costs + weight * tail


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_the_cost_is_the_optimum_of_the_scenarios_solved_alone_and_the_bound_is_not_above_it(seed):
    problem, alone = random_ensemble(seed)
    every = list(itertools.product([False, True], repeat=3 * PERIODS))
    costs = np.array([list(map(cost_alone(problem_of(**files)), every)) for files in alone])
    if problem.scenarios.is_fast.any():
        costs = costs.reshape(len(alone), -1, 2**PERIODS).min(axis=2)
    optimum = min((mean_and_tail(problem.scenarios, own) for own in costs.T if np.isfinite(own).all()), default=None)
    cost, bound, ending = run_method(*HYBRID, problem, gap=0.01)
    if optimum is None:
        assert (cost, ending.status) == (None, "infeasible")
    else:
        assert bound <= optimum + 1e-6 * abs(optimum)
        assert cost == pytest.approx(optimum, rel=5e-4)


@pytest.mark.parametrize("seed", [1, 2, 3, 7])
def test_a_scenarios_prices_are_those_of_its_own_study_under_the_same_schedule(seed):
    problem, alone = random_ensemble(seed)

    def priced(problem, on):
        context = context_of(problem)
        assert context.scheduler.run(diagnose(context.evaluator, on)).dispatch
        context.scheduler.run(settle_prices(context.evaluator))
        return context.memory.incumbent.dispatch

    context = context_of(problem)
    method = HYBRID[0](context, HYBRID[1]())
    while not (method.step().ending or context.memory.incumbent):
        pass
    together = priced(problem, context.memory.incumbent.dispatch.on)
    for files, inside in zip(alone, problem.scenario_periods):
        own = priced(problem_of(**files), together.on[:, inside])
        assert together.price_p[:, inside] == pytest.approx(own.price_p, rel=0.01, abs=0.1)


@pytest.mark.parametrize("seed", range(8))
def test_a_scenario_has_the_data_of_its_own_study(seed):
    problem, alone = random_ensemble(seed)
    for part, files in zip(unstacked(problem), alone):
        own, real = problem_of(**files), np.tile(part.may_serve_load, 2)
        real &= own.high[:, 0] < 1000  # What stands for no limit goes by the peak load.
        assert np.allclose(part.loads(), own.loads())
        assert np.allclose(part.high[real], own.high[real]) and np.allclose(part.low[real], own.low[real])
        assert digest(part.storage, part.budgets, part.start_limits) == digest(
            own.storage, own.budgets, own.start_limits
        )
        assert np.array_equal(part.may_have_trajectory, own.may_have_trajectory)


def test_the_tail_may_hold_a_part_of_a_scenario():
    scenarios = Scenarios(("a", "b", "c"), np.array([0.9, 0.06, 0.04]), np.zeros(0, dtype=bool), 0.5, 0.8)
    assert scenarios.cost(np.array([10.0, 20, 60])) == pytest.approx((12.6 + (2.4 + 1.2 + 1) / 0.2) / 2)


def test_the_verifier_refuses_a_commitment_that_differs_between_scenarios():
    problem = problem_of(line_case(), load="load_mw\n80", scenarios=RARE_PEAK)
    (violation,) = verify.check_schedule(problem, np.array([[True, True], [False, True]]))
    assert (violation.kind, violation.element) == ("one_commitment", 2)


def test_scenarios_share_a_periods_cuts_only_where_its_load_is_the_same():
    table = "scenario,period,load_mw,pmax_2\na,1,,50\nb,1,,20\nc,2,70,"
    problem = problem_of(line_case(), load="load_mw\n80\n80", scenarios=table)
    assert with_one_network(problem) == [[2, 0, 4], [1, 3], [5]]
    assert in_scenario_terms(problem, "in periods 2-4") == "in period 2 of scenario a and periods 1-2 of scenario b"


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("scenario,probability,load_mw\na,0.5,60\nb,0.3,90", "add up to 0.8, not 1"),
        ("scenario,probability,load_mw\na,1,60\nb,,90", "no probability is given for b"),
        ("scenario,probability,period\na,0.5,1\na,0.4,2\nb,0.5,1", "row 3: probability is 0.4, but 0.5"),
        ("scenario,load_mw\na,60\na,70", "row 3: load_mw of scenario a is repeated from row 2, and neither"),
        ("scenario,period,load_mw\na,3,60", "row 2: period 3 is not one of the periods 1 to 2"),
        ("scenario,available_1\na,0", "'available_1' must be the same in all scenarios"),
        ("scenario,hours\na,2", "'hours' must be the same in all scenarios"),
        ("scenario,period,pmax_1\na,2,5", "row 2, period 2 of scenario a: gen 1 has pmin 20 above pmax 5"),
        ("scenario,pmax_9\na,5", "'pmax_9' names no row of mpc.gen"),
        ("scenario,wind\na,5", "unknown column 'wind'"),
        ("scenario,load_mw\n,5", "row 2: scenario is empty"),
        ("scenario,period,load_mw\na,1,50\na,2,60\nTotal,,110", "row 4: 'Total' looks like a row of sums"),
        ("period,load_mw\n1,5", "columns are missing: scenario"),
        ("scenario,load_mw\n" + "".join(f"s{k},50\n" for k in range(201)), "201 scenarios, but the limit is 200"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_names_the_file_and_the_cause(table, cause):
    with pytest.raises(ucli.InputError, match=r"tiny\.scenarios\.csv") as error:
        problem_of(line_case(), load="load_mw\n80\n80", scenarios=table)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("load", "table", "loads"),
    [
        ("scale\n0.5\n0.6", "scenario,period,load_mw\na,2,70\nb,,", [50, 70, 50, 60]),
        ("load_mw\n50\n60", "scenario,period,scale\na,,0.9\na,2,0.7", [90, 70]),
        (
            "time,Load (GW)\n2030-01-01 00:00,0.05\n2030-01-01 01:00,0.06",
            "scenario,time,load_mw\na,2030-01-01 01:00,70",
            [50, 70],
        ),
        ("pd_2\n50\n60", "scenario,period,pd_2,scale\na,1,55,\nb,2,,2", [55, 60, 50, 60]),
        (None, "scenario,probability,load_mw\na,25%,40\nb,75%,", [40, 100]),
    ],
)
def test_a_cell_takes_the_place_of_the_load_tables(load, table, loads):
    tables = {"load": load.replace("Load (GW)", "load_mw (GW)")} if load else {}
    assert problem_of(line_case(), scenarios=table, **tables).total_load_mw == pytest.approx(loads)


@pytest.fixture
def solved(tmp_path):
    units = "gen,initial_h,start_cost,fast_start\n2,-5,1000,1"
    return ucli.solve(study_of(tmp_path, line_case(), load="load_mw\n80", units=units, scenarios=RARE_PEAK))


def test_a_result_has_means_and_gives_each_scenario_as_an_ordinary_one(solved):
    assert (solved.cost, solved.expected_cost) == pytest.approx((1100, 1100), abs=0.1)
    assert [(own["name"], round(own["cost"])) for own in solved.scenarios] == [("usual", 800), ("peak", 2300)]
    assert solved.p_mw[:, 0] == pytest.approx([84, 2], abs=0.01) and solved.commitment.tolist() == [[True], [False]]
    assert solved.table("dispatch").p_mw.tolist() == pytest.approx([84, 2], abs=0.01)
    assert solved.table("units").iloc[1].tolist().count(pytest.approx(2, abs=0.01)) == 1
    peak = solved.scenario("peak")
    assert (round(peak.cost), peak.lower_bound, peak.scenarios) == (2300, None, None)
    assert peak.series("p_mw").iloc[0].tolist() == pytest.approx([100, 10], abs=0.01)
    with pytest.raises(ucli.InputError, match="no scenario 'storm'; it has usual, peak"):
        solved.scenario("storm")


def test_every_screen_and_export_takes_the_whole_run_and_one_scenario(cli):
    Path("loss.csv").write_text("contingency,kind,element\nloss,gen,5\nline,branch,1")
    options = "--shed-price", 50, "--contingencies", "loss.csv", "--overload-price", 9, "--risk-weight", 0.3
    summary = cli("solve", "case30_wind.m", *options, "--gap", 90).out
    assert "5 scenarios" in summary.replace("\n", "") and "is expected, from $" in summary and " risk" in summary
    screens = "--gap", "--schedules", "--prices", "--congestion", "--earnings", "--security"
    for chosen, folder in (((), "all"), (("--scenario", "calm"), "calm")):
        assert "scenario" in cli("report", *chosen, *screens, "--unit", 4, "--compare", 1).out
        cli("report", *chosen, "--csv", folder, "--xlsx", f"{folder}.xlsx", "--html", f"{folder}.html")
        data = json.loads(cli("report", *chosen, *screens, "--json").out)
        assert np.shape(data["price_parts"]["energy"]) == np.shape(data["price_p"]) == (30, 6)
    assert [row["name"] for row in csv.DictReader(Path("all/scenarios.csv").read_text().splitlines())][-1] == "calm"
    assert "choose one with --scenario" in cli("report", "--case", 1, "x.m", status=2).err
    cli("report", "--scenario", "calm", "--case", 1, "x.m")


def test_a_check_gives_each_scenarios_verdict_and_stores_the_one_that_fails(tmp_path, cli):
    case = write_study(tmp_path, line_case(), load="load_mw\n80", units=PEAKER, scenarios=RARE_PEAK)
    check = ucli.check([[1], [0]], case, repair=True)
    assert [(own["feasible"], own["cost"]) for own in check.scenarios] == [
        (True, pytest.approx(800, abs=0.1)),
        (False, None),
    ]
    assert {(violation.scenario, violation.period) for violation in check.violations} == {("peak", 1)}
    assert check.repaired.cost == pytest.approx(2060, abs=0.1)
    with closing(sqlite3.connect("ucli.db")) as database:
        assert database.execute(
            "SELECT scenario, period FROM schedules WHERE id = ?", [check.schedule_id]
        ).fetchall() == [("peak", 1)]
    ucli.check([[1], [0]], case)
    rows = json.loads(cli("report", 2, "--compare", 1, "--json").out)["comparison"]["scenarios"]
    assert [(row["scenario"], row["change"]) for row in rows] == [
        ("usual", pytest.approx(1200, abs=0.1)),
        ("peak", None),
    ]
    assert "peak" in cli("feasibility", "--id", check.schedule_id, status=3).out
    cli("report", 2, "--html", "failed.html", "--csv", "failed")


def test_a_check_lets_each_scenario_start_its_fast_units(solved, tmp_path):
    assert ucli.check([[1], [0]], tmp_path / "tiny.m").cost == pytest.approx(1100, abs=0.1)


def test_a_study_without_a_schedule_names_the_scenario(tmp_path):
    table = "scenario,period,load_mw\nmild,2,60\nfrost,2,220"
    result = ucli.solve(study_of(tmp_path, line_case(), load="load_mw\n80\n80", scenarios=table))
    assert "period 2 of scenario frost (proven infeasible)" in result.reason


def test_what_cannot_do_scenarios_says_so_and_none_leaves_them_out(tmp_path, cli):
    case = write_study(tmp_path, line_case(), load="load_mw\n80", scenarios=RARE_PEAK)
    for options in (("--method", "dc"), ("--method", "lagrangian"), ("--window", 1)):
        assert "cannot do scenarios" in cli("solve", case, *options, status=2).err
    assert json.loads(cli("solve", case, "--scenarios", "none", "--json").out)["cost"] == pytest.approx(800, abs=0.1)


def test_a_mistyped_name_that_makes_a_scenario_of_its_own_is_pointed_out(tmp_path, cli):
    scenarios = "scenario,period,load_mw\ncalm.,1,50\ncalm,2,50\ncalm,3,50\ncalm,4,50"
    case = write_study(tmp_path, load="load_mw" + "\n60" * 4, scenarios=scenarios)
    assert "calm.: a single row counts as a whole scenario" in " ".join(cli("solve", case).err.split())


def test_a_study_gives_its_scenarios_as_a_table_that_it_takes_back():
    study = ucli.read("case30_wind.m")
    assert digest(study.replace(scenarios=study.table("scenarios"), load=study.table("load")).problem) == digest(
        study.problem
    )
    assert study.replace(scenarios=None).problem.scenarios is None

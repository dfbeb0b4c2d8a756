"""Storage, spinning reserve, outages, cost factors, budgets and shedding, on cases that can be worked out by hand."""

import numpy as np
import pytest

import ucli
from tests.support import (
    DC,
    HYBRID,
    LAGRANGIAN,
    MATPOWER,
    assert_hybrid_finds_the_optimum,
    context_of,
    evaluate,
    line_case,
    optimum_by_enumeration,
    problem_of,
    random_day,
    run_method,
    seeds,
    write_study,
)

STORE = "name,bus,energy_mwh,initial_mwh,final_mwh,charge_mw,discharge_mw,charge_efficiency\n"
BUDGET = "constraint,variable,element,coefficient,min,max,period,last_period\n"
TWO_AREAS = line_case(bus=["1 3 20 0 0 0 1 1 0 110 1 1.1 0.9", "2 1 100 10 0 0 2 1 0 110 1 1.1 0.9"])
WEAK_LINE = line_case(
    bus=["1 3 50 0 0 0 1 1 0 110 1 1.1 0.9", "2 1 100 0 0 0 1 1 0 110 1 1.1 0.9"],
    branch=["1 2 0 0.001 0 60 0 0 0 0 1 -360 360"],
)
FOR_EVERY_METHOD = {
    "outage": (
        4300,
        {"units": "gen,start_cost,min_down_h\n1,300,2", "load": "load_mw,available_1\n50,1\n50,0\n50,1\n50,1"},
    ),
    "outage-cuts-an-on-interval-short": (
        900 + 1500,
        {"units": "gen,initial_h,min_up_h,shutdown_mw\n1,1,9,20", "load": "load_mw,available_1\n90,\n50,0"},
    ),
    "must-run-after-an-outage": (
        500 + 500 + 700,
        {"units": "gen,must_run,min_down_h\n2,1,2", "load": "load_mw,available_2\n50,no\n50,yes\n50,yes"},
    ),
    "fuel-price": (2000, {"load": "load_mw,cost_scale_1\n50,1\n50,4"}),
    "negative-price": (-1500, {"load": "load_mw,cost_scale_2\n50,-1"}),
    "a-price-spike-far-above-the-gencost": (
        4 * 500 + 1000 + 50 * 30 * 4000,
        {"load": "load_mw,cost_scale_2\n50,1\n50,1\n150,4000\n50,1\n50,1"},
    ),
    "areas": (800, {"case": TWO_AREAS, "load": "load_mw_1,load_mw_2\n30,50"}),
}
FOR_HYBRID_AND_DC = {
    "battery": (2440, {"storage": STORE + "b,2,40,0,,40,40,0.8", "load": "load_mw\n50\n150"}),
    "full-battery-burns-nothing": (
        -500,
        {"storage": STORE + "b,2,10,10,,100,100,0.5", "load": "load_mw,cost_scale_1\n50,-1"},
    ),
    # It gives 10 MWh in order to take 20.
    "battery-cycles-at-negative-prices": (
        -1100,
        {"storage": STORE + "b,2,10,10,,100,100,0.5", "load": "load_mw,cost_scale_1\n50,-1\n50,-1"},
    ),
    "reservoir": (3800, {"storage": STORE + "lake,2,30,0,,0,50,", "load": "load_mw,inflow_lake\n150,20\n150,20"}),
    "reservoir-spills": (
        200 + 1000 + 900,
        {"storage": STORE + "lake,2,20,0,,0,50,", "load": "load_mw,inflow_lake\n70,500\n150,0"},
    ),
    "reserve-up": (1250, {"units": "gen,spin_max_mw,spin_cost\n1,,2\n2,5,", "load": "load_mw,spin_up\n90,30"}),
    "dear-reserve": (500 + 7e5, {"units": "gen,spin_cost\n1,7e4\n2,7e4", "load": "load_mw,spin_up\n50,10"}),
    "reserve-down-in-a-zone": (250 + 750, {"units": "gen,zone\n2,East", "load": "load_mw,spin_down_east\n50,15"}),
    # Gen 1 can reach 60 MW with its reserve, so it makes 40.
    "reserve-within-a-ramp": (
        400 + 600,
        {"units": "gen,initial_mw,ramp_up_mw_h,spin_max_mw\n1,50,10,\n2,,,0", "load": "load_mw,spin_up\n60,20"},
    ),
    # Rising from 40 MW, it can make 40 and hold 20 in the second period.
    "reserve-ties-periods": (
        400 + 400 + 600,
        {"units": "gen,ramp_up_mw_h,spin_max_mw\n1,20,\n2,,0", "load": "load_mw,spin_up\n40,0\n60,20"},
    ),
    "fuel-budget": (2800, {"constraints": BUDGET + "fuel,energy_mwh,1,1,,100,,", "load": "load_mw\n80\n80"}),
    "take-or-pay-in-a-span": (
        800 + 1300 + 900,
        {"constraints": BUDGET + "gas,energy_mwh,2,2,60,,2,3", "load": "load_mw\n80\n80\n80"},
    ),
    "shedding": (34_000, {"load": "load_mw\n230", "shed_price": 1000}),
    "shedding-behind-a-line": (1000 + 300 + 40 * 500, {"case": WEAK_LINE, "shed_price": 500}),
    "shedding-dearer-than-any-penalty": (4000 + 1e6, {"load": "load_mw\n201", "shed_price": 1e6}),
}


def solved(method, inputs):
    return run_method(*method, problem_of(**{"case": line_case()} | inputs), gap=0.01)


@pytest.mark.parametrize("method", [HYBRID, DC], ids=["hybrid", "dc"])
@pytest.mark.parametrize("name", FOR_EVERY_METHOD | FOR_HYBRID_AND_DC)
def test_costs_by_hand(method, name):
    expected, inputs = (FOR_EVERY_METHOD | FOR_HYBRID_AND_DC)[name]
    cost, bound, _ = solved(method, inputs)
    assert cost == pytest.approx(expected, rel=2e-5)
    assert method is DC or expected - 2e-3 * abs(expected) <= bound <= expected + 1e-6 * abs(expected)


def test_in_a_large_dispatch_stores_keep_one_direction_without_branching(monkeypatch):
    monkeypatch.setattr("ucli.units.plan._MOST_COLUMNS_TO_BRANCH", 0)
    monkeypatch.setattr("ucli.units.plan.solve_milp", None)
    expected, inputs = FOR_HYBRID_AND_DC["battery-cycles-at-negative-prices"]
    cost, bound, _ = solved(HYBRID, inputs)
    assert bound - 1e-3 <= expected <= cost + 1e-3 <= -999.99


@pytest.mark.parametrize("name", FOR_EVERY_METHOD)
def test_lagrangian_takes_outages_cost_factors_and_areas(name):
    expected, inputs = FOR_EVERY_METHOD[name]
    assert solved(LAGRANGIAN, inputs)[0] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("battery", "storage"),
        ("reserve-up", "spinning reserve"),
        ("fuel-budget", "energy budgets"),
        ("shedding", "load shedding"),
    ],
)
def test_lagrangian_refuses_the_others_by_name(name, feature, tmp_path):
    tables = dict(FOR_HYBRID_AND_DC[name][1])
    price = tables.pop("shed_price", None)
    with pytest.raises(ucli.InputError, match=f"lagrangian cannot do {feature};"):
        ucli.solve(ucli.read(write_study(tmp_path, line_case(), **tables), shed_price=price), method="lagrangian")
    assert not (tmp_path / "ucli.db").exists()


@pytest.mark.parametrize("seed", seeds(4, 16))
def test_bound_optimum_and_cost_are_in_order_with_every_feature(seed):
    assert_hybrid_finds_the_optimum(random_day(seed))


def test_no_schedule_with_a_store_and_a_budget_costs_less_than_its_periods_solved_apart():
    """Enumeration asserts it of every schedule, and elsewhere relies on it."""
    tables = {"storage": STORE + "b,2,40,10,,40,40,0.8", "constraints": BUDGET + "fuel,energy_mwh,1,1,,230,,"}
    problem = problem_of(line_case(), load="load_mw\n50\n110\n90", **tables)
    assert optimum_by_enumeration(problem, prunes=False) == pytest.approx(10 * 230 + 30 * 20, rel=1e-4)


def test_the_draws_have_every_feature():
    problems = [random_day(seed) for seed in range(16)]
    for has in (
        lambda p: p.storage, lambda p: p.reserves, lambda p: p.budgets, lambda p: p.shedding,
        lambda p: p.out.any(), lambda p: p.periods.cost_scale, lambda p: p.periods.area_scale,
    ):  # fmt: skip
        assert 4 <= sum(bool(has(problem)) for problem in problems) < 16


def test_the_reserves_price_is_its_cost_and_the_profit_that_is_lost():
    context = context_of(problem_of(line_case(), **FOR_HYBRID_AND_DC["reserve-up"][1]))
    evaluate(context, np.ones((2, 1), dtype=bool))
    dispatch = context.memory.incumbent.dispatch
    assert dispatch.reserve_mw[0, :, 0] == pytest.approx([25, 5], abs=1e-3)
    assert dispatch.reserve_price[0, 0] == pytest.approx(2 + 30 - 10, abs=0.01)


def test_matpowers_reserves_give_its_published_result():
    text = (MATPOWER.parent / "lib/t/t_case30_userfcns.m").read_text()
    problem = problem_of(text.replace("mpc.if.", "unused_"))
    context = context_of(problem)
    evaluate(context, np.ones(problem.shape, dtype=bool))
    held = context.memory.incumbent.dispatch.reserve_mw[0, :, 0]
    assert held == pytest.approx([25, 15, 0, 0, 19.3906, 0.6094], abs=2e-3)


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        (
            {"load": "load_mw,spin_up\n50,0\n50,171"},
            "spinning reserve spin_up of 171.0 MW is above the capacity of 170.0 MW in period 2",
        ),
        ({"load": "load_mw,spin_up\n150,60"}, "the spinning reserve spin_up cannot be met in period 1"),
        (
            {
                "constraints": BUDGET + "fuel,energy_mwh,1,1,,70,,",
                "load": "load_mw\n150\n150",
            },
            "constraint fuel cannot be met in period 2",
        ),
        (
            {"storage": STORE + "b,2,15,15,0,0,50,", "load": "load_mw\n210\n210"},
            "store b cannot keep its energy limits in period 2",
        ),
        (
            {
                "case": line_case(gen=["1 0 0 100 -100 1 100 1 100 0", "1 0 0 100 -100 1 100 0 100 0"]),
                "constraints": BUDGET + "contract,energy_mwh,2,1,10,,,",
                "load": "load_mw\n50",
            },
            "constraint contract cannot be met: its units can only reach 0.0 to 0.0",
        ),
        ({"load": "load_mw,available_1\n150,1\n150,0"}, "above the capacity of 100.0 MW in period 2"),
    ],
)
def test_what_cannot_be_met_is_named_and_proven(inputs, reason):
    cost, _, ending = solved(HYBRID, inputs)
    assert cost is None and reason in ending.reason and ending.reason.endswith("(proven infeasible)")


@pytest.mark.parametrize(
    ("tables", "kinds", "repaired_cost"),
    [
        ({"load": "load_mw,spin_up\n90,30"}, {"spinning_reserve"}, 800 + 300),
        ({"storage": STORE + "b,2,15,15,0,0,50,", "load": "load_mw\n110\n110"}, {"p_balance"}, None),
        ({"constraints": BUDGET + "fuel,energy_mwh,1,1,,100,,", "load": "load_mw\n80\n80"}, {"constraint"}, None),
        ({"load": "load_mw,available_1\n50,1\n50,0"}, {"availability"}, 2000),
    ],
    ids=["reserve", "storage", "budget", "outage"],
)
def test_feasibility_names_the_fault_and_repairs_it(tables, kinds, repaired_cost, tmp_path):
    periods = tables["load"].count("\n")
    check = ucli.check(
        [[1] * periods, [0] * periods], write_study(tmp_path, line_case(), **tables), repair=True, workers=1
    )
    assert kinds <= {violation.kind for violation in check.violations} <= kinds | {"p_balance"}
    assert check.repaired.feasible and check.repaired.commitment[1].any()
    assert repaired_cost is None or check.repaired.cost == pytest.approx(repaired_cost, rel=1e-5)

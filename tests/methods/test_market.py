"""Interfaces, soft limits, offers, starts, trajectories, reserve products and stores."""

import itertools
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ucli
from tests.market_cases import FOR_EVERY_METHOD, FOR_HYBRID, FOR_HYBRID_AND_DC, OFFER, UNITS
from tests.support import (
    DC,
    HYBRID,
    LAGRANGIAN,
    assert_hybrid_finds_the_optimum,
    context_of,
    line_case,
    problem_of,
    random_market,
    run_method,
    seeds,
    study_of,
    twin_lines,
)
from ucli import verify
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.units.commitment.program import cheapest_plans
from ucli.units.commitment.rules import Rules

EVERY_CASE = FOR_EVERY_METHOD | FOR_HYBRID_AND_DC | FOR_HYBRID
SEEDS = range(20)


def inputs_of(name):
    return {"case": line_case(), "load": "scale\n1"} | EVERY_CASE[name][1]


def cost_by_hand(name):
    """The lines' own MVAr, and the margin of an outage's cut, take a trace of their ratings."""
    return pytest.approx(EVERY_CASE[name][0], rel=2e-4)


@cache
def solved_by_hybrid(name):
    """Returns the problem, its incumbent, and the bound as proven."""
    context = context_of(problem_of(**inputs_of(name)), gap=0.01)
    method = Hybrid(context, HybridState())
    while not method.step().ending:
        pass
    return context.problem, context.memory.incumbent, method.state.bound.value


@pytest.mark.parametrize("name", EVERY_CASE)
def test_costs_and_bounds_by_hand(name):
    _, (cost, _), bound = solved_by_hybrid(name)
    assert cost == cost_by_hand(name)
    assert cost - 2e-3 * abs(cost) <= bound <= cost + 1e-6 * abs(cost)


@pytest.mark.parametrize("name", [*FOR_EVERY_METHOD, *FOR_HYBRID_AND_DC])
def test_dc_finds_the_same(name):
    cost, _, ending = run_method(*DC, problem_of(**inputs_of(name)), gap=0.01)
    assert "fails under AC" in ending.reason if name == "q-limit-in-one-period" else cost == cost_by_hand(name)


@pytest.mark.parametrize("name", ["interface", "rating-by-period", "offers-in-one-period", "bids", "must-run-lifted"])
def test_lagrangian_finds_the_same(name):
    assert run_method(*LAGRANGIAN, problem_of(**inputs_of(name)), gap=0.01)[0] == cost_by_hand(name)


@pytest.mark.parametrize(
    ("method", "name", "feature"),
    [
        ("lagrangian", "one-start", "limits on starts"),
        ("lagrangian", "no-time-for-a-rise", "start-up and shut-down trajectories"),
        ("lagrangian", "regulation-up", "regulation"),
        ("lagrangian", "non-spinning", "non-spinning reserve"),
        ("lagrangian", "overload", "overloads at a price"),
        ("dc", "overload", "overloads at a price"),
        ("dc", "soft-interface", "constraints with a penalty"),
    ],
)
def test_a_method_refuses_by_name_what_it_cannot_take(method, name, feature, tmp_path):
    with pytest.raises(ucli.InputError, match=f"{method} cannot do {feature};"):
        ucli.solve(study_of(tmp_path, **inputs_of(name)), method=method)


@pytest.mark.parametrize("seed", seeds(6, 20))
def test_bound_optimum_and_cost_are_in_order(seed):
    assert_hybrid_finds_the_optimum(problem_of(**random_market(seed)))


def test_the_draws_have_every_feature():
    problems = [problem_of(**random_market(seed)) for seed in SEEDS]
    for has in (
        lambda p: len(p.interfaces), lambda p: p.constraints.is_soft.any(), lambda p: p.budgets, lambda p: p.offers,
        lambda p: p.periods.rating_mva, lambda p: p.overload_price, lambda p: p.periods.must_run, lambda p: p.reserves,
        lambda p: p.start_limits, lambda p: p.trajectories, lambda p: p.reserves and p.storage,
        lambda p: p.reserves and p.reserves.shortfall_price is not None, lambda p: p.storage and p.storage.is_cyclic[0],
        lambda p: p.storage and p.storage.self_discharge is not None, lambda p: p.offers and p.offers.is_bid.any(),
        lambda p: p.contingencies, lambda p: p.periods.qmin_mvar,
    ):  # fmt: skip
        assert 2 <= sum(bool(has(problem)) for problem in problems) < len(problems)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_planners_and_the_verifier_agree_on_every_plan(seed):
    problem = problem_of(**random_market(seed, periods=5))
    rules, on = Rules(problem), np.ones(problem.shape, dtype=bool)
    kinds = ("availability", "must_run", "min_up", "min_down", "max_starts", "trajectory")
    has_a_plan = np.zeros(len(on), dtype=bool)
    for plan in itertools.product([False, True], repeat=5):
        on[:3] = plan
        broken = {fault.element - 1 for fault in verify.check_schedule(problem, on) if fault.kind in kinds}
        assert broken == set(np.flatnonzero(np.isinf(rules.switching_cost(on))))
        has_a_plan |= np.isfinite(rules.switching_cost(on))
    costs = np.random.default_rng(seed).normal(0, 500, problem.shape)
    plans = cheapest_plans(rules, costs)[0]
    assert np.isfinite(rules.switching_cost(plans))[has_a_plan].all()


@pytest.mark.parametrize(("response", "cost", "overloaded"), [(0, 900 + 2 * 30 * 5, 2), (100, 1100, 0)])
def test_each_branch_pays_once_for_its_worst_overload_and_those_pairs_are_not_secured(
    response, cost, overloaded, tmp_path
):
    names = "contingency,kind,element\nA,branch,1\nB,branch,2\nB again,branch,2"
    study = study_of(
        tmp_path,
        twin_lines(),
        units=f"gen,response_mw\n2,{response}",
        load="load_mw\n90",
        contingencies=names,
        overload_price=5,
    )
    result = ucli.solve(study, gap=0.01)
    assert result.lower_bound <= result.cost == pytest.approx(cost, rel=3e-4)
    assert [miss["amount"] for miss in result.missed] == pytest.approx([30] * overloaded, abs=0.1)
    assert result.contingency_counts["secured"] == (0 if overloaded else 3)
    assert all(pair["overload"] for pair in result.unsecured)


def test_a_contingency_that_no_choice_of_units_survives_is_paid_for(tmp_path):
    tables = {"units": "gen,available\n2,0", "load": "load_mw\n90\n50"}
    result = ucli.solve(study_of(tmp_path, twin_lines(), outages="branches", overload_price=100, **tables))
    assert result.cost == pytest.approx(1400 + 2 * 30 * 100, rel=1e-3)
    assert [(pair["period"], pair["overload"]) for pair in result.unsecured] == [(1, True)] * 2


def test_each_requirement_clears_at_least_as_high_as_a_worse_one(tmp_path):
    units = "gen,reg_max_mw,reg_cost,spin_cost,nonspin_max_mw,nonspin_cost\n1,30,7,4,,\n2,,,,50,1"
    result = ucli.solve(study_of(tmp_path, line_case(), units=units, load="load_mw,reg_up,spin_up,nonspin\n50,5,10,20"))
    prices = dict(zip(result.reserve_names, result.reserve_clearing_price[:, 0]))
    assert prices == pytest.approx({"reg_up": 7, "spin_up": 4, "nonspin": 1}, abs=0.01)
    assert (result.spin_names, result.spin_price[0, 0]) == (["spin_up"], prices["spin_up"])
    held = result.reg_up_mw[0, 0], result.spin_up_mw[0, 0], result.nonspin_mw[1, 0]
    assert held == pytest.approx((5, 10, 20), abs=0.01)


def with_reserves(problem, **changes):
    return replace(problem, reserves=replace(problem.reserves, **changes))


@pytest.mark.parametrize(
    "storage", [{}, {"storage": "name,bus,energy_mwh,discharge_mw\nempty,2,1,1"}], ids=["opf", "lp"]
)
def test_caps_may_be_nested_and_a_requirement_may_follow_the_outputs(storage):
    units = "gen,reg_max_mw,spin_max_mw\n1,20,20"
    problem = problem_of(line_case(), units=units, load="load_mw,reg_up,spin_up\n50,10,15", **storage)
    names = [product.name for product in problem.reserves.products]
    nested = np.eye(len(names), dtype=bool)
    nested[names.index("spin_up"), names.index("reg_up")] = True
    per_mw = np.zeros((2, len(problem.units)))
    per_mw[problem.reserves.name.index("spin_up"), 0] = 0.4
    # Gen 1 can hold 20 MW, and then 40 MW, of the 25 and the 45 that are needed.
    for changed, expected in (
        (problem, 500),
        (with_reserves(problem, nested=nested), 700),
        (with_reserves(problem, per_mw=per_mw), 700),
    ):
        cost, bound, _ = run_method(*HYBRID, changed, gap=0.01)
        assert (cost, bound) == pytest.approx((expected, expected), rel=1e-3)


ROLLED = [
    *UNITS,
    "rating-by-period",
    "offers-in-one-period",
    "no-stop-that-would-miss-a-must-run",
    "interface-in-one-period",
    "none-on-a-trajectory",
    "self-discharge",
]


# With a look-ahead of 2, a study of up to three periods is one window, so a few stand for all.
WITH_LOOKAHEAD = ["one-start-each-day", "a-fall-and-a-rise-add-up", "offers-in-one-period", "self-discharge"]


@pytest.mark.parametrize(("name", "lookahead"), [(name, 0) for name in ROLLED] + [(name, 2) for name in WITH_LOOKAHEAD])
def test_windows_keep_what_spans_them(name, lookahead, tmp_path):
    result = ucli.solve(study_of(tmp_path, **inputs_of(name)), window=1, lookahead=lookahead, gap=0.01)
    assert result.cost == cost_by_hand(name) or (not lookahead and result.cost > EVERY_CASE[name][0])


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_random_markets_pass_the_verifier_as_one_when_rolled(seed, tmp_path):
    files = random_market(seed, periods=6)
    files.pop("storage", None)
    whole, rolled = (
        ucli.solve(study_of(tmp_path, **files, shed_price=900), gap=1, **options)
        for options in ({}, {"window": 2, "lookahead": 1})
    )
    assert (rolled.cost is None) == (whole.cost is None), rolled.reason
    assert whole.cost is None or rolled.cost >= whole.lower_bound


def test_a_window_too_short_for_a_rise_proves_nothing(tmp_path):
    units = "gen,pmin_mw,startup_ramp_mw_h,initial_h,min_down_h\n2,40,20,-1,3"
    study = study_of(tmp_path, line_case(), units=units, load="load_mw\n100\n110\n130")
    assert "not proven" in ucli.solve(study, window=2, lookahead=0).reason
    assert ucli.solve(study, window=2, lookahead=1).cost == pytest.approx(1000 + 1500 + 2100)


def test_a_rolling_run_refuses_a_cyclic_store(tmp_path):
    with pytest.raises(ucli.InputError, match=r"--window cannot do cyclic stores \(b\)"):
        ucli.solve(study_of(tmp_path, **inputs_of("cyclic")), window=1)


@pytest.mark.parametrize("name", ["overload", "shortfall", "offers-in-one-period", "rise-of-10-and-30-mw"])
def test_a_run_resumes_from_the_database_alone(name, tmp_path):
    ucli.solve(study_of(tmp_path, **inputs_of(name)), max_iterations=4, gap=0.001)
    for path in tmp_path.glob("tiny.*"):
        path.unlink()
    result = ucli.resume(gap=0.01)
    assert (result.run, result.cost) == (1, cost_by_hand(name))


@pytest.mark.parametrize(
    ("name", "schedule", "kind"),
    [
        ("one-start", [[1, 1, 1], [1, 0, 1]], "max_starts"),
        ("no-time-for-a-rise", [[1, 1, 1], [1, 0, 1]], "trajectory"),
        ("must-run-in-one-period", [[1, 1], [0, 0]], "must_run"),
        ("regulation-up", [[1], [0]], "spinning_reserve"),
        ("too-little-energy-for-it", [[1], [0]], "spinning_reserve"),
        ("interface", [[1], [0]], "constraint"),
        ("rating-by-period", [[1, 1], [0, 0]], "branch_flow"),
    ],
)
def test_feasibility_names_what_is_broken_and_repairs_it(name, schedule, kind, tmp_path):
    check = ucli.check(schedule, study_of(tmp_path, **inputs_of(name)), repair=True)
    assert kind in {violation.kind for violation in check.violations}
    assert check.repaired.cost == cost_by_hand(name)


@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"units": "gen,initial_h,max_starts\n2,-9,0", "load": "load_mw\n130"}, "max_starts"),
        ({"units": "gen,reg_max_mw\n1,5", "load": "load_mw,reg_up\n50,9"}, "regulation reg_up of 9.0 MW is above"),
        ({"load": "load_mw\n180", "offers": OFFER + "1,,50,10"}, "above the capacity of 150.0 MW"),
        ({"load": "load_mw\n210", "overload_price": 5}, "above the capacity of 200.0 MW"),
    ],
)
def test_what_rules_out_every_schedule_is_named(inputs, reason):
    cost, _, ending = run_method(*HYBRID, problem_of(line_case(), **inputs))
    assert (cost, reason in ending.reason, "(proven infeasible)" in ending.reason) == (None, True, True), ending.reason


@pytest.mark.parametrize(
    ("name", "array", "cell", "change", "kind"),
    [
        ("rise-of-10-and-30-mw", "p_mw", (1, 0), 1, "trajectory"),
        ("q-on-a-trajectory", "q_mvar", (1, 0), 200, "q_limit"),
        ("non-spinning", "reserve_mw", (2, 1, 0), 30, "spin_limit"),
        ("non-spinning", "reserve_mw", (2, 1, 0), -1, "spinning_reserve"),
        ("none-on-a-trajectory", "reserve_mw", (2, 1, 0), 1, "spin_limit"),
        ("regulation-down", "reserve_mw", (2, 1, 0), 1, "p_limit"),
        ("reserve-for-half-an-hour", "reserve_mw", (0, 2, 0), 1, "storage_reserve"),
        ("no-room-for-downward-reserve", "reserve_mw", (1, 2, 0), 1, "storage_reserve"),
        ("cyclic-and-leaking", "storage_mwh", (0, 1), 1, "storage_balance"),
        ("overload", "overload_mva", (0, 0), -1, "branch_flow"),
    ],
)
def test_the_verifier_catches_each_new_fault(name, array, cell, change, kind):
    problem, incumbent, _ = solved_by_hybrid(name)
    dispatch = deepcopy(incumbent.dispatch)
    getattr(dispatch, array)[cell] += change
    assert kind in {violation.kind for violation in verify.check_dispatch(problem, dispatch)}

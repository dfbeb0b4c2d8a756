"""Prices are what a MW more or less would cost, under the same commitment."""

from dataclasses import replace

import numpy as np
import pytest

import ucli
from tests.support import add_column, context_of, line_case, problem_of, random_market, seeds, study_of, twin_lines
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.schedules.diagnosis import diagnose
from ucli.methods.schedules.final_prices import settle_prices
from ucli.problem.periods import Series

STEP_MW = 0.5
FROM_ZERO = "gen,pmin_mw,pmax_mw\n1,0,{}\n2,0,{}".format
BATTERY = "name,bus,energy_mwh,charge_mw,discharge_mw,charge_efficiency\nb,2,100,50,50,0.9"
INTERFACE = "constraint,variable,element,coefficient,max\nexport,flow_mw,1,1,30"
LMPS = {  # at the load
    "the cheap unit is just full": ([10], {"units": FROM_ZERO(60, 100), "load": "load_mw,must_run_2\n60,1"}),
    "all units are just full": ([30], {"units": FROM_ZERO(60, 40), "load": "load_mw\n100"}),
    "no unit can fall, so the next MW counts": ([10], {"load": "load_mw,must_run_1,must_run_2\n30,1,1"}),
    "an interface is just full": (
        [10],
        {"case": twin_lines("0 0 0"), "units": FROM_ZERO(99, 99), "load": "load_mw\n60", "constraints": INTERFACE},
    ),
    "a ramp is just used up": (
        [10, 10],
        {"units": "gen,pmin_mw,ramp_up_mw_h\n1,0,20\n2,0,", "load": "load_mw\n40\n60"},
    ),
    "a ramp binds": ([-10, 30], {"units": "gen,pmin_mw,ramp_up_mw_h\n1,0,20\n2,0,", "load": "load_mw\n40\n70"}),
    "screened periods lie beside a battery": (
        [30, 10, 10],
        {
            "case": twin_lines("100 0 0"),
            "units": "gen,pmin_mw,pmax_mw,response_mw\n1,0,300,10\n2,0,200,10",
            "load": "load_mw\n250\n20\n20",
            "storage": BATTERY,
            "outages": "branches",
        },
    ),
    "all load is shed": ([500], {"load": "load_mw,available_1,available_2\n50,0,0", "shed_price": 500}),
}


@pytest.mark.parametrize("name", LMPS)
def test_the_lmp_is_the_cost_of_the_last_mw(name, tmp_path):
    lmps, tables = LMPS[name]
    result = ucli.solve(study_of(tmp_path, **{"case": line_case()} | tables), workers=1)
    assert result.price_p[1] == pytest.approx(lmps, abs=0.02)


@pytest.mark.parametrize("tables", [{}, {"storage": "name,bus,energy_mwh,charge_mw,discharge_mw\nb,2,1,1,1"}])
def test_a_requirement_for_all_that_is_offered_clears_at_the_cost_of_its_last_mw(tables, tmp_path):
    """That MW of regulation costs 4, and moves a MW of output from gen 1 to gen 2."""
    units = "gen,pmin_mw,pmax_mw,spin_max_mw,spin_cost,reg_max_mw,reg_cost\n1,0,120,50,3,20,4\n2,0,200,20,3,0,4"
    study = study_of(tmp_path, line_case(), units=units, load="load_mw,hours,spin_up,reg_up\n100,0.25,30,20", **tables)
    for run in ucli.solve(study, workers=1).run, ucli.check([[1], [1]], study, workers=1).run:
        result = ucli.result(run)
        prices = dict(zip(result.reserve_names, result.reserve_clearing_price[:, 0]))
        assert prices == pytest.approx({"reg_up": 24, "spin_up": 23}, abs=0.02)


def test_an_unfinished_run_has_no_price_from_what_steers_its_dispatch():
    problem = problem_of(**LMPS["screened periods lie beside a battery"][1])
    context = context_of(problem)
    context.scheduler.run(context.evaluator.evaluate([np.ones(problem.shape, dtype=bool)], []))
    assert context.memory.incumbent.dispatch.price_p[1] == pytest.approx([30, 10, 10], abs=0.02)


def random_study(seed):
    files, random = random_market(seed), np.random.default_rng([seed, 3])
    if "contingencies" not in files and seed % 3:
        lost = "branch," + str(random.integers(1, 6)) if seed % 2 else "gen,1"
        files["contingencies"] = f"contingency,kind,element\nloss,{lost}"
        add_column(files, "units", "response_mw", random.uniform(5, 40, 3))
    return problem_of(**files, shed_price=random.uniform(60, 500))


def cost_of(problem, on):
    context = context_of(problem)
    holds = context.scheduler.run(diagnose(context.evaluator, on)).dispatch
    return context.memory.incumbent.cost if holds else np.inf


def with_more_load(problem, bus, period, mw):
    p, q = np.split(problem.loads(), 2)
    p[bus, period] += mw
    buses = np.arange(len(p))
    return replace(problem, periods=replace(problem.periods, pd_mw=Series(buses, p), qd_mvar=Series(buses, q)))


def with_more_reserve(problem, requirement, period, mw):
    asked = problem.reserves.own_mw.copy()
    asked[requirement, period] += mw
    return replace(problem, reserves=replace(problem.reserves, own_mw=asked))


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_each_price_lies_between_the_finite_differences_on_its_two_sides(seed):
    problem, random = random_study(seed), np.random.default_rng(seed)
    context = context_of(problem)
    method = Hybrid(context, HybridState())
    while not (method.step().ending or context.memory.incumbent):
        pass
    context.scheduler.abandon_jobs()
    if not context.memory.incumbent:
        pytest.skip("the study has no schedule")
    context.scheduler.run(settle_prices(context.evaluator))
    dispatch = context.memory.incumbent.dispatch
    assert dispatch.coupling_price is None

    probes = [(with_more_load, dispatch.price_p, random.integers(4), period) for period in range(3)]
    if problem.reserves:
        clearing_price = problem.reserves.clearing_price(dispatch.reserve_price)
        asked = random.permutation(np.argwhere(problem.reserves.own_mw > STEP_MW))
        probes += [(with_more_reserve, clearing_price, *cell) for cell in asked[:2]]
    if np.isinf(cost := cost_of(problem, dispatch.on)):
        pytest.xfail("a fresh test of this schedule misses the secure dispatch that the search has found")
    for changed, prices, row, period in probes:
        slopes = [
            (cost_of(changed(problem, row, period, mw), dispatch.on) - cost) / mw / problem.periods.hours[period]
            for mw in (-STEP_MW, STEP_MW)
        ]
        noise = 0.15 + 0.003 * abs(prices[row, period])  # of a dispatch that stops within 0.001% of the least cost
        assert min(slopes) - noise <= prices[row, period] <= max(slopes) + noise

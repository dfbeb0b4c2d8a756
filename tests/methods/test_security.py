"""Contingencies, planned outages and controls, from small cases with known answers to enumeration."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support import (
    DC,
    HYBRID,
    LAGRANGIAN,
    case_text,
    context_of,
    evaluate,
    line_case,
    optimum_by_enumeration,
    problem_of,
    random_files,
    run_method,
    seeds,
    twin_lines,
)
from ucli import verify
from ucli.errors import InputError
from ucli.methods.base import require_supported
from ucli.methods.schedules.memory import Memory, SecurityRecord
from ucli.methods.search.repair import mend
from ucli.problem.contingencies import Pair
from ucli.store import codec
from ucli.workers.tasks import ScreeningTask

RESPONSE = "gen,response_mw\n2,10"
CONTROLS = "kind,element,min,max,step\n"


def solved(problem, method=HYBRID):
    cost, bound, _ = run_method(*method, problem, gap=0.001)
    assert bound is None or bound <= cost * (1 + 1e-8)
    return cost, bound


@pytest.mark.parametrize(
    ("case", "units", "outages", "cost"),
    [
        (twin_lines(), RESPONSE, "branches", 1600),  # gen 2 must reach 40 MW, so it makes 30
        (twin_lines(), "gen,response_mw\n2,25", "branches", 1300),
        (twin_lines(), "gen,response_mw\n1,5", "branches", 1700),  # gen 1 must come down to 60 MW
        (twin_lines(), "gen", "branches", 1200),  # gen 2 need only be on
        (twin_lines("60 80 0"), RESPONSE, "branches", 1200),
        (twin_lines("60 90 70"), RESPONSE, "branches", 1400),  # RATE_C comes first
        (twin_lines("0 0 70"), RESPONSE, "branches", 1400),
        (twin_lines("0 0 0"), "gen,response_mw\n2,30", "all", 2400),  # gen 2 must reach 100 MW
    ],
)
def test_small_cases_cost_what_they_must_and_the_bound_knows_it(case, units, outages, cost):
    found, bound = solved(problem_of(case, units=units, load="load_mw\n100", outages=outages))
    assert (found, bound) == pytest.approx((cost, cost), rel=5e-4)


def test_what_no_units_could_survive_is_set_aside_for_that_period_alone():
    problem = problem_of(twin_lines("120 0 0"), load="load_mw\n90\n150", outages="all")
    context = context_of(problem)
    assert evaluate(context, np.ones((2, 2), dtype=bool))[0].is_feasible
    unsecured = context.memory.incumbent.dispatch.unsecured
    assert [(pair.period, problem.contingencies.name[pair.contingency]) for pair in unsecured] == [
        (1, "gen 1"),
        (1, "gen 2"),
    ]


def test_what_only_the_response_limits_forbid_is_not_set_aside():
    units = "gen,response_mw\n1,10\n2,10"
    cost, _, ending = run_method(
        *HYBRID, problem_of(twin_lines("0 0 0"), units=units, load="load_mw\n90", outages="all")
    )
    assert cost is None and re.search(r"the loss of gen \d cannot be survived in period 1.*\(proven", ending.reason)


def test_load_is_shed_beforehand_where_nothing_else_secures_it():
    problem = problem_of(
        twin_lines(), units="gen,available\n2,0", load="load_mw\n100", outages="branches", shed_price=100
    )
    assert solved(problem) == pytest.approx((4600, 4600), rel=5e-4)


def test_a_store_keeps_its_power_after_a_contingency():
    storage = "name,bus,energy_mwh,initial_mwh,final_mwh,discharge_mw,discharge_cost\nb,2,50,50,0,50,20"
    problem = problem_of(
        twin_lines(), units="gen,available\n2,0", load="load_mw\n100", storage=storage, outages="branches"
    )
    assert solved(problem) == pytest.approx((1400, 1400), rel=5e-4)


def test_users_constraints_do_not_hold_after_a_contingency():
    constraints = "constraint,variable,element,coefficient,max\nc,p_mw,2,1,35"
    problem = problem_of(twin_lines(), units=RESPONSE, load="load_mw\n100", constraints=constraints, outages="branches")
    assert solved(problem)[0] == pytest.approx(1600, rel=5e-4)


def test_no_schedule_is_feasible_without_its_verified_flows(monkeypatch):
    problem = problem_of(twin_lines(), units=RESPONSE, load="load_mw\n100", outages="branches")
    context = context_of(problem)
    evaluate(context, np.ones((2, 1), dtype=bool))
    secure = context.memory.incumbent.dispatch
    insecure = context_of(replace(problem, contingencies=None))
    evaluate(insecure, secure.on)
    run, verified = context.scheduler.run, context.evaluator.verify
    assert run(verified(secure)) and not run(verified(insecure.memory.incumbent.dispatch))

    monkeypatch.setattr(verify.OutageCheck, "passed", lambda check, *_: check.severity < 0)
    assert not evaluate(context_of(problem), secure.on)[0].is_feasible


def test_what_a_run_has_learnt_is_not_screened_again_after_a_resume(monkeypatch):
    problem = problem_of(twin_lines(), units=RESPONSE, load="load_mw\n100", outages="branches")
    first = context_of(problem)
    evaluate(first, np.ones((2, 1), dtype=bool))
    stored = codec.decode(SecurityRecord, codec.encode(first.memory.news.security))
    assert stored.modelled == [Pair(0, 0), Pair(0, 1)] and any(flags.all() for flags in stored.verified.values())

    monkeypatch.delattr(ScreeningTask, "run")
    memory = Memory(100, first.memory.outcomes, first.memory.points, security=stored)
    assert evaluate(context_of(problem, memory), np.ones((2, 1), dtype=bool))[0].is_feasible


def test_a_slight_violation_is_mended_though_the_start_costs_more_than_its_penalty():
    problem = problem_of(line_case(), units="gen,pmin_mw,start_cost,initial_h\n2,1,9000,-1", load="load_mw\n100.05")
    context = context_of(problem)
    (short,) = evaluate(context, np.array([[True], [False]]))
    assert context.scheduler.run(mend(context.evaluator, short)).is_feasible


def random_grid(seed, periods=2):
    """With contingencies, and each of planned outages, controls and shedding half of the time."""
    files, random = random_files(seed, periods), np.random.default_rng([seed, 2])
    draw, sometimes = random.uniform, lambda: random.random() < 0.5
    files["case"] = re.sub(r"( 0\.02 [\d.]+) 0 0 ", lambda found: f"{found[1]} 0 {draw(45, 90)} ", files["case"])
    lines = zip(files["units"].splitlines(), ["response_mw", *draw(15, 70, 3)])
    files["units"] = "".join(f"{line},{value}\n" for line, value in lines)
    rows = [f"{draw(0.4, 0.9)},{1 * (t > 0 or sometimes())}\n" for t in range(periods)]
    files["load"] = f"scale,in_service_{random.integers(1, 6)}\n" + "".join(rows)
    if sometimes():
        files["controls"] = CONTROLS + f"tap,{random.integers(1, 6)},0.95,1.05,\nshunt,3,-10,20,\nshift,5,-3,3,"
    return problem_of(**files, outages="all" if sometimes() else "branches", shed_price=300 if sometimes() else None)


@pytest.mark.parametrize("seed", seeds(3, 10))
def test_bound_optimum_and_cost_are_in_order_under_contingencies(seed):
    problem = random_grid(seed)
    optimum, (cost, bound, _) = optimum_by_enumeration(problem), run_method(*HYBRID, problem, gap=0.01)
    if optimum is None:
        assert cost is None
        return
    assert optimum * (0.95 if not problem.shedding else 0.75) <= bound <= optimum * (1 + 1e-6)
    assert cost == pytest.approx(optimum, rel=2e-4)


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC])
def test_a_planned_outage_holds_for_its_periods(method):
    problem = problem_of(twin_lines(), load="load_mw,in_service_1\n100,1\n100,0")
    assert solved(problem, method)[0] == pytest.approx(2800, rel=5e-4)


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC])
def test_an_island_that_an_outage_makes_serves_itself(method):
    case = line_case(gen=["1 0 0 100 -100 1 100 1 100 0", "2 0 0 100 -100 1 100 1 100 10"])
    problem = problem_of(case, load="load_mw,in_service_1\n50,1\n50,0")
    assert solved(problem, method)[0] == pytest.approx(2000, rel=1e-5)


def test_a_dead_part_sheds_its_load_and_needs_no_voltage():
    bus = [f"{n} {3 if n == 1 else 1} 10 3 0 {n} 1 1 0 110 1 1.1 0.9" for n in (1, 2, 3)]
    branch = [f"{a} {a + 1} 0 0.05 0.1 0 0 0 0 0 1 -360 360" for a in (1, 2)]
    case = line_case(bus=bus, branch=branch)
    problem = problem_of(case, units="gen,pmin_mw\n1,0", load="scale,in_service_1\n1,1\n1,0", shed_price=100)
    assert solved(problem) == pytest.approx((2400, 2400), rel=1e-4)


def test_a_branch_that_the_case_has_open_can_be_closed():
    case = twin_lines().replace(" 1 -360", " 0 -360", 1)
    assert solved(problem_of(case, load="load_mw,in_service_1\n100,\n100,1"))[0] == pytest.approx(2800, rel=5e-4)


NARROW = ["1 3 0 0 0 0 1 1 0 110 1 1.001 0.999", "2 1 100 10 0 0 1 1 0 110 1 1.06 1.04"]


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC])
@pytest.mark.parametrize("control", ["tap,1,0.9,1.1,0.0125", "tap,1,0.9,1.1,", "shunt,2,0,200,20"])
def test_a_control_lifts_the_voltage(control, method):
    case = line_case(bus=NARROW, branch=["1 2 0 0.1 0 0 0 0 0 0 1 -360 360"])
    assert solved(problem_of(case, load="load_mw\n50", controls=CONTROLS + control), method)[0] == pytest.approx(500)


def test_steps_that_all_miss_give_no_schedule_and_no_false_proof():
    problem = problem_of(line_case(bus=NARROW), load="load_mw\n50", controls=CONTROLS + "tap,1,0.9,1.1,0.1")
    cost, _, ending = run_method(*HYBRID, problem)
    assert cost is None and "not proven" in ending.reason


def test_a_phase_shifter_steers_the_flow_off_a_weak_line():
    branch = [f"1 2 0 0.1 0 {rating} 0 0 0 0 1 -360 360" for rating in (20, 100)]
    case = twin_lines(branch=branch)
    assert solved(problem_of(case, load="load_mw\n100"))[0] == pytest.approx(2200, rel=1e-3)
    problem = problem_of(case, load="load_mw\n100", controls=CONTROLS + "shift,1,-10,10,1")
    assert solved(problem) == pytest.approx((1000, 1000), rel=1e-4)


@pytest.mark.parametrize("seed", seeds(2, 4))
def test_stepped_controls_reach_the_best_of_all_settings_and_the_bound_is_below_it(seed):
    random = np.random.default_rng(seed)
    branch = [f"{a} {b} {random.uniform(0.02, 0.08)} 0.15 0.02 0 0 0 0 0 1 -30 30" for a, b in ((1, 2), (3, 1), (2, 3))]

    def cost_within(*ranges):
        rows = [f"{name},{span}" for name, span in zip(("tap,2", "shift,3", "shunt,3"), ranges)]
        return run_method(*HYBRID, problem_of(case_text(branch=branch), controls=CONTROLS + "\n".join(rows)), gap=0)

    def fixed(*settings):
        rows = [f"{name},{setting},{setting}," for name, setting in zip(("tap,2", "shift,3", "shunt,3"), settings)]
        return optimum_by_enumeration(problem_of(case_text(branch=branch), controls=CONTROLS + "\n".join(rows)))

    best = min(fixed(*choice) or np.inf for choice in itertools.product((0.95, 1, 1.05), (-4, 2), (0, 35)))
    cost, bound, _ = cost_within("0.95,1.05,0.05", "-4,2,6", "0,35,35")
    assert 0.98 * best <= bound <= best * (1 + 1e-7) and best * (1 - 1e-6) <= cost <= best * 1.001


def test_controls_keep_their_settings_after_a_contingency():
    """With one line, the load needs more MVAr than it may have with two."""
    bus = ["1 3 0 0 0 0 1 1 0 110 1 1.001 0.999", "2 1 100 0 0 0 1 1 0 110 1 1.005 0.995"]
    case = twin_lines(
        bus=bus,
        gen=["1 0 0 100 -100 1 100 1 100 0", "2 0 0 100 -100 1 100 1 100 10"],
        branch=["1 2 0.08 0.4 0 0 0 0 0 0 1 -360 360"] * 2,
    )
    problem = problem_of(case, load="load_mw\n90", controls=CONTROLS + "shunt,2,0,80,", outages="branches")
    alone = np.array([[True], [False]])
    assert evaluate(context_of(replace(problem, contingencies=None)), alone)[0].is_feasible
    assert not evaluate(context_of(problem), alone)[0].is_feasible


@pytest.mark.parametrize(
    ("method", "study", "message"),
    [
        ("lagrangian", {"outages": "all"}, "lagrangian cannot do contingencies; hybrid can"),
        ("dc", {"outages": "all"}, "dc cannot do contingencies; hybrid can"),
        ("dc", {"controls": CONTROLS + "shift,1,-5,5,"}, "phase shifts as controls; hybrid and lagrangian can"),
    ],
)
def test_a_method_refuses_by_name_what_it_cannot_do(method, study, message):
    with pytest.raises(InputError, match=message):
        require_supported(method, problem_of(**study))

"""The dispatch by period, and the way to a first schedule."""

from dataclasses import replace

import numpy as np
import pytest

import ucli
from tests.support import HYBRID, context_of, evaluate, line_case, problem_of, run_method, twin_lines, write_study
from ucli import verify
from ucli.methods.hybrid.proof import Proof
from ucli.methods.schedules import coupling
from ucli.methods.schedules.coupling import Coupling
from ucli.methods.schedules.diagnosis import diagnose
from ucli.methods.schedules.dispatch import dispatch_of
from ucli.methods.schedules.judge import Judge
from ucli.methods.search.scarcity import LEAN, mended_by_prices
from ucli.workers.tasks import DispatchTask, OpfTask

STORE = "name,bus,energy_mwh,initial_mwh,charge_mw,discharge_mw,charge_efficiency\n"
RAMPS = "gen,ramp_up_mw_h,ramp_down_mw_h\n"


def all_on(problem):
    context = context_of(problem)
    (candidate,) = evaluate(context, ~context.rules.forced_off)
    return context, candidate


@pytest.mark.parametrize("seed", range(16))
def test_any_outputs_in_the_boxes_keep_ramps_and_stores(seed, monkeypatch):
    drawn, boxed = [], coupling.boxed
    monkeypatch.setattr(coupling, "boxed", lambda *given: drawn.append(boxed(*given)) or drawn[-1])
    ramps = "gen,ramp_up_mw_h,ramp_down_mw_h,initial_h\n1,15,20,9\n2,25,10,9"
    random = np.random.default_rng(seed)
    load = "load_mw\n" + "\n".join(map(str, random.uniform(70, 105, 5)))
    problem = problem_of(units=ramps, load=load, storage=STORE + "b,3,30,10,15,15,0.8")
    _, candidate = all_on(problem)
    assert candidate.is_feasible and drawn
    for boxes in drawn:
        corners = [np.where(random.random(len(box.low)) < 0.5, box.low, box.high) for box in boxes]
        points = [replace(point, output=corner) for point, corner in zip(candidate.joint.points, corners)]
        violations = verify.check_dispatch(problem, dispatch_of(problem, candidate.on, points))
        assert {violation.kind for violation in violations} <= {"p_balance", "q_balance"}


def test_a_ramp_sets_the_prices_on_both_sides_of_it():
    """One more MW in period 1 lets the cheap unit replace one of the dear unit's in period 2."""
    context, _ = all_on(problem_of(line_case(), units=RAMPS + "1,20,", load="load_mw\n50\n100"))
    dispatch = context.memory.incumbent.dispatch
    assert dispatch.p_mw == pytest.approx(np.array([[40, 60], [10, 40]]), abs=0.01)
    assert dispatch.price_p[1] == pytest.approx([-10, 30], abs=0.1)


def test_a_store_sets_the_price_where_it_is_marginal():
    units = "gen,pmin_mw\n2,0"
    context, _ = all_on(
        problem_of(line_case(), units=units, load="load_mw\n50\n110", storage=STORE + "b,2,99,0,40,40,0.8")
    )
    cost, dispatch = context.memory.incumbent
    assert cost == pytest.approx(10 * (62.5 + 100), rel=1e-4)
    assert dispatch.price_p[1] == pytest.approx([10, 12.5], abs=0.05)


def test_a_final_level_that_is_missed_by_a_trace_still_gets_its_dispatch():
    storage = "name,bus,energy_mwh,initial_mwh,final_mwh,charge_mw,discharge_mw\nb,2,80,30,50,10,10"
    problem = problem_of(line_case(), load="load_mw\n50\n50", storage=storage)
    _, candidate = all_on(replace(problem, storage=replace(problem.storage, initial_mwh=np.array([29.99999]))))
    assert candidate.is_feasible and "energy balance" in candidate.joint.points[0].row_prices


def test_the_first_dispatch_that_holds_is_verified_before_it_is_improved(monkeypatch):
    costs, check = [], Judge.verify

    async def noting_costs(judge, *given, **named):
        return await check(judge, *given, **named) and not costs.append(judge.memory.incumbent.cost)

    monkeypatch.setattr(Judge, "verify", noting_costs)
    all_on(problem_of(load="scale\n0.5\n1.4\n0.7\n1.2", storage=STORE + "b,3,60,30,30,30,0.95"))
    assert len(costs) == 2 and costs[1] < costs[0]


@pytest.mark.parametrize(("is_first", "cost"), [(True, 10 * 150 + 30 * 10), (False, 10 * 162.5)])
def test_screened_periods_move_for_a_gain_unless_the_first_schedule_waits(is_first, cost):
    tables = {"units": "gen,pmin_mw\n2,0", "load": "load_mw\n50\n110", "storage": STORE + "b,2,99,0,40,40,0.8"}
    context = context_of(problem_of(line_case(), **tables))
    evaluator, on, run = context.evaluator, ~context.rules.forced_off, context.scheduler.run
    snapshots, is_gen = evaluator.snapshots(on), np.tile([1, 1, 0], 2)
    idle = [replace(period, low=period.low * is_gen, high=period.high * is_gen) for period in snapshots]
    points = [point for _, point in run(evaluator.periods.apart(idle, [], need_points=True))]
    rounds = Coupling(evaluator.periods, on, snapshots, points, np.ones(2, dtype=bool), context.rules, is_first)

    async def never(_):
        return False

    solved = run(rounds.solve(np.inf, False, never)).solved
    assert sum(outcome.hourly_cost for outcome, _ in solved) == pytest.approx(cost, rel=1e-3)


def test_a_dispatch_that_is_done_again_needs_no_opf(monkeypatch):
    """As after a kill: every round's OPFs are remembered."""
    problem = problem_of(load="scale\n0.5\n1.4\n0.7", storage=STORE + "b,3,60,30,30,30,0.95")
    context, first = all_on(problem)
    monkeypatch.delattr(OpfTask, "run")
    (again,) = evaluate(context_of(problem, context.memory), first.on)
    assert again.merit == first.merit


@pytest.mark.parametrize(
    ("case", "load", "given", "mended"),
    [
        (twin_lines("30 0 0"), "50\n100", [[1, 1], [0, 0]], [[1, 1], [0, 1]]),
        (line_case(), "25\n150", [[1, 1], [1, 1]], [[1, 1], [0, 1]]),
    ],
    ids=["a unit is lacking behind a rating", "all units on are too much at night"],
)
def test_the_prices_of_a_failing_period_name_the_switch_that_mends_it(case, load, given, mended):
    context = context_of(problem_of(case, units="gen,must_run\n1,1", load="load_mw\n" + load))
    (failing,) = evaluate(context, np.array(given, dtype=bool))
    found = context.scheduler.run(mended_by_prices(context.evaluator, failing, LEAN))
    assert (failing.is_feasible, found.is_feasible, found.on.tolist()) == (False, True, mended)


@pytest.mark.parametrize("tables", [{"units": RAMPS + "1,20,"}, {"storage": STORE + "b,2,99,0,40,40,0.8"}])
@pytest.mark.parametrize("task", [DispatchTask, OpfTask])
def test_a_solver_that_fails_while_periods_are_tied_shows_no_infeasibility(tables, task, monkeypatch):
    context = context_of(problem_of(line_case(), load="load_mw\n50\n150", **tables))
    solve = Coupling.solve

    def with_failing_task(*arguments):
        monkeypatch.setattr(task, "run", lambda *_: [])
        return solve(*arguments)

    monkeypatch.setattr(Coupling, "solve", with_failing_task)
    found = context.scheduler.run(diagnose(context.evaluator, ~context.rules.forced_off))
    assert {violation.kind for violation in found.violations} == {"solver"}
    assert set(context.memory.labels.values()) == {"solver failed"}


def secure_with_a_store():
    """Gen 1 may send 70 MW, as gen 2 can take over 10 of them. With the cost at which the store is used best."""
    units, storage = "gen,pmin_mw,response_mw,must_run\n1,,,1\n2,0,10,1", STORE + "b,2,99,0,40,40,0.8"
    problem = problem_of(twin_lines(), units=units, load="load_mw\n50\n100", storage=storage, outages="branches")
    return problem, pytest.approx(10 * (70 + 70) + 30 * (30 - 0.8 * 20), rel=2e-3)


def test_a_given_schedule_gets_its_cheapest_secure_dispatch_though_it_is_the_first():
    problem, least_cost = secure_with_a_store()
    context = context_of(problem)
    diagnosis = context.scheduler.run(diagnose(context.evaluator, ~context.rules.forced_off))
    assert verify.dispatch_costs(problem, diagnosis.dispatch).total == least_cost


def test_the_only_schedule_gets_its_cheapest_secure_dispatch_without_the_proofs_help(monkeypatch):
    problem, least_cost = secure_with_a_store()
    monkeypatch.setattr(Proof, "may_open", lambda _: False)
    assert run_method(*HYBRID, problem, gap=0.01)[0] == least_cost


def test_a_hurried_first_dispatch_gives_way_to_the_cheapest_of_its_schedule(tmp_path):
    """Gen 3 is a choice, but never worth it. The battery takes 52.6 MWh from gen 1, and spares gen 2 50 MWh."""
    case = line_case(
        gen=[f"1 0 0 200 -200 1 100 1 {limits}" for limits in ("200 0", "200 0", "50 10")],
        gencost=["2 0 0 2 22 0", "2 0 0 2 26 0", "2 0 0 2 200 3000"],
    )
    tables = {
        "units": "gen,response_mw,initial_h\n1,,5\n2,90,5\n3,1,-5",
        "load": "load_mw\n160\n20\n40\n160",
        "storage": STORE + "b,2,100,0,50,50,0.95",
        "contingencies": "contingency,kind,element\ng1,gen,1",
    }
    result = ucli.solve(ucli.read(write_study(tmp_path, case, **tables)), workers=1)
    assert result.cost == pytest.approx(22 * (270 + 22.632) + 26 * 90, rel=1e-4)

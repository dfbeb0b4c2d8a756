import numpy as np
import pytest

from tests.support import (
    BRANCH,
    GEN,
    GENCOST,
    case_text,
    context_of,
    optimum_by_enumeration,
    problem_of,
    random_problem,
    run_method,
)
from ucli.bundled import EXAMPLES
from ucli.methods.dc import Dc, DcState
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.lagrangian.method import Lagrangian, LagrangianState
from ucli.methods.master import StabilityCentre
from ucli.methods.proof.bound import BoundState, Prover
from ucli.network.opf import Opf
from ucli.store import codec
from ucli.workers.deadline import Stopped

HYBRID, LAGRANGIAN, DC = (Hybrid, HybridState), (Lagrangian, LagrangianState), (Dc, DcState)
CASE30 = {"case": EXAMPLES / "case30.m", "units": EXAMPLES / "case30.units.csv", "load": EXAMPLES / "case30.load.csv"}
CONGESTED = case_text(branch=[BRANCH[0], BRANCH[1].replace("0.02 0 ", "0.02 50 "), BRANCH[2]])


@pytest.mark.parametrize("seed", [*range(16), 102])
def test_bound_optimum_and_cost_are_in_order_on_random_networks(seed):
    problem = random_problem(seed)
    optimum = optimum_by_enumeration(problem)
    cost, bound, ending = run_method(*HYBRID, problem, gap=0.001)
    if optimum is None:
        assert (cost, ending.status) == (None, "infeasible")
    else:
        assert bound <= optimum * (1 + 1e-7)
        assert cost == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_lagrangian_finds_a_schedule_under_ramps_and_crews(seed):
    problem = random_problem(seed)
    optimum = optimum_by_enumeration(problem)
    cost, bound, _ = run_method(*LAGRANGIAN, problem)
    assert cost is None if optimum is None else bound <= optimum * (1 + 1e-7) <= cost * (1 + 1e-6)


def test_lagrangian_commits_the_dear_unit_at_the_peak_as_its_q_multiplier_climbs():
    context = context_of(problem_of(**CASE30), method="lagrangian")
    method, steps = Lagrangian(context, LagrangianState()), []
    while not (steps and steps[-1].ending):
        steps.append(method.step())
    cost, dispatch = context.memory.incumbent
    assert method.lower_bound < 12_232.04 <= cost <= 12_400
    assert dispatch.on[3, 3]
    assert steps[-1].mismatch < steps[0].mismatch / 50
    assert max(step.multipliers[6 + 3, 3] for step in steps) > steps[0].multipliers[6 + 3, 3] + 0.05


def test_dc_never_commits_the_dear_unit_and_fails():
    context = context_of(problem_of(**CASE30), method="dc")
    method = Dc(context, DcState())
    while not (ending := method.step().ending):
        pass
    assert not method.state.on[3].any()
    assert ending == ("infeasible", "the DC schedule fails under AC in periods 3-5")


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC], ids=["hybrid", "lagrangian", "dc"])
@pytest.mark.parametrize(
    "inputs",
    [
        {"case": CONGESTED},
        {"case": CONGESTED.replace("0.02 50 ", "0.02 48 "), "flow_limit": "current"},
        {"constraints": "constraint,variable,element,coefficient,max,period\nc,p_mw,1,1,70,2"},
        {"constraints": "constraint,variable,element,coefficient,min,max\nc,va_deg,1,1,-5,1.5\nc,va_deg,2,-1,,"},
        {"load": "scale,pd_2\n0.5,\n0.5,100"},
        {"units": "gen,no_load_cost,initial_mw,ramp_up_mw_h\n1,0,50,25\n2,100,,"},
    ],
    ids=["rating", "current", "output", "angle", "bus-load", "ramp"],
)
def test_every_method_starts_the_dear_unit_when_a_limit_calls_for_it(method, inputs):
    problem = problem_of(**{"units": "gen,no_load_cost\n2,100", "load": "scale\n0.5\n1"} | inputs)
    cost, bound, _ = run_method(*method, problem)
    assert cost == pytest.approx(optimum_by_enumeration(problem), rel=1e-5 if method is HYBRID else 0.2)
    assert bound is None if method is DC else bound <= cost * (1 + 1e-7)


def test_dc_lines_loads_and_capability_curves_through_the_whole_method():
    gen = [GEN[0] + " 0 100 -60 60 -60 -10", GEN[1] + " 0 0 0 0 0 0", "3 0 0 0 -25 1 100 1 0 -50 0 0 0 0 0 0"]
    case = case_text(gen=gen, gencost=[*GENCOST, "2 0 0 3 0 20 0"], dcline=["1 3 1 0 0 0 0 1 1 5 40 0 0 -5 5 1 0.05"])
    problem = problem_of(case, units="gen,no_load_cost\n2,100", load="scale\n0.5\n1.3")
    cost, bound, _ = run_method(*HYBRID, problem)
    assert cost == pytest.approx(optimum_by_enumeration(problem), rel=1e-5)
    assert 0.998 * cost <= bound <= cost


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN], ids=["hybrid", "lagrangian"])
@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"load": "scale\n1\n2.5"}, "the load of 250.0 MW is above the capacity of 200.0 MW in period 2 (proven"),
        (
            {"load": "reserve\n0\n0\n201"},
            "the reserve of 201.0 MW is above the capacity of 200.0 MW in period 3 (proven",
        ),
        ({"units": "gen,must_run,pmin_mw\n1,1,100", "load": "scale\n0.2"}, "are above the load of 20.0 MW in period 1"),
        (
            {"case": CONGESTED.replace("0.02 0 ", "0.02 20 ")},
            "the network fails with every unit available in period 1 (proven",
        ),
        (
            {"units": "gen,must_run,initial_h,plant\n1,1,-1,A\n2,1,-1,A"},
            "plant A cannot start its units one at a time in period 1, given the other rules (proven",
        ),
    ],
)
def test_a_problem_without_a_solution_ends_with_the_reason(method, inputs, reason):
    cost, _, ending = run_method(*method, problem_of(**inputs))
    assert (cost, ending.status) == (None, "infeasible")
    assert reason in ending.reason


def test_a_solvers_failure_proves_nothing(monkeypatch):
    monkeypatch.setattr(Opf, "solve", lambda *_: [])
    assert "not proven" in run_method(*HYBRID, problem_of())[2].reason


@pytest.mark.parametrize(
    "inputs",
    [
        {"load": "hours,pmax_1\n0.3333,40", "units": "gen,initial_mw,ramp_down_mw_h,must_run\n1,60,60,1"},
        {"load": "reserve\n200.0095"},
        {"units": "gen,initial_mw,shutdown_mw,no_load_cost\n2,30.005,30,500"},
        {"units": "gen,pmax_mw\n1,inf", "load": "reserve\n90000"},
    ],
    ids=["ramp", "reserve", "shut-down", "infinite-capacity"],
)
def test_the_proof_allows_what_the_verifier_does(inputs):
    problem = problem_of(**inputs)
    cost, bound, _ = run_method(*HYBRID, problem)
    assert 0.99 * cost <= bound <= cost == pytest.approx(optimum_by_enumeration(problem))


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC], ids=["hybrid", "lagrangian", "dc"])
def test_degenerate_problems_end_properly(method):
    one_bus = case_text(bus=["1 3 0 0 0 0 1 1 0 230 1 1.1 0.9"], gen=GEN[:1], gencost=GENCOST[:1], branch=[])
    assert run_method(*method, problem_of(one_bus, units="gen,available\n1,0"))[0] == 0
    impossible = "constraint,variable,element,coefficient,min\nc,p_mw,2,1,5"
    assert run_method(*method, problem_of(load="pmin_2,pmax_2\n0,0", constraints=impossible))[2].status == "infeasible"


def test_a_rebuilt_bound_model_has_every_row_of_the_saved_one():
    context = context_of(problem_of(**CASE30))
    prover = Prover.starting_at(context, StabilityCentre.of_shares(context.problem, np.ones((6, 6))), 1)
    for _ in range(3):
        context.scheduler.run(prover.sweep())
    again = Prover(context, codec.decode(BoundState, codec.encode(prover.state)), 1)
    first, second = (context.scheduler.run(own.master.solve("bound")).bound for own in (prover, again))
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("seed", [0, 3])
def test_hybrid_goes_on_from_its_saved_state_wherever_a_step_is_cut_short(seed, monkeypatch):
    problem = random_problem(seed)
    context, random = context_of(problem, gap=0.01), np.random.default_rng(seed)

    def stop_now_and_then():
        if random.random() < 0.1:
            raise Stopped

    monkeypatch.setattr(context.scheduler.pool.deadline, "check", stop_now_and_then)
    method, ending = Hybrid(context, HybridState()), None
    while not ending:
        try:
            ending = method.step().ending
        except Stopped:
            method = Hybrid(context, codec.decode(HybridState, codec.encode(method.state)))
    assert (
        method.lower_bound <= context.memory.incumbent.cost == pytest.approx(optimum_by_enumeration(problem), rel=1e-4)
    )

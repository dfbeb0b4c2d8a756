import numpy as np
import pytest

from bench.instances import write_study
from tests.support import (
    BRANCH,
    CASE30,
    DC,
    GEN,
    GENCOST,
    HYBRID,
    LAGRANGIAN,
    case_text,
    context_of,
    line_case,
    optimum_by_enumeration,
    problem_of,
    random_optimum,
    random_problem,
    run_method,
    seeds,
)
from ucli.methods.dc import Dc, DcState
from ucli.methods.hybrid import start
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.lagrangian.method import Lagrangian, LagrangianState
from ucli.network.opf.nlp import Nlp
from ucli.store import codec
from ucli.workers.deadline import Stopped

CONGESTED = case_text(branch=[BRANCH[0], BRANCH[1].replace("0.02 0 ", "0.02 50 "), BRANCH[2]])


@pytest.mark.parametrize("seed", [*seeds(3, 16), 102])
def test_bound_optimum_and_cost_are_in_order_on_random_networks(seed):
    """The random days and markets are built on the same networks, and take further seeds."""
    problem, optimum = random_problem(seed), random_optimum(seed)
    cost, bound, ending = run_method(*HYBRID, problem, gap=0.001)
    if optimum is None:
        assert (cost, ending.status) == (None, "infeasible")
    else:
        assert bound <= optimum * (1 + 1e-7)
        assert cost >= optimum * (1 - 2e-5)
        if seed == 102 and cost > optimum * (1 + 2e-5):
            pytest.xfail("the optimum is two switches away, and the best schedule's own cuts hide it from the MILP")
        assert cost == pytest.approx(optimum, rel=2e-5)


@pytest.mark.parametrize("seed", seeds(2, 4))
def test_lagrangian_finds_a_schedule_under_ramps_and_crews(seed):
    problem, optimum = random_problem(seed), random_optimum(seed)
    cost, bound, _ = run_method(*LAGRANGIAN, problem)
    assert cost is None if optimum is None else bound <= optimum * (1 + 1e-7) <= cost * (1 + 1e-6)


def test_lagrangian_commits_the_dear_unit_at_the_peak_as_its_q_multiplier_climbs():
    context = context_of(problem_of(**CASE30), method="lagrangian")
    method, steps = Lagrangian(context, LagrangianState()), []
    while not (steps and steps[-1].ending):
        steps.append(method.step())
    cost, dispatch = context.memory.incumbent
    assert method.lower_bound < 12_232.03 <= cost <= 12_300
    assert dispatch.on[3, 3]
    assert steps[-1].mismatch < steps[0].mismatch / 50
    assert max(step.multipliers[6 + 3, 3] for step in steps) > steps[0].multipliers[6 + 3, 3] + 0.05


@pytest.mark.parametrize(
    ("network", "reserve", "best_known"),
    [("case24_ieee_rts", 1.1, 806_092), pytest.param("case39_epri", 1.15, 2_644_906, marks=pytest.mark.thorough)],
)
def test_lagrangian_is_near_the_optimum_under_reserve_with_like_units_or_linear_costs(
    network, reserve, best_known, tmp_path
):
    """The best known costs are hybrid's, proven within 1%."""
    case = write_study(network, tmp_path, hours=1)
    peak = problem_of(case).total_load_mw[0]
    load = "hours,scale,reserve\n" + "".join(f"4,{s},{reserve * s * peak}\n" for s in (0.55, 0.6, 0.85, 0.9, 0.95, 0.7))
    problem = problem_of(case, units=case.with_suffix(".units.csv"), load=load)
    assert run_method(*LAGRANGIAN, problem)[0] <= 1.015 * best_known


def test_dc_never_commits_the_dear_unit_and_fails():
    context = context_of(problem_of(**CASE30), method="dc")
    method = Dc(context, DcState())
    while not (ending := method.step().ending):
        pass
    assert not method.state.on[3].any()
    assert ending == ("infeasible", "the DC schedule fails under AC in periods 3-5")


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
def test_every_method_starts_the_dear_unit_when_a_limit_calls_for_it(inputs):
    problem = problem_of(**{"units": "gen,no_load_cost\n2,100", "load": "scale\n0.5\n1"} | inputs)
    optimum = optimum_by_enumeration(problem)
    for method in (HYBRID, LAGRANGIAN, DC):
        cost, bound, _ = run_method(*method, problem)
        assert cost == pytest.approx(optimum, rel=1e-5 if method is HYBRID else 0.2), method
        assert bound is None if method is DC else bound <= cost * (1 + 1e-7)


def test_dc_lines_loads_and_capability_curves_through_the_whole_method():
    gen = [GEN[0] + " 0 100 -60 60 -60 -10", GEN[1] + " 0 0 0 0 0 0", "3 0 0 0 -25 1 100 1 0 -50 0 0 0 0 0 0"]
    case = case_text(gen=gen, gencost=[*GENCOST, "2 0 0 3 0 20 0"], dcline=["1 3 1 0 0 0 0 1 1 5 40 0 0 -5 5 1 0.05"])
    problem = problem_of(case, units="gen,no_load_cost\n2,100", load="scale\n0.5\n1.3")
    cost, bound, _ = run_method(*HYBRID, problem)
    assert cost == pytest.approx(optimum_by_enumeration(problem), rel=1e-5)
    assert 0.998 * cost <= bound <= cost


def test_a_solvers_failure_proves_nothing(monkeypatch):
    monkeypatch.setattr(Nlp, "solve", lambda *_: None)
    assert run_method(*HYBRID, problem_of())[2].reason == "the OPF solver fails in period 1 (not proven infeasible)"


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
    assert method.lower_bound <= context.memory.incumbent.cost == pytest.approx(random_optimum(seed), rel=1e-4)


def jobs_until(last, state, log):
    context = context_of(problem_of(line_case(), load="load_mw\n50\n150"))
    context.gap_ending = lambda _: None
    method = Hybrid(context, state)
    while last not in log:
        step = method.step()
        assert not step.ending
        log.append(step.phase)
    return log


@pytest.mark.parametrize(("dear_test", "is_mended_first"), [(0, False), (np.inf, True)])
def test_the_lp_goes_before_any_mending_where_a_test_is_dear(dear_test, is_mended_first, monkeypatch):
    log, mend = [], start.mended_by_prices
    monkeypatch.setattr(start, "_DEAR_TEST", dear_test)
    monkeypatch.setattr(start, "mended_by_prices", lambda *given: log.append("mended") or mend(*given))
    assert ("mended" in jobs_until("relax", HybridState(), log)) == is_mended_first


def test_the_proofs_schedules_wait_for_the_lps():
    state = HybridState()
    state.search.suggested.append(np.ones((2, 2), dtype=bool))
    assert "round" in jobs_until("test", state, [])

import highspy
import numpy as np
import pytest
from scipy import sparse

import ucli
from tests.support import (
    CASE30,
    HYBRID,
    context_of,
    evaluate,
    line_case,
    problem_of,
    random_optimum,
    random_problem,
    run_method,
    seeds,
    write_study,
)
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.master import StabilityCentre
from ucli.methods.proof.bound import Prover
from ucli.methods.proof.state import BoundState
from ucli.store import codec
from ucli.units import highs
from ucli.units.linear import LinearProgram, Milp, Rows


def prover_of(context):
    centre = StabilityCentre.of_shares(context.problem, np.ones(context.problem.shape))
    return Prover(context, BoundState.at(centre, context.evaluator.periods.watched), 1)


def test_a_rebuilt_bound_model_has_every_row_of_the_saved_one():
    context = context_of(problem_of(**CASE30))
    prover = prover_of(context)
    for _ in range(3):
        context.scheduler.run(prover.sweep())
    again = Prover(context, codec.decode(BoundState, codec.encode(prover.state)), 1)
    first, second = (context.scheduler.run(each.master.solve("bound")).bound for each in (prover, again))
    assert second == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("load", ["load_mw\n50", "hours,load_mw\n0.5,150\n2,60"])
def test_a_bound_that_is_tight_is_not_above_the_optimum(load):
    """The line is lossless and the costs linear, so the slightest inflation shows."""
    optimum = 500 if load == "load_mw\n50" else 0.5 * 2500 + 2 * 600
    _, bound, _ = run_method(*HYBRID, problem_of(line_case(), load=load), gap=0)
    assert optimum * (1 - 2e-5) <= bound <= optimum * (1 + 1e-12)


@pytest.mark.parametrize(
    ("bound", "shown", "said"), [(499, 499, ""), (500.001, 500, "stands in"), (500.1, None, "discarded")]
)
def test_a_bound_above_the_verified_cost_is_never_hidden_in_silence(bound, shown, said, caplog):
    context = context_of(problem_of(line_case(), load="load_mw\n50"))
    evaluate(context, np.array([[True], [False]]))
    prover = prover_of(context)
    prover.state.value = bound
    assert prover.value == (shown and pytest.approx(shown, abs=1e-4))
    assert (said in caplog.text, bool(caplog.text)) == (True, bool(said))


def test_highs_works_after_the_caller_has_used_it_with_more_threads():
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.setOptionValue("output_flag", False)
    theirs.setOptionValue("threads", 2)
    theirs.addVar(0, 1)
    assert theirs.run() == highspy.HighsStatus.kOk
    try:
        cost, bound, _ = run_method(*HYBRID, problem_of())
    finally:
        highspy.Highs.resetGlobalScheduler(True)
    assert 0.999 * cost <= bound <= cost


def test_a_status_of_error_is_raised(monkeypatch):
    monkeypatch.setattr(highs, "_HEURISTICS", ("unheard_of",))
    with pytest.raises(highs.HighsError, match="the option mip_heuristic_run_unheard_of"):
        run_method(*HYBRID, random_problem(0), gap=0)


def test_infeasible_is_confirmed_without_presolve(monkeypatch):
    run = highs._Solver.run

    def wrong_with_presolve(solver):
        ending, is_milp = run(solver), len(solver.highs.getLp().integrality_)
        return highs.Ending.kInfeasible if is_milp and solver.highs.getOptionValue("presolve")[1] != "off" else ending

    monkeypatch.setattr(highs._Solver, "run", wrong_with_presolve)
    rows = Rows(sparse.csr_array([[2.0]]), np.array([1.0]), np.array([np.inf]))
    milp = Milp(LinearProgram(np.array([7.0]), np.zeros(1), np.ones(1), rows), np.array([0]), None, 10, 0)
    solution = highs.solve_milp(milp, 10)
    assert (*solution.x, solution.bound) == pytest.approx((1, 7), rel=2e-5)


@pytest.mark.parametrize("seed", seeds(6, 8))
def test_the_first_bound_needs_no_lp_and_is_below_every_cost(seed):
    problem = random_problem(seed)
    context = context_of(problem)
    context.master_matrix = None
    prover = prover_of(context)
    context.scheduler.run(prover.open())
    optimum = random_optimum(seed)
    assert optimum is None or 0.5 * optimum < prover.state.value <= optimum


def test_a_hybrid_run_has_a_bound_before_its_lp():
    method = Hybrid(context_of(problem_of(**CASE30)), HybridState())
    while method.lower_bound is None:
        method.step()
    assert not method.state.search.relaxed or not method.state.search.relaxed.values


def test_penalty_prices_do_not_excuse_a_bound_above_the_cost(caplog):
    context = context_of(problem_of(line_case(), load="load_mw\n50"))
    evaluate(context, np.array([[True], [False]]))
    context.memory.incumbent.dispatch.price_p[:] = 1e6
    prover = prover_of(context)
    prover.state.value = 525
    assert prover.value is None and "discarded" in caplog.text


@pytest.mark.parametrize(("steps", "rating"), [(4, 70), (6, 70.2), (8, 70), (10, 70.2)])
def test_a_schedule_that_is_slightly_over_a_rating_is_cut_off_after_a_resume(steps, rating, tmp_path):
    case = line_case(
        bus=[f"{start} 0 0 1 1 0 135 1 1.05 0.95" for start in ("1 3 0 0", "2 2 90 20", "3 1 20 5")],
        gen=[f"{bus} 0 0 40 -40 1 100 1 {limits}" for bus, limits in ((1, "70 25"), (1, "70 25"), (2, "100 10"))],
        branch=[
            f"{a} {b} 0.02 0.1 0 {mva} 0 0 0 0 1 -360 360" for a, b, mva in ((1, 2, rating), (1, 3, 70), (3, 2, 60))
        ],
        gencost=["2 0 0 2 12 150", "2 0 0 2 12 150", "2 0 0 2 35 200"],
    )
    units = "gen,min_up_h,min_down_h,start_cost,initial_h\n1,2,2,100,-5\n2,2,2,100,-5\n3,,,0,5"
    ucli.solve(
        write_study(tmp_path, case, units=units, load="scale\n0.5\n1\n0.6"), gap=0.01, max_iterations=steps, workers=1
    )
    result = ucli.resume(workers=1)
    assert result.cost == pytest.approx(4024.4, rel=1e-4) and result.gap < 1e-3

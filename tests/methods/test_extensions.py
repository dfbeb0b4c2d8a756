import numpy as np

from tests.support import context_of, evaluate, line_case, problem_of
from ucli.methods.lagrangian.recovery import Recovery, longer_on_intervals
from ucli.methods.search.local_search import descend

CASE = line_case(
    gen=["1 0 0 100 -100 1 100 1 100 0", "2 0 0 100 -100 1 100 1 100 10", "2 0 0 100 -100 1 100 1 30 30"],
    gencost=["2 0 0 2 10 0", "2 0 0 2 30 0", "2 0 0 2 25 0"],
)
UNITS = "gen,initial_h,no_load_cost,startup_mw,ramp_up_mw_h\n2,-9,100,10,60\n3,-9,1000,,"


def test_an_earlier_start_takes_the_place_of_a_peaker():
    problem = problem_of(CASE, units=UNITS, load="load_mw\n50\n50\n135\n160")
    context, on = context_of(problem), np.array([[1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 1, 0]], dtype=bool)
    (stuck,) = evaluate(context, on)
    assert context.scheduler.run(descend(context.evaluator, stuck, 3, 100)) is stuck
    context.scheduler.run(Recovery(context).lengthen_on_intervals([]))
    assert context.memory.incumbent.dispatch.on[1:].astype(int).tolist() == [[0, 1, 1, 1], [0, 0, 0, 0]]


def test_an_on_interval_that_no_ramp_holds_back_is_left_alone():
    context = context_of(problem_of(CASE, units=UNITS, load="load_mw\n50\n50\n135\n160"))
    (candidate,) = evaluate(context, np.array([[1, 1, 1, 1], [0, 0, 0, 0], [0, 0, 1, 1]], dtype=bool))
    assert longer_on_intervals(context.rules, candidate) == []

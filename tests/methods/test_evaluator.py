from dataclasses import replace

import numpy as np
import pytest

from tests.support import context_of, evaluate, problem_of
from ucli.network.opf.solver import Opf

BOTH, FIRST, SECOND = (np.array([[a] * 3, [b] * 3]) for a, b in ((True, True), (True, False), (False, True)))
LOAD = "scale,reserve\n0.5,\n1,\n0.5,"


def verdicts(context):
    return [(verdict.label, verdict.period) for verdict in context.memory.news.verdicts]


def test_labels_and_known_work_is_never_done_again():
    context = context_of(problem_of(load=LOAD + "10"))
    evaluate(context, BOTH, SECOND, BOTH & [True, True, False], BOTH)
    assert verdicts(context) == [("failed the screen", 3), ("feasible", None), ("infeasible", 2)]
    assert context.scheduler.pool.take_work().opf_solves == 4  # the first and the last period are alike
    evaluate(context, BOTH, SECOND, np.where([True, False, False], SECOND, BOTH))
    assert (context.scheduler.pool.take_work().opf_solves, len(verdicts(context))) == (0, 4)


def test_periods_are_solved_together_where_ramps_bind():
    context = context_of(problem_of(units="gen,ramp_up_mw_h\n1,20", load=LOAD))
    (candidate,) = evaluate(context, BOTH)
    assert candidate.is_feasible and candidate.joint.cost.sum() > candidate.apart.cost.sum()
    assert np.diff(context.memory.incumbent.dispatch.p_mw[0])[0] == pytest.approx(20, abs=1e-3)


def test_a_solver_failure_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(Opf, "solve", lambda *_: [])
    context = context_of(problem_of(load=LOAD))
    assert (evaluate(context, FIRST), verdicts(context)) == ([], [("solver failed", 1)])


def test_only_the_verifier_makes_a_schedule_feasible(monkeypatch):
    solve = Opf.solve
    monkeypatch.setattr(Opf, "solve", lambda *given: replace(point := solve(*given), output=0.99 * point.output))
    context = context_of(problem_of(load=LOAD))
    evaluate(context, FIRST)
    assert (context.memory.incumbent, verdicts(context)) == (None, [("solver failed", 1)])

import numpy as np

import ucli
from tests.support import context_of, evaluate
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods, NeighbourhoodState
from ucli.methods.search.local_search import SwitchCosts
from ucli.units.linear import MilpSolution
from ucli.workers.tasks import MilpTask


def test_the_milp_is_free_in_some_hundred_cells_alone(monkeypatch):
    problem, milps = ucli.read("case118.m", horizon=12).problem, []
    monkeypatch.setattr(MilpTask, "run", lambda task, *_: milps.append(task.milp) or MilpSolution(None, 0, 0))
    context = context_of(problem)
    (best,) = evaluate(context, np.ones(problem.shape, dtype=bool))
    context.scheduler.run(Neighbourhoods(context, NeighbourhoodState()).propose(SwitchCosts(context.evaluator, best)))
    is_free = (milps[0].program.low < milps[0].program.high)[milps[0].integer]
    assert 300 <= is_free.sum() < 300 + 12 < len(is_free)

import numpy as np
import pytest

import ucli
from tests.support import context_of, evaluate
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods, NeighbourhoodState
from ucli.methods.search.local_search import SwitchCosts
from ucli.units.linear import MilpSolution
from ucli.workers.tasks import MilpTask

SIZE = 200


@pytest.fixture(scope="module")
def problem():
    return ucli.read("case118.m", horizon=12).problem


def proposed(monkeypatch, problem, iterations):
    """The MILP, and the size after it."""
    milps = []
    monkeypatch.setattr(MilpTask, "run", lambda task, *_: milps.append(task.milp) or MilpSolution(None, 0, iterations))
    context, state = context_of(problem), NeighbourhoodState(size=SIZE)
    (best,) = evaluate(context, np.ones(problem.shape, dtype=bool))
    context.scheduler.run(Neighbourhoods(context, state).propose(SwitchCosts(context.evaluator, best)))
    return milps[0], state.size


def free_cells(milp):
    return (milp.program.low < milp.program.high)[milp.integer].sum()


@pytest.mark.parametrize(("iterations", "change"), [(1000, 1), (9000, 0), (40_000, -1)])
def test_the_size_follows_the_iterations(monkeypatch, problem, iterations, change):
    milp, size = proposed(monkeypatch, problem, iterations)
    assert SIZE <= free_cells(milp) < SIZE + 12 and np.sign(size - SIZE) == change

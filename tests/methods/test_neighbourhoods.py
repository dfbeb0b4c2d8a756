import numpy as np
import pytest

import ucli
from tests.support import context_of, evaluate
from ucli.methods.hybrid.neighbourhoods import Neighbourhoods, NeighbourhoodState
from ucli.methods.master import MasterState
from ucli.methods.schedules.local_search import SwitchCosts
from ucli.units.linear import MilpSolution
from ucli.workers.tasks import MilpTask

SIZE = 200


@pytest.fixture(scope="module")
def problem():
    return ucli.read("case118.m", horizon=12).problem


def proposed(monkeypatch, problem, above_lp=0.0, fruitless=0, iterations=9000, **options):
    """The MILP of the second turn, and the size after it."""
    milps = []
    monkeypatch.setattr(MilpTask, "run", lambda task, *_: milps.append(task.milp) or MilpSolution(None, 0, iterations))
    context, state = context_of(problem, **options), NeighbourhoodState(tried=1, size=SIZE)
    (best,) = evaluate(context, np.ones(problem.shape, dtype=bool))
    relaxed = MasterState(None, values=[best.merit * (1 - above_lp)])
    switches = SwitchCosts(context.evaluator, best)
    context.scheduler.run(Neighbourhoods(context, state).propose(switches, relaxed, fruitless))
    return milps[0], state.size


def free_cells(milp):
    return (milp.program.low < milp.program.high)[milp.integer].sum()


@pytest.mark.parametrize(("iterations", "change"), [(1000, 1), (9000, 0), (40_000, -1)])
def test_the_size_follows_the_iterations(monkeypatch, problem, iterations, change):
    assert np.sign(proposed(monkeypatch, problem, iterations=iterations)[1] - SIZE) == change


def test_where_opfs_are_dear_neighbourhoods_only_shrink(monkeypatch, problem):
    monkeypatch.setattr("ucli.methods.hybrid.neighbourhoods.opf_effort", lambda *_: 0.4)
    milp, size = proposed(monkeypatch, problem, above_lp=0.02, iterations=1000, time_limit=99)
    assert free_cells(milp) < 1.5 * SIZE and size < SIZE


def test_far_above_the_lp_a_large_neighbourhood_comes_before_any_kick(monkeypatch, problem):
    milp, _ = proposed(monkeypatch, problem, above_lp=0.02, fruitless=2, time_limit=99)
    assert milp.start is not None and free_cells(milp) > 2 * SIZE


@pytest.mark.parametrize(("above_lp", "fruitless", "limit"), [(0.005, 2, 99), (0.02, 4, 99), (0.02, 2, None)])
def test_otherwise_a_stalled_search_kicks_within_a_small_one(monkeypatch, problem, above_lp, fruitless, limit):
    milp, _ = proposed(monkeypatch, problem, above_lp, fruitless, time_limit=limit)
    assert milp.start is None and free_cells(milp) < SIZE

import itertools

import numpy as np
import pytest
from scipy import sparse

from tests.support import (
    CASE30,
    GEN,
    GENCOST,
    case_text,
    context_of,
    optimum_by_enumeration,
    problem_of,
    random_optimum,
    random_problem,
)
from ucli import verify
from ucli.methods.hybrid.method import Hybrid, HybridState, kinds_of_job
from ucli.methods.proof.certifier import CutPool
from ucli.network.point import NO_LIMITS, Relaxed
from ucli.store import codec
from ucli.units import highs
from ucli.units.linear import LinearProgram, Lp, Rows


@pytest.fixture
def without_milps(monkeypatch):
    def others(*jobs):
        return [kind for kind in kinds_of_job(*jobs) if kind.name not in ("branch", "milp")]

    monkeypatch.setattr("ucli.methods.hybrid.method.kinds_of_job", others)


def grown(problem, resumes=False, gap=0.001):
    context = context_of(problem, gap=gap, time_limit=999)
    method = Hybrid(context, HybridState())
    while not (step := method.step()).ending:
        if resumes and step.phase == "tree":
            context.scheduler.abandon_jobs()
            method, resumes = Hybrid(context, codec.decode(HybridState, codec.encode(method.state))), resumes - 1
    return method.state.bound


@pytest.mark.parametrize("seed", [0, 2, 3, 7])
def test_every_schedule_is_in_one_node_and_the_optimum_is_above_the_bound(seed, without_milps):
    problem = random_problem(seed)
    proof, optimum = grown(problem), random_optimum(seed)
    assert proof.master.values[-1] < proof.value <= optimum * (1 + 1e-7)
    for bits in itertools.product([False, True], repeat=9):
        if not verify.check_schedule(problem, on := np.reshape(bits, problem.shape)):
            assert (
                sum(all(low <= on[unit, t] <= high for unit, t, low, high in node.branches) for node in proof.nodes)
                == 1
            )


def test_the_tree_alone_closes_a_gap_of_integrality_across_resumes(without_milps):
    proof = grown(problem_of(**CASE30), resumes=2, gap=0.09)
    assert proof.master.values[-1] < 0.99 * 12_232.04 and 0.999 * 12_232.04 < proof.value <= 12_232.04


def test_twins_are_branched_on_by_their_count(without_milps):
    case = case_text(gen=[GEN[1]] * 3, gencost=[GENCOST[1]] * 3)
    problem = problem_of(case, units="gen,no_load_cost\n1,500\n2,500\n3,500", load="scale\n1\n0.5")
    proof, optimum = grown(problem), optimum_by_enumeration(problem)
    assert {branch.unit for node in proof.nodes for branch in node.branches} == {0}
    assert proof.master.values[-1] < 0.99 * optimum and 0.999 * optimum < proof.value <= optimum


def half_or_more(low, high):
    rows = Rows(sparse.csr_array([[1.0, 1.0]]), np.array([0.75]), np.array([np.inf]))
    return Lp(LinearProgram(np.array([3.0, 1.0]), np.array([low, 0.0]), np.array([high, 0.25]), rows))


def test_a_side_without_a_solution_is_proven_so():
    off, on = highs.probe(half_or_more(0, 0), 10), highs.probe(half_or_more(1, 1), 10)
    assert (off.bound, on.bound) == (np.inf, pytest.approx(3))


def test_a_side_that_highs_only_calls_infeasible_is_kept(monkeypatch):
    monkeypatch.setattr(highs.highspy.Highs, "getDualRay", lambda _: (None, True, np.array([-1.0])))
    assert highs.probe(half_or_more(0, 0), 10).bound == -np.inf


@pytest.mark.parametrize("seed", range(5))
def test_an_lp_solves_without_an_iteration_from_its_own_basis(seed):
    random = np.random.default_rng(seed)
    matrix, inside = sparse.csr_array(random.normal(size=(12, 9))), random.random(9)
    rows = Rows(matrix, matrix @ inside - random.choice([0.3, np.inf], 12), matrix @ inside + 0.3)
    lp = Lp(LinearProgram(random.normal(size=9), np.zeros(9), np.ones(9), rows))
    cold = highs.solve_lp(lp, 10)
    warm = highs.solve_lp(Lp(lp.program, cold.basis), 10)
    assert cold.iterations > 0 == warm.iterations and warm.bound == pytest.approx(cold.bound)


def test_the_pool_offers_each_period_its_tightest_new_cuts():
    pool = CutPool(2)
    pool.add(Relaxed(np.ones(1), 0.0, np.array([0, 1]), np.array([k, 10.0 - k]), NO_LIMITS) for k in (1.0, 2.0, 3.0))
    first = pool.tightest(np.zeros((1, 2)), [], count=1)
    assert [(cut.period, cut.level) for cut in first] == [(0, 3), (1, 9)]
    assert [(cut.period, cut.level) for cut in pool.tightest(np.zeros((1, 2)), first)] == [
        (0, 2),
        (0, 1),
        (1, 8),
        (1, 7),
    ]

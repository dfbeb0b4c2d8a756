import numpy as np
import pytest

from tests.support import MATPOWER, PGLIB, opf_with_all_on, problem_of
from ucli.network.cliques import Tightness, maximal_cliques
from ucli.network.equations import Equations
from ucli.network.relaxation import conic
from ucli.network.relaxation import solver as relaxation
from ucli.network.snapshot import Snapshot

TERMS = "constraint,variable,element,coefficient,min,max\n"


def bound_of(problem, tightness=Tightness.CLIQUES):
    equations = Equations(problem)
    snapshot = Snapshot.of_shares(problem, 0, 1.0 * problem.units.available)
    (cut,) = relaxation.Relaxation(equations, tightness).solve(snapshot, equations.branch_limits, 60).cuts
    return cut.level + problem.units.running_cost.best_response(cut.price[:, None], problem.low, problem.high)[1].sum()


@pytest.mark.parametrize(
    ("arguments", "gap"),
    [
        ({"case": MATPOWER / "case30.m"}, 1e-4),
        ({"case": MATPOWER / "case30.m", "flow_limit": "current"}, 1e-4),
        ({"case": MATPOWER / "case30pwl.m"}, 1e-4),
        ({"case": MATPOWER / "case118.m"}, 1e-4),
        ({"case": PGLIB / "opf/sad/pglib_opf_case14_ieee__sad.m"}, 2e-3),
        ({"constraints": TERMS + "c,p_mw,1,1,,50"}, 1e-4),
        ({"constraints": TERMS + "c,vm_pu,1,1,,0.93"}, 5e-4),
        ({"constraints": TERMS + "c,va_deg,1,1,-9,1\nc,va_deg,2,-1,,"}, 0.02),
    ],
)
def test_the_bound_is_below_the_opf_and_close(arguments, gap):
    problem = problem_of(**arguments)
    cost = opf_with_all_on(problem)[1]
    assert cost * (1 - gap) <= bound_of(problem) <= cost


def test_limits_on_currents_close_a_gap_that_semidefinite_blocks_leave():
    """The published gap of the semidefinite relaxation is 5.2%."""
    problem = problem_of(PGLIB / "opf/pglib_opf_case5_pjm.m")
    cost = opf_with_all_on(problem)[1]
    assert 0.99 * cost < bound_of(problem) < bound_of(problem, Tightness.STARS) <= cost


@pytest.mark.parametrize("iterations", [1, 3, 6, 9])
def test_the_bound_holds_when_the_solver_is_cut_short(iterations, monkeypatch):
    monkeypatch.setitem(conic._SETTINGS, "max_iter", iterations)
    assert bound_of(problem_of(MATPOWER / "case30.m")) <= 576.8924


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_for_multipliers_that_are_plain_wrong(seed, monkeypatch):
    solve = conic.ConicForm.solve

    def noisy(*arguments):
        z, y = solve(*arguments)
        return z, y + np.random.default_rng(seed).normal(0, 10.0 ** -(2 + seed), len(y))

    monkeypatch.setattr(conic.ConicForm, "solve", noisy)
    assert bound_of(problem_of(MATPOWER / "case30.m")) <= 576.8924


def test_a_ring_is_cut_into_triangles():
    cliques = maximal_cliques(6, np.array([0, 1, 2, 3, 0, 4]), np.array([1, 2, 3, 4, 4, 5]))
    assert sorted(map(len, cliques)) == [2, 3, 3, 3]


def test_a_panic_in_clarabel_is_a_second_try(monkeypatch):
    solver = conic.clarabel.DefaultSolver

    def panicking(*program):
        if not program[-1].iterative_refinement_enable:
            raise type("PanicException", (BaseException,), {})
        return solver(*program)

    monkeypatch.setattr(conic.clarabel, "DefaultSolver", panicking)
    assert bound_of(problem_of(MATPOWER / "case30.m")) == pytest.approx(576.89, abs=0.05)

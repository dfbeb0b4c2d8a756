"""The master's LP of a large fleet, tried on small ones."""

import numpy as np
import pytest
from scipy import sparse

from tests.support import HYBRID, context_of, optimum_by_enumeration, problem_of, random_day, run_method, seeds
from ucli.bundled import EXAMPLES
from ucli.methods.opening import Opening, open_with_all_units
from ucli.network.point import cuts_of
from ucli.units import master as master_model
from ucli.units.core import solve_by_core
from ucli.units.highs import solve_lp, solve_milp
from ucli.units.linear import Core, LinearProgram, Lp, Milp, Rows


@pytest.fixture(scope="module")
def master():
    tables = {role: EXAMPLES / f"case118.{role}.csv" for role in ("units", "load")}
    context = context_of(problem_of(EXAMPLES / "case118.m", horizon=8, **tables))
    model = context.master_matrix.model
    points = context.scheduler.run(open_with_all_units(context, Opening()))
    program = model.program.with_rows(model.first_tangents())
    links = np.pad(model.links, (0, len(program.rows.lower) - len(model.links)))
    program = program.with_rows(model.cut_rows(cuts_of(points)))
    return program, Core(links, model.binary, None), solve_lp(Lp(program), 60)


def test_the_bound_is_nearly_that_of_the_whole_lp(master):
    program, core, whole = master
    assert whole.bound * (1 - 3e-4) <= solve_by_core(Lp(program, core=core), 60).bound <= whole.bound * (1 + 1e-9)


def test_a_unit_that_is_held_wrongly_is_freed(master):
    program, core, whole = master
    share = whole.x[core.binary]
    held = np.where(share > 0.999, 1.0, np.nan)
    wrong = np.flatnonzero((share < 1e-9) & (program.high[core.binary] > 0))[:20]
    held[wrong] = 1
    solution = solve_by_core(Lp(program, core=core._replace(held=held)), 60)
    assert np.isnan(solution.held[wrong]).all() and (solution.held == 1).any()
    assert program.cost @ solution.x == pytest.approx(whole.bound, rel=3e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_whatever_is_held(master, seed):
    program, core, whole = master
    held = np.random.default_rng(seed).choice([0, 1, np.nan], len(core.binary), p=[0.02 * seed, 0.9 - 0.02 * seed, 0.1])
    assert solve_by_core(Lp(program, core=core._replace(held=held)), 60).bound <= whole.bound * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeds(3, 8))
def test_bound_optimum_and_cost_are_in_order_as_for_a_large_fleet(seed, monkeypatch):
    monkeypatch.setattr(master_model, "_MOST_FOR_SIMPLEX", 0)
    problem = random_day(seed)
    optimum = optimum_by_enumeration(problem)
    cost, bound, _ = run_method(*HYBRID, problem, gap=0.01)
    assert (cost is None) == (optimum is None)
    if optimum is not None:
        assert bound <= optimum * (1 + 1e-7) and cost == pytest.approx(optimum, rel=1e-3)


def test_a_milp_without_integers_has_the_bound_of_its_lp():
    rows = Rows(sparse.csr_array([[1.0, 1.0]]), np.array([-np.inf]), np.array([3.0]))
    program = LinearProgram(np.array([-2.0, -1.0]), np.zeros(2), np.full(2, 2.0), rows)
    assert -5.001 < solve_milp(Milp(program, np.zeros(0, dtype=int), None, 10, 0), 10).bound <= -5

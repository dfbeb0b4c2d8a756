"""The master's LP for a large fleet, on the whole of which the simplex method takes minutes.

Most units are clearly on or off. They are *held*, and the LP of the rest, its *core*, gives prices for the few rows
that tie units together. At those prices all units come apart, and are solved exactly and quickly. Their multipliers and
the prices give a bound on the whole LP by weak duality. Where a held unit would rather switch, it joins the core.
"""

import time
from dataclasses import replace

import numpy as np

from ucli.problem import Floats
from ucli.units.highs import approximate, solve_lp
from ucli.units.linear import Core, LinearProgram, Lp, LpSolution

_FIRST_ORDER_ITERATIONS = 2000
_ROUNDS = 4
_CLOSE = 2e-4  # of the core's value: how near the bound must come
_WHOLE = 0.02  # how near to 0 or 1 a share must be


def solve_by_core(lp: Lp, seconds: float) -> LpSolution | None:
    assert lp.core
    ends_at = time.monotonic() + seconds
    if not (core := _first_core(lp.program, lp.core, seconds / 2) if lp.core.held is None else lp.core):
        return None
    best: LpSolution | None = None
    program, basis, joined, iterations = lp.program, lp.basis, np.zeros(0, dtype=int), 0
    for _ in range(_ROUNDS):
        if (seconds := ends_at - time.monotonic()) <= 0:
            break
        held = core.held
        assert held is not None
        if not (solution := _solve_held(replace(lp, program=program, basis=basis), core, seconds)):
            # What is held breaks a rule. First the units that are off are freed, and then all.
            is_off = held == 0
            core = core._replace(held=np.where(is_off | ~is_off.any(), np.nan, held))
            continue
        if lp.lazy:
            program, joined = program.with_rows(lp.lazy.only(solution.joined)), np.r_[joined, solution.joined]
        basis, iterations = solution.basis, iterations + solution.iterations
        if not (alone := _at_prices(program, core, solution.duals, seconds / 2)):
            break
        value, bound = float(program.cost @ solution.x), max(alone.bound, best.bound if best else -np.inf)
        core = core._replace(held=np.where(abs(alone.x[core.binary] - held) > _WHOLE, np.nan, held))
        best = LpSolution(solution.x, solution.duals, bound, basis, joined, iterations, core.held)
        if value - bound <= _CLOSE * abs(value):
            break
    return best


def _first_core(program: LinearProgram, core: Core, seconds: float) -> Core | None:
    """HiGHS's first-order method finds rough shares and prices in a tenth of the time of the simplex method."""
    smaller = program.reduced()
    if not (found := approximate(smaller.program, _FIRST_ORDER_ITERATIONS, seconds)):
        return None
    share = smaller.restored(found[0])[core.binary]
    if not (alone := _at_prices(program, core, smaller.all_duals(found[1]), seconds)):
        return None
    is_clear = (abs(np.array([share, alone.x[core.binary]]) - share.round()) <= _WHOLE).all(axis=0)
    return core._replace(held=np.where(is_clear, share.round(), np.nan))


def _solve_held(lp: Lp, core: Core, seconds: float) -> LpSolution | None:
    smaller = core.applied_to(lp.program).reduced()
    lazy = lp.lazy and smaller.rows(lp.lazy)
    if not (found := solve_lp(Lp(smaller.program, lp.basis and smaller.basis(lp.basis), lazy, lp.groups), seconds)):
        return None
    smaller = smaller._replace(has_row=np.r_[smaller.has_row, np.ones(len(found.joined), dtype=bool)])
    x, duals, basis = smaller.restored(found.x), smaller.all_duals(found.duals), smaller.whole_basis(found.basis)
    return found._replace(x=x, duals=duals, basis=basis)


def _at_prices(program: LinearProgram, core: Core, duals: Floats, seconds: float) -> LpSolution | None:
    """Solve the units alone at the links' multipliers, which proves a bound on the whole program."""
    links = np.r_[core.links, np.ones(len(duals) - len(core.links), dtype=bool)]
    prices = links * duals * np.isfinite(np.where(duals > 0, program.rows.lower, program.rows.upper))
    apart = replace(program, cost=program.cost - prices @ program.rows.matrix, rows=program.rows.only(~links))
    if not (alone := solve_lp(Lp(apart), seconds, presolve="off")):
        return None
    prices[~links] = alone.duals
    return alone._replace(bound=program.proven_bound(prices))

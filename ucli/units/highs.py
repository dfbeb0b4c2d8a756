"""Solves LPs and MILPs with HiGHS, and checks every status that it returns."""

from dataclasses import replace
from functools import partial
from typing import Any

import highspy
import numpy as np

from ucli.problem import Floats, Ints
from ucli.units.linear import (
    AT_LOWER,
    AT_UPPER,
    BASIC,
    Basis,
    Dive,
    LinearProgram,
    Lp,
    LpSolution,
    Milp,
    MilpSolution,
    Rows,
    Side,
)

Ending = highspy.HighsModelStatus

_MILP_TOLERANCE = 1e-6
_MILP_MARGIN = 10 * _MILP_TOLERANCE  # the share of a branch-and-bound bound that is given up for that tolerance
_LAZY_ROUNDS = 8
_BROKEN = 1e-3
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_SOUND_ENDINGS = (Ending.kOptimal, Ending.kTimeLimit, Ending.kSolutionLimit, Ending.kInterrupt)
_STATUSES = np.array([highspy.HighsBasisStatus(number) for number in (AT_LOWER, BASIC, AT_UPPER)], dtype=object)
_DEVEX = 1  # HiGHS's number for this rule of edge weights
_MOST_DIVING_STEPS, _NEARLY_AS_LARGE = 150, 0.7
_NONE, _SLIVER, _WHOLE = 1e-5, 0.02, 0.995  # shares of a unit


class HighsError(RuntimeError):
    pass


def _check(status: highspy.HighsStatus, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise HighsError(f"HiGHS refused {what}")


class _Solver:
    def __init__(self, program: LinearProgram, **options: Any) -> None:
        self.highs = highspy.Highs()
        self.set(output_flag=False, threads=1, **options)
        none = np.zeros(0, dtype=np.int32)
        columns = len(program.cost), program.cost, program.low, program.high
        _check(self.highs.addCols(*columns, 0, none, none, np.zeros(0)), "the columns")
        self.add(program.rows)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            _check(self.highs.setOptionValue(name, value), f"the option {name}")

    def add(self, rows: Rows) -> None:
        matrix = rows.matrix
        entries = matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        _check(self.highs.addRows(len(rows.lower), rows.lower, rows.upper, *entries), "rows")

    def bound(self, columns: np.ndarray, low: Floats, high: Floats) -> None:
        _check(self.highs.changeColsBounds(len(columns), columns, low, high), "bounds")

    def run(self) -> highspy.HighsModelStatus:
        status = self.highs.run()
        if status == highspy.HighsStatus.kError and self.highs.getModelStatus() == Ending.kNotset:
            # All of a process's solvers share one pool of threads, which the caller may have sized already.
            self.set(threads=0)
            status = self.highs.run()
        if self.highs.getModelStatus() not in (Ending.kSolveError, Ending.kUnknown):  # these are numerical
            _check(status, f"to solve: {self.highs.modelStatusToString(self.highs.getModelStatus())}")
        return self.highs.getModelStatus()

    def run_lp(self) -> highspy.HighsModelStatus:
        """A basis can go bad among nearly parallel cuts, so an LP that fails is solved afresh."""
        if (ending := self.run()) in (Ending.kOptimal, Ending.kTimeLimit):
            return ending
        _check(self.highs.clearSolver(), "to start afresh")
        return self.run()

    def cost_with(self, columns: np.ndarray, value: float) -> float:
        self.bound(columns, *np.full((2, len(columns)), float(value)))
        return self.highs.getInfo().objective_function_value if self.run() == Ending.kOptimal else np.inf

    def start_from(self, basis: Basis | None) -> None:
        if not basis:
            return
        given = highspy.HighsBasis()
        given.col_status, given.row_status = (_STATUSES[part].tolist() for part in basis)
        given.alien = True  # HiGHS mends it if rows that were tight have gone
        _check(self.highs.setBasis(given), "a basis")
        self.set(simplex_dual_edge_weight_strategy=_DEVEX)  # exact weights cost more than a warm solve

    def proves_infeasible(self, program: LinearProgram) -> bool:
        """Say whether HiGHS's ray of multipliers shows the program to be infeasible. Its word alone is not enough."""
        if self.highs.getModelStatus() != Ending.kInfeasible:
            return False
        _, has_ray, ray = self.highs.getDualRay()
        return has_ray and replace(program, cost=0 * program.cost).proven_bound(np.array(ray)) > 0

    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def duals(self) -> Floats:
        return np.array(self.highs.getSolution().row_dual)

    def basis(self, program: LinearProgram) -> Basis:
        """Work out the basis from the solution, since `getBasis` takes as long as a short solve."""
        x, rows = self.values(), program.rows
        level = np.r_[x, rows.matrix @ x]
        is_at_top = np.r_[program.high, rows.upper] - level < level - np.r_[program.low, rows.lower]
        status = np.where(is_at_top, AT_UPPER, AT_LOWER)
        assert rows.matrix.nnz, "HiGHS crashes without a matrix to factorise"
        answer, basic = self.highs.getBasicVariables()
        _check(answer, "its basis")
        status[np.where(basic < 0, len(x) - 1 - basic, basic)] = BASIC  # row r is given as −1 − r
        return Basis(status[: len(x)], status[len(x) :])


def approximate(program: LinearProgram, iterations: int, seconds: float) -> tuple[Floats, Floats] | None:
    """Returns the values and multipliers after so many iterations of the primal-dual hybrid gradient method."""
    solver = _Solver(program, solver="pdlp", pdlp_iteration_limit=iterations, presolve="off", time_limit=seconds)
    solver.run()
    x, duals = solver.values(), solver.duals()
    is_whole = (len(duals), len(x)) == program.rows.matrix.shape
    return (x, duals) if is_whole and np.isfinite(np.r_[x, duals]).all() else None


def solve_lp(lp: Lp, seconds: float, **options: Any) -> LpSolution | None:
    solver = _Solver(lp.program, time_limit=seconds, **options)
    solver.start_from(lp.basis)
    program, joined, iterations = lp.program, np.zeros(0, dtype=int), 0
    for rounds_left in reversed(range(_LAZY_ROUNDS)):
        if solver.run_lp() != Ending.kOptimal:
            return None
        x, iterations = solver.values(), iterations + solver.highs.getInfo().simplex_iteration_count
        if not (rounds_left and lp.lazy and len(broken := _most_broken(lp, x))):
            break
        rows = lp.lazy.only(broken)
        solver.add(rows)
        program, joined = program.with_rows(rows), np.r_[joined, broken]
    duals = solver.duals()
    return LpSolution(x, duals, program.proven_bound(duals), solver.basis(program), joined, iterations)


def _most_broken(lp: Lp, x: Floats) -> Ints:
    assert lp.lazy and lp.groups is not None
    shortfall = lp.lazy.lower - lp.lazy.matrix @ x
    order = np.argsort(-shortfall, kind="stable")[: (shortfall > _BROKEN).sum()]
    return order[np.unique(lp.groups[order], return_index=True)[1]]


def probe(lp: Lp, seconds: float) -> Side:
    """Solve one side of a branch, from its parent's basis."""
    solver = _Solver(lp.program, time_limit=seconds, presolve="off")
    solver.start_from(lp.basis)
    if solver.run() != Ending.kOptimal:
        return Side(np.inf if solver.proves_infeasible(lp.program) else -np.inf)
    return Side(lp.program.proven_bound(solver.duals()), solver.values(), solver.basis(lp.program))


def dive(task: Dive, seconds: float) -> Floats | None:
    """Round up and solve again until no binary is fractional, or the steps run out. Returns the last solution."""
    solver, binary = _Solver(task.program, time_limit=seconds), task.binary.astype(np.int32)
    solver.set(simplex_dual_edge_weight_strategy=_DEVEX)
    solver.start_from(task.basis)
    x, fixed = None, binary[:0]
    for _ in range(_MOST_DIVING_STEPS):
        if (ending := solver.run()) not in (Ending.kOptimal, Ending.kInfeasible):
            ending = solver.run_lp()
        if ending == Ending.kInfeasible and len(fixed):
            # Together they break a rule, so only the first stays; alone it does, so it goes the other way.
            solver.bound(fixed[1:], task.program.low[fixed[1:]], task.program.high[fixed[1:]])
            solver.bound(fixed[:1], *np.full((2, 1), float(len(fixed) > 1)))
            fixed = fixed[: len(fixed) > 1]
            continue
        if ending != Ending.kOptimal:
            break
        x = solver.values()
        share = np.where(x[binary] < _WHOLE, x[binary], 0)
        large_count = (share > max(_NONE, _NEARLY_AS_LARGE * share.max(initial=0))).sum()
        largest_first = np.argsort(-share, kind="stable")[:large_count]
        fixed = binary[largest_first[np.sort(np.unique(task.groups[largest_first], return_index=True)[1])]]
        if not len(fixed):
            break
        # A sliver of a unit may be all that holds a voltage up, or of hardly any use.
        side = 1 if share.max() > _SLIVER else min((0, 1), key=partial(solver.cost_with, fixed))
        solver.bound(fixed, *np.full((2, len(fixed)), float(side)))
    return x


def solve_milp(milp: Milp, seconds: float) -> MilpSolution:
    solver = _milp_solver(milp, seconds)
    ending = solver.run()
    if ending == Ending.kInfeasible:  # presolve has been known to say so wrongly
        solver = _milp_solver(milp, max(seconds - solver.highs.getRunTime(), 0.01), presolve="off")
        ending = solver.run()
    info = solver.highs.getInfo()
    if ending == Ending.kInfeasible:
        return MilpSolution(None, np.inf, info.simplex_iteration_count)
    is_found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if ending in _SOUND_ENDINGS and np.isfinite(info.mip_dual_bound) else -np.inf
    if not len(milp.integer):  # HiGHS then solves an LP, and leaves its branch-and-bound bound at 0
        bound = milp.program.proven_bound(solver.duals()) if ending == Ending.kOptimal else -np.inf
    x = solver.values() if is_found else None
    return MilpSolution(x, bound - _MILP_MARGIN * abs(bound), info.simplex_iteration_count)


def _milp_solver(milp: Milp, seconds: float, **options: Any) -> _Solver:
    solver, integer = _Solver(milp.program, time_limit=seconds, **options), milp.integer.astype(np.int32)
    is_integer = np.ones(len(integer), dtype=np.uint8)
    _check(solver.highs.changeColsIntegrality(len(integer), integer, is_integer), "the integers")
    solver.set(mip_max_nodes=milp.nodes, mip_abs_gap=float(milp.gap), mip_rel_gap=0.0)
    solver.set(mip_feasibility_tolerance=_MILP_TOLERANCE)
    # Without restarts and sub-MIPs, HiGHS is three to four times as quick on the search's neighbourhoods.
    solver.set(mip_allow_restart=False, mip_pscost_minreliable=0, mip_allow_cut_separation_at_nodes=False)
    # Given a start, HiGHS's heuristics take three quarters of the time and add little.
    solver.set(**{f"mip_heuristic_run_{name}": milp.heuristics and milp.start is None for name in _HEURISTICS})
    if np.isfinite(enough := milp.enough + 2 * _MILP_MARGIN * abs(milp.enough)):
        solver.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(event.data_out.mip_dual_bound >= enough))
    if milp.start is not None:
        given = integer[: len(milp.start)]
        start = np.clip(milp.start, milp.program.low[given], milp.program.high[given])
        _check(solver.highs.setSolution(len(given), given, start), "a start")
    return solver

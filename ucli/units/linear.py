"""Linear programs as matrices, and HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ucli.problem import Floats, Ints

_ROUNDING = 1e-13  # relative allowance for floating-point error in the proof
_MILP_MARGIN = 1e-6  # of HiGHS's branch-and-bound bound; ten times its feasibility tolerance on rows
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
_SOUND_ENDINGS = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kSolutionLimit,
)


class Rows(NamedTuple):
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, *parts: "Rows") -> "Rows":
        matrices, lower, upper = zip(*parts)
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(lower), np.concatenate(upper))

    def only(self, kept: Any) -> "Rows":
        return Rows(self.matrix[kept], self.lower[kept], self.upper[kept])


@dataclass(frozen=True)
class LinearProgram:
    cost: Floats
    low: Floats  # finite, as is `high`, which `proven_bound` needs
    high: Floats
    rows: Rows

    def with_rows(self, *rows: Rows) -> "LinearProgram":
        return replace(self, rows=Rows.stacked(self.rows, *rows))

    def proven_bound(self, duals: Floats) -> float:
        """Weak duality, which holds for any multipliers at all, so the solver's tolerances do not matter."""
        matrix, lower, upper = self.rows
        limit = np.where(duals > 0, lower, upper)
        duals, limit = (np.where(np.isfinite(limit), values, 0) for values in (duals, limit))
        reduced = self.cost - matrix.T @ duals
        at = np.where(reduced > 0, self.low, self.high)
        size = abs(duals) @ abs(limit) + (abs(self.cost) + abs(matrix).T @ abs(duals)) @ abs(at)
        return float(duals @ limit + reduced @ at - _ROUNDING * size)


def _loaded(program: LinearProgram) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    none = np.zeros(0, dtype=np.int32)
    highs.addCols(len(program.cost), program.cost, program.low, program.high, 0, none, none, np.zeros(0))
    _append(highs, program.rows)
    return highs


def _append(highs: highspy.Highs, rows: Rows) -> None:
    matrix = rows.matrix
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    if (
        highs.addRows(len(rows.lower), rows.lower, rows.upper, matrix.nnz, starts, columns, matrix.data)
        == highspy.HighsStatus.kError
    ):
        raise ValueError("HiGHS refused rows of the commitment model")


class LpSolution(NamedTuple):
    x: Floats
    duals: Floats
    bound: float


class PersistentLp:
    """One HiGHS instance that keeps its basis while rows come and go."""

    def __init__(self, program: LinearProgram, should_stop: Callable[[], bool]) -> None:
        self.program = program
        self._highs = _loaded(program)
        self._highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(should_stop()))

    def add(self, rows: Rows) -> None:
        self.program = self.program.with_rows(rows)
        _append(self._highs, rows)

    def delete(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        kept = np.setdiff1d(np.arange(len(self.program.rows.lower)), rows, assume_unique=True)
        self.program = replace(self.program, rows=self.program.rows.only(kept))

    def solve(self) -> LpSolution | None:
        self._highs.run()
        if self._highs.getModelStatus() not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInterrupt):
            self._highs.clearSolver()  # a basis can go bad among nearly parallel cuts
            self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual)
        return LpSolution(np.array(solution.col_value), duals, self.program.proven_bound(duals))


class MilpSolution(NamedTuple):
    x: Floats | None
    bound: float  # infinite if HiGHS has shown that there is no solution


@dataclass(frozen=True)
class Milp:
    program: LinearProgram
    binary: Ints
    start: Floats | None  # of the binaries
    nodes: int  # unlike time, a limit on nodes ends the search at the same point on every machine
    gap: float  # in the units of the cost

    def solve(self, seconds: float) -> MilpSolution:
        highs, binary = _loaded(self.program), self.binary.astype(np.int32)
        highs.changeColsIntegrality(len(binary), binary, np.ones(len(binary), dtype=np.uint8))
        options = {"time_limit": seconds, "mip_max_nodes": self.nodes, "mip_abs_gap": self.gap, "mip_rel_gap": 0.0}
        options |= {"mip_allow_restart": False, "mip_pscost_minreliable": 0, "mip_allow_cut_separation_at_nodes": False}
        # Given a start, HiGHS's heuristics take three quarters of the time and add little.
        options |= {f"mip_heuristic_run_{name}": self.start is None for name in _HEURISTICS}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if self.start is not None:
            highs.setSolution(len(binary), binary, self.start)
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return MilpSolution(None, np.inf)
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        bound = info.mip_dual_bound if status in _SOUND_ENDINGS and np.isfinite(info.mip_dual_bound) else -np.inf
        return MilpSolution(
            np.array(highs.getSolution().col_value) if found else None, bound - _MILP_MARGIN * abs(bound)
        )

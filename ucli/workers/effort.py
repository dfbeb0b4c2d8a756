"""Guesses the seconds that work takes. The guesses steer a run, so they are the same on every machine."""

from typing import TYPE_CHECKING

from ucli.network.cliques import Tightness, affordable_cliques, solving_seconds
from ucli.problem import Problem

if TYPE_CHECKING:
    from ucli.units.linear import LinearProgram

_OPF_SECONDS_PER_BUS = 1.2e-4
_MARGIN_PER_SECOND, _WIDEST_MARGIN = 1e-3, 2e-4  # of the grid's size
_PREVENTIVE_OPFS = 12
SLOW_SECONDS = 6.0  # of one relaxation


def opf_effort(problem: Problem) -> float:
    return _OPF_SECONDS_PER_BUS * (len(problem.network.buses) + 30)


def search_opf_effort(problem: Problem) -> float:
    """Estimate the seconds of an OPF that the search asks for, which under preventive security takes rounds."""
    return opf_effort(problem) * (_PREVENTIVE_OPFS if problem.is_preventive else 1)


def screening_effort(problem: Problem, contingencies: int) -> float:
    """Estimate the seconds of one period's contingency analysis."""
    return opf_effort(problem) * (1 + 0.003 * contingencies)


def affordable_margin_mw(problem: Problem) -> float:
    """Return the margin on an outage cut that is worth a screening saved: the longer that takes, the wider."""
    seconds = screening_effort(problem, len(problem.contingencies or ()))
    return min(_MARGIN_PER_SECOND * seconds, _WIDEST_MARGIN) * problem.size_mw


def semidefinite_effort(problem: Problem, tightness: Tightness) -> float:
    lines = problem.network.branches
    return solving_seconds(affordable_cliques(len(problem.network.buses), lines.start, lines.end, tightness))


def milp_effort(program: "LinearProgram", iterations: float) -> float:
    return 0.02 + program.rows.matrix.nnz * (3e-6 + 2e-9 * iterations)


def lp_effort(program: "LinearProgram") -> float:
    return 0.01 + 4e-6 * program.rows.matrix.nnz

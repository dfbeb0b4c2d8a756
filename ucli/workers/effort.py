"""Guesses at the seconds that work takes. They steer a run, so they are the same on every machine."""

from typing import TYPE_CHECKING

from ucli.network.cliques import Tightness, affordable_cliques, solving_seconds
from ucli.problem import Problem

if TYPE_CHECKING:
    from ucli.units.linear import LinearProgram

_OPF_SECONDS_PER_BUS = 1.2e-4
CHEAP_OPF_SECONDS = 0.08  # a sweep then takes no longer than a MILP
SLOW_SECONDS = 6.0  # of one relaxation


def typical_flows(problem: Problem) -> int:
    """In one OPF: the period's own, and those after the contingencies that it has."""
    return 4 if problem.contingencies else 1


def opf_effort(problem: Problem, flows: int | None = None) -> float:
    usual = 2 * typical_flows(problem) - 1  # flows that are tied take more iterations
    return _OPF_SECONDS_PER_BUS * (len(problem.network.buses) + 30) * (flows or usual)


def semidefinite_effort(problem: Problem, tightness: Tightness) -> float:
    lines = problem.network.branches
    return solving_seconds(affordable_cliques(len(problem.network.buses), lines.start, lines.end, tightness))


def milp_effort(program: "LinearProgram", iterations: float) -> float:
    return 0.02 + program.rows.matrix.nnz * (3e-6 + 2e-9 * iterations)

"""Users' linear constraints within a period. They belong to the network, and reach the LPs as cuts."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ucli.problem import Constraints, Problem
from ucli.problem.window import Window
from ucli.units.dispatch.rule import DispatchModel, DispatchRule


def add_constraints_on_outputs(model: DispatchModel) -> None:
    """The master has the hard ones on P and Q alone as rows too, unless they name a Q on a trajectory."""
    problem, rows = model.problem, model.problem.constraints
    has_trajectory = problem.may_have_trajectory.any(axis=1)
    is_known = np.isin(rows.column, np.flatnonzero(~np.r_[np.zeros_like(has_trajectory), has_trajectory]))
    is_wanted = ~rows.is_soft & (np.bincount(rows.row, ~is_known, len(rows)) == 0)
    applies = is_wanted[:, None] & ((rows.period[:, None] < 0) | (rows.period[:, None] == np.arange(problem.shape[1])))
    term, period = np.nonzero(applies[rows.row])
    terms = rows.coefficient[term] * model.output[rows.column[term], period]
    total = terms.added_into(np.ravel_multi_index((rows.row[term], period), applies.shape), applies.shape)
    model.lp.begin("output_constraints", "constraint {} cannot be met", rows.name)
    model.lp.require(total.within(rows.lower[:, None], rows.upper[:, None]))


class UserConstraints(DispatchRule):
    def loosened(self, problem: Problem) -> Problem:
        """Widen each row by its own tolerance, and by that of each output in it, which even a unit that is off has."""
        rows = problem.constraints
        size = np.bincount(rows.row, abs(rows.coefficient), len(rows))
        allowed = problem.constraint_tolerances + problem.tolerance_mw * size
        return replace(problem, constraints=replace(rows, lower=rows.lower - allowed, upper=rows.upper + allowed))

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        rows, begins = problem.constraints, window.start.period
        applies = (rows.period < 0) | ((rows.period >= begins) & (rows.period < window.stop))
        is_term = applies[rows.row]
        inside = Constraints(
            name=tuple(compress(rows.name, applies)),
            lower=rows.lower[applies],
            upper=rows.upper[applies],
            period=np.where(rows.period < 0, -1, rows.period - begins)[applies],
            row=(np.cumsum(applies) - 1)[rows.row[is_term]],
            column=rows.column[is_term],
            coefficient=rows.coefficient[is_term],
            penalty=None if rows.penalty is None else rows.penalty[applies],
        )
        return replace(part, constraints=inside)

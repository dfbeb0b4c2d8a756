"""How far a unit's P can move after a contingency: by its response, and within its range."""

from dataclasses import replace

import numpy as np

from ucli.problem import Problem
from ucli.units.dispatch.rule import DispatchModel, DispatchRule


class Response(DispatchRule):
    def add_rows(self, model: DispatchModel) -> None:
        """There are variables only where a unit can move, but not across its whole range."""
        problem, on, lp = model.problem, model.schedule.on, model.lp
        response_mw = problem.response[: len(problem.units)] if problem.contingencies else np.zeros(problem.shape)
        may_be_on = on.has_terms | (on.constant > 0)
        is_limited = may_be_on & (response_mw > 0) & (response_mw < problem.pmax_mw - problem.pmin_mw)
        rise = model.variables["rise"] = lp.add_variables(0, response_mw, is_limited)
        fall = model.variables["fall"] = lp.add_variables(0, response_mw, is_limited)
        if is_limited.any():
            model.begin("response_limits", "respond more")
            lp.require(rise <= response_mw * on, is_limited)
            lp.require(fall <= response_mw * on, is_limited)
            lp.require(model.p_while_on + rise <= problem.pmax_mw * on, is_limited)
            lp.require(model.p_while_on - fall >= problem.pmin_mw * on, is_limited)

    def loosened(self, problem: Problem) -> Problem:
        if not (outages := problem.contingencies):
            return problem
        return replace(problem, contingencies=replace(outages, response_mw=outages.response_mw + problem.tolerance_mw))

"""Load is shed only where there is some, and all of it is paid for."""

from collections.abc import Iterator

import numpy as np

from ucli.problem import Dispatch, Problem
from ucli.verify.violations import Rule, Violation, broken


def shedding_violations(problem: Problem, dispatch: Dispatch) -> Iterator[Violation]:
    buses, tolerance = problem.network.buses, problem.tolerance_mw
    if dispatch.shed_mw is None and not problem.shedding:
        return
    shed = np.zeros(dispatch.vm_pu.shape) if dispatch.shed_mw is None else dispatch.shed_mw
    most = problem.loads()[: len(buses)].clip(0) * bool(problem.shedding)
    rule = Rule("shedding", np.maximum(shed - most, -shed), tolerance, "MW", "sheds {} outside its load")
    yield from broken(rule, lambda bus: int(buses.number[bus]), buses.label)
    unpaid = abs(shed.sum(axis=0) - problem.is_shedding @ dispatch.p_mw)
    rule = Rule("shedding", unpaid[None], tolerance, "MW", "differs by {} from what is paid for")
    yield from broken(rule, lambda _: "system", lambda _: "shedding")

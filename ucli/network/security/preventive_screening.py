"""Analyses one period's contingencies as an operator does: by a plain power flow after each, which the verifier checks.

Those that fail are also analysed as if the units could act. That tells which cannot be survived at all, and gives the
cuts that the bound rests on.
"""

from functools import partial

import numpy as np

from ucli.network.opf.solver import Opf
from ucli.network.outage_flows.power_flow import only
from ucli.network.outage_flows.preventive import PreventiveFlows
from ucli.network.point import Findings, Point
from ucli.network.security.screening import Screening, roomiest_flow
from ucli.problem import Ints, Operation
from ucli.problem.tolerances import SOLVER_SHARE
from ucli.verify import OutageCheck, Violation

_MOST_PREVENTED = 100  # the worst failures; preventing those often mends the rest


def preventive_findings(
    opf: Opf,
    before: Operation,
    point: Point,
    contingencies: Ints,
    survivable: Ints,
    doubtful: Ints,
    enough: int | None,
    seconds: float,
) -> Findings:
    """The arguments are those of `Screening` and its `findings`."""
    problem, found, leniency = opf.equations.problem, Findings(), SOLVER_SHARE if enough else 1.0
    plain, failed = PreventiveFlows(opf.equations, before, point), []
    for flows in plain.flows(contingencies):
        has_passed = OutageCheck(problem, before, flows).passed(leniency)
        found.secure += flows.contingency[has_passed].tolist()
        if before.overload_mva is not None and before.overload_mva.any():
            within_ratings = OutageCheck(problem, before._replace(overload_mva=None), flows).passed()
            found.overloaded += flows.contingency[has_passed & ~within_ratings].tolist()
        failed += [] if has_passed.all() else [flows.only(np.flatnonzero(~has_passed))]
        if enough and len(plain.without_flow) >= enough:  # Each takes as long as a hundred flows.
            break
    failing = [*plain.hopeless, *(contingency for flows in failed for contingency in flows.contingency.tolist())]
    if not failing:
        return found

    if enough:
        worst_first = [*plain.without_flow, *(limit.contingency for limit in plain.broken(failed, 0)), *failing]
        failing = list(dict.fromkeys(worst_first))[:_MOST_PREVENTED]
    corrective = Screening(opf, before, roomiest_flow(opf, before, point, seconds), seconds)
    acted = corrective.findings(np.array(failing), survivable, doubtful, len(failing))
    found.failing, found.unsurvivable, found.cuts = acted.failing, acted.unsurvivable, acted.cuts
    found.survivable, found.to_prevent = acted.survivable + acted.secure, acted.failing + acted.secure
    if enough is None:
        is_told = partial(np.isin, test_elements=acted.unsurvivable + plain.without_flow)
        found.violations += [
            _no_flow(opf, before, lost) for lost in plain.without_flow if lost not in acted.unsurvivable
        ]
        for flows in failed:
            found.violations += OutageCheck(problem, before, only(flows, ~is_told(flows.contingency))).violations()
    return found


def _no_flow(opf: Opf, before: Operation, contingency: int) -> Violation:
    problem = opf.equations.problem
    assert problem.contingencies
    text = (
        f"after the loss of {problem.contingency_label(contingency)}, no power flow is found within the units' limits"
    )
    return Violation(before.period + 1, "power_flow", "network", 0.0, "", text, problem.contingencies.name[contingency])

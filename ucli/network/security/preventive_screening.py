"""Analyses one period's contingencies as an operator does: by a plain power flow after each, which the verifier checks.

Those that fail are also analysed as if the units could act. That tells which cannot be survived at all, and gives the
cuts that the bound rests on.
"""

from functools import cached_property

import numpy as np

from ucli.network.opf.solver import Opf
from ucli.network.outage_flows.power_flow import only
from ucli.network.outage_flows.preventive import PreventiveFlows
from ucli.network.point import Findings, Point
from ucli.network.security.screening import Screening, roomiest_flow
from ucli.problem import Ints, Operation, OutageFlows
from ucli.problem.tolerances import SOLVER_SHARE
from ucli.verify import OutageCheck, Violation

_MOST_PREVENTED = 100  # the worst failures; preventing those often mends the rest


class PreventiveScreening:
    """Tests a period against contingencies. All flows start from its own `point`."""

    def __init__(self, opf: Opf, before: Operation, point: Point, seconds: float) -> None:
        self._opf, self._problem, self._before = opf, opf.equations.problem, before
        self._point, self._seconds = point, seconds

    @cached_property
    def _corrective(self) -> Screening:
        centre = roomiest_flow(self._opf, self._before, self._point, self._seconds)
        return Screening(self._opf, self._before, centre, self._seconds)

    def findings(self, contingencies: Ints, survivable: Ints, doubtful: Ints, enough: int | None) -> Findings:
        """The arguments are those of `Screening.findings`. Failures that cannot be survived do not count as enough."""
        found = Findings()
        while not found.to_prevent and len(left := np.setdiff1d(contingencies, found.secure + found.unsurvivable)):
            plain = PreventiveFlows(self._opf.equations, self._before, self._point)
            failed = self._failed(plain, left, found, enough)
            failing = [*plain.without_flow, *(limit.contingency for limit in plain.broken(failed, 0))]
            failing += [contingency for flows in failed for contingency in flows.contingency.tolist()]
            if not (worst := [lost for lost in dict.fromkeys(failing) if lost not in found.secure]):
                break
            worst = worst[:_MOST_PREVENTED] if enough else worst
            acted = self._corrective.findings(np.array(worst), survivable, doubtful, len(worst))
            found.failing, found.cuts, found.to_prevent = acted.failing, acted.cuts, acted.failing + acted.secure
            found.survivable = acted.survivable + acted.secure
            found.unsurvivable += acted.unsurvivable
            found.violations = [] if enough else self._violations(plain, failed, found.to_prevent)
        return found

    def _failed(self, plain: PreventiveFlows, wanted: Ints, found: Findings, enough: int | None) -> list[OutageFlows]:
        """Add the contingencies whose flows the verifier passes to the findings, and return the other flows."""
        problem, before, failed = self._problem, self._before, []
        for flows in plain.flows(wanted):
            has_passed = OutageCheck(problem, before, flows).passed(SOLVER_SHARE if enough else 1.0)
            found.secure += flows.contingency[has_passed].tolist()
            if before.overload_mva is not None and before.overload_mva.any():
                within_ratings = OutageCheck(problem, before._replace(overload_mva=None), flows).passed()
                found.overloaded += flows.contingency[has_passed & ~within_ratings].tolist()
            failed += [] if has_passed.all() else [only(flows, ~has_passed)]
            if enough and len(plain.without_flow) >= enough:  # Each takes as long as a hundred flows.
                break
        return failed

    def _violations(self, plain: PreventiveFlows, failed: list[OutageFlows], counted: list[int]) -> list[Violation]:
        found = [_no_flow(self._opf, self._before, lost) for lost in plain.without_flow if lost in counted]
        for flows in failed:
            shown = only(flows, np.isin(flows.contingency, np.setdiff1d(counted, plain.without_flow)))
            found += OutageCheck(self._problem, self._before, shown).violations()
        return found


def _no_flow(opf: Opf, before: Operation, contingency: int) -> Violation:
    problem = opf.equations.problem
    assert problem.contingencies
    text = (
        f"after the loss of {problem.contingency_label(contingency)}, no power flow is found within the units' limits"
    )
    return Violation(before.period + 1, "power_flow", "network", 0.0, "", text, problem.contingencies.name[contingency])

"""Contingency analysis of one period. A pair is secure only when the verifier has passed a flow for it.

Quick power flows settle most contingencies. For the others, the worst first, an OPF seeks the least violation.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ucli.network.opf import Opf
from ucli.network.outage_flows import OutageSolver
from ucli.network.point import Findings, Point
from ucli.network.snapshot import Snapshot, free_of_cost
from ucli.problem import Ints, Operation, OutageFlows, Problem
from ucli.problem.contingencies import Pair
from ucli.problem.tolerances import SOLVER_SHARE
from ucli.verify import OutageCheck, Violation

_STARTS_TO_GIVE_UP = 2  # that must end at a violation, before a contingency counts as unsurvivable
_VOLTAGES_AT_ONCE = 40_000  # buses times contingencies, which limits the memory


def with_free_units(problem: Problem, period: int) -> Snapshot:
    """Every available unit is free from 0 to its limits."""
    is_out = ~problem.units.available | problem.out[:, period]
    return Snapshot.of_choice(problem, period, np.zeros_like(is_out), is_out, free_of_cost(problem))


def can_be_survived(opf: Opf, pair: Pair, starts: Sequence[Point | None], seconds: float) -> bool | None:
    """By any choice of units. None if the solver fails, which shows neither. A start of None is a cold one."""
    problem, violations = opf.equations.problem, 0
    free = with_free_units(problem, pair.period).without(problem, pair.contingency)
    for start in starts:
        for end in opf.least_violation([free], seconds, [start] if start else []):
            if end.is_feasible:
                return True
            violations += 1
        if violations == _STARTS_TO_GIVE_UP:
            return False
    return None


class Screening:
    def __init__(self, opf: Opf, before: Operation, point: Point, seconds: float) -> None:
        self._opf, self._problem, self._before, self._seconds = opf, opf.equations.problem, before, seconds
        self._known = point.after
        low, high = self._problem.reach(before.period, before.share, before.output)
        self._within_reach = Snapshot(
            before.period, low, high, before.share, free_of_cost(self._problem),
            lost_branches=(), settings=before.settings, shed_mw=before.shed_mw,
        )  # fmt: skip
        # With no cost, an interior-point solver ends far from every limit. That leaves room for what outages do.
        self._centre = self._least_violation(self._within_reach, point) or point

    def findings(self, contingencies: Ints, survivable: Ints, enough: int | None) -> Findings:
        """It stops once `enough` have failed. Without that limit, each failure comes with its violations."""
        found, shown = Findings([], [], []), []
        leniency = 1.0 if enough is None else SOLVER_SHARE
        for contingency in self.suspects(contingencies):
            nearest = self._least_violation(self._within_reach.without(self._problem, contingency), self._centre)
            check = nearest and self._check([replace(nearest, contingency=contingency)])
            if check and check.passed(leniency).all():
                continue
            can_survive = contingency in survivable or self._can_be_survived(contingency, nearest)
            if can_survive is False:
                found.unsurvivable.append(contingency)
                continue
            found.failing.append(contingency)
            shown += [contingency] if can_survive else []
            if enough is None:
                found.violations.extend(check.violations() if check else [self._unsolved(contingency)])
            elif len(found.failing) == enough:
                break
        return found._replace(survivable=shown or None)

    def suspects(self, contingencies: Ints) -> list[int]:
        """Those that neither a known flow nor a quick one survives, the worst first."""
        if self._known:
            secure = np.array([point.contingency for point in self._known])[self._check(self._known).passed()]
            contingencies = np.setdiff1d(contingencies, secure)
        severity = dict.fromkeys(contingencies.tolist(), np.inf)
        for flows in self._quick_flows(contingencies):
            with np.errstate(all="ignore"):  # of flows that have diverged
                check = OutageCheck(self._problem, self._before, flows)
                severity |= zip(
                    flows.contingency.tolist(), np.where(check.passed(SOLVER_SHARE), 0, check.severity).tolist()
                )
        return sorted(filter(severity.__getitem__, severity), key=lambda contingency: -severity[contingency])

    def _quick_flows(self, contingencies: Ints) -> Iterator[OutageFlows]:
        equations, limits = self._opf.equations.variant(self._before.period, ()), self._within_reach
        size = max(_VOLTAGES_AT_ONCE // equations.bus_count, 1)
        with suppress(RuntimeError):  # a singular Jacobian, which leaves everything to the OPFs
            solver = OutageSolver(equations, self._before, self._centre, limits.low, limits.high)
            for first in range(0, len(contingencies), size):
                yield solver.solve(contingencies[first : first + size])

    def _least_violation(self, snapshot: Snapshot, start: Point | None) -> Point | None:
        return next(iter(self._opf.least_violation([snapshot], self._seconds, [start] if start else [])), None)

    def _check(self, points: list[Point]) -> OutageCheck:
        parts = zip(*((point.output, point.vm_pu, point.va_deg) for point in points))
        flows = OutageFlows(np.array([point.contingency for point in points]), *map(np.column_stack, parts))
        return OutageCheck(self._problem, self._before, flows)

    def _can_be_survived(self, contingency: int, nearest: Point | None) -> bool | None:
        starts = [*filter(None, [nearest]), None, self._centre]
        return can_be_survived(self._opf, Pair(self._before.period, contingency), starts, self._seconds)

    def _unsolved(self, contingency: int) -> Violation:
        assert self._problem.contingencies
        text = f"after the loss of {self._problem.contingency_label(contingency)}, the solver finds no power flow"
        name = self._problem.contingencies.name[contingency]
        return Violation(self._before.period + 1, "solver", "opf", 0.0, "", text, name)

"""Analyses one period's contingencies. One is secure only when the verifier has passed a flow for it.

Quick power flows settle most contingencies, and a correction of those most of the rest. Each that is left is a
subproblem of its own: an OPF seeks the nearest flow that the network accepts, whose prices give a cut.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import ceil

import numpy as np

from ucli.network.opf.solver import Opf
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.network.outage_flows.responses import Droop
from ucli.network.outage_flows.solver import OutageSolver
from ucli.network.point import Findings, Point
from ucli.network.security.correction import Correction
from ucli.network.security.cuts import outage_cut
from ucli.network.security.survival import can_be_survived, with_free_units
from ucli.network.snapshot import GUIDING_PRICE, Snapshot, free_of_cost
from ucli.problem import Curves, Ints, Operation, OutageFlows, Problem
from ucli.problem.contingencies import Pair
from ucli.problem.tolerances import SOLVER_SHARE
from ucli.verify import OutageCheck, Violation

_HARDEST = 0.01  # of the contingencies; those that fail in some period are mostly among so many at the extremes
_MOST_CLEARED = 20  # of the pairs that hold with an overload, so many get an OPF to show that they need none


def within_reach(problem: Problem, before: Operation) -> Snapshot:
    """Return the snapshot of what the units can do after a contingency that loses nothing."""
    low, high = problem.reach(before.period, before.share, before.output)
    snapshot = Snapshot(before.period, low, high, before.share, free_of_cost(problem), lost_branches=())
    return replace(snapshot, settings=before.settings, shed_mw=before.shed_mw, overload_mva=before.overload_mva)


def roomiest_flow(opf: Opf, before: Operation, point: Point, seconds: float) -> Point:
    """Return a flow that the units can reach, and that is far from every limit."""
    found = opf.analytic_centre(within_reach(opf.equations.problem, before), point, seconds) or point
    return replace(found, watched=found.watched[:0], limit_price=found.limit_price[:0])


class Screening:
    """Tests a period against contingencies. All flows start from `centre`, a flow of the intact network."""

    def __init__(self, opf: Opf, before: Operation, centre: Point, seconds: float) -> None:
        self._opf, self._problem, self._before, self._seconds = opf, opf.equations.problem.corrective, before, seconds
        self._centre, self._within_reach = centre, within_reach(self._problem, before)
        self._flow = PowerFlow(opf.equations, before, self._within_reach.low, self._within_reach.high)
        self._survival: dict[int, bool | None] = {}  # by contingency, as `can_be_survived` gives it
        # A flow within the ratings is sought first, even where overloads are paid for.
        has_overloads = before.overload_mva is not None and before.overload_mva.any()
        self._within_ratings = before._replace(overload_mva=None) if has_overloads else before

    def findings(self, contingencies: Ints, survivable: Ints, doubtful: Ints, enough: int | None) -> Findings:
        """Test the contingencies until `enough` have failed. Without that limit, list each failure's violations.

        The `survivable` ones never become unsecured. The `doubtful` ones are so in other periods.
        """
        suspects = self.suspects(contingencies)
        found = Findings(secure=np.setdiff1d(contingencies, list(suspects)).tolist())
        mildest, moved_mw = list(suspects)[-_MOST_CLEARED:], dict.fromkeys(suspects, np.inf)
        self._survival |= dict.fromkeys(survivable.tolist(), True)
        has_overloads = self._within_ratings is not self._before
        for contingency, quick in suspects.items():
            if self._passes(self._within_ratings, flow := self.corrected(self._within_ratings, quick)):
                found.secure.append(contingency)
                moved_mw[contingency] = np.split(abs(flow.output - quick.output), 2)[0].sum()
                continue
            after = self._within_reach.without(self._problem, contingency)
            if has_overloads and self._passes(self._before, self.corrected(self._before, quick)):
                found.secure.append(contingency)
            else:
                is_near = self._check(flow).severity[0] < self._check(quick).severity[0]
                self._settle_by_opf(found, after, flow if is_near else quick, contingency in doubtful, enough is None)
            may_need_overload = has_overloads and found.secure[-1:] == [contingency]
            if may_need_overload and not (contingency in mildest and self._has_flow_within_ratings(after, quick)):
                found.overloaded.append(contingency)
            if len(found.failing) == enough:
                break
        found.hardest = sorted(moved_mw, key=lambda suspect: -moved_mw[suspect])[: ceil(_HARDEST * len(contingencies))]
        return found

    def _settle_by_opf(
        self, found: Findings, after: Snapshot, flow: OutageFlows, is_doubtful: bool, lists_violations: bool
    ) -> None:
        """Add the contingency to the findings as secure, failing or unsurvivable, by the fewest OPFs."""
        contingency, nearest = int(flow.contingency[0]), None
        if not (lists_violations or self._problem.overload_price):  # A priced overload is the better measure.
            if not (is_doubtful and self._can_survive(contingency) is False):
                nearest = self._projected(contingency, after, flow)
            if nearest:
                self._survival[contingency] = True
            elif self._can_survive(contingency) is False:
                found.unsurvivable.append(contingency)
                return
        nearest = nearest or self._nearest(after, flow)
        check = nearest and OutageCheck(self._problem, self._before, _flow_of(contingency, nearest))
        if check and check.passed(1.0 if lists_violations else SOLVER_SHARE).all():
            found.secure.append(contingency)
        elif (can_survive := self._can_survive(contingency, nearest)) is False:
            found.unsurvivable.append(contingency)
        else:
            found.failing.append(contingency)
            found.survivable += [contingency] if can_survive else []
            found.cuts += [outage_cut(self._opf, contingency, after, nearest)] if nearest else []
            if lists_violations:
                found.violations += check.violations() if check else [self._unsolved(contingency)]

    def suspects(self, contingencies: Ints) -> dict[int, OutageFlows]:
        """Return the contingencies that a quick flow fails, the worst first, each with a flow to go on from."""
        severity = dict.fromkeys(contingencies.tolist(), np.inf)
        starts: dict[int, OutageFlows] = {}
        for flows in self._quick_flows(contingencies):
            with np.errstate(all="ignore"):  # of flows that have diverged
                is_secure = self._check(flows).passed(SOLVER_SHARE)
                severity |= dict.fromkeys(flows.contingency[is_secure].tolist(), 0.0)
                if not is_secure.all():
                    failed = flows.only(np.flatnonzero(~is_secure))
                    severity |= zip(failed.contingency.tolist(), self._check(failed).severity.tolist())
                    starts |= {int(failed.contingency[k]): failed.only(np.array([k])) for k in range(len(failed[0]))}
        worst_first = sorted(filter(severity.__getitem__, severity), key=lambda contingency: -severity[contingency])
        return {suspect: starts.get(suspect) or _flow_of(suspect, self._centre) for suspect in worst_first}

    def _quick_flows(self, contingencies: Ints) -> Iterator[OutageFlows]:
        with suppress(RuntimeError):  # a singular Jacobian, which leaves everything to the next steps
            yield from OutageSolver(Droop(self._flow, State.of(self._centre, self._flow.base))).solve(contingencies)

    def corrected(self, before: Operation, flow: OutageFlows) -> OutageFlows:
        with np.errstate(all="ignore"):
            return Correction(self._flow, int(flow.contingency[0]), before.overload_mva).corrected(flow)

    def _passes(self, before: Operation, flow: OutageFlows) -> bool:
        return bool(OutageCheck(self._problem, before, flow).passed(SOLVER_SHARE).all())

    def _projected(self, contingency: int, after: Snapshot, flow: OutageFlows) -> Point | None:
        """Find the flow within the network's limits for which the units go least beyond their reach, if there is one.

        It lies on the edge of what the network accepts, so its tangent is far tighter than that of a violation.
        """
        problem = self._problem
        free = with_free_units(problem, after.period).without(problem, contingency)
        slope = np.full(len(after.low), problem.typical_price)
        beyond_reach = Curves(np.c_[0 * slope, -slope], np.c_[after.low, after.high], np.c_[slope, slope])
        widened = replace(
            after,
            low=np.minimum(free.low, after.low),
            high=np.maximum(free.high, after.high),
            share=np.where(after.share > 0, after.share, free.share),
            curves=beyond_reach,
            violation_price=GUIDING_PRICE,
        )
        if not (point := self._opf.feasible_optimum(widened, self._point_of(flow), self._seconds)):
            return None
        is_beyond = abs(point.output - point.output.clip(after.low, after.high)).max() > problem.solver_tolerance_mw
        return point if is_beyond or self._passes(self._before, _flow_of(contingency, point)) else None

    def _has_flow_within_ratings(self, after: Snapshot, flow: OutageFlows) -> bool:
        assert after.overload_mva is not None
        nearest = self._nearest(replace(after, overload_mva=0 * after.overload_mva), flow)
        return bool(nearest and self._check(_flow_of(int(flow.contingency[0]), nearest)).passed().all())

    def _nearest(self, after: Snapshot, flow: OutageFlows) -> Point | None:
        start = self._point_of(flow)
        return self._opf.least_violation(after, self._seconds, start, self._opf.near_limits(after, start))

    def _point_of(self, flow: OutageFlows) -> Point:
        return replace(self._centre, output=flow.output[:, 0], vm_pu=flow.vm_pu[:, 0], va_deg=flow.va_deg[:, 0])

    def _check(self, flows: OutageFlows) -> OutageCheck:
        return OutageCheck(self._problem, self._within_ratings, flows)

    def _can_survive(self, contingency: int, nearest: Point | None = None) -> bool | None:
        if contingency not in self._survival or (nearest and self._survival[contingency] is None):
            pair, starts = Pair(self._before.period, contingency), [*filter(None, [nearest]), None, self._centre]
            self._survival[contingency] = can_be_survived(self._opf, pair, starts, self._seconds)
        return self._survival[contingency]

    def _unsolved(self, contingency: int) -> Violation:
        assert self._problem.contingencies
        text = f"after the loss of {self._problem.contingency_label(contingency)}, the solver finds no power flow"
        name = self._problem.contingencies.name[contingency]
        return Violation(self._before.period + 1, "solver", "opf", 0.0, "", text, name)


def _flow_of(contingency: int, point: Point) -> OutageFlows:
    return OutageFlows(np.array([contingency]), point.output[:, None], point.vm_pu[:, None], point.va_deg[:, None])

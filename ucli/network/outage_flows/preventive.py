"""Solves the plain power flows after contingencies, in which no one acts, and finds the limits that they break."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ucli.network.equations import Equations
from ucli.network.outage_flows.limits import AT_FROM, AT_TO, MOST_Q, Limit, tolerances
from ucli.network.outage_flows.network_limits import NetworkLimits
from ucli.network.outage_flows.newton import Changes, in_stacks, solved_by_newton
from ucli.network.outage_flows.power_flow import PowerFlow, State, only
from ucli.network.outage_flows.responses import Regulation, preventive_ranges
from ucli.network.outage_flows.slopes import Slopes
from ucli.network.outage_flows.solver import OutageSolver, joined
from ucli.network.point import OutageRow, Point
from ucli.problem import Floats, Ints, Operation, OutageFlows

_FEW_VOLTAGES = 2000  # buses times contingencies, for which Newton's method alone is quicker
_WORST_OF_EACH = 2  # contingencies, for each limit: keeping it after those mostly keeps it after all


class PreventiveFlows:
    """Solves the flows of one operating point. Where there is none, one with unlimited units shows what lacks."""

    def __init__(self, equations: Equations, before: Operation, point: Point, stiffness: Floats | None = None) -> None:
        self._flow = flow = PowerFlow(equations, before, *preventive_ranges(equations.problem, before))
        start = State.of(point, flow.base)._replace(output=before.output[:, None] / flow.base)
        self.regulation = Regulation(flow, start, stiffness)
        self._limits = NetworkLimits(flow, before.overload_mva)
        self._tolerance = tolerances(equations.problem.tolerance_mw / flow.base)
        self.without_flow: list[int] = []

    def flows(self, contingencies: Ints) -> Iterator[OutageFlows]:
        """Yield the flows, some at a time, but none where even unlimited units give no flow."""
        left = contingencies
        with suppress(RuntimeError):  # a singular Jacobian
            is_worth_factors = len(contingencies) * len(self._flow.network.buses) > _FEW_VOLTAGES
            for flows in OutageSolver(self.regulation).solve(contingencies) if is_worth_factors else ():
                left = np.setdiff1d(left, flows.contingency)
                yield flows
        for stack in in_stacks(left, self._flow):
            yield from self._by_newton(Changes(stack, np.zeros((len(self._flow.rank), len(stack)))))

    def _by_newton(self, start: Changes) -> Iterator[OutageFlows]:
        """Those that fail are solved with unlimited units, which is easier, and once more from there."""
        limited, unlimited = self.regulation, self.regulation.unlimited()
        at_once = solved_by_newton(limited, start)
        eased = solved_by_newton(unlimited, failed := _other_than(start, at_once))
        at_last = solved_by_newton(limited, eased)
        self.without_flow += _other_than(failed, at_last).contingency.tolist()
        for changes, regulation in ((at_once, limited), (at_last, limited), (_other_than(eased, at_last), unlimited)):
            if len(changes.contingency):
                yield changes.flows(regulation)

    def broken(self, flows: Iterable[OutageFlows], share: float) -> dict[Limit, float]:
        """Return the limits that are passed by more than this share of their tolerance, the worst first."""
        worst: dict[tuple[int, int], list[tuple[float, int]]] = {}
        for part in flows:
            excess, kind, element = self._excess(part)
            for row, column in np.argwhere(excess > share).tolist():
                entry = float(excess[row, column]), int(part.contingency[column])
                worst.setdefault((int(kind[row]), int(element[row])), []).append(entry)
        found = (
            (Limit(contingency, *limit), excess)
            for limit, entries in worst.items()
            for excess, contingency in sorted(entries)[-_WORST_OF_EACH:]
        )
        return dict(sorted(found, key=lambda item: -item[1]))

    def _excess(self, flows: OutageFlows) -> tuple[Floats, Ints, Ints]:
        """Return how many tolerances each flow passes each limit by, and the limits' kinds and elements.

        Of a flow with unlimited units, only the likeliest cause counts: P, or else the ratings, or else Q.
        """
        limits, state = self._limits, State.of_flows(flows, self._flow.base)
        losses, kind, element = self._flow.losses(flows.contingency), limits.kind, limits.element
        excess = limits.excess(state, losses)
        if flows.contingency[0] in self.without_flow:  # Those come in parts of their own.
            of_q, of_p = self.regulation.unlimited().lacking(state, losses.is_left).reshape(2, -1, len(excess.T))
            has_p = (of_p <= 0).all(axis=0)
            overloads = excess.clip(0) * np.isin(kind, (AT_FROM, AT_TO))[:, None] * has_p
            excess = np.concatenate([overloads, of_q * (has_p & ~overloads.any(axis=0)), of_p])
            excess[excess <= 0] = -np.inf
            more_kinds, buses = np.divmod(np.arange(4 * len(state.vm)), len(state.vm))
            kind, element = np.r_[kind, MOST_Q + more_kinds], np.r_[element, buses]
        return excess / self._tolerance[kind, None], kind, element

    def rows(self, flows: Iterable[OutageFlows], limits: Iterable[Limit]) -> list[OutageRow]:
        """Linearise these limits at the flows. Those on the units have rows only where there is no flow."""
        wanted, found = np.array(list(limits), dtype=int).reshape(-1, 3), []
        if not (parts := [only(part, np.isin(part.contingency, wanted[:, 0])) for part in flows]):
            return []
        every, unlimited = OutageFlows(*joined(parts)), self.regulation.unlimited()
        lacks_flow, is_on_units = np.isin(wanted[:, 0], self.without_flow), wanted[:, 1] >= MOST_Q
        groups = (self.regulation, ~lacks_flow & ~is_on_units), (unlimited, lacks_flow & ~is_on_units)
        for regulation, is_own in (*groups, (unlimited, lacks_flow & is_on_units)):
            for stack in in_stacks(np.intersect1d(wanted[is_own, 0], every.contingency), self._flow):
                with suppress(RuntimeError):  # a singular Jacobian
                    slopes = Slopes(regulation, self._limits, only(every, np.isin(every.contingency, stack)))
                    found += slopes.rows(wanted[is_own & np.isin(wanted[:, 0], stack)], self._tolerance)
        return found


def _other_than(some: Changes, others: Changes) -> Changes:
    return only(some, ~np.isin(some.contingency, others.contingency))

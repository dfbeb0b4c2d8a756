"""Checks the power flows after contingencies."""

from dataclasses import replace

import numpy as np

from ucli.problem import Flags, Floats, Operation, OutageFlows, Problem
from ucli.verify.network import Flows, Named
from ucli.verify.set_points import set_point_rules
from ucli.verify.violations import Rule, Violation, broken


class OutageCheck:
    """Checks that each flow survives its contingency, with controls, shedding and overloads as before it."""

    def __init__(self, problem: Problem, before: Operation, flows: OutageFlows) -> None:
        assert problem.contingencies
        self._problem, self._before, self._contingencies = problem, before, flows.contingency.tolist()
        network, outages = problem.network_in(before.period), problem.contingencies
        closed = np.repeat(network.branches.is_closed[:, None], len(self._contingencies), axis=1)
        is_left = np.ones((len(before.share), len(self._contingencies)), dtype=bool)
        energised = np.repeat(network.buses.is_energised[:, None], len(self._contingencies), axis=1)
        for column, contingency in enumerate(self._contingencies):
            energised[problem.cut_off(before.period, outages.lost_branches[contingency]), column] = False
            closed[list(outages.lost_branches[contingency]), column] = False
            is_left[outages.lost_units[contingency], column] = False

        closed &= energised[network.branches.start] & energised[network.branches.end]
        chosen = before.settings, before.shed_mw, before.overload_mva
        settings, shed_mw, overload_mva = (None if values is None else values[:, None] for values in chosen)
        state = Flows(problem, flows.vm_pu, flows.va_deg, settings, closed, energised)
        self._rules = [
            *state.bus_rules(flows.output, problem.load(before.period)[:, None], shed_mw),
            *state.branch_rules(problem.emergency_mva(problem.topology(before.period))[:, None], overload_mva),
            *self._unit_rules(is_left, flows.output, outages.response_mw),
            *(set_point_rules(problem, before, flows, is_left) if problem.is_preventive else ()),
        ]

    def _unit_rules(self, is_left: Flags, output: Floats, response_mw: Floats) -> list[Named]:
        problem, units, period = self._problem, self._problem.units, self._before.period
        share, was = self._before.share, self._before.output[: len(units)]
        running, is_ramping = is_left * share[:, None], is_left & problem.is_on_trajectory(share, was)[:, None]
        low, high = (
            np.r_[running, running + is_ramping] * limit[:, [period]] + np.r_[is_ramping * was[:, None], 0 * running]
            for limit in (problem.low, problem.high)
        )
        outside_p, outside_q = np.split(np.maximum(output - high, low - output), 2)
        p, q = np.split(output, 2)
        moved = abs(p - was[:, None])
        too_far = np.where(running > 0, moved - np.where(running > 0, response_mw[:, None], 0) * running, 0)

        curves, off_curve = units.capability, np.zeros(p.shape)
        used = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit]
        beyond = used - curves.limit[:, None] * running[curves.unit]
        np.maximum.at(off_curve, curves.unit, np.where(curves.exact[:, None], abs(beyond), beyond))
        off_curve[is_ramping] = 0
        rules = (
            Rule("p_range", outside_p, problem.tolerance_mw, "MW", "is {} outside its range"),
            Rule("q_range", outside_q, problem.tolerance_mw, "MVAr", "is {} outside its range"),
            Rule("response", too_far, problem.tolerance_mw, "MW", "moves {} more than its response allows"),
            Rule("capability", off_curve, problem.tolerance_mw, "MVAr", "is {} outside its capability curve"),
        )
        return [Named(rule, lambda unit: unit + 1, units.label) for rule in rules]

    def passed(self, leniency: float = 1.0) -> Flags:
        """Flag the flows that keep every rule, within the share `leniency` of its tolerance."""
        kept = [(rule.excess <= leniency * rule.tolerance).all(axis=0) for rule, *_ in self._rules]
        return np.asarray(np.all(kept, axis=0))

    @property
    def severity(self) -> Floats:
        """Return the sum of all that each flow misses, counted in tolerances."""
        total = sum(rule.excess.clip(0).sum(axis=0) / rule.tolerance for rule, *_ in self._rules)
        return np.nan_to_num(total, nan=np.inf)

    def violations(self) -> list[Violation]:
        assert self._problem.contingencies
        found = []
        for violation in (violation for named in self._rules for violation in broken(*named)):
            contingency = self._contingencies[violation.period - 1]  # its column
            text = f"after the loss of {self._problem.contingency_label(contingency)}, {violation.text}"
            name = self._problem.contingencies.name[contingency]
            found.append(replace(violation, period=self._before.period + 1, text=text, contingency=name))
        return found

"""Power flows after contingencies."""

from dataclasses import replace

import numpy as np

from ucli.problem import Flags, Floats, Operation, OutageFlows, Problem
from ucli.verify.network import Flows, Named
from ucli.verify.violations import Rule, Violation, broken


class OutageCheck:
    """Whether each flow survives its contingency. Controls and shedding are taken as they were before."""

    def __init__(self, problem: Problem, before: Operation, flows: OutageFlows) -> None:
        assert problem.contingencies
        self._problem, self._before, self._contingencies = problem, before, flows.contingency.tolist()
        network, outages = problem.network_in(before.period), problem.contingencies
        closed = np.repeat(network.branches.is_closed[:, None], len(self._contingencies), axis=1)
        running = np.repeat(before.share[:, None], len(self._contingencies), axis=1)
        energised = np.repeat(network.buses.is_energised[:, None], len(self._contingencies), axis=1)
        for column, contingency in enumerate(self._contingencies):
            energised[problem.cut_off(before.period, outages.lost_branches[contingency]), column] = False
            closed[list(outages.lost_branches[contingency]), column] = False
            running[outages.lost_units[contingency], column] = 0

        closed &= energised[network.branches.start] & energised[network.branches.end]
        settings, shed_mw = (None if own is None else own[:, None] for own in (before.settings, before.shed_mw))
        state = Flows(problem, flows.vm_pu, flows.va_deg, settings, closed, energised)
        self._rules = [
            *state.bus_rules(flows.output, problem.load(before.period)[:, None], shed_mw),
            *state.branch_rules(outages.rating_mva),
            *self._unit_rules(running, flows.output, outages.response_mw),
        ]

    def _unit_rules(self, running: Floats, output: Floats, response_mw: Floats) -> list[Named]:
        problem, units, period = self._problem, self._problem.units, self._before.period
        low, high = (np.tile(running, (2, 1)) * limit[:, [period]] for limit in (problem.low, problem.high))
        outside_p, outside_q = np.split(np.maximum(output - high, low - output), 2)
        p, q = np.split(output, 2)
        moved = abs(p - self._before.output[: len(units), None])
        too_far = np.where(running > 0, moved - np.where(running > 0, response_mw[:, None], 0) * running, 0)

        curves, off_curve = units.capability, np.zeros(p.shape)
        used = curves.p_weight[:, None] * p[curves.unit] + curves.q_weight[:, None] * q[curves.unit]
        beyond = used - curves.limit[:, None] * running[curves.unit]
        np.maximum.at(off_curve, curves.unit, np.where(curves.exact[:, None], abs(beyond), beyond))
        rules = (
            Rule("p_range", outside_p, problem.tolerance_mw, "MW", "is {} outside its range"),
            Rule("q_range", outside_q, problem.tolerance_mw, "MVAr", "is {} outside its range"),
            Rule("response", too_far, problem.tolerance_mw, "MW", "moves {} more than its response allows"),
            Rule("capability", off_curve, problem.tolerance_mw, "MVAr", "is {} outside its capability curve"),
        )
        return [Named(rule, lambda unit: unit + 1, units.label) for rule in rules]

    def passed(self, leniency: float = 1.0) -> Flags:
        """`leniency` is the part of each tolerance that may be used."""
        kept = [(rule.excess <= leniency * rule.tolerance).all(axis=0) for rule, *_ in self._rules]
        return np.asarray(np.all(kept, axis=0))

    @property
    def severity(self) -> Floats:
        """All that each flow misses, counted in tolerances."""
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

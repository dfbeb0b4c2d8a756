"""The units' rules over stacked scenarios, in which only the units that start fast have a plan for each."""

import numpy as np

from ucli.problem import Flags, Floats, Ints, Problem
from ucli.problem.stacking import unstacked
from ucli.units.commitment.rules import Rules


def rules_of(problem: Problem) -> Rules:
    return ScenarioRules(problem) if problem.scenarios else Rules(problem)


class ScenarioRules(Rules):
    """What any scenario asks of a unit with one plan, all ask. Costs are means by probability."""

    def __init__(self, problem: Problem) -> None:
        assert problem.scenarios
        self.problem, self.units, self._is_fast = problem, problem.units, problem.scenarios.is_fast
        self._parts = [Rules(part, scenario) for scenario, part in enumerate(unstacked(problem))]
        self.may_start, self.may_stop = (self._shared(name, np.logical_and) for name in ("may_start", "may_stop"))
        self.forced_on, self.forced_off = (self._shared(name, np.logical_or) for name in ("forced_on", "forced_off"))
        self.kept_on = self._shared("kept_on", np.logical_and)

    def _shared(self, name: str, reduction: np.ufunc) -> Flags:
        """Make the scenarios' rules agree on these flags, and return them stacked."""
        own = np.array([getattr(part, name) for part in self._parts])
        agreed = np.where(self._is_fast[:, None], own, reduction.reduce(own))
        for part, flags in zip(self._parts, agreed):
            setattr(part, name, flags)
        return np.hstack(list(agreed))

    @property
    def parts(self) -> list[Rules]:
        return self._parts

    def switching_cost(self, on: Flags, members: Ints | None = None) -> Floats:
        plans = self.problem.by_scenario(on)
        costs = np.array([part.switching_cost(own, members) for part, own in zip(self._parts, plans)])
        is_tied = (plans == plans[0]).all(axis=(0, 2)) | (self._is_fast if members is None else self._is_fast[members])
        is_allowed = is_tied & np.isfinite(costs).all(axis=0)
        return np.where(is_allowed, self.problem.probabilities @ np.where(is_allowed, costs, 0), np.inf)

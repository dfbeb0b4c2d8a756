"""Screens show a run's cost or, where all load bids, the surplus, which is minus the cost."""

from typing import NamedTuple

from ucli.problem import Problem
from ucli.report.terminal import money


class Objective(NamedTuple):
    name: str
    bound: str
    best: str  # the word for the best schedules
    sign: int

    def value(self, cost: float | None) -> float | None:
        return None if cost is None else self.sign * cost

    def money(self, cost: float | None) -> str:
        return money(self.value(cost))


COST, SURPLUS = Objective("cost", "lower bound", "cheapest", 1), Objective("surplus", "upper bound", "best", -1)


def objective_of(problem: Problem) -> Objective:
    return SURPLUS if problem.labels.shows_surplus else COST

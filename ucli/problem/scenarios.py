"""One course that the horizon may take."""

from typing import NamedTuple

from ucli.problem.problem import Problem


class Scenario(NamedTuple):
    """Each scenario of a study is a whole `Problem`. They share the fleet and its commitment, but not the dispatch."""

    probability: float
    problem: Problem

"""Names the limits that a flow after a contingency can break."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Floats, Problem
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU

HIGH_VOLTAGE, LOW_VOLTAGE, AT_FROM, AT_TO, WIDE_ANGLE, NARROW_ANGLE, MOST_Q, LEAST_Q, MOST_P, LEAST_P = range(10)
RESPONSE_LABEL = "the response of the units that are left"


class Limit(NamedTuple):
    contingency: int
    kind: int
    element: int  # a bus or a branch; for P, its island's reference bus


def tolerances(of_power: float) -> Floats:
    """Return the verifier's tolerance for each kind, per unit."""
    return np.repeat([TOLERANCE_PU, of_power, np.radians(TOLERANCE_DEG), of_power, of_power], 2)


def limit_label(problem: Problem, kind: int, element: int) -> str:
    if kind in (MOST_P, LEAST_P):
        return RESPONSE_LABEL
    if kind in (AT_FROM, AT_TO, WIDE_ANGLE, NARROW_ANGLE):
        return f"the {'rating' if kind <= AT_TO else 'angle limit'} of {problem.network.branch_label(element)}"
    names = {HIGH_VOLTAGE: "upper voltage limit", LOW_VOLTAGE: "lower voltage limit"}
    return f"the {names.get(kind, 'limit on Q')} of {problem.network.buses.label(element)}"

"""The conditional value at risk in the master problem, in the linear form of Rockafellar and Uryasev."""

import numpy as np
from scipy import sparse

from ucli.problem import Scenarios
from ucli.units.linear import LinearProgram, Rows


def averse_to_risk(program: LinearProgram, costs: sparse.csr_array, scenarios: Scenarios, unit: float) -> LinearProgram:
    """Add a column for the value at risk, and one for each scenario's cost above it, both in `unit` dollars.

    `costs` are by scenario and column.
    """
    count, weight, (matrix, lower, upper) = len(scenarios), scenarios.risk_weight, program.rows
    most = (abs(costs) @ np.maximum(abs(program.low), abs(program.high))).max() / unit
    cost = weight * unit * np.r_[1, scenarios.probability / (1 - scenarios.risk_level)]
    of_risk = sparse.hstack([np.ones((count, 1)), sparse.eye_array(count)])
    both = sparse.block_array([[matrix, None], [-costs / unit, of_risk]], format="csr")
    return LinearProgram(
        np.r_[(1 - weight) * program.cost, cost],
        np.r_[program.low, -most, np.zeros(count)],
        np.r_[program.high, most, np.full(count, 2 * most)],
        Rows(both, np.r_[lower, np.zeros(count)], np.r_[upper, np.full(count, np.inf)]),
    )

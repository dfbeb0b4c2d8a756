"""The list of the dispatch rules. `MasterMatrix` also names the rows that narrow an output or tie many units."""

from dataclasses import replace
from functools import reduce

from ucli.problem import Dispatch, Problem
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.budgets import EnergyBudgets
from ucli.units.dispatch.capability import CapabilityCurves
from ucli.units.dispatch.constraints import UserConstraints
from ucli.units.dispatch.ramps import Ramps
from ucli.units.dispatch.ranges import Ranges
from ucli.units.dispatch.reserves import ReserveRequirements
from ucli.units.dispatch.response import Response
from ucli.units.dispatch.stores import Stores

# Each trims a dispatch, and narrows the boxes, within what those before it have left.
DISPATCH_RULES = (
    Ranges(),
    Ramps(),
    CapabilityCurves(),
    ReserveRequirements(),
    Response(),
    Stores(),
    EnergyBudgets(),
    UserConstraints(),
)


def loosened(problem: Problem) -> Problem:
    """Returns the problem with the units' limits as wide as the verifier takes them."""
    problem = replace(problem, scenarios=problem.scenarios and replace(problem.scenarios, risk_weight=0.0))
    return reduce(lambda wide, rule: rule.loosened(wide), reversed(DISPATCH_RULES), problem)


def trimmed(rules: Rules, dispatch: Dispatch) -> Dispatch:
    """Trim a dispatch to every rule. The network is not solved again, so imbalance must have a price."""
    return reduce(lambda exact, rule: rule.trimmed(rules, exact), DISPATCH_RULES, dispatch)

"""Holds the frozen data that every layer shares.

Powers are in MW and MVAr, angles in degrees, and indices start at 0. Arrays over time have the period as their
last axis. An *output* vector stacks the P of every unit above its Q, so that both are treated alike.
"""

from ucli.problem.arrays import Flags, Floats, Ints
from ucli.problem.budgets import Budgets
from ucli.problem.constraints import Constraints
from ucli.problem.contingencies import Contingencies, Operation, OutageFlows
from ucli.problem.controls import Controls
from ucli.problem.costs import Curves
from ucli.problem.dispatch import Dispatch
from ucli.problem.grid import Branches, Buses, Network
from ucli.problem.labels import Labels
from ucli.problem.offers import Offers
from ucli.problem.penalties import LinearOutages, Penalties, Shedding
from ucli.problem.periods import Periods, Series
from ucli.problem.problem import Problem
from ucli.problem.reserves import Reserves
from ucli.problem.scenarios import Scenarios
from ucli.problem.start_limits import StartLimits
from ucli.problem.storage import Storage
from ucli.problem.trajectories import SwitchRamps, Trajectories
from ucli.problem.units import Capability, Units

__all__ = [
    "Branches",
    "Budgets",
    "Buses",
    "Capability",
    "Constraints",
    "Contingencies",
    "Controls",
    "Curves",
    "Dispatch",
    "Flags",
    "Floats",
    "Ints",
    "Labels",
    "LinearOutages",
    "Network",
    "Offers",
    "Operation",
    "OutageFlows",
    "Penalties",
    "Periods",
    "Problem",
    "Reserves",
    "Scenarios",
    "Series",
    "Shedding",
    "StartLimits",
    "Storage",
    "SwitchRamps",
    "Trajectories",
    "Units",
]

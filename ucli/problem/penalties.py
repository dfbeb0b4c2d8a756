"""Describes what the network may give up at a price: load, constraints, ratings, the balance and outage flows."""

from dataclasses import dataclass

from ucli.problem.contingencies import Contingencies


@dataclass(frozen=True)
class Shedding:
    """Load that is shed is summed in the output of a unit that feeds no bus. The network decides where it is."""

    unit: int
    price: float  # $/MWh


@dataclass(frozen=True)
class LinearOutages:
    """These contingencies take their flows from the DC model, with no redispatch, and secure nothing under AC.

    Each period pays for the overloads of its worst one, and for the mean of them all. None splits the network.
    """

    outages: Contingencies
    price: float  # $/MVAh


@dataclass(frozen=True)
class Penalties:
    """The units' side sees only what a period pays in all, as the output of a unit that feeds no bus.

    So a cut can weigh that against the other outputs. The network decides which limits give way.
    """

    unit: int
    price: float  # $/MWh of that output
    overload_price: float | None  # $/MVAh; None: ratings are hard
    imbalance_price: float | None = None  # $/MWh and $/MVArh, at each bus; None: the balance is hard
    linear: LinearOutages | None = None

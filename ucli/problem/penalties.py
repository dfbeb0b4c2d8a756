"""Limits of the network that may be missed at a price: constraints, ratings, the balance, and flows after outages."""

from dataclasses import dataclass

from ucli.problem.contingencies import Contingencies


@dataclass(frozen=True)
class LinearOutages:
    """Contingencies whose flows come from the DC model, with no redispatch. They make nothing secure under AC.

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

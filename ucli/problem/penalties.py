"""Limits of the network that may be missed at a price: users' constraints, and ratings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Penalties:
    """The units' side sees only what a period pays in all, as the output of a unit that feeds no bus.

    So a cut can weigh that against the other outputs. The network decides which limits give way.
    """

    unit: int
    price: float  # $/MWh of that output
    overload_price: float | None  # $/MVAh; None: ratings are hard

"""Load that may be shed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shedding:
    """The units' side sees only the sum, as the output of a unit that feeds no bus. The network decides where it is."""

    unit: int
    price: float  # $/MWh

"""Load that may be shed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Shedding:
    """The units' side sees only the sum, as the output of a unit that feeds no bus. The network decides where it is."""

    unit: int
    price: float  # $/MWh

    @property
    def digested_as(self) -> float:
        """Stored runs know their problem by a digest that has the price alone."""
        return self.price

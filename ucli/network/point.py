"""What comes out of one period's OPF or relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucli.problem import Floats, Ints

NO_LIMITS = np.zeros(0, dtype=int)
SPINNING_RESERVE, STORED_ENERGY, BUDGET = "spinning reserve", "energy balance", "budget"  # among `row_prices`


class Cut(NamedTuple):
    """A Benders cut: price·output ≥ level."""

    period: int
    price: Floats  # per output
    level: float
    leeway: float = np.inf  # of a proven cut: by how much a dispatch that the verifier passes can miss it


class Relaxed(NamedTuple):
    """Proven cuts for several periods from one dual solution, that of the period which was solved first."""

    price: Floats
    leeway: float
    periods: Ints
    levels: Floats
    watched: Ints  # the ratings that the next relaxation should have

    @property
    def cuts(self) -> list[Cut]:
        return [Cut(t, self.price, level, self.leeway) for t, level in zip(self.periods.tolist(), self.levels.tolist())]


@dataclass(frozen=True)
class Point:
    """A solved period, in users' units, with the multipliers that a warm start needs."""

    output: Floats
    vm_pu: Floats
    va_deg: Floats
    bus_price: Floats  # of P above Q
    output_price: Floats  # its bus's price, and what linear constraints add
    cut_level: float
    violation: float  # what the period lacks to be feasible, summed as MW; 0 within the solver's tolerance
    watched: Ints  # the branch limits that are or were near binding
    limit_price: Floats  # of each watched limit
    row_prices: dict[str, Floats] = field(default_factory=dict)  # of the other rows, by name
    spin_mw: Floats | None = None  # upwards and downwards, by unit
    shed_mw: Floats | None = None  # by bus
    charge_mw: Floats | None = None  # by store, where periods are solved together

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    def cut(self, period: int) -> Cut:
        """Tangent to the feasible set here. That set is not convex, so the cut guides but proves nothing."""
        return Cut(period, self.output_price, self.cut_level)

    def price_of_limits(self, limits: Ints) -> Floats:
        prices = np.zeros(max(limits.max(initial=0), self.watched.max(initial=0)) + 1)
        prices[self.watched] = self.limit_price
        return prices[limits]


def cuts_of(points: Sequence[Point]) -> list[Cut]:
    """From a point for each period."""
    return [point.cut(period) for period, point in enumerate(points)]


def all_feasible(points: Sequence[Point]) -> bool:
    return bool(points) and all(point.is_feasible for point in points)

"""What comes out of one period's OPF or relaxation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucli.problem import Floats, Ints, Operation
from ucli.verify import Violation

NO_LIMITS = np.zeros(0, dtype=int)
SPINNING_RESERVE, STORED_ENERGY, BUDGET = "spinning reserve", "energy balance", "budget"  # among `row_prices`
RESPONSE = "response"
NEGLIGIBLE = 1e-4  # of a period's highest price: what a contingency's prices stay below if it does not bind


class Cut(NamedTuple):
    """A Benders cut: price·output ≥ level. With a contingency, it is on the outputs after that."""

    period: int
    price: Floats  # per output
    level: float
    leeway: float = np.inf  # of a proven cut: by how much a dispatch that the verifier passes can miss it
    contingency: int | None = None

    def slack(self, output: Floats, reach: Floats | None) -> float:
        """Negative if it is broken, even when the units respond as well as their reach allows."""
        if self.contingency is None or reach is None:
            return float(self.price @ output - self.level)
        return float((self.price * reach).max(axis=0).sum() - self.level)


class Relaxed(NamedTuple):
    """Proven cuts for several periods from one dual solution, that of the period which was solved first."""

    price: Floats
    leeway: float
    periods: Ints
    levels: Floats
    watched: Ints  # the ratings that the next relaxation should have
    after: list[Cut] | None = None  # those of the contingencies
    invented_mw: float = 0.0  # losses that no AC solution has
    is_short: bool = False  # the units that are on could not meet the network's limits

    @property
    def cuts(self) -> list[Cut]:
        return [Cut(t, self.price, level, self.leeway) for t, level in zip(self.periods.tolist(), self.levels.tolist())]


class Findings(NamedTuple):
    """Of a period's contingency analysis."""

    failing: list[int]
    unsurvivable: list[int]
    violations: list[Violation]
    survivable: list[int] | None = None  # of the failing, those that some choice of units is shown to survive


class ShadowPrices(NamedTuple):
    """Of the limits that bind, in $/h. They are numbered: all ratings, all angles, and all voltages."""

    limit: Ints
    price: Floats


@dataclass(frozen=True)
class Point:
    """A solved period, in users' units, with the multipliers that a warm start needs."""

    output: Floats
    vm_pu: Floats
    va_deg: Floats
    bus_price: Floats  # of P above Q
    output_price: Floats  # its bus's price, and what linear constraints add
    cut_level: float
    violation: float  # what the period lacks to be feasible, summed as MW; 0 if each limit is within its tolerance
    watched: Ints  # the branch limits that are or were near binding
    limit_price: Floats  # of each watched limit
    row_prices: dict[str, Floats] = field(default_factory=dict)  # of the other rows, by name
    spin_mw: Floats | None = None  # upwards and downwards, by unit
    shed_mw: Floats | None = None  # by bus
    charge_mw: Floats | None = None  # by store, where periods are solved together
    settings: Floats | None = None  # of the controls
    after: list["Point"] = field(default_factory=list)  # the flows after the contingencies that its OPF had
    contingency: int | None = None  # of such a flow
    reach: Floats | None = None  # the least and the most of each output after a contingency
    shadow: ShadowPrices | None = None

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    def cut(self, period: int) -> Cut:
        """Tangent to the feasible set here. That set is not convex, so the cut guides but proves nothing."""
        return Cut(period, self.output_price, self.cut_level, contingency=self.contingency)

    def cuts(self, period: int) -> list[Cut]:
        return [own.cut(period) for own in (self, *self.binding)]

    @property
    def binding(self) -> list["Point"]:
        """The flows after those contingencies that have a price."""
        return [own for own in self.after if abs(own.bus_price).max() > NEGLIGIBLE * abs(self.bus_price).max()]

    @property
    def load_price(self) -> Floats:
        """What more load at a bus costs, since it must be served after each contingency too."""
        return sum((own.bus_price for own in self.after), self.bus_price)

    def operation(self, period: int, share: Floats) -> Operation:
        return Operation(period, share, self.output, self.settings, self.shed_mw)

    def has_flows(self, contingencies: Sequence[int]) -> bool:
        return {own.contingency for own in self.after}.issuperset(contingencies)

    def start_after(self, contingency: int) -> "Point":
        """Its own flow after that contingency or, if it has none, itself without prices."""
        for own in self.after:
            if own.contingency == contingency:
                return own
        return replace(self, bus_price=0 * self.bus_price, limit_price=0 * self.limit_price, row_prices={})

    def price_of_limits(self, limits: Ints) -> Floats:
        prices = np.zeros(max(limits.max(initial=0), self.watched.max(initial=0)) + 1)
        prices[self.watched] = self.limit_price
        return prices[limits]


def cuts_of(points: Sequence[Point]) -> list[Cut]:
    """From a point for each period."""
    return [cut for period, point in enumerate(points) for cut in point.cuts(period)]


def all_feasible(points: Sequence[Point]) -> bool:
    return bool(points) and all(point.is_feasible for point in points)

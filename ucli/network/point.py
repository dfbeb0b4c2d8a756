"""Holds the results of one period's OPF, relaxation and contingency analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ucli.problem import Floats, Ints, Operation, Problem
from ucli.verify import Violation

NO_LIMITS = np.zeros(0, dtype=int)
RESERVE, STORED_ENERGY, BUDGET, COUPLING = "spinning reserve", "energy balance", "budget", "coupling"  # `row_prices`
NEGLIGIBLE = 1e-4  # of a period's highest price: what a contingency's prices stay below if it does not bind


class Cut(NamedTuple):
    """A Benders cut demands price·output ≥ level. With a contingency, it is on the outputs after that."""

    period: int
    price: Floats  # per output
    level: float
    leeway: float = np.inf  # of a proven cut: by how much a dispatch that the verifier passes can miss it
    contingency: int | None = None

    def slack(self, output: Floats, reach: Floats | None) -> float:
        """Return the cut's margin when the units respond as well as they can. It is negative if the cut is broken."""
        if self.contingency is None or reach is None:
            return float(self.price @ output - self.level)
        return float((self.price * reach).max(axis=0).sum() - self.level)


class Relaxed(NamedTuple):
    """Holds proven cuts for several periods, all from the dual solution of the first."""

    price: Floats
    leeway: float
    periods: Ints
    levels: Floats
    watched: Ints  # the ratings that the next relaxation should have
    released_after: list[Cut] | None = None  # unused; it holds the place of a field in stored runs
    invented_mw: float = 0.0  # losses that no AC solution has
    is_short: bool = False  # the units that are on could not meet the network's limits
    contingency: int | None = None  # after which they hold

    @property
    def cuts(self) -> list[Cut]:
        levels = zip(self.periods.tolist(), self.levels.tolist())
        return [Cut(period, self.price, level, self.leeway, self.contingency) for period, level in levels]


@dataclass(frozen=True)
class OutageCut:
    """An outage cut is a tangent to what the network can accept after a contingency. Its largest price is 1.

    output_price·(outputs after it) + setting_price·settings + bus_price·(load that is shed)
    + overload_price·overloads ≥ level
    """

    contingency: int
    output_price: Floats
    setting_price: Floats
    bus_price: Floats
    level: float
    watched: Ints  # the ratings that matter after it
    margin: float = 0.0  # more, which is met if that is not too dear: the true limit curves away from its tangent
    overload_price: Floats | None = None  # by branch, where ratings may be passed


@dataclass(frozen=True)
class OutagePrices:
    """Holds the prices of an outage cut that binds, in $/MWh, at the settings and the shedding of its point."""

    contingency: int
    output_price: Floats
    bus_price: Floats
    cut_level: float
    violation: float

    def cut(self, period: int) -> Cut:
        return Cut(period, self.output_price, self.cut_level, contingency=self.contingency)

    def times(self, weight: float) -> "OutagePrices":
        prices = weight * self.output_price, weight * self.bus_price
        return OutagePrices(self.contingency, *prices, weight * self.cut_level, self.violation)


class OutageRow(NamedTuple):
    """A limit after a contingency under preventive security, linearised in what is set before it, all per unit.

    on_output·outputs + on_vm·magnitudes + on_settings·settings − on_load·(load that is shed) − overload ≤ level
    """

    contingency: int
    kind: int
    element: int
    on_output: Floats
    on_vm: Floats
    on_load: Floats
    on_settings: Floats
    level: float
    excess: float  # over the limit, where it was linearised
    tolerance: float
    overloaded: int = -1  # the branch whose overload it may use


class PreventedLimit(NamedTuple):
    """A limit after a contingency that binds an OPF, or that it misses."""

    contingency: int
    kind: int
    element: int
    multiplier: float  # of its row
    price: float  # the most that it adds to the price at a bus, or takes from it, in $/MWh
    violation: float


@dataclass
class Findings:
    """Sorts a period's contingencies by their outcome. One that is in none of these lists was not looked at."""

    secure: list[int] = field(default_factory=list)  # the verifier has passed a flow for each
    overloaded: list[int] = field(default_factory=list)  # of the secure: that flow needs an overload that is paid for
    failing: list[int] = field(default_factory=list)
    unsurvivable: list[int] = field(default_factory=list)
    survivable: list[int] = field(default_factory=list)  # of the failing: some choice of units is shown to survive
    to_prevent: list[int] = field(default_factory=list)  # their plain flows fail, and they can be survived
    hardest: list[int] = field(default_factory=list)  # those that needed an OPF, or the longest moves of the units
    cuts: list[OutageCut] = field(default_factory=list)  # of the failing, unless the solver failed
    violations: list[Violation] = field(default_factory=list)


class ShadowPrices(NamedTuple):
    """Prices the binding limits in $/h. Limits are numbered: ratings, angles, voltages, then constraints."""

    limit: Ints
    price: Floats

    def of_all(self, problem: Problem) -> list[Floats]:
        """Return the prices of all ratings, all angle limits, all voltage limits and all constraints."""
        lines, buses = len(problem.network.branches), len(problem.network.buses)
        every = np.bincount(self.limit, self.price, 2 * lines + buses + len(problem.constraints)).astype(float)
        return np.split(every, np.cumsum([lines, lines, buses]))


@dataclass(frozen=True)
class Point:
    """An operating point is a solved period, in users' units, with the multipliers that a warm start needs."""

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
    reserve_mw: Floats | None = None  # by product and unit
    shed_mw: Floats | None = None  # by bus
    settings: Floats | None = None  # of the controls
    setting_price: Floats | None = None  # of those that were fixed: what one more of each would save
    after: list[OutagePrices] = field(default_factory=list)  # of the contingencies that bind
    reach: Floats | None = None  # the least and the most of each output after a contingency
    shadow: ShadowPrices | None = None
    overload_mva: Floats | None = None  # by branch
    prevented: list[PreventedLimit] = field(default_factory=list)

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    def cut(self, period: int) -> Cut:
        """Return the tangent to the feasible set here. That set is not convex, so it guides but proves nothing."""
        return Cut(period, self.output_price, self.cut_level)

    def cuts(self, period: int) -> list[Cut]:
        return [self.cut(period), *(outage.cut(period) for outage in self.after)]

    @property
    def load_price(self) -> Floats:
        """Return what more load at each bus costs, given that it must be served after each contingency too."""
        return sum((outage.bus_price for outage in self.after), self.bus_price)

    def with_binding_only(self) -> "Point":
        """Drop the contingencies whose prices are only the solver's noise."""
        least = NEGLIGIBLE * abs(self.bus_price).max(initial=0)
        binding = [prices for prices in self.after if abs(np.r_[prices.bus_price, prices.output_price]).max() > least]
        return replace(self, after=binding)

    def operation(self, period: int, share: Floats) -> Operation:
        return Operation(period, share, self.output, self.settings, self.shed_mw, self.overload_mva, self.vm_pu)

    def price_of_limits(self, limits: Ints) -> Floats:
        prices = dict(zip(self.watched.tolist(), self.limit_price.tolist()))
        return np.array([prices.get(limit, 0.0) for limit in limits.tolist()])


def stacked(points: Sequence[Point]) -> tuple[Floats, Floats]:
    """Return the outputs and the reserves of a point for each period, with the periods on the last axis."""
    none = np.zeros((0, len(points[0].output) // 2))
    reserve_mw = np.stack([none if point.reserve_mw is None else point.reserve_mw for point in points], axis=2)
    return np.column_stack([point.output for point in points]), reserve_mw


def cuts_of(points: Sequence[Point]) -> list[Cut]:
    """Return the cuts of a point for each period."""
    return [cut for period, point in enumerate(points) for cut in point.cuts(period)]

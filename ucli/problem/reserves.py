"""Describes the reserve products that units hold, and the requirements that those meet."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


class Product(NamedTuple):
    name: str
    label: str
    is_up: bool
    is_spinning: bool  # it is room beside the output of a unit that is on; else it is held while off
    is_reactive: bool = False  # it is room beside the Q, which a unit on a trajectory has too

    @property
    def key(self) -> str:
        """Return the name under which results and tables list what is held."""
        return f"{self.name}_{'mvar' if self.is_reactive else 'mw'}"


SPIN_UP = Product("spin_up", "spinning reserve", is_up=True, is_spinning=True)
SPIN_DOWN = Product("spin_down", "spinning reserve", is_up=False, is_spinning=True)
REG_UP = Product("reg_up", "regulation", is_up=True, is_spinning=True)
REG_DOWN = Product("reg_down", "regulation", is_up=False, is_spinning=True)
NONSPIN = Product("nonspin", "non-spinning reserve", is_up=True, is_spinning=False)
RAMPING_UP = Product("ramping_up", "ramping reserve", is_up=True, is_spinning=True)
RAMPING_DOWN = Product("ramping_down", "ramping reserve", is_up=False, is_spinning=True)
OFFLINE_UP = Product("offline_up", "off-line ramping reserve", is_up=True, is_spinning=False)
OFFLINE_DOWN = Product("offline_down", "off-line ramping reserve", is_up=False, is_spinning=False)
REACTIVE_UP = Product("reactive_up", "reactive reserve", is_up=True, is_spinning=True, is_reactive=True)
REACTIVE_DOWN = Product("reactive_down", "reactive reserve", is_up=False, is_spinning=True, is_reactive=True)


@dataclass(frozen=True)
class LargestOutputs:
    """These requirements follow the greatest P in a group of units, or 0 if that is more."""

    members: Flags  # by group and unit
    share: Floats  # by requirement and group

    def mw(self, p_mw: Floats) -> Floats:
        """Return the greatest P of each group."""
        return np.array([p_mw[group].max(axis=0, initial=0) for group in self.members])


@dataclass(frozen=True)
class Reserves:
    """What is *held* goes by product and unit, and then perhaps by period."""

    products: tuple[Product, ...]  # SPIN_UP and SPIN_DOWN come first
    most_mw: Floats  # by product and unit, as is the next
    cost: Floats  # $/MWh
    name: tuple[str, ...]  # of each requirement, as its column is headed
    product: Ints  # that each asks for
    counts: Flags  # by requirement, product and unit: what meets it
    own_mw: Floats  # by requirement and period
    includes: Flags  # by requirement: itself, and those for better products, whose MW cannot serve twice
    before_stop_mw: Floats  # by unit: the most output plus reserve in the period before a stop
    initial_up_mw: Floats | None = None  # held before period 1
    shortfall_price: Floats | None = None  # $/MWh, by requirement; None: they are hard
    nested: Flags | None = None  # by product: itself, and the others that count towards its `most_mw`
    per_mw: Floats | None = None  # by requirement and unit: how much more it needs for each MW of that unit's P
    largest: LargestOutputs | None = None
    cost_by_period: Floats | None = None  # in place of `cost`
    ignore_ramps: bool | None = None  # they need not fit into a ramp or a start-up limit, nor wait for a trajectory

    def label(self, requirement: int) -> str:
        return f"{self.products[self.product[requirement]].label} {self.name[requirement]}"

    @cached_property
    def is_up(self) -> Flags:
        return np.array([product.is_up for product in self.products])

    @cached_property
    def is_spinning(self) -> Flags:
        return np.array([product.is_spinning for product in self.products])

    @cached_property
    def is_reactive(self) -> Flags:
        return np.array([product.is_reactive for product in self.products])

    @cached_property
    def sides(self) -> Flags:
        """Flag the products that take room above the P, and those that take room below it."""
        return self.is_spinning & ~self.is_reactive & np.array([self.is_up, ~self.is_up])

    @cached_property
    def q_sides(self) -> Flags:
        """Flag the products that take room above the Q, and those that take room below it."""
        return self.is_reactive & np.array([self.is_up, ~self.is_up])

    def on_capability(self, q_weight: Floats) -> Floats:
        """Return how much of each capability row a MVAr of each product takes."""
        return abs(q_weight)[:, None] * self.q_sides[1 * (q_weight < 0)]

    @cached_property
    def caps(self) -> Flags:
        """Flag, for each product, the products that count towards its `most_mw`."""
        return np.eye(len(self.products), dtype=bool) if self.nested is None else self.nested

    @cached_property
    def has_own_cap(self) -> Flags:
        """Flag, by product and unit, the caps that no cap on a wider set of products makes redundant."""
        is_wider = self.caps & ~np.eye(len(self.caps), dtype=bool)
        is_as_low = self.holders[:, None] & (self.most_mw[:, None] <= self.most_mw)
        return self.holders & ~(is_wider[:, :, None] & is_as_low).any(axis=0)

    @cached_property
    def holders(self) -> Flags:
        """Flag, by product and unit, what counts towards some requirement."""
        return np.asarray(self.counts.any(axis=0))

    @cached_property
    def applies(self) -> Flags:
        """Flag the periods in which each requirement asks for something."""
        follows = [
            shares for shares in (self.per_mw, self.largest.share if self.largest else None) if shares is not None
        ]
        return (self.own_mw > 0) | np.hstack([self.own_mw[:, :0], *follows]).any(axis=1, keepdims=True)

    @cached_property
    def needed_mw(self) -> Floats:
        """Return what each requirement needs of all that counts for it, while no unit gives any P."""
        return self.applies * (self.includes @ self.own_mw)

    def relieved_mw(self, relief_mw: float) -> Floats:
        """Return `needed_mw` if each requirement asked for so much less, though for at least half."""
        return self.needed_mw - self.applies * (self.includes @ np.minimum(relief_mw, self.own_mw / 2))

    def room_taken(self, held: Floats) -> Floats:
        """Return the room that these reserves take above each unit's P, and below it."""
        return np.tensordot(self.sides, held, 1)

    def within_ramp(self, held: Floats) -> Floats:
        """Return what must fit into each unit's upward ramp, and under its start-up and shut-down limits."""
        return self.room_taken(held)[0] * (not self.ignore_ramps)

    def following_mw(self, p_mw: Floats) -> Floats | float:
        """Return how much more each requirement needs because of these outputs."""
        in_proportion = 0.0 if self.per_mw is None else self.per_mw @ p_mw
        return in_proportion + (self.largest.share @ self.largest.mw(p_mw) if self.largest else 0.0)

    def shortfall_mw(self, held: Floats, p_mw: Floats, periods: int | slice = slice(None)) -> Floats:
        """Return what each requirement lacks, which is negative for a surplus."""
        return self.needed_mw[:, periods] + self.following_mw(p_mw) - np.tensordot(self.counts, held, 2)

    @cached_property
    def costs(self) -> Floats:
        """Return the cost in $/MWh by product, unit and period."""
        given = self.cost[:, :, None] if self.cost_by_period is None else self.cost_by_period
        return np.broadcast_to(given, (*self.cost.shape, self.own_mw.shape[1]))

    def hourly_cost(self, held: Floats, p_mw: Floats, periods: int | slice = slice(None)) -> Floats:
        """Return the hourly cost of all that is held, and of all that is missed."""
        cost = (self.costs[:, :, periods] * held).sum(axis=(0, 1))
        if self.shortfall_price is None:
            return cost
        return cost + self.shortfall_price @ self.shortfall_mw(held, p_mw, periods).clip(0)

    def paid(self, shadow_price: Floats) -> Floats:
        """Return what a held MW earns, by product and unit, from all the requirements that it meets."""
        return np.tensordot(self.counts, shadow_price, (0, 0))

    def clearing_price(self, shadow_price: Floats) -> Floats:
        """Return the price of one more MW of each requirement, which also raises those that include it."""
        return self.includes.T @ shadow_price

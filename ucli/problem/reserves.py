"""Reserves: the products that units hold, and the requirements that those meet."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints, digest


class Product(NamedTuple):
    name: str
    label: str
    is_up: bool
    is_spinning: bool  # it is room beside the output of a unit that is on; else it is held while off


SPIN_UP = Product("spin_up", "spinning reserve", is_up=True, is_spinning=True)
SPIN_DOWN = Product("spin_down", "spinning reserve", is_up=False, is_spinning=True)
REG_UP = Product("reg_up", "regulation", is_up=True, is_spinning=True)
REG_DOWN = Product("reg_down", "regulation", is_up=False, is_spinning=True)
NONSPIN = Product("nonspin", "non-spinning reserve", is_up=True, is_spinning=False)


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

    @property
    def digested_as(self) -> str:
        """Stored runs know a problem with spinning reserve alone by a digest of fewer parts."""
        additions = self.shortfall_price, self.nested, self.per_mw
        if len(self.products) > 2 or any(own is not None for own in additions) or set(self.product) - {0, 1}:
            return digest(*(getattr(self, own.name) for own in fields(self)))
        parts = [self.name, self.is_up[self.product], self.counts.any(axis=1), self.own_mw]
        parts += [self.most_mw[0], self.cost[0], self.before_stop_mw]
        return digest(*parts, *[self.initial_up_mw] * (self.initial_up_mw is not None))

    def label(self, requirement: int) -> str:
        return f"{self.products[self.product[requirement]].label} {self.name[requirement]}"

    @cached_property
    def is_up(self) -> Flags:
        return np.array([own.is_up for own in self.products])

    @cached_property
    def is_spinning(self) -> Flags:
        return np.array([own.is_spinning for own in self.products])

    @cached_property
    def sides(self) -> Flags:
        """The products that take room above the output, and those that take room below it."""
        return self.is_spinning & np.array([self.is_up, ~self.is_up])

    @cached_property
    def holders(self) -> Flags:
        """By product and unit."""
        return np.asarray(self.counts.any(axis=0))

    @cached_property
    def applies(self) -> Flags:
        """By requirement and period."""
        return (self.own_mw > 0) | (self.per_mw is not None and self.per_mw.any(axis=1, keepdims=True))

    @cached_property
    def needed_mw(self) -> Floats:
        """Of all that counts for it, while no unit gives any P."""
        return self.applies * (self.includes @ self.own_mw)

    def room_taken(self, held: Floats) -> Floats:
        """Above each unit's output, and below it."""
        return np.tensordot(self.sides, held, 1)

    def shortfall_mw(self, held: Floats, p_mw: Floats, periods: int | slice = slice(None)) -> Floats:
        """By requirement; negative for a surplus."""
        needed = self.needed_mw[:, periods] + (0 if self.per_mw is None else self.per_mw @ p_mw)
        return needed - np.tensordot(self.counts, held, 2)

    def hourly_cost(self, held: Floats, p_mw: Floats, periods: int | slice = slice(None)) -> Floats:
        """Of all that is held, and of all that is missed."""
        cost = np.tensordot(self.cost, held, 2)
        if self.shortfall_price is None:
            return cost
        return cost + self.shortfall_price @ self.shortfall_mw(held, p_mw, periods).clip(0)

    def paid(self, shadow_price: Floats) -> Floats:
        """For a MW that is held, by product and unit: the sum over the requirements that it meets."""
        return np.tensordot(self.counts, shadow_price, (0, 0))

    def clearing_price(self, shadow_price: Floats) -> Floats:
        """Of one more MW of each requirement, which also raises those that include it."""
        return self.includes.T @ shadow_price

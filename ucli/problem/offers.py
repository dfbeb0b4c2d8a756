"""Describes offers and bids, which are blocks of power at a price and replace a unit's cost of P."""

from dataclasses import dataclass, replace

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints
from ucli.problem.costs import Curves


@dataclass(frozen=True)
class Offers:
    """Arrays are by unit, block and period, cheapest first. Empty blocks repeat the last where there are fewer."""

    unit: Ints
    is_bid: Flags  # the unit is a load, whose blocks lie below 0 MW
    mw: Floats
    price: Floats  # $/MWh; NaN in a period without blocks

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def is_given(self) -> Flags:
        """Flag the periods in which each unit has blocks."""
        return ~np.isnan(self.price[:, 0])

    def of_periods(self, periods: slice) -> "Offers":
        return replace(self, mw=self.mw[..., periods], price=self.price[..., periods])

    def laid_over(self, usual: Curves) -> Curves:
        blocks, periods = self.mw.shape[1:]
        curves = usual.with_kinks(blocks - 1).by_case(periods)
        ends = self.mw.cumsum(axis=1) - (self.is_bid[:, None] * self.mw.sum(axis=1))[:, None]
        member, period = np.nonzero(self.is_given)
        unit, kink, price = self.unit[member], ends[member, :-1, period], self.price[member, :, period]

        curves.kink[unit, :, period] = np.inf
        curves.polynomial[unit, :, period] = curves.jump[unit, :, period] = 0
        curves.kink[unit, : blocks - 1, period] = kink
        curves.jump[unit, : blocks - 1, period] = np.diff(price)
        curves.polynomial[unit, 1, period] = price[:, 0]
        curves.polynomial[unit, 0, period] = (np.diff(price) * kink.clip(max=0)).sum(axis=1)  # 0 MW cost nothing
        return curves

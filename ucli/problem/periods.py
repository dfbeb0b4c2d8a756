"""Describes the periods, and the data that differ between them."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Floats, Ints


@dataclass(frozen=True)
class Series:
    """Holds values by period for a few units or buses. NaN leaves the usual value in place."""

    element: Ints
    values: Floats

    def laid_over(self, usual: Floats, periods: int | slice = slice(None)) -> Floats:
        result, given = np.array(usual), self.values[:, periods]
        result[self.element] = np.where(np.isnan(given), result[self.element], given)
        return result


@dataclass(frozen=True)
class Periods:
    hours: Floats
    scale: Floats
    reserve_zones: tuple[str, ...]  # "" is the whole system
    reserve_mw: Floats
    pmin_mw: Series
    pmax_mw: Series
    pd_mw: Series
    qd_mvar: Series
    area_scale: Series | None = None  # in place of `scale`, by area
    area_of_bus: Ints | None = None
    available: Series | None = None  # 0 where a unit is out
    cost_scale: Series | None = None
    in_service: Series | None = None  # 0 where a branch is out
    area_q_scale: Series | None = None  # in place of `area_scale`, for Q
    must_run: Series | None = None  # 1 where a unit is on, whatever its other rules
    qmin_mvar: Series | None = None
    qmax_mvar: Series | None = None
    rating_mva: Series | None = None
    must_be_off: Series | None = None  # 1 where a unit is off. Unlike an outage, this waives none of its rules.
    no_start: Series | None = None  # 1 where a start would come at too short notice

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def change_the_network(self) -> bool:
        return bool(self.in_service or self.rating_mva)

    def scale_of_buses(self, period: int, of_q: bool = False) -> Floats | float:
        if self.area_scale is None or self.area_of_bus is None:
            return self.scale[period]
        usual = np.full(self.area_of_bus.max() + 1, self.scale[period])
        by_area = self.area_q_scale if of_q and self.area_q_scale else self.area_scale
        return by_area.laid_over(usual, period)[self.area_of_bus]

"""Describes the units: the rows of mpc.gen and then, as must-run units, DC line ends, stores, penalties, shedding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints
from ucli.problem.costs import Curves
from ucli.problem.tolerances import TOLERANCE_H


@dataclass(frozen=True)
class Capability:
    """While `unit` is on, each row demands p_weight·P + q_weight·Q ≤ limit, or = limit where `exact`."""

    unit: Ints
    p_weight: Floats
    q_weight: Floats
    limit: Floats
    exact: Flags
    holds_on_trajectory: bool | None = None


@dataclass(frozen=True)
class Units:
    gen_count: int
    name: tuple[str, ...]
    bus: Ints
    available: Flags
    must_run: Flags
    pmin_mw: Floats  # all four limits are finite
    pmax_mw: Floats
    qmin_mvar: Floats
    qmax_mvar: Floats
    capability: Capability
    running_cost: Curves  # of each output
    no_load_cost: Floats
    min_up_h: Floats
    min_down_h: Floats
    start_cost: Floats
    warm_start_cost: Floats
    warm_after_h: Floats  # infinite where there is no such tier
    cold_start_cost: Floats
    cold_after_h: Floats
    shutdown_cost: Floats
    ramp_up_mw_h: Floats
    ramp_down_mw_h: Floats
    startup_mw: Floats
    shutdown_mw: Floats
    initial_h: Floats
    initial_mw: Floats  # NaN where unknown
    zone: tuple[str, ...]
    plant: tuple[str, ...]
    colder_tiers: Floats | None = None  # any beyond the cold one, as in `start_tiers`
    notice_h: Floats | None = None  # that a start needs when planning again

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def initially_on(self) -> Flags:
        return (self.initial_h > 0) & self.available

    @property
    def start_tiers(self) -> Floats:
        """Return, for each tier after the hot one, each unit's cost and the hours off from which it applies."""
        tiers = np.array([[self.warm_start_cost, self.warm_after_h], [self.cold_start_cost, self.cold_after_h]])
        return tiers if self.colder_tiers is None else np.concatenate([tiers, self.colder_tiers])

    @property
    def has_ramp_limit(self) -> Flags:
        return self.available & (np.isfinite(self.ramp_up_mw_h) | np.isfinite(self.ramp_down_mw_h))

    def fullest_plans(self, out: Flags, hours: Floats) -> Flags:
        """Return the schedule in which each unit is on whenever outages and its minimum down time allow."""
        on, hours_off = np.empty(out.shape, dtype=bool), np.where(self.initially_on, 0, -self.initial_h)
        for t, length in enumerate(hours):
            is_ready = (hours_off == 0) | (hours_off >= self.min_down_h - TOLERANCE_H)
            on[:, t] = self.available & is_ready & ~out[:, t]
            hours_off = np.where(on[:, t], 0, hours_off + length)
        return on

    @cached_property
    def crews(self) -> dict[str, list[int]]:
        """Return the available units of each plant that has several."""
        plants: dict[str, list[int]] = {}
        for unit in np.flatnonzero(self.available).tolist():
            plants.setdefault(self.plant[unit], []).append(unit)
        return {plant: members for plant, members in plants.items() if plant and len(members) > 1}

    def element(self, unit: int) -> str:
        """Name the element of the case that the unit is, or is one end of."""
        return f"gen {unit + 1}" if unit < self.gen_count else self.name[unit].partition(" (")[0]

    @cached_property
    def labels(self) -> list[str]:
        return list(map(self.label, range(len(self))))

    def label(self, unit: int) -> str:
        if unit >= self.gen_count:
            return self.name[unit]
        return f"gen {unit + 1}" + ("" if self.name[unit] == str(unit + 1) else f" ({self.name[unit]})")

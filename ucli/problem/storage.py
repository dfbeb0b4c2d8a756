"""Describes batteries, pumped stores and reservoirs."""

from dataclasses import dataclass, replace

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Storage:
    """Each store's P and Q are those of a unit that must run. P is positive into the network."""

    name: tuple[str, ...]
    unit: Ints
    energy_mwh: Floats
    min_mwh: Floats
    initial_mwh: Floats
    final_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    inflow_mw: Floats  # by period
    self_discharge: Floats | None = None  # the share that is lost in an hour
    cyclic: Flags | None = None  # the level before the first period is that after the last, not `initial_mwh`
    reserve_h: Floats | None = None  # for how long it must be able to deliver its reserves

    def __len__(self) -> int:
        return len(self.unit)

    def in_periods(self, inside: slice) -> "Storage":
        return replace(self, inflow_mw=self.inflow_mw[:, inside])

    @property
    def least_mwh(self) -> Floats:
        """Return each store's least level at the end of each period."""
        least = np.repeat(self.min_mwh[:, None], self.inflow_mw.shape[1], axis=1)
        least[:, -1] = np.maximum(self.min_mwh, self.final_mwh)
        return least

    @property
    def round_trip_loss(self) -> Floats:
        """Return the MWh that each store loses for each MWh that it takes in and gives out again."""
        return 1 / self.discharge_efficiency - self.charge_efficiency

    @property
    def is_cyclic(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.cyclic is None else self.cyclic

    @property
    def backing_mwh(self) -> Floats:
        """Return the energy that a MW of upward reserve needs, and the room that one of downward reserve does."""
        hours = np.zeros(len(self)) if self.reserve_h is None else self.reserve_h
        return hours * np.array([1 / self.discharge_efficiency, self.charge_efficiency])

    def retention(self, hours: Floats) -> Floats:
        """Return the share of its energy that self-discharge leaves each store in each period."""
        loss = np.zeros(len(self)) if self.self_discharge is None else self.self_discharge
        return (1 - loss[:, None]) ** hours

    def before(self, levels: Floats) -> Floats:
        """Return the levels at which the periods begin."""
        return np.c_[np.where(self.is_cyclic, levels[:, -1], self.initial_mwh), levels[:, :-1]]

    def stored_mwh(self, p_mw: Floats, hours: Floats) -> Floats:
        """Return what charging and discharging add in each period."""
        return -hours * (p_mw * self.charge_efficiency[:, None] + p_mw.clip(0) * self.round_trip_loss[:, None])

    def ceiling_mwh(self, down_mw: Floats) -> Floats:
        """Return the highest levels that leave room for this downward reserve."""
        return self.energy_mwh[:, None] - self.backing_mwh[1, :, None] * down_mw

    def levels(self, p_mw: Floats, down_mw: Floats, hours: Floats, slack_mwh: float) -> Floats:
        """Return the energy after each period, if inflow is spilt only to make room. It may break its limits.

        A cyclic store starts as high as it can while it ends no more than `slack_mwh` lower.
        """
        stored, kept, inflow = self.stored_mwh(p_mw, hours), self.retention(hours), hours * self.inflow_mw
        ceiling = self.ceiling_mwh(down_mw)
        most = _highest_levels(ceiling, stored, kept)
        if not self.is_cyclic.any():
            return _levels_from(self.initial_mwh, most, stored, kept, inflow)

        highest = np.minimum(most[:, 0], ceiling[:, -1])
        highest_end = _levels_from(highest, most, stored, kept, inflow)[:, -1]
        gain = _levels_from(0 * highest, np.inf + most, stored, kept, inflow)[:, -1]
        sustained = (gain + slack_mwh) / (1 - kept.prod(axis=1)).clip(1e-12)
        first = np.min([highest, highest_end + slack_mwh, sustained], axis=0)
        ceiling[self.is_cyclic, -1] = first[self.is_cyclic]
        most = _highest_levels(ceiling, stored, kept)
        return _levels_from(np.where(self.is_cyclic, first, self.initial_mwh), most, stored, kept, inflow)


def _highest_levels(ceiling: Floats, stored: Floats, kept: Floats) -> Floats:
    """Return the highest levels, before the first period and after each, that keep all later ceilings."""
    most = np.c_[np.full(len(ceiling), np.inf), ceiling]
    for t in range(stored.shape[1] - 1, -1, -1):
        most[:, t] = np.minimum(most[:, t], (most[:, t + 1] - stored[:, t]) / kept[:, t])
    return most


def _levels_from(level: Floats, most: Floats, stored: Floats, kept: Floats, inflow: Floats) -> Floats:
    levels = np.empty(stored.shape)
    for t in range(stored.shape[1]):
        without_inflow = kept[:, t] * level + stored[:, t]
        level = levels[:, t] = np.clip(most[:, t + 1], without_inflow, without_inflow + inflow[:, t])
    return levels


def reachable_mwh(level: Floats, most_gain: Floats, kept: Floats) -> Floats:
    """Return the level after all these periods, if a store had no upper limit."""
    left_of_each = np.cumprod(np.c_[kept, np.ones(len(kept))][:, ::-1], axis=1)[:, ::-1]
    return (np.c_[level, most_gain] * left_of_each).sum(axis=1)

"""Batteries, pumped stores and reservoirs."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Floats, Ints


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

    def __len__(self) -> int:
        return len(self.unit)

    @property
    def least_mwh(self) -> Floats:
        """At the end of each period."""
        least = np.repeat(self.min_mwh[:, None], self.inflow_mw.shape[1], axis=1)
        least[:, -1] = np.maximum(self.min_mwh, self.final_mwh)
        return least

    @property
    def round_trip_loss(self) -> Floats:
        """The MWh that the store loses for each MWh that it takes in and gives out again."""
        return 1 / self.discharge_efficiency - self.charge_efficiency

    def levels(self, p_mw: Floats, hours: Floats) -> Floats:
        """The energy at the end of each period, if inflow is spilt only to make room. It may break its limits."""
        stored = -hours * (p_mw * self.charge_efficiency[:, None] + p_mw.clip(0) * self.round_trip_loss[:, None])
        most = np.repeat(self.energy_mwh[:, None], len(hours), axis=1)
        for t in range(len(hours) - 1, 0, -1):
            most[:, t - 1] = np.minimum(self.energy_mwh, most[:, t] - stored[:, t])
        levels, level = np.empty(stored.shape), self.initial_mwh
        for t, length in enumerate(hours):
            without_inflow = level + stored[:, t]
            level = levels[:, t] = np.clip(most[:, t], without_inflow, without_inflow + length * self.inflow_mw[:, t])
        return levels

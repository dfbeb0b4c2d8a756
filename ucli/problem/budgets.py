"""Describes the limits on energy over several periods, such as on fuel, water and emissions."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Budgets:
    """Each budget demands lower ≤ Σ weight[unit]·P·hours ≤ upper, over the periods from `first` to before `stop`."""

    name: tuple[str, ...]
    lower: Floats
    upper: Floats
    first: Ints
    stop: Ints
    weight: Floats  # by budget and unit
    penalty: Floats | None = None  # $ for each unit by which it is missed; infinite where it is hard

    def __len__(self) -> int:
        return len(self.name)

    def hours_counted(self, hours: Floats) -> Floats:
        """Return the hours of each period that count towards each budget."""
        periods = np.arange(len(hours))
        return hours * ((self.first[:, None] <= periods) & (periods < self.stop[:, None]))

    @property
    def is_soft(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.penalty is None else np.isfinite(self.penalty)

    def penalty_paid(self, p_mw: Floats, hours: Floats) -> float:
        if self.penalty is None:
            return 0.0
        used = (self.hours_counted(hours) * (self.weight @ p_mw)).sum(axis=1)
        miss = np.maximum(used - self.upper, self.lower - used).clip(0)
        return float(miss[self.is_soft] @ self.penalty[self.is_soft])

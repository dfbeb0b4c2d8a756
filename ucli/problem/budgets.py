"""Limits on energy over several periods: fuel, water and emissions."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Floats, Ints


@dataclass(frozen=True)
class Budgets:
    """Rows lower ≤ Σ weight[unit]·P·hours ≤ upper, over the periods from `first` to before `stop`."""

    name: tuple[str, ...]
    lower: Floats
    upper: Floats
    first: Ints
    stop: Ints
    weight: Floats  # by budget and unit

    def __len__(self) -> int:
        return len(self.name)

    def hours_counted(self, hours: Floats) -> Floats:
        """By budget and period."""
        periods = np.arange(len(hours))
        return hours * ((self.first[:, None] <= periods) & (periods < self.stop[:, None]))

"""Linear constraints within a period: the user's, and the losses of DC lines."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Floats, Ints


@dataclass(frozen=True)
class Constraints:
    """Rows lower ≤ Σ coefficient·x[column] ≤ upper over x = (P, Q, Vm, Va), as a list of terms."""

    name: tuple[str, ...]
    lower: Floats
    upper: Floats
    period: Ints  # −1 is every period
    row: Ints
    column: Ints
    coefficient: Floats

    def __len__(self) -> int:
        return len(self.name)

    def bounds(self, period: int) -> tuple[Floats, Floats]:
        applies = (self.period < 0) | (self.period == period)
        return np.where(applies, self.lower, -np.inf), np.where(applies, self.upper, np.inf)

"""Describes the linear constraints within a period: the user's, and the losses of DC lines."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Constraints:
    """Each row demands lower ≤ Σ coefficient·x[column] ≤ upper, where x = (P, Q, Vm, Va, P into each branch)."""

    name: tuple[str, ...]
    lower: Floats
    upper: Floats
    period: Ints  # −1 is every period
    row: Ints
    column: Ints
    coefficient: Floats
    penalty: Floats | None = None  # $/h for each unit by which it is missed; infinite where it is hard

    def __len__(self) -> int:
        return len(self.name)

    def bounds(self, period: int) -> tuple[Floats, Floats]:
        applies = (self.period < 0) | (self.period == period)
        return np.where(applies, self.lower, -np.inf), np.where(applies, self.upper, np.inf)

    @property
    def is_soft(self) -> Flags:
        return np.zeros(len(self), dtype=bool) if self.penalty is None else np.isfinite(self.penalty)


class ConstraintPrice(NamedTuple):
    """Holds the shadow price of a constraint that binds."""

    period: int
    name: str
    price: float  # what one more of its limit saves, in $/h; negative at a lower limit

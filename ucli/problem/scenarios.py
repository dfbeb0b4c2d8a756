"""Describes the courses that the horizon may take, and what they cost together."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats


@dataclass(frozen=True)
class Scenarios:
    """The scenarios share one commitment, except that of the units that start fast. All else is each one's own."""

    name: tuple[str, ...]
    probability: Floats
    is_fast: Flags  # by unit
    risk_weight: float  # of the tail's mean in the cost
    risk_level: float  # the probability that lies below the tail

    def __len__(self) -> int:
        return len(self.name)

    @property
    def likeliest(self) -> int:
        return int(self.probability.argmax())

    def cost(self, costs: Floats) -> float:
        """Return the weighted sum of the scenarios' mean cost and their conditional value at risk."""
        dearest_first, tail = np.argsort(-costs), 1 - self.risk_level
        in_tail = np.diff(self.probability[dearest_first].cumsum().clip(max=tail), prepend=0) / tail
        return float(
            (1 - self.risk_weight) * self.probability @ costs + self.risk_weight * in_tail @ costs[dearest_first]
        )

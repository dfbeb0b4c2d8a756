"""Describes the limits on how often units start."""

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Ints


@dataclass(frozen=True)
class StartLimits:
    """In each row, `unit` starts at `most` so often in the periods from `first` to before `stop`."""

    unit: Ints
    first: Ints
    stop: Ints
    most: Ints

    def __len__(self) -> int:
        return len(self.unit)

    def only(self, rows: Flags) -> "StartLimits":
        return StartLimits(self.unit[rows], self.first[rows], self.stop[rows], self.most[rows])

    def counted(self, starts: Flags, since: int = 0) -> Ints:
        """Count the starts that each limit covers. `starts` are by unit, and by period from `since` on."""
        so_far = np.pad(starts.cumsum(axis=1), ((0, 0), (1, 0)))
        first, stop = (np.clip(period - since, 0, starts.shape[1]) for period in (self.first, self.stop))
        return so_far[self.unit, stop] - so_far[self.unit, first]

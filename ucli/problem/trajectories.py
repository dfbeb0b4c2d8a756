"""Describes what units give while they are off, on their way up to a start and down from a stop."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints

IN_THE_PAST = -1
_BY_TERM = "unit", "is_start", "switch", "period", "mw"


@dataclass(frozen=True)
class SwitchRamps:
    """Limits how fast each unit's P moves while it is off, also from and to a period on. Trajectories obey it."""

    sign: Floats  # −1 for a consumer, whose P falls as it starts up
    startup_mw_h: Floats
    shutdown_mw_h: Floats


@dataclass(frozen=True)
class Trajectories:
    """Each term says: if `unit` starts, or stops, in the period `switch`, it is off and gives `mw` in `period`.

    A consumer's are negative.
    """

    unit: Ints
    is_start: Flags
    switch: Ints  # IN_THE_PAST for a stop before a window
    period: Ints
    mw: Floats
    barred_starts: Flags | None = None  # by unit and period of a window: the periods before it do not lead to them

    def only(self, terms: Flags) -> "Trajectories":
        return replace(self, **{name: getattr(self, name)[terms] for name in _BY_TERM})

    def later_by(self, periods: int) -> "Trajectories":
        switch = np.where(self.switch == IN_THE_PAST, IN_THE_PAST, self.switch + periods)
        return replace(self, switch=switch, period=self.period + periods)

    @staticmethod
    def together(parts: Sequence["Trajectories"]) -> "Trajectories":
        return replace(parts[0], **{name: np.concatenate([getattr(own, name) for own in parts]) for name in _BY_TERM})

    def following(self, switches: Flags) -> "Trajectories":
        """Return the terms that these stops and starts bring about."""
        return self.only((self.switch == IN_THE_PAST) | switches[1 * self.is_start, self.unit, self.switch])

    def summed(self, shape: tuple[int, ...]) -> Floats:
        """Sum the terms by unit and period."""
        total = np.zeros(shape)
        np.add.at(total, (self.unit, self.period), self.mw)
        return total

"""Describes a stretch of the horizon that is solved on its own, and the state at which it begins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ucli.problem.arrays import Floats, Ints
from ucli.problem.dispatch import Dispatch
from ucli.problem.problem import Problem


@dataclass(frozen=True)
class WindowState:
    """Holds the state before a period. Arrays are by unit, by store and by budget."""

    period: int
    held_h: Floats  # on if positive
    output_mw: Floats
    spin_up_mw: Floats  # of all products together
    stored_mwh: Floats
    budget_used: Floats
    starts_used: Ints | None = None  # of each limit on starts that spans it
    trajectory_mw: Floats | None = None  # in the period before

    @classmethod
    def at_start(cls, problem: Problem) -> "WindowState":
        units, stored = problem.units, problem.storage.initial_mwh if problem.storage else np.zeros(0)
        budget_used = np.zeros(len(problem.budgets or ()))
        return cls(0, units.initial_h, units.initial_mw, np.zeros(len(units)), stored, budget_used)


@dataclass(frozen=True)
class Window:
    """The periods from its start to before `stop` are solved, and those before `kept_until` are kept.

    Unless it `may_borrow`, it leaves later windows their share of stored energy and budgets.
    """

    start: WindowState
    kept_until: int
    stop: int
    may_borrow: bool = False
    loan_mwh: float = math.inf  # the most that it may borrow from each budget, and each store that cannot charge

    @property
    def periods(self) -> slice:
        return slice(self.start.period, self.stop)

    def from_its_start(self, period: Ints) -> Ints:
        """Count periods of the horizon from the window's start. Those outside it are put at its ends."""
        return period.clip(self.start.period, self.stop) - self.start.period


def part_of(dispatch: Dispatch, inside: slice) -> Dispatch:
    """Return the dispatch of these periods, which are counted anew."""
    first, stop, _ = inside.indices(dispatch.on.shape[1])
    parts: dict[str, Any] = {}
    for name, value in vars(dispatch).items():
        if isinstance(value, list):
            parts[name] = [pair._replace(period=pair.period - first) for pair in value if first <= pair.period < stop]
        elif value is not None:
            parts[name] = value[..., inside]
    return Dispatch(**parts)


def stitched(dispatches: Sequence[Dispatch]) -> Dispatch:
    """Join the dispatches of consecutive windows into one."""
    firsts = np.cumsum([0, *(dispatch.on.shape[1] for dispatch in dispatches)]).tolist()
    parts: dict[str, Any] = {}
    for name, value in vars(dispatches[0]).items():
        values = [getattr(dispatch, name) for dispatch in dispatches]
        if isinstance(value, list):
            in_windows = zip(firsts, values)
            parts[name] = [pair._replace(period=first + pair.period) for first, pairs in in_windows for pair in pairs]
        elif all(array is not None for array in values):
            parts[name] = np.concatenate(values, axis=-1)
    return Dispatch(**parts)

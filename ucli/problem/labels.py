"""Holds what results are labelled with. No answer depends on it."""

from dataclasses import dataclass, field

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Start:
    """This is the plan that a run starts from, and the part of its study that was past by then."""

    run: int | None  # None for a schedule from elsewhere
    on: Flags  # in the periods of one scenario
    is_planned: Flags  # by period
    past_on: Flags
    past_mw: Floats
    past_hours: Floats

    @classmethod
    def of(cls, on: Flags) -> "Start":
        return cls(None, on, np.ones(on.shape[1], dtype=bool), on[:, :0], np.zeros((len(on), 0)), np.zeros(0))

    @property
    def now(self) -> int:
        """The number of periods that are past."""
        return len(self.past_hours)


@dataclass(frozen=True)
class Labels:
    """Arrays are by row of the case, with those that are left out."""

    times: tuple[str, ...] | None  # of each period, if the load table tells them
    fuels: tuple[str, ...]  # empty texts where unknown
    gen_buses: Ints
    bus_numbers: Ints
    bus_names: tuple[str, ...]
    branch_buses: Ints  # from and to
    case_limits: dict[str, str] = field(default_factory=dict)  # where units have them from the case, by column
    forecast: tuple[int, ...] = ()  # the units whose Pmax the load table gives, which can be curtailed
    branch_names: tuple[str, ...] = ()
    shows_surplus: bool = False  # minus the cost, where all load bids
    response_minutes: float | None = None  # the time that units have after a contingency
    start: Start | None = None

    def hint(self, *columns: str) -> str:
        """Return a note on the case's limits, to follow a message on infeasibility: users seldom know of them."""
        notes = (self.case_limits[column] for column in dict.fromkeys(columns) if column in self.case_limits)
        return "".join(f"; {note}" for note in notes)

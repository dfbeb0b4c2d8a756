"""Holds what results are labelled with. No answer depends on it."""

from dataclasses import dataclass, field

from ucli.problem.arrays import Ints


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

    def hint(self, *columns: str) -> str:
        """Return a note on the case's limits, to follow a message on infeasibility: users seldom know of them."""
        notes = (self.case_limits[column] for column in dict.fromkeys(columns) if column in self.case_limits)
        return "".join(f"; {note}" for note in notes)

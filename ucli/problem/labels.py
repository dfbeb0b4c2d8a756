"""What results are labelled with. No answer depends on it."""

from dataclasses import dataclass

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

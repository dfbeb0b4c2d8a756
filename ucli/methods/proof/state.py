"""What the proof keeps between its steps."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ucli.methods.master import MasterState
from ucli.network.point import Relaxed
from ucli.problem import Ints

CONIC_SWEEPS = 2  # second-order cones cost a tenth as much, and give the LP its rough shape


class Branching(NamedTuple):
    """What a MILP has shown about the gap, in $."""

    value: float  # of its best solution
    understated: float  # the incumbent's cost, less what the MILP takes it to cost
    missed: float  # by how much that solution misses new cuts


@dataclass
class BoundState:
    master: MasterState
    watched: Ints
    value: float | None = None  # as proven, before it is compared with any cost
    is_open: bool = False  # it has its first bound
    sweeps: int = 0
    branching: bool = False  # the LP has settled, and the MILP has taken over
    branchings: int = 0
    fruitless: int = 0  # branchings since the last gain
    last_branching: Branching | None = None
    needs_stars: bool = False  # a semidefinite relaxation has invented losses
    merges_twins: bool = True
    effort: int = 1  # a factor on the nodes
    modelled: int = 0  # pairs of period and contingency, when the sweeps last began
    unsettled_until: int = CONIC_SWEEPS + 2  # sweeps
    arrived: list[Relaxed | None] = field(default_factory=list)  # of a sweep that was cut short

"""What the proof keeps between its steps."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ucli.methods.base import Context
from ucli.methods.master import Branch, MasterState
from ucli.network.point import Relaxed
from ucli.problem import Ints

CONIC_SWEEPS = 2  # second-order cones cost a tenth as much, and give the LP its rough shape
MUCH, LITTLE = 1 / 8, 1 / 40  # of the open gap: what a round must gain without a time limit, and with one


class Branching(NamedTuple):
    """What a MILP has shown about the gap, in $."""

    value: float  # of its best solution
    missed: float | None = None  # by how much that solution misses new cuts, if any were sought


@dataclass(eq=False)
class Node:
    branches: list[Branch]
    bound: float  # on all schedules within them
    is_closed: bool = False  # it can be taken no further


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
    trust: list[int] = field(default_factory=list)  # by period: positive while its OPFs prove their own cuts
    nodes: list[Node] = field(default_factory=list)  # of the tree, if there is one; every schedule belongs to one
    tree_bounds: list[float] = field(default_factory=list)  # after each of its steps
    centres_taken: int = 0  # from the search
    needs_stars: bool = False  # a semidefinite relaxation has invented losses
    merges_twins: bool = True
    effort: int = 1  # a factor on the nodes
    modelled: int = 0  # pairs of period and contingency, when the sweeps last began
    outage_cuts_tried: list[float] = field(default_factory=list)  # the search's, by their levels
    after_outages: list[Relaxed] = field(default_factory=list)  # what has been proven of them
    unsettled_until: int = CONIC_SWEEPS + 2  # sweeps
    arrived: list[Relaxed | None] = field(default_factory=list)  # of a sweep that was cut short

    def raise_to(self, bound: float) -> None:
        if math.isfinite(bound) and (self.value is None or bound > self.value):
            self.value = bound


def worthwhile_share(context: Context, state: BoundState, is_cheap: bool = False) -> float:
    """The least relative gain that is worth another round: a small part of the gap that is still open."""
    incumbent, value = context.memory.incumbent, state.value
    gap = (incumbent.cost - value) / max(abs(incumbent.cost), 1e-9) if incumbent and value is not None else 0.01
    return max(min(gap, 0.02) * (LITTLE if is_cheap or context.has_time else MUCH), 1e-7)

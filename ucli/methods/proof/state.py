"""What the proof keeps between its steps."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ucli.methods.base import Context
from ucli.methods.master import Branch, MasterState, StabilityCentre
from ucli.network.point import Relaxed
from ucli.problem import Ints

CONIC_SWEEPS = 2  # second-order cones cost a tenth as much, and give the LP its rough shape
_NEGLIGIBLE, _WIDEST_GAP = 1 / 40, 0.02  # of the open gap, which counts as no more than this of the cost


class Branching(NamedTuple):
    """This holds what a MILP has shown about the gap, in $."""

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
    last_branching: Branching | None = None
    trust: list[int] = field(default_factory=list)  # by period: positive while its OPFs prove their own cuts
    nodes: list[Node] = field(default_factory=list)  # of the tree, if there is one; every schedule belongs to one
    tree_steps: int = 0
    needs_stars: bool = False  # a semidefinite relaxation has invented losses
    needs_wide_stars: bool = False  # much of the gap has been the relaxation's, and there is time for them
    merges_twins: bool = True
    insists: bool = False  # a MILP has rather paid for missing a cut than met it, so that is now far dearer
    effort: int = 1  # a factor on the nodes
    modelled: int = 0  # pairs of period and contingency, when the sweeps last began
    outage_cuts_tried: list[float] = field(default_factory=list)  # the search's, by their levels
    after_outages: list[Relaxed] = field(default_factory=list)  # what has been proven of them
    widened: list[int] = field(default_factory=list)  # the contingencies that have had a relaxation with wide stars
    unsettled_until: int = CONIC_SWEEPS + 2  # sweeps
    arrived: list[Relaxed | None] = field(default_factory=list)  # of a sweep that was cut short

    @classmethod
    def at(cls, centre: StabilityCentre, watched: Ints) -> "BoundState":
        return cls(MasterState(centre), watched)

    def raise_to(self, bound: float) -> None:
        if math.isfinite(bound) and (self.value is None or bound > self.value):
            self.value = bound


def negligible_gain(context: Context, state: BoundState) -> float:
    """Returns a gain too small to work for, in $: a small part of the gap that is still open."""
    incumbent, size = context.memory.incumbent, abs(state.value or 0)
    gap = incumbent.cost - state.value if incumbent and state.value is not None else math.inf
    return max(_NEGLIGIBLE * min(gap, _WIDEST_GAP * size), 1e-7 * size)

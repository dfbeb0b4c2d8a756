"""The LP relaxation of the commitment, with the network described by more and more cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ucli.methods.base import Context
from ucli.network.offer import Cut, Offer, Point
from ucli.problem import Flags, Floats

if TYPE_CHECKING:
    from ucli.units.linear import LpSolution, PersistentLp

_PULL = 0.4  # how far the centre moves towards each LP solution
_IDLE_SOLVES = 5
_TANGENT_ERROR = 2e-6  # of a period's cost, per output


@dataclass(frozen=True)
class Centre:
    """Where the next cuts are taken: a running mean of LP solutions, which by themselves would jump about."""

    share: Floats
    low: Floats
    high: Floats

    @classmethod
    def of_shares(cls, context: Context, share: Floats) -> "Centre":
        both = np.tile(share, (2, 1))
        return cls(share, both * context.problem.low, both * context.problem.high)

    def towards(self, other: "Centre", pull: float) -> "Centre":
        return Centre(
            *(mine + pull * (theirs - mine) for mine, theirs in zip(vars(self).values(), vars(other).values()))
        )

    def offers(self, context: Context) -> list[Offer]:
        offers = [Offer.of_shares(context.problem, t, share) for t, share in enumerate(self.share.T)]
        return [
            replace(offer, low=low.clip(offer.low, offer.high), high=high.clip(offer.low, offer.high))
            for offer, low, high in zip(offers, self.low.T, self.high.T)
        ]


@dataclass
class MasterState:
    centre: Centre
    cuts: list[Cut] = field(default_factory=list)
    idle: list[int] = field(default_factory=list)  # for how many solves each cut has not mattered
    values: list[float] = field(default_factory=list)  # of each solve
    share: Floats | None = None  # of the last solve

    def gain(self, solves: int) -> float:
        """The relative rise of the value over the last solves."""
        if len(self.values) <= solves:
            return np.inf
        return (self.values[-1] - self.values[-1 - solves]) / max(abs(self.values[-1]), 1e-9)


def contradicted(cuts: Sequence[Cut], points: Sequence[Point]) -> Flags:
    """The cuts that a feasible point of their period breaks. Cuts from local optima can be wrong in this way."""
    return np.array(
        [
            (p := points[t]).is_feasible and price @ p.output < level - 0.01 * abs(price).max()
            for t, price, level in cuts
        ],
        dtype=bool,
    )


class Master:
    def __init__(self, context: Context, state: MasterState) -> None:
        self.context, self.state = context, state

    @cached_property
    def lp(self) -> "PersistentLp":
        from ucli.units.linear import PersistentLp

        model = self.context.commitment
        program = model.program.with_rows(model.first_tangents(), model.cut_rows(self.state.cuts))
        self._is_cut = np.arange(len(program.rows.lower)) >= len(program.rows.lower) - len(self.state.cuts)
        return PersistentLp(program, self.context.pool.deadline.has_passed)

    def add(self, cuts: list[Cut]) -> None:
        self.lp.add(self.context.commitment.cut_rows(cuts))
        self._is_cut = np.r_[self._is_cut, np.ones(len(cuts), dtype=bool)]
        self.state.cuts += cuts
        self.state.idle += [0] * len(cuts)

    def drop(self, unwanted: Flags) -> None:
        lp, state = self.lp, self.state
        rows = np.flatnonzero(self._is_cut)[unwanted]
        lp.delete(rows)
        self._is_cut = np.delete(self._is_cut, rows)
        kept = np.flatnonzero(~unwanted)
        state.cuts, state.idle = [state.cuts[k] for k in kept], [state.idle[k] for k in kept]

    def refine_costs(self, x: Floats) -> None:
        lp, model = self.lp, self.context.commitment
        hourly = abs(model.program.cost @ x) / self.context.problem.periods.hours.sum()
        tangents = model.tangents_cutting_off(x, _TANGENT_ERROR * hourly)
        lp.add(tangents)
        self._is_cut = np.r_[self._is_cut, np.zeros(len(tangents.lower), dtype=bool)]

    def centre_at(self, x: Floats) -> Centre:
        return Centre(self.context.commitment.share(x), *self.context.commitment.reachable(x))

    def solve(self, account: str) -> "LpSolution | None":
        state, lp = self.state, self.lp
        with self.context.pool.counted(account):
            solution = lp.solve()
            self.context.pool.deadline.check()
            if solution:
                binding = solution.duals[self._is_cut] != 0
                state.idle = np.where(binding, 0, np.array(state.idle, dtype=int) + 1).tolist()
                self.drop(np.array(state.idle) > _IDLE_SOLVES)
                self.refine_costs(solution.x)
                state.values.append(solution.bound)
                state.share = self.context.commitment.share(solution.x)
                state.centre = state.centre.towards(self.centre_at(solution.x), _PULL)
        return solution

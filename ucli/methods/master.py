"""The LP relaxation of the commitment, with the network described by more and more cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ucli.methods.base import Context
from ucli.network.offer import Cut, Offer, Point
from ucli.problem import Flags, Floats, Ints

if TYPE_CHECKING:
    from ucli.units.linear import LpSolution, PersistentLp

_PULL = 0.4  # how far the centre moves towards each LP solution
_IDLE_SOLVES = 5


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


class Tangents(NamedTuple):
    cells: Ints  # of outputs by periods, flattened
    at: Floats


@dataclass
class MasterState:
    centre: Centre
    cuts: list[Cut] = field(default_factory=list)
    idle: list[int] = field(default_factory=list)  # for how many solves each cut has not mattered
    tangents: list[Tangents] = field(default_factory=list)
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
        self._lp: PersistentLp | None = None
        self._is_cut = np.zeros(0, dtype=bool)  # of each row of the LP

    def load(self) -> "PersistentLp":
        """The LP, built from the state on first use."""
        from ucli.units.linear import PersistentLp

        if not self._lp:
            model, state = self.context.commitment, self.state
            program = model.program.with_rows(
                model.first_tangents(), *(model.tangents_at(*points) for points in state.tangents)
            )
            self._is_cut = np.repeat([False, True], [len(program.rows.lower), len(state.cuts)])
            self._lp = PersistentLp(
                program.with_rows(model.cut_rows(state.cuts)), self.context.pool.deadline.has_passed
            )
        return self._lp

    def add(self, cuts: list[Cut]) -> None:
        self.load().add(self.context.commitment.cut_rows(cuts))
        self._is_cut = np.r_[self._is_cut, np.ones(len(cuts), dtype=bool)]
        self.state.cuts += cuts
        self.state.idle += [0] * len(cuts)

    def drop(self, unwanted: Flags) -> None:
        lp, state = self.load(), self.state
        rows = np.flatnonzero(self._is_cut)[unwanted]
        lp.delete(rows)
        self._is_cut = np.delete(self._is_cut, rows)
        kept = np.flatnonzero(~unwanted)
        state.cuts, state.idle = [state.cuts[k] for k in kept], [state.idle[k] for k in kept]

    def refine_costs(self, x: Floats) -> None:
        lp, model = self.load(), self.context.commitment
        points = Tangents(*model.understated(x))
        lp.add(model.tangents_at(*points))
        self._is_cut = np.r_[self._is_cut, np.zeros(len(points.cells), dtype=bool)]
        self.state.tangents.append(points)

    def centre_at(self, x: Floats) -> Centre:
        return Centre(self.context.commitment.share(x), *self.context.commitment.reachable(x))

    def solve(self, account: str) -> "LpSolution | None":
        state, lp = self.state, self.load()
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

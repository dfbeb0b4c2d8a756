"""Adds slack variables, by which rows may be missed at a price."""

import numpy as np

from ucli.network.equations import Matrix, selector
from ucli.network.model import Data, Model, Rows, Solution
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Problem
from ucli.problem.tolerances import SOLVER_SHARE

_TIGHT_SHARE = 1e-4  # of each tolerance


class Slacks:
    """Lets rows be missed at `price`, in typical prices, or else at `penalty_factor` times the violation price."""

    def __init__(
        self,
        model: Model,
        rows: Rows,
        problem: Problem,
        price: Floats | float | None = None,
        only: Ints | None = None,
        signs: tuple[float, ...] = (1.0, -1.0),
        penalty_factor: float = 1.0,
    ) -> None:
        self.rows, self._problem, self._penalty_factor = rows, problem, penalty_factor
        chosen = np.arange(len(rows)) if only is None else only
        self._price = None if price is None else np.tile(np.broadcast_to(price, len(chosen)), len(signs))
        self.placing = Matrix(selector(np.tile(chosen, len(signs)), len(rows), np.repeat(signs, len(chosen))).T)
        self.variables = model.add_variables(f"slack of {rows.name}", self.placing.shape[1])
        model.add_terms(rows, [(self.variables, self.placing)])

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        usual = self._penalty_factor * self._problem.raised_penalty(snapshot.violation_price)
        data.bound(self.variables, low=0)
        data.charge(self.variables, usual if self._price is None else self._price)

    def largest(self, x: Floats) -> float:
        return float(x[self.variables.at].max(initial=0))

    def miss(self, solution: Solution) -> Floats:
        """Return each row's true miss. Ipopt's barrier leaves slacks above 0 even where a row has room."""
        assert solution.room is not None
        slack = self.placing @ solution.x[self.variables.at]
        above_lower, below_upper = solution.room[:, self.rows.at].clip(0)
        return (slack - above_lower).clip(min=0) + (slack + below_upper).clip(max=0)

    def are_needed(self, solution: Solution, is_tight: bool = False) -> bool:
        """Judge each row alone, as the verifier does, so that the verdict does not depend on the network's size."""
        allowed = (_TIGHT_SHARE if is_tight else SOLVER_SHARE) * self.rows.tolerance
        return bool((abs(self.miss(solution)) > allowed).any())

"""Variables by which rows may be missed, at a price."""

import numpy as np

from ucli.network.equations import Matrix, selector
from ucli.network.model import Data, Model, Rows, Solution
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Problem


class Slacks:
    """`price` is in typical prices; without one, a miss costs the snapshot's violation price."""

    def __init__(
        self,
        model: Model,
        rows: Rows,
        problem: Problem,
        price: Floats | float | None = None,
        only: Ints | None = None,
        signs: tuple[float, ...] = (1.0, -1.0),
    ) -> None:
        self.rows, self._problem = rows, problem
        chosen = np.arange(len(rows)) if only is None else only
        self._price = None if price is None else np.tile(np.broadcast_to(price, len(chosen)), len(signs))
        self._placing = Matrix(selector(np.tile(chosen, len(signs)), len(rows), np.repeat(signs, len(chosen))).T)
        self._slack = model.add_variables(f"slack of {rows.name}", self._placing.shape[1])
        model.add_terms(rows, [(self._slack, self._placing)])

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        usual = self._problem.raised_penalty(snapshot.violation_price)
        data.bound(self._slack, low=0)
        data.charge(self._slack, usual if self._price is None else self._price)

    def miss(self, solution: Solution) -> Floats:
        """Of each row."""
        return self._placing @ solution.x[self._slack.at]

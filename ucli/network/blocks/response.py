"""How far the units' outputs after a contingency may be from those before."""

import numpy as np

from ucli.network.equations import Equations, selector
from ucli.network.model import Data, Model, Variables
from ucli.network.point import RESPONSE, Point
from ucli.network.snapshot import Snapshot


class Response:
    """A row for each unit whose P has a limit. It is free where the two ranges keep it anyway."""

    def __init__(self, model: Model, equations: Equations, before: Variables, after: Variables) -> None:
        assert equations.problem.contingencies
        self._problem, self._base = equations.problem, equations.base
        self._unit = np.flatnonzero(np.isfinite(equations.problem.contingencies.response_mw))
        pick = selector(self._unit, len(before))
        self.rows = model.add_rows(RESPONSE, [(after, pick), (before, -pick)], of_network=False)

    def fill(self, data: Data, before: Snapshot, after: Snapshot, start: Point | None) -> None:
        unit = self._unit
        most = after.share[unit] * self._problem.response[unit, before.period]
        is_left = after.share[unit] > 0
        can_fall_further = is_left & (before.high[unit] - after.low[unit] > most)
        can_rise_further = is_left & (after.high[unit] - before.low[unit] > most)
        lower, upper = np.where(can_fall_further, -most, -np.inf), np.where(can_rise_further, most, np.inf)
        data.bound(self.rows, lower / self._base, upper / self._base)
        if start:
            data.start_at(self.rows, start.row_prices.get(RESPONSE, 0))

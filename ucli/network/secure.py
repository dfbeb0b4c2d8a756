"""A period together with a copy of its network for each contingency that it is to survive."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ucli.network.blocks.response import Response
from ucli.network.equations import Equations
from ucli.network.formulation import Period, Voltages
from ucli.network.model import Data, Model, Solution
from ucli.network.point import RESPONSE, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Problem


def without_lost_units(problem: Problem, contingency: int, by_output: Floats) -> Floats:
    assert problem.contingencies
    by_unit = by_output.reshape(2, -1).copy()
    by_unit[:, problem.contingencies.lost_units[contingency]] = 0
    return by_unit.ravel()


class SecurePeriod:
    """Each copy has its own voltages and outputs, which cost nothing. Without contingencies it is just the period."""

    def __init__(
        self,
        model: Model,
        equations: Equations,
        new_voltages: Callable[[Equations], Voltages],
        snapshot: Snapshot,
        watched: Ints,
        all_soft: bool = False,
    ) -> None:
        self._problem, first_column, first_row = equations.problem, model.width, model.height

        def period(snapshot: Snapshot, before: Period | None = None) -> Period:
            own = equations.variant(snapshot.period, snapshot.lost_branches)
            return Period(model, own, new_voltages, snapshot, watched, all_soft, before)

        self.before = period(snapshot)
        self.after = [period(own, self.before) for own in snapshot.after_each(self._problem)]
        output = self.before.outputs.output
        self._responses = [Response(model, equations, output, own.outputs.output) for own in self.after]
        self.columns, self.rows = slice(first_column, model.width), slice(first_row, model.height)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None = None) -> None:
        self.before.fill(data, snapshot, start)
        copies = zip(snapshot.contingencies, snapshot.after_each(self._problem), self.after, self._responses)
        for contingency, own, period, response in copies:
            own_start = start and start.start_after(contingency)
            period.fill(data, own, own_start)
            response.fill(data, snapshot, own, own_start)

    def point(self, solution: Solution, snapshot: Snapshot) -> Point:
        point, after = self.before.point(solution, snapshot), []
        for contingency, period, response in zip(snapshot.contingencies, self.after, self._responses):
            own = period.point(solution, snapshot)
            price = without_lost_units(self._problem, contingency, own.output_price)
            own.row_prices[RESPONSE] = solution.multipliers[response.rows.at].copy()
            after.append(replace(own, output_price=price, contingency=contingency))
        if not self._problem.contingencies:
            return point
        violation = point.violation + sum(own.violation for own in after)
        reach = self._problem.reach(snapshot.period, np.nan_to_num(snapshot.share, nan=1), point.output)
        return replace(point, violation=violation, after=after, reach=reach)

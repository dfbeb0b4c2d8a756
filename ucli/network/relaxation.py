"""Proven cuts from a convex relaxation of one period's network.

Every AC-feasible point has rhs − matrix·x in the cones, so any y in the dual cones gives y·(rhs − matrix·x) ≥ 0.
Clarabel only suggests y: it is moved into the dual cones, and what remains of y·matrix on the network's own variables
is paid for at their bounds. The cut then holds however inexact the solve was, and in any period.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.network import conic
from ucli.network.blocks.convex_voltages import ConvexVoltages, VoltageCones
from ucli.network.equations import Equations
from ucli.network.formulation import Period
from ucli.network.model import Data, Model, attribute
from ucli.network.point import Relaxed
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints

_SLACK_PRICE = 50.0  # in typical prices; it shapes which cut is found, not whether the cut holds
_OVERLOADED = 1.0005


class Relaxation:
    def __init__(self, equations: Equations, tight: bool) -> None:
        self.equations, self._cones = equations, VoltageCones(equations, tight)

    def solve(self, snapshot: Snapshot, watched: Ints, seconds: float, periods: Sequence[int] = ()) -> Relaxed | None:
        """The cut that the relaxed OPF leans on: for the snapshot's period, and then for each of `periods`."""
        equations, model = self.equations, Model()
        voltages = ConvexVoltages(model, equations, self._cones)
        period = Period(model, equations, voltages, snapshot, watched)
        data = Data(model)
        period.fill(data, replace(snapshot, violation_price=_SLACK_PRICE))
        form = conic.ConicForm(model, data)
        if not (solution := form.solve(seconds)):
            return None
        x, suggested = solution
        if period.shedding:
            form.adjust_equalities(suggested, period.shedding.sharpen)
        certificate = _Certificate(period, form, suggested)
        levels = {}
        for t in dict.fromkeys((snapshot.period, *periods)):
            for block in period.network_blocks:
                block.fill(data, replace(snapshot, period=t), None)
            if (level := certificate.level(data)) is not None:
                levels[t] = level
        overloaded = np.flatnonzero(equations.rating_usage(x[voltages.z.at]) > _OVERLOADED)
        by_period = np.array(list(levels)), np.array(list(levels.values()))
        return Relaxed(certificate.price, certificate.leeway, *by_period, np.union1d(watched, overloaded))


class _Certificate:
    """The sum of the network's rows and cones, weighted by y."""

    def __init__(self, period: Period, form: conic.ConicForm, suggested: Floats) -> None:
        model, equations = period.model, period.equations
        self._form, self._y = form, form.cones.into_dual(suggested) * form.of_network
        self._own = attribute(model.variables, "of_network")
        remainder = form.matrix.T @ self._y
        self._remainder = remainder[self._own]
        self._magnitude = (abs(form.matrix).T @ abs(self._y))[self._own]

        self._in_dollars = equations.problem.typical_price * equations.base
        self.price = -equations.problem.typical_price * remainder[period.outputs.output.at]
        leeway = abs(self._y) @ form.tolerance + abs(remainder) @ attribute(model.variables, "tolerance")
        self.leeway = float(self._in_dollars * leeway)

    def level(self, data: Data) -> float | None:
        """None in a period that lacks one of the rows."""
        if (rhs := self._form.rhs(data)) is None:
            return None
        low, high = data.low[self._own], data.high[self._own]
        level = np.minimum(self._remainder * low, self._remainder * high).sum() - self._y @ rhs
        size = self._magnitude @ np.maximum(abs(low), abs(high)) + abs(self._y) @ abs(rhs)
        return float(self._in_dollars * (level - conic.ROUNDING * size))

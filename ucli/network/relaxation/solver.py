"""Proves cuts from a convex relaxation of one period's network.

Every AC-feasible point has rhs − matrix·x in the cones, so any y in the dual cones gives y·(rhs − matrix·x) ≥ 0.
Clarabel only suggests y: it is moved into the dual cones, and what remains of y·matrix on the network's own variables
is paid for at their bounds. The cut then holds however inexact the solve was, and in any period.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.network.blocks.convex_voltages import ConvexVoltages, VoltageCones
from ucli.network.blocks.outages import on_outputs_alone
from ucli.network.cliques import Tightness
from ucli.network.equations import Equations
from ucli.network.formulation import Period
from ucli.network.model import Data, Model, attribute
from ucli.network.point import Relaxed
from ucli.network.relaxation import conic
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints
from ucli.problem.tolerances import ROUNDING

_SLACK_PRICE = 50.0  # in typical prices; it shapes which cut is found, not whether the cut holds
_OVERLOADED = 1.0005  # the usage above which a rating joins the next relaxation


class Relaxation:
    def __init__(self, equations: Equations, tightness: Tightness) -> None:
        self.equations, self._cones = equations, VoltageCones(equations, tightness)

    def solve(self, snapshot: Snapshot, watched: Ints, seconds: float, periods: Sequence[int] = ()) -> Relaxed | None:
        """Return the cut that supports the relaxed OPF, for the snapshot's period and then for each of `periods`."""
        problem, model = self.equations.problem, Model()
        equations = self.equations.variant(snapshot.period, snapshot.lost_branches)
        cuts = (on_outputs_alone(equations, snapshot.period, cut) for cut in snapshot.outage_cuts)
        snapshot = replace(snapshot, outage_cuts=tuple(cuts))
        relaxed = Period(model, equations, ConvexVoltages(model, equations, self._cones), snapshot, watched)
        data = Data(model)
        relaxed.fill(data, replace(snapshot, violation_price=_SLACK_PRICE))
        form = conic.ConicForm(model, data)
        if not (solution := form.solve(seconds)):
            return None
        x, suggested = solution
        if relaxed.shedding:
            form.adjust_equalities(suggested, relaxed.shedding.sharpen)
        certificate, levels = _Certificate(relaxed, form, form.cones.into_dual(suggested)), {}
        alike = [t for t in periods if problem.topology(t) == problem.topology(snapshot.period)]
        for period in dict.fromkeys((snapshot.period, *alike)):
            for block in relaxed.network_blocks:
                block.fill(data, replace(snapshot, period=period), None)
            if (rhs := form.rhs(data)) is not None:  # else that period lacks one of the rows
                levels[period] = certificate.level(data, rhs)
        z, slack = x[relaxed.voltages.z.at], max(slacks.largest(x) for slacks in relaxed.slacks)
        return Relaxed(
            price=certificate.price,
            leeway=certificate.leeway,
            periods=np.array(list(levels)),
            levels=np.array(list(levels.values())),
            watched=np.union1d(watched, np.flatnonzero(equations.rating_usage(z) > _OVERLOADED)),
            invented_mw=_invented_losses_mw(equations, z),
            is_short=bool(equations.base * slack > problem.tolerance_mw),
        )


def _invented_losses_mw(equations: Equations, z: Floats) -> float:
    """Return what the branches lose beyond what their flows would make them lose."""
    lines = equations.network.branches
    w, c, s = np.split(z, equations.nodes.count + np.array([0, len(equations.pair_to)]))
    slack = w[equations.pair_from] * w[equations.pair_to] - c**2 - s**2
    conductance = abs(lines.is_closed * lines.r_pu / (lines.r_pu**2 + lines.x_pu**2))
    return float(equations.network.base_mva * conductance @ slack[equations.branch_pair])


class _Certificate:
    """Sums the network's rows and cones, weighted by y."""

    def __init__(self, period: Period, form: conic.ConicForm, y: Floats) -> None:
        model, equations = period.model, period.equations
        self._y = y * form.of_network
        self._of_network = attribute(model.variables, "of_network")
        remainder = form.matrix.T @ self._y
        self._remainder = remainder[self._of_network]
        self._magnitude = (abs(form.matrix).T @ abs(self._y))[self._of_network]

        self._in_dollars = equations.problem.typical_price * equations.base
        self.price = -equations.problem.typical_price * remainder[period.outputs.output.at]
        if penalties := equations.problem.penalties:
            worth = -equations.problem.typical_price * remainder
            shares = [(worth[block.missed.at] / block.penalty).max(initial=0) for block in period.soft_limits]
            self.price[penalties.unit] = penalties.price * max(shares, default=0) * (1 + ROUNDING)
        leeway = abs(self._y) @ form.tolerance + abs(remainder) @ attribute(model.variables, "tolerance")
        self.leeway = float(self._in_dollars * leeway)

    def level(self, data: Data, rhs: Floats) -> float:
        low, high = data.low[self._of_network], data.high[self._of_network]
        level = np.minimum(self._remainder * low, self._remainder * high).sum() - self._y @ rhs
        size = self._magnitude @ np.maximum(abs(low), abs(high)) + abs(self._y) @ abs(rhs)
        return float(self._in_dollars * (level - ROUNDING * size))

"""Builds the AC OPF of one period as a model for Ipopt."""

import numpy as np

from ucli.network.blocks.shedding import mvar_per_mw
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations
from ucli.network.formulation import Period
from ucli.network.model import Data, Model
from ucli.network.opf.nlp import Nlp
from ucli.network.point import Point
from ucli.network.snapshot import NO_PAIRS, VIOLATION_PRICE, Snapshot
from ucli.problem import Ints, Problem
from ucli.problem.arrays import digest


def structure_key(problem: Problem, snapshot: Snapshot) -> str:
    """Return a key that is equal for snapshots which can share one model."""
    curves, may_shed = snapshot.costs(problem), bool(problem.shedding)
    network = problem.topology(snapshot.period), snapshot.lost_branches
    costs = np.isfinite(curves.kink), curves.polynomial.shape
    rows = snapshot.budget_share is None, snapshot.overload_mva is None, *snapshot.outage_cuts
    rows += tuple(digest(*row) for row in snapshot.outage_rows)
    pairs = snapshot.takes_offsets(problem), snapshot.pairs == NO_PAIRS
    return digest(network, *costs, *rows, *pairs, may_shed and mvar_per_mw(problem, snapshot.period))


class ExactModel:
    def __init__(self, equations: Equations, snapshot: Snapshot, watched: Ints, all_soft: bool) -> None:
        self._model = model = Model()
        network = equations.variant(snapshot.period, snapshot.lost_branches)
        self._period = Period(model, network, PolarVoltages(model, network, all_soft), snapshot, watched, all_soft)
        self._nlp = Nlp(model)
        self._is_strict = bool(equations.problem.strict_pu)
        self._price_unit = equations.problem.typical_price * (VIOLATION_PRICE if all_soft else 1)  # $/MWh

    def solve(self, strategy: str, snapshot: Snapshot, start: Point, seconds: float) -> Point | None:
        """Return the local optimum, or None if Ipopt gives up, which proves nothing."""
        data, unit = Data(self._model), self._price_unit
        self._period.fill(data, snapshot, start)
        data.start.multipliers[:] /= unit
        if not (solution := self._nlp.solve(strategy, data, seconds, snapshot.is_tight or self._is_strict)):
            return None
        assert solution.pull is not None
        priced = solution._replace(multipliers=unit * solution.multipliers, pull=unit * solution.pull)
        return self._period.point(priced, snapshot)

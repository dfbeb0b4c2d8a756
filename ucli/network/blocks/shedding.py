"""Models the load that is shed, at its own power factor."""

import numpy as np

from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Rows, Solution, Terms, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Problem


def mvar_per_mw(problem: Problem, period: int) -> Floats:
    """Return Q/P of each bus's load. Periods that only scale the loads get the same, and so share a model."""
    buses, periods = problem.network.buses, problem.periods
    p, q = np.split(problem.load(period), 2)
    is_scaled = np.isnan(periods.pd_mw.laid_over(np.nan * p, period))
    is_scaled &= np.isnan(periods.qd_mvar.laid_over(np.nan * q, period))
    is_scaled &= periods.area_q_scale is None
    p, q = np.where(is_scaled, buses.pd_mw, p), np.where(is_scaled, buses.qd_mvar, q)
    return q / np.where(p > 0, p, np.inf)


def relief(problem: Problem, period: int, bus_price: Floats) -> Floats:
    """Return what a MW that is shed at each bus is worth at these prices."""
    p_price, q_price = np.split(bus_price, 2)
    has_load = problem.load(period)[: len(p_price)] > 0
    return has_load * (p_price + q_price * mvar_per_mw(problem, period))


class Shedding:
    """Lets the OPF choose where to shed. The MILP knows only the sum, and its cost."""

    def __init__(self, model: Model, equations: Equations, balance: Rows, output: Variables, period: int) -> None:
        problem, buses = equations.problem, equations.bus_count
        self._equations, self._balance, self._ratio = equations, balance, mvar_per_mw(problem, period)
        assert problem.shedding
        self.unit, tolerance = problem.shedding.unit, problem.tolerance_mw / equations.base
        self._shed = model.add_variables("shed", buses, of_network=True, tolerance=tolerance)
        every = np.arange(buses)
        self._relief = selector(every, 2 * buses) + selector(buses + every, 2 * buses, self._ratio)
        model.add_terms(balance, [(self._shed, Matrix(-self._relief.T))])
        terms = [(self._shed, Matrix(np.ones((1, buses)))), (output, selector(np.array([self.unit]), len(output), -1))]
        self.rows = model.add_rows("shedding", terms, tolerance=tolerance)

    def worth(self, bus_prices: Floats) -> Terms:
        """Return terms that value the shedding, a row for each row of bus prices."""
        return [(self._shed, Matrix(bus_prices @ self._relief.T))]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base = self._equations.problem, self._equations.base
        load = problem.load(snapshot.period)[: len(self._shed)]
        self._has_load = load > 0
        data.bound(self._shed, 0, load.clip(0) / base)
        data.bound(self.rows)  # if the model is not this period's, that tells the cut
        if snapshot.shed_mw is not None:
            data.bound(self._shed, snapshot.shed_mw / base, snapshot.shed_mw / base)
        elif np.array_equal(self._ratio, mvar_per_mw(problem, snapshot.period)):
            data.bound(self.rows, 0, 0)
        if start and start.shed_mw is not None:
            data.start_at(self._shed, start.shed_mw / base)

    def sharpen(self, multipliers: Floats) -> None:
        """Value the sum as the dearest load, for the sharpest cut: its multiplier is loose while nothing is shed."""
        worth = (self._relief @ multipliers[self._balance.at])[self._has_load]
        multipliers[self.rows.at] = np.minimum(multipliers[self.rows.at], max(worth, default=0))

    def shed_mw(self, solution: Solution) -> Floats:
        return self._equations.base * solution.x[self._shed.at]

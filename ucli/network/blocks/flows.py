"""Models the power balance and the branches' ratings, which are linear and quadratic in z."""

import numpy as np

from ucli.network.equations import Equations
from ucli.network.model import Data, Model, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Ints


class PowerBalance:
    """At each bus, for P and then Q: what flows away, less what its units make, is minus its load."""

    def __init__(self, model: Model, equations: Equations, z: Variables, output: Variables) -> None:
        self._equations = equations
        tolerance = equations.problem.tolerance_mw / equations.base
        terms = [(z, equations.balance), (output, -equations.placing)]
        self.rows = model.add_rows("balance", terms, tolerance=tolerance)

    def at_units(self) -> Ints:
        """Return the rows of the units' buses, and of one bus in each island that has no unit to balance it."""
        units, buses = self._equations.problem.units, self._equations.network.buses
        fed = units.bus[units.available]
        unfed = buses.reference & ~np.isin(buses.island, buses.island[fed])
        chosen = np.union1d(fed, np.flatnonzero(unfed))
        return np.r_[chosen, len(buses) + chosen]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem = self._equations.problem
        drawn = -(problem.load(snapshot.period) + snapshot.load_shift(problem)) / self._equations.base
        data.bound(self.rows, drawn, drawn)
        if start:
            data.start_at(self.rows, start.bus_price)


class BranchRatings:
    """The squared loading of each watched branch end is at most 1 or, for current limits, w."""

    def __init__(self, model: Model, equations: Equations, z: Variables, watched: Ints) -> None:
        self.limits = limits = watched[watched < len(equations.rated)]
        self._bound = equations.rating_bound
        tolerance = equations.rating_tolerance[limits]
        self.rows = model.add_rows("rating", [(z, -equations.rating_on_z[limits])], tolerance=tolerance)
        model.add_squares(self.rows, [(z, equations.flow_p[limits])], [(z, equations.flow_q[limits])])

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        data.bound(self.rows, high=self._bound)
        if start:
            data.start_at(self.rows, start.price_of_limits(self.limits))

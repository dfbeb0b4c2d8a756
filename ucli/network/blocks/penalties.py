"""Models soft limits: by how much constraints and the balance are missed and ratings passed, and what that costs.

The model does not hold the output that stands for their sum. If each miss is worth at most a share of its penalty to
the network, then all together are worth at most that share of the sum: that is this output's price in a cut.
"""

import numpy as np
from scipy import sparse

from ucli.network.blocks.constraints import UserConstraints
from ucli.network.blocks.convex_voltages import below_root
from ucli.network.blocks.flows import BranchRatings
from ucli.network.blocks.slacks import Slacks
from ucli.network.equations import Equations, Matrix, in_cones, interleaved, scaled_rows, selector
from ucli.network.model import Cone, Data, Model, Rows, Solution, Terms, Variables
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints, Problem
from ucli.problem.tolerances import TOLERANCE_PU

NEARLY_FREE = 1e-6  # of the penalties, where costs do not count; at 0 a miss would drift without end
_TRACE = 1e-3  # of the solver's tolerance


def weight_of_penalties(problem: Problem, snapshot: Snapshot, has_cost: bool) -> float:
    """Return the share of the penalties that this snapshot's costs charge."""
    assert problem.penalties
    charged = snapshot.costs(problem).polynomial[problem.penalties.unit, 1] / problem.penalties.price
    return max(float(charged) * has_cost, NEARLY_FREE)


class SoftRows:
    """Lets some rows be missed either way, each at its penalty in $/MWh."""

    def __init__(
        self, model: Model, equations: Equations, rows: Rows, soft: Ints, penalty: Floats, has_cost: bool
    ) -> None:
        self._equations, self._has_cost, self._soft, self._penalty = equations, has_cost, soft, penalty
        self._slacks = Slacks(model, rows, equations.problem, only=soft)
        self.missed, self.placing, self.penalty = self._slacks.variables, self._slacks.placing, np.tile(penalty, 2)

    @classmethod
    def of_constraints(
        cls, model: Model, equations: Equations, constraints: UserConstraints, has_cost: bool
    ) -> "SoftRows | None":
        given = equations.problem.constraints
        if given.penalty is None or not len(soft := np.flatnonzero(given.is_soft)):
            return None
        penalty = (given.penalty * constraints.scale / equations.base)[soft]
        return cls(model, equations, constraints.rows, soft, penalty, has_cost)

    @classmethod
    def of_balance(cls, model: Model, equations: Equations, rows: Rows) -> "SoftRows | None":
        if not (price := equations.problem.imbalance_price):
            return None
        return cls(model, equations, rows, np.arange(len(rows)), np.full(len(rows), price), has_cost=True)

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem = self._equations.problem
        data.bound(self.missed, low=0)
        weight = weight_of_penalties(problem, snapshot, self._has_cost)
        data.charge(self.missed, weight * self.penalty / problem.typical_price)

    def miss_mw(self, solution: Solution) -> Floats:
        return self._equations.base * self._slacks.miss(solution)

    def paid(self, solution: Solution) -> float:
        """Return the penalty for all misses, in $/h."""
        return float(abs(self.miss_mw(solution))[self._soft] @ self._penalty)

    def highest_share(self, solution: Solution) -> float:
        return float((abs(solution.multipliers[self._slacks.rows.at])[self._soft] / self._penalty).max(initial=0))


class Overloads:
    """Adds an overload for each branch that is watched or that an outage cut names. Both its ends share it.

    After a contingency, what has been paid for is free, and any more is a violation.
    """

    def __init__(self, model: Model, equations: Equations, limits: Ints, snapshot: Snapshot, has_cost: bool) -> None:
        self._equations, self._has_cost, self._limits = equations, has_cost, limits
        self._watched = equations.rated[limits] % max(len(equations.network.branches), 1)
        in_cuts = [np.flatnonzero(cut.overload_price) for cut in snapshot.outage_cuts if cut.overload_price is not None]
        in_cuts.append(np.array([row.overloaded for row in snapshot.outage_rows if row.overloaded >= 0], dtype=int))
        self._in_cuts = np.unique(np.concatenate([NO_LIMITS, *in_cuts]))
        self._branch = np.union1d(self._watched, self._in_cuts)
        tolerance = equations.problem.tolerance_mw / equations.base
        self.missed = model.add_variables("overload", len(self._branch), tolerance=tolerance)
        self.penalty = np.full(len(self._branch), equations.problem.overload_price)
        # From the overloads to the share of its rating by which each watched end may be passed.
        places = self._branch.searchsorted(self._watched)
        self._share = selector(places, len(self._branch), 1 / equations.rating[limits])

    def worth(self, prices: Floats) -> Terms:
        """Return terms that value the overloads, a row for each row of prices by branch."""
        return [(self.missed, Matrix(prices[:, self._branch]))]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base = self._equations.problem, self._equations.base
        if snapshot.overload_mva is None:
            weight = weight_of_penalties(problem, snapshot, self._has_cost)
            data.bound(self.missed, low=0)
            data.charge(self.missed, weight * self.penalty / problem.typical_price)
        else:
            data.bound(self.missed, low=snapshot.overload_mva[self._branch] / base)
            data.charge(self.missed, 1.0)
        if start and start.overload_mva is not None:
            data.start_at(self.missed, start.overload_mva[self._branch] / base)


class ExactOverloads(Overloads):
    """A squared loading may exceed its limit by `excess` = (1 + share)² − 1 times that limit."""

    def __init__(
        self,
        model: Model,
        equations: Equations,
        ratings: BranchRatings,
        z: Variables,
        snapshot: Snapshot,
        has_cost: bool,
    ) -> None:
        super().__init__(model, equations, ratings.limits, snapshot, has_cost)
        self._excess = excess = model.add_variables("excess", len(ratings.limits))
        each = sparse.eye_array(len(excess), format="csr")
        self._rows = model.add_rows("excess", [(excess, -each), (self.missed, 2 * self._share)])
        model.add_variable_squares(self._rows, self.missed, Matrix(self._share.power(2)))
        if equations.network.limits_current and len(excess):
            excess = model.add_products("excess current", excess, [(z, equations.rating_on_z[ratings.limits])])
        model.add_terms(ratings.rows, [(excess, -each)])

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        super().fill(data, snapshot, start)
        data.bound(self._rows, 0, 0)
        data.start_at(self._excess, (1 + self._share @ data.start.x[self.missed.at]) ** 2 - 1)
        if start:
            data.start_at(self._rows, -start.price_of_limits(self._limits))

    def loadings(self, solution: Solution) -> Floats:
        """Return the loading that each watched end may have."""
        return 1 + self._share @ solution.x[self.missed.at]

    def overload_mva(self, solution: Solution, usage: Floats) -> Floats:
        """Return each branch's overload: what its flow needs, given each rating's usage, or what outage cuts do."""
        equations, lines = self._equations, len(self._equations.network.branches)
        overload, is_over = np.zeros(lines), usage > 1
        overload[self._in_cuts] = solution.x[self.missed.at][self._branch.searchsorted(self._in_cuts)]
        branch = equations.rated[is_over] % max(lines, 1)
        np.maximum.at(overload, branch, (usage[is_over] - 1) * equations.rating[is_over])
        mva = equations.base * overload
        return np.where(mva > _TRACE * equations.problem.solver_tolerance_mw, mva, 0)

    def unpaid_mva(self, overload_mva: Floats, snapshot: Snapshot) -> Floats:
        """Return each watched branch's overload beyond what has been paid for."""
        if snapshot.overload_mva is None:
            return np.zeros(0)
        return (overload_mva - snapshot.overload_mva)[self._branch].clip(0)


class RelaxedOverloads(Overloads):
    """A loading is at most 1 + share. For a current, it is at most Vm + Vmax·share, with Vm² ≤ w."""

    def __init__(
        self, model: Model, equations: Equations, watched: Ints, z: Variables, snapshot: Snapshot, has_cost: bool
    ) -> None:
        limits = watched[watched < len(equations.rated)]
        super().__init__(model, equations, limits, snapshot, has_cost)
        p, q = equations.flow_p[limits], equations.flow_q[limits]
        flows, self._vmax = interleaved(0 * p, p, q, 0 * p), np.ones(0)
        if not equations.network.limits_current:
            self._vm = model.add_variables("rated magnitude", 0)
            terms = [(z, flows), (self.missed, in_cones(self._share, 0))]
            model.cones.append(Cone(terms, np.tile([1.0, 0, 0, 0], len(limits)), len(limits), []))
            return
        self._vmax = equations.network.buses.vmax_pu[equations.end_bus[equations.rated[limits]]]
        self._vm = model.add_variables("rated magnitude", len(limits), of_network=True, tolerance=TOLERANCE_PU)
        vm, overload = sparse.eye_array(len(limits), format="csr"), scaled_rows(self._vmax, self._share)
        terms = [(z, flows), (self._vm, in_cones(vm, 0)), (self.missed, in_cones(overload, 0))]
        model.cones.append(Cone(terms, np.zeros(4 * len(limits)), len(limits), []))
        model.cones.append(below_root(self._vm, z, equations.rating_on_z[limits]))

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        super().fill(data, snapshot, start)
        data.bound(self._vm, 0, self._vmax)

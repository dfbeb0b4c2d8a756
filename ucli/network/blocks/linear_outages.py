"""Models the penalty on overloads after contingencies under the DC model, for the pairs that are watched.

Leaving a pair out only lowers the penalty, so the relaxation stays one.
"""

import numpy as np
from scipy import sparse

from ucli.network.blocks.controls import ExactControls
from ucli.network.blocks.penalties import SoftRows, weight_of_penalties
from ucli.network.equations import Equations, Matrix, in_cones, scaled_rows, selector
from ucli.network.model import Cone, Data, Model, Rows, Solution, Terms, Variables
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Ints
from ucli.problem.controls import NO_CONTROLS, SHIFT


class DcFlows:
    """Adds the DC angles that follow from the injections. Load enters through the balance alone, as LMPs need."""

    def __init__(
        self,
        model: Model,
        equations: Equations,
        period: int,
        z: Variables,
        imbalance: SoftRows | None,
        exact: ExactControls | None,
    ) -> None:
        self._equations, self.factors, self._is_exact = equations, equations.outage_factors(period), bool(model.polar)
        factors, controls, lines = self.factors, equations.problem.controls or NO_CONTROLS, equations.network.branches
        self._angles = model.add_variables("DC angle", len(factors.free), of_network=True)
        self._losses = model.add_variables("share of losses", factors.in_island.shape[1], of_network=True)
        self._shifts = model.add_variables("shift", 0 if exact else len(controls), of_network=True)
        susceptance, is_shift = factors.susceptance / equations.base, controls.are(SHIFT)
        on_shift = Matrix(selector(controls.element * is_shift, len(lines), is_shift.astype(float)).T)
        on_shift = scaled_rows(-susceptance, on_shift)
        self.terms: Terms = [
            (self._angles, factors.on_angles / equations.base),
            *(exact.worth(on_shift) if exact else [(self._shifts, on_shift)]),
        ]
        self.fixed = -susceptance * np.radians(controls.laid_over(SHIFT, lines.shift_deg, 0 * controls.low))

        terms = [(variables, Matrix(factors.across.T @ matrix)) for variables, matrix in self.terms]
        terms += [(self._losses, factors.in_island), (z, -equations.into_branches)]
        if imbalance:
            terms.append((imbalance.missed, -imbalance.placing[: equations.bus_count]))
        self.rows = model.add_rows("DC balance", terms)
        for variables in (self._angles, self._losses):
            model.imply_bounds(variables, np.arange(len(variables)))

    def fill(self, data: Data, start: Point | None) -> None:
        equations, factors = self._equations, self.factors
        level = -factors.across.T @ self.fixed
        data.bound(self.rows, level, level)
        if self._is_exact:
            return
        (injection, angles, _), controls = factors.limits, equations.problem.controls or NO_CONTROLS
        data.bound(self._angles, -angles, angles)
        data.bound(self._losses, -injection.max() / equations.base, injection.max() / equations.base)
        data.bound(self._shifts, *np.radians([controls.low, controls.high]) * controls.are(SHIFT))

    def start_at(self, data: Data, start: Point, z: Floats) -> Floats:
        """Start the angles and losses at this point, and return the DC flows there."""
        equations, factors = self._equations, self.factors
        injection, shift = equations.into_branches @ z, equations.shifts(start)
        angles = factors.angles(equations.base * injection, shift)
        data.start_at(self._angles, angles)
        data.start_at(self._losses, factors.in_island.T @ injection / factors.in_island.sum(axis=0))
        return factors.flows(angles, shift) / equations.base


class OffsetFlows:
    """Takes each DC flow for the AC flow plus its offset at the start, which spares Ipopt two thirds of its time.

    The offsets change little as the units move. The point pays for its true DC flows.
    """

    def __init__(self, model: Model, equations: Equations, period: int, z: Variables) -> None:
        self._equations, self._period, self.factors = equations, period, equations.outage_factors(period)
        self.terms: Terms = [(z, equations.flow_from)]
        self.fixed = np.zeros(len(equations.network.branches))
        self.rows = model.add_rows("DC balance", [(z, equations.flow_from[:0])])

    def fill(self, data: Data, start: Point | None) -> None:
        assert start
        self.fixed = self._equations.dc_offsets_mw(self._period, start) / self._equations.base

    def start_at(self, data: Data, start: Point, z: Floats) -> Floats:
        return self._equations.flow_from @ z + self.fixed


class OutageOverloads:
    """Each pair has its flow after the contingency and its overload. `missed` is the worst total plus the mean."""

    def __init__(
        self,
        model: Model,
        equations: Equations,
        limits: Ints,
        dc: DcFlows | OffsetFlows,
        z: Variables,
        output: Variables,
    ) -> None:
        self._equations, self.dc, self.limits, self._is_exact = equations, dc, limits, bool(model.polar)
        assert equations.problem.linear_outages
        self.penalty, lines = np.array([equations.problem.linear_outages.price]), len(equations.network.branches)
        self._contingency, self._branch = np.divmod(limits - len(equations.branch_limits), lines)
        self._rating = dc.factors.rating_mva[self._branch] / equations.base
        self._after, self._over = (model.add_variables(name, len(limits), True) for name in ("after", "over"))
        self._each = sparse.eye_array(len(limits), format="csr")
        self._after_rows = self._add_flows(model, output)
        self._q, self._q_rows, of_pair = self._add_reactive_flows(model, z)
        self.rows = self._add_ratings(model, of_pair)

        self._worst, self.missed = model.add_variables("worst", 1, True), model.add_variables("charged", 1)
        owners = np.unique(self._contingency, return_inverse=True)[1]
        totals, one = Matrix(selector(owners, owners.max() + 1).T), Matrix(np.ones((1, 1)))
        each_total = Matrix(np.ones((totals.shape[0], 1)))
        self._totals = model.add_rows("worst", [(self._over, totals), (self._worst, -each_total)])
        mean = Matrix(np.full((1, len(limits)), 1 / len(dc.factors.outages)))
        self._sum = model.add_rows("charged", [(self._over, mean), (self._worst, one), (self.missed, -one)])
        for variables in (self._after, self._q, self._worst):
            model.imply_bounds(variables, np.arange(len(variables)))

    def _add_flows(self, model: Model, output: Variables) -> Rows:
        dc, outages, lines = self.dc, self.dc.factors.outages, len(self._equations.network.branches)
        slots, factors = dc.factors.factors(np.unique(self._contingency))
        pair, place = np.nonzero(self._contingency[:, None] == dc.factors.owner[slots])
        carrier = np.r_[outages.branch, lines + outages.unit][slots[place]]
        change = Matrix((factors[self._branch[pair], place], (pair, carrier)), (len(self.limits), lines + len(output)))
        self._on_flows, self._on_output = selector(self._branch, lines) + change[:, :lines], change[:, lines:]
        terms = [(variables, self._on_flows @ matrix) for variables, matrix in dc.terms]
        return model.add_rows("after", [*terms, (output, self._on_output), (self._after, -self._each)])

    def _add_reactive_flows(self, model: Model, z: Variables) -> tuple[Variables, Rows, Matrix]:
        """Add each watched branch's reactive flow, which is the larger of its two ends."""
        branches, self._q_of_pair = np.unique(self._branch, return_inverse=True)
        q, lines = model.add_variables("reactive", len(branches), True), len(self._equations.network.branches)
        self._at_ends = Matrix(self._equations.end_flows.imag)[np.r_[branches, lines + branches]]
        each = selector(np.tile(np.arange(len(q)), 4), len(q))
        rows = model.add_rows("reactive", [(z, sparse.vstack([self._at_ends, -self._at_ends])), (q, -each)])
        return q, rows, selector(self._q_of_pair, len(q))

    def _add_ratings(self, model: Model, q_of_pair: Matrix) -> Rows:
        """Add after² + q² ≤ (rating + over)², divided by twice the rating."""
        each = self._each
        if not self._is_exact:
            terms = [
                (self._over, in_cones(each, 0)),
                (self._after, in_cones(each, 1)),
                (self._q, in_cones(q_of_pair, 2)),
            ]
            model.cones.append(Cone(terms, np.outer(self._rating, [1, 0, 0, 0]).ravel(), len(self.limits), []))
            return model.add_rows("emergency rating", [(self._over, each[:0])])
        rows = model.add_rows("emergency rating", [(self._over, -each)])
        for variables, matrix in ((self._after, each), (self._q, q_of_pair), (self._over, -each)):
            model.add_variable_squares(rows, variables, scaled_rows(0.5 / self._rating, matrix))
        return rows

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        self.dc.fill(data, start)
        problem, level = self._equations.problem, -self._on_flows @ self.dc.fixed
        data.bound(self._after_rows, level, level)
        for rows in (self._q_rows, self._totals, self._sum):
            data.bound(rows, high=0)
        data.charge(self.missed, weight_of_penalties(problem, snapshot, True) * self.penalty / problem.typical_price)
        if not self._is_exact:
            self._box(data)
            return
        data.bound(self._over, low=0)
        data.bound(self.rows, high=self._rating / 2)
        if start:
            self._start_at(data, start)

    def _start_at(self, data: Data, start: Point) -> None:
        equations = self._equations
        z = equations.lift(start)
        after = self._on_flows @ self.dc.start_at(data, start, z) + self._on_output @ start.output / equations.base
        q = abs(self._at_ends @ z).reshape(2, -1).max(axis=0)
        over = (np.hypot(after, q[self._q_of_pair]) - self._rating).clip(0)
        worst = np.bincount(self._contingency, over).max()
        for variables, values in ((self._after, after), (self._q, q), (self._over, over), (self._worst, worst)):
            data.start_at(variables, values)
        data.start_at(self.missed, worst + over.sum() / len(self.dc.factors.outages))
        data.start_at(self.rows, start.price_of_limits(self.limits))

    def _box(self, data: Data) -> None:
        """Bound every variable, as a proven cut needs, so that any dispatch can still reach its least penalty."""
        equations, problem = self._equations, self._equations.problem
        outputs = np.maximum(problem.high, -problem.low).max(axis=1)
        after = (abs(self._on_flows) @ self.dc.factors.limits[2] + abs(self._on_output) @ outputs) / equations.base
        q = abs(self._at_ends).sum(axis=1).reshape(2, -1).max(axis=0) * equations.nodes.vmax.max() ** 2
        over = after + q[self._q_of_pair]
        data.bound(self._after, -after, after)
        data.bound(self._q, 0, q)
        data.bound(self._over, 0, over)
        data.bound(self._worst, 0, np.bincount(self._contingency, over).max())

    def highest_share(self, solution: Solution) -> float:
        return float(solution.multipliers[self._sum.at][0] / self.penalty[0])

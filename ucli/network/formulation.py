"""The OPF and its relaxation, assembled from blocks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ucli.network.blocks import Block
from ucli.network.blocks.constraints import UserConstraints
from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.blocks.energy import BudgetLimits, StoredEnergy
from ucli.network.blocks.flows import BranchRatings, PowerBalance
from ucli.network.blocks.outputs import CapabilityCurves, Outputs, RampLimits
from ucli.network.blocks.shedding import Shedding, mvar_per_mw
from ucli.network.blocks.slacks import Slacks
from ucli.network.blocks.spinning import Reserves
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Solution, attribute
from ucli.network.nlp import Nlp
from ucli.network.point import BUDGET, STORED_ENERGY, Point
from ucli.network.snapshot import VIOLATION_PRICE, Ramps, Snapshot
from ucli.problem import Ints, Problem
from ucli.problem.arrays import digest

# When the least violation is sought. Dear imbalance makes limits give way first, and they say more about the cause.
_IMBALANCE_PRICE, _VOLTAGE_PRICE = 30.0, 3.0


class Period:
    """One period of the OPF or, with convex voltages, of its relaxation.

    The balance at the units' buses and users' constraints may be missed at a high price, so that an infeasible
    schedule still has a solution, whose prices say what it lacks. If `all_soft`, every row of the network may be
    missed, and nothing else has a cost.
    """

    def __init__(
        self,
        model: Model,
        equations: Equations,
        voltages: PolarVoltages | ConvexVoltages,
        snapshot: Snapshot,
        watched: Ints,
        all_soft: bool = False,
    ) -> None:
        self.model, self.equations, self.voltages, problem = model, equations, voltages, equations.problem
        first_column, first_row = model.width, model.height

        self.outputs = Outputs(model, equations, snapshot.costs(problem), has_cost=not all_soft)
        output = self.outputs.output
        self.capability = CapabilityCurves(model, equations, self.outputs)
        self.reserves = Reserves(model, equations, problem.spinning, output) if problem.spinning else None

        self.balance = PowerBalance(model, equations, voltages.z, output)
        self.ratings = BranchRatings(model, equations, voltages.z, watched)
        self.angles = voltages.angle_limits(model, watched)
        self.constraints = UserConstraints(model, equations, voltages, output)
        may_shed = problem.shed_price is not None
        self.shedding = Shedding(model, equations, self.balance.rows, output, snapshot.period) if may_shed else None

        self.slacks = self._slacks_everywhere() if all_soft else self._slacks_at_units()
        if self.reserves:
            self.slacks.append(Slacks(model, self.reserves.rows, problem, 1.0 if all_soft else None, signs=(1.0,)))

        self.unit_blocks = _present(self.outputs, self.capability, self.reserves, *self.slacks)
        self.network_blocks = _present(
            voltages, self.balance, self.ratings, self.angles, self.constraints, self.shedding
        )
        self.columns, self.rows = slice(first_column, model.width), slice(first_row, model.height)
        # Their multipliers go from one solve to the next by name.
        carried = [self.capability.rows, self.constraints.rows]
        carried += [self.reserves.rows, self.reserves.room] if self.reserves else []
        self._carried = [rows for rows in carried + ([self.shedding.rows] if self.shedding else []) if len(rows)]

    def _slacks_at_units(self) -> list[Slacks]:
        slacks = partial(Slacks, self.model, problem=self.equations.problem)
        return [slacks(self.balance.rows, only=self.balance.at_units()), slacks(self.constraints.rows)]

    def _slacks_everywhere(self) -> list[Slacks]:
        assert self.voltages.soft_limits
        slacks = partial(Slacks, self.model, problem=self.equations.problem)
        return [
            slacks(self.balance.rows, price=_IMBALANCE_PRICE),
            slacks(self.voltages.soft_limits, price=_VOLTAGE_PRICE),
            slacks(self.ratings.rows, price=self.equations.rating[self.ratings.limits] / 2, signs=(-1.0,)),
            slacks(self.angles.rows, price=1.0),
            slacks(self.constraints.rows, price=1.0),
        ]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None = None) -> None:
        for block in (*self.unit_blocks, *self.network_blocks):
            block.fill(data, snapshot, start)
        for rows in self._carried if start else ():
            assert start
            data.start_at(rows, start.row_prices.get(rows.name, 0))

    @cached_property
    def _paying(self) -> Matrix:
        """From the rows' multipliers to what the network pays for each output."""
        of_network = attribute(self.model.rows, "of_network")
        return Matrix(-self.model.matrix[:, self.outputs.output.at].T * of_network)

    def point(self, solution: Solution) -> Point:
        """From a solution of the exact model whose multipliers are in $/MWh."""
        assert isinstance(self.voltages, PolarVoltages)
        (x, price), base = solution, self.equations.base
        row_prices = {rows.name: price[rows.at].copy() for rows in self._carried}
        output, shed = base * x[self.outputs.output.at], None
        if self.shedding:
            self.shedding.sharpen(price)
            shed = self.shedding.shed_mw(solution)
            output[len(output) // 2 - 1] = shed.sum()
        output_price = self._paying @ price
        misses = [(slacks.rows, base * slacks.miss(solution)) for slacks in self.slacks]
        missed_worth = sum(price[rows.at] @ miss for rows, miss in misses if rows.of_network)
        violation = float(sum(abs(miss).sum() for _, miss in misses))
        return Point(
            output=output,
            vm_pu=x[self.voltages.vm.at].copy(),
            va_deg=np.degrees(x[self.voltages.va.at]),
            bus_price=price[self.balance.rows.at].copy(),
            output_price=output_price,
            cut_level=float(output_price @ output - missed_worth),
            violation=0.0 if violation <= self.equations.problem.solver_tolerance_mw else violation,
            watched=np.r_[self.ratings.limits, self.angles.limits],
            limit_price=np.r_[price[self.ratings.rows.at], price[self.angles.rows.at]],
            row_prices=row_prices,
            spin_mw=self.reserves.held_mw(solution) if self.reserves else None,
            shed_mw=shed,
        )


def _present(*blocks: Block | None) -> list[Block]:
    return [block for block in blocks if block]


def structure_key(problem: Problem, snapshot: Snapshot) -> str:
    """Snapshots that agree in this can use one model."""
    curves, may_shed = snapshot.costs(problem), problem.shed_price is not None
    return digest(np.isfinite(curves.kink), curves.polynomial.shape, may_shed and mvar_per_mw(problem, snapshot.period))


class ExactModel:
    """The AC OPF of one period, or of several that ramps and energy tie together."""

    def __init__(
        self, equations: Equations, snapshots: Sequence[Snapshot], watched: Ints, ramps: Ramps, all_soft: bool
    ) -> None:
        self._equations, self._all_soft, problem = equations, all_soft, equations.problem
        self._model = model = Model()
        self._periods = [
            Period(model, equations, PolarVoltages(model, equations, all_soft), snapshot, watched, all_soft)
            for snapshot in snapshots
        ]
        reserves = [period.reserves for period in self._periods if period.reserves]
        self._ramps = RampLimits(model, [period.outputs for period in self._periods], reserves, ramps)
        outputs = [period.outputs.output for period in self._periods]
        stores, budgets = (problem.storage, problem.budgets) if ramps.with_energy else (None, None)
        self._stores = StoredEnergy(model, equations, stores, outputs) if stores else None
        self._budgets = BudgetLimits(model, equations, budgets, outputs) if budgets else None
        self._nlp = Nlp(model)

    def solve(
        self, strategy: str, snapshots: Sequence[Snapshot], starts: Sequence[Point], ramps: Ramps, seconds: float
    ) -> list[Point]:
        """Empty if Ipopt gives up, which proves nothing."""
        problem, data = self._equations.problem, Data(self._model)
        hours = problem.periods.hours[[snapshot.period for snapshot in snapshots]]
        weights = np.ones(len(hours)) if self._all_soft else hours / hours.mean()
        # The $/MWh that each row's multiplier stands for. Rows outside the periods are in energy.
        price = problem.typical_price * (VIOLATION_PRICE if self._all_soft else 1)
        price_unit = np.full(self._model.height, price * hours.mean())
        for period, snapshot, start, weight in zip(self._periods, snapshots, starts, weights):
            period.fill(data, snapshot, start)
            data.cost[:, period.columns] *= weight
            price_unit[period.rows] = price / weight
        self._ramps.fill(data, ramps, self._equations.base)
        for block in (self._stores, self._budgets):
            if block:
                block.fill(data, snapshots)
        data.start.multipliers[:] /= price_unit

        if not (solution := self._nlp.solve(strategy, data, seconds)):
            return []
        priced = Solution(solution.x, solution.multipliers * price_unit)
        return self._with_energy([period.point(priced) for period in self._periods], priced)

    def _with_energy(self, points: list[Point], solution: Solution) -> list[Point]:
        """A budget that is missed counts against its last period."""
        problem, base = self._equations.problem, self._equations.base
        if stores := self._stores:
            values = solution.multipliers[stores.rows.at].reshape(len(points), -1)
            points = [replace(own, charge_mw=charge) for own, charge in zip(points, stores.charge_mw(solution))]
            for point, value in zip(points, values):
                point.row_prices[STORED_ENERGY] = value
        if (budgets := self._budgets) and problem.budgets:
            points[0].row_prices[BUDGET] = solution.multipliers[budgets.rows.at] / budgets.scale
            for last, miss in zip(problem.budgets.stop - 1, base * abs(budgets.slacks.miss(solution))):
                if miss > problem.solver_tolerance_mw:
                    points[last] = replace(points[last], violation=points[last].violation + miss)
        return points

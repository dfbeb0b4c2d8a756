"""The OPF and its relaxation, assembled from blocks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ucli.network.blocks import Block
from ucli.network.blocks.constraints import UserConstraints
from ucli.network.blocks.convex_voltages import ConvexVoltages
from ucli.network.blocks.flows import BranchRatings, PowerBalance
from ucli.network.blocks.outputs import CapabilityCurves, Outputs, RampLimits
from ucli.network.blocks.slacks import Slacks
from ucli.network.blocks.voltages import PolarVoltages
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Solution, attribute
from ucli.network.nlp import Nlp
from ucli.network.point import Point
from ucli.network.snapshot import VIOLATION_PRICE, Ramps, Snapshot
from ucli.problem import Curves, Ints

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
        curves: Curves,
        watched: Ints,
        all_soft: bool = False,
    ) -> None:
        self.model, self.equations = model, equations
        first_column, first_row = model.width, model.height

        self.voltages = voltages
        self.outputs = Outputs(model, equations, curves, has_cost=not all_soft)
        self.capability = CapabilityCurves(model, equations, self.outputs)
        self.balance = PowerBalance(model, equations, voltages.z, self.outputs.output)
        self.ratings = BranchRatings(model, equations, voltages.z, watched)
        self.angles = voltages.angle_limits(model, watched)
        self.constraints = UserConstraints(model, equations, voltages, self.outputs.output)
        self.slacks = self._slacks_everywhere() if all_soft else self._slacks_at_units()

        self.unit_blocks: list[Block] = [self.outputs, self.capability, *self.slacks]
        self.network_blocks: list[Block] = [voltages, self.balance, self.ratings, self.angles, self.constraints]
        self.columns, self.rows = slice(first_column, model.width), slice(first_row, model.height)
        # Their multipliers go from one solve to the next by name.
        self._carried = [rows for rows in (self.capability.rows, self.constraints.rows) if len(rows)]

    def _slacks_at_units(self) -> list[Slacks]:
        at_units = Slacks(self.model, self.balance.rows, only=self.balance.at_units())
        return [at_units, Slacks(self.model, self.constraints.rows)]

    def _slacks_everywhere(self) -> list[Slacks]:
        assert self.voltages.soft_limits
        per_overload = self.equations.rating[self.ratings.limits] / 2
        return [
            Slacks(self.model, self.balance.rows, _IMBALANCE_PRICE),
            Slacks(self.model, self.voltages.soft_limits, _VOLTAGE_PRICE),
            Slacks(self.model, self.ratings.rows, per_overload, signs=(-1.0,)),
            Slacks(self.model, self.angles.rows, 1.0),
            Slacks(self.model, self.constraints.rows, 1.0),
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
        output, output_price = base * x[self.outputs.output.at], self._paying @ price
        misses = [(price[slacks.rows.at], base * slacks.miss(solution)) for slacks in self.slacks]
        violation = float(sum(abs(miss).sum() for _, miss in misses))
        return Point(
            output=output,
            vm_pu=x[self.voltages.vm.at].copy(),
            va_deg=np.degrees(x[self.voltages.va.at]),
            bus_price=price[self.balance.rows.at].copy(),
            output_price=output_price,
            cut_level=float(output_price @ output - sum(own @ miss for own, miss in misses)),
            violation=0.0 if violation <= self.equations.problem.solver_tolerance_mw else violation,
            watched=np.r_[self.ratings.limits, self.angles.limits],
            limit_price=np.r_[price[self.ratings.rows.at], price[self.angles.rows.at]],
            row_prices={rows.name: price[rows.at].copy() for rows in self._carried},
        )


class ExactModel:
    """The AC OPF of one period, or of several that ramps tie together."""

    def __init__(
        self, equations: Equations, curves: Curves, periods: int, watched: Ints, ramps: Ramps, all_soft: bool
    ) -> None:
        self._equations, self._all_soft = equations, all_soft
        self._model = model = Model()
        self._periods = [
            Period(model, equations, PolarVoltages(model, equations, all_soft), curves, watched, all_soft)
            for _ in range(periods)
        ]
        self._ramps = RampLimits(model, [period.outputs for period in self._periods], ramps)
        self._nlp = Nlp(model)

    def solve(
        self, strategy: str, snapshots: Sequence[Snapshot], starts: Sequence[Point], ramps: Ramps, seconds: float
    ) -> list[Point]:
        """Empty if Ipopt gives up, which proves nothing."""
        problem, data = self._equations.problem, Data(self._model)
        hours = problem.periods.hours[[snapshot.period for snapshot in snapshots]]
        weights = np.ones(len(hours)) if self._all_soft else hours / hours.mean()
        # The $/MWh that each row's multiplier stands for.
        price_unit = np.full(self._model.height, problem.typical_price * (VIOLATION_PRICE if self._all_soft else 1))
        for period, snapshot, start, weight in zip(self._periods, snapshots, starts, weights):
            period.fill(data, snapshot, start)
            data.cost[:, period.columns] *= weight
            price_unit[period.rows] /= weight
        self._ramps.fill(data, ramps, self._equations.base)
        data.start.multipliers[:] /= price_unit

        if not (solution := self._nlp.solve(strategy, data, seconds)):
            return []
        priced = Solution(solution.x, solution.multipliers * price_unit)
        return [period.point(priced) for period in self._periods]

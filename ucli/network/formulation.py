"""Assembles the OPF and its relaxation from blocks."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ucli.network.blocks import Block
from ucli.network.blocks.budgets import BudgetShares
from ucli.network.blocks.constraints import UserConstraints
from ucli.network.blocks.controls import ExactControls, RelaxedControls
from ucli.network.blocks.convex_voltages import AngleWedges, ConvexVoltages
from ucli.network.blocks.currents import BranchCurrents, BusCurrents
from ucli.network.blocks.flows import BranchRatings, PowerBalance
from ucli.network.blocks.linear_outages import DcFlows, OffsetFlows, OutageOverloads
from ucli.network.blocks.outages import OutageLimits
from ucli.network.blocks.outputs import CapabilityCurves, Outputs
from ucli.network.blocks.penalties import NEARLY_FREE, ExactOverloads, Overloads, RelaxedOverloads, SoftRows
from ucli.network.blocks.preventive import PreventiveLimits
from ucli.network.blocks.reserves import ReserveHoldings
from ucli.network.blocks.shedding import Shedding
from ucli.network.blocks.slacks import Slacks
from ucli.network.blocks.voltages import AngleLimits, PolarVoltages
from ucli.network.cliques import Tightness
from ucli.network.equations import Equations, Matrix
from ucli.network.model import Data, Model, Solution, attribute
from ucli.network.point import NO_LIMITS, Point, ShadowPrices
from ucli.network.snapshot import NO_PAIRS, VIOLATION_PRICE, Snapshot
from ucli.problem import Floats, Ints

# When the least violation is sought. Dear imbalance makes limits give way first, and they say more about the cause.
_IMBALANCE_PRICE, _VOLTAGE_PRICE = 30.0, 3.0
_AFTER_OUTAGE = 0.02  # so that the intact network keeps its limits if it can
_RESERVE_PENALTY = 0.95  # of that on load, so that reserve falls short first, though serving the load costs more
_PREVENTIVE_PENALTY = 0.3  # likewise, for a limit after a contingency
_LEAST_SHADOW_PRICE = 2e-4  # in typical prices; an interior-point solver leaves traces on every limit

Voltages: TypeAlias = PolarVoltages | ConvexVoltages


class Period:
    """Models one period of the OPF or, with convex voltages, of its relaxation.

    The balance at the units' buses and users' constraints may be missed at a high price, so that an infeasible
    schedule still has a solution, whose prices say what it lacks. If `all_soft`, every row of the network may be
    missed, and nothing else has a cost.
    """

    def __init__(
        self,
        model: Model,
        equations: Equations,
        voltages: Voltages,
        snapshot: Snapshot,
        watched: Ints,
        all_soft: bool = False,
    ) -> None:
        self.model, self.equations, self.voltages, problem = model, equations, voltages, equations.problem
        self.outputs = Outputs(model, equations, snapshot.costs(problem), has_cost=not all_soft)
        output, reserves = self.outputs.output, None if equations.is_after_outage else problem.reserves
        budgets = None if snapshot.budget_share is None else problem.budgets
        self.capability = CapabilityCurves(model, equations, self.outputs)
        self.reserves = ReserveHoldings(model, equations, reserves, output, self.capability.rows) if reserves else None
        self.budgets = BudgetShares(model, equations, budgets, output) if budgets else None
        self.balance = PowerBalance(model, equations, voltages.z, output)
        self.ratings, self.overloads = self._ratings(snapshot, watched, all_soft)
        self.angles = voltages.angle_limits(model, watched)
        self.constraints = UserConstraints(model, equations, voltages, output)
        self.soft_constraints = SoftRows.of_constraints(model, equations, self.constraints, not all_soft)
        self.imbalance = None if all_soft else SoftRows.of_balance(model, equations, self.balance.rows)
        currents = self._currents(snapshot.period, self.ratings.limits)
        self.shedding = self._shedding(snapshot.period)
        self.controls = self._controls()
        self.outages = self._outage_limits(snapshot)
        self.preventive = self._preventive_limits(snapshot)
        self.linear_outages = None if all_soft else self._linear_outages(snapshot, watched)
        self.slacks = self._slacks_everywhere() if all_soft else self._slacks_at_units()
        self.slacks += self._slacks_of_units(all_soft)

        self.unit_blocks = _present(
            self.outputs,
            self.capability,
            self.reserves,
            self.budgets,
            self.outages,
            self.preventive,
            *self.slacks,
            *self._priced_shortfall(all_soft),
            *self.soft_limits,
        )
        self.network_blocks = _present(
            voltages, self.balance, self.ratings, self.angles, self.constraints, self.shedding, self.controls, *currents
        )
        # Their multipliers go from one solve to the next by name.
        carried = [self.capability.rows, self.constraints.rows]
        carried += self.reserves.carried if self.reserves else []
        carried += [self.shedding.rows] if self.shedding else []
        carried += self.controls.rows if self.controls else []
        carried += [self.linear_outages.dc.rows] if self.linear_outages else []
        self._carried = [rows for rows in carried if len(rows)]

    @property
    def soft_limits(self) -> list[SoftRows | Overloads | OutageOverloads]:
        """Return the blocks whose misses add up to the output that stands for penalties."""
        return list(filter(None, (self.soft_constraints, self.overloads, self.imbalance, self.linear_outages)))

    def _ratings(self, snapshot: Snapshot, watched: Ints, all_soft: bool) -> tuple[BranchRatings, Overloads | None]:
        parts, z = (self.model, self.equations), self.voltages.z
        if not self.equations.problem.overload_price:
            return BranchRatings(*parts, z, watched), None
        if isinstance(self.voltages, ConvexVoltages):
            return BranchRatings(*parts, z, NO_LIMITS), RelaxedOverloads(*parts, watched, z, snapshot, not all_soft)
        is_free = all_soft and snapshot.overload_mva is None
        ratings = BranchRatings(*parts, z, NO_LIMITS if is_free else watched)
        return ratings, ExactOverloads(*parts, ratings, z, snapshot, not all_soft)

    def _currents(self, period: int, watched: Ints) -> list[Block]:
        if not isinstance(self.voltages, ConvexVoltages):
            return []
        parts, has_stars = (self.model, self.equations, self.voltages), self.voltages.cones.tightness >= Tightness.STARS
        has_stars &= not self.equations.problem.imbalance_price  # which leaves no limit on what a bus feeds in
        return _present(BranchCurrents(*parts, watched), BusCurrents(*parts, period) if has_stars else None)

    def _shedding(self, period: int) -> Shedding | None:
        if not self.equations.problem.shedding:
            return None
        return Shedding(self.model, self.equations, self.balance.rows, self.outputs.output, period)

    def _controls(self) -> ExactControls | RelaxedControls | None:
        if not (controls := self.equations.problem.controls):
            return None
        if isinstance(self.voltages, ConvexVoltages):
            return RelaxedControls(self.model, self.equations, controls, self.voltages, self.balance.rows)
        return ExactControls(self.model, self.equations, controls, self.voltages, self.balance.rows)

    def _outage_limits(self, snapshot: Snapshot) -> OutageLimits | None:
        """In the relaxation they name no variable of the network, which would spoil its proof."""
        if not (cuts := snapshot.outage_cuts):
            return None
        parts = self.model, self.equations, cuts, self.outputs.output
        if isinstance(self.voltages, ConvexVoltages):
            return OutageLimits(*parts, None, None, self.overloads)
        assert not isinstance(self.controls, RelaxedControls)
        return OutageLimits(*parts, self.shedding, self.controls, self.overloads)

    def _preventive_limits(self, snapshot: Snapshot) -> PreventiveLimits | None:
        if not (rows := snapshot.outage_rows):
            return None
        assert isinstance(self.voltages, PolarVoltages) and not isinstance(self.controls, RelaxedControls)
        blocks = self.shedding, self.controls, self.overloads
        return PreventiveLimits(self.model, self.equations, rows, self.voltages, self.outputs.output, *blocks)

    def _linear_outages(self, snapshot: Snapshot, watched: Ints) -> OutageOverloads | None:
        model, equations, z, period = self.model, self.equations, self.voltages.z, snapshot.period
        if snapshot.pairs == NO_PAIRS or not len(pairs := equations.rated_pairs(period, watched)):
            return None
        exact = self.controls if isinstance(self.controls, ExactControls) else None
        if model.polar and snapshot.takes_offsets(equations.problem):
            dc: DcFlows | OffsetFlows = OffsetFlows(model, equations, period, z)
        else:
            dc = DcFlows(model, equations, period, z, self.imbalance, exact)
        return OutageOverloads(model, equations, pairs, dc, z, self.outputs.output)

    def _slacks_at_units(self) -> list[Slacks]:
        slacks = partial(Slacks, self.model, problem=self.equations.problem)
        hard = np.flatnonzero(~self.equations.problem.constraints.is_soft)
        at_units = NO_LIMITS if self.imbalance else self.balance.at_units()
        return [slacks(self.balance.rows, only=at_units), slacks(self.constraints.rows, only=hard)]

    def _slacks_everywhere(self) -> list[Slacks]:
        assert self.voltages.soft_limits
        slacks = partial(Slacks, self.model, problem=self.equations.problem)
        rating = np.nan_to_num(self.equations.rating[self.ratings.limits], posinf=1)
        hard_ratings = np.arange(0 if self.overloads else len(rating))
        return [
            slacks(self.balance.rows, price=_IMBALANCE_PRICE),
            slacks(self.voltages.soft_limits, price=_VOLTAGE_PRICE),
            slacks(self.ratings.rows, price=rating[hard_ratings] / 2, only=hard_ratings, signs=(-1.0,)),
            slacks(self.angles.rows, price=1.0),
            slacks(self.constraints.rows, price=1.0, only=np.flatnonzero(~self.equations.problem.constraints.is_soft)),
        ]

    def _slacks_of_units(self, all_soft: bool) -> list[Slacks]:
        """Let reserves, budgets and contingencies give way before the intact network, to show the cause better."""
        problem = self.equations.problem
        slacks = partial(Slacks, self.model, problem=problem)
        found = []
        if self.reserves and problem.reserves and problem.reserves.shortfall_price is None:
            price = 1.0 if all_soft else None
            found.append(slacks(self.reserves.rows, price=price, signs=(1.0,), penalty_factor=_RESERVE_PENALTY))
        if self.budgets:
            found.append(slacks(self.budgets.rows, price=problem.raised_penalty(VIOLATION_PRICE) / 2))
        if self.preventive:
            price = _AFTER_OUTAGE if all_soft else None
            found.append(slacks(self.preventive.rows, price=price, signs=(-1.0,), penalty_factor=_PREVENTIVE_PENALTY))
        if self.outages:
            found.append(slacks(self.outages.rows, price=_AFTER_OUTAGE if all_soft else None, signs=(1.0,)))
        return found

    def _priced_shortfall(self, all_soft: bool) -> list[Slacks]:
        """Add the shortfall of reserves that have a price for it, which is a cost and no violation."""
        problem = self.equations.problem
        if not (self.reserves and problem.reserves) or problem.reserves.shortfall_price is None:
            return []
        price = problem.reserves.shortfall_price / problem.typical_price * (NEARLY_FREE if all_soft else 1)
        return [Slacks(self.model, self.reserves.rows, problem, price, signs=(1.0,))]

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None = None) -> None:
        for block in (*self.unit_blocks, *self.network_blocks):
            block.fill(data, snapshot, start)
        for rows in self._carried if start else ():
            assert start
            data.start_at(rows, start.row_prices.get(rows.name, 0))

    @cached_property
    def _paying(self) -> Matrix:
        """Return the matrix from the rows' multipliers to what the network pays for each output."""
        of_network = attribute(self.model.rows, "of_network")
        return Matrix(-self.model.matrix[:, self.outputs.output.at].T * of_network)

    def point(self, solution: Solution, snapshot: Snapshot) -> Point:
        """Read the operating point from a solution of the exact model whose multipliers are in $/MWh."""
        assert isinstance(self.voltages, PolarVoltages)
        x, price, base = solution.x, solution.multipliers, self.equations.base
        row_prices = {rows.name: price[rows.at].copy() for rows in self._carried}
        output, shed = base * x[self.outputs.output.at], None
        with_load = price.copy()  # A bus's load weighs on the limits after contingencies too.
        with_load[self.balance.rows.at] += self.preventive.load_price(solution) if self.preventive else 0
        if self.shedding:
            self.shedding.sharpen(with_load)
            price[self.shedding.rows.at] = with_load[self.shedding.rows.at]
            shed = self.shedding.shed_mw(solution)
            output[self.shedding.unit] = shed.sum()
        output_price, bus_price = self._paying @ price, with_load[self.balance.rows.at].copy()
        buses, controls = self.equations.bus_count, self.controls if isinstance(self.controls, ExactControls) else None
        misses = [(slacks.rows, base * slacks.miss(solution)) for slacks in self.slacks]
        missed_worth = sum(price[rows.at] @ miss for rows, miss in misses if rows.of_network)
        is_short = any(slacks.are_needed(solution, snapshot.is_tight) for slacks in self.slacks)
        lazy: list[BranchRatings | AngleLimits | AngleWedges | OutageOverloads] = [self.ratings, self.angles]
        lazy += [self.linear_outages] if self.linear_outages else []
        point = Point(
            output=output,
            vm_pu=x[self.voltages.vm.at][:buses].copy(),
            va_deg=np.degrees(x[self.voltages.va.at][:buses]),
            bus_price=bus_price,
            output_price=output_price,
            cut_level=float(output_price @ output - missed_worth),
            violation=float(sum(abs(miss).sum() for _, miss in misses)) if is_short else 0.0,
            watched=np.concatenate([block.limits for block in lazy]),
            limit_price=np.concatenate([price[block.rows.at] for block in lazy]),
            row_prices=row_prices,
            reserve_mw=self.reserves.held_mw(solution, output, snapshot.period) if self.reserves else None,
            shed_mw=shed,
            settings=controls.settings(solution, snapshot) if controls else None,
            setting_price=controls.prices(solution) if controls else None,
            shadow=self._shadow_prices(solution),
        )
        point = self._with_penalties(point, solution, snapshot)
        if not self.equations.problem.contingencies:
            return point
        reach = self.equations.problem.reach(snapshot.period, np.nan_to_num(snapshot.share, nan=1), point.output)
        after = self.outages.prices(solution, snapshot, point, misses[-1][1]) if self.outages else []
        if self.preventive:
            (missed,) = (miss for rows, miss in misses if rows is self.preventive.rows)
            point = replace(point, prevented=self.preventive.binding(solution, missed * is_short))
        return replace(point, after=after, reach=reach)

    def _with_penalties(self, point: Point, solution: Solution, snapshot: Snapshot) -> Point:
        """Add the sum of the penalties to the point, as one more output with a price in the cut."""
        equations, problem = self.equations, self.equations.problem
        if not (penalties := problem.penalties):
            return point
        soft_rows = [block for block in (self.soft_constraints, self.imbalance) if block]
        paid = sum(block.paid(solution) for block in soft_rows)
        share = max((block.highest_share(solution) for block in soft_rows), default=0.0)
        z = equations.lift(point)
        if (linear := problem.linear_outages) and snapshot.pairs != NO_PAIRS:
            excess_mw = self.imbalance.miss_mw(solution)[: equations.bus_count] if self.imbalance else 0.0
            found = equations.linear_overloads(snapshot.period, z, point, excess_mw)
            charged_mva = equations.outage_factors(snapshot.period).charged_mva(found)
            paid += linear.price * charged_mva
            share = max(share, self.linear_outages.highest_share(solution) if self.linear_outages else 0.0)
            share = max(share, float(charged_mva > problem.tolerance_mw))  # also for pairs that are not watched
        if isinstance(self.overloads, ExactOverloads) and (price := penalties.overload_price):
            overload_mva = self.overloads.overload_mva(solution, equations.rating_usage(z))
            paid += price * overload_mva.sum()
            share = max(share, self._rating_prices(solution).max(initial=0) / price)
            share = max(share, self.preventive.overload_price(solution) / price if self.preventive else 0.0)
            unpaid = self.overloads.unpaid_mva(overload_mva, snapshot)
            violation = point.violation + unpaid.sum() * (unpaid > problem.solver_tolerance_mw).any()
            point = replace(point, overload_mva=overload_mva, violation=float(violation))
        output, output_price = point.output.copy(), point.output_price.copy()
        output[penalties.unit], output_price[penalties.unit] = paid / penalties.price, share * penalties.price
        return replace(point, output=output, output_price=output_price, cut_level=point.cut_level + share * paid)

    def _rating_prices(self, solution: Solution) -> Floats:
        """Return what one more MVA of each branch's rating would save."""
        assert isinstance(self.voltages, PolarVoltages)
        equations, ratings, lines = self.equations, self.ratings.limits, len(self.equations.network.branches)
        vm = solution.x[self.voltages.vm.at]
        allowed = equations.rating_bound or vm[equations.end_bus[equations.rated[ratings]]] ** 2
        loading = self.overloads.loadings(solution) if isinstance(self.overloads, ExactOverloads) else 1
        per_mva = 2 * allowed * loading * solution.multipliers[self.ratings.rows.at] / equations.rating[ratings]
        return np.bincount(equations.rated[ratings] % max(lines, 1), per_mva, lines).astype(float)

    def _shadow_prices(self, solution: Solution) -> ShadowPrices:
        assert isinstance(self.voltages, PolarVoltages) and solution.pull is not None
        equations, lines = self.equations, len(self.equations.network.branches)
        per_degree = np.radians(equations.base * abs(solution.multipliers[self.angles.rows.at]))
        angled = equations.angled[self.angles.limits - len(equations.rated)]
        of_branches = np.r_[self._rating_prices(solution), np.bincount(angled, per_degree, lines)]
        of_voltages = solution.pull[self.voltages.vm.at][: equations.bus_count]
        of_rows = solution.multipliers[self.constraints.rows.at]
        least = _LEAST_SHADOW_PRICE * equations.problem.typical_price
        binding = np.flatnonzero(np.r_[of_branches, abs(of_voltages), abs(of_rows)] > least)
        prices = np.r_[of_branches, equations.base * of_voltages, equations.base * of_rows / self.constraints.scale]
        return ShadowPrices(binding, prices[binding])


def _present(*blocks: Block | None) -> list[Block]:
    return [block for block in blocks if block]

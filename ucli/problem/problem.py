"""Holds a whole problem, and what follows from its parts together."""

from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints, p_plus_q
from ucli.problem.budgets import Budgets
from ucli.problem.constraints import Constraints
from ucli.problem.contingencies import Contingencies
from ucli.problem.controls import Controls
from ucli.problem.costs import Curves
from ucli.problem.grid import Network
from ucli.problem.labels import Labels
from ucli.problem.offers import Offers
from ucli.problem.penalties import LinearOutages, Penalties, Shedding
from ucli.problem.periods import Periods, Series
from ucli.problem.reserves import Reserves
from ucli.problem.scenarios import Scenarios
from ucli.problem.start_limits import StartLimits
from ucli.problem.storage import Storage
from ucli.problem.tolerances import (
    LEAST_TRAJECTORY_MW,
    ROUNDING,
    SOLVER_SHARE,
    TOLERANCE_DEG,
    TOLERANCE_PU,
    power_tolerance_mw,
)
from ucli.problem.topology import Attached, Splits, topologies
from ucli.problem.trajectories import SwitchRamps, Trajectories
from ucli.problem.units import Units

SHORTFALL_PRICE = 1e3  # in typical prices, for each MW by which an LP misses a cut
_PENALTY_OVER_DEAREST = 20  # relieving a line by one MW may take many MW of shedding or redispatch


@dataclass(frozen=True)
class Problem:
    """This is a unit commitment problem, as `ucli.read` returns it."""

    name: str = field(compare=False)
    network: Network
    units: Units
    periods: Periods
    constraints: Constraints
    labels: Labels = field(compare=False)
    storage: Storage | None = None
    reserves: Reserves | None = None
    budgets: Budgets | None = None
    shedding: Shedding | None = None
    controls: Controls | None = None
    contingencies: Contingencies | None = None
    # The lost branches of further contingencies, by name. They are only reported, so no answer depends on them.
    always_islanding: dict[str, tuple[int, ...]] = field(default_factory=dict, compare=False)
    offers: Offers | None = None
    start_limits: StartLimits | None = None
    trajectories: Trajectories | None = None
    penalties: Penalties | None = None
    switch_ramps: SwitchRamps | None = None
    strict_pu: float | None = None  # if units and voltages must keep their limits more closely than is usual
    scenarios: Scenarios | None = None  # whose periods then lie end to end; see `stacking`

    def __repr__(self) -> str:
        sizes = len(self.network.buses), self.units.gen_count, self.horizon
        return "{}: {} buses, {} units, {} periods".format(self.name, *sizes)

    @property
    def shape(self) -> tuple[int, int]:
        """Return the shape of a schedule, which is units by periods."""
        return len(self.units), len(self.periods)

    @property
    def probabilities(self) -> Floats:
        return self.scenarios.probability if self.scenarios else np.ones(1)

    @property
    def horizon(self) -> int:
        """Return the number of periods in one scenario."""
        return len(self.periods) // len(self.probabilities)

    @property
    def scenario_periods(self) -> list[slice]:
        return [slice(first, first + self.horizon) for first in range(0, len(self.periods), self.horizon)]

    def by_scenario(self, by_period: Any) -> Any:
        """Give an array a first axis for the scenarios, so that its last has the periods of one."""
        return np.moveaxis(by_period.reshape(*by_period.shape[:-1], len(self.probabilities), self.horizon), -2, 0)

    @cached_property
    def expected_hours(self) -> Floats:
        """Return what each period's hourly cost counts for: its hours times its scenario's probability."""
        return self.periods.hours * np.repeat(self.probabilities, self.horizon)

    def load(self, period: int) -> Floats:
        """Return the P load of every bus above its Q load."""
        buses, periods = self.network.buses, self.periods
        scale = periods.scale_of_buses(period)
        q_scale = periods.scale_of_buses(period, of_q=True) if periods.area_q_scale else scale
        p_mw = periods.pd_mw.laid_over(scale * buses.pd_mw, period)
        return np.concatenate([p_mw, periods.qd_mvar.laid_over(q_scale * buses.qd_mvar, period)])

    def loads(self, periods: slice = slice(None)) -> Floats:
        """Return the loads with a column for each period. All periods of a long horizon take much memory."""
        return np.column_stack([self.load(period) for period in range(len(self.periods))[periods]])

    def drawn_mw(self, p_mw: Floats) -> Floats:
        """Return the load by bus and period or, where all of it bids, what the consumers take."""
        drawn = self.loads()[: len(self.network.buses)]
        if self.labels.shows_surplus:
            np.add.at(drawn, self.units.bus[: self.units.gen_count], (-p_mw[: self.units.gen_count]).clip(0))
        return drawn

    @cached_property
    def largest_load(self) -> Floats:
        """Return the largest size of each bus's P load in any period, above that of its Q load."""
        return reduce(np.maximum, (abs(self.load(period)) for period in range(len(self.periods))))

    def topology(self, period: int) -> int:
        """Return the number of the period's network, which is its place in `networks`."""
        return self._topologies[0][period]

    def network_in(self, period: int) -> Network:
        """Return the network with that period's planned outages and ratings."""
        return self.networks[self.topology(period)]

    @property
    def networks(self) -> list[Network]:
        """Return the distinct networks that the periods have."""
        return self._topologies[1]

    @cached_property
    def _topologies(self) -> tuple[list[int], list[Network]]:
        if not self.periods.change_the_network:
            return [0] * len(self.periods), [self.network]
        can_feed = (self.units.available & self.feeds_bus)[:, None] & ~self.out
        return topologies(self.network, self.periods, self.units.bus, can_feed)

    def ratings_mva(self, periods: slice = slice(None)) -> Floats:
        """Return the ratings by branch and period."""
        return np.column_stack([self.network_in(t).branches.rating_mva for t in range(len(self.periods))[periods]])

    def emergency_mva(self, topology: int) -> Floats:
        """Return emergency ratings, in proportion to that network's ratings. An unrated branch keeps a higher one."""
        outages = self._outages
        emergency, usual = outages.rating_mva, self.network.branches.rating_mva
        rating = self.networks[topology].branches.rating_mva
        changed = np.where(np.isfinite(emergency), np.maximum(emergency, rating), rating)
        is_rated = np.isfinite(usual)
        changed[is_rated] = rating[is_rated] * emergency[is_rated] / usual[is_rated]
        return np.where(rating == usual, emergency, changed)

    @property
    def overload_price(self) -> float | None:
        return self.penalties.overload_price if self.penalties else None

    @property
    def imbalance_price(self) -> float | None:
        return self.penalties.imbalance_price if self.penalties else None

    @property
    def linear_outages(self) -> LinearOutages | None:
        return self.penalties.linear if self.penalties else None

    @property
    def _outages(self) -> Contingencies:
        """Return the AC contingencies or the linear ones. A problem never has both."""
        outages = self.linear_outages.outages if self.linear_outages else self.contingencies
        assert outages
        return outages

    def contingencies_in(self, period: int) -> Ints:
        """Return all contingencies but those that cut off load or units in that period."""
        if not (outages := self.contingencies):
            return np.zeros(0, dtype=int)
        is_islanding = np.zeros(len(outages), dtype=bool)
        for index in self._splitting_by_topology[self.topology(period)]:
            cut_off, lost_units = self.cut_off(period, outages.lost_branches[index]), outages.lost_units[index]
            is_islanding[index] = not outages.leaves_dead_buses or self.attached[period].strands(cut_off, lost_units)
        return np.flatnonzero(~is_islanding)

    @cached_property
    def _splitting_by_topology(self) -> list[list[int]]:
        losses = self.contingencies.lost_branches if self.contingencies else []
        return [[index for index, lost in enumerate(losses) if len(splits.cut_off(lost))] for splits in self.splits]

    @cached_property
    def attached(self) -> list[Attached]:
        """Return, for each period, the load and the units at the buses."""
        unit_buses = np.where(self.units.available & self.feeds_bus & ~self.out.T, self.units.bus, -1)
        return [Attached(np.logical_or(*np.split(self.load(t), 2)), buses) for t, buses in enumerate(unit_buses)]

    def cut_off(self, period: int, lost_branches: tuple[int, ...]) -> Ints:
        """Return the buses that this loss parts from the rest of that period's network."""
        return self.splits[self.topology(period)].cut_off(lost_branches)

    @cached_property
    def splits(self) -> list[Splits]:
        """Return, for each of `networks`, the finder of the buses that an outage cuts off."""
        return [Splits(network, self.is_bus_in_use) for network in self.networks]

    @cached_property
    def is_bus_in_use(self) -> Flags:
        """Flag the buses that have a unit, or load in some period."""
        is_in_use = np.asarray(self.largest_load.reshape(2, -1).any(axis=0))
        is_in_use[self.units.bus[self.units.available & self.feeds_bus]] = True
        return is_in_use

    def without_lost_units(self, contingency: int, by_output: Floats) -> Floats:
        assert self.contingencies
        by_unit = by_output.reshape(2, -1).copy()
        by_unit[:, self.contingencies.lost_units[contingency]] = 0
        return by_unit.ravel()

    def contingency_label(self, contingency: int) -> str:
        """Return a label such as "branch 10 (6-10)", or "tower 4 (branch 25, branch 26)"."""
        outages = self._outages
        name, lines = outages.name[contingency], self.network.branches
        branches, units = outages.lost_branches[contingency], outages.lost_units[contingency]
        elements = [f"branch {lines.row[branch] + 1}" for branch in branches]
        elements += dict.fromkeys(map(self.units.element, units))
        if elements == [name] and len(units) < 2:
            return self.network.branch_label(branches[0]) if branches else self.units.label(units[0])
        return f"{'contingency ' * name.isdecimal()}{name} ({', '.join(elements)})"

    @property
    def is_preventive(self) -> bool:
        return bool(self.contingencies and self.contingencies.participation is not None)

    @cached_property
    def corrective(self) -> "Problem":
        """Return the problem in which the units may act after a contingency."""
        outages = self.contingencies
        return (
            replace(self, contingencies=replace(outages, participation=None))
            if outages and self.is_preventive
            else self
        )

    @cached_property
    def response(self) -> Floats:
        """Return how far each output may move after a contingency, by period and within its range."""
        assert self.contingencies
        most = np.r_[self.contingencies.response_mw, np.full(len(self.units), np.inf)]
        return np.minimum(most[:, None], self.high - self.low)

    def reach(self, period: int, share: Floats, output: Floats) -> Floats:
        """Return the least and the most of each output after a contingency that its unit survives."""
        response = self.response[:, period] * np.tile(share, 2)
        response[len(share) :][self.is_on_trajectory(share, output)] = np.inf
        return np.clip([output - response, output + response], *self.whole_range(period, share, output))

    def whole_range(self, period: int, share: Floats, output: Floats) -> tuple[Floats, Floats]:
        """Return each output's range, whatever the ramps. A unit on a trajectory keeps the P that it has."""
        is_fixed, count = self.is_on_trajectory(share, output), len(share)
        low, high = (np.r_[share, share + is_fixed] * bound[:, period] for bound in (self.low, self.high))
        low[:count][is_fixed] = high[:count][is_fixed] = output[:count][is_fixed]
        return low, high

    def is_on_trajectory(self, share: Floats | Flags, output: Floats) -> Flags:
        """Flag the units that are off, yet give or take power."""
        return (share == 0) & (abs(output[: len(share)]) > LEAST_TRAJECTORY_MW) & bool(self.trajectories)

    @cached_property
    def may_have_trajectory(self) -> Flags:
        """Flag the periods in which a start or a stop can put each unit on a trajectory."""
        return self.trajectories.summed(self.shape) != 0 if self.trajectories else np.zeros(self.shape, dtype=bool)

    @cached_property
    def total_load_mw(self) -> Floats:
        return np.array([self.load(t)[: len(self.network.buses)].sum() for t in range(len(self.periods))])

    @cached_property
    def demand_mw(self) -> Floats:
        """Return each period's load, and all that dispatchable loads could take."""
        return self.total_load_mw - self.is_load @ self.pmin_mw

    @cached_property
    def is_load(self) -> Flags:
        """Flag the units that are dispatchable loads."""
        return self.is_source & (self.pmax_mw <= 0).all(axis=1)

    @cached_property
    def size_mw(self) -> float:
        """Return the peak of the fixed or the dispatchable load or, without either, the units' capacity."""
        peak = max(abs(self.load(t)).reshape(2, -1).sum(axis=1).max() for t in range(len(self.periods)))
        dispatchable = self.is_source @ (-self.pmin_mw).clip(0)
        capacity = self.is_source @ self.pmax_mw.clip(0)
        return float(max(peak, np.minimum(dispatchable, capacity).max()) or capacity.max() or self.network.base_mva)

    @cached_property
    def tolerance_mw(self) -> float:
        """Return by how much the verifier lets a limit in MW, MVAr or MVA be missed."""
        return power_tolerance_mw(self.size_mw)

    @property
    def unit_tolerance_mw(self) -> float:
        """Return by how much the verifier lets a unit miss its limits."""
        return self.strict_pu * self.network.base_mva if self.strict_pu else self.tolerance_mw

    @cached_property
    def constraint_tolerances(self) -> Floats:
        """A user's constraint may be missed by what one of its terms may."""
        rows, power = self.constraints, self.tolerance_mw
        by_column = np.repeat([power, TOLERANCE_PU, TOLERANCE_DEG, power], self.constraint_widths)
        allowed = np.zeros(len(rows))
        np.maximum.at(allowed, rows.row, abs(rows.coefficient) * by_column[rows.column])
        return allowed

    @property
    def constraint_widths(self) -> list[int]:
        """Return how many columns the constraints have for outputs, for Vm, for Va and for flows."""
        buses = len(self.network.buses)
        return [2 * len(self.units), buses, buses, len(self.network.branches)]

    @cached_property
    def interfaces(self) -> Ints:
        """Return the constraints that name a flow."""
        return np.unique(self.constraints.row[self.constraints.column >= sum(self.constraint_widths[:-1])])

    @property
    def solver_tolerance_mw(self) -> float:
        """Return by how much an OPF may miss each limit, and still count as feasible."""
        return SOLVER_SHARE * self.tolerance_mw

    @cached_property
    def low(self) -> Floats:
        """Return the least value of each output in each period, while its unit is on."""
        p = self._by_period(self.units.pmin_mw, self.periods.pmin_mw)
        return np.r_[p, self._by_period(self.units.qmin_mvar, self.periods.qmin_mvar)]

    @cached_property
    def high(self) -> Floats:
        p = self._by_period(self.units.pmax_mw, self.periods.pmax_mw)
        return np.r_[p, self._by_period(self.units.qmax_mvar, self.periods.qmax_mvar)]

    @property
    def pmin_mw(self) -> Floats:
        return self.low[: len(self.units)]

    @property
    def pmax_mw(self) -> Floats:
        return self.high[: len(self.units)]

    @cached_property
    def out(self) -> Flags:
        """Flag the periods in which an outage keeps each unit off."""
        available = self.periods.available
        return np.zeros(self.shape, dtype=bool) if available is None else available.laid_over(np.ones(self.shape)) == 0

    @cached_property
    def must_be_off(self) -> Flags:
        """Flag where a unit is told to be off, by unit and period."""
        return self._flagged(self.periods.must_be_off)

    @cached_property
    def no_start(self) -> Flags:
        return self._flagged(self.periods.no_start)

    def _flagged(self, given: Series | None) -> Flags:
        return given.laid_over(np.zeros(self.shape)) == 1 if given else np.zeros(self.shape, dtype=bool)

    @cached_property
    def running_cost(self) -> Curves:
        """Return the cost curve of each output in each period."""
        scale, curves = self.periods.cost_scale, self.units.running_cost
        curves = self.offers.laid_over(curves) if self.offers else curves
        return curves if scale is None else curves.scaled(scale.laid_over(np.ones(self.low.shape)))

    def hourly_cost(self, output: Floats) -> Floats:
        """Return the hourly cost of each unit in each period, while it is on."""
        return p_plus_q(self.running_cost.value(output)) + self.units.no_load_cost[:, None]

    def cost_on_trajectory(self, p_mw: Floats) -> Floats:
        """Return the hourly cost of each unit's P in each period, without the constant term."""
        curves = self.running_cost[: len(self.units)]
        return curves.value(p_mw) - curves.value(0 * p_mw)

    def _room_for_reserve_mw(self) -> Floats:
        """Return the room that the units' limits leave for reserve, by product, unit and period."""
        reserves, (p_span, q_span) = self.reserves, np.split(self.high - self.low, 2)
        assert reserves
        room = np.where(reserves.is_spinning[:, None, None], p_span, ~self.out * self.standby_mw)
        room[reserves.is_reactive] = q_span
        return room

    @cached_property
    def reserve_cap_binds(self) -> Flags:
        """Flag, by product, unit and period, the caps that are below what the unit's limits leave."""
        assert self.reserves
        return self.reserves.has_own_cap[:, :, None] & (self.reserves.most_mw[:, :, None] < self._room_for_reserve_mw())

    @cached_property
    def holdable_mw(self) -> Floats:
        """Return the most reserve of each product alone, by product, unit and period."""
        reserves, room = self.reserves, self._room_for_reserve_mw()
        assert reserves
        if (stores := self.storage) and stores.reserve_h is not None:
            backed = (stores.energy_mwh - stores.min_mwh) / stores.backing_mwh.clip(ROUNDING)
            room[:, stores.unit] = np.minimum(room[:, stores.unit], backed[1 - reserves.is_up, :, None])
        return np.minimum(np.where(reserves.holders, reserves.most_mw, 0)[:, :, None], room)

    @cached_property
    def standby_mw(self) -> Floats:
        """Return the most reserve of each unit in each period while it is off. A consumer's is downward."""
        reserves = self.reserves
        assert reserves
        is_downward = reserves.holders[~reserves.is_spinning & ~reserves.is_up, :, None].any(axis=0)
        return np.where(is_downward, -self.pmin_mw, self.pmax_mw).clip(0)

    @property
    def links_energy(self) -> bool:
        """Return whether stores or budgets tie all periods together."""
        return bool(self.storage or self.budgets)

    @property
    def has_steps(self) -> bool:
        return bool(self.controls and self.controls.step.any())

    @cached_property
    def is_shedding(self) -> Flags:
        return np.isin(np.arange(len(self.units)), self.shedding.unit if self.shedding else [])

    @cached_property
    def feeds_bus(self) -> Flags:
        """Flag all units but those that stand for shedding and for penalties."""
        stand_ins = [stand_in.unit for stand_in in (self.shedding, self.penalties) if stand_in]
        return ~np.isin(np.arange(len(self.units)), stand_ins)

    @cached_property
    def may_serve_load(self) -> Flags:
        """Flag the units whose P counts against the load."""
        return self.feeds_bus | self.is_shedding

    @cached_property
    def is_source(self) -> Flags:
        """Flag the available units other than stores, shedding and penalties."""
        is_store = np.isin(np.arange(len(self.units)), self.storage.unit if self.storage else [])
        return self.units.available & ~is_store & self.feeds_bus

    def raised_penalty(self, price: float) -> float:
        """Raise a penalty, in typical prices, until it is dearer than shedding, reserve or a price spike."""
        return max(price, _PENALTY_OVER_DEAREST * self._dearest_price / self.typical_price)

    @cached_property
    def _dearest_price(self) -> float:
        """Return the highest of the prices that `typical_price` does not follow."""
        prices = [self.shedding.price if self.shedding else 0.0, self.penalty_prices.max(initial=0)]
        if scale := self.periods.cost_scale:
            slope = self.running_cost[scale.element].slope(self.high[scale.element].clip(max=self.size_mw))
            prices.append(abs(slope).max(initial=0))
        if self.offers:
            prices.append(np.nanmax(abs(self.offers.price), initial=0))
        if (budgets := self.budgets) and budgets.penalty is not None:
            prices += (abs(budgets.weight).max(axis=1)[budgets.is_soft] * budgets.penalty[budgets.is_soft]).tolist()
        if not (reserves := self.reserves):
            return float(max(prices))
        if reserves.shortfall_price is not None:
            prices.append(reserves.paid(reserves.shortfall_price).max())
        return float(max(prices) + reserves.costs.max(initial=0))

    @property
    def penalty_prices(self) -> Floats:
        """Return the price of each of the network's soft limits, in $/h for a miss that weighs as much as a MW."""
        rows, linear = self.constraints, self.linear_outages
        others = [price for price in (self.overload_price, self.imbalance_price, linear and linear.price) if price]
        if rows.penalty is None:
            return np.array(others)
        weight = np.where(self.constraint_tolerances > 0, self.constraint_tolerances / self.tolerance_mw, 1)
        return np.r_[others, (rows.penalty * weight)[rows.is_soft]]

    @cached_property
    def reserve_members(self) -> Flags:
        """Flag, for each capacity reserve, the units that count towards it."""
        counts = self.units.available & (np.arange(len(self.units)) < self.units.gen_count)
        rows = [
            counts & [zone in ("", its_zone) for its_zone in self.units.zone] for zone in self.periods.reserve_zones
        ]
        return np.array(rows, dtype=bool).reshape(len(rows), len(self.units))

    @cached_property
    def unit_sizes(self) -> Floats:
        """Return each unit's size in MW, which is no more than the grid's."""
        return np.maximum(self.pmax_mw, -self.pmin_mw).max(axis=1).clip(max=self.size_mw)

    @cached_property
    def mean_unit_size(self) -> float:
        sizes = self.unit_sizes[self.is_source]
        return float(sizes.mean()) if sizes.any() else self.size_mw

    @cached_property
    def typical_price(self) -> float:
        """Return the $/MWh that scales solver settings: the marginal cost at half range, weighted by size."""
        units = self.units
        slope = abs(units.running_cost[: len(units)].slope((units.pmin_mw + units.pmax_mw)[:, None] / 2)[:, 0])
        if offers := self.offers:
            offered = offers.mw.sum(axis=(1, 2)).clip(ROUNDING)
            slope[offers.unit] = np.nansum(abs(offers.price) * offers.mw, axis=(1, 2)) / offered
        if scale := self.periods.cost_scale:
            slope *= np.median(abs(scale.laid_over(np.ones(self.shape))), axis=1)
        size = units.pmax_mw.clip(0, self.size_mw) * self.is_source * (slope > 0)
        return float(slope @ size / size.sum()) if size.sum() > 0 else 1.0

    @cached_property
    def typical_cost(self) -> Floats:
        """Return each unit's full output in each period at the typical price, as the scale of what a switch matters."""
        most = np.where(self.pmax_mw > 0, self.pmax_mw, -self.pmin_mw).clip(max=self.size_mw)
        return self.typical_price * np.maximum(most, 0.002 * self.size_mw) * self.periods.hours

    def _by_period(self, usual: Floats, given: Series | None) -> Floats:
        values = np.repeat(usual[:, None], len(self.periods), axis=1)
        return given.laid_over(values) if given else values

"""A whole problem, and what follows from its parts together."""

from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints, digest, p_plus_q
from ucli.problem.budgets import Budgets
from ucli.problem.constraints import Constraints
from ucli.problem.contingencies import Contingencies, Islanding
from ucli.problem.controls import Controls
from ucli.problem.costs import Curves
from ucli.problem.grid import Network
from ucli.problem.labels import Labels
from ucli.problem.periods import Periods
from ucli.problem.shedding import Shedding
from ucli.problem.spinning import SpinningReserve
from ucli.problem.storage import Storage
from ucli.problem.tolerances import SOLVER_SHARE, TOLERANCE_DEG, TOLERANCE_PU, power_tolerance_mw
from ucli.problem.topology import Attached, Splits, switched
from ucli.problem.units import Units

_PENALTY_OVER_DEAREST = 20  # relieving a line by one MW may take many MW of shedding or redispatch


@dataclass(frozen=True)
class Problem:
    """A unit commitment problem, as `ucli.read` returns it."""

    name: str = field(compare=False)
    network: Network
    units: Units
    periods: Periods
    constraints: Constraints
    labels: Labels = field(compare=False)
    storage: Storage | None = None
    spinning: SpinningReserve | None = None
    budgets: Budgets | None = None
    shedding: Shedding | None = None
    controls: Controls | None = None
    contingencies: Contingencies | None = None
    # The lost branches of further contingencies, by name. They are only reported, so no answer depends on them.
    always_islanding: dict[str, tuple[int, ...]] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        sizes = len(self.network.buses), self.units.gen_count, len(self.periods)
        return "{}: {} buses, {} units, {} periods".format(self.name, *sizes)

    @property
    def shape(self) -> tuple[int, int]:
        """That of a schedule: units by periods."""
        return len(self.units), len(self.periods)

    def load(self, period: int) -> Floats:
        """The P load of every bus above its Q load."""
        buses, periods = self.network.buses, self.periods
        scale = periods.scale_of_buses(period)
        q_scale = periods.scale_of_buses(period, of_q=True) if periods.area_q_scale else scale
        return np.concatenate(
            [
                periods.pd_mw.laid_over(scale * buses.pd_mw, period),
                periods.qd_mvar.laid_over(q_scale * buses.qd_mvar, period),
            ]
        )

    def loads(self, periods: slice = slice(None)) -> Floats:
        """By default of every period, which takes much memory on a long horizon."""
        return np.column_stack([self.load(period) for period in range(len(self.periods))[periods]])

    @cached_property
    def largest_load(self) -> Floats:
        """The size of each bus's P above that of its Q, in any period."""
        return reduce(np.maximum, (abs(self.load(period)) for period in range(len(self.periods))))

    def topology(self, period: int) -> int:
        """Periods with the same number have the same network."""
        return self._topologies[0][period]

    def network_in(self, period: int) -> Network:
        """With that period's planned outages."""
        return self.networks[self.topology(period)]

    @property
    def networks(self) -> list[Network]:
        """By topology."""
        return self._topologies[1]

    @cached_property
    def _topologies(self) -> tuple[list[int], list[Network]]:
        if not (in_service := self.periods.in_service):
            return [0] * len(self.periods), [self.network]
        can_feed = (self.units.available & ~self.is_shedding)[:, None] & ~self.out
        states = np.vstack([in_service.values != 0, can_feed])
        _, firsts, state_of_period = np.unique(states, axis=1, return_index=True, return_inverse=True)
        distinct: dict[str, Network] = {}
        names = []
        for period in firsts.tolist():
            closed = in_service.laid_over(np.ones(len(self.network.branches)), period) != 0
            is_fed = np.isin(np.arange(len(self.network.buses)), self.units.bus[can_feed[:, period]])
            network = switched(self.network, closed, is_fed)
            names.append(digest(network.branches.closed, network.buses.energised))
            distinct.setdefault(names[-1], network)
        number = {name: place for place, name in enumerate(distinct)}
        return [number[names[state]] for state in state_of_period.ravel()], list(distinct.values())

    def contingencies_in(self, period: int) -> Ints:
        """All but those that are islanding in that period."""
        if not (outages := self.contingencies):
            return np.zeros(0, dtype=int)
        is_islanding = np.zeros(len(outages), dtype=bool)
        for own in self._splitting_by_topology[self.topology(period)]:
            cut_off, lost_units = self.cut_off(period, outages.lost_branches[own]), outages.lost_units[own]
            is_islanding[own] = not outages.leaves_dead_buses or self.attached[period].strands(cut_off, lost_units)
        return np.flatnonzero(~is_islanding)

    @cached_property
    def _splitting_by_topology(self) -> list[list[int]]:
        losses = self.contingencies.lost_branches if self.contingencies else []
        return [[own for own, lost in enumerate(losses) if len(splits.cut_off(lost))] for splits in self.splits]

    @cached_property
    def attached(self) -> list[Attached]:
        """By period."""
        unit_buses = np.where(self.units.available & ~self.is_shedding & ~self.out.T, self.units.bus, -1)
        return [Attached(np.logical_or(*np.split(self.load(t), 2)), own) for t, own in enumerate(unit_buses)]

    def cut_off(self, period: int, lost_branches: tuple[int, ...]) -> Ints:
        """The buses that this loss parts from the rest of that period's network."""
        return self.splits[self.topology(period)].cut_off(lost_branches)

    @cached_property
    def splits(self) -> list[Splits]:
        """By topology."""
        return [Splits(network, self.is_bus_in_use) for network in self.networks]

    @cached_property
    def is_bus_in_use(self) -> Flags:
        """It has a unit, or load in some period."""
        is_in_use = np.asarray(self.largest_load.reshape(2, -1).any(axis=0))
        is_in_use[self.units.bus[self.units.available & ~self.is_shedding]] = True
        return is_in_use

    def islanding_in(self, period: int) -> list[Islanding]:
        losses = dict(self.always_islanding)
        if outages := self.contingencies:
            left_out = np.setdiff1d(np.arange(len(outages)), self.contingencies_in(period))
            losses |= {outages.name[own]: outages.lost_branches[own] for own in left_out}
        return [Islanding(period, name, self.cut_off(period, lost)) for name, lost in losses.items()]

    def without_lost_units(self, contingency: int, by_output: Floats) -> Floats:
        assert self.contingencies
        by_unit = by_output.reshape(2, -1).copy()
        by_unit[:, self.contingencies.lost_units[contingency]] = 0
        return by_unit.ravel()

    def contingency_label(self, contingency: int) -> str:
        """Such as "branch 10 (6-10)", or "tower 4 (branch 25, branch 26)"."""
        assert self.contingencies
        name, lines = self.contingencies.name[contingency], self.network.branches
        branches, units = self.contingencies.lost_branches[contingency], self.contingencies.lost_units[contingency]
        elements = [f"branch {lines.row[own] + 1}" for own in branches] + [f"gen {own + 1}" for own in units]
        if elements == [name]:
            return self.network.branch_label(branches[0]) if branches else self.units.label(units[0])
        return f"{'contingency ' * name.isdecimal()}{name} ({', '.join(elements)})"

    @cached_property
    def response(self) -> Floats:
        """How far each output may move after a contingency, by period. It is no more than the output's range."""
        assert self.contingencies
        most = np.r_[self.contingencies.response_mw, np.full(len(self.units), np.inf)]
        return np.minimum(most[:, None], self.high - self.low)

    def reach(self, period: int, share: Floats, output: Floats) -> Floats:
        """The least and the most of each output after a contingency that its unit survives."""
        both = np.tile(share, 2)
        low, high, response = (both * own[:, period] for own in (self.low, self.high, self.response))
        return np.clip([output - response, output + response], low, high)

    @cached_property
    def total_load_mw(self) -> Floats:
        return np.array([self.load(t)[: len(self.network.buses)].sum() for t in range(len(self.periods))])

    @cached_property
    def size_mw(self) -> float:
        """The peak of the fixed or the dispatchable load; without either, the units' capacity."""
        peak = max(abs(self.load(t)).reshape(2, -1).sum(axis=1).max() for t in range(len(self.periods)))
        dispatchable = self.is_source @ (-self.pmin_mw).clip(0)
        capacity = self.is_source @ self.pmax_mw.clip(0)
        return float(max(peak, np.minimum(dispatchable, capacity).max()) or capacity.max() or self.network.base_mva)

    @cached_property
    def tolerance_mw(self) -> float:
        """By how much the verifier lets a limit in MW, MVAr or MVA be missed."""
        return power_tolerance_mw(self.size_mw)

    @cached_property
    def constraint_tolerances(self) -> Floats:
        """A user's constraint may be missed by what one of its terms may."""
        rows, buses = self.constraints, len(self.network.buses)
        by_column = np.repeat([self.tolerance_mw, TOLERANCE_PU, TOLERANCE_DEG], [len(self.low), buses, buses])
        allowed = np.zeros(len(rows))
        np.maximum.at(allowed, rows.row, abs(rows.coefficient) * by_column[rows.column])
        return allowed

    @property
    def solver_tolerance_mw(self) -> float:
        """By how much an OPF may miss each limit, and still count as feasible."""
        return SOLVER_SHARE * self.tolerance_mw

    @cached_property
    def low(self) -> Floats:
        """The least value of each output while its unit is on."""
        return self.periods.pmin_mw.laid_over(self._by_period(self.units.pmin_mw, self.units.qmin_mvar))

    @cached_property
    def high(self) -> Floats:
        return self.periods.pmax_mw.laid_over(self._by_period(self.units.pmax_mw, self.units.qmax_mvar))

    @property
    def pmin_mw(self) -> Floats:
        return self.low[: len(self.units)]

    @property
    def pmax_mw(self) -> Floats:
        return self.high[: len(self.units)]

    @cached_property
    def out(self) -> Flags:
        """By unit and period: an outage keeps it off."""
        available = self.periods.available
        return np.zeros(self.shape, dtype=bool) if available is None else available.laid_over(np.ones(self.shape)) == 0

    @cached_property
    def running_cost(self) -> Curves:
        """Of each output in each period."""
        scale, curves = self.periods.cost_scale, self.units.running_cost
        return curves if scale is None else curves.scaled(scale.laid_over(np.ones(self.low.shape)))

    def hourly_cost(self, output: Floats) -> Floats:
        """Of each unit in each period, while it is on."""
        return p_plus_q(self.running_cost.value(output)) + self.units.no_load_cost[:, None]

    @property
    def links_energy(self) -> bool:
        """Whether stores or budgets tie all periods together."""
        return bool(self.storage or self.budgets)

    @property
    def has_steps(self) -> bool:
        return bool(self.controls and self.controls.step.any())

    @cached_property
    def is_shedding(self) -> Flags:
        return np.isin(np.arange(len(self.units)), self.shedding.unit if self.shedding else [])

    @cached_property
    def is_source(self) -> Flags:
        """The available units other than stores and shedding."""
        is_store = np.isin(np.arange(len(self.units)), self.storage.unit if self.storage else [])
        return self.units.available & ~is_store & ~self.is_shedding

    def raised_penalty(self, price: float) -> float:
        """A penalty, in typical prices, raised so that it is never cheaper than shedding, reserve or a price spike."""
        return max(price, _PENALTY_OVER_DEAREST * self._dearest_price / self.typical_price)

    @cached_property
    def _dearest_price(self) -> float:
        """Of the prices that `typical_price` does not follow."""
        dearest = self.shedding.price if self.shedding else 0.0
        if scale := self.periods.cost_scale:
            slope = self.running_cost[scale.element].slope(self.high[scale.element].clip(max=self.size_mw))
            dearest = max(dearest, abs(slope).max(initial=0))
        return float(dearest + (self.spinning.cost.max(initial=0) if self.spinning else 0))

    @cached_property
    def reserve_members(self) -> Flags:
        """For each reserve, the units that count towards it."""
        counts = self.units.available & (np.arange(len(self.units)) < self.units.gen_count)
        rows = [counts & [zone in ("", own) for own in self.units.zone] for zone in self.periods.reserve_zones]
        return np.array(rows, dtype=bool).reshape(len(rows), len(self.units))

    @cached_property
    def unit_sizes(self) -> Floats:
        """In MW, and no more than the grid's own size."""
        return np.maximum(self.pmax_mw, -self.pmin_mw).max(axis=1).clip(max=self.size_mw)

    @cached_property
    def mean_unit_size(self) -> float:
        sizes = self.unit_sizes[self.is_source]
        return float(sizes.mean()) if sizes.any() else self.size_mw

    @cached_property
    def typical_price(self) -> float:
        """The $/MWh by which solver settings are scaled: the marginal cost at half range, weighted by size."""
        units = self.units
        slope = abs(units.running_cost[: len(units)].slope((units.pmin_mw + units.pmax_mw)[:, None] / 2)[:, 0])
        if scale := self.periods.cost_scale:
            slope *= np.median(abs(scale.laid_over(np.ones(self.shape))), axis=1)
        size = np.minimum(abs(units.pmax_mw), self.size_mw) * self.is_source * (slope > 0)
        return float(slope @ size / size.sum()) if size.sum() > 0 else 1.0

    @cached_property
    def typical_cost(self) -> Floats:
        """Each unit's full output in each period, at the typical price: the scale of what switching it can matter."""
        most = self.pmax_mw.clip(max=self.size_mw)
        return self.typical_price * np.maximum(most, 0.002 * self.size_mw) * self.periods.hours

    def _by_period(self, p: Floats, q: Floats) -> Floats:
        return np.repeat(np.r_[p, q][:, None], len(self.periods), axis=1)

"""What the units' own rules allow and cost, in the form that the planners use."""

from functools import cached_property

import numpy as np

from ucli.problem import Curves, Flags, Floats, Ints, Problem, StartLimits
from ucli.problem.arrays import p_plus_q, stretches
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.commitment.switch_limits import widest_limits
from ucli.units.commitment.trajectories import TrajectoryRules


class Rules:
    """These are the rules of one scenario. `rules_of` gives those of any problem."""

    def __init__(self, problem: Problem, scenario: int = 0) -> None:
        assert not problem.scenarios
        self.problem, self.scenario = problem, scenario
        self.units = units = problem.units
        self.clock = np.r_[0, np.cumsum(problem.periods.hours)]  # when each period begins, and the last one ends
        self.limits = widest_limits(problem)
        before = (np.c_[units.initial_mw, limit[:, :-1]] for limit in (problem.pmin_mw, problem.pmax_mw))
        self.may_start = self._overlap(self.limits.start, problem.pmin_mw, problem.pmax_mw) & ~problem.no_start
        self.may_stop = self._overlap(self.limits.stop, *before)
        if (reserves := problem.reserves) and reserves.initial_up_mw is not None:
            is_too_high = units.initial_mw + reserves.initial_up_mw > reserves.before_stop_mw + problem.tolerance_mw
            self.may_stop[:, 0] &= problem.out[:, 0] | ~is_too_high
        self.trajectories = problem.trajectories and TrajectoryRules(problem, problem.trajectories)
        if self.trajectories:
            self.may_stop &= ~self.trajectories.is_barred[0]
            self.may_start &= ~self.trajectories.is_barred[1]
        if problem.switch_ramps:
            self.may_stop &= self._can_reach_stop()

    @property
    def parts(self) -> list["Rules"]:
        """The rules of each scenario."""
        return [self]

    def _overlap(self, limits: Floats, least: Floats, most: Floats) -> Flags:
        """Flag where the range from `least` to `most` meets the limits, or is not known."""
        return ~(np.maximum(least - limits[1], limits[0] - most) > self.problem.tolerance_mw)

    def _can_reach_stop(self) -> Flags:
        """Flag the stops within reach of the initial P, by the ramps or by a stop in period 1 and a restart."""
        units, begins = self.units, self.clock[1:-1]
        initial = units.initial_mw[:, None]
        fall, rise = (np.c_[0 * initial, np.outer(rate, begins)] for rate in (units.ramp_down_mw_h, units.ramp_up_mw_h))
        off_h = np.maximum(units.min_down_h, self.trajectories.length_h[0, :, 0] if self.trajectories else 0)
        restart = self.clock[self.clock.searchsorted(off_h - TOLERANCE_H).clip(1, len(self.clock) - 1)]
        is_late = self.clock[:-1] - restart[:, None] >= np.maximum(units.min_up_h - TOLERANCE_H, TOLERANCE_H)[:, None]
        return is_late | ~units.initially_on[:, None] | self._overlap(self.limits.stop, initial - fall, initial + rise)

    @cached_property
    def forced_off(self) -> Flags:
        units = self.units
        resting = self.clock[:-1] - units.initial_h[:, None] < units.min_down_h[:, None] - TOLERANCE_H
        is_falling = self.trajectories.carried_mw > 0 if self.trajectories else False
        is_barred = ~units.available[:, None] | self.problem.out | self.problem.must_be_off
        return is_barred | (~units.initially_on[:, None] & resting) | is_falling

    @property
    def gives_nothing(self) -> Flags:
        """Where a unit gives no power under any schedule, not even on a trajectory."""
        return self.forced_off & ~self.problem.may_have_trajectory

    def keep_off(self, where: Flags) -> None:
        self.forced_off = self.forced_off | where

    @cached_property
    def forced_on(self) -> Flags:
        units = self.units
        warming = self.clock[:-1] + units.initial_h[:, None] < units.min_up_h[:, None] - TOLERANCE_H
        descent = np.c_[np.zeros(len(units)), np.outer(units.ramp_down_mw_h, self.clock[1:-1])]
        too_high = units.initial_mw[:, None] - descent > units.shutdown_mw[:, None] + self.problem.tolerance_mw
        has_been_out = np.logical_or.accumulate(self.problem.out, axis=1)
        return self._must_run_plans() | (units.initially_on[:, None] & (warming | too_high) & ~has_been_out)

    def _must_run_plans(self) -> Flags:
        periods = self.problem.periods
        on = self.units.must_run[:, None] & self.units.fullest_plans(self.problem.out, periods.hours)
        return on | (periods.must_run.laid_over(np.zeros(on.shape)) == 1) if periods.must_run else on

    @cached_property
    def kept_on(self) -> Flags:
        """Where a unit is forced on, or free to idle at no cost, so that some cheapest schedule has it on."""
        units, problem = self.units, self.problem
        curves = units.capability
        at_zero = problem.hourly_cost(np.zeros(problem.low.shape)).max(axis=1)
        idles = np.asarray(((problem.low <= 0) & (problem.high >= 0)).reshape(2, *problem.shape).all(axis=(0, 2)))
        idles[curves.unit[curves.limit < 0]] = False
        idles &= (at_zero <= 0) & ~units.has_ramp_limit & ~self.forced_off.any(axis=1)
        tiers = np.array([units.start_cost, *units.start_tiers[:, 0]])
        free_start = ~tiers.any(axis=0) & np.isinf(units.startup_mw) & np.array([not plant for plant in units.plant])
        idles &= (units.initially_on | free_start) & (tiers.min(axis=0) >= 0) & (units.shutdown_cost >= 0)
        idles &= ~problem.may_have_trajectory.any(axis=1) & (units.initially_on | ~problem.no_start[:, 0])
        idles &= not problem.is_preventive  # An idle unit still takes its share of a loss, and holds its voltage.
        if reserves := problem.reserves:
            idles &= ~reserves.holders[~reserves.is_spinning].any(axis=0)
        if limits := problem.start_limits:
            idles[limits.unit] &= units.initially_on[limits.unit]
        return self.forced_on | idles[:, None]

    @cached_property
    def has_free_q(self) -> Flags:
        """Which outputs are a Q with no cost and no tie to its P or a reserve. A cut may count those at their best."""
        costs = self.units.running_cost[len(self.units) :]
        is_tied = np.isin(np.arange(len(self.units)), self.units.capability.unit)
        if reserves := self.problem.reserves:
            is_tied |= reserves.holders[reserves.is_reactive].any(axis=0)
        return np.r_[np.zeros_like(is_tied), ~(costs.is_curved | (costs.polynomial[:, 1] != 0) | is_tied)]

    def start_cost(self, members: Ints, hours_off: Floats) -> Floats:
        """Returns the cost of a start after so many hours off. It is infinite inside the minimum down time."""
        units, rested = self.units, hours_off + TOLERANCE_H
        cost = units.start_cost[members, None]
        for tier, after in units.start_tiers:
            reached = (rested >= after[members, None]) & np.isfinite(after[members, None])
            cost = np.where(reached, tier[members, None], cost)
        return np.where(rested >= units.min_down_h[members, None], cost, np.inf)

    def stop_cost(self, members: Ints, hours_on: Floats, is_out: Flags) -> Floats:
        allowed = is_out | (hours_on + TOLERANCE_H >= self.units.min_up_h[members, None])
        return np.where(allowed, self.units.shutdown_cost[members, None], np.inf)

    def switching_cost(self, on: Flags, members: Ints | None = None) -> Floats:
        """Returns the start and stop costs of each member's plan. They are infinite for a plan that breaks a rule."""
        members = np.arange(len(on)) if members is None else members
        switched = on != np.c_[self.units.initially_on[members], on[:, :-1]]
        before = -abs(self.units.initial_h[members, None])
        began = np.maximum.accumulate(np.c_[before, np.where(switched, self.clock[:-1], before)], axis=1)
        held = self.clock[:-1] - began[:, :-1]
        start = np.where(self.may_start[members], self.start_cost(members, held), np.inf)
        stop = np.where(self.may_stop[members], self.stop_cost(members, held, self.problem.out[members]), np.inf)
        cost = np.where(switched, np.where(on, start, stop), 0)
        is_broken = np.where(on, self.forced_off[members], self.forced_on[members])
        if self.trajectories:
            stopped = np.maximum.accumulate(np.where(switched & ~on, np.arange(on.shape[1]), -1), axis=1)
            least_h = self.trajectories.least_off_h(members[:, None], stopped, np.arange(on.shape[1]))
            is_broken |= switched & on & (held + TOLERANCE_H < least_h)
        if limits := self.problem.start_limits:
            plan, row = np.nonzero(members[:, None] == limits.unit)
            by_plan = StartLimits(plan, limits.first[row], limits.stop[row], limits.most[row])
            is_broken[plan[by_plan.counted(switched & on) > by_plan.most]] = True
        return np.where(is_broken, np.inf, cost).sum(axis=1)

    def starts(self, on: Flags) -> Flags:
        return on & ~self._was_on(on)

    def _was_on(self, on: Flags) -> Flags:
        before = np.roll(on, 1, axis=1)
        before[:, :: self.problem.horizon] = self.units.initially_on[:, None]
        return before

    def switches(self, on: Flags) -> Flags:
        """Returns the stops and the starts, each by unit and period."""
        return np.array([~on & self._was_on(on), self.starts(on)])

    def stretches(self, flags: Flags) -> list[Ints]:
        """Returns the periods of each stretch of time in which some scenario has a flag, in all scenarios."""
        periods = self.problem.by_scenario(np.arange(len(flags)))
        return [periods[:, stretch].ravel() for stretch in stretches(self.problem.by_scenario(flags).any(axis=0))]

    def crew_is_busy(self, on: Flags) -> Flags:
        """Flag where another unit of the same plant starts."""
        starts, busy = self.starts(on), np.zeros_like(on)
        for members in self.units.crews.values():
            busy[members] = starts[members].sum(axis=0) > starts[members]
        return busy

    def upsets_crew(self, on: Flags, unit: int, plan: Flags) -> bool:
        """Say whether the plan starts the unit together with another of its plant."""
        if not self.units.plant[unit]:
            return False
        return bool((self.starts(np.broadcast_to(plan, on.shape)) & self.crew_is_busy(on))[unit].any())

    def is_needed_for_reserve(self, on: Flags) -> Flags:
        """Flag the units and periods in which some capacity reserve would fall short without the unit."""
        is_too_large = self.problem.pmax_mw > self.spare_reserve(on)[:, None, :]
        return on & (self.problem.reserve_members[:, :, None] & is_too_large).any(axis=0)

    def spare_reserve(self, on: Flags) -> Floats:
        """Returns the MW that could go off, by capacity reserve and period. They are negative where it is short."""
        problem = self.problem
        return problem.reserve_members @ (on * problem.pmax_mw) - problem.periods.reserve_mw + problem.tolerance_mw

    def hourly_loss(self, price: Floats, curves: Curves | None = None) -> Floats:
        """Returns what being on costs each unit in each period, less what its best outputs earn at these prices."""
        net = (curves or self.problem.running_cost).best_response(price, self.problem.low, self.problem.high)[1]
        return p_plus_q(net) + self.units.no_load_cost[:, None]

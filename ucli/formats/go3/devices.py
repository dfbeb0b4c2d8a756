"""Turns a GO3 problem's producers and consumers into units. A consumer's P and Q are negative."""

from dataclasses import replace
from typing import Any

import numpy as np

from ucli.formats.go3.instance import SAME_H, Instance
from ucli.formats.json_file import Entry
from ucli.problem import Budgets, Capability, Flags, Floats, Offers, StartLimits, SwitchRamps, Trajectories
from ucli.problem.tolerances import LEAST_TRAJECTORY_MW, TOLERANCE_H

KINDS = "producer", "consumer"
STRICT_PU = 1e-8  # the competition's tolerance on hard limits
_NO_TIME_H = 1e-12  # the hours that a unit has held its state need a sign


class Devices:
    def __init__(self, go3: Instance) -> None:
        self._go3, self._base, fixed = go3, go3.base_mva, go3.devices
        kinds = fixed.each(lambda entry: entry.value("device_type"))
        fixed.require(np.array([kind in KINDS for kind in kinds]), "device_type is neither producer nor consumer")
        self.kinds, self.is_producer = tuple(kinds), np.array(kinds) == KINDS[0]
        self.sign = np.where(self.is_producer, 1.0, -1.0)
        self._size = go3.offers.range("p", by_period=True)
        go3.offers.require(self._size[1] >= 0, "p_ub is negative")
        self.p_mw, self.q_mvar = map(self._as_outputs, (self._size, go3.offers.range("q", by_period=True)))
        must_run, may_run = (go3.offers.flags(f"on_status_{end}", by_period=True) for end in ("lb", "ub"))
        go3.offers.require(may_run | ~must_run, "on_status_lb is above on_status_ub")
        self.must_be_off = ~may_run
        self._is_on, self._initial = fixed.flags("initial_status.on_status"), fixed.numbers("initial_status.p")
        self._rates = [fixed.numbers(f"p_{switch}_ramp_ub", least=0) for switch in ("startup", "shutdown")]
        forced, self._barred_starts = self._first_ramps()
        self.must_run = must_run | forced

    def _as_outputs(self, limits: Floats) -> Floats:
        return self._base * np.where(self.is_producer[:, None], limits, -limits[::-1]) + 0.0

    def fields(self) -> dict[str, Any]:
        """Return the fields of `Units` that the file gives."""
        fixed = self._go3.devices
        up_h, down_h = (fixed.numbers(f"initial_status.accu_{state}_time", least=0) for state in ("up", "down"))
        is_sound = np.where(self._is_on, down_h, up_h) == 0
        fixed.require(is_sound, "initial_status: accu_up_time and accu_down_time contradict on_status")
        growth, decline = (self._ramp_mw_h(fixed.numbers(f"p_ramp_{way}_ub", least=0)) for way in ("up", "down"))
        return {
            "no_load_cost": fixed.numbers("on_cost"),
            "shutdown_cost": fixed.numbers("shutdown_cost"),
            "min_up_h": self._least_h(fixed.numbers("in_service_time_lb", least=0), up_h),
            "min_down_h": self._least_h(fixed.numbers("down_time_lb", least=0), down_h),
            "ramp_up_mw_h": np.where(self.is_producer, growth, decline),
            "ramp_down_mw_h": np.where(self.is_producer, decline, growth),
            "initial_h": np.where(self._is_on, 1, -1) * np.maximum(up_h + down_h, _NO_TIME_H),
            "initial_mw": self._base * self.sign * self._initial,
        }

    def _ramp_mw_h(self, rate: Floats) -> Floats:
        """Convert the ramp rates, and make infinite those that can never bind."""
        span = np.ptp(np.c_[self._size[0], self._size[1], self._initial, 0 * rate], axis=1)
        return np.where(rate * self._go3.hours.min() < span, self._base * rate, np.inf)

    def _least_h(self, given_h: Floats, so_far_h: Floats) -> Floats:
        """Lower each minimum time to a run of periods that falls short of it within the competition's tolerance."""
        clock, least = np.r_[0, self._go3.end], given_h.copy()
        for unit, (hours, before) in enumerate(zip(given_h, so_far_h)):
            begins = np.r_[-before, clock]
            lengths = clock[clock.searchsorted(begins + hours - SAME_H).clip(max=len(clock) - 1)] - begins
            least[unit] = lengths[lengths >= hours - SAME_H].min(initial=hours)
        return least.clip(0)

    def start_costs(self) -> tuple[Floats, Floats]:
        """Return the cost of a hot start, and two or more colder tiers. GO3 gives a rebate for an early restart."""
        cost, by_unit = self._go3.devices.numbers("startup_cost"), []
        for states in self._go3.devices.tuples("startup_states", 2):
            rebate, tiers = 0.0, []
            for change, longest_h in sorted(states, key=lambda state: (-state[1], state[0])):
                if change < rebate:
                    tiers.append((rebate, longest_h + SAME_H + TOLERANCE_H))
                    rebate = change
            by_unit.append([(rebate, 0.0), *tiers[::-1]])
        count = max(3, *map(len, by_unit))
        table = np.array(
            [of_unit + [(of_unit[-1][0], np.inf)] * (count - len(of_unit)) for of_unit in by_unit]
        ).transpose(1, 2, 0)
        table[:, 0] += cost
        return table[0, 0], table[1:]

    def capability(self) -> Capability:
        fixed = self._go3.devices
        is_linear, is_bounded = fixed.flags("q_linear_cap"), fixed.flags("q_bound_cap")
        fixed.require(~(is_linear & is_bounded), "q_linear_cap and q_bound_cap are both 1")
        rows = []
        for applies, flag, end, side in (
            (is_linear, "q_linear_cap", "", 1),
            (is_bounded, "q_bound_cap", "_ub", 1),
            (is_bounded, "q_bound_cap", "_lb", -1),
        ):
            beta, offset = fixed.numbers(f"beta{end}", flag=flag), fixed.numbers(f"q_0{end}", flag=flag)
            parts = np.arange(len(fixed)), -side * self.sign * beta, side * self.sign, side * self._base * offset
            rows.append(np.array([*parts, is_linear])[:, applies])
        unit, p_weight, q_weight, limit, exact = np.hstack(rows)
        return Capability(unit.astype(int), p_weight, q_weight, limit, exact == 1, holds_on_trajectory=True)

    def switch_ramps(self, other_units: int) -> SwitchRamps:
        rates = (np.pad(self._base * rate, (0, other_units), constant_values=np.inf) for rate in self._rates)
        return SwitchRamps(np.pad(self.sign, (0, other_units), constant_values=1), *rates)

    def _trajectory_pu(self, unit: int) -> tuple[Floats, Floats]:
        """Return the unit's shut-down and start-up trajectories, by the period of the switch and by period.

        This is the competition's own arithmetic, since a device is live for as long as its P is above 0 by anything.
        """
        go3, least, order = self._go3, self._size[0, unit], np.arange(len(self._go3.hours))
        rise = least[:, None] - self._rates[0][unit] * (go3.end[:, None] - go3.end)
        fall = np.r_[self._initial[unit], least[:-1]][:, None] - self._rates[1][unit] * (go3.end - go3.begin[:, None])
        fall[0] *= self._is_on[unit]
        return fall.clip(0) * (order >= order[:, None]), rise.clip(0) * (order < order[:, None])

    def _first_ramps(self) -> tuple[Flags, Flags]:
        """Flag where a unit must run, and where it may not start, as its initial P is too far from being off.

        Where only a start can take that P over in time, the unit must run by the last that does.
        """
        go3, (forced, barred) = self._go3, np.zeros((2, *self.must_be_off.shape), dtype=bool)
        min_up_h = go3.devices.numbers("in_service_time_lb")
        for unit, (initial, start_rate, stop_rate) in enumerate(zip(self._initial, *self._rates)):
            fall, rise = self._trajectory_pu(unit)
            most_growth, most_decline = np.array([start_rate, stop_rate]) * go3.hours[0] + STRICT_PU
            growth = fall[0, 0] + rise[:, 0] - initial
            is_kept = (growth <= most_growth) & (-growth <= most_decline)
            barred[unit] = (rise[:, 0] > 0) & ~is_kept
            if self._is_on[unit] or is_kept[0]:
                continue
            last = np.flatnonzero(is_kept).max(initial=0)
            if last and go3.begin[last] >= min_up_h[unit] - SAME_H:
                cause = "while off, it forces a start; that is not supported with so short an in_service_time_lb"
                go3.devices.entries[unit].refuse(f"initial_status.p: {cause}")
            forced[unit, last], barred[unit, 1:last] = True, ~is_kept[1:last]
        return forced, barred

    def trajectories(self, other_units: int) -> Trajectories | None:
        terms = []
        for unit, sign in enumerate(self.sign):
            for is_start, sizes in enumerate(self._trajectory_pu(unit)):
                switch, period = np.nonzero(sizes)
                mw = sign * np.maximum(self._base * sizes[switch, period], 2 * LEAST_TRAJECTORY_MW)
                terms.append((np.full(len(mw), unit), np.full(len(mw), bool(is_start)), switch, period, mw))
        if not any(len(term[0]) for term in terms):
            return None
        barred = np.pad(self._barred_starts, [(0, other_units), (0, 0)])
        return replace(Trajectories(*map(np.concatenate, zip(*terms))), barred_starts=barred)

    def offers(self) -> Offers:
        go3, units = self._go3, iter(range(len(self.sign)))
        blocks = go3.offers.each(lambda entry: self._blocks(entry, next(units)))
        count = max(len(of_period) for by_period in blocks for of_period in by_period)
        table = np.array(
            [
                [of_period + [[of_period[-1][0], 0]] * (count - len(of_period)) for of_period in by_period]
                for by_period in blocks
            ]
        )
        price, width = table.transpose(3, 0, 2, 1).astype(float)
        return Offers(np.arange(len(blocks)), ~self.is_producer, self._base * width, price / self._base)

    def _blocks(self, entry: Entry, unit: int) -> list[list[list[float]]]:
        """Return each period's blocks, the cheapest first. Power beyond them is free, which makes one more block."""
        by_period = []
        for period, (given, most) in enumerate(zip(entry.items("cost", len(self._go3.hours)), self._size[1, unit]), 1):
            what = f"cost of period {period}"
            blocks = list(entry.tuples(what, given, 2))
            if any(width < 0 for _, width in blocks):
                entry.refuse(f"{what} has a block of negative width")
            if (beyond := most - sum(width for _, width in blocks)) > STRICT_PU / 10 or not blocks:
                if any(self.sign[unit] * price > 0 for price, _ in blocks):
                    entry.refuse(f"{what}: its blocks end {beyond:g} below p_ub; power beyond them is not supported")
                blocks.append([0.0, beyond])
            by_period.append(sorted(blocks))
        return by_period

    def start_limits(self) -> StartLimits | None:
        """Return the limits on starts that can bind."""
        fixed, begin, rows = self._go3.devices, self._go3.begin, []
        for unit, (entry, windows) in enumerate(zip(fixed, fixed.tuples("startups_ub", 3))):
            for since, until, most in windows:
                if most < 0 or most != round(most):
                    entry.refuse(f"startups_ub allows {most:g} starts, which is not a count")
                first, stop = begin.searchsorted([since - SAME_H, until - SAME_H])
                rows += [(unit, first, stop, most)] * int(2 * most < stop - first)
        return StartLimits(*np.array(rows, dtype=int).T) if rows else None

    def energy_windows(self, other_units: int) -> Budgets | None:
        """Return the limits on energy that can be missed."""
        go3, rows, names = self._go3, [], []
        price, middle = go3.prices.number("e_vio_cost", least=0) / self._base, (go3.begin + go3.end) / 2
        for key, side, extreme in (
            ("energy_req_ub", 1, self._size[1]),
            ("energy_req_lb", -1, self._size[0].clip(max=0)),
        ):
            for unit, windows in enumerate(go3.devices.tuples(key, 3)):
                for number, (since, until, limit) in enumerate(windows, 1):
                    first, stop = middle.searchsorted([since + SAME_H, until + SAME_H], "right")
                    if price and side * (extreme[unit, first:stop] @ go3.hours[first:stop] - limit) > 0:
                        names.append(f"{key} {number} of {go3.devices.names[unit]}")
                        periods = (first, stop) if first < stop else (len(middle), len(middle))
                        rows.append((unit, *periods, *sorted([self._base * limit, -side * np.inf])))
        if not rows:
            return None
        *places, lower, upper = np.array(rows).T
        members, firsts, stops = np.array(places, dtype=int)
        weight = np.zeros((len(rows), len(self.sign) + other_units))
        weight[np.arange(len(rows)), members] = self.sign[members]
        return Budgets(tuple(names), lower, upper, firsts, stops, weight, np.full(len(rows), price))

    @property
    def has_fixed_q(self) -> Flags:
        return self._go3.devices.flags("q_linear_cap")

"""Generators become units. PyPSA counts times and ramps in snapshots, and outputs in shares of `p_nom`."""

from collections.abc import Sequence

import numpy as np

from ucli.formats.converted import matrix, unique_names
from ucli.formats.matpower.costs import POLYNOMIAL
from ucli.formats.pypsa.components import Clock, Components, assumed_q, is_outside, reactive_share, varies
from ucli.formats.pypsa.network import BASE_MVA, Grid
from ucli.formats.tables.table import key
from ucli.problem import Flags, Floats

_RAMPS = {"up": "start_up", "down": "shut_down"}  # with the switch that PyPSA limits in the same rule


def unit_names(names: Sequence[str]) -> list[str]:
    return unique_names(names, [f"gen {row}" for row in range(1, len(names) + 1)])


class Generators:
    """`values` are by column of the units table, and `columns` are those of the load table.

    A generator that `stands_in` for a part of another component gives no Q, and does not respond to a contingency.
    """

    def __init__(self, gens: Components, stands_in: Flags, grid: Grid, clock: Clock, power_factor: float) -> None:
        self._gens, self._clock = gens, clock
        self.names = unit_names(gens.names)
        self.columns: dict[str, Floats] = {}
        self._is_free, self._sign = gens.static("committable").astype(bool), gens.static("sign").astype(float)
        gens.refuse(self._sign == 0, "its sign is 0")
        gens.refuse(self._is_free & (self._sign < 0), "a committable generator with a negative sign is not modelled")
        self._size = gens.static("p_nom") * abs(self._sign)
        self._ramp_shares = {name: gens.static(f"ramp_limit_{name}") for name in (*_RAMPS, *_RAMPS.values())}
        self._has_ramps = ~np.isnan(list(self._ramp_shares.values())).all(axis=0)
        self._must_be_off = np.zeros((len(gens), len(clock.hours)), dtype=bool)
        self.values = {"must_run": ~self._is_free & gens.is_active, "response_mw": np.where(stands_in, 0, np.nan)}
        self.values |= self._times()
        self.values |= self._ranges()
        self.values |= self._ramps()
        self.gencost = self._costs()

        gives_q = (self._sign > 0) & ~stands_in
        most_mvar = np.nan_to_num(reactive_share(power_factor) * self._size * gives_q, posinf=np.inf)
        gens.note(gives_q, assumed_q(power_factor))
        limits = {"QMIN": -most_mvar, "QMAX": most_mvar, "GEN_STATUS": gens.is_active, "GEN_BUS": grid.number_of(gens)}
        self.gen = matrix("gen", len(gens), VG=1, MBASE=BASE_MVA, **limits)

    def _add_columns(self, prefix: str, chosen: Flags, values: Floats) -> None:
        """An infinite value becomes an empty cell, which leaves the unit's own limit."""
        for row in np.flatnonzero(chosen & self._gens.is_active):
            name = self.names[row]
            cells = np.where(np.isinf(values[row]), np.nan, values[row])
            self.columns[f"{prefix}_{row + 1 if key(name).isdecimal() else name}"] = cells

    def _ranges(self) -> dict[str, Floats]:
        gens, is_free = self._gens, self._is_free[:, None]
        limits, fixed = gens.power_limits(), gens.series("p_set")
        gens.note(~np.isnan(fixed).all(axis=1), "p_set fixes its output, as in optimize")
        is_beyond = is_outside(fixed, limits)
        gens.refuse((is_beyond & ~(is_free & (fixed == 0))).any(axis=1), "its p_set is outside p_min_pu and p_max_pu")
        self._must_be_off |= is_free & (is_beyond | (limits[0] > limits[1]))
        is_needed = is_free & (abs(fixed) > 0)
        gens.refuse((is_needed & self._must_be_off).any(axis=1), "its p_set is not 0 while it must be off")
        self._add_columns("must_run", is_needed.any(axis=1), 1.0 * is_needed)

        limits = np.where(np.isnan(fixed), limits, fixed) * self._sign[:, None]
        low, high = np.where(self._sign[:, None] < 0, limits[::-1], limits) + 0.0
        # The output before the first snapshot need not lie in any snapshot's range.
        initial_mw, is_off = self.values["initial_mw"], self._must_be_off
        counts = ~is_off | is_off.all(axis=1, keepdims=True)
        least = np.fmin(low.min(axis=1, where=counts, initial=np.inf), initial_mw)
        most = np.fmax(high.max(axis=1, where=counts, initial=-np.inf), np.fmax(initial_mw, least))

        low, high = np.where(is_off, least[:, None], low), np.where(is_off, most[:, None], high)
        self._add_columns("must_be_off", is_off.sum(axis=1) > 0, 1.0 * is_off)
        self._add_columns("pmin", varies(np.c_[least, low]), low)
        self._add_columns("pmax", varies(np.c_[most, high]), high)
        return {"pmin_mw": least, "pmax_mw": most}

    def _snapshot_h(self, counts_them: Flags, attribute: str) -> float:
        hours = self._clock.hours
        self._gens.refuse(counts_them & varies(hours[None]), f"{attribute} counts snapshots, whose lengths differ")
        return float(hours[0])

    def _times(self) -> dict[str, Floats]:
        gens, values = self._gens, {}
        for state in ("up", "down"):
            snapshots = gens.static(f"min_{state}_time") * self._is_free
            hours = self._snapshot_h(snapshots > 1, f"min_{state}_time")
            values[f"min_{state}_h"] = np.where(snapshots > 1, snapshots * hours, 0)
        up, down = (gens.static(f"{state}_time_before") for state in ("up", "down"))
        # If both are given, PyPSA's releases differ. Those that take it as on still make it sit out its down time.
        has_both = self._is_free & (up > 0) & (down > 0)
        off_wins = "precedence" in gens.description("down_time_before")
        taken_as = "off" if off_wins else "on, but bound to any rest of its min_down_time"
        gens.note(has_both, f"it has both up_time_before and down_time_before; this PyPSA takes it as {taken_as}")
        resting = (gens.static("min_down_time") - down) * has_both * (not off_wins)
        self._must_be_off |= np.arange(len(self._clock.hours)) < resting[:, None]
        is_on = (up > 0) & ~(has_both & off_wins)
        text = "with up_time_before 0, optimize ramps it up from off; in ucli, one that is not committable was on"
        gens.note(~self._is_free & ~is_on & self._has_ramps, text)
        initial_h = np.select([~self._is_free, is_on, down > 0], [np.inf, up, -down], -np.inf) * self._clock.hours[0]
        initial_mw = np.where(is_on & self._has_ramps, gens.static("p_init") * self._sign, np.nan)
        return values | {"initial_h": initial_h, "initial_mw": initial_mw}

    def _ramps(self) -> dict[str, Floats]:
        """Where only one limit of a pair is given, PyPSA takes the other for `p_nom`, which seldom binds."""
        size, shares, values = self._size, self._ramp_shares, {}
        least, most = self.values["pmin_mw"], self.values["pmax_mw"]
        may_pass_size = most.clip(0) - least.clip(max=0) > size
        most_mw = {}
        for pair in _RAMPS.items():
            unstated_mw = np.where(may_pass_size & ~np.isnan([shares[name] for name in pair]).all(axis=0), size, np.inf)
            for name in pair:
                stated_mw = np.where(shares[name] == 0, 0, shares[name] * size)
                most_mw[name] = np.where(np.isnan(stated_mw), unstated_mw, stated_mw)
        for way, other in (("up", "down"), ("down", "up")):
            hours = self._snapshot_h(np.isfinite(most_mw[way]), f"ramp_limit_{way}")
            values[f"ramp_{way}_mw_h"] = np.where(self._sign > 0, most_mw[way], most_mw[other]) / hours
        for (way, switch), column in zip(_RAMPS.items(), ("startup_mw", "shutdown_mw")):
            values[column] = np.where(self._is_free, most_mw[switch], np.inf)
            is_forced = self._is_free & (np.minimum(most_mw[switch], size) - most_mw[way] > least)
            cause = f"ramp_limit_{switch} is above ramp_limit_{way}"
            self._gens.note(is_forced, f"as {cause}, optimize forces its output up beside a switch; ucli does not")
        return values

    def _costs(self) -> Floats:
        """A marginal cost that changes becomes a factor on its largest value."""
        gens, factor = self._gens, self._clock.cost_factor
        linear = factor * gens.series("marginal_cost") / self._sign[:, None]
        square = factor * gens.static("marginal_cost_quadratic") / self._sign**2
        gens.refuse(np.isnan(linear).any(axis=1), "its marginal_cost has gaps")
        gens.refuse(varies(linear) & (square != 0), "marginal_cost cannot change over time beside a quadratic cost")
        usual = np.where(varies(linear), abs(linear).max(axis=1), linear[:, 0])
        self._add_columns("cost_scale", varies(linear), linear / usual[:, None])
        start, stop = (gens.static(f"{switch}_cost") * self._is_free for switch in ("start_up", "shut_down"))
        self.values["no_load_cost"] = factor * gens.static("stand_by_cost") * self._is_free
        return np.column_stack(np.broadcast_arrays(POLYNOMIAL, start, stop, 3, square, usual, 0)).astype(float)

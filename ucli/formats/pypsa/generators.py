"""Generators as units. PyPSA counts times and ramps in snapshots, and outputs in shares of `p_nom`."""

from collections.abc import Sequence

import numpy as np

from ucli.formats.converted import matrix, unique_names
from ucli.formats.matpower.costs import POLYNOMIAL
from ucli.formats.pypsa.components import Clock, Components, assumed_q, reactive_share, varies
from ucli.formats.pypsa.network import BASE_MVA, Grid
from ucli.formats.tables.table import key
from ucli.problem import Flags, Floats


def unit_names(names: Sequence[str]) -> list[str]:
    return unique_names(names, [f"gen {row}" for row in range(1, len(names) + 1)])


class Generators:
    """`values` are by column of the units table, and `columns` are those of the load table."""

    def __init__(self, own: Components, grid: Grid, clock: Clock, power_factor: float) -> None:
        self._own, self._clock = own, clock
        self.names = unit_names(own.names)
        self.columns: dict[str, Floats] = {}
        self._is_free, self._sign = own.static("committable").astype(bool), own.static("sign").astype(float)
        own.refuse(self._sign == 0, "its sign is 0")
        own.refuse(self._is_free & (self._sign < 0), "a committable generator with a negative sign is not modelled")
        self._size = own.static("p_nom") * abs(self._sign)
        self._low, self._high = self._ranges()
        self.values = {"pmin_mw": self._low.min(axis=1), "pmax_mw": self._high.max(axis=1)}
        self.values |= {"must_run": ~self._is_free & own.is_active} | self._times() | self._ramps()
        self.gencost = self._costs()

        most_mvar = np.nan_to_num(reactive_share(power_factor) * self._size * (self._sign > 0), posinf=np.inf)
        own.note(True, assumed_q(power_factor))
        limits = {"QMIN": -most_mvar, "QMAX": most_mvar, "GEN_STATUS": own.is_active, "GEN_BUS": grid.number_of(own)}
        self.gen = matrix("gen", len(own), VG=1, MBASE=BASE_MVA, **limits)
        own.ignore("control", "q_set", "efficiency")  # the last counts only in a limit on emissions

    def _add_columns(self, prefix: str, chosen: Flags, values: Floats) -> None:
        for row in np.flatnonzero(chosen & self._own.is_active):
            name = self.names[row]
            self.columns[f"{prefix}_{row + 1 if key(name).isdecimal() else name}"] = values[row]

    def _ranges(self) -> Floats:
        own = self._own
        shares, fixed = np.array([own.series("p_min_pu"), own.series("p_max_pu")]), own.series("p_set")
        own.refuse(np.isnan(shares).any(axis=(0, 2)), "its p_min_pu or p_max_pu has gaps")
        is_fixed, limits = ~np.isnan(fixed), np.where(shares == 0, 0, shares * own.static("p_nom")[:, None])
        own.note(is_fixed.any(axis=1), "p_set fixes its output, as in optimize")
        # A committable generator is off where it has no other choice, and on where it is told to give power.
        is_out = self._is_free[:, None] & (limits[0] > np.where(is_fixed, fixed, limits[1]))
        is_needed = self._is_free[:, None] & is_fixed & (fixed != 0)
        self._add_columns("available", is_out.any(axis=1), 1.0 * ~is_out)
        self._add_columns("must_run", is_needed.any(axis=1), 1.0 * is_needed)
        limits = np.where(is_out, limits[0], np.where(is_fixed, fixed, limits)) * self._sign[:, None]
        low, high = np.where(self._sign[:, None] < 0, limits[::-1], limits) + 0.0
        self._add_columns("pmin", varies(low), low)
        self._add_columns("pmax", varies(high), high)
        return np.array([low, high])

    def _snapshot_h(self, counts_them: Flags, attribute: str) -> float:
        hours = self._clock.hours
        self._own.refuse(counts_them & varies(hours[None]), f"{attribute} counts snapshots, whose lengths differ")
        return float(hours[0])

    def _times(self) -> dict[str, Floats]:
        own, values = self._own, {}
        for state in ("up", "down"):
            snapshots = own.static(f"min_{state}_time") * self._is_free
            hours = self._snapshot_h(snapshots > 1, f"min_{state}_time")
            values[f"min_{state}_h"] = np.where(snapshots > 1, snapshots * hours, 0)
        up, down = (own.static(f"{state}_time_before") * self._clock.hours[0] for state in ("up", "down"))
        # If both are given, PyPSA's releases differ.
        off_wins = "precedence" in own.description("down_time_before")
        is_on = (up > 0) & ~((down > 0) & off_wins)
        text = f"it has both up_time_before and down_time_before, and is taken as {'off' if off_wins else 'on'}"
        own.note(self._is_free & (up > 0) & (down > 0), f"{text}, as this release of PyPSA takes it")
        initial_h = np.select([~self._is_free, is_on, down > 0], [np.inf, up, -down], -np.inf)
        initial_mw = np.where(initial_h > 0, own.static("p_init") * self._sign, np.nan)
        return values | {"initial_h": initial_h, "initial_mw": initial_mw}

    def _ramps(self) -> dict[str, Floats]:
        own, size, values = self._own, self._size, {}
        shares = {name: own.static(f"ramp_limit_{name}") for name in ("up", "down", "start_up", "shut_down")}
        most_mw = {name: np.where(np.isnan(share), np.inf, share * size) for name, share in shares.items()}
        for way, other in (("up", "down"), ("down", "up")):
            hours = self._snapshot_h(~np.isnan(shares[way]), f"ramp_limit_{way}")
            values[f"ramp_{way}_mw_h"] = np.where(self._sign > 0, most_mw[way], most_mw[other]) / hours
        for way, switch, column in (("up", "start_up", "startup_mw"), ("down", "shut_down", "shutdown_mw")):
            values[column] = np.where(self._is_free, most_mw[switch], np.inf)
            forced_mw = np.minimum(most_mw[switch], size) - most_mw[way]
            cause = f"ramp_limit_{switch} is above ramp_limit_{way}"
            is_forced = self._is_free & (forced_mw > self._low.min(axis=1))
            own.note(is_forced, f"as {cause}, optimize forces its output up beside a switch; ucli does not")
        return values

    def _costs(self) -> Floats:
        """A marginal cost that changes becomes a factor on its largest value."""
        own, factor = self._own, self._clock.cost_factor
        linear = factor * own.series("marginal_cost") / self._sign[:, None]
        square = factor * own.static("marginal_cost_quadratic") / self._sign**2
        own.refuse(np.isnan(linear).any(axis=1), "its marginal_cost has gaps")
        own.refuse(varies(linear) & (square != 0), "marginal_cost cannot change over time beside a quadratic cost")
        usual = np.where(varies(linear), abs(linear).max(axis=1), linear[:, 0])
        self._add_columns("cost_scale", varies(linear), linear / usual[:, None])
        start, stop = (own.static(f"{switch}_cost") * self._is_free for switch in ("start_up", "shut_down"))
        self.values["no_load_cost"] = factor * own.static("stand_by_cost") * self._is_free
        return np.column_stack(np.broadcast_arrays(POLYNOMIAL, start, stop, 3, square, usual, 0)).astype(float)

"""Reads each kind of component, and keeps track of the attributes read, so that none is passed over in silence."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ucli.formats.remarks import Remarks
from ucli.problem import Flags, Floats

SIZES = {"generators": "p", "storage_units": "p", "links": "p", "stores": "e", "lines": "s", "transformers": "s"}
KINDS = (*SIZES, "buses", "loads", "shunt_impedances", "global_constraints", "carriers")

# Where one of these is not read, it has no part in the optimum of a given system, so it is named and not refused.
_IDLE = {
    *("type", "x", "y", "unit", "location", "length", "terrain_factor", "weight", "color", "nice_name"),
    *("build_year", "lifetime", "capital_cost", "overnight_cost", "discount_rate", "fom_cost"),
    *(f"{size}_nom_{limit}" for size in "pse" for limit in ("min", "max", "set")),
    *("max_growth", "max_relative_growth", "state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period", "cyclic_delay"),
    *("maintenance_duration", "maintenance_pu", "maintenance_events"),
    *("control", "q_set"),  # for a power flow
    *("efficiency", "co2_emissions"),  # for a limit on primary energy
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),  # for a committable link
    *("up_time_before", "down_time_before", "p_init"),
}
_ADVICE = {"p_set": "; if a result was written there, clear it"}


class Clock(NamedTuple):
    hours: Floats  # of each snapshot
    cost_factor: float  # by which the objective weighs an hour
    periods: pd.Index  # their times or numbers in the tables


class Components:
    """These are a network's components of one kind, or the `chosen` among them."""

    def __init__(self, network: Any, list_name: str, remarks: Remarks, chosen: Flags | slice = slice(None)) -> None:
        self._snapshots, self._all, self._remarks = network.snapshots, network.c[list_name], remarks
        self._static = self._all.static[chosen]
        self.kind, self.names = self._all.name, self._static.index
        self._read = {"name", "carrier", *(f"{size}_nom_extendable" for size in "pse")}  # the last are refused first
        self.is_active = self.static("active").astype(bool) if self.has("active") else np.ones(len(self), dtype=bool)

    def __len__(self) -> int:
        return len(self.names)

    def has(self, attribute: str) -> bool:
        return attribute in self._static

    def description(self, attribute: str) -> str:
        return str(self._all.defaults.description[attribute])

    def count_as_read(self, *attributes: str) -> None:
        self._read.update(attributes)

    def series(self, attribute: str) -> Floats:
        """Give its values by component and snapshot."""
        self._read.add(attribute)
        values = np.repeat(self._static[attribute].to_numpy(float)[:, None], len(self._snapshots), axis=1)
        if (given := self._given(attribute)) is not None:
            values[self.names.get_indexer(given.columns)] = given.reindex(self._snapshots).to_numpy(float).T
        return values

    def static(self, attribute: str) -> np.ndarray:
        """Give one value for each component. A series is refused, unless it is the same throughout."""
        self._read.add(attribute)
        if self._given(attribute) is None:
            return self._static[attribute].to_numpy()
        values = self.series(attribute)
        self.refuse(varies(values), f"{attribute} cannot change over time in ucli{_ADVICE.get(attribute, '')}")
        return values[:, 0]

    def power_limits(self) -> Floats:
        """Give the least and the most `p` by component and snapshot. A share of 0 is 0 even of an infinite size."""
        shares = np.array([self.series("p_min_pu"), self.series("p_max_pu")])
        self.refuse(np.isnan(shares).any(axis=(0, 2)), "its p_min_pu or p_max_pu has gaps")
        return np.where(shares == 0, 0, shares * self.static("p_nom")[:, None])

    def _given(self, attribute: str) -> pd.DataFrame | None:
        given = self._all.dynamic.get(attribute)
        return None if given is None or given.empty else given.loc[:, given.columns.isin(self.names)]

    def refuse(self, chosen: Flags | np.bool_, cause: str) -> None:
        self._remarks.refuse(self.kind, self.names[chosen & self.is_active], cause)

    def note(self, chosen: Flags | np.bool_ | bool, text: str) -> None:
        self._remarks.note(self.kind, self.names[chosen & self.is_active], text)

    def unread(self) -> Iterator[tuple[str, Flags]]:
        """Yield each input in PyPSA's table of attributes that was not read, and where it is not at its default."""
        defaults = self._all.defaults
        for attribute in defaults.index[defaults.status.str.startswith("Input")].difference(list(self._read)):
            values = self.series(attribute) if defaults.varying[attribute] else self._static[[attribute]].to_numpy()
            is_default = (values == defaults.default[attribute]) | pd.isna(values)
            yield attribute, ~is_default.all(axis=1) & self.is_active

    def refuse_curves(self) -> None:
        for attribute, curves in getattr(self._all, "piecewise", {}).items():
            has_curve = self.names.isin(curves.columns.get_level_values(0)) & (attribute != "capital_cost")
            self.refuse(has_curve, f"a piecewise {attribute} is not converted; blocks of cost go in an offers table")


def settle_unread(kinds: Iterable[Components], remarks: Remarks) -> None:
    """Refuse each attribute that is given but was not read. Those that cannot matter are named in one notice."""
    idle: dict[str, list[str]] = {}
    for components in kinds:
        for attribute, is_given in components.unread():
            if attribute not in _IDLE:
                components.refuse(is_given, f"{attribute} has no equivalent in ucli{_ADVICE.get(attribute, '')}")
            elif is_given.any():
                idle.setdefault(components.kind, []).append(attribute)
    if idle:
        listed = "; ".join(f"{', '.join(dict.fromkeys(names))} of {kind}" for kind, names in idle.items())
        remarks.general.append(f"these have no part in the optimum, and are not used: {listed}")


def varies(values: Floats) -> Flags:
    """Tell for each component whether its values differ between snapshots."""
    return np.asarray(~np.isclose(values, values[:, :1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1))


def is_outside(values: Floats, limits: Floats) -> Flags:
    """Tell where values lie beyond their least and most by more than a solver's tolerance. NaN never does."""
    return (values < limits[0] - 1e-3) | (values > limits[1] + 1e-3)


def as_typed(assumption: str) -> str:
    return f"--{assumption.replace('_', '-')}, or {assumption} in Python"


def assumed_q(power_factor: float) -> str:
    how_to_change = as_typed("gen_power_factor")
    return f"while on, it gives or takes the Q of p_nom at power factor {power_factor:g} ({how_to_change})"


def reactive_share(power_factor: float) -> float:
    """Give the Q for each MW."""
    return float(np.tan(np.arccos(power_factor)))

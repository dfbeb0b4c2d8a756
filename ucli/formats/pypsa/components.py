"""A kind of component, which keeps track of the attributes that are read, so that none is passed over in silence."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ucli.formats.remarks import Remarks
from ucli.problem import Flags, Floats

# They describe, or count only in an expansion or a power flow.
_IDLE = {
    *("name", "type", "carrier", "x", "y", "unit", "location", "length", "terrain_factor", "weight"),
    *("build_year", "lifetime", "capital_cost", "overnight_cost", "discount_rate", "fom_cost"),
    *(f"{size}_nom_{limit}" for size in "pse" for limit in ("min", "max", "set")),
    *("state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period", "cyclic_delay"),
    *("maintenance_duration", "maintenance_pu", "maintenance_events"),
}
_ADVICE = {"p_set": "; if a result was written there, clear it"}


class Clock(NamedTuple):
    hours: Floats  # of each snapshot
    cost_factor: float  # by which the objective weighs an hour


class Components:
    def __init__(self, network: Any, list_name: str, remarks: Remarks) -> None:
        self._network, self._own, self._remarks = network, network.c[list_name], remarks
        self.kind, self.names = self._own.name, self._own.static.index
        self._read = set(_IDLE)
        self.is_active = self.static("active").astype(bool) if self.has("active") else np.ones(len(self), dtype=bool)

    def __len__(self) -> int:
        return len(self.names)

    def has(self, attribute: str) -> bool:
        return attribute in self._own.static

    def description(self, attribute: str) -> str:
        return str(self._own.defaults.description[attribute])

    def ignore(self, *attributes: str) -> None:
        self._read.update(attributes)

    def series(self, attribute: str) -> Floats:
        """By component and snapshot."""
        self._read.add(attribute)
        values = np.repeat(self._own.static[attribute].to_numpy(float)[:, None], len(self._network.snapshots), axis=1)
        if (given := self._given(attribute)) is not None:
            values[self.names.get_indexer(given.columns)] = given.reindex(self._network.snapshots).to_numpy(float).T
        return values

    def static(self, attribute: str) -> np.ndarray:
        """A series is refused, unless it is the same throughout."""
        self._read.add(attribute)
        if self._given(attribute) is None:
            return self._own.static[attribute].to_numpy()
        values = self.series(attribute)
        self.refuse(varies(values), f"{attribute} cannot change over time in ucli{_ADVICE.get(attribute, '')}")
        return values[:, 0]

    def _given(self, attribute: str) -> pd.DataFrame | None:
        given = self._own.dynamic.get(attribute)
        return None if given is None or given.empty else given.loc[:, given.columns.isin(self.names)]

    def refuse(self, chosen: Flags | np.bool_, cause: str) -> None:
        self._remarks.refuse(self.kind, self.names[chosen & self.is_active], cause)

    def note(self, chosen: Flags | np.bool_ | bool, text: str) -> None:
        self._remarks.note(self.kind, self.names[chosen & self.is_active], text)

    def refuse_the_rest(self) -> None:
        """Each input that is not read, and not at its default."""
        defaults = self._own.defaults
        for attribute in defaults.index[defaults.status.str.startswith("Input")].difference(list(self._read)):
            default = defaults.default[attribute]
            values = self.series(attribute) if defaults.varying[attribute] else self._own.static[[attribute]].to_numpy()
            is_given = ~((values == default) | pd.isna(values))
            self.refuse(is_given.any(axis=1), f"{attribute} has no equivalent in ucli{_ADVICE.get(attribute, '')}")
        for attribute, curves in getattr(self._own, "piecewise", {}).items():
            has_curve = self.names.isin(curves.columns.get_level_values(0)) & (attribute not in _IDLE)
            self.refuse(has_curve, f"a piecewise {attribute} is not converted; blocks of cost go in an offers table")


def varies(values: Floats) -> Flags:
    """By component."""
    return np.asarray(~np.isclose(values, values[:, :1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1))


def assumed_q(power_factor: float) -> str:
    return f"while on, it gives or takes the Q of p_nom at power factor {power_factor:g} (gen_power_factor)"


def reactive_share(power_factor: float) -> float:
    """Q for each MW."""
    return float(np.tan(np.arccos(power_factor)))

"""Storage units and stores as rows of the storage table. Neither has a final level, unless it is cyclic."""

from typing import Any

import numpy as np
import pandas as pd

from ucli.formats.converted import unique_names
from ucli.formats.pypsa.components import Clock, Components, assumed_q, reactive_share
from ucli.formats.pypsa.network import Grid
from ucli.formats.remarks import Remarks
from ucli.problem import Floats


class Stores:
    """`columns` are those of the load table, and `elements` say what each store is in the network."""

    def __init__(self, network: Any, remarks: Remarks, grid: Grid, clock: Clock, power_factor: float) -> None:
        self._grid, self._clock = grid, clock
        units, stores = (Components(network, name, remarks) for name in ("storage_units", "stores"))
        inflow_mw = units.series("inflow")[units.is_active]
        tables = [
            self._table(units, _storage_units(units, clock, power_factor)),
            self._table(stores, _stores(stores, clock)),
        ]
        table = pd.concat([own for own in tables if len(own)] or tables[:1], ignore_index=True)
        names = unique_names(table["name"].tolist(), [f"{kind} {row}" for row, kind in enumerate(table["kind"], 1)])
        self.elements = dict(zip(names, zip(table["kind"], table["name"])))
        self.columns = {f"inflow_{name}": own for name, own in zip(names, inflow_mw) if own.any()}
        self.table = table.assign(name=names).drop(columns="kind")

    def _table(self, own: Components, columns: dict[str, Floats]) -> pd.DataFrame:
        """PyPSA spares the initial level its first standing loss, so that level is raised by it."""
        loss, is_cyclic = own.static("standing_loss"), columns["cyclic"].astype(bool)
        initial, energy = columns["initial_mwh"], columns["energy_mwh"]
        raised = initial / (1 - loss) ** self._clock.hours[0]
        own.note(
            ~is_cyclic & (initial <= energy) & (raised > energy), "its standing_loss applies in the first snapshot too"
        )
        columns["initial_mwh"] = np.where(is_cyclic, np.nan, np.minimum(raised, np.maximum(initial, energy)))
        columns |= {"bus": self._grid.number_of(own), "self_discharge": loss}
        own.ignore("control", "q_set")
        own.refuse_the_rest()
        return pd.DataFrame({"kind": own.kind, "name": own.names} | columns)[own.is_active]


def _storage_units(own: Components, clock: Clock, power_factor: float) -> dict[str, Floats]:
    size = own.static("p_nom")
    levels = own.series("state_of_charge_set")
    own.refuse(~np.isnan(levels[:, :-1]).all(axis=1), "state_of_charge_set can only be given for the last snapshot")
    own.note(~np.isnan(levels[:, -1]), "state_of_charge_set is taken as the least final level")
    # A reservoir is often kept from charging by an efficiency of 0.
    charging, discharging = own.static("efficiency_store"), own.static("efficiency_dispatch")
    cost = clock.cost_factor * own.static("marginal_cost")
    own.refuse(cost < 0, "a negative marginal_cost of discharging is not modelled")
    own.note(True, assumed_q(power_factor))
    return {
        "energy_mwh": size * own.static("max_hours"),
        "initial_mwh": own.static("state_of_charge_initial"),
        "final_mwh": np.nan_to_num(levels[:, -1]),
        "discharge_mw": size * own.static("p_max_pu"),
        "charge_mw": 0.0 - size * own.static("p_min_pu") * (charging > 0),
        "charge_efficiency": np.where(charging > 0, charging, 1),
        "discharge_efficiency": discharging,
        "qmin_mvar": -reactive_share(power_factor) * size,
        "qmax_mvar": reactive_share(power_factor) * size,
        "discharge_cost": cost,
        "cyclic": own.static("cyclic_state_of_charge").astype(float),
    }


def _stores(own: Components, clock: Clock) -> dict[str, Floats]:
    """A store has no limit on its power but that of filling up in one snapshot."""
    size = own.static("e_nom")
    least, most = size * own.static("e_min_pu"), size * own.static("e_max_pu")
    own.refuse((least < 0) | ~np.isfinite(most), "its energy must lie between 0 and a finite e_nom")
    return {
        "energy_mwh": most,
        "min_mwh": least,
        "initial_mwh": own.static("e_initial"),
        "final_mwh": least,
        "discharge_mw": most / clock.hours.min(),
        "charge_mw": most / clock.hours.min(),
        "linear_cost": clock.cost_factor * own.static("marginal_cost"),
        "quadratic_cost": clock.cost_factor * own.static("marginal_cost_quadratic"),
        "cyclic": own.static("e_cyclic").astype(float),
    }

"""Storage units and stores become rows of the storage table. Neither has a final level, unless it is cyclic."""

import numpy as np
import pandas as pd

from ucli.formats.converted import unique_names
from ucli.formats.pypsa.components import Clock, Components, assumed_q, reactive_share
from ucli.formats.pypsa.network import Grid
from ucli.problem import Floats


class Stores:
    """`columns` are those of the load table, and `elements` say what each store is in the network."""

    def __init__(self, units: Components, stores: Components, grid: Grid, clock: Clock, power_factor: float) -> None:
        self._grid, self._clock = grid, clock
        units.count_as_read("spill_cost")  # one that may have to pay it has been replaced
        inflow_mw = units.series("inflow")[units.is_active]
        tables = [
            self._table(units, _storage_units(units, clock, power_factor)),
            self._table(stores, _stores(stores, clock)),
        ]
        table = pd.concat([part for part in tables if len(part)] or tables[:1], ignore_index=True)
        names = unique_names(table["name"].tolist(), [f"{kind} {row}" for row, kind in enumerate(table["kind"], 1)])
        self.elements = dict(zip(names, zip(table["kind"], table["name"])))
        self.columns = {f"inflow_{name}": inflow for name, inflow in zip(names, inflow_mw) if inflow.any()}
        self.table = table.assign(name=names).drop(columns="kind")

    def _table(self, stores: Components, columns: dict[str, Floats]) -> pd.DataFrame:
        """PyPSA spares the initial level its first standing loss, so that level is raised by it."""
        loss, is_cyclic = stores.static("standing_loss"), columns["cyclic"].astype(bool)
        raised = columns["initial_mwh"] / (1 - loss) ** self._clock.hours[0]
        columns["initial_mwh"] = np.where(is_cyclic, np.nan, raised)
        columns |= {"bus": self._grid.number_of(stores), "self_discharge": loss}
        return pd.DataFrame({"kind": stores.kind, "name": stores.names} | columns)[stores.is_active]


def _storage_units(units: Components, clock: Clock, power_factor: float) -> dict[str, Floats]:
    size = units.static("p_nom")
    levels = units.series("state_of_charge_set")
    units.refuse(~np.isnan(levels[:, :-1]).all(axis=1), "state_of_charge_set can only be given for the last snapshot")
    units.note(~np.isnan(levels[:, -1]), "state_of_charge_set is taken as the least final level")
    # A reservoir is often kept from charging by an efficiency of 0.
    charging, discharging = units.static("efficiency_store"), units.static("efficiency_dispatch")
    cost = clock.cost_factor * units.static("marginal_cost")
    units.refuse(cost < 0, "a negative marginal_cost of discharging is not modelled")
    units.note(True, assumed_q(power_factor))
    return {
        "energy_mwh": size * units.static("max_hours"),
        "initial_mwh": units.static("state_of_charge_initial"),
        "final_mwh": np.nan_to_num(levels[:, -1]),
        "discharge_mw": size * units.static("p_max_pu"),
        "charge_mw": 0.0 - size * units.static("p_min_pu") * (charging > 0),
        "charge_efficiency": np.where(charging > 0, charging, 1),
        "discharge_efficiency": discharging,
        "qmin_mvar": -reactive_share(power_factor) * size,
        "qmax_mvar": reactive_share(power_factor) * size,
        "discharge_cost": cost,
        "cyclic": units.static("cyclic_state_of_charge").astype(float),
    }


def _stores(stores: Components, clock: Clock) -> dict[str, Floats]:
    """A store has no limit on its power but that of filling up in one snapshot."""
    size = stores.static("e_nom")
    least, most = size * stores.static("e_min_pu"), size * stores.static("e_max_pu")
    stores.refuse((least < 0) | ~np.isfinite(most), "its energy must lie between 0 and a finite e_nom")
    return {
        "energy_mwh": most,
        "min_mwh": least,
        "initial_mwh": stores.static("e_initial"),
        "final_mwh": least,
        "discharge_mw": most / clock.hours.min(),
        "charge_mw": most / clock.hours.min(),
        "linear_cost": clock.cost_factor * stores.static("marginal_cost"),
        "quadratic_cost": clock.cost_factor * stores.static("marginal_cost_quadratic"),
        "cyclic": stores.static("e_cyclic").astype(float),
    }

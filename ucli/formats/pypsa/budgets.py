"""Limits on generators' energy and on emissions, as budgets of the constraints table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ucli.formats.pypsa.components import Clock, Components, varies
from ucli.formats.remarks import Remarks
from ucli.problem import Floats

_Budget = tuple[str, Floats, float, float]  # its name, the weight of each generator, and its limits


def budgets(network: Any, gens: Components, clock: Clock, remarks: Remarks) -> pd.DataFrame:
    weight = network.snapshot_weightings.generators.to_numpy(float) / clock.hours
    per_mwh, rows = weight[0] * gens.is_active / gens.static("sign"), []
    for name, shares, least, most in (*_of_generators(gens), *_global(network, gens, remarks)):
        if varies(weight[None]).any():
            remarks.refuse(
                "limit", [name], "the snapshots' weightings of generators must be in proportion to their hours"
            )
        limits = {"min": least if least > -np.inf else None, "max": most if most < np.inf else None}
        for gen in np.flatnonzero(coefficients := shares * per_mwh).tolist():
            term = {"constraint": name, "variable": "energy_mwh", "element": gen + 1, "coefficient": coefficients[gen]}
            rows.append(term | limits)
    return pd.DataFrame(rows)


def _of_generators(gens: Components) -> Iterator[_Budget]:
    least, most = gens.static("e_sum_min"), gens.static("e_sum_max")
    for gen in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
        yield f"energy of {gens.names[gen]}", 1.0 * (np.arange(len(gens)) == gen), least[gen], most[gen]


def _global(network: Any, gens: Components, remarks: Remarks) -> Iterator[_Budget]:
    carriers, kind = network.c.carriers.static, "GlobalConstraint"
    stored = [carrier for name in ("storage_units", "stores") for carrier in network.c[name].static.carrier]
    for name, limit in network.c.global_constraints.static.iterrows():
        if limit.type == "operational_limit":
            by_carrier = pd.Series({limit.carrier_attribute: 1.0})
        elif limit.type == "primary_energy" and limit.carrier_attribute in carriers:
            by_carrier = carriers[limit.carrier_attribute]
        elif "expansion" in limit.type:
            remarks.note(kind, [name], "nothing is extendable, so a limit on expansion is left out")
            continue
        else:
            remarks.refuse(kind, [name], f"{limit.type!r} of {limit.carrier_attribute!r} has no equivalent in ucli")
            continue
        if by_carrier.reindex(stored, fill_value=0).any():
            remarks.refuse(kind, [name], "it counts the energy of stores, which a budget cannot")
        shares = by_carrier.reindex(gens.static("carrier"), fill_value=0).to_numpy(float)
        if limit.type == "primary_energy":
            efficiency = gens.series("efficiency")
            gens.refuse(varies(efficiency) & (shares != 0), "its efficiency cannot change over time in a limit")
            shares = np.where(shares != 0, shares / efficiency[:, 0], 0)
        if not (shares * gens.is_active).any():
            remarks.note(kind, [name], "no generator counts in it, so it is left out")
        least, most = (
            limit.constant if limit.sense != sense else none for sense, none in (("<=", -np.inf), (">=", np.inf))
        )
        yield str(name), shares, least, most

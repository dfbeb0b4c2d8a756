"""The constraints table limits energy and emissions, and joins the ends of links."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ucli.formats.converted import unique_names
from ucli.formats.pypsa.components import Clock, Components, varies
from ucli.formats.pypsa.equivalents import Equivalent
from ucli.formats.remarks import Remarks
from ucli.problem import Floats

_Budget = tuple[str, Floats, float, float]  # its name, the weight of each generator, and its limits
_CYCLIC = {"storage_units": "cyclic_state_of_charge", "stores": "e_cyclic"}


class _Constraint(NamedTuple):
    name: str
    variable: str
    terms: dict[int, float]  # by generator
    least: float = 0.0
    most: float = 0.0
    period: Any = None


def constraints_table(
    equivalent: Equivalent, kinds: Mapping[str, Components], clock: Clock, remarks: Remarks
) -> pd.DataFrame:
    constraints = [
        *_budgets(equivalent.network, kinds, clock, remarks),
        *_link_losses(equivalent, kinds["generators"], clock),
    ]
    names = unique_names([row.name for row in constraints], [str(place + 1) for place in range(len(constraints))])
    table = pd.DataFrame(
        [
            (name, row.variable, gen + 1, coefficient, row.least, row.most, row.period and str(row.period))
            for name, row in zip(names, constraints)
            for gen, coefficient in row.terms.items()
        ],
        columns=["constraint", "variable", "element", "coefficient", "min", "max", "period"],
    )
    return table.replace([-np.inf, np.inf], np.nan)


def _link_losses(equivalent: Equivalent, gens: Components, clock: Clock) -> Iterator[_Constraint]:
    for link, *ends, efficiency in equivalent.link_ends:
        sender, receiver = gens.names.get_indexer(ends).tolist()
        periods = clock.periods if varies(efficiency[None]).any() else [None]
        for number, (period, share) in enumerate(zip(periods, efficiency), 1):
            name = f"efficiency of {link}" + (f" in snapshot {number}" if period else "")
            yield _Constraint(name, "p_mw", {sender: share, receiver: 1.0}, period=period)


def _budgets(network: Any, kinds: Mapping[str, Components], clock: Clock, remarks: Remarks) -> Iterator[_Constraint]:
    gens, weight = kinds["generators"], network.snapshot_weightings.generators.to_numpy(float) / clock.hours
    per_mwh = weight[0] * gens.is_active / gens.static("sign")
    for name, shares, least, most in (*_of_generators(gens), *_global(kinds, remarks)):
        if varies(weight[None]).any():
            cause = "the snapshots' weightings of generators must be in proportion to their hours"
            remarks.refuse("limit", [name], cause)
        terms = {gen: factor for gen, factor in enumerate((shares * per_mwh).tolist()) if factor}
        yield _Constraint(name, "energy_mwh", terms, least, most)


def _of_generators(gens: Components) -> Iterator[_Budget]:
    least, most = gens.static("e_sum_min"), gens.static("e_sum_max")
    for gen in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
        yield f"energy of {gens.names[gen]}", 1.0 * (np.arange(len(gens)) == gen), least[gen], most[gen]


def _global(kinds: Mapping[str, Components], remarks: Remarks) -> Iterator[_Budget]:
    gens, carriers, limits = kinds["generators"], kinds["carriers"], kinds["global_constraints"]
    # A limit counts what a store has lost by the end, which for a cyclic one is nothing.
    stored = [
        carrier
        for name, cyclic in _CYCLIC.items()
        for carrier in kinds[name].static("carrier")[kinds[name].is_active & ~kinds[name].static(cyclic).astype(bool)]
    ]
    limits.count_as_read("bus")  # only a limit on expansion has one
    columns = map(limits.static, ("type", "carrier_attribute", "sense", "constant"))
    for name, kind, attribute, sense, constant in zip(limits.names, *columns):
        if kind == "operational_limit":
            by_carrier = pd.Series({attribute: 1.0})
        elif kind == "primary_energy" and carriers.has(attribute):
            by_carrier = pd.Series(carriers.static(attribute), carriers.names).fillna(0)
        elif "expansion" in kind:
            remarks.note(limits.kind, [name], "nothing is extendable, so a limit on expansion is left out")
            continue
        else:
            remarks.refuse(limits.kind, [name], f"{kind!r} of {attribute!r} has no equivalent in ucli")
            continue
        if by_carrier.reindex(stored, fill_value=0).any():
            remarks.refuse(limits.kind, [name], "it counts a store that is not cyclic, which a budget cannot")
        shares = by_carrier.reindex(gens.static("carrier"), fill_value=0).to_numpy(float)
        if kind == "primary_energy":
            efficiency = gens.series("efficiency")
            gens.refuse(varies(efficiency) & (shares != 0), "its efficiency cannot change over time in a limit")
            shares = np.where(shares != 0, shares / efficiency[:, 0], 0)
        if not (shares * gens.is_active).any():
            remarks.note(limits.kind, [name], "no generator counts in it, so it is left out")
        yield str(name), shares, -np.inf if sense == "<=" else constant, np.inf if sense == ">=" else constant

"""A PyPSA network with scenarios: each is converted alone, and what differs between them goes into a table."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import Converted
from ucli.formats.matpower.case import Case
from ucli.formats.source import printable
from ucli.formats.tables.scenarios_table import MOST_SCENARIOS
from ucli.formats.tables.table import key
from ucli.problem import Floats

_SQUARE, _LINEAR = 4, 5  # columns of gencost
_LOADS = [2, 3]  # columns of the bus matrix
_ONE_COMMITMENT = "its scenarios share one commitment, unlike in optimize; fast_start in a units table frees a unit"


def with_scenarios(network: Any, name: str, convert: Callable[[Any], Converted]) -> Converted:
    weights = network.scenario_weightings["weight"]
    if len(weights) > MOST_SCENARIOS:
        raise InputError(f"{name}: it has {len(weights):,} scenarios, but the limit is {MOST_SCENARIOS}")
    each = [convert(network.get_scenario(scenario)) for scenario in weights.index]
    case = _widest([own.case for own in each])
    for scenario, own in zip(weights.index, each):
        if what := _other_difference(each[0], own):
            cause = "only loads, p_min_pu, p_max_pu, linear costs, ratings and inflows may"
            raise InputError(f"{name}: scenarios {weights.index[0]} and {scenario} differ in {what}, but {cause}")
    loads = [_in_full(own, case) for own in each]
    columns = list(dict.fromkeys(column for load in loads for column in load))
    loads = [
        load.assign(**{column: _usual(own.case, column) for column in columns if column not in load})
        for own, load in zip(each, loads)
    ]
    differing = [column for column in columns if not all(load[column].equals(loads[0][column]) for load in loads)]
    periods = np.arange(len(loads[0])) + 1
    rows = [
        load[differing].assign(scenario=printable(str(scenario)), probability=weight, period=periods)
        for (scenario, weight), load in zip(weights.items(), loads)
    ]
    table = pd.concat(rows, ignore_index=True)[["scenario", "probability", "period", *differing]]
    given = dict.fromkeys(column for own in each for column in own.tables["load"])
    tables = {
        "load": loads[0][[column for column in columns if column in given or column in differing]],
        "scenarios": table,
    }
    risk = network.risk_preference
    return Converted(
        replace(case, notices=(*case.notices, f"{name}: {_ONE_COMMITMENT}")),
        each[0].tables | tables,
        settings={"risk_weight": risk["omega"], "risk_level": risk["alpha"]} if risk else {},
    )


def _widest(cases: list[Case]) -> Case:
    """Return the first case, with each unit's widest range and its largest linear cost."""
    first, linear = cases[0], np.array([case.matrices["gencost"][:, _LINEAR] for case in cases])
    gencost = first.matrices["gencost"].copy()
    gencost[:, _LINEAR] = np.take_along_axis(linear, abs(linear).argmax(axis=0)[None], 0)[0]
    ranges = {
        name: extreme([case.unit_values[name] for case in cases], axis=0).tolist()
        for name, extreme in (("pmin_mw", np.min), ("pmax_mw", np.max))
    }
    return replace(first, matrices=first.matrices | {"gencost": gencost}, unit_values=first.unit_values | ranges)


def _other_difference(first: Converted, other: Converted) -> str | None:
    def fixed(converted: Converted) -> dict[str, pd.DataFrame]:
        case = converted.case
        parts: dict[str, Any] = {f"their {matrix} data": values for matrix, values in case.matrices.items()}
        parts["their bus data"] = np.delete(case.matrices["bus"], _LOADS, axis=1)
        parts["their gencost data"] = gencost = case.matrices["gencost"].copy()
        gencost[:, _LINEAR] *= gencost[:, _SQUARE] != 0  # a factor on the linear cost would be on the square too
        parts |= {name: values for name, values in case.unit_values.items() if name not in ("pmin_mw", "pmax_mw")}
        parts |= {f"their {role}": converted.tables.get(role) for role in ("storage", "constraints")}
        return {name: pd.DataFrame(values) for name, values in parts.items()}

    ours, theirs = fixed(first), fixed(other)
    return next((name for name in ours if not ours[name].equals(theirs[name])), None)


def _in_full(own: Converted, widest: Case) -> pd.DataFrame:
    """Return a scenario's load table as it must be beside the widest case, with every bus's load."""
    case, load = own.case, own.tables["load"]
    columns: dict[str, Any] = {}
    for unit, name in enumerate(case.gen_names):
        label = unit + 1 if key(name).isdecimal() else name
        for prefix in ("pmin", "pmax"):
            if (limit := case.unit_values[f"{prefix}_mw"][unit]) != widest.unit_values[f"{prefix}_mw"][unit]:
                columns[f"{prefix}_{label}"] = load.get(f"{prefix}_{label}", limit)
        if (cost := case.matrices["gencost"][unit, _LINEAR]) != (usual := widest.matrices["gencost"][unit, _LINEAR]):
            columns[f"cost_scale_{label}"] = load.get(f"cost_scale_{label}", 1.0) * cost / usual
    for bus, powers in zip(case.column("bus", "BUS_I").astype(int), case.matrices["bus"][:, _LOADS]):
        if powers.any() or widest.matrices["bus"][bus - 1, _LOADS].any():
            columns |= {(name := f"{prefix}_{bus}"): load.get(name, mw) for prefix, mw in zip(("pd", "qd"), powers)}
    return load.assign(**columns)


def _usual(case: Case, column: str) -> Floats | float:
    """Return what a column stands at in a scenario that has no need of it."""
    for prefix in ("pmin_", "pmax_"):
        if column.startswith(prefix):
            label = column.removeprefix(prefix)
            return case.unit_values[f"{prefix}mw"][int(label) - 1 if label.isdecimal() else case.gen_names.index(label)]
    if column.startswith("rate_"):
        return case.column("branch", "RATE_A")[int(column.removeprefix("rate_")) - 1] or np.inf
    return float(column.startswith(("cost_scale_", "in_service_")))

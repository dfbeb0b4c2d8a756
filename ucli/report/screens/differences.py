"""Finds what differs between the input of two runs, in the terms of their tables."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ucli.options import CORRECTIVE
from ucli.problem import Problem
from ucli.problem.arrays import digest, period_text
from ucli.problem.stacking import in_scenario_terms
from ucli.report.terminal import amount
from ucli.report.view import View
from ucli.store.reading import CHECK

Difference = tuple[str, str, str]  # what, and how each run has it

_MOST_NAMED = 3  # elements, for each column
# Each of these fields of a problem is compared whole, and shown under this name.
_FEATURES = {"storage": "stores"} | {name: name for name in ("reserves", "budgets", "constraints", "controls")}
_FEATURES |= {"contingencies": "contingencies", "offers": "units with offers"}
_FEATURES |= {"start_limits": "units with max_starts", "trajectories": "units with trajectories"}
_BY_UNIT: dict[str, tuple[str, ...]] = {"budgets": ("weight",), "contingencies": ("response_mw", "participation")}
_BY_UNIT |= {"reserves": ("most_mw", "cost", "counts", "before_stop_mw", "initial_up_mw", "per_mw")}
_SERIES = {"pmin_mw": "pmin_GEN", "pmax_mw": "pmax_GEN", "available": "available_GEN", "cost_scale": "cost_scale_GEN"}
_SERIES |= {"in_service": "in_service_BRANCH", "reserve_mw": "reserve", "hours": "hours"}
_SERIES |= {"must_run": "must_run_GEN", "qmin_mvar": "qmin_GEN", "qmax_mvar": "qmax_GEN", "rating_mva": "rate_BRANCH"}


def differences(first: View, second: View) -> list[Difference]:
    a, b = first.study.problem, second.study.problem
    found = [*_settings(first, second), *_load(a, b)]
    found += _columns(a.units, b.units, min(a.units.gen_count, b.units.gen_count), a.units.label)
    found += _costs(a, b)
    if np.array_equal(a.network.buses.row, b.network.buses.row):
        found += _columns(a.network.buses, b.network.buses, len(a.network.buses), a.network.buses.label)
    if np.array_equal(a.network.branches.row, b.network.branches.row):
        found += _columns(a.network.branches, b.network.branches, len(a.network.branches), a.network.branch_label)
    for name, shown in _FEATURES.items():
        before, after = _without_stand_ins(a, name), _without_stand_ins(b, name)
        if digest(before) != digest(after) and (before or after):
            found.append((shown, _count(before), _count(after) + ", changed" * (_count(before) == _count(after))))
    return found


def _without_stand_ins(problem: Problem, name: str) -> Any:
    """The units that stand for shedding and penalties come last, and their prices are compared as options."""
    if not (feature := getattr(problem, name)):
        return feature
    units, real = len(problem.units), int(problem.feeds_bus.sum())
    by_unit = {field: getattr(feature, field) for field in _BY_UNIT.get(name, ())}
    changes = {field: values[..., :real] for field, values in by_unit.items() if values is not None}
    if name == "constraints":
        changes["column"] = feature.column - (units - real) * np.minimum(feature.column // units, 2)
    return dataclasses.replace(feature, **changes | ({"shortfall_price": None} if name == "reserves" else {}))


def _count(feature: Any) -> str:
    if not feature:
        return "none"
    if hasattr(feature, "name"):
        return str(len(feature.name))
    return str(len(set(feature.unit) if hasattr(feature, "unit") else feature))


def _settings(first: View, second: View) -> Iterator[Difference]:
    def facts(view: View) -> dict[str, Any]:
        inputs, problem = view.study.inputs, view.study.problem
        sizes: dict[str, Any] = {"buses": len(problem.network.buses), "branches": len(problem.network.branches)}
        sizes |= {"units": problem.units.gen_count, "periods": problem.horizon}
        sizes |= {"scenarios": len(problem.scenarios or ()) or None, "first period": view.result.first_period}
        options = {"flow limit": inputs.flow_limit, "shed price": inputs.shed_price, "method": view.run.method}
        options |= {"overload price": inputs.overload_price, "reserve price": inputs.reserve_price}
        options |= {"linear contingency price": inputs.linear_contingency_price}
        options |= {"risk weight": inputs.risk_weight, "risk level": inputs.risk_level}
        options |= {"response minutes": problem.labels.response_minutes}
        options |= {"security": (inputs.security or CORRECTIVE) if problem.contingencies else None}
        if CHECK not in (first.run.method, second.run.method):  # a check has no options, and stores the defaults
            options |= vars(view.run.options)
        return options | sizes | {f"{role} file": source.name for role, source in inputs.files.items()}

    a, b = facts(first), facts(second)
    for name in a | b:
        if a.get(name) != b.get(name):
            yield name.replace("_", " "), _text(a.get(name)), _text(b.get(name))
    for role, source in first.study.inputs.files.items():
        other = second.study.inputs.files.get(role)
        if other and other.name == source.name and other.content != source.content:
            yield f"{role} file", source.name, "the same name, edited"


def _load(a: Problem, b: Problem) -> Iterator[Difference]:
    totals = [
        f"{amount(float(load_mw @ hours))} MWh, peak {amount(load_mw.max())} MW"
        for load_mw, hours in ((a.total_load_mw, a.expected_hours), (b.total_load_mw, b.expected_hours))
    ]
    if len(a.periods) != len(b.periods) or len(a.network.buses) != len(b.network.buses):
        yield "load", totals[0], totals[1]
        return
    differs = np.array([not np.allclose(a.load(period), b.load(period)) for period in range(len(a.periods))])
    if differs.any():
        yield in_scenario_terms(a, f"load in {period_text(differs)}"), totals[0], totals[1]
    offering = [unit for problem in (a, b) if problem.offers for unit in problem.offers.unit.tolist()]
    for name, column in _SERIES.items():
        if digest(_as_given(a, name, offering)) != digest(_as_given(b, name, offering)):
            yield f"the load file's {column}", "", "changed"


def _as_given(problem: Problem, name: str, offering: list[int]) -> Any:
    """How much can be shed follows from the load, and the range of a unit with offers from its blocks."""
    series = getattr(problem.periods, name)
    if name not in ("pmin_mw", "pmax_mw"):
        return series
    is_given = problem.feeds_bus[series.element] & ~np.isin(series.element, offering)
    return dataclasses.replace(series, element=series.element[is_given], values=series.values[is_given])


def _columns(first: Any, second: Any, count: int, label: Callable[[int], str]) -> Iterator[Difference]:
    for field in dataclasses.fields(first):
        a, b = getattr(first, field.name), getattr(second, field.name)
        if not all(isinstance(column, np.ndarray | tuple) for column in (a, b)) or field.name == "island":
            continue
        changed = [row for row in range(count) if _text(a[row]) != _text(b[row])]
        yield from ((f"{field.name} of {label(row)}", _text(a[row]), _text(b[row])) for row in changed[:_MOST_NAMED])
        if len(changed) > _MOST_NAMED:
            yield f"{field.name} of {len(changed) - _MOST_NAMED} more", "", "changed"


def _costs(a: Problem, b: Problem) -> Iterator[Difference]:
    """Curves are compared by what they give at the ends and in the middle of the first run's range."""
    count = min(a.units.gen_count, b.units.gen_count)
    outputs = np.linspace(a.units.pmin_mw[:count], a.units.pmax_mw[:count], 3, axis=1)
    costs = np.array([problem.units.running_cost[:count].value(outputs) for problem in (a, b)])
    changed = np.flatnonzero(~np.isclose(*costs).all(axis=1)).tolist()
    for unit in changed[:_MOST_NAMED]:
        before, after = (f"{amount(cost)} $/h" for cost in costs[:, unit, -1])
        yield f"cost of {a.units.label(unit)} at full output", before, after
    if len(changed) > _MOST_NAMED:
        yield f"cost of {len(changed) - _MOST_NAMED} more units", "", "changed"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):  # a branch's shunts, at its two ends
        return " and ".join(f"{shunt:.6g}" for shunt in value)
    return "none" if value is None else value if isinstance(value, str) else f"{float(value):.10g}"

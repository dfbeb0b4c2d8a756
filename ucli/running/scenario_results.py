"""Puts the results of a run's scenarios together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ucli.problem import Floats, Scenarios

_LISTS = "unsecured", "binding_contingencies", "islanding", "missed"


def together(scenarios: Scenarios, each: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Figures become means by probability, and lists are joined. All else is that of the likeliest scenario."""
    fields = dict(each[scenarios.likeliest])
    for name, likeliest in each[scenarios.likeliest].items():
        values: list[Any] = [own.get(name) for own in each]
        if name in _LISTS and likeliest is not None:
            named = zip(scenarios.name, values)
            fields[name] = [item | {"scenario": scenario} for scenario, items in named for item in items or ()]
        elif isinstance(likeliest, float | np.ndarray) and np.asarray(likeliest).dtype.kind == "f":
            fields[name] = None if any(value is None for value in values) else _mean(scenarios, np.array(values))
    if counts := fields.get("contingency_counts"):
        fields["contingency_counts"] = contingency_counts(
            sum(counts.values()), fields["unsecured"], fields["islanding"]
        )
    return fields


def _mean(scenarios: Scenarios, values: Floats) -> Floats | float:
    """Average the departures from the first, so that what is the same in all stays exact."""
    mean = values[0] + np.tensordot(scenarios.probability, values - values[0], 1)
    return mean if mean.ndim else float(mean)


def contingency_counts(listed: int, unsecured: list[dict] | None, islanding: list[dict]) -> dict[str, int]:
    """A contingency that is ever unsecured does not also count as islanding."""
    failing = {pair["contingency"] for pair in unsecured or ()}
    cutting_off = {pair["contingency"] for pair in islanding} - failing
    return {"secured": listed - len(failing | cutting_off), "unsecured": len(failing), "islanding": len(cutting_off)}


def records(scenarios: Scenarios, each: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """List each scenario's name, probability, cost and shedding. One without a dispatch has no cost."""
    return [
        {"name": name, "probability": probability, "cost": own.get("cost"), "shed_mwh": own.get("shed_mwh")}
        for name, probability, own in zip(scenarios.name, scenarios.probability.tolist(), each)
    ]


def expected_cost(listed: list[dict[str, Any]]) -> float | None:
    is_known = all(scenario["cost"] is not None for scenario in listed)
    return sum(scenario["probability"] * scenario["cost"] for scenario in listed) if is_known else None

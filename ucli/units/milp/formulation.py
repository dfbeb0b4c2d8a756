"""The units' side of the commitment MILP.

Running costs and the network are added later, as tangents and cuts, straight to the compiled matrix.
"""

from collections.abc import Callable, Iterator
from typing import Any

from ucli.units.milp import (
    constraints,
    fleet,
    ramps,
    ranges,
    reserves,
    response,
    start_limits,
    storage,
    switching,
    trajectories,
)
from ucli.units.milp.variables import Groups, Rows, Variables


def costs(v: Variables) -> Iterator[Any]:
    for g in v.members:
        yield from switching.costs(v, g)
    yield from trajectories.costs(v)
    yield from reserves.costs(v)
    yield from constraints.penalties(v)


def rules(v: Variables) -> dict[str, Groups]:
    def of_each_unit(rows: Callable[[Variables, int], Rows], failure: str) -> Groups:
        return ((f"{v.units.label(g)} cannot {failure}", rows(v, g)) for g in v.members)

    return {
        "transitions": of_each_unit(
            switching.transitions, "start or stop as it must, within its start-up and shut-down limits"
        ),
        "minimum_times": of_each_unit(switching.minimum_times, "keep its minimum times"),
        "start_tiers": of_each_unit(switching.start_tiers, "be priced"),
        "start_limits": start_limits.limits(v),
        "trajectories": trajectories.outputs(v),
        "ranges": of_each_unit(ranges.limits, "keep its range, start-up and shut-down limits"),
        "ramps": of_each_unit(ramps.limits, "keep its ramp limits"),
        "capability_curves": ranges.capability_curves(v),
        "capacity_reserves": fleet.capacity_reserves(v),
        "crews": fleet.crews(v),
        "twins": fleet.twins(v),
        "output_constraints": constraints.on_outputs(v),
        "reserve_limits": of_each_unit(reserves.limits, "hold more"),
        "reserve_requirements": reserves.requirements(v),
        "largest_outputs": reserves.largest_outputs(v),
        "response_limits": of_each_unit(response.limits, "respond more"),
        "stores": storage.stores(v),
        "budgets": constraints.budgets(v),
    }

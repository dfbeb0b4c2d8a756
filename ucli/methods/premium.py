"""What security costs: which units could be off if no contingency had to be survived, and for which ones they run."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.dispatch import binding_in
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.pipeline import secure_apart
from ucli.methods.search.local_search import descend
from ucli.network.point import Point
from ucli.problem import Flags

_ROUNDS = 12
_OPFS_PER_PERIOD = 8


async def without_needless_units(evaluator: Evaluator, on: Flags) -> Candidate | None:
    """Find a cheaper schedule by only switching units off. `evaluator` is of the problem without contingencies."""
    evaluator.rules.keep_off(~on)
    for candidate in await evaluator.evaluate([on], [], confirm=True):
        if candidate.is_feasible:
            return await descend(evaluator, candidate, _ROUNDS, _OPFS_PER_PERIOD * on.shape[1])
    return None


async def contingencies_that_need(
    evaluator: Evaluator, on: Flags, spared: Flags, starts: Sequence[Point]
) -> dict[int, list[int]]:
    """For each spared unit, find the contingencies that bind or fail once it alone is off, the dearest first.

    Its periods are tried from the highest load down, until one names any. In the rest, minimum times may keep it on.
    """
    problem = evaluator.problem
    snapshots = evaluator.snapshots(on, EnergyValues.at_first(problem))
    by_load = np.argsort(-problem.total_load_mw, kind="stable")
    untried = {unit: by_load[spared[unit, by_load]].tolist() for unit in np.flatnonzero(spared.any(axis=1)).tolist()}
    reasons: dict[int, list[int]] = {unit: [] for unit in untried}
    while units := [unit for unit, periods in untried.items() if periods and not reasons[unit]]:
        trials = [snapshots[untried[unit].pop(0)].flipped(problem, unit) for unit in units]
        for unit, (_, point) in zip(units, await secure_apart(evaluator, trials, starts)):
            reasons[unit] = (
                list(dict.fromkeys(pair.contingency for pair in binding_in(problem, 0, point))) if point else []
            )
    return reasons

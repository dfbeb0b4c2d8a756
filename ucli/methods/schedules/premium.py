"""What security costs: which units could be off if no contingency had to be survived."""

from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.local_search import descend
from ucli.problem import Flags

_ROUNDS = 12
_OPFS_PER_PERIOD = 8


async def without_needless_units(evaluator: Evaluator, on: Flags) -> Candidate | None:
    """A cheaper schedule that only switches units off. `evaluator` is of the problem without contingencies."""
    evaluator.rules.keep_off(~on)
    for candidate in await evaluator.evaluate([on], [], confirm=True):
        if candidate.is_feasible:
            return await descend(evaluator, candidate, _ROUNDS, _OPFS_PER_PERIOD * on.shape[1])
    return None

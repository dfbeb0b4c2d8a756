"""Finds a feasible schedule that differs little from a given one."""

from collections.abc import Sequence

from ucli.methods.base import Context
from ucli.methods.replan import Flips, replan
from ucli.methods.search import Search, SearchState
from ucli.methods.testing import Trial
from ucli.network.offer import Cut, Point
from ucli.problem import Flags

_ROUNDS = 12
_OPFS_PER_PERIOD = 10


def repair(context: Context, on: Flags, starts: Sequence[Point] = ()) -> Trial | None:
    """The MILP finds the nearest schedule that the cuts allow, and each failure adds cuts; re-planning ends the job."""
    tester = context.tester

    def nearest(cuts: list[Cut]) -> Trial | None:
        proposal = Search(context, SearchState(cuts)).propose_afresh(near=on).on
        return next(iter(tester.test([] if proposal is None else [proposal], starts)), None)

    solved = tester.solve(tester.offers(on), starts, need_points=True)
    cuts = [found.point.cut(t) for t, found in enumerate(solved) if found.point]
    closest = None
    for _ in range(_ROUNDS):
        trial = nearest(cuts)
        if not trial or (closest and (trial.on == closest.on).all()):
            break
        closest = trial if trial.beats(closest) else closest
        if trial.is_feasible:
            return trial
        cuts += [point.cut(t) for t, point in enumerate(trial.joint.points) if not point.is_feasible]
    closest = closest or nearest([])  # cuts can be wrong, and shut out everything
    while closest and not closest.is_feasible:
        mended = replan(Flips(context, closest), _OPFS_PER_PERIOD * on.shape[1])
        closest = mended if mended is not closest else None
    return closest

"""Finds a feasible schedule that differs little from a given one."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.base import Context
from ucli.methods.replan import Flips, Move, combined, replan
from ucli.methods.rounding import rounded
from ucli.methods.search import Search, SearchState
from ucli.methods.testing import Trial
from ucli.network.offer import Point, cuts_of
from ucli.problem import Flags
from ucli.problem.arrays import spells

_MILP_ROUNDS = 6
_OPFS_PER_PERIOD = 8
_LEAST_PROGRESS = 0.98  # of the violation, from one round of mending to the next
_MOST_UNDONE = 40


def mend(context: Context, trial: Trial) -> Trial:
    """Re-plan units around the failing periods, for as long as that shrinks the violation."""
    while not trial.is_feasible:
        mended = replan(Flips(context, trial, mending=True), _OPFS_PER_PERIOD * trial.on.shape[1])
        if not mended.is_feasible and mended.violation >= _LEAST_PROGRESS * trial.violation:
            return mended
        trial = mended
    return trial


def repair(context: Context, on: Flags, starts: Sequence[Point] = ()) -> Trial | None:
    """The unit programs try first. The MILP, which also sees ramps and can move many units at once, is the fallback."""
    tester, search = context.tester, Search(context, SearchState())
    proposal: Flags | None = rounded(context.rules, on.astype(float), 0.5, margin=0) if tester.screen(on) else on
    tried = set()
    for attempt in range(_MILP_ROUNDS + 1):
        proposal = search.propose_afresh(near=on) if attempt else proposal
        if proposal is None or (attempt > 1 and proposal.tobytes() in tried):
            break
        tried.add(proposal.tobytes())
        for trial in tester.test([proposal], starts):
            if (mended := mend(context, trial)).is_feasible:
                return mended
            search.state.cuts += cuts_of(trial.joint.points) + cuts_of(mended.joint.points)
    return None


def without_needless_changes(context: Context, trial: Trial, original: Flags) -> Trial:
    """Undo each change in turn, the longest first, if the schedule holds without it."""
    changes = [(unit, spell) for unit, row in enumerate(trial.on != original) for spell in spells(row)]
    for unit, spell in sorted(changes, key=lambda change: -len(change[1]))[:_MOST_UNDONE]:
        undone = combined(context, trial.on, [Move(0, np.array([unit]), spell, original)], apart=False)
        if undone is not trial.on:
            trial = next((t for t in context.tester.test([undone], trial.apart.points) if t.is_feasible), trial)
    return trial

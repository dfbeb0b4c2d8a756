"""Finds a feasible schedule that differs little from a given one, by re-planning or by the master."""

from collections.abc import Sequence

import numpy as np

from ucli.methods.master import LazyMasterMatrix
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.search.local_search import SwitchCosts, replan
from ucli.network.point import Cut, Point, cuts_of
from ucli.network.snapshot import INSISTENCE
from ucli.problem import Flags
from ucli.units.capacity import nearest_within_rules
from ucli.units.linear import Milp
from ucli.workers.tasks import MilpTask

_MILP_ROUNDS = 6  # they come last, since a MILP can take minutes even at 118 buses
_COVERING_ROUNDS = 12
_NODES, _MILP_GAP = 300, 5e-3
_OPFS_PER_PERIOD = 8
_LEAST_PROGRESS = 0.98  # of the violation, from one round of mending to the next


async def mend(evaluator: Evaluator, candidate: Candidate) -> Candidate:
    """Re-plan units around the failing periods, for as long as that shrinks the violation."""
    while not candidate.is_feasible:
        budget = _OPFS_PER_PERIOD * candidate.on.shape[1]
        mended = await replan(SwitchCosts(evaluator, candidate, mending=True), budget)
        if mended.is_feasible or mended.violation < _LEAST_PROGRESS * candidate.violation:
            candidate = mended
            continue
        if not (_is_slight(evaluator, mended) and evaluator.insist_on(mended.failing)):
            return mended
        if not (repriced := await evaluator.evaluate([mended.on], mended.apart.points, mended)):
            return mended
        (candidate,) = repriced
    return candidate


def _is_slight(evaluator: Evaluator, candidate: Candidate) -> bool:
    """Say whether its violation may cost less than the start that would clear it."""
    problem, units = evaluator.problem, evaluator.problem.units
    starts = np.max([units.start_cost, units.warm_start_cost, units.cold_start_cost], axis=0)
    running = problem.typical_cost.sum(axis=1) + units.no_load_cost * problem.periods.hours.sum()
    return bool(candidate.merit - evaluator.cost_if_it_held(candidate) < (starts + running).max())


async def with_more_units(
    evaluator: Evaluator, matrix: LazyMasterMatrix, candidate: Candidate, cuts: list[Cut], to_beat: float
) -> Candidate:
    """Run Benders rounds that only switch units on: a dive on the LP covers what the failing periods' cuts ask.

    That takes far fewer OPFs than `mend`. The new cuts are added to `cuts`.
    """
    model = matrix.model
    for _ in range(_COVERING_ROUNDS):
        if not candidate.failing.any() or evaluator.cost_if_it_held(candidate) >= to_beat:
            break
        cuts += [cut for cut in cuts_of(candidate.joint.points) if candidate.failing[cut.period]]
        program = model.program.with_rows(model.first_tangents(), model.cut_rows(cuts))
        program = model.insisting(model.near(program, candidate.on, ~candidate.on), INSISTENCE)
        changed = [on for on in await matrix.dived([program]) if (on != candidate.on).any()]
        if not (found := await evaluator.evaluate(changed, candidate.apart.points, candidate)):
            break
        (candidate,) = found
    return candidate


async def schedule_within_rules(matrix: LazyMasterMatrix, cuts: Sequence[Cut], near: Flags | None) -> Flags | None:
    """Ask the MILP for a cheap schedule, or for one as near to `near` as the rules and the cuts allow."""

    problem, model = matrix.problem, matrix.model
    program = model.program.with_rows(model.first_tangents(), model.cut_rows(cuts))
    if near is not None:  # a switch costs what the unit does at full output
        program = model.near(program, near, True, problem.typical_cost)
    typical_total = problem.typical_price * float(abs(problem.total_load_mw) @ problem.expected_hours)
    milp = Milp(program, model.integer, None, _NODES, _MILP_GAP * typical_total)
    solution = await matrix.scheduler.solve(MilpTask(milp))
    return model.schedule(solution.x) if solution and solution.x is not None else None


async def repair(
    evaluator: Evaluator, matrix: LazyMasterMatrix, on: Flags, starts: Sequence[Point] = ()
) -> Candidate | None:
    """Repair a schedule by the units' programs, or else by the MILP, which sees ramps and moves many units at once."""
    proposal: Flags | None = nearest_within_rules(evaluator.rules, on) if evaluator.broken_rule(on) else on
    cuts: list[Cut] = []
    tried = set()
    for attempt in range(_MILP_ROUNDS + 1):
        proposal = await schedule_within_rules(matrix, cuts, near=on) if attempt else proposal
        if proposal is None or (attempt > 1 and proposal.tobytes() in tried):
            break
        tried.add(proposal.tobytes())
        for candidate in await evaluator.evaluate([proposal], starts):
            if (mended := await mend(evaluator, candidate)).is_feasible:
                return mended
            cuts += cuts_of(candidate.joint.points) + cuts_of(mended.joint.points)
    return None

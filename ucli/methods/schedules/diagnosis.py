"""Why a given schedule fails, and which starts would help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.schedules.candidate import Evaluation, Obstacle
from ucli.methods.schedules.dispatch import dispatch_of
from ucli.methods.schedules.earnings import earnings
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.evaluator import MOST_SCREENINGS, Evaluator
from ucli.methods.schedules.memory import INFEASIBLE, SCREENED, SOLVER_FAILED
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Dispatch, Flags, Problem
from ucli.units.dispatch.ranges import output_range
from ucli.verify import Violation
from ucli.workers.tasks import OpfTask

_HELPERS_TRIED, _HELPERS_NAMED = 8, 3
_HELPFUL = 0.98  # of the violation: what a start must get below
_OF_INTACT_NETWORK = ("p_balance", "q_balance", "voltage", "branch_flow", "angle", "solver")
_UNSOLVED = "the solver failed, which does not prove the period infeasible"


@dataclass(frozen=True)
class Remedy:
    """Starting this unit removes `relief` (0 to 1) of the network's violation, in these periods."""

    gen: int
    periods: tuple[int, ...]
    relief: float


class Diagnosis(NamedTuple):
    dispatch: Dispatch | None  # if it is feasible
    violations: list[Violation]
    failing: list[tuple[Snapshot, Point]]


async def diagnose(evaluator: Evaluator, on: Flags) -> Diagnosis:
    """The most thorough test that there is: with second starts, and with all that the verifier tolerates."""
    problem, reach = evaluator.problem, output_range(evaluator.rules, on)
    values = EnergyValues.at_first(problem)
    (evaluation,) = await evaluator.solve_apart(
        [(on, evaluator.snapshots(on, values, reach))], [], values, confirm=True
    )
    if not reach.stuck.any():
        evaluation = await _tied_and_secured(evaluator, evaluation)
    if not evaluator.screen(on, reach) and (candidate := evaluator.judge(evaluation)) and candidate.is_feasible:
        return Diagnosis(evaluator.dispatch_of(on, candidate.joint.points), [], [])

    apart = [solved.point for solved in evaluation.apart]
    failing = [own for own, solved in zip(evaluation.snapshots, evaluation.apart) if not solved.outcome.is_feasible]
    tasks = [
        OpfTask(own, None, evaluator.periods.watched, least_violation=True)
        for own in map(evaluator.periods.secured, failing)
    ]
    nearest = {own.period: found[0] for own, found in zip(failing, await evaluator.scheduler.submit(tasks)) if found}
    strained = _strained_periods(problem, evaluation)
    stuck = set((np.flatnonzero(reach.stuck.any(axis=1)) + 1).tolist())
    is_whole = evaluation.is_whole and not failing and (problem.links_energy or problem.has_steps)
    shown = (
        [solved.point for solved in evaluation.joint] if is_whole else [nearest.get(t, p) for t, p in enumerate(apart)]
    )
    shown = [point if tied.point else None for point, tied in zip(shown, evaluation.joint)]
    violations = _violations(problem, on, shown, stuck, strained, is_whole)
    if problem.contingencies:
        violations = await _with_outages(evaluator, evaluation, nearest, violations)

    if not violations:  # the least violation is within the verifier's tolerance, though not within the OPF's
        nearly = (nearest.get(t) or tied.point or apart[t] for t, tied in enumerate(evaluation.joint))
        points = [point for point in nearly if point]
        if problem.contingencies:
            await evaluator.screener.screen(list(zip(evaluation.snapshots, points)))
        if evaluator.verify(dispatch := evaluator.dispatch_of(on, points)):
            return Diagnosis(dispatch, [], [])
        violations = verify.check_dispatch(problem, dispatch) or [Violation(1, "solver", "opf", 0.0, "", _UNSOLVED)]
    label = INFEASIBLE if failing or strained else SCREENED
    if all(violation.kind == "solver" for violation in violations):
        label = SOLVER_FAILED
    first, worst = violations[0].period, verify.worst_first(violations)[0]
    reason = worst.text if worst.period == first else f"at worst, in period {worst.period}, {worst.text}"
    evaluator.reject(on, label, Obstacle(first - 1, reason), overrule=True)
    return Diagnosis(None, violations, [(own, point) for own in failing if (point := apart[own.period])])


async def _tied_and_secured(evaluator: Evaluator, evaluation: Evaluation) -> Evaluation:
    """If it fails, the periods that hold are still secured one by one, so that all that is wrong is seen."""
    evaluation = await evaluator.completed(evaluation, None, np.inf, confirm=True)
    if evaluation.is_whole:
        return evaluation
    for _ in range(MOST_SCREENINGS if evaluator.problem.contingencies else 0):
        holding = [period for period, solved in enumerate(evaluation.apart) if solved.outcome.is_feasible]
        if not await evaluator.screener.screen(evaluation.solved(holding)):
            break
        schedule, starts = (evaluation.on, evaluation.snapshots), [solved.point for solved in evaluation.apart]
        known = [point for point in starts if point] if all(starts) else []
        (evaluation,) = await evaluator.solve_apart([schedule], known, evaluation.values, confirm=True)
    await evaluator.tie_periods(evaluation, None, np.inf, confirm=True)
    return evaluation


async def _with_outages(
    evaluator: Evaluator, evaluation: Evaluation, nearest: dict[int, Point], violations: list[Violation]
) -> list[Violation]:
    """A full contingency analysis of each period that fails though its intact network holds."""
    broken = {violation.period - 1 for violation in violations if violation.kind in _OF_INTACT_NETWORK}
    suspects = [
        t for t, solved in enumerate(evaluation.joint) if evaluation.is_screened or not solved.outcome.is_feasible
    ]
    solved = [(own, nearest.get(own.period, point)) for own, point in evaluation.solved(sorted({*suspects} - broken))]
    found = await evaluator.screener.analyse(solved)
    return sorted(violations + found, key=lambda violation: violation.period)


def _strained_periods(problem: Problem, evaluation: Evaluation) -> set[int]:
    """Counted from 1: those that fail, or fail more, once ramps are kept."""
    apart, joint = (
        np.array([solved.outcome.violation_mw or 0.0 for solved in own]) for own in (evaluation.apart, evaluation.joint)
    )
    return set((np.flatnonzero(joint > apart + problem.tolerance_mw) + 1).tolist())


def _violations(
    problem: Problem, on: Flags, points: list[Point | None], stuck_gens: set[int], strained: set[int], is_whole: bool
) -> list[Violation]:
    """Of periods that were solved apart, and so keep neither ramps nor energy limits, unless `is_whole`."""
    of_rules = verify.check_schedule(problem, on)
    unsolved = [Violation(t + 1, "solver", "opf", 0.0, "", _UNSOLVED) for t, point in enumerate(points) if not point]
    violations = of_rules + unsolved
    if known := [point for point in points if point]:
        budgets = problem.budgets.name if problem.budgets else ()
        strained = strained | {period + 1 for period in strained}
        for found in verify.check_dispatch(problem, dispatch_of(problem, on, [point or known[0] for point in points])):
            # A ramp between periods solved apart means nothing, unless its unit cannot keep it or tying them fails.
            counts = not found.kind.startswith("ramp") or found.element in stuck_gens or found.period in strained
            is_of_energy = found.kind.startswith("storage") or found.element in budgets
            counts &= found.kind != "control" or is_whole
            if counts and (is_whole or not is_of_energy) and points[found.period - 1] and found not in of_rules:
                violations.append(found)
    return sorted(violations, key=lambda violation: violation.period)


async def remedies(evaluator: Evaluator, failing: list[tuple[Snapshot, Point]]) -> list[Remedy]:
    """Prices pick the likely helpers in each failing period, and an OPF with each one on measures the help."""
    problem, tries = evaluator.problem, []
    for snapshot, point in failing:
        earned = earnings(problem, snapshot.period, point)
        idle = np.flatnonzero((snapshot.share == 0) & ~evaluator.rules.forced_off[:, snapshot.period] & (earned > 0))
        likely = idle[np.argsort(-earned[idle])][:_HELPERS_TRIED].tolist()
        tries += [(unit, point, snapshot.flipped(problem, unit)) for unit in likely]
    results = await evaluator.periods.apart([snapshot for *_, snapshot in tries], [])

    relief: dict[int, dict[int, float]] = {}
    for (unit, before, snapshot), (after, _) in zip(tries, results):
        if after.violation_mw is not None and after.violation_mw < _HELPFUL * before.violation:
            relief.setdefault(unit, {})[snapshot.period + 1] = before.violation - after.violation_mw
    total = sum(point.violation for _, point in failing)
    found = [Remedy(unit + 1, tuple(gains), sum(gains.values()) / total) for unit, gains in relief.items()]
    return sorted(found, key=lambda remedy: (-remedy.relief, remedy.gen))[:_HELPERS_NAMED]

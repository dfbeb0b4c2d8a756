"""Why a given schedule fails, and which starts would help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.schedules.candidate import Obstacle
from ucli.methods.schedules.dispatch import dispatch_of
from ucli.methods.schedules.earnings import earnings
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.memory import INFEASIBLE, SCREENED, SOLVER_FAILED
from ucli.methods.schedules.pipeline import Trial, all_points, secure_apart, solve_apart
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
    scenario: str | None = None


class Diagnosis(NamedTuple):
    dispatch: Dispatch | None  # if it is feasible
    violations: list[Violation]
    failing: list[tuple[Snapshot, Point]]


async def diagnose(evaluator: Evaluator, on: Flags) -> Diagnosis:
    """Test a schedule as thoroughly as can be: with second starts, and with all that the verifier tolerates."""
    problem, reach = evaluator.problem, output_range(evaluator.rules, on)
    values = EnergyValues.at_first(problem)
    trial = Trial(evaluator, on, evaluator.snapshots(on, values, reach), values, is_thorough=True)
    await solve_apart([trial], [])
    if not reach.stuck.any():
        await _tie_and_secure(trial)
    if not evaluator.broken_rule(on, reach) and (candidate := await trial.verify()) and candidate.is_feasible:
        return Diagnosis(evaluator.dispatch_of(on, candidate.joint.points), [], [])

    apart = [solved.point for solved in trial.apart]
    failing = [snapshot for snapshot, solved in zip(trial.snapshots, trial.apart) if not solved.outcome.is_feasible]
    solver = evaluator.periods
    tasks = [OpfTask(solver.secured(snapshot), None, solver.watched, least_violation=True) for snapshot in failing]
    results = await evaluator.scheduler.submit(tasks)
    nearest = {snapshot.period: found[0] for snapshot, found in zip(failing, results) if found}
    strained = _strained_periods(problem, trial)
    stuck = set((np.flatnonzero(reach.stuck.any(axis=1)) + 1).tolist())
    is_tied = trial.is_tied and not failing and (problem.links_energy or problem.has_steps)
    shown = [solved.point for solved in trial.joint] if is_tied else [nearest.get(t, p) for t, p in enumerate(apart)]
    shown = [point if tied.point else None for point, tied in zip(shown, trial.joint)]
    violations = _violations(problem, on, shown, stuck, strained, is_tied)
    if problem.contingencies:
        violations = await _with_outages(evaluator, trial, nearest, violations)

    if not violations:  # the least violation is within the verifier's tolerance, though not within the OPF's
        nearly = (nearest.get(t) or tied.point or apart[t] for t, tied in enumerate(trial.joint))
        points = [point for point in nearly if point]
        if problem.contingencies:
            await evaluator.screener.screen(list(zip(trial.snapshots, points)))
        if await evaluator.verify(dispatch := evaluator.dispatch_of(on, points)):
            return Diagnosis(dispatch, [], [])
        violations = verify.check_dispatch(problem, dispatch) or [Violation(1, "solver", "opf", 0.0, "", _UNSOLVED)]
    label = INFEASIBLE if failing or strained else SCREENED
    if all(violation.kind == "solver" for violation in violations):
        label = SOLVER_FAILED
    first, worst = violations[0].period, verify.worst_first(violations)[0]
    reason = worst.text if worst.period == first else f"at worst, in period {worst.period}, {worst.text}"
    evaluator.reject(on, label, Obstacle(first - 1, reason), overrule=True)
    return Diagnosis(None, violations, [(snapshot, point) for snapshot in failing if (point := apart[snapshot.period])])


async def _tie_and_secure(trial: Trial) -> None:
    """If the schedule fails, the periods that hold are still secured one by one, so that all that is wrong is seen."""
    await trial.run()
    if trial.is_tied:
        return
    if trial.judge.problem.contingencies:
        trial.begin(await secure_apart(trial.judge, trial.snapshots, all_points(trial.apart), is_thorough=True))
    trial.known = None
    await trial.put_in_steps()
    await trial.tie()
    await trial.price()


async def _with_outages(
    evaluator: Evaluator, trial: Trial, nearest: dict[int, Point], violations: list[Violation]
) -> list[Violation]:
    """Add a full contingency analysis of each period that fails though its intact network holds."""
    broken = {violation.period - 1 for violation in violations if violation.kind in _OF_INTACT_NETWORK}
    suspects = [t for t, solved in enumerate(trial.joint) if trial.is_secured or not solved.outcome.is_feasible]
    reached = trial.solved(sorted({*suspects} - broken))
    solved = [(snapshot, nearest.get(snapshot.period, point)) for snapshot, point in reached]
    found = await evaluator.screener.analyse(solved)
    return sorted(violations + found, key=lambda violation: violation.period)


def _strained_periods(problem: Problem, trial: Trial) -> set[int]:
    """Returns the periods, counted from 1, that fail, or fail more, once ramps are kept."""
    stages = trial.apart, trial.joint
    apart, joint = (np.array([solved.outcome.violation_mw or 0.0 for solved in stage]) for stage in stages)
    return set((np.flatnonzero(joint > apart + problem.tolerance_mw) + 1).tolist())


def _violations(
    problem: Problem, on: Flags, points: list[Point | None], stuck_gens: set[int], strained: set[int], is_tied: bool
) -> list[Violation]:
    """List the points' violations. Unless `is_tied`, they were solved apart, under no ramp or energy limit."""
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
            counts &= found.kind != "control" or is_tied
            if counts and (is_tied or not is_of_energy) and points[found.period - 1] and found not in of_rules:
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

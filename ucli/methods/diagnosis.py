"""Why a given schedule fails, and which starts would help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.base import Context
from ucli.methods.memory import INFEASIBLE, SCREENED, SOLVER_FAILED
from ucli.methods.testing import Obstacle, dispatch_of
from ucli.network.offer import Offer, Point
from ucli.problem import Dispatch, Flags
from ucli.problem.tolerances import TOLERANCE_MW
from ucli.verify import Violation
from ucli.workers.tasks import OpfTask

_HELPERS_TRIED, _HELPERS_NAMED = 8, 3


@dataclass(frozen=True)
class Remedy:
    """Starting this unit removes `relief` (0 to 1) of the network's violation, in these periods."""

    gen: int
    periods: tuple[int, ...]
    relief: float


class Diagnosis(NamedTuple):
    dispatch: Dispatch | None  # if it is feasible
    violations: list[Violation]
    remedies: list[Remedy]


def diagnose(context: Context, on: Flags) -> Diagnosis:
    tester = context.tester
    trials = tester.test([on], [])
    if trials and trials[0].is_feasible:
        return Diagnosis(dispatch_of(on, trials[0].joint.points), [], [])
    offers = tester.offers(on)
    solved = tester.solve(offers, [], need_points=True)
    failing = [offer for offer, found in zip(offers, solved) if not found.outcome.is_feasible]
    points: list[Point | None] = [found.point for found in solved]
    nearest = context.pool.run([OpfTask([offer], [], tester.watched, least_violation=True) for offer in failing])
    for offer, found in zip(failing, nearest):
        points[offer.period] = found[0] if found else points[offer.period]
    (tied,) = tester.keep_ramps([on], [offers], [solved], [not _stuck_units(context, on)])
    strained = [
        (joint.outcome.violation_mw or 0) > (alone.outcome.violation_mw or 0) + TOLERANCE_MW
        for alone, joint in zip(solved, tied)
    ]
    violations = _violations(context, on, points, set(np.flatnonzero(strained) + 1))
    if not violations:
        closest = [
            joint.point if alone.outcome.is_feasible else point for alone, joint, point in zip(solved, tied, points)
        ]
        return _feasible_after_all(context, on, [point or other for point, other in zip(closest, points) if other])
    violations.sort(key=lambda violation: violation.period)
    label = (
        SOLVER_FAILED
        if all(v.kind == "solver" for v in violations)
        else INFEASIBLE
        if failing or any(strained)
        else SCREENED
    )
    context.memory.labels.clear()  # so that this fuller reason is the one stored
    context.memory.news.verdicts.clear()
    tester.reject(on, label, Obstacle(violations[0].period - 1, violations[0].text))
    return Diagnosis(
        None, violations, _remedies(context, on, [(o, p) for o in failing if (p := solved[o.period].point)])
    )


def _stuck_units(context: Context, on: Flags) -> set[int]:
    """The gens that cannot keep their ramps, whatever the others do."""
    low, high = (bound[: len(on)] for bound in context.rules.output_range(on))
    return set(np.flatnonzero((low > high + TOLERANCE_MW).any(axis=1)) + 1)


def _violations(context: Context, on: Flags, points: list[Point | None], strained: set[int]) -> list[Violation]:
    """Of periods that were solved apart. `strained` are those that fail, or fail more, once ramps are kept."""
    problem = context.problem
    unsolved = "the solver failed, which does not prove the period infeasible"
    rules = verify.check_schedule(problem, on)
    violations = rules + [
        Violation(t + 1, "solver", "opf", 0.0, "", unsolved) for t, point in enumerate(points) if not point
    ]
    if not (known := [point for point in points if point]):
        return violations
    # A ramp between periods solved apart means nothing, unless its unit cannot keep it or tying them fails there.
    stuck, strained = _stuck_units(context, on), strained | {period + 1 for period in strained}
    for found in verify.check_dispatch(problem, dispatch_of(on, [point or known[0] for point in points])):
        counts = not found.kind.startswith("ramp") or found.element in stuck or found.period in strained
        if counts and points[found.period - 1] and found not in rules:
            violations.append(found)
    return violations


def _feasible_after_all(context: Context, on: Flags, points: list[Point]) -> Diagnosis:
    """The least violation is within the verifier's tolerance, though not within the OPF's."""
    dispatch = dispatch_of(on, points)
    if context.tester.verify(dispatch):
        return Diagnosis(dispatch, [], [])
    return Diagnosis(None, verify.check_dispatch(context.problem, dispatch), [])


def _remedies(context: Context, on: Flags, failing: list[tuple[Offer, Point]]) -> list[Remedy]:
    """Prices pick the likely helpers in each failing period, and an OPF with each one on measures the help."""
    problem, trials = context.problem, []
    for offer, point in failing:
        t = offer.period
        earnings = (
            np.maximum(point.output_price * problem.low[:, t], point.output_price * problem.high[:, t])
            .reshape(2, -1)
            .sum(axis=0)
        )
        idle = np.flatnonzero(~on[:, t] & ~context.rules.forced_off[:, t] & (earnings > 0))
        likely = idle[np.argsort(-earnings[idle])][:_HELPERS_TRIED].tolist()
        trials += [(unit, point, offer.flipped(problem, unit)) for unit in likely]
    helped: dict[int, dict[int, float]] = {}
    for (unit, before, offer), after in zip(trials, context.tester.solve([offer for *_, offer in trials], [])):
        if after.outcome.violation_mw is not None and after.outcome.violation_mw < 0.98 * before.violation:
            helped.setdefault(unit, {})[offer.period + 1] = before.violation - after.outcome.violation_mw
    total = sum(point.violation for _, point in failing)
    remedies = [Remedy(unit + 1, tuple(gains), round(sum(gains.values()) / total, 4)) for unit, gains in helped.items()]
    return sorted(remedies, key=lambda remedy: (-remedy.relief, remedy.gen))[:_HELPERS_NAMED]

"""Why a given schedule fails, and which starts would help."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli import verify
from ucli.methods.base import Context
from ucli.methods.memory import INFEASIBLE, SCREENED, SOLVER_FAILED
from ucli.methods.testing import Obstacle, Solved, dispatch_of
from ucli.network.offer import Offer, Point
from ucli.problem import Dispatch, Flags
from ucli.problem.arrays import p_plus_q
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
    apart = tester.solve(offers, [], need_points=True)
    (tied,) = tester.keep_ramps([on], [offers], [apart], [not _stuck_units(context, on)])
    failing = [offer for offer, solved in zip(offers, apart) if not solved.outcome.is_feasible]
    strained = {t + 1 for t in range(len(offers)) if _violation(tied[t]) > _violation(apart[t]) + TOLERANCE_MW}
    tasks = [OpfTask([offer], [], tester.watched, least_violation=True) for offer in failing]
    nearest = {offer.period: found[0] for offer, found in zip(failing, context.pool.run(tasks)) if found}

    violations = _violations(context, on, [nearest.get(t, solved.point) for t, solved in enumerate(apart)], strained)
    if not violations:  # the least violation is within the verifier's tolerance, though not within the OPF's
        points = [nearest.get(t) or tied[t].point or apart[t].point for t in range(len(offers))]
        dispatch = dispatch_of(on, [point for point in points if point])
        if tester.verify(dispatch):
            return Diagnosis(dispatch, [], [])
        violations = verify.check_dispatch(context.problem, dispatch)
    _store_reason(context, on, violations, needed_opfs=bool(failing or strained))
    return Diagnosis(
        None, violations, _remedies(context, on, [(o, p) for o in failing if (p := apart[o.period].point)])
    )


def _violation(solved: Solved) -> float:
    return solved.outcome.violation_mw or 0.0


def _store_reason(context: Context, on: Flags, violations: list[Violation], needed_opfs: bool) -> None:
    """In place of the vaguer one that the test has given."""
    label = INFEASIBLE if needed_opfs else SCREENED
    if all(violation.kind == "solver" for violation in violations):
        label = SOLVER_FAILED
    context.memory.labels.clear()
    context.memory.news.verdicts.clear()
    context.tester.reject(on, label, Obstacle(violations[0].period - 1, violations[0].text))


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
        return sorted(violations, key=lambda violation: violation.period)
    # A ramp between periods solved apart means nothing, unless its unit cannot keep it or tying them fails there.
    stuck, strained = _stuck_units(context, on), strained | {period + 1 for period in strained}
    for found in verify.check_dispatch(problem, dispatch_of(on, [point or known[0] for point in points])):
        counts = not found.kind.startswith("ramp") or found.element in stuck or found.period in strained
        if counts and points[found.period - 1] and found not in rules:
            violations.append(found)
    return sorted(violations, key=lambda violation: violation.period)


def _remedies(context: Context, on: Flags, failing: list[tuple[Offer, Point]]) -> list[Remedy]:
    """Prices pick the likely helpers in each failing period, and an OPF with each one on measures the help."""
    problem, trials = context.problem, []
    for offer, point in failing:
        t, price = offer.period, point.output_price
        earnings = p_plus_q(np.maximum(price * problem.low[:, t], price * problem.high[:, t]))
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

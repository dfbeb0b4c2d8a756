"""Solves an OPF under preventive security, by linearising the flows after its contingencies again and again.

The rows depend on which units are on, so none outlives the OPF that it was made for.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ucli.network.equations import Equations
from ucli.network.opf.steps import Solve
from ucli.network.outage_flows.limits import MOST_Q, Limit
from ucli.network.outage_flows.rows import OutageRows
from ucli.network.point import Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Problem

_MOST_ROUNDS = 16
_PROGRESS = 0.7  # A violation stands once fresh rows leave more than this share of it,
_FAR, _ROUNDS_FROM_FAR = 20, 4  # but not in the first rounds, if they were taken where the flows broke so much more.
# Q costs next to nothing, and would swing from round to round. So its moves get a rising price, and later those of P.
_DAMPING, _DAMPING_GROWTH, _MOST_GROWTH, _ROUNDS_OF_FREE_P = 0.01, 3, 6, 3  # The first is in typical prices.
_LEAST_LOSS = 2e-5  # of what the whole load pays: what margins and damping may always cost
# A round is dearer the more buses there are. So more is given up to save one, in proportion, up to these figures.
_BUSES_OF_MOST_HASTE = 2000
_HASTY = 0.1  # of that, from which even the first round is damped if its start has had rows
_MOST_LOSS = 2e-2
_MORE_DAMPING = 10  # times the usual
_MARGIN = 100.0  # tolerances on each row, since the true limits curve away from their tangents
_VOLTAGE_MARGIN_PU = 0.01  # before the loss, since nearly every contingency breaks a limit that a bus sits on
_PRICE_OF_Q_LIMITS = 0.01  # in typical prices, since flows with many units at those limits are slow, or collapse


def with_prevention(equations: Equations, solve: Solve, snapshot: Snapshot, start: Point | None) -> Point | None:
    """Return a local optimum whose plain flows survive `snapshot.prevented`, or else a point with a violation.

    Margins and old rows can be too tight, so a violation stands only if it comes back without them.
    """
    problem, best, last_violation, age = equations.problem, None, np.inf, 0
    haste = 0.0 if snapshot.is_tight else min(len(problem.network.buses) / _BUSES_OF_MOST_HASTE, 1)
    slight_loss = max(_MOST_LOSS * haste, _LEAST_LOSS) * problem.size_mw * problem.typical_price
    roomy, rows = _with_room(problem, snapshot, haste), OutageRows(equations, snapshot, _MARGIN * haste)
    known = [Limit(*limit[:3]) for limit in start.prevented if limit.contingency in snapshot.prevented] if start else []
    if start and known:
        rows.renew(start, known)
    for number in range(_MOST_ROUNDS):
        centre = start.output if start else 0 * snapshot.low
        damping = _weights(problem, snapshot, _damping(age, haste) * bool(number or (known and haste > _HASTY)))
        if not (point := solve(replace(_drawn_to(problem, roomy, centre, damping), outage_rows=rows.all), start)):
            return best
        if point.is_feasible and not snapshot.prevented:
            return point
        if not point.is_feasible:
            missed = [limit for limit in point.prevented if limit.violation]
            least_to_stand = max(_PROGRESS * last_violation, rows.lack_mw / _FAR * (number < _ROUNDS_FROM_FAR))
            if best or not (missed or roomy.voltage_margin_pu) or point.violation > least_to_stand:
                return best or point
            roomy = replace(roomy, voltage_margin_pu=0.0)
            last_violation = last_violation if any(limit.kind >= MOST_Q for limit in missed) else point.violation
        multipliers = {Limit(*limit[:3]): limit.multiplier for limit in point.prevented}
        rows.renew(point, multipliers, keeps_old=bool(number))  # The first are of another operating point.
        start, age = point, age + 1
        if point.is_feasible and not rows.lack_mw:
            if best or rows.worth_of_room(multipliers) + damping @ (point.output - centre) ** 2 <= slight_loss:
                return min(point, best or point, key=partial(snapshot.merit, problem))
            best, age = point, 0
        if not (point.is_feasible and rows.lack_mw):
            rows.loosen(has_failed=not point.is_feasible)
        if rows.is_hopeless:
            break
    assert point
    violation = max(point.violation, rows.lack_mw)
    return best or replace(point, violation=violation, prevented=rows.broken or point.prevented)


def _damping(age: int, haste: float) -> Floats:
    """Return the prices of moves of P and of Q, in typical prices, so many rounds after a fresh start."""
    of_q = _DAMPING * (1 + _MORE_DAMPING * haste) * _DAMPING_GROWTH ** min(age, _MOST_GROWTH)
    return np.array([of_q / _DAMPING_GROWTH * (age >= _ROUNDS_OF_FREE_P), of_q])


def _with_room(problem: Problem, snapshot: Snapshot, haste: float) -> Snapshot:
    weights = _weights(problem, snapshot, np.array([0, _PRICE_OF_Q_LIMITS * haste]))
    centred = _drawn_to(problem, snapshot, (snapshot.low + snapshot.high) / 2, weights)
    return replace(centred, voltage_margin_pu=_VOLTAGE_MARGIN_PU * haste)


def _weights(problem: Problem, snapshot: Snapshot, prices: Floats) -> Floats:
    """Weigh the square of each output's move, so that half its range has the price that is given for P, or for Q."""
    span = snapshot.high - snapshot.low
    can_have_one = np.tile(problem.feeds_bus, 2) & ~snapshot.costs(problem).jump.any(axis=1)
    price = problem.typical_price * prices.repeat(len(snapshot.share))
    return np.divide(price, span, out=0 * span, where=can_have_one & (span > problem.tolerance_mw))


def _drawn_to(problem: Problem, snapshot: Snapshot, centre: Floats, weights: Floats) -> Snapshot:
    return replace(snapshot, curves=snapshot.costs(problem).plus(-2 * weights * centre, weights))

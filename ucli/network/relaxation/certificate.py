"""Proves an OPF's own cut, where the relaxation is exact. That takes one eigenvalue in place of a semidefinite program.

With the OPF's multipliers, the balance and the ratings sum to a quadratic form VᴴMV. For any diagonal D that leaves
M − D positive semidefinite, that is at least Σ dᵢ·|Vᵢ|², which the voltage limits bound. The OPF only suggests D.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from ucli.network.equations import Equations
from ucli.network.point import Point, Relaxed
from ucli.problem import Floats
from ucli.problem.tolerances import ROUNDING, TOLERANCE_PU

_MOST_LOST = 4e-5  # of what the load pays; about as much as a semidefinite program loses by its tolerances


def certified(
    equations: Equations, point: Point, periods: Sequence[int], most_lost: float = _MOST_LOST
) -> Relaxed | None:
    """Prove the cut for `periods[0]`, the point's own, and the others with its network. Return None if it is weak."""
    problem, equations = equations.problem, equations.variant(periods[0])
    assert not problem.controls and not problem.shedding, "these would add terms to the balance"
    base, buses, price = equations.base, equations.network.buses, point.bus_price
    w_low, w_high = buses.vmin_pu**2, buses.vmax_pu**2
    z = equations.lift(point)

    # A rating holds for the tangents of its squares, too: on_z·z ≤ limit.
    is_rating = point.watched < len(equations.rated)
    rated, rating_price = point.watched[is_rating], point.limit_price[is_rating].clip(0)
    flow_p, flow_q = equations.flow_p[rated], equations.flow_q[rated]
    p, q = flow_p @ z, flow_q @ z
    limit = rating_price @ (equations.rating_bound + p**2 + q**2)
    weighted = (
        (price, equations.balance),
        (2 * rating_price * p, flow_p),
        (2 * rating_price * q, flow_q),
        (-rating_price, equations.rating_on_z[rated]),
    )
    on_z = np.sum([weights @ rows for weights, rows in weighted], axis=0)
    size = sum((abs(weights) @ abs(rows)).sum() for weights, rows in weighted) * w_high.max() + limit

    paid = abs(price * problem.load(periods[0])).sum() / base
    diagonal = _diagonal_below(_hermitian(equations, on_z), point, most_lost * paid / w_high.sum())
    if diagonal is None:
        return None
    least = np.minimum(diagonal * w_low, diagonal * w_high).sum() - limit - ROUNDING * len(buses) * (size + paid)
    if price @ (equations.balance @ z) - least > most_lost * paid:
        return None

    alike = [t for t in dict.fromkeys(periods) if problem.topology(t) == problem.topology(periods[0])]
    levels = np.array([base * least + price @ problem.load(t) for t in alike])
    output_price = price[equations.output_bus] * np.tile(problem.feeds_bus, 2)
    if penalties := problem.penalties:  # an MVA of overload raises a tangent by at most so much
        highest_vm = buses.vmax_pu.max() + TOLERANCE_PU if equations.network.limits_current else 1
        worth = 2 * rating_price * np.hypot(p, q) * highest_vm / equations.rating[rated]
        by_branch = np.bincount(equations.rated[rated] % max(len(equations.network.branches), 1), worth)
        output_price[penalties.unit] = penalties.price * by_branch.max(initial=0) / (penalties.overload_price or np.inf)
        of_imbalance = penalties.price * abs(price).max() / (penalties.imbalance_price or np.inf)
        output_price[penalties.unit] = max(output_price[penalties.unit], of_imbalance)
    w_tolerance = (buses.vmax_pu + TOLERANCE_PU) ** 2 - w_high
    leeway = problem.tolerance_mw * (abs(price).sum() + abs(output_price).sum())
    leeway += base * (rating_price @ equations.rating_tolerance[rated] + abs(diagonal) @ w_tolerance)
    return Relaxed(output_price, float(leeway), np.array(alike), levels, point.watched, is_short=not point.is_feasible)


def _hermitian(equations: Equations, on_z: Floats) -> Any:
    """Return the M for which VᴴMV = on_z·z."""
    on_w, on_c, on_s = np.split(on_z, equations.bus_count + np.array([0, len(equations.pair_to)]))
    half = np.diag(on_w / 2 + 0j)
    half[equations.pair_to, equations.pair_from] += (on_c - 1j * on_s) / 2
    return half + half.conj().T


def _diagonal_below(matrix: Any, point: Point, most_shift: float) -> Floats | None:
    """Return the D for which MV = DV at this local optimum, lowered by the least eigenvalue of M − D."""
    voltage = point.vm_pu * np.exp(1j * np.radians(point.va_deg))
    diagonal = (matrix @ voltage / voltage).real
    try:
        linalg.cholesky(matrix - np.diag(diagonal - most_shift))  # a far quicker way to fail
    except linalg.LinAlgError:
        return None
    return diagonal + linalg.eigvalsh(matrix - np.diag(diagonal), subset_by_index=[0, 0])[0]

"""Proven cuts from a convex relaxation of one period's network.

Every AC-feasible point has rhs − on_z·z − on_output·output in the cones, so any y in the dual cones gives
y·(rhs − on_z·z − on_output·output) ≥ 0. Clarabel only suggests y: it is moved into the dual cones, and what remains of
y·on_z is paid for at the bounds of z. The cut then holds however inexact the solve was.
"""

import numpy as np
from scipy import sparse

from ucli.network import conic
from ucli.network.convex_set import ConicRows, ConvexSet
from ucli.network.equations import Equations, Matrix, selector
from ucli.network.offer import Blocks, Cut, Offer
from ucli.problem import Floats, Ints

_SLACK_PRICE = 50.0  # in typical prices; it shapes which cut is found, not whether the cut holds


class Relaxation:
    def __init__(self, equations: Equations, tight: bool) -> None:
        self.equations, self._set = equations, ConvexSet(equations, tight)

    def cut(self, offer: Offer, watched: Ints, seconds: float) -> tuple[Cut, Ints] | None:
        """The cut that the relaxed OPF of `offer` leans on, and the limits that should be watched next time."""
        equations = self.equations
        rows = self._set.rows(offer, watched[watched < len(equations.ratings)])
        if not (solution := self._solve(offer, rows, seconds)):
            return None
        z, y = solution[0][: equations.z_count], solution[1][: len(rows.rhs)]
        usage = (equations.flow_p @ z) ** 2 + (equations.flow_q @ z) ** 2 - equations.rating_on_z @ z
        overloaded = np.flatnonzero(usage > equations.rating_bound + 1e-3)
        return self._proven_cut(offer.period, rows, y), np.union1d(watched, overloaded)

    def _proven_cut(self, period: int, rows: ConicRows, suggested: Floats) -> Cut:
        y, low, high = rows.cones.into_dual(suggested), self._set.low, self._set.high
        remainder = rows.on_z.T @ y
        level = np.minimum(remainder * low, remainder * high).sum() - y @ rows.rhs
        level -= conic.ROUNDING * (abs(y) @ (abs(rows.on_z) @ high + abs(rows.rhs)))
        price = self.equations.problem.typical_price
        return Cut(period, -price * (rows.on_output.T @ y), price * self.equations.base * level)

    def _solve(self, offer: Offer, rows: ConicRows, seconds: float) -> tuple[Floats, Floats] | None:
        """The relaxed OPF. Its variables are z, each free block's rise above its low end, and slacks."""
        equations, problem, base = self.equations, self.equations.problem, self.equations.base
        blocks = Blocks.of(problem, offer)
        free = blocks.high - blocks.low > 1e-6
        gather = Matrix(selector(blocks.output, len(equations.output_bus)).T)
        floor, rise, slack = gather @ blocks.low / base, gather[:, free], _slacks(rows)
        rises, slacks = rise.shape[1], slack.shape[1]

        capability = equations.linear_rows(equations.capabilities)[:, : len(floor)]
        lower, upper = (bound[equations.capabilities] - capability @ floor for bound in equations.limit_bounds(offer))
        on_rises = sparse.vstack([sparse.eye_array(rises), capability @ rise, -capability @ rise], format="csr")
        room = np.concatenate([(blocks.high - blocks.low)[free] / base, upper, -lower])
        on_rises, room = on_rises[np.isfinite(room)], room[np.isfinite(room)]
        own = sparse.vstack([sparse.hstack([on_rises, Matrix((len(room), slacks))]), -sparse.eye_array(rises + slacks)])
        matrix = sparse.block_array(
            [[rows.on_z, sparse.hstack([rows.on_output @ rise, slack])], [None, own]], format="csc"
        )
        rhs = np.concatenate([rows.rhs - rows.on_output @ floor, room, np.zeros(rises + slacks)])

        slope, curvature = (values[free] / problem.typical_price for values in _as_quadratic(blocks))
        cost = np.concatenate([np.zeros(self._set.width), slope, np.full(slacks, _SLACK_PRICE)])
        square = np.concatenate([np.zeros(self._set.width), curvature * base, np.zeros(slacks)])
        return conic.minimise(square, cost, matrix, rhs, rows.cones, seconds)


def _slacks(rows: ConicRows) -> Matrix:
    """On the rows that hold outputs, in both directions for equalities. They keep the problem feasible."""
    touched = np.flatnonzero(np.diff(rows.on_output.indptr))
    balances = touched[touched < rows.cones.equalities]
    return selector(np.r_[touched, balances], len(rows.rhs), np.repeat([-1.0, 1.0], [len(touched), len(balances)])).T


def _as_quadratic(blocks: Blocks) -> tuple[Floats, Floats]:
    """The slope at the low end and the mean curvature. Exact for convex quadratics, and others only steer the cut."""
    slopes = np.polynomial.polynomial.polyder(blocks.polynomial.T)
    at_low, at_high = (np.polynomial.polynomial.polyval(x, slopes, tensor=False) for x in (blocks.low, blocks.high))
    curvature = np.maximum(at_high - at_low, 0) / np.maximum(blocks.high - blocks.low, 1e-9)
    return np.minimum(at_low, (at_low + at_high) / 2), curvature

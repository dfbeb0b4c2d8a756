"""Turns rows of mpc.gencost into cost curves."""

from typing import NamedTuple

import numpy as np

from ucli.problem import Curves, Floats

PIECEWISE, POLYNOMIAL = 1, 2
COST_COLUMN = 4  # where the points or coefficients begin
_SAME_OUTPUT_MW = 0.01
_ROUNDING_NOISE = 1e-4  # of the curve's span: how far a point may lie below the lines of the other pieces
_HIGHEST_DEGREE = 10


class Curve(NamedTuple):
    polynomial: list[float]  # rising powers
    kinks: list[float]
    jumps: list[float]

    def mirrored(self) -> "Curve":
        """Return the cost of −x."""
        polynomial = [value * (-1) ** power for power, value in enumerate(self.polynomial)]
        for kink, jump in zip(self.kinks, self.jumps):
            polynomial[0] -= jump * kink
            polynomial[1] -= jump
        return Curve(polynomial, [-kink for kink in self.kinks[::-1]], self.jumps[::-1])


FREE = Curve([], [], [])


def cost_widths(model: Floats, count: Floats) -> Floats:
    """Count the values of each row that make up the cost."""
    return count * np.where(model == PIECEWISE, 2, 1)


def parse_curve(row: Floats, low: float, high: float) -> Curve:
    """Return the cost of an output that ranges from `low` to `high`, or raise ValueError with the cause."""
    model, count = row[0], row[3]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise ValueError(f"MODEL {model:g} is not 1 (piecewise linear) or 2 (polynomial)")
    width = cost_widths(model, count)
    if not (0 <= width <= len(row) - COST_COLUMN and count == int(count)):
        raise ValueError(f"NCOST {count:g} does not fit the {len(row) - COST_COLUMN} values that follow it")
    values = row[COST_COLUMN : COST_COLUMN + int(width)]
    if not (abs(row[: COST_COLUMN + int(width)]) < 1e15).all():
        raise ValueError("a cost is NaN, infinite or too large")
    if model == PIECEWISE:
        check_one_point(values[::2], values[1::2], low, high)
        return piecewise_curve(values[::2], values[1::2])
    if len(polynomial := np.trim_zeros(values[::-1], "b")) > _HIGHEST_DEGREE + 1:
        raise ValueError(f"the polynomial's degree is above the limit of {_HIGHEST_DEGREE}")
    return Curve(polynomial.tolist(), [], [])


def check_one_point(x: Floats, y: Floats, low: float, high: float) -> None:
    """Refuse a cost of one point, unless the output is fixed there or the cost is 0."""
    is_one_point = len(set(zip(x, y))) == 1
    if is_one_point and y[0] != 0 and max(x[0] - low, high - x[0]) > _SAME_OUTPUT_MW:
        raise ValueError(
            f"the cost has only one point, at {x[0]:g}, but the output may be {low:g} to {high:g}; add a second point"
        )


def piecewise_curve(x: Floats, y: Floats) -> Curve:
    """Return the highest of the lines through neighbouring points, which is MATPOWER's reading."""
    is_new = (np.diff(x, prepend=np.nan) != 0) | (np.diff(y, prepend=np.nan) != 0)
    x, y = x[is_new], y[is_new]
    if len(x) == 0 or (np.diff(x) <= 0).any():
        raise ValueError(f"a piecewise cost needs points of rising output, not {x.tolist()}")
    if len(x) == 1:
        return Curve(y.tolist(), [], [])
    slope = np.diff(y) / np.diff(x)
    intercept = y[:-1] - slope * x[:-1]
    lines: list[tuple[float, float]] = []
    kinks: list[float] = []
    for rise, level in sorted(zip(slope.tolist(), intercept.tolist())):
        if lines and rise - lines[-1][0] <= 1e-12 * abs(rise):
            rise, level = lines[-1][0], max(level, lines.pop()[1])
            kinks = kinks[:-1]
        while kinks and (lines[-1][1] - level) / (rise - lines[-1][0]) <= kinks[-1]:
            del lines[-1], kinks[-1]
        kinks += [(lines[-1][1] - level) / (rise - lines[-1][0])] if lines else []
        lines.append((rise, level))
    rises, levels = np.array(lines).T
    piece = np.searchsorted(kinks, x)
    allowed = max(_ROUNDING_NOISE * np.ptp(y), min(0.02, 0.01 * np.ptp(y)), 1e-9)
    if (rises[piece] * x + levels[piece] - y).max() > allowed:
        at = np.argmin(np.diff(slope))
        raise ValueError(
            f"the piecewise cost is not convex: the slope falls from {slope[at]:g} to {slope[at + 1]:g} "
            f"at {x[at + 1]:g}"
        )
    return Curve([levels[0], rises[0]], kinks, np.diff(rises).tolist())


def stack_curves(curves: list[Curve]) -> Curves:
    def padded(rows: list[list[float]], filler: float, least_width: int = 0) -> Floats:
        width = max(least_width, *map(len, rows))
        return np.array([row + [filler] * (width - len(row)) for row in rows], dtype=float).reshape(len(rows), width)

    polynomials, kinks, jumps = map(list, zip(*curves))
    return Curves(padded(polynomials, 0, 3), padded(kinks, np.inf), padded(jumps, 0))

"""Running costs of many outputs at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Curves:
    """One cost in $/h per output x: Σ polynomial[k]·x^k + Σ jump[j]·max(0, x − kink[j]).

    A curve with kinks has a polynomial of degree one, and rising kinks. Unused kinks are infinite, with jump 0.
    Arguments have one row per curve and one column per case.
    """

    polynomial: Floats
    kink: Floats
    jump: Floats

    @classmethod
    def quadratic(cls, linear: Floats, square: Floats) -> Curves:
        none = np.zeros((len(linear), 0))
        return cls(np.column_stack([np.zeros_like(linear), linear, square]), none, none)

    def __getitem__(self, rows: Ints | Flags | slice) -> Curves:
        return Curves(self.polynomial[rows], self.kink[rows], self.jump[rows])

    @property
    def is_curved(self) -> Flags:
        return np.c_[self.polynomial[:, 2:], self.jump].any(axis=1)

    def value(self, x: Floats) -> Floats:
        total = np.zeros_like(x)
        for coefficient in self.polynomial.T[::-1]:
            total = total * x + coefficient[:, None]
        for kink, jump in zip(self.kink.T, self.jump.T):
            total += jump[:, None] * np.maximum(x - kink[:, None], 0)
        return total

    def slope(self, x: Floats) -> Floats:
        total = np.zeros_like(x)
        for power in range(self.polynomial.shape[1] - 1, 0, -1):
            total = total * x + power * self.polynomial[:, [power]]
        for kink, jump in zip(self.kink.T, self.jump.T):
            total += jump[:, None] * (x > kink[:, None])
        return total

    def plus(self, linear: Floats | float = 0.0, square: Floats | float = 0.0) -> Curves:
        polynomial = self.polynomial.copy()
        polynomial[:, 1] += linear
        polynomial[:, 2] += square
        return Curves(polynomial, self.kink, self.jump)

    def shrunk(self, share: Floats) -> Curves:
        """The perspective share·f(x / share): the cost of a unit of which only a positive share is on."""
        powers = 1 - np.arange(self.polynomial.shape[1])
        return Curves(self.polynomial * share[:, None] ** powers, self.kink * share[:, None], self.jump)

    def best_response(self, price: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The global minimiser and minimum of cost − price·x over [low, high], also where the cost is not convex."""
        price, low, high = np.broadcast_arrays(price, low, high)
        best, least = low, self.value(low) - price * low
        for candidate in (high, *self.kink.T[:, :, None], *self._stationary_points(price)):
            x = np.clip(candidate, low, high)
            net = self.value(x) - price * x
            best, least = np.where(net < least, x, best), np.minimum(net, least)
        return best, least

    def _stationary_points(self, price: Floats) -> list[Floats]:
        square = self.polynomial[:, [2]]
        slopes = self.polynomial[:, [1]] + np.cumsum(np.c_[np.zeros(len(square)), self.jump], axis=1)
        points = [(price - slope[:, None]) / np.where(square == 0, 1, 2 * square) for slope in slopes.T]
        roots = np.zeros((self.polynomial.shape[1] - 2, *price.shape))
        higher = np.flatnonzero(self.polynomial[:, 3:].any(axis=1))
        for row in higher:
            slope = np.polynomial.polynomial.polyder(np.trim_zeros(self.polynomial[row], "b"))
            companion = np.tile(np.polynomial.polynomial.polycompanion(slope), (price.shape[1], 1, 1))
            companion[:, 0, -1] += price[row] / slope[-1]
            roots[: len(slope) - 1, row] = np.linalg.eigvals(companion).real.T
        return points + (list(roots) if len(higher) else [])

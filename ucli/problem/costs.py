"""Evaluates the running costs of many outputs at once."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from ucli.problem.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Curves:
    """Each output x costs Σ polynomial[k]·x^k + Σ jump[j]·max(0, x − kink[j]), in $/h.

    A curve with kinks has a polynomial of degree one, and rising kinks. Unused kinks are infinite, with jump 0.
    Arguments have one row per curve and one column per case. A field that differs by case has a third axis.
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

    def in_case(self, case: int) -> Curves:
        return Curves(*(field if field.ndim == 2 else field[:, :, case] for field in vars(self).values()))

    @property
    def is_curved(self) -> Flags:
        return np.asarray(_terms(self.polynomial)[2:].any(axis=(0, 2)) | _terms(self.jump).any(axis=(0, 2)))

    @property
    def is_smooth(self) -> Flags:
        """Flag, by curve and case, the costs that have a power above 1."""
        return np.asarray(_terms(self.polynomial)[2:].any(axis=0))

    @property
    def kinks(self) -> Floats:
        """Return the kinks by rank, curve and case."""
        return _terms(self.kink)

    def value(self, x: Floats) -> Floats:
        total = np.zeros_like(x)
        for coefficient in _terms(self.polynomial)[::-1]:
            total = total * x + coefficient
        for kink, jump in zip(_terms(self.kink), _terms(self.jump)):
            total = total + jump * np.maximum(x - kink, 0)
        return total

    def slope(self, x: Floats) -> Floats:
        total, coefficients = np.zeros_like(x), _terms(self.polynomial)
        for power in range(len(coefficients) - 1, 0, -1):
            total = total * x + power * coefficients[power]
        for kink, jump in zip(_terms(self.kink), _terms(self.jump)):
            total = total + jump * (x > kink)
        return total

    def plus(self, linear: Floats | float = 0.0, square: Floats | float = 0.0) -> Curves:
        """Add linear·x + square·x², the same in every case."""
        polynomial = self.polynomial.copy()
        polynomial.T[..., 1, :] += linear
        polynomial.T[..., 2, :] += square
        return Curves(polynomial, self.kink, self.jump)

    def by_case(self, cases: int) -> Curves:
        """Return a copy in which every field has the third axis."""
        fields = (np.broadcast_to(_terms(field), (*field.shape[1::-1], cases)) for field in vars(self).values())
        return Curves(*(field.swapaxes(0, 1).copy() for field in fields))

    def scaled(self, factor: Floats) -> Curves:
        polynomial, jump = ((_terms(field) * factor).swapaxes(0, 1) for field in (self.polynomial, self.jump))
        return Curves(polynomial, self.kink, jump)

    def with_kinks(self, least: int) -> Curves:
        """Return the curves with room for at least so many kinks."""
        more = (0, 0), (0, max(least - self.kink.shape[1], 0))
        return Curves(self.polynomial, np.pad(self.kink, more, constant_values=np.inf), np.pad(self.jump, more))

    def plus_hinge(self, kink: Floats, jump: Floats) -> Curves:
        """Add jump·max(0, x − kink), by case."""
        curves = self.by_case(kink.shape[1])
        kinks, jumps = np.hstack([curves.kink, kink[:, None]]), np.hstack([curves.jump, jump[:, None]])
        rising = np.argsort(kinks, axis=1)
        return Curves(curves.polynomial, np.take_along_axis(kinks, rising, 1), np.take_along_axis(jumps, rising, 1))

    def shrunk(self, share: Floats) -> Curves:
        """Return the perspective share·f(x / share), the cost of a unit of which only a positive share is on."""
        powers = 1 - np.arange(self.polynomial.shape[1])
        return Curves(self.polynomial * share[:, None] ** powers, self.kink * share[:, None], self.jump)

    def best_response(self, price: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the global minimiser and minimum of cost − price·x over [low, high], even if it is not convex."""
        price, low, high = np.broadcast_arrays(price, low, high)
        best, least = low, self.value(low) - price * low
        for candidate in (high, *_terms(self.kink), *self._stationary_points(price)):
            x = np.clip(candidate, low, high)
            net = self.value(x) - price * x
            best, least = np.where(net < least, x, best), np.minimum(net, least)
        return best, least

    def _stationary_points(self, price: Floats) -> list[Floats]:
        coefficients = _terms(self.polynomial)
        linear, square, points = coefficients[1], coefficients[2], []
        if square.any():
            slopes = itertools.accumulate(_terms(self.jump), initial=linear)
            points = [(price - slope) / np.where(square == 0, 1, 2 * square) for slope in slopes]
        if not len(higher := np.flatnonzero(coefficients[3:].any(axis=(0, 2)))):
            return points
        roots = np.zeros((len(coefficients) - 2, *price.shape))
        for row in higher:
            degree = np.flatnonzero(coefficients[:, row].any(axis=1))[-1]
            slope = np.polynomial.polynomial.polyder(coefficients[: degree + 1, row]) + np.zeros(price.shape[1])
            slope[0] -= price[row]
            companion = np.tile(np.eye(degree - 1, k=-1), (price.shape[1], 1, 1))
            companion[:, :, -1] = -(slope[:-1] / np.where(slope[-1] == 0, 1, slope[-1])).T
            roots[: degree - 1, row] = np.linalg.eigvals(companion).real.T
        return points + list(roots)


def _terms(field: Floats) -> Floats:
    """Arrange a field by term, curve and case, with one case if they are all alike."""
    return (field if field.ndim == 3 else field[:, :, None]).swapaxes(0, 1)

"""Defines the array types, and the helpers on arrays that every layer needs."""

import dataclasses
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def digest(*values: Any) -> str:
    """Return a stable name for the content of arrays, dataclasses and plain values."""
    hasher = hashlib.blake2b(digest_size=12)
    for value in values:
        if dataclasses.is_dataclass(value):
            value = digest(*_counted(value))
        hasher.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
        hasher.update(b"|")
    return hasher.hexdigest()


def _counted(owner: Any) -> Iterator[Any]:
    """An optional field counts only while it is used, and then with its name, which tells it from others."""
    for field in dataclasses.fields(owner):
        value, is_optional = getattr(owner, field.name), field.default is None
        if field.compare and not (is_optional and value is None):
            yield from (field.name, value) if is_optional else (value,)


def stretches(flags: Flags) -> list[range]:
    """Return the unbroken stretches in which `flags` is true."""
    edges = np.flatnonzero(np.diff(np.r_[0, flags, 0]))
    return [range(first, stop) for first, stop in zip(edges[::2], edges[1::2])]


def period_text(flags: Flags) -> str:
    """Name the true periods as users count them, such as "periods 1-3, 7"."""
    parts = (f"{run.start + 1}-{run.stop}" if len(run) > 1 else f"{run.stop}" for run in stretches(flags))
    return ("periods " if flags.sum() > 1 else "period ") + ", ".join(parts)


def p_plus_q(by_output: Floats) -> Floats:
    """Sum the values of each unit's two outputs, P and Q."""
    return by_output[: len(by_output) // 2] + by_output[len(by_output) // 2 :]


def phasors(magnitude: Floats, radians: Floats) -> NDArray[np.complex128]:
    """Return magnitude·exp(j·radians), by the half angle's tangent, which NumPy computes many times faster."""
    tangent = np.tan(radians / 2)
    twice_cos_squared = 2 * magnitude / (1 + tangent**2)
    result = np.empty(twice_cos_squared.shape, dtype=complex)
    np.subtract(twice_cos_squared, magnitude, out=result.real)
    np.multiply(twice_cos_squared, tangent, out=result.imag)
    return result

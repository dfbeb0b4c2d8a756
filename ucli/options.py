"""Defines the settings of a run. Nothing heavy is imported here, so that `--help` stays quick."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeVar

from ucli.errors import InputError

Number = TypeVar("Number", int, float)

METHODS = ("hybrid", "lagrangian", "dc")
FLOW_LIMITS = ("mva", "current")
SINGLE_OUTAGES = ("all", "branches", "gens")
CORRECTIVE, PREVENTIVE = SECURITIES = ("corrective", "preventive")
NONE = "none"  # in place of a table, so that one beside the case is left out
BACKENDS = ("local", "mpi")
DISPATCH_ORDERS = ("dynamic", "round-robin")
DEFAULT_DATABASE = "ucli.db"
DEFAULT_GAP_PERCENT = 0.1
SURPLUS_GAP_PERCENT = 0.001  # where loads bid, their worth can be a hundred times the costs
RESPONSE_MINUTES = 10.0
RISK_LEVEL = 0.9
# What is assumed where another tool's network is silent.
VOLTAGE_BAND = (0.9, 1.1)
GEN_POWER_FACTOR, LOAD_POWER_FACTOR = 0.9, 1.0


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def checked_number(name: str, value: Any, kind: type[Number], zero_allowed: bool = False) -> Number:
    """Return the value as a plain Python number, or raise InputError unless it is finite and positive."""
    number = float(value) if isinstance(value, Real) else math.nan
    is_number = 0 <= number < math.inf and (kind is float or number.is_integer())
    if not is_number or (value == 0 and not zero_allowed):
        raise InputError(f"{name.replace('_', '-')} must be a positive {'whole ' * (kind is int)}number, not {value!r}")
    return kind(value)


def _check_optional(settings: object, **kinds: type) -> None:
    for name, kind in kinds.items():
        if (value := getattr(settings, name)) is not None:
            object.__setattr__(settings, name, checked_number(name, value, kind))


@dataclass(frozen=True)
class Options:
    """These settings are stored with a run and decide its result. None is no limit, or a default that fits the case."""

    method: str = "hybrid"
    gap: float = DEFAULT_GAP_PERCENT
    time_limit: float | None = None
    max_iterations: int | None = None
    penalty_c: float | None = None
    penalty_b: float | None = None
    step: float | None = None
    window: int | None = None
    lookahead: int | None = None  # with a window, never None

    def __post_init__(self) -> None:
        require_choice("the method", self.method, METHODS)
        object.__setattr__(self, "gap", checked_number("gap", self.gap, float, zero_allowed=True))
        if self.gap > 100:
            raise InputError(f"the gap must be from 0 to 100 percent, not {self.gap:g}")
        _check_optional(self, time_limit=float, max_iterations=int, penalty_c=float, penalty_b=float, step=float)
        _check_optional(self, window=int)
        if self.window:
            lookahead = self.window // 2 if self.lookahead is None else self.lookahead
            object.__setattr__(self, "lookahead", checked_number("lookahead", lookahead, int, zero_allowed=True))
        elif self.lookahead is not None:
            raise InputError("a lookahead needs a window")
        if self.method != "lagrangian" and (self.penalty_c or self.penalty_b or self.step):
            raise InputError("penalty-c, penalty-b and step belong to the lagrangian method")


@dataclass(frozen=True)
class Resources:
    """These settings say where the work is done. One that is None is found out from the environment."""

    workers: int | None = None
    backend: str | None = None
    dispatch: str = "dynamic"

    def __post_init__(self) -> None:
        _check_optional(self, workers=int)
        require_choice("the backend", self.backend or "local", BACKENDS)
        require_choice("the dispatch order", self.dispatch, DISPATCH_ORDERS)

"""The settings of a run. Nothing heavy is imported here, so that `--help` stays quick."""

import math
from dataclasses import dataclass

from ucli.errors import InputError

METHODS = ("hybrid", "lagrangian", "dc")
FLOW_LIMITS = ("mva", "current")
BACKENDS = ("local", "mpi")
DISPATCH_ORDERS = ("dynamic", "round-robin")
DEFAULT_DATABASE = "ucli.db"
DEFAULT_GAP_PERCENT = 0.1


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value}")


@dataclass(frozen=True)
class Options:
    """What is stored with a run and decides its result. None is no limit, or a default scaled to the case."""

    method: str = "hybrid"
    gap: float = DEFAULT_GAP_PERCENT
    time_limit: float | None = None
    max_iterations: int | None = None
    penalty_c: float | None = None
    penalty_b: float | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        require_choice("the method", self.method, METHODS)
        if not 0 <= self.gap <= 100:
            raise InputError(f"the gap must be from 0 to 100 percent, not {self.gap}")
        for name in ("time_limit", "max_iterations", "penalty_c", "penalty_b", "step"):
            _require_positive(name.replace("_", "-"), getattr(self, name))
        if self.method != "lagrangian" and (self.penalty_c or self.penalty_b or self.step):
            raise InputError("penalty-c, penalty-b and step belong to the lagrangian method")


@dataclass(frozen=True)
class Resources:
    """Where the work is done, which does not change the result. None is found out from the environment."""

    workers: int | None = None
    backend: str | None = None
    dispatch: str = "dynamic"

    def __post_init__(self) -> None:
        _require_positive("workers", self.workers)
        require_choice("the backend", self.backend or "local", BACKENDS)
        require_choice("the dispatch order", self.dispatch, DISPATCH_ORDERS)

"""What the run loop asks of a method, and what it gives one to work with."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from ucli.errors import UcliError
from ucli.methods.memory import Memory
from ucli.methods.testing import Tester
from ucli.options import Options
from ucli.problem import Floats, Problem
from ucli.workers.pool import Batch, Pool
from ucli.workers.tasks import CompileTask

if TYPE_CHECKING:
    from ucli.units.commitment import Commitment, Compiled

CONVERGED, LIMIT, INTERRUPTED, RUNNING, NO_SCHEDULE = "converged", "limit", "interrupted", "running", "infeasible"


class Ending(NamedTuple):
    status: str
    reason: str


@dataclass(frozen=True)
class Step:
    phase: str
    mismatch: float | None = None  # MW and MVAr, summed over units and periods
    estimate: float | None = None  # of the least cost; not a bound
    multipliers: Floats | None = None  # by output and period
    ending: Ending | None = None


class Context:
    def __init__(self, problem: Problem, options: Options, pool: Pool, memory: Memory) -> None:
        self.problem, self.options, self.pool, self.memory = problem, options, pool, memory
        self.tester = Tester(problem, pool, memory)
        self.rules = self.tester.rules
        self._compiling: Batch[Compiled] | None = None

    def compile_ahead(self) -> None:
        """Have one worker compile the MILP while the others go on with OPFs."""
        self._compiling = self._compiling or self.pool.start([CompileTask()])

    @cached_property
    def commitment(self) -> "Commitment":
        self.compile_ahead()
        from ucli.units.commitment import Commitment

        compiled = self._compiling and self._compiling.results()[0]
        if not compiled:
            raise UcliError("the commitment model could not be built")
        return Commitment(self.problem, compiled)

    def gap_ending(self, bound: float | None) -> Ending | None:
        best = self.memory.best
        if best and bound is not None and best.cost - bound <= self.options.gap / 100 * abs(best.cost) + 1e-6:
            return Ending(CONVERGED, f"the gap of {self.options.gap:g}% is proven")
        return None


class Method(Protocol):
    """`state` is a dataclass of plain data that is saved after each step, and when a step is cut short.

    So it must be consistent whenever the pool is called.
    """

    state: Any

    def __init__(self, context: Context, state: Any) -> None: ...

    @property
    def lower_bound(self) -> float | None: ...

    def step(self) -> Step: ...

    def reopen(self) -> None:
        """Prepare a finished run to go further."""

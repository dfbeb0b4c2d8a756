"""The one loop: step a method, store the step, show progress, and stop on limits and signals."""

import math
import shlex
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from ucli.errors import InputError, Interrupted, UcliError
from ucli.methods.base import CONVERGED, INTERRUPTED, LIMIT, NO_SCHEDULE, RUNNING, Context, Ending, Method, Step
from ucli.methods.dc import Dc, DcState
from ucli.methods.hybrid import Hybrid, HybridState
from ucli.methods.lagrangian import Lagrangian, LagrangianState
from ucli.methods.memory import points_kept
from ucli.options import Options
from ucli.problem import Problem
from ucli.store.database import Database
from ucli.store.reading import Reader
from ucli.store.records import Iteration, RunRecord
from ucli.store.writing import Progress, Writer
from ucli.workers.environment import STOP_SIGNALS
from ucli.workers.pool import Deadline, Pool, Stopped

METHODS: dict[str, tuple[type[Method], type[Any]]] = {
    "hybrid": (Hybrid, HybridState),
    "lagrangian": (Lagrangian, LagrangianState),
    "dc": (Dc, DcState),
}
_SECONDS_TO_CLOSE = 0.4  # kept back from a time limit, for the last save


@dataclass(frozen=True)
class Status:
    """What `on_step` is given after each step."""

    run: int
    step: Iteration
    schedules_tested: int


OnStep = Callable[[Status], object]


@contextmanager
def signals_end(deadline: Deadline) -> Iterator[None]:
    """Signals only set a flag, so that a transaction is never cut in two. One that is ignored (nohup) stays so."""

    def stop(number: int, _: object) -> None:
        deadline.signal_number = deadline.signal_number or number

    wanted = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    wanted = [number for number in wanted if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


class Sitting:
    """A run from its start or a resume to its next stop."""

    def __init__(self, database: Database, run: RunRecord, problem: Problem, pool: Pool, began: float) -> None:
        self._database, self._run, self._pool, self._began = database, run, pool, began
        database.signal_number = lambda: pool.deadline.signal_number
        memory = Reader(database).memory(run, points_kept(problem))
        self.context = Context(problem, run.options, pool, memory)
        self._writer = Writer(database, run, memory.capacity)
        self._totals = Iteration(run.iterations, "", run.seconds, run.cost, run.lower_bound, None, None, run.opf_solves)
        self._seconds_by_part = Counter(run.seconds_by_part)

    def solve(self, was_finished: bool, on_step: OnStep | None) -> None:
        options, deadline = self._run.options, self._pool.deadline
        method_type, state_type = METHODS[options.method]
        method = method_type(self.context, Reader(self._database).checkpoint(self._run.id, state_type))
        if was_finished:
            method.reopen()
        if options.time_limit:
            left = options.time_limit - self._run.seconds
            deadline.at = self._began + left - min(_SECONDS_TO_CLOSE, left / 20)
        ending = None
        with self.saving_on_stop(method):
            while not ending:
                deadline.check()
                step = method.step()
                ending = step.ending
                if not ending and self._totals.number + 1 >= (options.max_iterations or math.inf):
                    ending = self._at_limit("the iteration limit is reached")
                self.save(replace(step, ending=ending), method)
                if on_step:
                    on_step(Status(self._run.id, self._totals, len(self.context.memory.labels)))

    @contextmanager
    def saving_on_stop(self, method: Method | None) -> Iterator[None]:
        """What a step has solved before it is cut short is kept."""
        how = f"; go on with: ucli resume {self._run.id} --db {shlex.quote(str(self._database.path))}" if method else ""
        try:
            yield
        except Stopped:
            number = self._pool.deadline.signal_number
            if not number:
                self.save(Step("", ending=self._at_limit("the time limit is reached")), method)
                return
            ending = Ending(INTERRUPTED, f"stopped by {signal.Signals(number).name}")
            self.save(Step("", ending=ending), method)
            raise Interrupted(f"run {self._run.id} {ending.reason} and is saved{how}", number) from None
        except UcliError as error:
            if error.__cause__ is None:  # a failed save has SQLite's error as its cause, and must not be repeated
                with suppress(UcliError):
                    self.save(Step("", ending=Ending(INTERRUPTED, str(error))), method)
            error.args = (f"{error}{how}",)
            raise

    def _at_limit(self, reason: str) -> Ending:
        if self.context.memory.best:
            return Ending(LIMIT, reason)
        return Ending(LIMIT, f"{reason} before a feasible schedule is found (not proven infeasible)")

    def save(self, step: Step, method: Method | None) -> None:
        """A step without a phase was cut short, and does not count as an iteration."""
        memory, work = self.context.memory, self._pool.take_work()
        cost, bound = memory.best.cost if memory.best else None, method.lower_bound if method else None
        if step.ending and step.ending.status == NO_SCHEDULE:
            bound = None
        self._seconds_by_part.update(work.seconds)
        self._totals = Iteration(
            number=self._totals.number + bool(step.phase),
            phase=step.phase,
            seconds=self._run.seconds + time.monotonic() - self._began,
            cost=cost,
            lower_bound=bound,
            estimate=step.estimate,
            mismatch=step.mismatch,
            opf_solves=self._totals.opf_solves + work.opf_solves,
        )
        progress = Progress(
            self._totals, dict(self._seconds_by_part), memory.take_news(), method and method.state,
            step.ending, bool(step.phase), step.multipliers, work.batches,
        )  # fmt: skip
        with self._pool.counted("database"):
            self._writer.save(progress)


def is_finished(run: RunRecord) -> bool:
    return run.status in (CONVERGED, NO_SCHEDULE)


def continued_options(run: RunRecord, gap: float | None, seconds: float | None, iterations: int | None) -> Options:
    """Stored limits count from the run's start. New ones replace both old ones, and so does reaching one."""
    options = replace(run.options, gap=run.options.gap if gap is None else gap)
    if run.status in (INTERRUPTED, RUNNING) and seconds is None and iterations is None:
        return options
    options = replace(options, time_limit=seconds, max_iterations=iterations)
    if options.max_iterations and options.max_iterations <= run.iterations:
        raise InputError(f"run {run.id} has done {run.iterations} iterations already; max-iterations counts them too")
    return replace(options, time_limit=options.time_limit and run.seconds + options.time_limit)

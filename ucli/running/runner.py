"""The one loop: step a method, store the step, show progress, and stop on limits and signals."""

import math
import shlex
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ucli.errors import InputError, Interrupted, UcliError
from ucli.methods.base import CONVERGED, INTERRUPTED, LIMIT, NO_SCHEDULE, RUNNING, Context, Ending, Method, Step
from ucli.methods.dc import Dc, DcState
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.lagrangian.method import Lagrangian, LagrangianState
from ucli.methods.schedules.candidate import in_the_way
from ucli.methods.schedules.final_prices import settle_prices
from ucli.methods.schedules.memory import points_kept
from ucli.methods.search.repair import repair
from ucli.options import Options
from ucli.problem import Flags, Problem
from ucli.problem.stacking import in_scenario_terms
from ucli.store.database import Database
from ucli.store.reading import Reader
from ucli.store.records import Iteration, RunRecord
from ucli.store.writing import Progress, Writer
from ucli.workers.deadline import Deadline, Stopped
from ucli.workers.environment import STOP_SIGNALS
from ucli.workers.pool import Batch, Pool

METHODS: dict[str, tuple[type[Method], type[Any]]] = {
    "hybrid": (Hybrid, HybridState),
    "lagrangian": (Lagrangian, LagrangianState),
    "dc": (Dc, DcState),
}
# Kept back from a time limit, for the last save and the summary. The second is for each bus and period.
_SECONDS_TO_CLOSE, _SECONDS_PER_BUS_TO_CLOSE = 0.4, 2e-5
_MOST_KEPT_BACK = 0.1  # of the time that is left, for closing and again for the final prices
_OPFS_TO_PRICE = 4  # for each period: its OPF goes to more digits, and a worker may first have to finish another task
_COSTINGS_TO_CLOSE = 3  # the summary takes two; with linear contingencies each takes seconds
_SECONDS_BETWEEN_SAVES = 2  # This holds within a step.
_SHARE_FOR_SAVES = 0.02  # Saves are rarer if they would take more than this share of the time.


@dataclass(frozen=True)
class Status:
    """A status is what `on_step` is given after each step."""

    run: int
    step: Iteration
    schedules_tested: int
    window: tuple[int, int] | None = None  # in a rolling run, which of how many; the rest is then of that window
    shows_surplus: bool = False  # Screens then show the surplus in place of the cost.


class Slot(NamedTuple):
    """A window's place in a rolling run, and its limits. Times are on the monotonic clock."""

    run: int
    number: int
    windows: int
    share_ends_at: float  # it stops then, or as soon after as it has a schedule
    ends_at: float
    most_iterations: float


class Activity(NamedTuple):
    """Tasks of one kind that are under way for one purpose."""

    noun: str
    done: int
    total: int
    purpose: str = ""
    seconds: float = 0.0


OnStep = Callable[[Status], object]
OnActivity = Callable[[Status, list[Activity]], object]
# The command line sets this, so that a time limit includes starting up and reading.
command_began: ContextVar[float | None] = ContextVar("command_began", default=None)
# The command line and a notebook set this, to show progress inside a step.
activity_listener: ContextVar[OnActivity | None] = ContextVar("activity_listener", default=None)


@contextmanager
def signals_end(deadline: Deadline) -> Iterator[None]:
    """Let signals end the run. They only set a flag, so no transaction is cut in two. An ignored SIGHUP stays so."""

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


def end_of_work(run: RunRecord, problem: Problem, began: float) -> float:
    """Returns when solving must stop, on the monotonic clock, for the whole command to end within its time limit."""
    if not run.options.time_limit:
        return math.inf
    left = run.options.time_limit - run.seconds
    closing = _SECONDS_TO_CLOSE + _SECONDS_PER_BUS_TO_CLOSE * len(problem.network.buses) * len(problem.periods)
    return began + left - min(closing, _MOST_KEPT_BACK * left)


class Runner:
    """Takes a run from its start, or from a resume, to its next stop."""

    def __init__(
        self, database: Database, run: RunRecord, problem: Problem, pool: Pool, began: float, slot: Slot | None = None
    ) -> None:
        self._database, self._run, self._pool, self._began, self._slot = database, run, pool, began, slot
        self._public_id = slot.run if slot else run.id
        database.signal_number = lambda: pool.deadline.signal_number
        memory = Reader(database).memory(run, points_kept(problem))
        self.context = Context(problem, run.options, pool, memory, is_window=bool(slot))
        self.context.earlier_seconds = run.seconds
        self._ends_at = pool.deadline.at = slot.ends_at if slot else end_of_work(run, problem, began)
        self._is_searching = False  # while it is, time is kept back for the final prices
        self._method: Method | None = None
        self.state: Any = None  # to save with each step
        self._writer = Writer(database, run, memory.capacity)
        self._totals = Iteration(run.iterations, "", run.seconds, run.cost, run.lower_bound, None, None, run.opf_solves)
        self._seconds_by_part = Counter(run.seconds_by_part)
        self._batches: list[list[float]] = []  # since the last iteration
        self._save_at = time.monotonic() + _SECONDS_BETWEEN_SAVES
        self._on_activity = activity_listener.get() or (lambda *_: None)
        pool.on_tick = self._while_waiting
        self._on_activity(self._status, [])

    @property
    def _status(self) -> Status:
        window = (self._slot.number, self._slot.windows) if self._slot else None
        tested, shows_surplus = len(self.context.memory.labels), self.context.problem.labels.shows_surplus
        return Status(self._public_id, self._totals, tested, window, shows_surplus)

    def solve(self, was_finished: bool, on_step: OnStep | None, start: Flags | None = None) -> None:
        """Step the method until the run ends. `start` is a schedule to repair first."""
        context, options = self.context, self._run.options
        method_type, state_type = METHODS[options.method]
        method = self._method = method_type(context, Reader(self._database).checkpoint(self._run.id, state_type))
        self.state = method.state
        if was_finished:
            method.reopen()
        most_iterations = self._slot.most_iterations if self._slot else options.max_iterations or math.inf
        ending, self._is_searching = None, True
        with self.saving_on_stop():
            if start is not None:
                context.scheduler.run(repair(context.evaluator, context.master_matrix, start), "the given start")
            while not ending:
                self._set_deadline()
                self._pool.deadline.check()
                step = method.step()
                ending = step.ending
                if not ending and self._totals.number + 1 >= most_iterations:
                    ending = self._at_limit("the iteration limit is reached")
                (self.finish if ending else self.save)(replace(step, ending=ending))
                if on_step:
                    on_step(self._status)

    @contextmanager
    def saving_on_stop(self) -> Iterator[None]:
        """Save what a step has solved if a limit, a signal or an error cuts it short."""
        database = shlex.quote(str(self._database.path))
        how = f"; go on with: ucli resume {self._public_id} --db {database}" if self._method else ""
        try:
            yield
        except Stopped:
            number = self._pool.deadline.signal_number
            if not number:
                self.finish(Step("", ending=self._at_limit("the time limit is reached")))
                return
            ending = Ending(INTERRUPTED, f"stopped by {signal.Signals(number).name}")
            self.save(Step("", ending=ending))
            call = f"ucli.resume({self._public_id}, db={str(self._database.path)!r})" if self._method else ""
            raise Interrupted(f"run {self._public_id} {ending.reason} and is saved{how}", number, call) from None
        except UcliError as error:
            if error.__cause__ is None:  # a failed save has SQLite's error as its cause, and must not be repeated
                with suppress(UcliError):
                    self.save(Step("", ending=Ending(INTERRUPTED, str(error))))
            error.args = (f"{error}{how}",)
            raise
        finally:
            self.context.scheduler.abandon_jobs()

    def finish(self, last: Step) -> None:
        """Saves the last step, with the final prices unless the time limit or a signal comes first."""
        self.context.scheduler.abandon_jobs()
        self._is_searching = False
        self._set_deadline()
        with suppress(Stopped):
            self.context.scheduler.run(settle_prices(self.context.evaluator), "final prices")
        self.save(last)

    def _set_deadline(self) -> None:
        """Once there is a schedule, keep time back to report it. A window then also keeps to its share."""
        context, ends_at = self.context, self._ends_at
        if (incumbent := context.memory.incumbent) and self._is_searching:
            ends_at = self._slot.share_ends_at if self._slot else ends_at
            if incumbent.dispatch.coupling_price is not None:
                time_left = max(ends_at - self._began, 0)
                ends_at -= min(self._pricing_seconds, _MOST_KEPT_BACK * time_left)
        self._pool.deadline.at = ends_at - _COSTINGS_TO_CLOSE * context.evaluator.costing_seconds

    @property
    def _pricing_seconds(self) -> float:
        seconds_per_opf = self._seconds_by_part["opf"] / max(self._totals.opf_solves, 1)
        return _OPFS_TO_PRICE * seconds_per_opf * math.ceil(len(self.context.problem.periods) / self.context.workers)

    def _at_limit(self, reason: str) -> Ending:
        if self.context.memory.incumbent:
            return Ending(LIMIT, reason)
        pairs = in_the_way(self.context.problem, self.context.evaluator.pairs_in_the_way)
        return Ending(LIMIT, f"{reason} before a feasible schedule is found{pairs} (not proven infeasible)")

    def _while_waiting(self) -> None:
        """Show how far the batches are, and keep a long step's work safe from a kill."""
        self._on_activity(self._status, _activities(self._pool.under_way))
        if not self._slot:  # a window whose share is spent still finishes the step of its first schedule
            self._set_deadline()
        if time.monotonic() >= self._save_at:
            self.context.evaluator.announce_arrivals()
            self.save(Step(""))

    def save(self, step: Step) -> None:
        """Store a step. One without a phase is unfinished, and does not count as an iteration."""
        began, method, memory, problem = time.monotonic(), self._method, self.context.memory, self.context.problem
        if step.ending:
            self.context.scheduler.abandon_jobs()
        work = self._pool.take_work()
        self._seconds_by_part.update(work.seconds)
        self._batches += work.batches
        has_no_schedule = step.ending and step.ending.status == NO_SCHEDULE
        self._totals = Iteration(
            number=self._totals.number + bool(step.phase),
            phase=step.phase,
            seconds=self._run.seconds + began - self._began,
            cost=memory.incumbent.cost if memory.incumbent else None,
            lower_bound=method.lower_bound if method and not has_no_schedule else None,
            estimate=step.estimate if step.phase else self._totals.estimate,
            mismatch=step.mismatch if step.phase else self._totals.mismatch,
            opf_solves=self._totals.opf_solves + work.opf_solves,
        )
        progress = Progress(
            totals=self._totals,
            seconds_by_part=dict(self._seconds_by_part),
            news=memory.take_news(),
            state=self.state,
            ending=step.ending and step.ending._replace(reason=in_scenario_terms(problem, step.ending.reason)),
            multipliers=step.multipliers,
            task_seconds=self._batches,
        )
        with self._pool.counted("database"):
            self._writer.save(progress)
        self._batches = [] if step.phase else self._batches
        now = time.monotonic()
        self._save_at = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _SHARE_FOR_SAVES)


def _activities(batches: list[Batch[Any]]) -> list[Activity]:
    alike: dict[tuple[str, str], list[Batch[Any]]] = {}
    for batch in batches:
        alike.setdefault((batch.tasks[0].noun, ", ".join(batch.purpose)), []).append(batch)
    activities = []
    for (noun, purpose), group in alike.items():
        total, left = sum(len(batch.tasks) for batch in group), sum(batch.left for batch in group)
        activities.append(Activity(noun, total - left, total, purpose, time.perf_counter() - group[0].began))
    return activities


def is_finished(run: RunRecord) -> bool:
    """Say whether the run has ended. A rolling run ends with its cost, also if limits have cut its windows short."""
    return run.status in (CONVERGED, NO_SCHEDULE) or bool(run.options.window and run.cost is not None)


def continued_options(run: RunRecord, gap: float | None, seconds: float | None, iterations: int | None) -> Options:
    """Returns a resumed run's options. A new limit replaces both stored ones, and reaching one drops both."""
    options = replace(run.options, gap=run.options.gap if gap is None else gap)
    if run.status in (INTERRUPTED, RUNNING) and seconds is None and iterations is None:
        return options
    options = replace(options, time_limit=seconds, max_iterations=iterations)
    if options.max_iterations and options.max_iterations <= run.iterations:
        raise InputError(f"run {run.id} has done {run.iterations} iterations already; max-iterations counts them too")
    return replace(options, time_limit=options.time_limit and run.seconds + options.time_limit)

"""Hands batches of tasks to an executor, in the chosen order, and retries what fails."""

import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ucli.errors import UcliError
from ucli.options import Resources
from ucli.problem import Problem
from ucli.workers.environment import usable_cores
from ucli.workers.local import LocalExecutor
from ucli.workers.mpi import Cluster, MpiExecutor
from ucli.workers.tasks import OpfTask, Task, install, run_bundle

log = logging.getLogger("ucli")
Outcome = TypeVar("Outcome")

_TRIES = 3
_MOST_GIVEN_UP = 10  # in a row, before the fault is taken to be the machine's
_BUNDLE_SECONDS = 0.04  # short tasks travel together, to save messages
_TICK_SECONDS = 0.1


class Stopped(Exception):
    """The time limit or a signal ends the step in progress."""


@dataclass
class Deadline:
    at: float = math.inf  # on the monotonic clock
    signal_number: int = 0

    @property
    def seconds_left(self) -> float:
        return self.at - time.monotonic()

    def has_passed(self) -> bool:
        return bool(self.signal_number) or self.seconds_left <= 0

    def check(self) -> None:
        if self.has_passed():
            raise Stopped


@dataclass
class Work:
    """What has been done since it was last taken."""

    opf_solves: int = 0
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    batches: list[list[float]] = field(default_factory=list)  # the master's wait, then each task's seconds


def bundles(expected: list[float], workers: int, order: str) -> list[list[int]]:
    """Task numbers, grouped and ordered as they are handed out."""
    if order == "round-robin":
        return [list(range(lane, len(expected), workers)) for lane in range(min(workers, len(expected)))]
    groups: list[list[int]] = []
    left, room = sum(expected), 0.0
    for index in sorted(range(len(expected)), key=lambda index: -expected[index]):
        if expected[index] > room or not groups:
            groups.append([])
            room = min(_BUNDLE_SECONDS, left / (2 * workers))  # smaller towards the end, so that all finish together
        groups[-1].append(index)
        left, room = left - expected[index], room - expected[index]
    return groups


class Pool:
    def __init__(self, executor: LocalExecutor | MpiExecutor, problem: Problem, workers: int, order: str) -> None:
        self.executor, self.problem, self.workers, self.order = executor, problem, workers, order
        self.deadline = Deadline()
        self.work = Work()
        self.last_seconds: dict[tuple, float] = {}
        self.given_up = 0

    def start(self, tasks: Sequence[Task[Outcome]]) -> "Batch[Outcome]":
        """The workers begin at once, so the master can do other things before it asks for the results."""
        return Batch(self, tasks)

    def run(self, tasks: Sequence[Task[Outcome]]) -> list[Outcome | None]:
        return self.start(tasks).results()

    def take_work(self) -> Work:
        work, self.work = self.work, Work()
        return work

    @contextmanager
    def counted(self, account: str) -> Iterator[None]:
        """Count the master's own time."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self.work.seconds[account] += time.perf_counter() - began


class Batch(Generic[Outcome]):
    def __init__(self, pool: Pool, tasks: Sequence[Task[Outcome]]) -> None:
        pool.deadline.check()
        self._pool, self._tasks = pool, tasks
        self._results: list[Any] = [None] * len(tasks)
        self._seconds = [0.0] * len(tasks)
        self._pending: dict[Future, list[int]] = {}
        self._running_for: defaultdict[Future, float] = defaultdict(float)
        self._failures: Counter[int] = Counter()
        for bundle in bundles([pool.last_seconds.get(task.likeness, 1.0) for task in tasks], pool.workers, pool.order):
            self._submit(bundle)

    def results(self) -> list[Outcome | None]:
        """In the order of the tasks; None where the solver failed, or the worker did every time."""
        began = tick = time.perf_counter()
        while self._pending:
            done, running = wait(self._pending, _TICK_SECONDS, FIRST_EXCEPTION)
            for future in done:
                self._collect(future, self._pending.pop(future))
            self._pool.deadline.check()
            # Capped, so that time in which the whole job was suspended does not count against a worker.
            passed, tick = min(time.perf_counter() - tick, 1), time.perf_counter()
            for future in filter(Future.running, running):
                self._running_for[future] += passed
                if self._running_for[future] > self._patience(self._pending[future]):
                    self._pool.executor.abandon(future)
        if self._tasks:
            self._pool.work.batches.append([time.perf_counter() - began, *self._seconds])
        return self._results

    def results_so_far(self) -> list[Outcome | None]:
        """Without waiting, and also past the deadline."""
        for future in [future for future in self._pending if future.done() and not future.exception()]:
            self._collect(future, self._pending.pop(future))
        return self._results

    def _submit(self, bundle: list[int]) -> None:
        ends_at = time.time() + self._pool.deadline.seconds_left
        self._pending[self._pool.executor.submit(run_bundle, [self._tasks[index] for index in bundle], ends_at)] = (
            bundle
        )

    def _patience(self, bundle: list[int]) -> float:
        pool, tasks = self._pool, [self._tasks[index] for index in bundle]
        longest = max(task.patience(pool.problem) for task in tasks)
        others = sum(10 * pool.last_seconds.get(task.likeness, longest / 50) for task in tasks[1:])
        return (longest + others) * 2 ** self._failures[bundle[0]]

    def _collect(self, future: Future, bundle: list[int]) -> None:
        pool = self._pool
        if error := future.exception():
            self._retry(bundle, error)
            return
        pool.given_up = 0
        for index, (result, seconds) in zip(bundle, future.result()):
            task = self._tasks[index]
            self._results[index], self._seconds[index], pool.last_seconds[task.likeness] = result, seconds, seconds
            pool.work.seconds[task.account] += seconds
            pool.work.opf_solves += len(task.offers) if isinstance(task, OpfTask) else 0

    def _retry(self, bundle: list[int], error: BaseException) -> None:
        self._pool.deadline.check()  # a signal to the whole job may have caught a worker as it started
        self._failures.update(bundle)
        if self._failures[bundle[0]] < _TRIES:
            log.warning("a task failed (%s); trying it again", error)
            for index in bundle:
                self._submit([index])
            return
        self._pool.given_up += 1
        log.warning("a task failed %d times (%s); going on without it", _TRIES, error)
        if self._pool.given_up >= _MOST_GIVEN_UP:
            raise UcliError(f"the workers keep failing: {error}")


@contextmanager
def open_pool(problem: Problem, resources: Resources, cluster: Cluster | None) -> Iterator[Pool]:
    executor: LocalExecutor | MpiExecutor
    if cluster and cluster.workers and not cluster.started and resources.backend != "local":
        workers, executor = cluster.workers, MpiExecutor(cluster, install, problem)
        if resources.workers not in (None, workers):
            log.info("under MPI every rank but the first is a worker: using %d", workers)
    else:
        workers = min(resources.workers or usable_cores(), usable_cores())
        if workers < (resources.workers or 0):
            log.info("using %d workers, one for each core that this process may use", workers)
        if cluster and resources.backend != "local":
            log.info("the MPI job has no free rank, so the workers are local; start more ranks with mpiexec -n N")
        executor = LocalExecutor(workers, install, problem)
    try:
        yield Pool(executor, problem, workers, resources.dispatch)
    finally:
        executor.shutdown()

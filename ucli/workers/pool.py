"""Hands tasks to the workers, the most urgent batch first, and retries what fails."""

import heapq
import itertools
import logging
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ucli.errors import UcliError
from ucli.options import Resources
from ucli.problem import Problem
from ucli.problem.window import Window
from ucli.workers import spare
from ucli.workers.deadline import Deadline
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


@dataclass
class Work:
    """Counts what has been done since the counts were last taken."""

    opf_solves: int = 0
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    batches: list[list[float]] = field(default_factory=list)  # how long each was under way, then its tasks' seconds


class Batch(Generic[Outcome]):
    """Groups tasks whose results are wanted together. Those that `results` holds already are not run again.

    A result stays None if its worker failed every time. It says nothing about the task, and is not worth keeping.
    """

    def __init__(self, tasks: Sequence[Task[Outcome]], results: list[Outcome | None]) -> None:
        self.tasks, self.results = tasks, results
        self.wanted = [index for index, result in enumerate(results) if result is None]
        self.left = len(self.wanted)
        self.is_cancelled = False
        self.effort = 0.0  # of all its tasks, as estimated
        self.due = 0.0  # the earlier, the sooner it is handed out
        self.is_urgent = False
        self.purpose: tuple[str, ...] = ()  # from its job down to its step
        self.seconds = [0.0] * len(tasks)
        self.began = time.perf_counter()

    @property
    def opf_solves(self) -> int:
        done: list[object] = [self.tasks[index] for index in self.wanted if self.results[index] is not None]
        return sum(isinstance(task, OpfTask) for task in done)

    def __await__(self) -> Generator["Batch[Outcome]", None, list[Outcome | None]]:
        if self.wanted:
            yield self
        return self.results


@dataclass(order=True)
class _Bundle:
    urgency: tuple[float, int]
    batch: Batch[Any] = field(compare=False)
    members: list[int] = field(compare=False)
    failures: int = field(default=0, compare=False)
    running_for: float = field(default=0.0, compare=False)

    @property
    def tasks(self) -> list[Task[Any]]:
        return [self.batch.tasks[index] for index in self.members]

    @property
    def lenience(self) -> float:
        """Return the factor on its time limits, since a task that has failed may only have been slow."""
        return 2**self.failures


def bundles(expected: list[float], workers: int, order: str) -> list[list[int]]:
    """Group the tasks' numbers into bundles, in the order in which they are handed out."""
    if order == "round-robin":
        return [list(range(lane, len(expected), workers)) for lane in range(min(workers, len(expected)))]
    groups: list[list[int]] = []
    left, room = sum(expected), 0.0
    for index in sorted(range(len(expected)), key=lambda index: -expected[index]):
        if expected[index] > room or not groups:
            groups.append([])
            room = min(_BUNDLE_SECONDS, left / (2 * workers))  # smaller towards the end, so that all finish together
        groups[-1].append(index)
        left -= expected[index]
        room -= expected[index]
    return groups


class Pool:
    def __init__(self, executor: LocalExecutor | MpiExecutor, problem: Problem, workers: int, order: str) -> None:
        self.executor, self.problem, self.workers, self.order = executor, problem, workers, order
        self.slots = workers  # bundles that run at once; a simulation plans for more workers than it has
        self.deadline = Deadline()
        self._part: Window | int | None = None
        self.work = Work()
        self.under_way: list[Batch[Any]] = []
        self.on_tick: Callable[[], None] = lambda: None  # called now and then while the master waits
        self._last_seconds: dict[tuple, float] = {}
        self._reserved = 0  # slots
        self._given_up = 0
        self._ticked_at = time.monotonic()
        self._numbers = itertools.count()
        self._finished: queue.SimpleQueue[tuple[_Bundle, Future]] = queue.SimpleQueue()
        # The executor's threads hand out the next bundle themselves, so that workers never wait for the master.
        self._lock, self._is_handing_out = threading.RLock(), False
        self._waiting: list[_Bundle] = []
        self._running: dict[Future, _Bundle] = {}

    def focus(self, problem: Problem, part: Window | int | None) -> None:
        """Make all further tasks belong to this window or scenario of the problem that the workers have."""
        self.cancel()
        self.problem, self._part, self._last_seconds = problem, part, {}

    def start(self, batch: Batch[Any]) -> None:
        self.deadline.check()
        tasks = [batch.tasks[index] for index in batch.wanted]
        expected = [self._last_seconds.get(task.likeness) or task.effort(self.problem) for task in tasks]
        self.under_way += [batch] if tasks else []
        for places in bundles(expected, self.workers, self.order):
            self._enqueue(batch, [batch.wanted[place] for place in places])
        self._hand_out()

    def reserve(self, is_wanted: bool) -> None:
        """Keep half the workers for urgent batches, or else long tasks would take all between two of those."""
        self._reserved = self.slots // 2 * is_wanted
        self._hand_out()

    def wait_for(self, batch: Batch[Any]) -> None:
        self.wait_until(lambda: not batch.left)

    def wait_until(self, has_arrived: Callable[[], bool]) -> None:
        while not has_arrived():
            with suppress(queue.Empty):
                self._collect(*self._finished.get(timeout=_TICK_SECONDS))
            self.deadline.check()
            if time.monotonic() - self._ticked_at >= _TICK_SECONDS:
                self._tick()

    def cancel(self) -> None:
        """Start nothing more, and keep the results that have arrived."""
        with self._lock:
            self._waiting.clear()
        while not self._finished.empty():
            bundle, future = self._finished.get()
            if not (future.cancelled() or future.exception()):
                self._collect(bundle, future)
        for batch in self.under_way:
            batch.is_cancelled = True
            self._record(batch)
        self.under_way = []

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

    def _enqueue(self, batch: Batch[Any], members: list[int], failures: int = 0) -> None:
        with self._lock:
            heapq.heappush(self._waiting, _Bundle((batch.due, next(self._numbers)), batch, members, failures))

    def _hand_out(self) -> None:
        with self._lock:
            if self._is_handing_out:  # a future that is done at once calls back from within the loop
                return
            self._is_handing_out = True
            try:
                while self._waiting and self._has_room_for(self._waiting[0]):
                    bundle, ends_at = heapq.heappop(self._waiting), time.time() + self.deadline.seconds_left
                    future = self.executor.submit(run_bundle, bundle.tasks, ends_at, bundle.lenience, self._part)
                    self._running[future] = bundle
                    future.add_done_callback(self._on_done)
            finally:
                self._is_handing_out = False

    def _has_room_for(self, bundle: _Bundle) -> bool:
        others = sum(not running.batch.is_urgent for running in self._running.values())
        return len(self._running) < self.slots and (bundle.batch.is_urgent or others < self.slots - self._reserved)

    def _on_done(self, future: Future) -> None:
        with self._lock:
            bundle = self._running.pop(future)
            self._hand_out()
        self._finished.put((bundle, future))

    def _tick(self) -> None:
        # Capped, so that time in which the whole job was suspended does not count against a worker.
        passed, self._ticked_at = min(time.monotonic() - self._ticked_at, 1), time.monotonic()
        with self._lock:
            running = list(self._running.items())
        for future, bundle in running:
            bundle.running_for += passed
            if bundle.running_for > self._patience(bundle) and not future.done():
                self.executor.abandon(future)
        self.on_tick()

    def _patience(self, bundle: _Bundle) -> float:
        longest = max(task.patience(self.problem) for task in bundle.tasks)
        others = sum(10 * self._last_seconds.get(task.likeness, longest / 50) for task in bundle.tasks[1:])
        return (longest + others) * bundle.lenience

    def _collect(self, bundle: _Bundle, future: Future) -> None:
        batch = bundle.batch
        if batch.is_cancelled:
            return
        if error := future.exception():
            self._retry(bundle, error)
            return
        self._given_up = 0
        for index, task, (result, seconds) in zip(bundle.members, bundle.tasks, future.result()):
            batch.results[index] = result
            batch.seconds[index] = self._last_seconds[task.likeness] = seconds
            self.work.seconds[task.account] += seconds
        self._count_off(bundle)

    def _count_off(self, bundle: _Bundle) -> None:
        batch = bundle.batch
        batch.left -= len(bundle.members)
        if not batch.left:
            self.under_way.remove(batch)
            self._record(batch)

    def _record(self, batch: Batch[Any]) -> None:
        self.work.batches.append([time.perf_counter() - batch.began, *batch.seconds])

    def _retry(self, bundle: _Bundle, error: BaseException) -> None:
        self.deadline.check()  # a signal to the whole job may have caught a worker as it started
        if bundle.failures + 1 < _TRIES:
            log.warning("a task failed (%s); trying it again", error)
            for index in bundle.members:
                self._enqueue(bundle.batch, [index], bundle.failures + 1)
            self._hand_out()
            return
        log.warning("a task failed %d times (%s); going on without it for now", _TRIES, error)
        self._count_off(bundle)
        self._given_up += 1
        if self._given_up >= _MOST_GIVEN_UP:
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
        executor = spare.local_workers(workers, problem)
    pool = Pool(executor, problem, workers, resources.dispatch)
    try:
        yield pool
    finally:
        pool.cancel()
        if isinstance(executor, LocalExecutor):
            spare.keep(executor, problem)
        else:
            executor.shutdown()

"""Runs jobs side by side, in an order that does not depend on how long anything takes.

A job is a coroutine that awaits batches of tasks. Each batch is *due* when it would be finished if every task took
its estimated effort and the jobs shared the workers equally. Workers take the batch that is due first, and jobs
go on in that order too. So real time decides only how long the master waits, and never what it computes.

Under a time limit the result depends on the clock anyway. Jobs then go on *by arrival*, and none waits for its turn.
The batches of an *urgent* job are then due at once, and other jobs get at most half the workers.
"""

import heapq
import itertools
import time
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ucli.workers.pool import Batch, Pool
from ucli.workers.tasks import Task

Outcome = TypeVar("Outcome")


@dataclass(eq=False)
class Job:
    name: str
    coroutine: Coroutine[Any, None, Any]
    waits_for: Batch[Any] | None = None
    purpose: list[str] = field(default_factory=list)
    is_urgent: bool = False
    last_effort: float = 0.0  # of the batch that it has last gone on from
    is_done: bool = False
    result: Any = None

    @property
    def is_ready(self) -> bool:
        return not (self.waits_for and self.waits_for.left)


class Scheduler:
    def __init__(self, pool: Pool, by_arrival: bool = False) -> None:
        self.pool, self._by_arrival = pool, by_arrival
        self.jobs: list[Job] = []
        self.now = 0.0  # in seconds, if every task took its estimated effort; by arrival, as they pass
        self._began = time.monotonic()
        self._purpose: list[str] = []  # of the job that runs, as is the next
        self._is_urgent = False
        self._gathered = 1  # coroutines that share its workers
        self._queue: list[tuple[float, int, Job]] = []
        self._numbers = itertools.count()

    def submit(self, tasks: Sequence[Task[Outcome]], arrived: list[Outcome | None] | None = None) -> Batch[Outcome]:
        """Start the tasks at once. Await the batch for its results, which are in the order of the tasks.

        Results also go into the list `arrived`. Kept in a method's state, it lets a resumed run skip those tasks.
        """
        results = [] if arrived is None else arrived
        if len(results) != len(tasks):
            results[:] = [None] * len(tasks)
        batch = Batch(tasks, results)
        efforts = [task.effort(self.pool.problem) for task in tasks]
        workers = self.pool.workers / max(len(self.jobs), 1) / self._gathered
        batch.effort = sum(efforts)
        batch.due = 0.0 if self._is_urgent else self.now + max([batch.effort / workers, *efforts])
        batch.is_urgent = self._is_urgent
        batch.purpose = tuple(self._purpose)
        self.pool.start(batch)
        return batch

    @contextmanager
    def doing(self, step: str) -> Iterator[None]:
        """Tells the user what the running job's batches are for."""
        purpose = self._purpose
        purpose.append(step)
        try:
            yield
        finally:
            purpose.pop()

    async def solve(self, task: Task[Outcome]) -> Outcome | None:
        return (await self.submit([task]))[0]

    async def gather(self, coroutines: Sequence[Coroutine[Any, None, Outcome]]) -> list[Outcome]:
        """Run the coroutines side by side within the running job. They go on in the order in which they are due."""
        results: dict[int, Outcome] = {}
        purposes = [self._purpose.copy() for _ in coroutines]
        queue: list[tuple[float, int, int, Batch[Any] | None]] = [
            (0.0, -1, place, None) for place in range(len(purposes))
        ]
        try:
            while queue:
                _, _, place, batch = heapq.heappop(queue)
                if batch:
                    await batch
                own, self._purpose, self._gathered = self._purpose, purposes[place], len(queue) + 1
                try:
                    batch = coroutines[place].send(None)
                    heapq.heappush(queue, (batch.due, next(self._numbers), place, batch))
                except StopIteration as end:
                    results[place] = end.value
                finally:
                    self._purpose, self._gathered = own, 1
        finally:
            for coroutine in coroutines:
                coroutine.close()
        return [results[place] for place in sorted(results)]

    def spawn(
        self, name: str, coroutine: Coroutine[Any, None, Any], purpose: str = "", is_urgent: bool = False
    ) -> None:
        self.jobs.append(Job(name, coroutine, purpose=[purpose] if purpose else [], is_urgent=is_urgent))
        heapq.heappush(self._queue, (self.now, next(self._numbers), self.jobs[-1]))

    def count(self, name: str) -> int:
        return sum(job.name == name for job in self.jobs)

    def advance(self) -> Job:
        """Let the next job go on, to its next batch or its end. If anything is raised, all jobs are given up."""
        try:
            job = self._next_job()
            job.last_effort = self._take_up(job.waits_for) if job.waits_for else 0.0
            self._purpose, job.waits_for = job.purpose, None
            self._is_urgent = job.is_urgent and self._by_arrival
            batch = job.waits_for = job.coroutine.send(None)
            heapq.heappush(self._queue, (max(batch.due, self.now), next(self._numbers), job))
        except StopIteration as end:
            job.is_done, job.result = True, end.value
            self.jobs.remove(job)
        except BaseException:
            self.abandon_jobs()
            raise
        return job

    def _take_up(self, batch: Batch[Any]) -> float:
        """Wait for the batch, and return its effort: as measured under a time limit, and else as estimated."""
        self.pool.wait_for(batch)
        self.pool.work.opf_solves += batch.opf_solves
        return sum(batch.seconds) if self._by_arrival else batch.effort

    def _next_job(self) -> Job:
        if not self._by_arrival:
            self.now, _, job = heapq.heappop(self._queue)
            return job
        self.pool.reserve(any(job.is_urgent for job in self.jobs))
        self.pool.wait_until(lambda: any(job.is_ready for job in self.jobs))
        entry = min(entry for entry in self._queue if entry[-1].is_ready)
        self.now = time.monotonic() - self._began
        self._queue.remove(entry)
        heapq.heapify(self._queue)
        return entry[-1]

    def run(self, coroutine: Coroutine[Any, None, Outcome], purpose: str = "") -> Outcome:
        """Run one job alone to its end, and return its result."""
        assert not self.jobs
        self.spawn("alone", coroutine, purpose)
        while not (job := self.advance()).is_done:
            pass
        return job.result

    def abandon_jobs(self) -> None:
        """Close all jobs, each of which can still save what has arrived for it, in a `finally`."""
        self.pool.cancel()
        jobs, self.jobs, self._queue = self.jobs, [], []
        for job in jobs:
            # What has arrived depends on timing, so it counts only where the clock has ended the run anyway.
            if job.waits_for and self.pool.deadline.has_passed():
                self.pool.work.opf_solves += job.waits_for.opf_solves
            job.coroutine.close()

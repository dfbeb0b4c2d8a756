"""Runs jobs side by side, in an order that does not depend on how long anything takes.

A job is a coroutine that awaits batches of tasks. Each batch is *due* when it would be finished if every task took
its estimated effort and the jobs shared the workers by weight. Workers take the batch that is due first, and jobs
go on in that order too. So real time decides only how long the master waits, and never what it computes.

Under a time limit the result depends on the clock anyway. Jobs then go on *by arrival*, and no worker waits.
"""

import heapq
import itertools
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
    weight: float
    waits_for: Batch[Any] | None = None
    purpose: list[str] = field(default_factory=list)

    @property
    def is_ready(self) -> bool:
        return not (self.waits_for and self.waits_for.left)


class Scheduler:
    def __init__(self, pool: Pool, by_arrival: bool = False) -> None:
        self.pool, self._by_arrival = pool, by_arrival
        self.jobs: list[Job] = []
        self._now, self._weight = 0.0, 1.0  # of the job that runs
        self._purpose: list[str] = []  # likewise
        self._agenda: list[tuple[float, int, Job]] = []
        self._numbers = itertools.count()

    def submit(self, tasks: Sequence[Task[Outcome]], arrived: list[Outcome | None] | None = None) -> Batch[Outcome]:
        """The workers begin at once. Await the batch for its results, which are in the order of the tasks.

        Results also go into the list `arrived`. Kept in a method's state, it lets a resumed run skip those tasks.
        """
        results = [] if arrived is None else arrived
        if len(results) != len(tasks):
            results[:] = [None] * len(tasks)
        batch = Batch(tasks, results)
        efforts = [task.effort(self.pool.problem) for task in tasks]
        workers = self.pool.workers * self._weight / (sum(job.weight for job in self.jobs) or self._weight)
        batch.due = self._now + max([sum(efforts) / workers, *efforts])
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

    def spawn(self, name: str, coroutine: Coroutine[Any, None, Any], weight: float = 1.0, purpose: str = "") -> None:
        self.jobs.append(Job(name, coroutine, weight, purpose=[purpose] if purpose else []))
        heapq.heappush(self._agenda, (self._now, next(self._numbers), self.jobs[-1]))

    def count(self, name: str) -> int:
        return sum(job.name == name for job in self.jobs)

    def next_result(self) -> tuple[str, Any]:
        """The name and result of the next job to end. If anything is raised, all jobs are given up."""
        try:
            while True:
                job = self._next_job()
                if job.waits_for:
                    self.pool.wait_for(job.waits_for)
                    self.pool.work.opf_solves += job.waits_for.opf_solves
                    job.waits_for = None
                try:
                    self._weight, self._purpose = job.weight, job.purpose
                    batch = job.waits_for = job.coroutine.send(None)
                except StopIteration as end:
                    self.jobs.remove(job)
                    return job.name, end.value
                heapq.heappush(self._agenda, (max(batch.due, self._now), next(self._numbers), job))
        except BaseException:
            self.abandon_jobs()
            raise

    def _next_job(self) -> Job:
        if not self._by_arrival:
            self._now, _, job = heapq.heappop(self._agenda)
            return job
        self.pool.wait_until(lambda: any(job.is_ready for job in self.jobs))
        entry = min(entry for entry in self._agenda if entry[-1].is_ready)
        self._agenda.remove(entry)
        heapq.heapify(self._agenda)
        self._now = min([entry[0], *(due for due, *_ in self._agenda)])
        return entry[-1]

    def run(self, coroutine: Coroutine[Any, None, Outcome], purpose: str = "") -> Outcome:
        """One job, alone."""
        assert not self.jobs
        self.spawn("alone", coroutine, purpose=purpose)
        return self.next_result()[1]

    def abandon_jobs(self) -> None:
        """Each job can still save what has arrived for it, in a `finally`."""
        self.pool.cancel()
        jobs, self.jobs, self._agenda = self.jobs, [], []
        for job in jobs:
            # What has arrived depends on timing, so it counts only where the clock has ended the run anyway.
            if job.waits_for and self.pool.deadline.has_passed():
                self.pool.work.opf_solves += job.waits_for.opf_solves
            job.coroutine.close()

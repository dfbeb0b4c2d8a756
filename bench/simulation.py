"""What `hybrid` would take on more workers than the machine has, replayed from the tasks of a real run.

The run plans for the simulated number of workers, on the real ones. Its course does not depend on timing, so the same
course can be replayed: the master's own time between its waits, and each task's measured seconds.
"""

import heapq
import time
from dataclasses import dataclass, field
from typing import Any

from ucli.methods.base import Context
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.schedules.memory import Incumbent, Memory, points_kept
from ucli.options import Options
from ucli.problem import Problem
from ucli.workers.deadline import Stopped
from ucli.workers.local import LocalExecutor
from ucli.workers.pool import Batch, Pool
from ucli.workers.tasks import install


@dataclass
class Event:
    master_seconds: float  # before it
    batch: Batch[Any] | None = None
    is_wait: bool = False
    cost: float | None = None  # of a step that has ended,
    gap: float | None = None  # when there is no batch


@dataclass
class Recording:
    workers: int
    events: list[Event] = field(default_factory=list)
    _since: float = field(default_factory=time.thread_time)

    def add(self, **facts: Any) -> None:
        self.events.append(Event(time.thread_time() - self._since, **facts))
        self._since = time.thread_time()

    def replayed(self) -> list[tuple[float, Event]]:
        """Each step, with the second at which it would end."""
        now, steps = 0.0, []
        free_at = [0.0] * self.workers
        waiting: list[tuple[float, int, float, float]] = []  # due, the batch's id, minus the seconds, since when
        left: dict[int, int] = {}
        finished: dict[int, float] = {}

        def start_next() -> None:
            _, batch, seconds, since = heapq.heappop(waiting)
            end = max(free_at[0], since) - seconds
            heapq.heapreplace(free_at, end)
            left[batch] -= 1
            finished[batch] = max(finished.get(batch, 0), end)

        for event in self.events:
            now += event.master_seconds
            while waiting and free_at[0] <= now:
                start_next()
            if event.batch is None:
                steps.append((now, event))
            elif event.is_wait:
                while left[id(event.batch)]:
                    start_next()
                now = max(now, finished[id(event.batch)])
            else:
                left[id(event.batch)] = len(event.batch.wanted)
                for index in event.batch.wanted:
                    heapq.heappush(waiting, (event.batch.due, id(event.batch), -event.batch.seconds[index], now))
        return steps


class _UntilFirstSchedule(Memory):
    def adopt(self, incumbent: Incumbent) -> None:
        raise Stopped


class _RecordingPool(Pool):
    recording: Recording

    def start(self, batch: Batch[Any]) -> None:
        super().start(batch)
        self.recording.add(batch=batch)

    def wait_for(self, batch: Batch[Any]) -> None:
        super().wait_for(batch)
        self.recording.add(batch=batch, is_wait=True)


def record(problem: Problem, workers: int, real_workers: int, until_first_schedule: bool = False) -> Recording:
    """A run with the default options, without a database."""
    executor = LocalExecutor(real_workers, install, problem)
    pool = _RecordingPool(executor, problem, workers, "dynamic")
    pool.slots, pool.recording = real_workers, Recording(workers)
    memory = (_UntilFirstSchedule if until_first_schedule else Memory)(points_kept(problem))
    context = Context(problem, Options(), pool, memory)
    method, ending = Hybrid(context, HybridState()), None
    try:
        while not ending:
            ending = method.step().ending
            context.memory.take_news()
            cost, bound = context.memory.incumbent and context.memory.incumbent.cost, method.lower_bound
            pool.recording.add(cost=cost, gap=1 - bound / cost if cost and bound else None)
    except Stopped:
        pool.recording.add()
    finally:
        executor.shutdown()
    return pool.recording


def to_first_schedule(problem: Problem, workers: int, real_workers: int) -> float:
    return record(problem, workers, real_workers, until_first_schedule=True).replayed()[-1][0]

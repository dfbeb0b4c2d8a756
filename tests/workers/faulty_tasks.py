"""Tasks that go wrong on purpose, the first few times, or that belie their estimates."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from ucli.workers.scheduler import Scheduler


def run(pool, tasks):
    async def job():
        return await scheduler.submit(tasks)

    scheduler = Scheduler(pool)
    return scheduler.run(job())


@dataclass(frozen=True)
class Faulty:
    fault: str
    marks: Path
    times: int = 1
    account = "test"
    noun = "tests"
    is_anytime = False
    likeness = ()

    def effort(self, problem):
        return 1

    def patience(self, problem):
        return 4 if self.fault == "hang" else 60

    def run(self, models, seconds):
        with self.marks.open("a") as file:
            file.write("x")
        if self.fault and self.marks.stat().st_size <= self.times:
            if self.fault == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(600 * (self.fault == "hang"))
            raise ValueError("on purpose")
        print("solvers may chatter")
        return models.problem.name


@dataclass(frozen=True)
class Nap:
    estimate: float
    seconds: float = 0
    account = "test"
    noun = "naps"
    is_anytime = False
    likeness = ()

    def effort(self, problem):
        return self.estimate

    def patience(self, problem):
        return 60

    def run(self, models, seconds):
        time.sleep(self.seconds)
        return self.estimate

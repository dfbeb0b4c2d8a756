"""Tasks that go wrong on purpose, the first few times."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Faulty:
    fault: str
    marks: Path
    times: int = 1
    account = "test"
    likeness = ()

    def patience(self, problem):
        return 4 if self.fault == "hang" else 60

    def run(self, workshop, seconds):
        with self.marks.open("a") as file:
            file.write("x")
        if self.fault and self.marks.stat().st_size <= self.times:
            if self.fault == "die":
                os.kill(os.getpid(), signal.SIGKILL)
            time.sleep(600 * (self.fault == "hang"))
            raise ValueError("on purpose")
        print("solvers may chatter")
        return workshop.problem.name

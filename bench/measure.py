"""Runs the real command, and reads what happened from its database."""

import heapq
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import ucli
from ucli.store.database import open_database
from ucli.store.reading import Reader
from ucli.store.records import Iteration, RunRecord

ROOT = Path(__file__).parent.parent
OUT = ROOT / "bench" / "out"


@dataclass(frozen=True)
class Measured:
    run: RunRecord
    result: ucli.Result
    steps: list[Iteration]
    batches: list[list[float]]
    wall_seconds: float
    first_schedule_seconds: float | None  # from the start of the command
    peak_mb: float  # of the largest process
    database_mb: float

    def seconds_to_cost(self, cost: float) -> float | None:
        """A time limit can cut short the step that finds it."""
        course: list[Iteration | RunRecord] = [*self.steps, self.run]
        return next((own.seconds for own in course if own.cost is not None and own.cost <= cost), None)

    def shares(self) -> dict[str, float]:
        """Of the workers' time; the database's is of the run's."""
        capacity, parts = self.run.workers * self.run.seconds, self.run.seconds_by_part
        shares = {name: parts.get(name, 0) / capacity for name in ("opf", "milp", "bound")}
        shares["opf"] += (parts.get("security", 0) + parts.get("verifier", 0)) / capacity
        return shares | {"database": parts.get("database", 0) / self.run.seconds, "idle": 1 - sum(shares.values())}

    @property
    def idle_share(self) -> float:
        """Also of the first release, whose master solved LPs itself. The tasks of a step cut short count as idle."""
        return 1 - sum(sum(batch[1:]) for batch in self.batches) / (self.run.workers * self.run.seconds)

    def simulated_seconds(self, workers: int) -> float:
        """Each batch is dealt out again, longest task first; whatever else the run spent stays serial."""

        def span(tasks: list[float], count: int) -> float:
            free_at = [0.0] * count
            for seconds in sorted(tasks, reverse=True):
                heapq.heapreplace(free_at, free_at[0] + seconds)
            return max(free_at)

        assert self.run.workers == 1, "with one worker, no two batches overlap"
        return self.run.seconds + sum(span(batch[1:], workers) - sum(batch[1:]) for batch in self.batches)


def keep(run: Measured, case: Path, source: Path) -> None:
    """This commit's results are written out, for other tools to check."""
    if source == ROOT:
        (OUT / f"{case.stem}.json").write_text(json.dumps(run.result.to_json()))


def checked_out(commit: str, folder: Path) -> Path:
    """A copy of that commit, for `solve` to run."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def solve(case: Path | str, *options: object, ranks: int = 0, source: Path = ROOT) -> Measured:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] if ranks else []
    with tempfile.TemporaryDirectory() as folder:
        db, began, peak = Path(folder) / "ucli.db", time.monotonic(), 0
        command = [
            *launcher,
            sys.executable,
            "-P",
            "-m",
            "ucli",
            "solve",
            str(case),
            "--db",
            str(db),
            *map(str, options),
        ]
        environment = os.environ | {"PYTHONPATH": str(source)}
        lines: list[tuple[float, str]] = []
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
        ) as process:
            listener = threading.Thread(
                target=lambda: lines.extend((time.monotonic(), line) for line in process.stderr or ())
            )
            listener.start()
            while listener.is_alive():
                with suppress(psutil.Error):
                    family = psutil.Process(process.pid)
                    peak = max(peak, *(member.memory_info().rss for member in [family, *family.children(True)]))
                listener.join(0.25)
        wall = time.monotonic() - began
        if process.returncode not in (0, 3):
            raise RuntimeError("".join(line for _, line in lines))
        first = next((at - began for at, line in lines if re.search(r"best (cost|surplus) -?\d", line)), None)
        with open_database(db) as database:
            reader = Reader(database)
            stored = reader.run(1), ucli.result(db=db), reader.iterations(1), reader.task_seconds(1)
        return Measured(*stored, wall, first, peak / 1e6, db.stat().st_size / 1e6)

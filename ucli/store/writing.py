"""Writes a run: its start, and then one transaction per step."""

import dataclasses
import hashlib
import json
import os
import socket
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, delete, func, select, update
from sqlalchemy.dialects.sqlite import insert

from ucli import __version__
from ucli.formats.inputs import Inputs
from ucli.methods.base import RUNNING, Ending
from ucli.methods.schedules.memory import (
    FEASIBLE,
    INFEASIBLE,
    SCREENED,
    SOLVER_FAILED,
    News,
    SecurityRecord,
    Verdict,
    schedule_key,
)
from ucli.options import Options
from ucli.problem import Floats, Problem
from ucli.problem.arrays import digest
from ucli.store import codec, locks
from ucli.store import tables as t
from ucli.store.database import Database
from ucli.store.records import Iteration, RunRecord

_CERTAINTY = (SCREENED, SOLVER_FAILED, INFEASIBLE, FEASIBLE)  # a label gives way only to a later one
NO_WORK = {"iterations": 0, "opf_solves": 0, "seconds": 0, "seconds_by_part": "{}"}


@dataclass(frozen=True)
class Progress:
    """This is all that one step adds to the database."""

    totals: Iteration  # of the whole run so far; without a phase if the step is unfinished
    seconds_by_part: dict[str, float]
    news: News
    state: Any  # None: the checkpoint stays
    ending: Ending | None
    multipliers: Floats | None
    task_seconds: list[list[float]]


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def ownership(options: Options, workers: int) -> dict[str, Any]:
    return {
        "options": json.dumps(dataclasses.asdict(options)),
        "status": RUNNING,
        "reason": "",
        "workers": workers,
        "updated_at": _now(),
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "ucli_version": __version__,
    }


def sizes_of(problem: Problem) -> dict[str, int]:
    return {"buses": len(problem.network.buses), "units": problem.units.gen_count, "periods": problem.horizon}


def _rank(label: str, cost: float | None) -> tuple[int, float]:
    """Of two verdicts on one schedule, the surer one ranks higher, and then the cheaper one."""
    return _CERTAINTY.index(label), -(cost or 0)


def _id_of(connection: Connection, table: Table, key: str, **values: Any) -> int:
    connection.execute(insert(table).values(values).on_conflict_do_nothing())
    return connection.execute(select(table.c.id).where(table.c[key] == values[key])).scalar_one()


def _file_id(connection: Connection, content: bytes) -> int:
    sha256 = hashlib.sha256(content).hexdigest()
    return _id_of(connection, t.files, "sha256", sha256=sha256, content=zlib.compress(content, level=1))


@contextmanager
def new_run(
    database: Database,
    inputs: Inputs,
    problem: Problem,
    method: str,
    options: Options,
    workers: int,
    label: str | None = None,
) -> Iterator[int]:
    """Store a new run and yield its id. The run counts as live until the block ends."""
    settings = {name: value for name, value in vars(inputs).items() if name in t.runs.c}
    values = {"method": method, "label": label, "started_at": _now()} | settings | NO_WORK | ownership(options, workers)
    summary = {"fingerprint": digest(problem), "name": problem.name} | sizes_of(problem)
    with ExitStack() as stack:
        with database.transaction(write=True) as connection:
            values["problem_id"] = _id_of(connection, t.problems, "fingerprint", **summary)
            values["problem_file_id"] = _file_id(connection, codec.encode(problem))
            run_id = connection.execute(insert(t.runs), values).lastrowid
            for role, source in inputs.files.items():
                link = {"run_id": run_id, "role": role, "name": source.name}
                connection.execute(insert(t.run_files), link | {"file_id": _file_id(connection, source.content)})
            stack.enter_context(locks.holding(database.path, run_id))
        yield run_id


def inherit(database: Database, run: RunRecord, state: Any, security: SecurityRecord) -> None:
    """Store the state that a new run begins with."""
    writer = Writer(database, run, 0)
    with database.transaction(write=True) as connection:
        for table, content in ((t.checkpoints, state), (t.screenings, security)):
            writer.replace(connection, table, state=codec.encode(content))


def take_over(database: Database, run_id: int, options: Options, workers: int) -> None:
    with database.transaction(write=True) as connection:
        connection.execute(update(t.runs).where(t.runs.c.id == run_id).values(ownership(options, workers)))


class Writer:
    def __init__(self, database: Database, run: RunRecord, points_kept: int) -> None:
        self._database, self._run, self._points_kept = database, run, points_kept
        self._lower_bound = run.lower_bound

    def save(self, progress: Progress) -> None:
        with self._database.transaction(write=True) as connection:
            self.write(connection, progress)
        self._lower_bound = progress.totals.lower_bound

    def write(self, connection: Connection, progress: Progress) -> None:
        totals, news = progress.totals, progress.news
        values = {name: getattr(totals, name) for name in ("cost", "lower_bound", "opf_solves", "seconds")}
        values |= {
            "iterations": totals.number,
            "seconds_by_part": json.dumps(progress.seconds_by_part),
            "updated_at": _now(),
        }
        connection.execute(
            update(t.runs).where(t.runs.c.id == self._run.id),
            values | (progress.ending._asdict() if progress.ending else {}),
        )
        if totals.phase:
            self._add_iteration(connection, progress)
        if progress.state is not None:
            self.replace(connection, t.checkpoints, state=codec.encode(progress.state))
        if news.security:
            self.replace(connection, t.screenings, state=codec.encode(news.security))
        self._add_periods(connection, news)
        ids = {
            schedule_key(verdict.on): self._add_verdict(connection, verdict, totals.number) for verdict in news.verdicts
        }
        if news.incumbent:
            dispatch = news.incumbent.dispatch
            self.replace(
                connection, t.dispatches, schedule_id=ids[schedule_key(dispatch.on)], arrays=codec.encode(dispatch)
            )
        if totals.lower_bound != self._lower_bound or any(verdict.cost is not None for verdict in news.verdicts):
            self._fill_gaps(connection, everywhere=totals.lower_bound != self._lower_bound)

    def replace(self, connection: Connection, table: Table, **values: Any) -> None:
        # An update in place lets SQLite leave alone the pages that do not change.
        if not connection.execute(update(table).where(table.c.run_id == self._run.id), values).rowcount:
            connection.execute(table.insert(), values | {"run_id": self._run.id})

    def _add_iteration(self, connection: Connection, progress: Progress) -> None:
        batches = [[round(seconds, 4) for seconds in batch] for batch in progress.task_seconds]
        multipliers = None if progress.multipliers is None else codec.encode(progress.multipliers.astype(np.float32))
        values = vars(progress.totals) | {
            "run_id": self._run.id,
            "task_seconds": json.dumps(batches, separators=(",", ":")),
            "multipliers": multipliers,
        }
        connection.execute(t.iterations.insert().prefix_with("OR REPLACE"), values)

    def _add_periods(self, connection: Connection, news: News) -> None:
        problem_id, points = self._run.problem_id, t.opf_points.c
        if news.periods:
            outcomes, blobs = [], []
            for key, (outcome, point) in news.periods.items():
                identity = {"problem_id": problem_id, "fingerprint": key}
                outcomes.append(identity | outcome._asdict())
                blobs.append(identity | {"arrays": codec.encode(point)})
            connection.execute(t.opf_results.insert().prefix_with("OR REPLACE"), outcomes)
            connection.execute(t.opf_points.insert(), blobs)
            newest_first = select(points.id).where(points.problem_id == problem_id).order_by(points.id.desc())
            connection.execute(delete(t.opf_points).where(points.id.in_(newest_first.offset(self._points_kept))))

    def _add_verdict(self, connection: Connection, verdict: Verdict, iteration: int) -> int:
        schedules = t.schedules.c
        identity = {"problem_id": self._run.problem_id, "fingerprint": schedule_key(verdict.on)}
        values = {
            "label": verdict.label,
            "cost": verdict.cost,
            "gap": None,
            "period": verdict.period,
            "reason": verdict.reason,
            "scenario": verdict.scenario,
        }
        known = connection.execute(select(schedules.id, schedules.label, schedules.cost).filter_by(**identity)).first()
        if not known:
            marks = np.c_[np.where(verdict.on, ord("1"), ord("0")), np.full(len(verdict.on), ord("\n"))]
            commitment = marks.astype(np.uint8).tobytes().decode().rstrip()
            schedule_id = connection.execute(
                t.schedules.insert(), identity | values | {"commitment": commitment}
            ).lastrowid
        else:
            schedule_id = known.id
            if _rank(verdict.label, verdict.cost) >= _rank(known.label, known.cost):
                connection.execute(update(t.schedules).where(schedules.id == schedule_id), values)
        link = {"run_id": self._run.id, "schedule_id": schedule_id, "iteration": iteration, "label": verdict.label}
        connection.execute(t.run_schedules.insert().prefix_with("OR REPLACE"), link)
        return schedule_id

    def _fill_gaps(self, connection: Connection, everywhere: bool) -> None:
        """Each feasible schedule's gap is to the best bound that any run of its problem has proven."""
        schedules, problem_id = t.schedules.c, self._run.problem_id
        best_bound = select(func.max(t.runs.c.lower_bound)).where(t.runs.c.problem_id == problem_id)
        if (bound := connection.execute(best_bound).scalar()) is None:
            return
        wanted = [schedules.problem_id == problem_id, schedules.cost != 0]
        if not everywhere:
            wanted.append(schedules.gap.is_(None))
        gap = func.max(schedules.cost - bound, 0) / func.abs(schedules.cost)
        connection.execute(update(t.schedules).where(*wanted).values(gap=gap))

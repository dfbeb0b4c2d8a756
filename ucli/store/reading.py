"""Reads runs and their results from the database."""

import dataclasses
import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Executable, Row, Table, func, select

from ucli.errors import InputError
from ucli.formats.inputs import PRICES, Inputs
from ucli.formats.source import Source
from ucli.methods.base import INTERRUPTED, RUNNING
from ucli.methods.schedules.memory import Incumbent, Memory, Outcome, SecurityRecord
from ucli.network.point import Point
from ucli.options import Options
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.window import WindowState, stitched
from ucli.store import codec, locks
from ucli.store import tables as t
from ucli.store.database import Database
from ucli.store.records import PARTIAL_READING, Iteration, KeptWindow, RunRecord, StoredBest, TestedSchedule

Kind = TypeVar("Kind")
CHECK = "check"  # the method of a run that tested a given schedule


class Reader:
    def __init__(self, database: Database) -> None:
        self.database = database

    def _rows(self, query: Executable) -> list[Row]:
        with self.database.transaction() as connection:
            return list(connection.execute(query))

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, zlib.error) as error:
            raise InputError(f"{self.database.path}: the database is damaged ({error})") from error

    def _run_rows(self, *conditions: Any) -> list[Row]:
        query = select(t.runs, t.problems.c.name.label("case"), t.problems.c.fingerprint).join(t.problems)
        return self._rows(query.where(*conditions).order_by(t.runs.c.id))

    def runs(self) -> list[RunRecord]:
        """List all runs. A rolling run's work includes that on the window which it is solving."""
        rows = self._run_rows()
        running = [row.id for row in rows if row.id > 0 and row.status == RUNNING]
        dead = {run_id for run_id in running if not locks.is_held(self.database.path, run_id)}
        # A run that ended properly while the locks were being looked at has a new status by now.
        rows = self._run_rows() if dead else rows
        records = {row.id: self._run_record(row, row.id in dead and row.status == RUNNING) for row in rows}
        return [run.with_work_of(records.get(-run.id)) for run in records.values() if run.id > 0]

    def window_run(self, run_id: int) -> RunRecord:
        """Return the run of the window that a rolling run is solving."""
        return self._run_record(self._run_rows(t.runs.c.id == -run_id)[0], is_dead=False)

    def _run_record(self, row: Row, is_dead: bool) -> RunRecord:
        values = {field.name: getattr(row, field.name) for field in dataclasses.fields(RunRecord)}
        with self._decoding():
            values |= {
                "options": Options(**json.loads(row.options)),
                "seconds_by_part": json.loads(row.seconds_by_part),
            }
        if is_dead:
            values |= {"status": INTERRUPTED, "reason": "its process ended without warning"}
        return RunRecord(**values)

    def run(self, run_id: int | None) -> RunRecord:
        """Return a run. The default is the latest that solved a problem, or else the latest of all."""
        runs = self.runs()
        if not runs:
            raise InputError(f"{self.database.path}: holds no run yet; `ucli solve` starts one")
        if run_id is None:
            return ([run for run in runs if run.method != CHECK] or runs)[-1]
        for run in runs:
            if run.id == run_id:
                return run
        raise InputError(f"{self.database.path}: has no run {run_id}; `ucli report --runs` lists them")

    def inputs(self, run_id: int) -> Inputs:
        rows = self._rows(select(t.run_files, t.files.c.content).join(t.files).where(t.run_files.c.run_id == run_id))
        (run,) = self._rows(select(t.runs).where(t.runs.c.id == run_id))
        with self._decoding():
            files = {row.role: Source(row.name, zlib.decompress(row.content)) for row in rows}
        settings = (field.name for field in dataclasses.fields(Inputs) if field.name in t.runs.c)
        return Inputs(files, **{name: getattr(run, name) for name in settings})

    def problem(self, run_id: int) -> Problem:
        for (content,) in self._rows(select(t.files.c.content).join(t.runs).where(t.runs.c.id == run_id)):
            with self._decoding():
                return codec.decode(Problem, zlib.decompress(content))
        raise InputError(f"{self.database.path}: the database is damaged (the inputs of run {run_id} are lost)")

    def file_names(self) -> dict[int, list[str]]:
        """List the names of each run's files, with the case first."""
        names: dict[int, list[str]] = defaultdict(list)
        for row in self._rows(select(t.run_files).order_by(t.run_files.c.role != "case", t.run_files.c.role)):
            names[row.run_id].append(row.name)
        return names

    def runs_with_contingencies(self) -> set[int]:
        from_file = select(t.run_files.c.run_id).where(t.run_files.c.role == "contingencies")
        by_keyword = select(t.runs.c.id).where(t.runs.c.outages.is_not(None), t.runs.c.id > 0)
        return {run_id for (run_id,) in self._rows(from_file.union(by_keyword))}

    def runs_with_caveats(self) -> set[int]:
        """Return the runs that may shed load, miss a limit, or leave a contingency unsecured."""
        runs, files = t.runs.c, t.run_files.c
        prices = func.coalesce(*(runs[name] for name in PRICES))
        priced = select(runs.id).where(prices.is_not(None), runs.id > 0)
        tables = self._rows(select(files.run_id, t.files.c.content).join(t.files).where(files.role == "constraints"))
        with self._decoding():  # a header alone, as `ucli init` writes it, has no penalty
            constrained = {run_id for run_id, content in tables if len(zlib.decompress(content).splitlines()) > 1}
        return {run_id for (run_id,) in self._rows(priced)} | constrained | self.runs_with_contingencies()

    def best(self, run_id: int) -> StoredBest | None:
        query = select(t.dispatches.c.schedule_id, t.runs.c.cost, t.dispatches.c.arrays).join(t.runs)
        for schedule_id, cost, arrays in self._rows(query.where(t.runs.c.id == run_id)):
            return StoredBest(schedule_id, cost, self._dispatch(run_id, [arrays]))
        # A rolling run has one schedule, once it is finished, and keeps its dispatch by window.
        verified = select(t.run_schedules.c.schedule_id, t.runs.c.cost).join(t.runs).where(t.runs.c.cost.is_not(None))
        for schedule_id, cost in self._rows(verified.where(t.runs.c.id == run_id)):
            dispatch = self.kept_dispatch(run_id)
            return StoredBest(schedule_id, cost, dispatch) if dispatch else None
        return None

    def windows(self, run_id: int, until: int | None = None) -> list[KeptWindow]:
        """List a rolling run's finished windows, or only those that end by the period `until`."""
        rows = t.windows.c
        query = select(*(rows[field.name] for field in dataclasses.fields(KeptWindow))).where(rows.run_id == run_id)
        query = query if until is None else query.where(rows.last_period <= until)
        return [KeptWindow(*row) for row in self._rows(query.order_by(rows.first_period))]

    def window_state(self, run_id: int, first_period: int) -> WindowState:
        rows = t.windows.c
        ((blob,),) = self._rows(select(rows.seam).where(rows.run_id == run_id, rows.first_period == first_period))
        with self._decoding():
            return codec.decode(WindowState, blob)

    def kept_dispatch(self, run_id: int, after: int = 0) -> Dispatch | None:
        """Join the dispatches of a rolling run's finished windows that follow the period `after`."""
        rows = t.windows.c
        query = select(rows.arrays).where(rows.run_id == run_id, rows.first_period > after)
        blobs = [blob for (blob,) in self._rows(query.order_by(rows.first_period))]
        return self._dispatch(run_id, blobs) if blobs else None

    def _dispatch(self, run_id: int, blobs: list[bytes]) -> Dispatch:
        """Where only a part of the problem is stored, the dispatch is cut down to the gens and buses, to fit it."""
        with self._decoding():
            parts = [codec.decode(Dispatch, blob) for blob in blobs]
            whole = stitched(parts) if len(parts) > 1 else parts[0]
        partial = select(t.problems.c.units).join(t.runs).where(t.runs.c.reading == PARTIAL_READING)
        for (gens,) in self._rows(partial.where(t.runs.c.id == run_id)):
            by_bus = whole.vm_pu, whole.va_deg, whole.price_p, whole.price_q
            return Dispatch(whole.on[:gens], whole.p_mw[:gens], whole.q_mvar[:gens], *by_bus)
        return whole

    def checkpoint(self, run_id: int, kind: type[Kind]) -> Kind:
        return self._state(t.checkpoints, run_id, kind)

    def security(self, run_id: int) -> SecurityRecord:
        return self._state(t.screenings, run_id, SecurityRecord)

    def _state(self, table: Table, run_id: int, kind: type[Kind]) -> Kind:
        for (state,) in self._rows(select(table.c.state).where(table.c.run_id == run_id)):
            with self._decoding():
                return codec.decode(kind, state)
        return kind()

    def memory(self, run: RunRecord, capacity: int) -> Memory:
        """Load what a run knows, with the periods that any run of the same problem has solved."""
        results, points = t.opf_results.c, t.opf_points.c
        outcomes = self._rows(
            select(results.fingerprint, results.hourly_cost, results.violation_mw).where(
                results.problem_id == run.problem_id
            )
        )
        blobs = self._rows(
            select(points.fingerprint, points.arrays).where(points.problem_id == run.problem_id).order_by(points.id)
        )
        labels = select(t.schedules.c.fingerprint, t.run_schedules.c.label).join(t.run_schedules)
        best = self.best(run.id)
        with self._decoding():
            return Memory(
                capacity,
                {key: Outcome(*outcome) for key, *outcome in outcomes},
                {key: codec.decode(Point, blob) for key, blob in blobs[-capacity:]},
                dict(map(tuple, self._rows(labels.where(t.run_schedules.c.run_id == run.id)))),
                Incumbent(best.cost, best.dispatch) if best else None,
                security=self.security(run.id),
            )

    def _iteration_rows(self, run_id: int, *columns: Any) -> list[Row]:
        return self._rows(select(*columns).where(t.iterations.c.run_id == run_id).order_by(t.iterations.c.number))

    def iterations(self, run_id: int) -> list[Iteration]:
        columns = (t.iterations.c[field.name] for field in dataclasses.fields(Iteration))
        return [Iteration(*row) for row in self._iteration_rows(run_id, *columns)]

    def task_seconds(self, run_id: int) -> list[list[float]]:
        """List for each batch how long the master waited, and then each task's seconds."""
        return [
            batch for (text,) in self._iteration_rows(run_id, t.iterations.c.task_seconds) for batch in json.loads(text)
        ]

    def multipliers(self, run_id: int, period: int) -> dict[int, Floats]:
        """Return each iteration's multipliers of every output in one period."""
        rows = self._iteration_rows(run_id, t.iterations.c.number, t.iterations.c.multipliers)
        with self._decoding():
            return {number: codec.decode(np.ndarray, blob)[:, period].astype(float) for number, blob in rows if blob}

    def schedules(self, run_id: int) -> list[TestedSchedule]:
        schedules, links = t.schedules.c, t.run_schedules.c
        columns = (
            links.iteration if field.name == "iteration" else schedules[field.name]
            for field in dataclasses.fields(TestedSchedule)
        )
        query = select(*columns).select_from(t.schedules.join(t.run_schedules)).where(links.run_id == run_id)
        return [TestedSchedule(*row) for row in self._rows(query.order_by(links.iteration, schedules.id))]

    def schedule(self, schedule_id: int) -> tuple[int, Flags]:
        """Return the id of a run that tested the schedule, and the schedule."""
        query = select(t.run_schedules.c.run_id, t.schedules.c.commitment).join(t.run_schedules)
        for run_id, text in self._rows(query.where(t.schedules.c.id == min(schedule_id, 2**62)).limit(1)):
            with self._decoding():
                return run_id, np.array([[mark == "1" for mark in line] for line in text.split()])
        raise InputError(f"{self.database.path}: has no schedule {schedule_id}; `ucli report --schedules` lists them")

    def schedule_id(self, problem_id: int, fingerprint: str) -> int:
        where = t.schedules.c.problem_id == problem_id, t.schedules.c.fingerprint == fingerprint
        return self._rows(select(t.schedules.c.id).where(*where))[0].id

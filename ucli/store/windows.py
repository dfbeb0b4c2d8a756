"""Saves the windows of a rolling run.

The window that is being solved is a run of its own, of a problem of its own, both with the negative of the rolling
run's id. So it is saved and resumed like any run. When it ends, all of it is deleted but its result.
"""

import dataclasses
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, insert, select, update

from ucli.methods.base import Ending
from ucli.problem import Dispatch, Problem
from ucli.problem.window import WindowState
from ucli.store import codec
from ucli.store import tables as t
from ucli.store.database import Database
from ucli.store.reading import Reader
from ucli.store.records import KeptWindow, RunRecord
from ucli.store.writing import NO_WORK, Progress, Writer, ownership, sizes_of


class WindowResult(NamedTuple):
    window: KeptWindow
    start: WindowState
    dispatch: Dispatch


class WindowWriter:
    def __init__(self, database: Database, run: RunRecord) -> None:
        self._database, self._run, self._writer = database, run, Writer(database, run, 0)

    def begin(self, problem: Problem, state: Any) -> RunRecord:
        """Create the window's run, or take it over if it exists. `state` is the rolling run's checkpoint."""
        run, window_id = self._run, -self._run.id
        with self._database.transaction(write=True) as connection:
            row = dict(connection.execute(select(t.runs).where(t.runs.c.id == run.id)).one()._mapping)
            if not connection.execute(select(t.runs.c.id).where(t.runs.c.id == window_id)).first():
                names = {"id": window_id, "fingerprint": f"a window of run {run.id}", "name": problem.name}
                connection.execute(insert(t.problems), names | sizes_of(problem))
                connection.execute(insert(t.runs), row | {"id": window_id, "problem_id": window_id} | NO_WORK)
            self._writer.replace(connection, t.checkpoints, state=codec.encode(state))
            connection.execute(update(t.runs).where(t.runs.c.id == window_id), ownership(run.options, run.workers))
        return Reader(self._database).window_run(run.id)

    def end(self, progress: Progress, result: WindowResult | None) -> None:
        """Add the window's work to the rolling run. A result replaces the windows that were solved again with it."""
        with self._database.transaction(write=True) as connection:
            self._delete_window_run(connection)
            self._writer.write(connection, progress)
            if result:
                rows, first = t.windows.c, result.window.first_period
                connection.execute(delete(t.windows).where(rows.run_id == self._run.id, rows.first_period >= first))
                blobs = {"seam": codec.encode(result.start), "arrays": codec.encode(result.dispatch)}
                connection.execute(
                    insert(t.windows), {"run_id": self._run.id, **dataclasses.asdict(result.window), **blobs}
                )

    def stop(self, ending: Ending) -> None:
        """End the rolling run, and keep the window that it is solving so that it can be resumed."""
        with self._database.transaction(write=True) as connection:
            connection.execute(update(t.runs).where(t.runs.c.id == self._run.id), ending._asdict())

    def _delete_window_run(self, connection: Connection) -> None:
        window_id = -self._run.id
        for table in (t.iterations, t.run_schedules, t.dispatches, t.checkpoints, t.screenings):
            connection.execute(delete(table).where(table.c.run_id == window_id))
        for table in (t.opf_results, t.opf_points, t.schedules, t.runs):
            connection.execute(delete(table).where(table.c.problem_id == window_id))
        connection.execute(delete(t.problems).where(t.problems.c.id == window_id))

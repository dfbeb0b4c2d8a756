"""The public functions, on which the command line is built. Notices go to the logger "ucli"."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ucli import verify
from ucli.errors import InputError
from ucli.formats.companions import ROLES
from ucli.formats.inputs import build_problem, changed_files, gather
from ucli.formats.schedule import read_schedule, schedule_from_array
from ucli.formats.source import Source, printable, some
from ucli.methods.base import CONVERGED, NO_SCHEDULE, Context, Ending, Step, require_supported
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.diagnosis import Diagnosis, Remedy, diagnose, remedies
from ucli.methods.schedules.memory import schedule_key
from ucli.methods.search.repair import repair as repair_schedule
from ucli.methods.search.repair import without_needless_changes
from ucli.options import (
    DEFAULT_DATABASE,
    DEFAULT_GAP_PERCENT,
    FLOW_LIMITS,
    NO_OUTAGES,
    SINGLE_OUTAGES,
    Options,
    Resources,
    checked_number,
    require_choice,
)
from ucli.problem import Dispatch, Flags, Problem
from ucli.results import Check, Result, missed_limits, result_of, security_facts, shed_mwh, stored_run
from ucli.rolling import Rolling, require_windows
from ucli.run import OnStep, Runner, continued_options, is_finished, signals_end
from ucli.store import locks
from ucli.store.database import Database
from ucli.store.reading import CHECK, Reader
from ucli.store.records import RunRecord
from ucli.store.writing import new_run, take_over
from ucli.study import Study, stored_study
from ucli.upgrade import doubtful_pairs, reason_to_start_anew
from ucli.workers.mpi import cluster_for
from ucli.workers.pool import Pool, open_pool

log = logging.getLogger("ucli")
File = str | os.PathLike[str]
# The command line sets this, so that a time limit includes starting up and reading.
command_began: ContextVar[float | None] = ContextVar("command_began", default=None)


def read(
    case: File,
    *,
    units: File | None = None,
    load: File | None = None,
    constraints: File | None = None,
    horizon: int | None = None,
    flow_limit: str = "mva",
    storage: File | None = None,
    shed_price: float | None = None,
    controls: File | None = None,
    contingencies: File | None = None,
    offers: File | None = None,
    overload_price: float | None = None,
    reserve_price: float | None = None,
) -> Study:
    """Read a MATPOWER case or a PGLib-UC instance, and the files named here or found beside it.

    `shed_price` and `reserve_price` are in $/MWh, and `overload_price` in $/MVAh. `contingencies` is "all",
    "branches", "none" or a file. Raises InputError with every fault.
    """
    require_choice("the flow limit", flow_limit, FLOW_LIMITS)
    files = zip(ROLES, (units, load, constraints, storage, controls, contingencies, offers), strict=True)
    given = {role: Path(file) if file else None for role, file in files}
    keyword = contingencies.lower() if isinstance(contingencies, str) else None
    if keyword in (*SINGLE_OUTAGES, NO_OUTAGES):
        del given["contingencies"]
    horizon = None if horizon is None else checked_number("horizon", horizon, int)
    inputs = gather(Path(case), given, horizon, flow_limit, log.info)
    if keyword in SINGLE_OUTAGES:
        inputs = replace(inputs, outages=keyword)
    prices = {"shed_price": shed_price, "overload_price": overload_price, "reserve_price": reserve_price}
    checked: dict[str, Any] = {
        name: checked_number(name, own, float) for name, own in prices.items() if own is not None
    }
    inputs = replace(inputs, **checked)
    return Study(inputs, build_problem(inputs, log.info))


def solve(
    study: Study | File,
    *,
    method: str = "hybrid",
    gap: float = DEFAULT_GAP_PERCENT,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    penalty_c: float | None = None,
    penalty_b: float | None = None,
    step: float | None = None,
    workers: int | None = None,
    backend: str | None = None,
    dispatch: str = "dynamic",
    db: File | None = None,
    on_step: OnStep | None = None,
    window: int | None = None,
    lookahead: int | None = None,
    label: str | None = None,
) -> Result:
    """Start a run. `gap` is in percent and `time_limit` in seconds. Raises Interrupted if a signal stops it."""
    began, resources = command_began.get() or time.monotonic(), Resources(workers, backend, dispatch)
    with cluster_for(backend) as cluster:
        options = Options(method, gap, time_limit, max_iterations, penalty_c, penalty_b, step, window, lookahead)
        study = study if isinstance(study, Study) else read(study)
        require_supported(method, study.problem)
        if options.window:
            require_windows(study.problem)
        with (
            open_pool(study.problem, resources, cluster) as pool,
            signals_end(pool.deadline),
            open_database(db, create=True) as database,
        ):
            name = printable(str(label or "")) or None
            return _new_run(database, study, options, pool, began, on_step, name)


def _new_run(
    database: Database,
    study: Study,
    options: Options,
    pool: Pool,
    began: float,
    on_step: OnStep | None,
    label: str | None,
    start: Flags | None = None,
) -> Result:
    reader = Reader(database)
    with new_run(database, study.inputs, study.problem, options.method, options, pool.workers, label) as run_id:
        _go_on(database, reader.run(run_id), study.problem, pool, began, on_step, start=start)
        return _result(reader, run_id, study.problem)


def _go_on(
    database: Database,
    run: RunRecord,
    problem: Problem,
    pool: Pool,
    began: float,
    on_step: OnStep | None,
    was_finished: bool = False,
    start: Flags | None = None,
) -> None:
    if run.options.window:
        Rolling(database, run, problem, pool, began).solve(on_step)
    else:
        Runner(database, run, problem, pool, began).solve(was_finished, on_step, start)


def resume(
    run: int | None = None,
    *,
    gap: float | None = None,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    workers: int | None = None,
    backend: str | None = None,
    dispatch: str = "dynamic",
    db: File | None = None,
    on_step: OnStep | None = None,
) -> Result:
    """Go on with a run, by default the latest, from the database alone.

    `time_limit` counts from now, and `max_iterations` from the run's start. Without either, an interrupted run keeps
    what was left of its own. A finished run goes further only under a new gap or limit.
    """
    began, resources = command_began.get() or time.monotonic(), Resources(workers, backend, dispatch)
    with cluster_for(backend) as cluster, open_database(db) as database:
        reader = Reader(database)
        record = reader.run(run)
        if record.method == CHECK:
            raise InputError(f"run {record.id} only tested a schedule, so there is nothing to resume")
        with locks.holding(database.path, record.id, f" (process {record.pid} on {record.host})"):
            record = reader.run(record.id)
            study = stored_study(reader, record)
            if changed := changed_files(study.inputs):
                log.warning(
                    "changed on disk since run %d began: %s. It goes on with its own copies", record.id, some(changed)
                )
            has_new_aim = not record.options.window and (gap, time_limit, max_iterations) != (None,) * 3
            is_done = is_finished(record) and not has_new_aim
            if is_done and not doubtful_pairs(reader, record):
                return _finished(reader, record, study)
            options = continued_options(record, gap, time_limit, max_iterations)
            study, best = study.as_read_today(), reader.best(record.id)
            with open_pool(study.problem, resources, cluster) as pool, signals_end(pool.deadline):
                if change := reason_to_start_anew(reader, record, study, pool):
                    log.warning("%s. It stays as it is; a new run starts from its schedule, with a new bound", change)
                    options = replace(options, time_limit=options.time_limit and options.time_limit - record.seconds)
                    start = best.dispatch.on if best and best.dispatch.on.shape == study.problem.shape else None
                    return _new_run(database, study, options, pool, began, on_step, record.label, start)
                if is_done:
                    return _finished(reader, record, study)
                take_over(database, record.id, options, pool.workers)
                _go_on(database, reader.run(record.id), study.problem, pool, began, on_step, is_finished(record))
            return _result(reader, record.id, study.problem)


def _finished(reader: Reader, run: RunRecord, study: Study) -> Result:
    further = "a tighter --gap takes it further, as does a --time-limit if its gap is open"
    log.info("run %d is finished; %s", run.id, "its windows are not solved again" if run.options.window else further)
    return _result(reader, run.id, study.problem)


def check(
    schedule: File | ArrayLike | int,
    study: Study | File | None = None,
    *,
    repair: bool = False,
    workers: int | None = None,
    db: File | None = None,
) -> Check:
    """Test a schedule under AC and store the verdict.

    `schedule` is a file or an array of 0 and 1 for `study`, or the id of a stored schedule.
    """
    began, resources = command_began.get() or time.monotonic(), Resources(workers)
    study, on = _schedule_and_study(schedule, study, db)
    problem = study.problem
    with (
        open_pool(problem, resources, None) as pool,
        signals_end(pool.deadline),
        open_database(db, create=True) as database,
        new_run(database, study.inputs, problem, CHECK, Options(), pool.workers) as run_id,
    ):
        reader = Reader(database)
        record = reader.run(run_id)
        runner = Runner(database, record, problem, pool, began)
        with runner.saving_on_stop():
            found, advice, mended = runner.context.scheduler.run(_examined(runner.context, on, repair))
        verdict = "holds" if found.dispatch else "fails, and is repaired" if mended else "fails"
        ending = Ending(CONVERGED if runner.context.memory.incumbent else NO_SCHEDULE, f"the given schedule {verdict}")
        runner.save(Step(CHECK, ending=ending))

        def stored(on: Flags) -> tuple[int, Flags]:
            return reader.schedule_id(record.problem_id, schedule_key(on)), on[: problem.units.gen_count]

        unsecured = runner.context.memory.security.unsecured

        def passed(dispatch: Dispatch) -> Check:
            cost, shed = verify.dispatch_costs(problem, dispatch).total, shed_mwh(problem, dispatch)
            security = security_facts(problem, unsecured, dispatch)
            facts: dict[str, Any] = security | {"shed_mwh": shed, "missed": missed_limits(problem, dispatch)}
            return Check(True, cost, [], [], *stored(dispatch.on), run=run_id, **facts)

        if found.dispatch:
            return passed(found.dispatch)
        repaired = passed(runner.context.evaluator.dispatch_of(mended.on, mended.joint.points)) if mended else None
        security = security_facts(problem, unsecured, None)
        return Check(False, None, found.violations, advice, *stored(on), repaired, run=run_id, **security)


async def _examined(context: Context, on: Flags, repair: bool) -> tuple[Diagnosis, list[Remedy], Candidate | None]:
    evaluator = context.evaluator
    found = await diagnose(evaluator, on)
    advice = await remedies(evaluator, found.failing)
    mended = await repair_schedule(evaluator, context.commitment, on) if repair and not found.dispatch else None
    return found, advice, mended and await without_needless_changes(evaluator, mended, on)


def result(run: int | None = None, *, db: File | None = None) -> Result:
    """A stored run, by default the latest. It may still be running."""
    with open_database(db) as database:
        reader = Reader(database)
        record = reader.run(run)
        return _result(reader, record.id, stored_study(reader, record).problem)


@contextmanager
def open_database(db: File | None, create: bool = False) -> Iterator[Database]:
    with closing(Database(Path(db or os.environ.get("UCLI_DB") or DEFAULT_DATABASE), create)) as database:
        yield database


def _result(reader: Reader, run_id: int, problem: Problem) -> Result:
    return result_of(stored_run(reader, reader.run(run_id)), problem)


def _schedule_and_study(
    schedule: File | ArrayLike | int, study: Study | File | None, db: File | None
) -> tuple[Study, Flags]:
    if study is not None and not isinstance(study, Study):
        study = read(study)
    if isinstance(schedule, int | np.integer):
        with open_database(db) as database:
            reader = Reader(database)
            run_id, on = reader.schedule(int(schedule))
            own = stored_study(reader, reader.run(run_id))
        study = study or own
        return study, schedule_from_array(on[: own.problem.units.gen_count], study.problem, f"schedule {schedule}")
    if study is None:
        raise InputError("a schedule from a file or an array needs the case that it is for")
    if isinstance(schedule, str | os.PathLike):
        return study, read_schedule(Source.load(Path(schedule)), study.problem, log.info)
    return study, schedule_from_array(schedule, study.problem, "the schedule")

"""The public functions, on which the command line is built. Notices go to the logger "ucli"."""

import logging
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ucli.errors import InputError
from ucli.formats.converted import Converted
from ucli.formats.gathering import changed_files, gather
from ucli.formats.schedule import given_schedule, schedule_from_array
from ucli.formats.source import Notify, printable, some
from ucli.methods.base import require_supported
from ucli.notebook.display import log_notice, notices_shown, progress_shown
from ucli.notebook.public_result import Check, Result, result_of, verdict_of
from ucli.notebook.public_study import Study, built
from ucli.options import (
    DEFAULT_GAP_PERCENT,
    GEN_POWER_FACTOR,
    LOAD_POWER_FACTOR,
    SURPLUS_GAP_PERCENT,
    VOLTAGE_BAND,
    Options,
    Resources,
)
from ucli.problem import Flags, Problem
from ucli.problem.stacking import unstacked
from ucli.report.view import load_view, view_of
from ucli.running import starting
from ucli.running.checking import check_schedule
from ucli.running.resuming import doubtful_pairs, reason_to_start_anew
from ucli.running.rolling import Rolling, require_windows
from ucli.running.runner import OnStep, Runner, command_began, continued_options, is_finished, signals_end
from ucli.running.starting import Heritage
from ucli.running.study import Study as StoredStudy
from ucli.running.study import solvable, stored_study
from ucli.store import locks
from ucli.store.database import Database, database_path, open_database
from ucli.store.reading import CHECK, Reader
from ucli.store.records import RunRecord
from ucli.store.writing import inherit, new_run, take_over
from ucli.workers.mpi import cluster_for
from ucli.workers.pool import Pool, open_pool

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("ucli")
File = str | os.PathLike[str]
Table: TypeAlias = "File | pd.DataFrame"


def read(
    case: File,
    *,
    units: "Table | None" = None,
    load: "Table | None" = None,
    constraints: "Table | None" = None,
    horizon: int | None = None,
    flow_limit: str | None = None,
    storage: "Table | None" = None,
    shed_price: float | None = None,
    controls: "Table | None" = None,
    contingencies: "Table | None" = None,
    offers: "Table | None" = None,
    overload_price: float | None = None,
    reserve_price: float | None = None,
    linear_contingency_price: float | None = None,
    response_minutes: float | None = None,
    security: str | None = None,
    scenarios: "Table | None" = None,
    risk_weight: float | None = None,
    risk_level: float | None = None,
    voltage_band: tuple[float, float] | None = None,
    gen_power_factor: float | None = None,
    load_power_factor: float | None = None,
) -> Study:
    """Read a case's file, and the tables that are given here, as files or DataFrames, or found beside it.

    `shed_price` and `reserve_price` are in $/MWh, and `overload_price` in $/MVAh. `contingencies` may also be "all",
    "branches", "gens" or "none". With `linear_contingency_price`, in $/MVAh, they are not secured under AC: their
    overloads under the DC model are priced. `response_minutes` is the time that units have after a contingency.
    `security` is "corrective", the default, or "preventive", under which no one acts after it. With `scenarios`, the
    cost is the mean, or by `risk_weight` also the mean of the dearest 1 − `risk_level` of the probability. The last
    three keywords are for a PyPSA file, as in `from_pypsa`. Raises InputError with every fault.
    """
    keywords = {name: value for name, value in locals().items() if name != "case"}
    if not isinstance(case, str | os.PathLike):
        others = "ucli.from_pandapower and ucli.from_pypsa take those tools' networks"
        raise InputError(f"the case must be a file's path, not {type(case).__name__}; {others}")
    return _study(Path(case), keywords, log_notice)


def from_pandapower(net: Any, **keywords: Any) -> Study:
    """Make a study of a pandapower net, with the keywords of `read`. Warnings tell what is assumed or left out."""
    from ucli.formats.pandapower.conversion import convert

    return _study(convert(net), keywords, log.warning)


def from_pypsa(
    network: Any,
    *,
    voltage_band: tuple[float, float] = VOLTAGE_BAND,
    gen_power_factor: float = GEN_POWER_FACTOR,
    load_power_factor: float = LOAD_POWER_FACTOR,
    **keywords: Any,
) -> Study:
    """Make a study of a PyPSA network, with the keywords of `read`. Warnings tell what is assumed or left out.

    `voltage_band` is for buses without limits, in p.u., and `load_power_factor` for loads without `q_set`.
    `gen_power_factor` gives the Q range of generators and storage units, from their `p_nom`.
    """
    from ucli.formats.pypsa.conversion import Assumptions, convert

    assumptions = Assumptions(voltage_band, gen_power_factor, load_power_factor)
    return _study(convert(network, "", assumptions), keywords, log.warning)


def _study(case: Path | Converted, given: dict[str, Any], notify: Notify) -> Study:
    with notices_shown():
        return built(lambda noting: gather(case, given, noting), notify)


def solve(
    study: Study | File,
    *,
    method: str = "hybrid",
    gap: float | None = None,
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
    start: "int | Result | Table | ArrayLike | None" = None,
    now: Any = None,
    scenario: str | None = None,
) -> Result:
    """Start a run. `gap` is in percent and `time_limit` in seconds. Raises Interrupted if a signal stops it.

    `start` is a run's number, a Result or a schedule to begin with. With `now`, a period's number or time, the time
    before it went as that run planned, in its `scenario` if it had several.
    """
    began, resources = command_began.get() or time.monotonic(), Resources(workers, backend, dispatch)
    with cluster_for(backend) as cluster, progress_shown():
        wanted = DEFAULT_GAP_PERCENT if gap is None else gap
        options = Options(method, wanted, time_limit, max_iterations, penalty_c, penalty_b, step, window, lookahead)
        chosen: StoredStudy = study if isinstance(study, StoredStudy) else read(study)
        if gap is None and chosen.problem.labels.shows_surplus:
            options = replace(options, gap=SURPLUS_GAP_PERCENT)
        require_supported(method, chosen.problem)
        if options.window:
            require_windows(chosen.problem)
        if options.window and start is not None:
            raise InputError("--start cannot be combined with --window")
        chosen, heritage = _started(chosen, start, now, scenario, db)
        with (
            open_pool(chosen.problem, resources, cluster) as pool,
            signals_end(pool.deadline),
            open_database(db, create=True) as database,
        ):
            name = printable(str(label or "")) or None
            return _new_run(database, chosen, options, pool, began, on_step, name, heritage=heritage)


def _started(
    study: StoredStudy, start: Any, now: Any, scenario: str | None, db: File | None
) -> tuple[StoredStudy, Heritage | None]:
    if not isinstance(start, int | np.integer | Result):
        for name in (name for name, value in (("now", now), ("scenario", scenario)) if value is not None):
            raise InputError(f"--{name} needs --start with the number of a run")
        on = None if start is None else given_schedule(start, unstacked(study.problem)[0], log_notice)
        return study if on is None else StoredStudy(study.inputs, starting.from_schedule(study.problem, on)), None
    view = start._view if isinstance(start, Result) else load_view(database_path(db), int(start))
    if view.scenarios and scenario is None and now is not None:
        names = some([str(own.scenario) for own in view.scenarios])
        raise InputError(f"run {view.run.id} has scenarios, so --now needs --scenario, the one that came true: {names}")
    view = view.likeliest if scenario is None else view.of_scenario(scenario)
    problem, periods = starting.from_run(study.problem, starting.Earlier(view.run.id, view.problem, view.dispatch), now)
    with open_database(view.db) as database:
        heritage = starting.heritage(Reader(database), view.run, view.scenario, problem, periods)
    return StoredStudy(study.inputs, problem), heritage


def _new_run(
    database: Database,
    study: StoredStudy,
    options: Options,
    pool: Pool,
    began: float,
    on_step: OnStep | None,
    label: str | None,
    start: Flags | None = None,
    heritage: Heritage | None = None,
) -> Result:
    reader, given = Reader(database), study.problem.labels.start
    if given and start is None and options.method != "hybrid":  # which takes it up by itself
        start = given.on
    with new_run(database, study.inputs, study.problem, options.method, options, pool.workers, label) as run_id:
        if heritage and options.method == "hybrid":
            inherit(database, reader.run(run_id), *heritage)
        _go_on(database, reader.run(run_id), study.problem, pool, began, on_step, start=start)
        return _result(database, run_id, study)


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
    with cluster_for(backend) as cluster, open_database(db) as database, progress_shown():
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
                return _finished(database, record, study)
            options = continued_options(record, gap, time_limit, max_iterations)
            study, best = solvable(study, record), reader.best(record.id)
            with open_pool(study.problem, resources, cluster) as pool, signals_end(pool.deadline):
                if change := reason_to_start_anew(reader, record, study, pool):
                    log.warning("%s. It stays as it is; a new run starts from its schedule, with a new bound", change)
                    options = replace(options, time_limit=options.time_limit and options.time_limit - record.seconds)
                    start = best.dispatch.on if best and best.dispatch.on.shape == study.problem.shape else None
                    return _new_run(database, study, options, pool, began, on_step, record.label, start)
                if is_done:
                    return _finished(database, record, study)
                take_over(database, record.id, options, pool.workers)
                _go_on(database, reader.run(record.id), study.problem, pool, began, on_step, is_finished(record))
            return _result(database, record.id, study)


def _finished(database: Database, run: RunRecord, study: StoredStudy) -> Result:
    further = "a tighter --gap takes it further, as does a --time-limit if its gap is open"
    log.info("run %d is finished; %s", run.id, "its windows are not solved again" if run.options.window else further)
    return _result(database, run.id, study)


def check(
    schedule: "Table | ArrayLike | int | Any",
    study: Study | File | None = None,
    *,
    repair: bool = False,
    time_limit: float | None = None,
    workers: int | None = None,
    db: File | None = None,
) -> Check:
    """Test a schedule under AC and store the verdict.

    `schedule` is a file, a DataFrame, an array of 0 and 1 or a solved PyPSA network for `study`, or the id of a
    stored schedule. Raises OutOfTime if there is no verdict within `time_limit` seconds. A repair that the limit cuts
    short gives the best that it has found.
    """
    began, options = command_began.get() or time.monotonic(), Options(time_limit=time_limit)
    with progress_shown():
        chosen, on = _schedule_and_study(schedule, study, db)
        return verdict_of(check_schedule(chosen, on, options, workers, database_path(db), began, repair))


def result(run: int | None = None, *, db: File | None = None) -> Result:
    """Load a stored run, by default the latest. It may still be running."""
    with open_database(db) as database:
        reader = Reader(database)
        record = reader.run(run)
        return _result(database, record.id, stored_study(reader, record))


def _result(database: Database, run_id: int, study: StoredStudy) -> Result:
    return result_of(view_of(database, run_id, study))


def _schedule_and_study(schedule: Any, study: Study | File | None, db: File | None) -> tuple[StoredStudy, Flags]:
    given = read(study) if study is not None and not isinstance(study, StoredStudy) else study
    if isinstance(schedule, int | np.integer):
        with open_database(db) as database:
            reader = Reader(database)
            run_id, on = reader.schedule(int(schedule))
            stored = stored_study(reader, run := reader.run(run_id))
        chosen = given or solvable(stored, run)
        if given and (scenarios := stored.problem.scenarios):
            on = stored.problem.by_scenario(on)[scenarios.likeliest]
        return chosen, schedule_from_array(on[: stored.problem.units.gen_count], chosen.problem, f"schedule {schedule}")
    if given is None:
        raise InputError("a schedule from a file, an array or a DataFrame needs the case that it is for")
    on = given_schedule(schedule, unstacked(given.problem)[0], log_notice)
    return given, np.tile(on, len(given.problem.probabilities))

"""What has been solved is kept, and what has been lost is solved again."""

import sqlite3
from concurrent.futures import Future
from contextlib import closing, suppress

import numpy as np
import pytest

import ucli
from bench.effort import InlineExecutor
from tests.support import HYBRID, LAGRANGIAN, MATPOWER, context_of, evaluate, problem_of, twin_lines, write_study
from ucli.methods.schedules.memory import SecurityRecord
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.snapshot import Snapshot
from ucli.running import runner
from ucli.store import codec
from ucli.workers import pool
from ucli.workers.deadline import Stopped
from ucli.workers.tasks import Models, OpfTask, ScreeningTask

LOAD = "scale\n" + "".join(f"{0.5 + t / 100}\n" for t in range(40))


@pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN], ids=["hybrid", "lagrangian"])
def test_sittings_too_short_for_one_sweep_add_up_to_a_run(method, monkeypatch):
    """Each sitting gets 15 OPFs, and a sweep needs 40."""
    method_type, state_type = method
    problem, allowed = problem_of(load=LOAD, units="gen,no_load_cost\n2,100"), [0]
    monkeypatch.setattr(pool, "_BUNDLE_SECONDS", 0)

    class Rationed(InlineExecutor):
        def submit(self, function, tasks, *arguments):
            allowed[0] -= isinstance(tasks[0], OpfTask)
            if allowed[0] >= 0:
                return super().submit(function, tasks, *arguments)
            context.scheduler.pool.deadline.at = 0
            return Future()

    saved, memory, steps = codec.encode(state_type()), None, 0
    for _ in range(14):
        context, allowed[0] = context_of(problem, memory=memory, executor=Rationed(), gap=0), 15
        running, memory = method_type(context, codec.decode(state_type, saved)), context.memory
        with suppress(Stopped):
            while not running.step().ending:
                steps += 1
        saved = codec.encode(running.state)
    assert memory.incumbent and steps >= 3


@pytest.mark.parametrize("screenings_before_the_stop", [3, 6, 9])
def test_a_screening_that_is_cut_short_goes_on_where_it_was(screenings_before_the_stop, monkeypatch):
    """Ramps tie the periods and an outage fails, so that a test from the start would find another dispatch."""
    units = "gen,response_mw,ramp_up_mw_h,ramp_down_mw_h,must_run,pmin_mw\n2,10,12,12,1,0"
    problem = problem_of(twin_lines(), units=units, load="load_mw\n50\n100\n62\n95\n55\n58", outages="branches")
    monkeypatch.setattr(pool, "_BUNDLE_SECONDS", 0)

    def screened_until_a_schedule(allowed, memory=None, state=None):
        class Rationed(InlineExecutor):
            def submit(self, function, tasks, *arguments):
                if isinstance(tasks[0], ScreeningTask):
                    if len(screened) == allowed:
                        context.scheduler.pool.deadline.at = 0
                        return Future()
                    screened.append((tasks[0].before.key, *tasks[0].contingencies))
                return super().submit(function, tasks, *arguments)

        screened, context = [], context_of(problem, memory=memory, executor=Rationed())
        running = HYBRID[0](context, state or HYBRID[1]())
        with suppress(Stopped):
            while not context.memory.incumbent:
                running.step()
        context.memory.security = codec.decode(SecurityRecord, codec.encode(context.memory.security))
        return screened, context.memory, codec.decode(HYBRID[1], codec.encode(running.state))

    before, memory, state = screened_until_a_schedule(screenings_before_the_stop)
    (interrupted,) = memory.security.unfinished.values()
    keys = {point.operation(t, 1.0 * interrupted.on[:, t]).key for t, point in enumerate(interrupted.points)}
    passed = {key for key, verified in memory.security.verified.items() if verified.all()}
    after, memory, _ = screened_until_a_schedule(np.inf, memory, state)
    assert len(before) == screenings_before_the_stop and after[0][0] in keys
    assert not passed & {key for key, *_ in after} and not memory.security.unfinished


def test_a_long_step_is_saved_as_it_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(runner, "_SHARE_FOR_SAVES", np.inf)
    monkeypatch.setattr(pool, "_TICK_SECONDS", 1e-3)
    monkeypatch.setattr(pool, "_BUNDLE_SECONDS", 0)
    stored = []

    def look(status, activities):
        with closing(sqlite3.connect("ucli.db")) as connection:
            stored.append(
                connection.execute("SELECT iterations, (SELECT length(state) FROM checkpoints) FROM runs").fetchone()
            )

    token = runner.activity_listener.set(look)
    try:
        ucli.solve(write_study(tmp_path, load=LOAD), max_iterations=1, workers=1)
    finally:
        runner.activity_listener.reset(token)
    sizes = [size for iterations, size in stored if size and not iterations]
    assert sizes == sorted(sizes) and len(set(sizes)) > 2


def test_a_task_lost_to_a_worker_is_neither_remembered_nor_stored():
    class Dying(InlineExecutor):
        is_healthy = False

        def submit(self, *call):
            if self.is_healthy:
                return super().submit(*call)
            future = Future()
            future.set_exception(RuntimeError("the worker died"))
            return future

    executor, on = Dying(), np.ones((2, 1), dtype=bool)
    context = context_of(problem_of(), executor=executor)
    assert evaluate(context, on) == []
    assert (context.memory.outcomes, context.memory.news.periods, context.evaluator.is_known(on)) == ({}, {}, False)
    executor.is_healthy = True
    assert evaluate(context, on)[0].is_feasible


def test_a_failure_of_ipopt_is_not_passed_on_to_later_runs(monkeypatch):
    monkeypatch.setattr(Opf, "solve", lambda *_: [])
    context = context_of(problem_of())
    evaluate(context, np.ones((2, 1), dtype=bool))
    assert (len(context.memory.outcomes), context.memory.news.periods) == (1, {})


def test_ipopt_stops_at_its_time_limit():
    problem = problem_of(MATPOWER / "case118.m")
    snapshot = Snapshot(0, problem.low[:, 0], problem.high[:, 0], np.ones(54))
    opf = Opf(Equations(problem))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(TimeoutError, match="Ipopt took more than"):
        patch.setattr("ucli.network.opf.solver.time.monotonic", lambda: 0)  # so that Ipopt's own clock ends it
        opf.solve(snapshot, seconds=1e-6)


def test_a_slow_opf_is_tried_again_with_more_time(monkeypatch, caplog):
    solve, given = OpfTask.run, []

    def slow(task, models: Models, seconds):
        given.append(seconds)
        if len(given) < 3:
            raise TimeoutError("too slow")
        return solve(task, models, seconds)

    monkeypatch.setattr(OpfTask, "run", slow)
    assert evaluate(context_of(problem_of()), np.ones((2, 1), dtype=bool))[0].is_feasible
    assert given == [given[0], 2 * given[0], 4 * given[0]] and "too slow" in caplog.text

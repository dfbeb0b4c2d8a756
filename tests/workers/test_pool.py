import time

import psutil
import pytest

from tests.support import MATPOWER, problem_of
from tests.workers.faulty_tasks import Faulty, run
from ucli import UcliError
from ucli.options import Resources
from ucli.workers import spare
from ucli.workers.environment import usable_cores
from ucli.workers.pool import bundles, open_pool
from ucli.workers.scheduler import Scheduler


@pytest.mark.parametrize(
    ("fault", "workers", "order"), [("raise", 1, "dynamic"), ("die", 2, "round-robin"), ("hang", 2, "dynamic")]
)
def test_a_fault_costs_a_retry(fault, workers, order, tmp_path, caplog):
    spare.end_spare_workers()
    before = set(psutil.Process().children())
    with open_pool(problem_of(), Resources(workers, dispatch=order), None) as pool:
        assert run(pool, [Faulty(fault, tmp_path / "a"), *[Faulty("", tmp_path / "b")] * 3]) == ["tiny.m"] * 4
    assert (tmp_path / "a").read_text() == "xx"
    assert "trying it again" in caplog.text
    spare.end_spare_workers()
    assert set(psutil.Process().children()) == before


def workers_after(tasks, problem, count):
    with open_pool(problem, Resources(count), None) as pool:
        assert run(pool, tasks) == [problem.name] * len(tasks)
        return {child.pid for child in psutil.Process().children()}


def test_the_next_run_has_the_same_workers_and_its_own_problem(tmp_path):
    tasks, other = [Faulty("", tmp_path / "a")], problem_of(MATPOWER / "case9.m")
    first = workers_after(tasks, problem_of(), 1)
    assert workers_after(tasks, other, 1) == first
    assert workers_after(tasks * 2, other, 2) != first or usable_cores() == 1


def test_a_task_that_a_run_leaves_behind_does_not_hold_up_the_next(tmp_path):
    with open_pool(problem_of(), Resources(1), None) as pool:
        Scheduler(pool).submit([Faulty("hang", tmp_path / "a")])
        while not (tmp_path / "a").exists():
            time.sleep(0.01)
    assert workers_after([Faulty("", tmp_path / "b")], problem_of(), 1)


def test_spare_workers_end_by_themselves(tmp_path, monkeypatch):
    spare.end_spare_workers()
    monkeypatch.setattr(spare, "_IDLE_SECONDS", 0.01)
    before = {child.pid for child in psutil.Process().children()}
    (worker,) = workers_after([Faulty("", tmp_path / "a")], problem_of(), 1) - before
    while psutil.pid_exists(worker):
        time.sleep(0.01)
    assert not spare._spare


def test_a_task_that_always_fails_is_given_up_and_many_end_the_run(tmp_path):
    with open_pool(problem_of(), Resources(1), None) as pool:
        hopeless = Faulty("raise", tmp_path / "a", times=1000)
        assert run(pool, [hopeless, Faulty("", tmp_path / "b")]) == [None, "tiny.m"]
        with pytest.raises(UcliError, match="keep failing: ValueError: on purpose"):
            run(pool, [hopeless] * 12)


def test_no_more_workers_start_than_there_are_cores():
    with open_pool(problem_of(), Resources(usable_cores() + 5), None) as pool:
        assert pool.workers == usable_cores()


def test_dispatch_orders():
    assert bundles([1, 5, 2, 9, 3], 2, "round-robin") == [[0, 2, 4], [1, 3]]
    assert bundles([1, 5, 2, 9, 3], 2, "dynamic") == [[3], [1], [4], [2], [0]]
    short = bundles([0.005] * 24, 2, "dynamic")
    assert (sorted(index for bundle in short for index in bundle), len(short[0]) > 3, len(short[-1])) == (
        list(range(24)),
        True,
        1,
    )

import psutil
import pytest

from tests.support import problem_of
from tests.workers.faulty_tasks import Faulty, run
from ucli import UcliError
from ucli.options import Resources
from ucli.workers.environment import usable_cores
from ucli.workers.pool import bundles, open_pool


@pytest.mark.parametrize(
    ("fault", "workers", "order"), [("raise", 1, "dynamic"), ("die", 2, "round-robin"), ("hang", 2, "dynamic")]
)
def test_a_fault_costs_a_retry(fault, workers, order, tmp_path, caplog):
    before = set(psutil.Process().children())
    with open_pool(problem_of(), Resources(workers, dispatch=order), None) as pool:
        assert run(pool, [Faulty(fault, tmp_path / "a"), *[Faulty("", tmp_path / "b")] * 3]) == ["tiny.m"] * 4
    assert (tmp_path / "a").read_text() == "xx"
    assert "trying it again" in caplog.text
    assert set(psutil.Process().children()) == before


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

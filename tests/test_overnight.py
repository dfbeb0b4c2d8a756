"""Real processes, real signals and a real mpiexec."""

import json
import os
import random
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
import pytest

import ucli
from tests.support import BIN, finish, start_ucli, ucli_process
from ucli.bundled import EXAMPLES

pytestmark = pytest.mark.real_workers

STEPS = 40
LAGRANGIAN = ("solve", "case30.m", "--method", "lagrangian", "--max-iterations", STEPS)
LONG_RUN = ("solve", "case30.m", "--method", "lagrangian")
MPIEXEC = (BIN / "mpiexec", "-n", 3)


def sql(statement, path="ucli.db"):
    with closing(sqlite3.connect(path, timeout=30)) as connection:
        return connection.execute(statement).fetchall()


def iterations():
    with suppress(sqlite3.OperationalError):
        return sql("SELECT count(*) FROM iterations")[0][0] if Path("ucli.db").exists() else 0
    return 0


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("waited in vain")


def under_way(*command, after=2, **options):
    process = start_ucli(*command, **options)
    wait_until(lambda: iterations() >= after or process.poll() is not None)
    return process, psutil.Process(process.pid).children(recursive=True)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def rank(processes, number):
    return next(process for process in processes if process.environ().get("PMI_RANK") == str(number))


def course(path="ucli.db"):
    return sql("SELECT number, mismatch, estimate, cost FROM iterations ORDER BY number", path)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "ucli.db"
    ucli.solve("case30.m", method="lagrangian", max_iterations=STEPS, workers=1, db=path)
    return course(path)


def test_after_kills_at_random_moments_a_run_ends_as_an_unbroken_one(unbroken):
    moments = random.Random(1)
    for file in EXAMPLES.glob("case30.*"):
        shutil.copy(file, ".")
    for command in (LAGRANGIAN, ("resume", "--workers", 1), ("resume", "--dispatch", "round-robin")):
        process, workers = under_way(*command, after=iterations() + moments.randint(1, 6))
        time.sleep(moments.uniform(0, 0.05))
        process.kill()
        finish(process, -signal.SIGKILL)
        wait_until(lambda workers=workers: all(map(has_ended, workers)))
        assert sql("PRAGMA integrity_check") == [("ok",)]
        assert ucli.result().status == "interrupted"
        Path("case30.m").write_text("changed since")
    assert ucli.resume(workers=1).iterations == STEPS  # it has kept its limit
    assert course() == unbroken


def test_a_killed_hybrid_run_keeps_its_incumbent_bound_and_opfs():
    process, _ = under_way("solve", "case30.m", "--gap", 0.01, after=19)
    process.kill()
    finish(process, -signal.SIGKILL)
    before, steps = ucli.result(), []
    after = ucli.resume(on_step=lambda status: steps.append(status.step))
    assert steps[0].phase not in ("open", "first", "relax")
    assert steps[0].cost <= before.cost and steps[0].lower_bound >= before.lower_bound
    assert sql("SELECT count(*) = count(DISTINCT fingerprint) FROM opf_points") == [(1,)]
    assert after.gap <= 1e-4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves_the_run_and_leaves_no_process(number):
    def undo_nohup():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    process, workers = under_way(*LONG_RUN, start_new_session=True, preexec_fn=undo_nohup)
    os.killpg(process.pid, number)
    assert "ucli resume 1" in finish(process, 128 + number).stderr
    assert workers and all(map(has_ended, workers))
    assert sql("SELECT status FROM runs") == [("interrupted",)]
    assert [path.name for path in Path().iterdir()] == ["ucli.db"]


def test_a_killed_worker_costs_a_retry(unbroken):
    process, workers = under_way(*LAGRANGIAN)
    workers[0].kill()
    assert "trying it again" in finish(process).stderr
    assert course() == unbroken


def test_a_live_run_can_be_watched_and_joined_but_not_resumed(cli):
    process, _ = under_way("solve", "case118.m", "--method", "lagrangian", "--horizon", 4, "--workers", 1)
    try:
        assert json.loads(cli("report", "--json").out)["status"] == "running"
        assert "run 1 is still running" in cli("resume", status=2).err
        assert "Run 2, dc" in cli("solve", "case30.m", "--method", "dc", status=3).out
    finally:
        process.terminate()
    finish(process, 143)


def test_a_full_disk_stops_the_run_whole_and_resumable(unbroken):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    error = finish(start_ucli(*LAGRANGIAN, preexec_fn=limit_file_size), status=1).stderr
    assert "disk is full" in error and "ucli resume 1" in error
    assert sql("PRAGMA integrity_check") == [("ok",)]
    assert 0 < iterations() < len(unbroken)
    ucli.resume(workers=1)
    assert course() == unbroken


@pytest.mark.parametrize("order", ["dynamic", "round-robin"])
def test_mpi_is_detected_and_gives_the_result_of_one_process(order, unbroken):
    output = ucli_process(*LAGRANGIAN, "--dispatch", order, launcher=MPIEXEC)
    assert output.stdout.count("Run 1") == output.stderr.count("bundled example") == 1
    assert (course(), sql("SELECT workers FROM runs")) == (unbroken, [(2,)])


def test_under_mpi_bad_input_is_reported_once():
    assert ucli_process("solve", "none.m", launcher=MPIEXEC, status=2).stderr.count("cannot read the file") == 1


def test_under_mpi_an_exception_costs_a_retry(tmp_path):
    (tmp_path / "job.py").write_text(
        "import pathlib, ucli\n"
        "from tests.workers.faulty_tasks import Faulty, run\n"
        "from ucli.options import Resources\n"
        "from ucli.workers import mpi, pool\n"
        "with mpi.cluster_for('mpi') as cluster, pool.open_pool(ucli.read('case30.m').problem, Resources(), cluster) as p:\n"
        "    print(run(p, [Faulty('raise', pathlib.Path('marks'))]))\n"
    )
    process = start_ucli(
        launcher=MPIEXEC, program=["job.py"], environment={"PYTHONPATH": str(Path(__file__).parent.parent)}
    )
    assert "['case30.m']" in finish(process).stdout
    assert Path("marks").read_text() == "xx"


def test_a_lost_rank_leaves_a_run_that_another_back_end_resumes(unbroken):
    process, ranks = under_way(*LAGRANGIAN, launcher=MPIEXEC)
    rank(ranks, 2).kill()
    process.communicate(timeout=120)
    assert process.returncode != 0 and ucli.result().status == "interrupted"
    ucli.resume(workers=1)
    assert course() == unbroken


def test_a_frozen_rank_ends_the_job_instead_of_hanging_it():
    process, ranks = under_way(*LAGRANGIAN, launcher=MPIEXEC)
    rank(ranks, 1).suspend()
    assert "an MPI rank stopped answering; go on with: ucli resume 1" in finish(process, status=1).stderr
    wait_until(lambda: all(map(has_ended, ranks)))


def test_a_signal_to_mpiexec_saves_the_run():
    process, ranks = under_way(*LONG_RUN, launcher=MPIEXEC)
    process.terminate()
    assert "ucli resume 1" in process.communicate(timeout=120)[1]
    wait_until(lambda: all(map(has_ended, ranks)))
    assert sql("SELECT reason FROM runs") == [("stopped by SIGTERM",)]


def test_a_run_outlives_the_reader_of_its_progress(unbroken):
    process = start_ucli(*LAGRANGIAN)
    process.stderr.close()
    with process:
        assert "verified under AC" in process.stdout.read()
    assert (process.returncode, course()) == (0, unbroken)


def test_a_run_waits_for_a_locked_database_but_still_obeys_a_signal():
    process, _ = under_way(*LONG_RUN)
    with closing(sqlite3.connect("ucli.db", timeout=30, isolation_level=None)) as browser:
        browser.execute("BEGIN")
        browser.execute("SELECT * FROM runs").fetchall()
        assert any("waiting for it" in line for line in process.stderr)
        process.terminate()
        assert "ucli resume 1" in finish(process, 143).stderr


def test_a_run_with_scenarios_is_killed_and_goes_on_under_mpi():
    process, _ = under_way("solve", "case30_wind.m", "--shed-price", 100, "--gap", 0.01, after=14)
    process.kill()
    finish(process, -signal.SIGKILL)
    before = ucli.result()
    ucli_process("resume", "--gap", 3, launcher=MPIEXEC)
    after = ucli.result()
    assert before.status == "interrupted" and after.gap <= 0.03 and len(after.table("scenarios")) == 5
    assert before.lower_bound <= after.lower_bound <= after.cost <= before.cost

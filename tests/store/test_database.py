import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import ucli
from tests.support import ROOT, problem_of, random_day, random_market, write_study
from ucli.methods.hybrid.method import HybridState
from ucli.methods.schedules import memory
from ucli.network.point import Cut
from ucli.problem import Problem
from ucli.problem.arrays import digest
from ucli.running import runner
from ucli.store import codec, tables
from ucli.store.database import open_database
from ucli.store.reading import Reader


def sql(statement, path="ucli.db"):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def test_the_migrations_build_the_tables_and_leave_wal_off():
    with open_database(None, create=True) as database, database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
    assert sql("PRAGMA journal_mode") == [("delete",)]
    assert max(ROOT.glob("migrations/versions/*.py")).name.startswith(tables.REVISION)


def test_each_schedule_is_stored_once_and_a_second_run_solves_no_known_period(solved_case30):
    counts = "SELECT (SELECT count(*) FROM schedules), (SELECT count(*) FROM opf_results), count(*) FROM problems"
    before, first = sql(counts), ucli.result()
    assert ucli.check(first.commitment, "case30.m").schedule_id == first.schedule_id
    assert (sql(counts), ucli.result(2).opf_solves) == (before, 6)  # each period is solved only for its final prices
    assert sql("SELECT count(*) FROM schedules WHERE (label = 'feasible') != (gap >= 0 AND cost > 0)") == [(0,)]
    assert sql("SELECT count(*) FROM schedules WHERE label != 'feasible' AND (period IS NULL OR reason = '')") == [(0,)]


def test_only_the_newest_points_are_kept(monkeypatch):
    monkeypatch.setattr(runner, "points_kept", lambda _: 8)
    assert ucli.solve("case30.m", gap=0.01).cost == pytest.approx(12_232.04, abs=0.01)
    assert sql("SELECT count(*) FROM opf_points") == [(8,)]
    assert sql("SELECT count(*) > 16 FROM opf_results") == [(1,)]


def test_a_thousand_iterations_at_118_buses_fit_in_100_mb():
    study = ucli.read("case118.m")
    ucli.check(np.ones((54, 24)), study)
    with pytest.raises(ZeroDivisionError):  # one iteration is enough
        ucli.solve(study, method="lagrangian", on_step=lambda _: 1 / 0)
    (iteration,), (point,) = (
        sql(f"SELECT max({size}) FROM {table}")[0]
        for size, table in (
            ("length(multipliers) + length(task_seconds)", "iterations"),
            ("length(arrays)", "opf_points"),
        )
    )
    page, every_iteration = 4096, iteration + 54 * 25 + 24 * 60  # a new schedule, with 24 new periods
    assert 1000 * (every_iteration + page) + memory.points_kept(study.problem) * (point + page) + 2e6 < 100e6


def make_foreign(path):
    sql("CREATE TABLE mine (x)", path)


def make_newer(path):
    with open_database(path, create=True):
        sql("UPDATE alembic_version SET version_num = '9999'", path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: path.write_text("my notes\n" * 99), "not a ucli database"),
        (make_foreign, "not a ucli database"),
        (make_newer, "a newer ucli wrote this database"),
    ],
)
@pytest.mark.parametrize("command", [("solve", "case30.m"), ("report",), ("resume",), ("init",)])
def test_a_file_that_is_not_ours_is_refused_and_unchanged(make, message, command, cli):
    make(path := Path("other.db"))
    before = path.read_bytes()
    assert message in cli(*command, "--db", path, status=2).err
    assert (path.read_bytes(), list(Path().iterdir())) == (before, [path])


def test_a_missing_database_or_folder_is_not_created_by_accident(cli):
    assert "no such database" in cli("report", status=2).err
    assert "folder is missing or read-only" in cli("init", "--db", "nowhere/u.db", status=2).err
    assert list(Path().iterdir()) == []


def test_a_read_only_database_can_be_reported_but_not_written(solved_case30, cli, monkeypatch):
    connect = sqlite3.connect  # permissions would not stop root
    monkeypatch.setattr(
        sqlite3, "connect", lambda path, **options: connect(f"file:{path}?mode=ro", uri=True, **options)
    )
    assert "12,232.04" in cli("report").out
    assert "read-only" in cli("solve", "case30.m", status=2).err


def test_triggers_in_a_database_never_run(solved_case30, tmp_path):
    sql("CREATE TRIGGER wipe AFTER INSERT ON runs BEGIN DELETE FROM iterations; END")
    with pytest.raises(ucli.UcliError, match=r"ucli\.db"):
        ucli.solve(write_study(tmp_path))
    assert sql("SELECT count(*) > 0 FROM iterations") == [(1,)]


@pytest.mark.parametrize(
    "blob", [b"", b"\x80\x04K\x01.", b'{"watched":{"dtype":"|O","shape":[1],"offset":0}}\n12345678']
)
def test_a_damaged_or_pickled_checkpoint_is_refused(blob, solved_case30):
    sql(f"UPDATE checkpoints SET state = x'{blob.hex()}'")
    with open_database(None) as database, pytest.raises(ucli.InputError, match="damaged"):
        Reader(database).checkpoint(1, HybridState)


@pytest.mark.parametrize("blob", [b"\x80\x04K\x01.", b"null", b'{"name":"x"}\n', b"[" * 10**5], ids=range(4))
def test_a_damaged_or_pickled_problem_is_refused(blob, solved_case30, cli):
    content = zlib.compress(blob).hex()
    sql(f"UPDATE files SET content = x'{content}' WHERE id = (SELECT problem_file_id FROM runs)")
    assert "the database is damaged" in cli("report", status=2).err


@pytest.mark.parametrize("seed", range(8))
def test_a_problem_survives_the_codec(seed):
    problem = problem_of(**random_market(seed)) if seed % 2 else random_day(seed)
    again = codec.decode(Problem, codec.encode(problem))
    assert digest(again, again.labels) == digest(problem, problem.labels)


def test_a_run_is_reported_and_resumed_without_a_reader(tmp_path, cli):
    ucli.solve(ucli.read(write_study(tmp_path), horizon=1), max_iterations=1)
    sql(f"UPDATE files SET content = x'{zlib.compress(b'').hex()}' WHERE id IN (SELECT file_id FROM run_files)")
    assert ucli.resume(gap=1).status == "converged"
    assert "verified under AC" in cli("report").out


def test_a_checkpoint_survives_the_codec_and_gains_new_fields():
    state = HybridState(watched=np.array([3, 4]))
    state.search.neighbourhoods.cuts.append(Cut(2, np.array([1.5, np.inf]), -0.1))
    again = codec.decode(HybridState, codec.encode(state))
    assert (again.watched.tolist(), again.search.neighbourhoods.cuts[0].price.tolist()) == ([3, 4], [1.5, np.inf])
    assert codec.decode(HybridState, b'{"search":{"phase":"first","retired":1}}\n').agenda.clock == 0


def test_a_write_larger_than_the_cache_waits_for_a_reader_with_a_notice_and_obeys_a_stop(monkeypatch, caplog):
    monkeypatch.setattr("ucli.store.database._SECONDS_BEFORE_NOTICE", 1)
    with open_database("ucli.db", create=True) as database, closing(sqlite3.connect("ucli.db")) as browser:
        browser.execute("BEGIN")
        browser.execute("SELECT * FROM runs").fetchall()
        database.signal_number = lambda: 15
        with pytest.raises(ucli.Interrupted), database.transaction(write=True) as connection:
            connection.execute(tables.files.insert(), {"sha256": "", "content": bytes(10**7)})
    assert "locked by another program" in caplog.text

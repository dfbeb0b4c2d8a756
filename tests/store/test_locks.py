"""File systems that have no locks."""

import errno
import fcntl
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import Mock

import pytest

from tests.support import ROOT, write_study
from ucli import InputError
from ucli.store import locks

COMMANDS = [("solve", "case30.m"), ("resume",), ("report",)]


@pytest.fixture
def take_away(monkeypatch):
    def patch(call, code=errno.ENOLCK):
        monkeypatch.setattr(fcntl, call, Mock(side_effect=OSError(code, os.strerror(code))))

    return patch


@pytest.fixture
def killed_run():
    """The lock file that run 4 has left behind."""
    shutil.copy(ROOT / "tests/store/released/format_0001.db", "ucli.db")
    with closing(sqlite3.connect("ucli.db")) as connection, connection:
        connection.execute("UPDATE runs SET status = 'running' WHERE id = 4")
    path = Path("ucli.db-run4.lock")
    path.touch()
    return path


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_without_sqlites_locks_the_database_is_refused_with_a_remedy(command, take_away, killed_run, cli):
    take_away("lockf")
    said = words(cli(*command, status=2).err)
    assert "ucli.db: its file system has no file locks" in said
    assert "--db" in said


@pytest.mark.parametrize("command", COMMANDS)
def test_a_lock_that_fails_inside_sqlite_is_not_taken_for_a_full_disk(command, killed_run, cli, monkeypatch):
    def refuse(*_, **__):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorcode = sqlite3.SQLITE_IOERR_LOCK
        raise error

    monkeypatch.setattr(sqlite3, "connect", refuse)
    assert "ucli.db: its file system has no file locks" in words(cli(*command, status=2).err)


def test_without_flock_a_run_goes_on_and_says_so_once(take_away, cli, tmp_path):
    take_away("flock")
    said = words(cli("solve", write_study(tmp_path), "--horizon", 1, "--workers", 1).err)
    assert said.count("no file locks") == 1
    assert list(tmp_path.glob("*.lock")) == []


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def test_without_flock_a_second_process_is_still_kept_out(code, take_away):
    take_away("flock", code)
    with locks.holding(Path("ucli.db"), 1), pytest.raises(InputError), locks.holding(Path("ucli.db"), 1):
        pass


def test_without_flock_a_killed_run_is_resumed_once_its_file_is_deleted(take_away, killed_run, cli, caplog):
    take_away("flock")
    cli("report")
    for said in (caplog.text, cli("resume", status=2).err):
        assert "cannot tell whether run 4" in words(said)
        assert killed_run.name in "".join(said.split())
    killed_run.unlink()
    cli("resume", "--max-iterations", 5, "--workers", 1)

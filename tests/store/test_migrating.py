"""Throw-away migrations, run on a copy of a released database."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import ROOT
from ucli import UcliError
from ucli.store import database, tables
from ucli.store.database import Database

STORED = Path("ucli.db")
REBUILD_RUNS = f"""
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9000", "{tables.REVISION}"

def upgrade():
    with op.batch_alter_table("runs", recreate="always") as runs:
        runs.add_column(sa.Column("remark", sa.Text()))
"""


@pytest.fixture
def add_migration(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/store/released/format_0001.db", STORED)
    folder = shutil.copytree(ROOT / "migrations", tmp_path / "migrations")
    monkeypatch.setattr(database, "MIGRATIONS", folder)
    monkeypatch.setattr(database, "REVISION", "9000")
    return (folder / "versions/9000_trial.py").write_text


def row_counts():
    with closing(sqlite3.connect(STORED)) as connection:
        names = ("runs", "run_files", "iterations", "checkpoints")
        return [connection.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in names]


def test_a_referenced_table_is_rebuilt_with_every_row_and_its_references_hold_again(add_migration):
    add_migration(REBUILD_RUNS)
    before = row_counts()
    with closing(Database(STORED, create=False)) as upgraded:
        with upgraded.transaction() as connection:
            assert connection.exec_driver_sql("SELECT remark FROM runs").all() == [(None,)] * 4
        with pytest.raises(UcliError, match="FOREIGN KEY"), upgraded.transaction(write=True) as connection:
            connection.exec_driver_sql("UPDATE iterations SET run_id = 99 WHERE run_id = 1")
    assert row_counts() == before


@pytest.mark.parametrize(
    ("statement", "message"),
    [("DELETE FROM runs", "would break the references of .*iterations"), ("DROP TABLE absent", "no such table")],
)
def test_a_failed_migration_leaves_the_file_as_it_was(statement, message, add_migration):
    add_migration(f"{REBUILD_RUNS}    op.execute({statement!r})")
    before = STORED.read_bytes()
    with pytest.raises(UcliError, match=f"ucli.db: .*{message}"):
        Database(STORED, create=False)
    assert STORED.read_bytes() == before


def test_a_run_deleted_by_hand_does_not_bar_the_upgrade(add_migration):
    add_migration(REBUILD_RUNS)
    with closing(sqlite3.connect(STORED)) as connection, connection:
        connection.execute("DELETE FROM runs WHERE id = 1")
    Database(STORED, create=False).close()
    assert row_counts()[0] == 3

import os
import shutil
import sys

from ucli.workers.environment import ONE_THREAD

os.environ.update(ONE_THREAD)

import pytest
from hypothesis import settings

import ucli
from tests.support import inline_pool
from ucli.cli import exit_status

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("UCLI_DB", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture(autouse=True)
def tasks_in_this_process(request, monkeypatch):
    """Starting workers takes longer than most tests, and they would not see what a test has patched."""
    if not request.node.get_closest_marker("real_workers"):
        for module in ("api", "running.checking", "report.topics.security"):
            monkeypatch.setattr(f"ucli.{module}.open_pool", inline_pool)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs a command in this process, checks its exit status, and gives its output."""

    def run(*arguments, status=0):
        monkeypatch.setenv("UCLI_TRACEBACK", "1")
        monkeypatch.setattr(sys, "argv", ["ucli", *map(str, arguments)])
        found, output = exit_status(), capsys.readouterr()
        assert found == status, output.err
        return output

    return run


@pytest.fixture(scope="session")
def case30_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("case30") / "ucli.db"
    ucli.solve("case30.m", db=path, gap=0.01)
    return path


@pytest.fixture
def solved_case30(case30_database, tmp_path):
    """The working folder holds a database with one finished run of the 30-bus example."""
    shutil.copy(case30_database, tmp_path / "ucli.db")

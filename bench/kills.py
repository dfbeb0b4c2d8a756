"""Kills runs at random moments, with every feature on, and checks after each kill that nothing stored is lost."""

import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import ucli
from bench.tables import Row
from ucli.bundled import EXAMPLES
from ucli.report.terminal import money

_KILLS = 100
_LONGEST_WAIT = 2.0  # seconds, from the first line of progress; one kill in five comes before that
_CONTROLS = "kind,element,min,max,step\ntap,11,0.95,1.05,0.0125\nshunt,10,0,20,\n"
_OUTAGES = "contingency,kind,element\nnorth,branch,1\nsouth,branch,36\ntower,branch,6\ntower,branch,7\nunit,gen,3\n"
_TABLES = {"case30_battery": {"controls": _CONTROLS, "contingencies": _OUTAGES}}
_FIGURES = """
SELECT iterations, -cost, lower_bound,
    (SELECT count(*) FROM run_schedules WHERE run_id = 1), (SELECT count(*) FROM windows)
FROM runs WHERE id = 1
"""
_SECURE = "case30_battery", "--shed-price", "900", "--gap", "3"
_RUNS = {
    "secure": _SECURE,
    "secure, in windows": (*_SECURE, "--window", "2", "--lookahead", "1"),
    "118 buses, with branching": ("case118", "--gap", "0.01"),
}


def _stored(db: Path) -> dict[str, float]:
    """Figures that may only rise."""
    if not db.exists():
        return {}
    with closing(sqlite3.connect(db)) as connection:
        if connection.execute("PRAGMA integrity_check").fetchall() != [("ok",)]:
            raise RuntimeError(f"{db} is damaged")
        has_tables = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'windows'").fetchone()
        row = connection.execute(_FIGURES).fetchone() if has_tables else None
    names = "iterations", "saving", "bound", "schedules", "windows"
    return {name: value for name, value in zip(names, row or ()) if value is not None}


def _sitting(arguments: list[str], db: Path, moments: random.Random, patience: float) -> bool:
    """Whether it had to be killed."""
    command, is_early = [sys.executable, "-m", "ucli", *arguments, "--db", str(db)], moments.random() < 0.2
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr
        said = "" if is_early else next((line for line in process.stderr if "iteration" in line), "")
        time.sleep(moments.uniform(0, patience * _LONGEST_WAIT))
        process.kill()
        if process.wait() > 0:
            raise RuntimeError(f"{' '.join(arguments)} failed: {said}{process.stderr.read()}")
    return process.returncode != 0


def _killed_run(folder: Path, moments: random.Random, example: str, *options: str) -> Row:
    for file in EXAMPLES.glob(f"{example}.*"):
        shutil.copy(file, folder)
    for table, text in _TABLES.get(example, {}).items():
        (folder / f"{example}.{table}.csv").write_text(text)
    db, start = folder / "ucli.db", ["solve", str(folder / f"{example}.m"), *options]
    before: dict[str, float] = {}
    kills, losses, patience = 0, 0, 1.0
    while _sitting(["resume", "1"] if before else start, db, moments, patience):
        after = _stored(db)
        losses += any(after.get(name, -float("inf")) < value for name, value in before.items())
        patience = 1.5 * patience if after == before else 1.0  # so that a long task gets done in the end
        before, kills = after, kills + 1
    result = ucli.result(1, db=db)
    return {"kills": kills, "with a loss": losses, "status": result.status, "verified cost $": money(result.cost)}


def kills() -> Iterator[Row]:
    moments, done = random.Random(0), 0
    while done < _KILLS:
        for name, arguments in _RUNS.items():
            with tempfile.TemporaryDirectory() as folder:
                row = _killed_run(Path(folder), moments, *arguments)
            done += int(str(row["kills"]))
            yield {"run": name} | row

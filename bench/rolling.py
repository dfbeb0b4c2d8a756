"""Rolling windows on the 30-bus example: a year beside a tenth of it, and a week beside solving it at once."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import ucli
from bench import measure
from bench.tables import Row, seconds
from ucli.formats.tables.load_table import DAILY_SHAPE
from ucli.formats.tables.table import csv_text
from ucli.report.terminal import money, percent

_KILLED_AFTER = (7, 11, 17)  # seconds


def _load(folder: Path, hours: int) -> Path:
    """The daily shape, with quieter weekends and two seasons."""
    hour = np.arange(hours)
    scale = (
        np.resize(DAILY_SHAPE, hours)
        * np.where(hour // 24 % 7 < 5, 1, 0.88)
        * (0.9 + 0.1 * np.cos(4 * np.pi * hour / 8760))
    )
    times = np.datetime_as_string(np.datetime64("2030-01-07T00:00") + hour * np.timedelta64(1, "h"))
    (path := folder / f"hours_{hours}.csv").write_text(
        csv_text([("time", "scale"), *zip(times.tolist(), scale.round(4).tolist())])
    )
    return path


def _sitting(arguments: list[str], killed_after: float) -> tuple[bool, float, float]:
    """Whether it finished; and the peak memory of its master and of any worker, in MB."""
    began, master, worker = time.monotonic(), 0, 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen([sys.executable, "-m", "ucli", *arguments], **quiet) as process:
        while process.poll() is None and time.monotonic() - began < killed_after:
            with suppress(psutil.Error):
                master = max(master, process.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in process.children(True))])
            time.sleep(0.2)
        if process.poll() is None:
            process.kill()
    return process.returncode == 0, master / 1e6, worker / 1e6


def year(folder: Path) -> Iterator[Row]:
    for hours in (876, 8760):
        with tempfile.TemporaryDirectory() as scratch:
            db, began = Path(scratch) / "ucli.db", time.monotonic()
            start = [
                "solve",
                "case30.m",
                "--load",
                str(_load(folder, hours)),
                "--window",
                "24",
                "--lookahead",
                "6",
                "--gap",
                "5",
            ]
            sittings: list[tuple[bool, float, float]] = []
            for limit in (*_KILLED_AFTER, np.inf):
                sittings.append(_sitting([*(["resume"] if sittings else start), "--db", str(db)], limit))
                if sittings[-1][0]:
                    break
            took, result = time.monotonic() - began, ucli.result(db=db)
            yield {
                "hours": hours,
                "kills": len(sittings) - 1,
                "took": seconds(took),
                "verified cost $": money(result.cost),
                "mean gap of a window": percent(float(np.mean([window["gap"] for window in result.windows or ()]))),
                "peak MB, master": round(max(master for _, master, _ in sittings)),
                "of a worker": round(max(worker for *_, worker in sittings)),
                "database MB": round(db.stat().st_size / 1e6, 1),
            }


def week(folder: Path) -> Iterator[Row]:
    options, whole = ("--load", _load(folder, 168), "--gap", 0.5), None
    for name, windows in (
        ("at once", ()),
        ("24 + 12", ("--window", 24)),
        ("24 + 0", ("--window", 24, "--lookahead", 0)),
    ):
        run = measure.solve("case30.m", *options, *windows)
        assert run.result.cost
        whole = whole or run.result.cost
        above = percent(run.result.cost / whole - 1)
        yield {
            "periods": name,
            "cost $": money(run.result.cost),
            "above at once": above,
            "took": seconds(run.wall_seconds),
        }

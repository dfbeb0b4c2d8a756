"""How long one OPF takes within a run, beside the peers and an earlier commit, and how long ucli takes to start."""

import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bench import instances, measure, peer_opf
from bench.tables import Row, seconds

_Arguments = tuple[Path | str, *tuple[object, ...]]
_REPEATS_OF_PEERS = {"case118": 7, "case1354pegase": 3, "case3012wp": 1}


def _study(network: str, folder: Path) -> _Arguments:
    if network == "case118":
        return "case118.m", "--load", "case118.3day.load.csv", "--method", "lagrangian"
    return instances.write_study(network, folder, 12), "--max-iterations", 10


def _seconds_per_opf(study: _Arguments, source: Path) -> tuple[float, float]:
    """Of the OPFs alone, and of the whole run."""
    run = measure.solve(*study, "--workers", 1, source=source)
    return run.result.opf_seconds / run.result.opf_solves, run.wall_seconds / run.result.opf_solves


def beside_peers(folder: Path) -> Iterator[Row]:
    for network, repeats in _REPEATS_OF_PEERS.items():
        ours, whole = _seconds_per_opf(_study(network, folder), measure.ROOT)
        row: Row = {"network": network, "ucli, per OPF": seconds(ours), "whole run, per OPF": seconds(whole)}
        for peer, timed in (("PYPOWER", peer_opf.pypower_seconds), ("MATPOWER", peer_opf.matpower_seconds)):
            theirs = timed(instances.network_file(network), repeats)
            row[peer] = f"{seconds(theirs)} ({theirs / ours:.1f}×, {theirs / whole:.1f}×)" if theirs else "-"
        yield row


def beside_commit(commit: str, folder: Path) -> Iterator[Row]:
    """Both run at once, on a core each, so that the machine's changes of speed fall on both alike."""
    sources = measure.ROOT, measure.checked_out(commit, folder)
    for network in _REPEATS_OF_PEERS:
        with ThreadPoolExecutor() as threads:
            (ours, _), (theirs, _) = threads.map(partial(_seconds_per_opf, _study(network, folder)), sources)
        yield {"network": network, "this": seconds(ours), commit: f"{seconds(theirs)} ({theirs / ours:.2f}×)"}


def start_up() -> Iterator[Row]:
    first = measure.solve("case118.m", "--max-iterations", 3).first_schedule_seconds or float("nan")
    pypower = peer_opf.pypower_seconds(instances.network_file("case118"), 7) or float("nan")
    began = time.monotonic()
    subprocess.run([sys.executable, "-m", "ucli", "--help"], capture_output=True, check=True)
    yield {
        "first schedule, case118": seconds(first),
        "in PYPOWER OPFs": f"{first / pypower:.1f}",
        "--help": seconds(time.monotonic() - began),
    }

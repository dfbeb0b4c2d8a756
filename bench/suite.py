"""The suite by which a change to the methods is judged, beside another commit."""

import json
import math
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean, stdev
from typing import NamedTuple

from bench import measure
from bench.studies import MAIN, PGLIB_DAYS, WINDY_DAY, Study
from bench.tables import Row
from ucli.options import DEFAULT_GAP_PERCENT
from ucli.report.terminal import money, percent
from ucli.workers.environment import usable_cores

_HARD_DAYS = WINDY_DAY, "stores_case500_goc", "stores_case793_goc", "stores_case1354_pegase"
_DAYS = (*PGLIB_DAYS, "activ500_day", "texas2000", *_HARD_DAYS)
STUDIES = (*(name for name in MAIN if name != WINDY_DAY), "rts24_secure", *_DAYS)
_NARROWEST, _WIDEST = 5e-4, 1.0  # gaps count as no less and no more, and a run without a schedule as the widest
_SHORT = 1 / 3  # of each time limit


class Outcome(NamedTuple):
    cost: float | None
    gap: float

    @classmethod
    def of(cls, cost: float | None, bound: float | None) -> "Outcome":
        gap = (cost - bound) / abs(cost) if cost and bound is not None else _WIDEST
        return cls(cost, min(max(gap, _NARROWEST), _WIDEST))


def settings(study: Study) -> tuple[float, str]:
    """The gap to stop at, and the contingencies."""
    name = study.case.stem
    return DEFAULT_GAP_PERCENT if name in _DAYS else 0.01, "all" if name.endswith("secure") else "none"


def _timed(study: Study, source: Path) -> Outcome:
    gap, contingencies = settings(study)
    options = "--workers", 2, "--time-limit", study.seconds, "--gap", gap, "--contingencies", contingencies
    run = measure.solve(study.case, *options, source=source)
    measure.keep(run, study.case, source)
    return Outcome.of(run.result.cost, run.result.lower_bound)


def _by_effort(study: Study, source: Path) -> Outcome:
    arguments = study.case.resolve(), _SHORT * study.seconds, *settings(study)
    command = [sys.executable, "-m", "bench.effort", *map(str, arguments)]
    return Outcome.of(*json.loads(subprocess.run(command, cwd=source, stdout=subprocess.PIPE, check=True).stdout))


def noise(ratios: Sequence[float]) -> float:
    """Two standard errors of their geometric mean, as a share of it."""
    return 2 * stdev(map(math.log, ratios)) / math.sqrt(len(ratios))


def _row(name: str, commits: Iterable[str], outcomes: Sequence[Outcome]) -> Row:
    row: Row = {"study": name}
    for commit, outcome in zip(commits, outcomes):
        row |= {f"cost $, {commit}": money(outcome.cost), f"gap, {commit}": percent(outcome.gap)}
    if len(outcomes) == 2:
        ours, theirs = outcomes
        dearer = f"{ours.cost / theirs.cost - 1:+.3%}" if ours.cost and theirs.cost else "-"
        row |= {"cost": dearer, "gap": f"{ours.gap / theirs.gap:.2f}×"}
    return row


def _means(commits: Iterable[str], every: Sequence[Sequence[Outcome]]) -> Row:
    means = [Outcome(None, geometric_mean(own.gap for own in column)) for column in zip(*every)]
    row = _row("geometric mean", commits, means)
    if len(means) == 2 and len(every) > 1:
        row["gap"] = f"{row['gap']} ± {noise([ours.gap / theirs.gap for ours, theirs in every]):.0%}"
        if costs := [ours.cost / theirs.cost for ours, theirs in every if ours.cost and theirs.cost]:
            row["cost"] = f"{geometric_mean(costs) - 1:+.3%}" + (f" ± {noise(costs):.3%}" if len(costs) > 1 else "")
    return row


def compared(studies: Iterable[Study], sources: dict[str, Path], is_short: bool) -> Iterator[Row]:
    """Timed commits take turns on each study, so that the machine's changes of speed fall on both."""

    def outcomes(study: Study) -> tuple[str, list[Outcome]]:
        return study.case.stem, [(_by_effort if is_short else _timed)(study, source) for source in sources.values()]

    every = []
    with ThreadPoolExecutor(usable_cores() if is_short else 1) as threads:
        for name, own in threads.map(outcomes, list(studies)):
            every.append(own)
            yield _row(name, sources, own)
    yield _means(sources, every)

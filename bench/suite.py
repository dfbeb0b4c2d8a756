"""The suite by which a change to the methods is judged, beside another commit."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

from bench import measure
from bench.studies import MAIN, PGLIB_DAYS, WINDY_DAY, Study
from bench.tables import Row
from ucli.report.terminal import money, percent

STUDIES = (*(name for name in MAIN if name != WINDY_DAY), "rts24_secure", *PGLIB_DAYS, "activ500_day", "texas2000")
_NARROWEST, _WIDEST = 5e-4, 1.0  # gaps count as no less and no more, and a run without a schedule as the widest


class Outcome(NamedTuple):
    cost: float | None
    gap: float


def _options(name: str) -> list[object]:
    if name in (*PGLIB_DAYS, "activ500_day", "texas2000"):
        return []
    return ["--gap", 0.01, *["--contingencies", "all"] * name.endswith("secure")]


def _outcome(study: Study, source: Path) -> Outcome:
    run = measure.solve(
        study.case, "--workers", 2, "--time-limit", study.seconds, *_options(study.case.stem), source=source
    )
    measure.keep(run, study.case, source)
    gap = _WIDEST if run.result.gap is None else run.result.gap
    return Outcome(run.result.cost, min(max(gap, _NARROWEST), _WIDEST))


def _row(name: str, commits: Sequence[str], outcomes: Sequence[Outcome]) -> Row:
    row: Row = {"study": name}
    for commit, outcome in zip(commits, outcomes):
        row |= {f"cost $, {commit}": money(outcome.cost), f"gap, {commit}": percent(outcome.gap)}
    if len(outcomes) == 2:
        ours, theirs = outcomes
        dearer = f"{ours.cost / theirs.cost - 1:+.3%}" if ours.cost and theirs.cost else "-"
        row |= {"cost": dearer, "gap": f"{ours.gap / theirs.gap:.2f}×"}
    return row


def compared(studies: Iterator[Study], sources: dict[str, Path]) -> Iterator[Row]:
    """The commits take turns on each study, so that the machine's changes of speed fall on both."""
    every = []
    for study in studies:
        every.append([_outcome(study, source) for source in sources.values()])
        yield _row(study.case.stem, list(sources), every[-1])
    means = [Outcome(None, geometric_mean(own.gap for own in column)) for column in zip(*every)]
    yield _row("geometric mean", list(sources), means)

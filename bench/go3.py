"""The problems of the GO Competition 3 in a folder, each with a time limit by its size."""

import sys
from collections.abc import Iterator
from pathlib import Path

import ucli
from bench import measure
from bench.tables import Row, seconds
from ucli.problem import Problem
from ucli.report.exports.go3_solution import write_solution
from ucli.report.terminal import money, percent

_LIMITS = ((10, 168, 30), (50, 168, 60), (100, 24, 120), (100, 48, 300))  # the most buses and hours, and the seconds
_CONTESTS_LIMIT = 600  # in its first division


def _limit(problem: Problem) -> float:
    buses, hours = len(problem.network.buses), problem.periods.hours.sum()
    return next((limit for most, longest, limit in _LIMITS if buses <= most and hours <= longest), _CONTESTS_LIMIT)


def scored(folder: Path, names: tuple[str, ...], time_limit: float | None) -> Iterator[Row]:
    """With names, only the files whose own name has one of them. Each solution is written out for other scorers."""
    for path in sorted([*folder.glob("*.json"), *folder.glob("*.json.gz")], key=lambda path: path.name[4:]):
        if names and not any(name in path.name for name in names):
            continue
        try:
            problem = ucli.read(path).problem
        except ucli.InputError as error:
            print(f"left out: {error.faults[0]}", file=sys.stderr)
            continue
        name, limit = path.name.partition(".")[0], time_limit or _limit(problem)
        run = measure.solve(path, "--workers", 2, "--time-limit", limit)
        write_solution(run.result._view, measure.OUT / f"{name}.solution.json")
        yield {
            "problem": name,
            "limit": seconds(limit),
            "took": seconds(run.wall_seconds),
            "score $": money(run.result.surplus),
            "at most $": money(run.result.lower_bound and -run.result.lower_bound),
            "gap": percent(run.result.gap),
            "within 1%": seconds(run.result.cost and run.seconds_to_cost(run.result.cost + abs(run.result.cost) / 100)),
            "peak MB": round(run.peak_mb),
        }

"""A day with what a market clears, beside the same day without."""

import csv
import itertools
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ucli
from bench import measure
from bench.studies import Study
from bench.tables import Row, seconds
from ucli.formats.tables.table import csv_text
from ucli.problem import Problem

_BLOCKS, _INTERFACES = 4, 10
_HEAVIEST = 0.95  # of each interface's highest flow without limits
_PRICES = "--reserve-price", 1000


def _read(path: Path) -> list[dict[str, Any]]:
    with path.open() as file:
        return list(csv.DictReader(file))


def _write(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    header = list(dict.fromkeys(name for row in rows for name in row))
    path.write_text(csv_text([header, *([row.get(name, "") for name in header] for row in rows)]))


def _offers(problem: Problem) -> list[dict[str, Any]]:
    """Each unit that may stop offers its own costs in equal blocks, up to 10% dearer as the load is higher."""
    markup, rows = 1 + 0.1 * problem.total_load_mw / problem.total_load_mw.max(), []
    gens = np.flatnonzero(problem.units.available & ~problem.units.must_run)
    ends = [problem.high * block / _BLOCKS for block in range(_BLOCKS + 1)]
    for low, high in itertools.pairwise(ends):
        price = markup * problem.running_cost.slope((low + high) / 2)
        for gen, period in itertools.product(gens.tolist(), range(len(problem.periods))):
            block = {"mw": float((high - low)[gen, period]), "price": round(float(price[gen, period]), 2)}
            rows.append({"gen": gen + 1, "period": period + 1} | block)
    return rows


def _interfaces(result: ucli.Result) -> list[dict[str, Any]]:
    """Each is three of the branches that carry most, limited to a little less than they would carry."""
    assert result.flow_p_from_mw is not None
    flow, rows = result.flow_p_from_mw, []
    largest = np.argsort(-abs(flow).mean(axis=1))[:: max(len(flow) // 300, 1)][: 3 * _INTERFACES]
    for number, branches in enumerate(largest.reshape(3, -1).T, 1):
        sign = np.sign(flow[branches].mean(axis=1))
        limits = {"max": round(_HEAVIEST * float((sign @ flow[branches]).max())), "penalty": 500}
        for branch, own in zip(branches.tolist(), sign.tolist()):
            rows.append(
                {"constraint": f"path {number}", "variable": "flow_mw", "element": branch + 1, "coefficient": own}
                | limits
            )
    return rows


def write_market(day: Path, solved: ucli.Result, folder: Path) -> Path:
    """With offers by period, ten interfaces, and every reserve product, also from stores."""
    problem, case = ucli.read(day).problem, folder / f"{day.stem}_market.m"
    shutil.copy(day, case)
    units, load = (_read(day.with_suffix(f".{role}.csv")) for role in ("units", "load"))
    for row in units:
        gen = int(row["gen"]) - 1
        size = 0 if problem.units.must_run[gen] else float(problem.units.pmax_mw[gen])
        is_quick = problem.units.min_down_h[gen] <= 1
        row |= {
            "reg_max_mw": round(size / 20, 1),
            "reg_cost": 6 + gen % 5,
            "nonspin_max_mw": size * int(is_quick),
            "nonspin_cost": 1,
        }
    for row, load_mw in zip(load, problem.total_load_mw.tolist()):
        shares = {"reg_up": 0.01, "reg_down": 0.01, "spin_down": 0.01, "nonspin": 0.03}
        row |= {name: round(share * load_mw, 1) for name, share in shares.items()}
    tables = {"units": units, "load": load, "offers": _offers(problem), "constraints": _interfaces(solved)}
    if (storage := day.with_suffix(".storage.csv")).exists():
        tables["storage"] = [row | {"reg_max_mw": row["discharge_mw"], "reg_cost": 4} for row in _read(storage)]
    for role, rows in tables.items():
        _write(case.with_suffix(f".{role}.csv"), rows)
    return case


def first_schedules(studies: Iterable[Study], sources: dict[str, Path]) -> Iterator[Row]:
    """Each run ends as soon as it has a schedule and any bound."""
    for day, limit in studies:
        options = "--workers", 2, "--time-limit", limit, "--gap", 99
        runs = {f"plain, {commit}": measure.solve(day, *options, source=source) for commit, source in sources.items()}
        plain = runs["plain, this"]
        runs["market, this"] = measure.solve(write_market(day, plain.result, measure.OUT), *options, *_PRICES)
        for name, run in runs.items():
            first, usual = run.first_schedule_seconds, plain.first_schedule_seconds
            took = f"{seconds(first)} ({first / usual:.2f}×)" if first and usual else seconds(first)
            yield {"study": day.stem, "day": name, "first schedule": took, "peak MB": round(run.peak_mb)}

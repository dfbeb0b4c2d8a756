"""Schedule files: a table with a row per unit and a column per period, or the JSON of `ucli report`."""

from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.pglib_uc import read_json
from ucli.formats.source import Notify, Source
from ucli.formats.tables.table import csv_text, read_table
from ucli.formats.tables.timestamps import hours_since_first, looks_like_timestamp
from ucli.formats.tables.units_table import rows_by_unit
from ucli.problem import Flags, Problem


def read_schedule(source: Source, problem: Problem, notify: Notify) -> Flags:
    if source.suffix == ".json" or source.content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        data = read_json(source)
        if not isinstance(data, dict) or data.get("commitment") is None:
            raise InputError(f"{source.name}: the JSON holds no 'commitment'")
        return schedule_from_array(data["commitment"], problem, f"{source.name}: 'commitment'")
    faults: list[str] = []
    table = read_table(source, lambda name: name in ("gen", "name") or name[:1].isdigit(), faults, notify)
    columns = _period_columns([name for name in table.columns if name not in ("gen", "name")], table.titles)
    count = len(problem.periods)
    if strangers := [name for period, name in columns.items() if period < 0]:
        raise InputError(f"{source.name}: unknown column {strangers[0][:60]!r}; the header must be gen,1,2,...,{count}")
    if len(columns) != count:
        raise InputError(
            f"{source.name}: has {len(columns)} periods, but the problem has {count}; see --horizon, --load"
        )
    if missing := set(range(1, count + 1)) - columns.keys():
        raise InputError(f"{source.name}: the header must be gen,1,2,...,{count}, but {min(missing)} is missing")
    rows, units = rows_by_unit(table, problem.units.gen_count), problem.units
    on = np.zeros((units.gen_count, count), dtype=bool)
    for unit in range(units.gen_count):
        if unit in rows:
            faults_before = len(faults)
            flags = [rows[unit].flag(columns[period + 1]) for period in range(count)]
            if None in flags and len(faults) == faults_before:
                rows[unit].fault(f"period {flags.index(None) + 1} is empty; write 0 or 1")
            on[unit] = [bool(flag) for flag in flags]
        elif units.available[unit] and "gen" in table.columns:
            table.fault(f"has no row for {units.label(unit)}")
    if faults:
        raise InputError(*faults)
    return schedule_from_array(on, problem, source.name)


def _period_columns(names: list[str], titles: dict[str, str]) -> dict[int, str]:
    """Column names by period, from numbers or from timestamps that rise from left to right."""
    texts = [titles[name] for name in names]
    for day_first in (True, False) if all(map(looks_like_timestamp, texts)) and texts else ():
        try:
            if (np.diff(hours_since_first(texts, day_first)) > 0).all():
                return dict(enumerate(names, 1))
        except ValueError:
            continue
    numbers = (name.removesuffix(".0") for name in names)
    return {
        int(number) if number.isdecimal() and len(number) < 9 else -index: name
        for index, (number, name) in enumerate(zip(numbers, names), 1)
    }


def schedule_from_array(values: Any, problem: Problem, name: str) -> Flags:
    """Check one row of 0 and 1 per row of mpc.gen, and add the DC line ends, which are always on."""
    shape = problem.units.gen_count, len(problem.periods)
    try:
        given = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        given = np.zeros(0)
    if given.shape != shape or not np.isin(given, (0, 1)).all():
        raise InputError(f"{name} must hold {shape[0]} rows, one per unit, of {shape[1]} values that are 0 or 1")
    on = np.ones(problem.shape, dtype=bool)
    on[: shape[0]] = given
    return on


def schedule_text(commitment: Flags) -> str:
    header = ["gen", *range(1, commitment.shape[1] + 1)]
    return csv_text([header, *([gen, *row] for gen, row in enumerate(commitment.astype(int).tolist(), 1))])

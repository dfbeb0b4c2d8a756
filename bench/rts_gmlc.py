"""A day of PGLib-UC's RTS-GMLC instances on MATPOWER's network of the same system, without reserve or the DC line."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bench.instances import PGLIB, network_file
from ucli.formats.matpower.case import case_text, read_case
from ucli.formats.source import Source
from ucli.formats.tables.table import csv_text
from ucli.problem import Floats

_HOURS = 24
_BUS, _QMAX, _PMAX = 0, 3, 8
_HEADER = (
    *("gen", "name", "available", "must_run", "min_up_h", "min_down_h", "ramp_up_mw_h", "ramp_down_mw_h"),
    *("startup_mw", "shutdown_mw", "initial_h", "initial_mw", "shutdown_cost"),
    *("start_cost", "warm_start_cost", "warm_after_h", "cold_start_cost", "cold_after_h"),
)


def _thermal_cells(unit: dict[str, Any]) -> list[Any]:
    limits = ("time_up_minimum", "time_down_minimum", "ramp_up_limit", "ramp_down_limit", "ramp_startup_limit")
    cells = [unit[key] for key in ("must_run", *limits, "ramp_shutdown_limit")]
    cells += [unit["time_up_t0"] or -unit["time_down_t0"], unit["power_output_t0"], 0]
    hot, *colder = unit["startup"]
    return [*cells, hot["cost"], *(value for tier in colder for value in (tier["cost"], tier["lag"]))]


def _take_row(free: list[int], gen: Floats, name: str, fits: np.ndarray) -> int:
    """The case has no names. A unit's name begins with its bus, and units that fit the same rows are alike."""
    row = next(row for row in free if gen[row, _BUS] == int(name.split("_")[0]) and fits[row])
    free.remove(row)
    return row


def write_day(date: str, folder: Path) -> Path:
    day = json.loads((PGLIB.parent / f"uc/rts_gmlc/{date}.json").read_text())
    case, path = read_case(Source.load(network_file("case_RTS_GMLC"))), folder / f"rts_gmlc_{date}.m"
    matrices = {name: matrix for name, matrix in case.matrices.items() if not name.startswith("dcline")}
    path.write_text(case_text(dataclasses.replace(case, matrices=matrices), "rts_gmlc", "From case_RTS_GMLC.m."))

    gen = matrices["gen"]
    free = list(range(len(gen)))
    units: list[Sequence[Any]] = []
    load = {"load_mw": day["demand"]}
    for name, unit in sorted(day["thermal_generators"].items()):
        row = _take_row(free, gen, name, gen[:, _PMAX] == unit["power_output_maximum"])
        units.append([row + 1, name, 1, *_thermal_cells(unit)])
    for name, unit in sorted(day["renewable_generators"].items()):
        row = _take_row(free, gen, name, (gen[:, _PMAX] > 0) & ((gen[:, _QMAX] > 0) == ("HYDRO" in name)))
        units.append([row + 1, name, 1, 1, *[""] * 8, 0, 0])
        load |= {f"pmin_{row + 1}": [0] * _HOURS, f"pmax_{row + 1}": unit["power_output_maximum"]}
    for row in free:
        is_condenser = int(gen[row, _PMAX] == 0)
        units.append([row + 1, "", is_condenser, is_condenser])
    padded = [[*row, *[""] * (len(_HEADER) - len(row))] for row in units]
    path.with_suffix(".units.csv").write_text(csv_text([_HEADER, *padded]))
    path.with_suffix(".load.csv").write_text(csv_text([list(load), *list(zip(*load.values()))[:_HOURS]]))
    return path

"""A day of PGLib-UC's RTS-GMLC instances on MATPOWER's network of the same system, without reserve or the DC line."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from bench.instances import PGLIB, network_file
from ucli.formats.matpower.case import case_text, read_case
from ucli.formats.pglib_uc import thermal_cells
from ucli.formats.source import Source
from ucli.formats.tables.table import csv_text
from ucli.problem import Floats

_HOURS = 24
_BUS, _QMAX, _PMAX = 0, 3, 8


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
    units: list[dict[str, Any]] = []
    load = {"load_mw": day["demand"]}
    for name, unit in sorted(day["thermal_generators"].items()):
        row = _take_row(free, gen, name, gen[:, _PMAX] == unit["power_output_maximum"])
        units.append({"gen": row + 1, "name": name, "available": 1, "shutdown_cost": 0} | thermal_cells(unit))
    for name, unit in sorted(day["renewable_generators"].items()):
        row = _take_row(free, gen, name, (gen[:, _PMAX] > 0) & ((gen[:, _QMAX] > 0) == ("HYDRO" in name)))
        units.append({"gen": row + 1, "name": name, "available": 1, "must_run": 1, "shutdown_cost": 0, "start_cost": 0})
        load |= {f"pmin_{row + 1}": [0] * _HOURS, f"pmax_{row + 1}": unit["power_output_maximum"]}
    for row in free:
        is_condenser = int(gen[row, _PMAX] == 0)
        units.append({"gen": row + 1, "available": is_condenser, "must_run": is_condenser})
    header = list(dict.fromkeys(column for unit in units for column in unit))
    rows = [[unit.get(column, "") for column in header] for unit in units]
    path.with_suffix(".units.csv").write_text(csv_text([header, *rows]))
    path.with_suffix(".load.csv").write_text(csv_text([list(load), *list(zip(*load.values()))[:_HOURS]]))
    return path

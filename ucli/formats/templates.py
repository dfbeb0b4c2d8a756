"""Writes the files that `ucli init` gives users to edit."""

import math
from pathlib import Path

from ucli.bundled import EXAMPLES
from ucli.errors import InputError
from ucli.formats.converted import Converted
from ucli.formats.gathering import network_sources, open_case
from ucli.formats.go3.files import is_go3
from ucli.formats.inputs import checked_case, pglib_source
from ucli.formats.source import Notify
from ucli.formats.tables.load_table import check_horizon, default_scale
from ucli.formats.tables.schema import CONSTRAINTS, LOAD, OFFERS, STORAGE, TABLES
from ucli.formats.tables.table import csv_text
from ucli.formats.tables.units_table import unit_records


def templates(case_path: Path, horizon: int | None, notify: Notify) -> dict[str, str]:
    """Return the text of each table: the defaults, or the data of a bundled example or a converted network."""
    check_horizon(horizon)
    opened = open_case(case_path)
    files = network_sources(opened) if isinstance(opened, Converted) else {"case": opened}
    case = checked_case(files["case"])
    if pglib_source(files) or is_go3(files["case"]):
        kind = "PGLib-UC instance" if pglib_source(files) else "GO3 problem"
        raise InputError(f"{case_path}: a {kind} needs no tables; `ucli solve` takes it as it is")
    buses, records = case.column("gen", "GEN_BUS").astype(int).tolist(), unit_records(case)
    units = [[gen + 1, buses[gen], *map(_cell, record.values.values())] for gen, record in enumerate(records)]
    if not len(case.matrices["gencost"]):
        notify(f"{case_path} has no costs; fill in linear_cost, in $/MWh, for every unit that is available")
    texts = {
        "units": csv_text([list(TABLES["units"]), *units]),
        "load": _load_text(horizon),
        "storage": csv_text([list(STORAGE)]),
        "offers": csv_text([list(OFFERS)]),
        "constraints": csv_text([list(CONSTRAINTS)]),
    }
    for role, table in opened.tables.items() if isinstance(opened, Converted) else ():
        texts[role] = (table[:horizon] if role == "load" else table).to_csv(index=role == "load", lineterminator="\n")
        if role == "load" and horizon and horizon != len(table):
            notify(f"the network has {len(table):,} periods, which the load file is laid over; solve takes --horizon")
    if case_path.parent == EXAMPLES:
        bundled = {role: path.read_text() for role in texts if (path := case_path.with_suffix(f".{role}.csv")).exists()}
        lines = bundled["load"].splitlines(keepends=True)
        texts |= {role: text for role, text in bundled.items() if role != "load"}
        if horizon and horizon >= len(lines):
            notify(f"the example has {len(lines) - 1} periods, so the load file gets the standard hourly shape")
        else:
            texts["load"] = "".join(lines[: horizon + 1] if horizon else lines)
    return texts


def _load_text(horizon: int | None) -> str:
    """Write the columns that name no element, with only one of the two ways to give the load."""
    header = [name for name in LOAD if name.islower() and name != "load_mw"]
    rows = [{"period": t, "hours": 1, "scale": scale} for t, scale in enumerate(default_scale(horizon).tolist(), 1)]
    return csv_text([header, *([row.get(name, "") for name in header] for row in rows)])


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):
        return value
    return "" if not math.isfinite(value) else int(value) if value == int(value) else value

"""The files that `ucli init` writes for users to edit."""

import math
from pathlib import Path

from ucli.bundled import EXAMPLES
from ucli.formats.inputs import checked_case
from ucli.formats.source import Notify, Source
from ucli.formats.tables.load_table import check_horizon, default_scale
from ucli.formats.tables.table import csv_text
from ucli.formats.tables.units_table import HEADER, unit_records


def templates(case_path: Path, horizon: int | None, notify: Notify) -> dict[str, str]:
    """The text of the units and the load file: the defaults or, for a bundled example, its own data."""
    check_horizon(horizon)
    records = unit_records(checked_case(Source.load(case_path)), None)
    units = [[gen, *map(_cell, record.values.values())] for gen, record in enumerate(records, 1)]
    load = [[period, 1, scale, ""] for period, scale in enumerate(default_scale(horizon).tolist(), 1)]
    texts = {"units": csv_text([HEADER, *units]), "load": csv_text([("period", "hours", "scale", "reserve"), *load])}
    if case_path.parent == EXAMPLES:
        own = {role: case_path.with_suffix(f".{role}.csv").read_text() for role in texts}
        lines = own["load"].splitlines(keepends=True)
        texts["units"] = own["units"]
        if horizon and horizon >= len(lines):
            notify(f"the example has {len(lines) - 1} periods, so the load file gets the standard hourly shape")
        else:
            texts["load"] = "".join(lines[: horizon + 1] if horizon else lines)
    return texts


def _cell(value: str | float) -> str | float:
    if isinstance(value, str):
        return value
    return "" if not math.isfinite(value) else int(value) if value == int(value) else value

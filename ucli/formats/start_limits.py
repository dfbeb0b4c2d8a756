"""The units' limits on starts in each day."""

import numpy as np

from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, StartLimits, Units
from ucli.problem.tolerances import TOLERANCE_H

_DAY_H = 24


def build_start_limits(records: list[UnitRecord], units: Units, hours: Floats) -> StartLimits | None:
    """A start belongs to the day in which its period begins."""
    most = np.array([record.values["max_starts"] for record in records])
    limited = np.flatnonzero(np.isfinite(most) & units.available[: len(most)])
    if not len(limited):
        return None
    day = (hours.cumsum() - hours + TOLERANCE_H) // _DAY_H
    first = np.unique(day, return_index=True)[1]
    unit, stop = np.repeat(limited, len(first)), np.r_[first[1:], len(hours)]
    return StartLimits(unit, np.tile(first, len(limited)), np.tile(stop, len(limited)), most[unit].astype(int))

"""How far each unit's P can move after a contingency."""

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats


def response_mw(case: Case, records: list[UnitRecord], minutes: float) -> Floats:
    """The units table's own figure, else what RAMP_10 gives in that time, else what the slower ramp limit gives."""
    given, ramp_up, ramp_down = (
        np.array([record.values[name] for record in records])
        for name in ("response_mw", "ramp_up_mw_h", "ramp_down_mw_h")
    )
    by_ramps = np.minimum(ramp_up, ramp_down) * minutes / 60
    ten_minute_ramp = case.column("gen", "RAMP_10")
    by_default = np.where(ten_minute_ramp > 0, ten_minute_ramp * (minutes / 10), by_ramps)
    return np.where(np.isnan(given), by_default, given)

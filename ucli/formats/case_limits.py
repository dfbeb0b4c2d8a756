"""Works out the limits that units take from the case, and words them for a diagnosis."""

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import some
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Flags, Floats


def response_mw(case: Case, records: list[UnitRecord], minutes: float) -> Floats:
    """Return how far each unit can move after a contingency: by response_mw, else RAMP_10, else its slower ramp."""
    given, ramp_up, ramp_down = _columns(records, "response_mw", "ramp_up_mw_h", "ramp_down_mw_h")
    by_ramps = np.minimum(ramp_up, ramp_down) * minutes / 60
    ten_minute_ramp = case.column("gen", "RAMP_10")
    by_default = np.where(ten_minute_ramp > 0, ten_minute_ramp * (minutes / 10), by_ramps)
    return np.where(np.isnan(given), by_default, given)


def participation(records: list[UnitRecord]) -> Floats:
    given, pmax_mw = _columns(records, "participation", "pmax_mw")
    return np.where(np.isnan(given), pmax_mw.clip(0), given)


def case_limits(case: Case, records: list[UnitRecord]) -> dict[str, str]:
    """Describe the case's limits on units, each under the column of the units table that would replace it."""
    available, spin_max_mw, given_response_mw = _columns(records, "available", "spin_max_mw", "response_mw")
    ramp_up, ramp_down = _columns(records, "ramp_up_mw_h", "ramp_down_mw_h")
    lacks_response = available & np.isnan(given_response_mw)
    ramp = np.where(case.column("gen", "RAMP_10") > 0, case.column("gen", "RAMP_10"), np.nan)
    quantity = np.where(np.isfinite(case.reserves.most_mw), case.reserves.most_mw, np.nan) if case.reserves else np.nan
    found: dict[str, list[str]] = {}
    for column, effect, applies in (
        ("available", "GEN_STATUS keeps off", ~available & (case.column("gen", "GEN_STATUS") <= 0)),
        ("spin_max_mw", "RAMP_10 caps the reserve of", available & (spin_max_mw == ramp)),
        ("spin_max_mw", "mpc.reserves caps the reserve of", available & (spin_max_mw == quantity)),
        ("response_mw", "RAMP_10 caps the response of", lacks_response & (ramp > 0)),
    ):
        if applies.any():
            found.setdefault(column, []).append(f"the case's {effect} {_gens(applies)}")
    if (follows_ramps := lacks_response & np.isnan(ramp) & np.isfinite(np.minimum(ramp_up, ramp_down))).any():
        found.setdefault("response_mw", []).append(f"ramp limits cap the response of {_gens(follows_ramps)}")
    return {
        column: f"{' and '.join(causes)}, unless the units table gives {column}" for column, causes in found.items()
    }


def _columns(records: list[UnitRecord], *names: str) -> list[np.ndarray]:
    return [np.array([record.values[name] for record in records]) for name in names]


def _gens(chosen: Flags) -> str:
    return some([f"gen {unit + 1}" for unit in np.flatnonzero(chosen)], 3)

"""Limits that units have from the case, in words. They are named where they may be why there is no schedule."""

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import some
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Flags


def case_limits(case: Case, records: list[UnitRecord]) -> dict[str, str]:
    """By the column of the units table that would replace them."""
    available, spin_max_mw, response_mw, ramp_up, ramp_down = (
        np.array([record.values[name] for record in records])
        for name in ("available", "spin_max_mw", "response_mw", "ramp_up_mw_h", "ramp_down_mw_h")
    )
    lacks_response = available & np.isnan(response_mw)
    ramp = np.where(case.column("gen", "RAMP_10") > 0, case.column("gen", "RAMP_10"), np.nan)
    quantity = case.reserves.most_mw if case.reserves else np.inf
    found: dict[str, list[str]] = {}
    for column, effect, applies in (
        ("available", "GEN_STATUS keeps off", ~available & (case.column("gen", "GEN_STATUS") <= 0)),
        ("spin_max_mw", "RAMP_10 caps the reserve of", available & (spin_max_mw == ramp)),
        (
            "spin_max_mw",
            "mpc.reserves caps the reserve of",
            available & np.isfinite(quantity) & (spin_max_mw == quantity),
        ),
        ("response_mw", "RAMP_10 caps the response of", lacks_response & (ramp > 0)),
    ):
        if applies.any():
            found.setdefault(column, []).append(f"the case's {effect} {_gens(applies)}")
    if (follows_ramps := lacks_response & np.isnan(ramp) & np.isfinite(np.minimum(ramp_up, ramp_down))).any():
        found.setdefault("response_mw", []).append(f"ramp limits cap the response of {_gens(follows_ramps)}")
    return {column: f"{' and '.join(own)}, unless the units table gives {column}" for column, own in found.items()}


def _gens(chosen: Flags) -> str:
    return some([f"gen {unit + 1}" for unit in np.flatnonzero(chosen)], 3)

"""Reads the columns of a net's tables, which may be absent or have empty cells."""

from typing import Any

import numpy as np
import pandas as pd

from ucli.problem import Flags, Floats


def numbers(table: pd.DataFrame, column: str, default: Any = np.nan) -> Floats:
    """Return a column's numbers, with the default for an empty cell or an absent column."""
    if column not in table:
        return np.full(len(table), default, dtype=float)
    values = pd.to_numeric(table[column]).to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: pd.DataFrame, column: str, default: bool = False) -> Flags:
    return numbers(table, column, default) != 0


def has_costs(net: Any) -> bool:
    """Where `runpp` and `runopp` treat slacks differently, this tells which of them the net is made for."""
    return not (net.poly_cost.empty and net.pwl_cost.empty)


def is_dispatched(net: Any, kind: str) -> Flags:
    """Tell which elements `runopp` dispatches. An external grid always is; its flag is about its voltage."""
    return flags(net[kind], "controllable", kind == "gen") | (kind == "ext_grid")

"""Reads the upward reserve by zone in mpc.reserves, as MATPOWER's toggle_reserves does."""

from typing import Any, NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.problem import Flags, Floats

FIELDS = tuple(f"reserves.{name}" for name in ("zones", "req", "cost", "qty"))


class Reserves(NamedTuple):
    zones: Flags  # by zone and gen
    needed_mw: Floats
    cost: Floats  # by gen, as is the next
    most_mw: Floats


def read_reserves(file_name: str, fields: dict[str, Any], gen_count: int) -> Reserves | None:
    if not any(name.partition(".")[0] == "reserves" and np.size(value) for name, value in fields.items()):
        return None

    def matrix(name: str) -> Floats:
        value = fields.get(f"reserves.{name}")
        if not isinstance(value, np.ndarray):
            raise InputError(f"{file_name}: mpc.reserves.{name} is missing, or is not a matrix of numbers")
        if not ((value >= 0) & (np.isfinite(value) | (name == "qty"))).all():
            raise InputError(f"{file_name}: mpc.reserves.{name} holds a value that is negative or not a finite number")
        return value

    zones, needed = matrix("zones"), matrix("req").ravel()
    if zones.shape != (len(needed), gen_count) or not np.isin(zones, (0, 1)).all():
        raise InputError(
            f"{file_name}: mpc.reserves.zones needs a row of {gen_count} zeros and ones, one for each row of mpc.gen, "
            f"for each of the {len(needed)} values of mpc.reserves.req"
        )

    def by_gen(name: str, elsewhere: float) -> Floats:
        given, is_holder = matrix(name).ravel(), zones.any(axis=0)
        if len(given) not in (gen_count, is_holder.sum()):
            raise InputError(
                f"{file_name}: mpc.reserves.{name} has {len(given)} values; it needs one for each of the "
                f"{gen_count} rows of mpc.gen, or for each of the {is_holder.sum()} that are in a zone"
            )
        values = np.full(gen_count, elsewhere)
        values[is_holder | (len(given) == gen_count)] = given
        return values

    most = by_gen("qty", np.inf) if "reserves.qty" in fields else np.full(gen_count, np.inf)
    return Reserves(zones == 1, needed, by_gen("cost", 0.0), most)

"""Reads the limits on sums of flows in mpc.if, as MATPOWER's toggle_iflims does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.problem import Floats

INTERFACE_FIELDS = ("if.map", "if.lims")


class Interface(NamedTuple):
    number: float
    branches: list[int]  # rows of mpc.branch, from 1; negative where the flow counts the other way
    least_mw: float
    most_mw: float


def read_interfaces(file_name: str, fields: dict[str, Any], branch_count: int) -> tuple[Interface, ...]:
    if not any(name.partition(".")[0] == "if" and np.size(value) for name, value in fields.items()):
        return ()

    def matrix(name: str, width: int) -> Floats:
        value = fields.get(f"if.{name}")
        if not (isinstance(value, np.ndarray) and value.shape[1] == width and not np.isnan(value).any()):
            raise InputError(f"{file_name}: mpc.if.{name} is missing, or is not a matrix of numbers in {width} columns")
        return value

    members, limits = matrix("map", 2), matrix("lims", 3)
    if faults := list(_faults(members, limits, branch_count)):
        raise InputError(*(f"{file_name}, {fault}" for fault in faults))
    return tuple(
        Interface(number, members[members[:, 0] == number, 1].astype(int).tolist(), least, most)
        for number, least, most in limits.tolist()
    )


def _faults(members: Floats, limits: Floats, branch_count: int) -> Iterator[str]:
    for row, (number, branch) in enumerate(members.tolist(), 1):
        if not (1 <= abs(branch) <= branch_count and branch.is_integer()):
            yield f"mpc.if.map row {row}: {branch:g} is no row of mpc.branch, which has rows 1 to {branch_count}"
        if number not in limits[:, 0]:
            yield f"mpc.if.map row {row}: interface {number:g} has no row in mpc.if.lims"
    for row, (number, least, most) in enumerate(limits.tolist(), 1):
        if number not in members[:, 0]:
            yield f"mpc.if.lims row {row}: interface {number:g} has no branch in mpc.if.map"
        if number in limits[: row - 1, 0]:
            yield f"mpc.if.lims row {row}: interface {number:g} is repeated"
        if least > most or np.inf in (least, -most):
            yield f"mpc.if.lims row {row}: the lower limit {least:g} is above the upper limit {most:g}"

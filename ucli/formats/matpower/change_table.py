"""Reads MATPOWER's change tables, which are matrices with a row for each change to a case."""

import math
from typing import NamedTuple

from ucli.errors import InputError
from ucli.formats.matpower import matlab
from ucli.formats.source import Notify, Source

CONSTANTS = matlab.INDEX_FUNCTIONS["idx_ct"]


class Change(NamedTuple):
    line: int
    label: float
    probability: float
    table: float
    row: float
    column: float
    how: float  # replace, scale or add
    value: float


def is_change_table(source: Source) -> bool:
    return source.suffix == ".m"


def read_changes(source: Source, notify: Notify) -> list[Change]:
    matrix, lines = matlab.evaluate_matrix(source.name, source.text(), notify)
    if matrix is None or (len(matrix) and matrix.shape[1] != len(Change._fields) - 1):
        raise InputError(
            f"{source.name}: this is not a MATPOWER change table, which is a function that returns a matrix "
            "with the columns label, prob, table, row, col, chgtype and newval"
        )
    changes = [Change(line, *row) for line, row in zip(lines, matrix.tolist())]
    if unlabelled := [change for change in changes if not math.isfinite(change.label)]:
        raise InputError(*(f"{source.name}, line {row.line}: the label {row.label} is no number" for row in unlabelled))
    return changes

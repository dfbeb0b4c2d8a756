"""Reads what a workbook's number format adds to the meaning of a cell, and keeps all its digits."""

import re
from datetime import datetime, time
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ucli.formats.tables.cells import Exact, ShownAsDate
from ucli.formats.tables.measures import is_other_power

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^]]*]')  # or padding, a colour, a condition or a locale


class _Format(NamedTuple):
    codes: str
    literal: str  # the text that it shows beside the number


@lru_cache(maxsize=256)
def _parsed(number_format: str) -> _Format:
    positive = number_format.partition(";")[0]
    literal = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(positive))
    return _Format(_LITERAL.sub("", positive).lower(), literal.strip())


def cell_text(value: object, number_format: str) -> str:
    """Write the value as the sheet's CSV would, where that says more: 10%, 50 kW, or a date with no time of day."""
    codes, literal = _parsed(number_format)
    if isinstance(value, datetime) and "d" in codes and "h" not in codes:
        return ShownAsDate(value.date() if value.time() == time() else value)
    if type(value) not in (int, float):
        return str(value)
    if "%" in codes or literal == "%":
        return Exact(f"{Decimal(str(value)).scaleb(2 * codes.count('%')):f}%")
    is_in_thousands = codes.rstrip().endswith(",")  # then the unit is not that of the stored value
    return f"{value} {literal}" if is_other_power(literal) and not is_in_thousands else Exact(value)

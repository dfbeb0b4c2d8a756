"""Columns that a table's reader does not know. Those that describe are let be; those that should count are faults."""

import difflib
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ucli.formats.editions import Edition
from ucli.formats.source import some
from ucli.formats.tables.measures import is_other_power
from ucli.formats.tables.table import REMARKS, Row, Table, as_flag, is_empty, suggestion
from ucli.formats.tables.time_columns import is_time_column
from ucli.formats.tables.timestamps import looks_like_timestamp

# A column whose name has only these words describes its row, even if it holds numbers or flags.
_DESCRIBING = re.compile(
    r"id|uid|ptid|code|no|number|row|name|label|tag|description|source|reference|version|scenario"
    r"|unit|gen|generator|bus|node|substation|station|site|owner|operator|company|kv"
    r"|fuel|genfuel|carrier|type|gentype|technology|tech|category|class|group|model"
    r"|area|region|country|state|city|location|lat|latitude|lon|lng|long|longitude|x|y"
    r"|year|built|build|commissioned|commissioning|vintage"
    r"|season|week|weekday|dayofweek|weekend|holiday|is|verified|temperature|temp|c|f"
    r"|dst|dstflag|flag|zone|timezone|tz|utc|offset"
)
_DESCRIBING_NAMES: tuple[str, ...] = ("day_of_week", "day_type", "time_zone", "repeated_hour_flag")
_DESCRIBING_NAMES += ("from_bus", "to_bus", "circuit", "ckt", "probability")
_QUANTITY = re.compile(r"[-+−$€£ ]*(\.?\d[\d.,' ]*(e[-+]?\d+)?|inf)\s*([%$€£h]|min|[kmg]w\S*)?", re.IGNORECASE)
_MEANT = {"status": "available", "in_service": "available", "demand": "load_mw"}
_MEANT |= dict.fromkeys(("duration", "interval", "minute", "step", "time_step", "timestep", "dt"), "hours")
_MEANT |= dict.fromkeys(("spinning_reserve", "spinning", "spin"), "spin_up")
_WHEN = re.compile(
    r"(start|begin|end|stop|valid)(s|ing|date|time|day)?|from|to|until|till|since|through|first|last|when"
    r"|(date|time|day|week|weekday|weekend|month|quarter|season|year)s?|dayofweek|holiday"
)
_MONTH = re.compile(
    r"\b(jan|feb|mar|apr|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\b|^may\b",
    re.IGNORECASE,
)
_MISSPELT = 0.75  # as alike as four letters of which two are swapped
_LATER: tuple[str, ...] = (
    "startup_ramp_mw_h",
    "shutdown_ramp_mw_h",
    "max_starts",
    "self_discharge",
    "cyclic",
    "penalty",
)
_LATER += ("reg_up", "reg_down", "reg_max_mw", "reg_cost", "nonspin", "nonspin_max_mw", "nonspin_cost", "reserve_h")
_LATER += ("spin_max_mw", "spin_cost", "rate_", "must_run_", "qmin_", "qmax_")


def settle_other_columns(table: Table, others: Iterable[str], known: Sequence[str]) -> None:
    """Refuse those of `others` that seem meant to count, and name all columns that are not used in a notice."""
    absent = [name for name in known if name not in table.columns]
    for column in list(others):
        meant = _MEANT.get(column, "period" if is_time_column(column) else None)
        if units := sorted(filter(is_other_power, _filled_cells(table, column))):
            table.fault(f"column {column[:60]!r} gives the unit {units[0]}; put it in a row under the header")
        elif meant not in known and _only_describes(table, column, absent):
            table.unused.append(column)
        else:
            hint = suggestion(meant or column, known) or f"; known are {', '.join(known)}"
            table.fault(f"unknown column {column[:60]!r}{hint}")
    if table.unused:
        table.notice(f"columns that are not used: {some([table.title(column) for column in table.unused])}")
    for texts in map(table.texts, table.unnamed):
        if not _is_row_index(texts):
            table.notice(f"the unnamed column that begins {', '.join(text[:20] for text in texts[:3])} is not used")


def _only_describes(table: Table, column: str, absent: list[str]) -> bool:
    if _plainly_describes(column):
        return True
    return not difflib.get_close_matches(column[:60], absent, cutoff=_MISSPELT) and not holds_values(table, column)


def _plainly_describes(column: str) -> bool:
    return column in _DESCRIBING_NAMES or all(map(_DESCRIBING.fullmatch, column.split("_")))


def _filled_cells(table: Table, column: str) -> set[str]:
    return {cell for row in table.rows if not is_empty(cell := row.cells.get(column, ""))}


def holds_values(table: Table, column: str) -> bool:
    """Whether it holds numbers or flags, and not only words."""
    cells = _filled_cells(table, column)
    are_flags = bool(cells) and all(as_flag(cell) is not None for cell in cells)
    return are_flags or any(map(_QUANTITY.fullmatch, cells))


def may_tell_when(row: Row, column: str) -> bool:
    """Whether this cell of a column that is not used seems to say when its row applies."""
    text, words = row.text(column), column.split("_")
    if is_empty(text) or column in REMARKS or "bus" in words:
        return False
    if any(map(_WHEN.fullmatch, words)):
        return True
    return not _plainly_describes(column) and (looks_like_timestamp(text) or bool(_MONTH.search(text)))


def _is_row_index(texts: list[str]) -> bool:
    """Whether they count up by one, and so say nothing that the order of the rows does not."""
    if not all(re.fullmatch(r"[0-9]{1,7}", text) for text in texts):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(texts))


def leave_out_later_columns(table: Table) -> None:
    """Earlier editions let a column of words be, even under a name like one that is known today."""
    for column in table.columns.copy() if table.edition < Edition.THIRD else ():
        is_alike = column.startswith(_LATER) or difflib.get_close_matches(column[:60], _LATER, cutoff=_MISSPELT)
        if is_alike and _filled_cells(table, column) and not holds_values(table, column):
            table.columns.remove(column)
            for row in table.rows:
                row.cells.pop(column, None)

"""Refuses the columns that a table's reader does not know, unless they plainly only describe."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ucli.formats.source import some
from ucli.formats.tables.measures import is_other_power
from ucli.formats.tables.table import Row, Table, as_flag, is_empty, is_remark, suggestion
from ucli.formats.tables.timestamps import looks_like_timestamp

# What a title may be made of. A word that is missing here costs a refusal, and never a wrong result.
_LABEL = "id|uid|ptid|eic|code|no|number|row|name|label|tag"
_TRAIT = (
    "unit|gen|generator|resource|plant|bus|node|substation|station|site|kv|circuit|ckt|probability"
    "|owner|operator|company|utility|participant|manufacturer|model|version|built|build|commissioned|commissioning"
    "|vintage|fuel|genfuel|carrier|type|gentype|kind|technology|tech|prime_mover|category|class|group"
    "|area|zone|region|country|province|county|city|town|location|lat|latitude|lon|lng|long|longitude|x|y"
)
_CALENDAR = "year|season|week|weekday|dayofweek|weekend|holiday|dst|dstflag|timezone|tz|weather|temp(erature)?(_[cf])?"
_SUBJECT = "constraint|contingency|offer|bid|branch|line|store|storage|element|control|voltage|from|to|is|day|of|period"
_DESCRIPTION = re.compile(
    rf"(({_SUBJECT}|{_LABEL}|{_TRAIT}|{_CALENDAR})_)*({_LABEL}|{_TRAIT}|{_CALENDAR})|(.+_)?(source|reference)"
    r"|time_zone|(utc_)?offset|(is_)?verified|(dst|repeated_hour)_flag"
)
_OF_THE_WHOLE_TABLE = re.compile(rf"(scenario|case|study)(_({_LABEL}))?")
_OF_THE_TIME = re.compile(rf"(.+_)?({_CALENDAR}|day|period|time|offset|verified|flag)(_.+)?")
_COMPARISON = re.compile("[<>=≤≥]+")
_QUANTITY = re.compile(r"[-+−$€£ ]*(\.?\d[\d.,' ]*(e[-+]?\d+)?|inf)\s*([%$€£h]|min|[kmg]w\S*)?", re.IGNORECASE)
IF_IT_DESCRIBES = "if it only describes, add the word note to its title"


def settle_other_columns(table: Table, others: Iterable[str], known: Sequence[str]) -> None:
    """Refuse those of `others` that might count, and name all columns that are not used in a notice."""
    absent = [name for name in known if name not in table.columns]
    for column in list(others):
        cells, hint = _filled_cells(table.rows, column), suggestion(column, absent)
        if units := sorted(filter(is_other_power, cells)):
            table.fault(f"column {column[:60]!r} gives the unit {units[0]}; put it in a row under the header")
        elif _OF_THE_WHOLE_TABLE.fullmatch(column):
            table.unused.append(column)
            _refuse_if_it_divides(table, table.rows, column)
        elif not hint and (not cells or _describes(column, cells)):
            table.unused.append(column)
        else:
            advice = hint or f"; {IF_IT_DESCRIBES}; known are {', '.join(known)}"
            table.fault(f"unknown column {column[:60]!r}{advice}")
    if table.unused:
        table.warn(f"columns that are not used: {some([table.title(column) for column in table.unused])}")
    for texts in map(table.texts, table.unnamed):
        if not _is_row_index(texts):
            table.warn(f"the unnamed column that begins {', '.join(text[:20] for text in texts[:3])} is not used")


def _describes(column: str, cells: set[str]) -> bool:
    return bool(_DESCRIPTION.fullmatch(column[:200])) and not any(map(_COMPARISON.fullmatch, cells))


def refuse_stacked_tables(table: Table, joined: Sequence[Sequence[Row]], others: Iterable[str]) -> None:
    """Refuse a description that divides any group in `joined`, which is read as one offer or series."""
    described = [name for name in others if _DESCRIPTION.fullmatch(name[:200]) and not _OF_THE_TIME.fullmatch(name)]
    worded = [name for name in table.unnamed if not holds_values(table, name)]
    for column in described + worded:
        is_label = column in worded or re.fullmatch(_LABEL, column.rpartition("_")[2])
        for rows in joined:
            names_each_row = is_label and len(_filled_cells(rows, column)) == len(rows)
            if not names_each_row and _refuse_if_it_divides(table, rows, column):
                break


def _refuse_if_it_divides(table: Table, rows: Sequence[Row], column: str) -> bool:
    if divides := len(cells := _filled_cells(rows, column)) > 1:
        table.fault(
            f"{table.title(column)!r} tells apart rows that would be read together ({some(sorted(cells), 3)[:80]}); "
            f"keep the rows of one, or give alternative loads in the scenarios table; {IF_IT_DESCRIBES}"
        )
    return divides


def refuse_unread_times(table: Table, timeless: Sequence[Row]) -> None:
    """Refuse a description that says when these rows hold, since they hold to the horizon's end."""
    for column in (name for name in table.unused + table.unnamed if not is_remark(name)):
        texts = ((row, row.text(column)) for row in timeless if row.text(column))
        if column in table.unnamed:
            texts = (pair for pair in texts if looks_like_timestamp(pair[1]))
        elif not _OF_THE_TIME.fullmatch(column):
            continue
        for row, text in texts:
            row.fault(
                f"{text[:40]!r} under {table.title(column)!r} seems to say when the row holds, "
                f"which only its periods can; {IF_IT_DESCRIBES}"
            )
            break


def _filled_cells(rows: Iterable[Row], column: str) -> set[str]:
    return {cell for row in rows if not is_empty(cell := row.cells.get(column, ""))}


def holds_values(table: Table, column: str) -> bool:
    """Say whether the column holds numbers or flags, and not only words."""
    cells = _filled_cells(table.rows, column)
    are_flags = bool(cells) and all(as_flag(cell) is not None for cell in cells)
    return are_flags or any(map(_QUANTITY.fullmatch, cells))


def _is_row_index(texts: list[str]) -> bool:
    """Say whether the texts count up by one, and so tell nothing that the order of the rows does not."""
    if not all(re.fullmatch(r"[0-9]{1,7}", text) for text in texts):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(texts))

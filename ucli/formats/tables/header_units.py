"""Reads units of measure at the end of column titles, as in `Energy (kWh)`, `pmax_4 [MW]` or `load_kw`."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ucli.formats.tables import measures
from ucli.formats.tables.measures import MeasureOf
from ucli.formats.tables.other_columns import holds_values
from ucli.formats.tables.table import Table, key

_LONGEST_UNIT = 24
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_BREAK = re.compile(r"[\s_,/]+|(?=%)")
_FLAG_HINT = re.compile(r"0/1|1/0|y/n|yes/no|true/false|on/off|flag|bool(ean)?|binary", re.IGNORECASE)
# A column's name may end in its own unit, which a title that gives one can leave out.
_ENDINGS = {
    "mw": measures.POWER,
    "mwh": measures.ENERGY,
    "mvar": measures.REACTIVE_POWER,
    "mw_h": measures.RAMP,
    "h": measures.TIME,
}


class Reading(NamedTuple):
    name: str
    unit: str
    stem: str  # the title without the unit


def readings(title: str) -> Iterator[Reading]:
    """Yield the columns that a title would stand for if its end were a unit."""
    for stem, unit in _splits(title):
        yield Reading(key(stem), unit, stem)
        endings = (ending for ending, measure in _ENDINGS.items() if measures.factor(unit, measure))
        yield from (Reading(f"{key(stem)}_{ending}", unit, stem) for ending in endings)


def _splits(title: str) -> Iterator[tuple[str, str]]:
    near_end = max(len(title) - _LONGEST_UNIT, 1)
    if bracketed := _BRACKETED.search(title, near_end):
        yield title[: bracketed.start()].rstrip(" _,"), bracketed[1].strip()
    for gap in _BREAK.finditer(title, near_end):
        unit = title[gap.end() :]
        if not bracketed and measures.is_unit(unit) and unit.lower() != "w":  # which is more likely the west
            yield title[: gap.start()], unit


def take_header_units(table: Table, measure_of: MeasureOf, is_whole: Callable[[str], bool] | None = None) -> None:
    """Give columns their plain names, and note their units. Those that are known, or `is_whole`, stay as they are."""
    for column in [name for name in table.columns if not (is_whole or measure_of)(name)]:
        fitting = (
            option for option in readings(table.titles.get(column, column)) if _fits(table, column, option, measure_of)
        )
        if (reading := next(fitting, None)) and table.claim(column, reading.name):
            table.stems[reading.name] = reading.stem
            if not _FLAG_HINT.fullmatch(reading.unit):
                table.units[reading.name] = reading.unit


def take_units(table: Table, measure_of: MeasureOf) -> None:
    """Convert the columns from the units in their titles, or in a row of units."""
    take_header_units(table, measure_of)
    measures.convert_units(table, measure_of)


def _fits(table: Table, column: str, reading: Reading, measure_of: MeasureOf) -> bool:
    if _FLAG_HINT.fullmatch(reading.unit):
        return True
    if not measure_of(reading.name):
        return False
    # Other words in brackets are refused as a unit, unless they are part of a name or the column only describes.
    return measures.is_unit(reading.unit) or (not measure_of(column) and holds_values(table, column))

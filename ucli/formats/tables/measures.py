"""Knows units of measure, such as `MW` or `[kW]`, and converts the columns that are given in them."""

import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction

from ucli.formats.source import printable
from ucli.formats.tables.table import Row, Table, is_empty
from ucli.formats.tables.time_columns import is_time_column

Measure = dict[str, Fraction]  # the factor that takes each unit to a column's own, which comes first
MeasureOf = Callable[[str], Measure | None]  # by a column's name


def _same(*spellings: str) -> Measure:
    return dict.fromkeys(spellings, Fraction(1))


def _prefixed(unit: str) -> Measure:
    sizes = {"M": Fraction(1), "k": Fraction(1, 1000), "G": Fraction(1000), "": Fraction(1, 10**6)}
    return {prefix + unit: size for prefix, size in sizes.items()}


def _per(measure: Measure, times: Measure) -> Measure:
    return {f"{unit}/{time}": size / length for unit, size in measure.items() for time, length in times.items()}


HOURS = _same("h", "hr", "hrs", "hour", "hours")
TIME = HOURS | dict.fromkeys(("min", "mins", "minute", "minutes"), Fraction(1, 60))
TIME |= dict.fromkeys(("s", "sec", "seconds"), Fraction(1, 3600)) | dict.fromkeys(("d", "day", "days"), Fraction(24))
POWER = _prefixed("W")
REACTIVE_POWER = _prefixed("VAr")
RATING = _prefixed("VA") | POWER
RAMP = _per(POWER, TIME)
_CURRENCY = _same("$", "€", "£", "¥", "USD", "US$", "EUR", "GBP", "CHF", "CAD", "AUD")
_MONEY = _CURRENCY | {f"k{currency}": Fraction(1000) for currency in _CURRENCY}
MONEY_EACH_TIME = _MONEY | _per(_MONEY, _same("start", "startup", "stop", "shutdown"))
MONEY_PER_HOUR = _per(_MONEY, HOURS)
ENERGY = _prefixed("Wh")
MONEY_PER_ENERGY = _per(_MONEY, ENERGY) | _per(_per(_MONEY, POWER), HOURS) | _per(_MONEY, POWER)
MONEY_PER_SQUARE = _per(_MONEY, _same("MW2h", "MW^2h", "MW2", "MW^2", "MWh2", "MWh^2"))
PENALTY = _MONEY | MONEY_PER_HOUR | _per(_CURRENCY, _same("MWh", "MW", "MW/h", "MVArh"))
PER_UNIT = _same("p.u.")
FACTOR = PER_UNIT | _same("factor", "ratio", "fraction") | {"%": Fraction(1, 100), "percent": Fraction(1, 100)}
ANGLE = _same("deg", "degrees", "°")
_LABELS = ("gen", "constraint", "element", "bus")  # columns that say what a row is about
_DASHES = ("-", "–", "—", "[-]", "(-)")
_OTHERS = ENERGY | _prefixed("VA") | _same("kV", "rad")


def _bare(unit: str) -> str:
    return re.sub(r"^in |[\s.()\[\]]", "", unicodedata.normalize("NFKC", unit).casefold()).replace("per", "/")


def factor(cell: str, measure: Measure) -> Fraction | None:
    return next((size for unit, size in measure.items() if _bare(unit) == _bare(cell)), None)


_EVERY_UNIT = TIME | POWER | REACTIVE_POWER | RAMP | MONEY_EACH_TIME | MONEY_PER_HOUR | FACTOR | ANGLE | _OTHERS
_EVERY_UNIT |= MONEY_PER_ENERGY | MONEY_PER_SQUARE
_BARE_UNITS = set(map(_bare, _EVERY_UNIT))
_OTHER_POWERS = set(map(_bare, _prefixed("W") | _prefixed("Wh") | _prefixed("VAr"))) - {"mw", "mvar", "w", "var"}


def is_unit(cell: str) -> bool:
    return _bare(cell) in _BARE_UNITS


def is_other_power(cell: str) -> bool:
    """Say whether this is a unit such as kW or MWh, which would change what the numbers beside it mean."""
    return _bare(cell) in _OTHER_POWERS


def convert_units(table: Table, measure_of: MeasureOf) -> None:
    """Have each column converted from the unit in its title, or from that in a row of units, which is removed."""
    measures = {column: measure for column in table.columns if (measure := measure_of(column))}
    for column, unit in table.units.items():
        if column in measures:
            _convert(table, column, unit, measures[column], table.fault)
    if table.rows and _holds_units(table.rows[0], measures):
        _convert_by_row(table.rows.pop(0), measures)


def _convert_by_row(row: Row, measures: dict[str, Measure]) -> None:
    table = row.table
    for column in filter(is_time_column, table.columns):
        is_named_by_unit = factor(column, TIME) or "date" in column
        if factor(row.text(column), TIME) not in (None, 1) and not is_named_by_unit:
            row.fault(f"{column} is given in {row.text(column)!r}; give times of day, or lengths in a column hours")
    for column, measure in measures.items():
        unit = printable(row.cells.get(column, ""))
        if is_empty(unit.strip("[()]")):
            continue
        if column not in table.units:
            _convert(table, column, unit, measure, row.fault)
        elif factor(unit, measure) != factor(table.units[column], measure):
            row.fault(f"the unit {unit[:40]!r} contradicts the title {table.title(column)!r}")


def _convert(table: Table, column: str, unit: str, measure: Measure, fault: Callable[[str], None]) -> None:
    size, usual_unit = factor(unit, measure), next(iter(measure))
    if size is None:
        fault(f"{table.called(column)} is given in {unit[:40]!r}, but must be in {usual_unit}")
    elif size != 1:
        table.factors[column] = size
        table.notice(f"{table.called(column)} is given in {unit}, and is converted to {usual_unit}")


def _holds_units(row: Row, measures: dict[str, Measure]) -> bool:
    # In a table without labels, a row of dashes is a period with the defaults.
    has_labels = any(name in _LABELS or is_time_column(name) for name in row.table.columns)
    if has_labels and row.cells and all(cell in _DASHES or factor(cell, HOURS) for cell in row.cells.values()):
        return True
    has_number = any(re.fullmatch(r"[-+.,:/ ]*\d[-+.,:/ \d]*", row.cells.get(column, "")) for column in measures)
    return not has_number and any(is_unit(row.cells.get(column, "")) for column in measures)

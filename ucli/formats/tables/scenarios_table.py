"""Reads the scenarios table, whose cells take the place of the load table's in a scenario and a period."""

import copy
import re
from dataclasses import dataclass, field

import numpy as np

from ucli.formats.source import MOST_PERIODS, some
from ucli.formats.tables import load_header, measures
from ucli.formats.tables.cells import Exact
from ucli.formats.tables.columns import has_columns
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.row_times import RowTimes
from ucli.formats.tables.schema import SCENARIOS
from ucli.formats.tables.table import Row, Table, key
from ucli.formats.tables.timeline import Timeline
from ucli.problem import Floats

MOST_SCENARIOS = 200
LAYOUT = Layout(
    lambda name: name in SCENARIOS or load_header.LAYOUT.is_known(name),
    Limit(MOST_PERIODS),
    load_header.LAYOUT.may_be_known,
)
_SAME_IN_ALL = re.compile(r"hours|(available|must_run)_.+")
_TOTALS = {"scale": "load_mw", "load_mw": "scale"}  # each takes the other's place too
_SUMS = ("total", "totals", "sum")
_ROUNDED = 0.0101  # by how much the probabilities may miss 1, as three times 0.33 does


@dataclass
class ScenarioRecord:
    name: str
    probability: float | None = None
    # By period and column, each with its row. The period None stands for all.
    values: dict[int | None, dict[str, tuple[float, Row]]] = field(default_factory=dict)

    def timeline(self, load: Timeline, table: Table) -> Timeline:
        """Return the load table as it is in this scenario. Its faults are put down to the scenarios table."""
        usual = load.rows[0].table
        own = copy.copy(usual)
        own.file_name, own.notify, own.titles = table.file_name, lambda _: None, usual.titles | table.titles
        own.columns, own.rows = list(dict.fromkeys([*usual.columns, *table.columns])), []
        for period, row in enumerate(load.rows, 1):
            given = self.values.get(None, {}) | self.values.get(period, {})
            cells = row.cells | ({} if _TOTALS.keys() & usual.columns else {"scale": "1"})
            cells |= {_TOTALS[name]: "" for name in given if name in _TOTALS}
            cells |= {name: Exact(value / own.factors.get(name, 1)) for name, (value, _) in given.items()}
            where = next((f"{source.where}, " for _, source in reversed(given.values())), "")
            own.add(f"{where}period {period} of scenario {self.name}", cells)
        own.times = dict(zip((row.where for row in own.rows), usual.times.values()))
        return load._replace(rows=own.rows)


def scenario_records(table: Table, periods: PeriodNames) -> list[ScenarioRecord]:
    """Return the scenarios in the order of their first rows. Only the columns of values are left in the table."""
    table.rename("reserve_mw", "reserve")
    measures.convert_units(table, load_header.measure)
    columns = list(filter(load_header.is_value_column, table.columns))
    times = RowTimes(table, periods, [*SCENARIOS, *columns])
    table.columns = [name for name in table.columns if name not in columns]
    is_complete = has_columns(table, SCENARIOS)
    table.columns = columns
    for name in filter(_SAME_IN_ALL.fullmatch, columns):
        table.fault(f"column {table.title(name)!r} must be the same in all scenarios; give it in the load table")
    if not is_complete or not _is_within_limits(table, periods):
        return []
    records: dict[str, ScenarioRecord] = {}
    for row in table.rows:
        if not (name := row.text("scenario")):
            row.fault("scenario is empty")
            continue
        faults_before, when = len(table.faults), times.periods(row)
        if not when and key(name) in _SUMS:
            row.fault(f"{name!r} looks like a row of sums; delete it, or give that scenario another name")
        elif len(table.faults) == faults_before:
            _add_row(records.setdefault(key(name), ScenarioRecord(name)), row, [*when] or [None])
    return list(records.values())


def _is_within_limits(table: Table, periods: PeriodNames) -> bool:
    count, most = (
        len({key(name) for name in {*table.texts("scenario")}}),
        min(MOST_SCENARIOS, MOST_PERIODS // periods.count),
    )
    if count > most:
        table.fault(f"has {count:,} scenarios, but the limit is {most} for a load table of {periods.count:,} periods")
    return count <= most


def _add_row(record: ScenarioRecord, row: Row, periods: list[int | None]) -> None:
    if (probability := row.number("probability", least=0, is_ratio=True)) is not None:
        if record.probability not in (None, probability):
            row.fault(f"probability is {probability:g}, but {record.probability:g} on an earlier row of {record.name}")
        record.probability = probability
    for name in row.table.columns:
        value = row.flag(name) if load_header.holds_flags(name) else row.number(name, infinite=True)
        for period in periods if value is not None else ():
            if (first := record.values.setdefault(period, {}).setdefault(name, (float(value or 0), row))[1]) is not row:
                when = f" in period {period}" if period else ", and neither row gives a period"
                row.fault(f"{row.table.called(name)} of scenario {record.name} is repeated from {first.where}{when}")
                return


def probabilities(table: Table, records: list[ScenarioRecord]) -> Floats:
    given = np.array([record.probability for record in records], dtype=float)
    if np.isnan(given).all():
        longest = max(len(record.values) for record in records)
        if stray := [record.name for record in records if len(record.values) <= 1 < longest - 1]:
            table.notice(f"{some(stray)}: a single row counts as a whole scenario, as likely as each of the others")
        return np.full(len(records), 1 / len(records))
    if lacking := [record.name for record in records if record.probability is None]:
        table.fault(f"no probability is given for {some(lacking)}; give one for each scenario, or for none")
    elif abs(given.sum() - 1) > _ROUNDED:
        table.fault(f"the scenarios' probabilities add up to {given.sum():g}, not 1")
    return given / (given.sum() or 1)

"""Reads the offers table, which has a row for each block."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucli.formats.source import some
from ucli.formats.tables.columns import given_cells, has_columns, is_filled_in
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.load_table import unit_range
from ucli.formats.tables.names import Names
from ucli.formats.tables.other_columns import IF_IT_DESCRIBES, refuse_stacked_tables, refuse_unread_times
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.row_times import RowTimes
from ucli.formats.tables.schema import LOAD, OFFERS, measure_of
from ucli.formats.tables.table import Row, Table, is_remark, key
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, Ints, Offers, Periods, Series

LAYOUT = Layout(OFFERS.__contains__, Limit(2_000_000, "blocks"))
_MOST_BLOCKS = 100  # of one unit in one period
_BLOCK_LABEL = re.compile(r"((offer|bid)_)?(block|segment|band|tranche|tier)(_(id|no|number|name))?")


class _Block(NamedTuple):
    price: float
    mw: float
    row: Row


_Blocks = dict[int | None, list[_Block]]  # by period; None is every period


def read_offers(
    table: Table, gens: Names, records: list[UnitRecord], periods: Periods, names: PeriodNames
) -> tuple[Offers | None, Periods]:
    """Return the offers, and the periods with each unit's range capped by its blocks."""
    for alias in ("unit", "generator"):
        table.rename(alias, "gen")
    take_units(table, measure_of(OFFERS))
    times = RowTimes(table, names, OFFERS)
    labels = list(filter(_BLOCK_LABEL.fullmatch, table.columns))
    table.columns = [name for name in table.columns if name not in labels]
    by_unit = _blocks(table, gens, records, len(periods), times) if has_columns(table, OFFERS) else {}
    _refuse_other_than_one_offer(table, by_unit, labels)
    _refuse_dates_for_midnights(by_unit)
    if not by_unit:
        return None, periods
    listed = [
        [sorted(of_unit[None] + of_unit[t], key=lambda block: block[:2]) for t in range(len(periods))]
        for of_unit in by_unit.values()
    ]
    if len(longest := max((blocks for of_unit in listed for blocks in of_unit), key=len)) > _MOST_BLOCKS:
        longest[0].row.fault(f"this unit has {len(longest)} blocks in one period; the limit is {_MOST_BLOCKS}")
        return None, periods

    low, high = np.array([unit_range(periods, unit, records[unit]) for unit in by_unit]).swapaxes(0, 1)
    is_bid = (low < 0).any(axis=1) & (high <= 0).all(axis=1)
    offers = Offers(np.array(list(by_unit)), is_bid, *_stacked(listed, len(longest)))
    _check_minimum_outputs(offers, listed, np.where(is_bid[:, None], -high, low), periods)
    total = np.where(offers.is_given, offers.mw.sum(axis=1), np.inf)
    pmin = _with_limits(periods.pmin_mw, offers.unit[is_bid], np.clip(-total, low, high)[is_bid])
    pmax = _with_limits(periods.pmax_mw, offers.unit[~is_bid], np.clip(total, low, high)[~is_bid])
    return offers, replace(periods, pmin_mw=pmin, pmax_mw=pmax)


def _blocks(table: Table, gens: Names, records: list[UnitRecord], horizon: int, times: RowTimes) -> dict[int, _Blocks]:
    """Group the blocks by unit and period, without those that are beyond the horizon."""
    by_unit: dict[int, _Blocks] = defaultdict(lambda: defaultdict(list))
    rows: list[Row] = []
    for row in table.rows:
        faults_before = len(table.faults)
        gen, periods, cells = gens.in_cell(row, "gen"), times.periods(row), given_cells(row, OFFERS)
        if not is_filled_in(row, OFFERS) or gen is None or len(table.faults) > faults_before:
            continue
        if not 1 <= gen <= len(records):
            row.fault(f"gen {gen} is not a row of mpc.gen, which has rows 1 to {len(records)}")
            continue
        for period in [number - 1 for number in periods if number <= horizon] if periods else [None]:
            by_unit[gen - 1][period].append(_Block(cells["price"], cells["mw"], row))
        # `Study.table` gives these rows, and knows no time column but `period`.
        rows += [replace(row, cells=row.cells | {"period": str(t)}) for t in periods if times.columns] or [row]
    table.rows = rows
    if idle := [str(unit + 1) for unit in by_unit if not records[unit].values["available"]]:
        table.warn(f"the blocks of gen {some(idle)} are not used, since a unit that is not available stays off")
    if mixed := [str(unit + 1) for unit, of_unit in by_unit.items() if None in of_unit and len(of_unit) > 1]:
        table.notice(f"for gen {some(mixed)}, the blocks of a period come on top of those without a period")
    return {unit: by_unit[unit] for unit in sorted(by_unit) if records[unit].values["available"]}


def _refuse_other_than_one_offer(table: Table, by_unit: dict[int, _Blocks], labels: list[str]) -> None:
    """Refuse columns which say that the blocks of a unit and period are not to be added up."""
    offers = [[block.row for block in blocks] for by_period in by_unit.values() for blocks in by_period.values()]
    refuse_stacked_tables(table, offers, table.unused)
    refuse_unread_times(table, [block.row for by_period in by_unit.values() for block in by_period.get(None, ())])
    for column in (name for name in table.unused if not is_remark(name)):
        if products := sorted(set(map(key, set(table.texts(column)))) & LOAD.keys()):
            table.fault(f"{table.title(column)!r} says {products[0]}, but offers are of energy; {IF_IT_DESCRIBES}")
    for rows in offers if labels else ():
        first_rows: dict[str, Row] = {}
        for row in rows:
            label = " ".join(map(row.text, labels)).strip()
            if label and (first := first_rows.setdefault(label, row)) is not row:
                row.fault(f"{labels[0]} {label[:40]} is repeated from {first.where}, for the same unit and period")
                return


def _refuse_dates_for_midnights(by_unit: dict[int, _Blocks]) -> None:
    """Refuse a date alone where it may mean 00:00, as only its day's first period lacks a timed row."""
    for by_period in by_unit.values():
        periods_of_row = defaultdict(list)
        for period, block in ((period, block) for period, blocks in by_period.items() for block in blocks):
            periods_of_row[block.row.where].append(period)
        timed = {periods[0] for periods in periods_of_row.values() if len(periods) == 1}
        for where, (first, *others) in periods_of_row.items():
            if len(others) > 1 and first not in timed and timed.issuperset(others):
                row = next(block.row for block in by_period[first] if block.row.where == where)
                row.fault("may be for its whole day or for 00:00, which no other row is for; give each row's time")
                return


def _stacked(listed: list[list[list[_Block]]], width: int) -> tuple[Floats, Floats]:
    """Return the sizes and the prices, by unit, block and period."""
    figures = np.empty((len(listed), len(listed[0]), width, 2))
    for of_unit, by_period in zip(figures, listed):
        for of_period, blocks in zip(of_unit, by_period):
            padding = [(blocks[-1].price if blocks else np.nan, 0.0)] * (width - len(blocks))
            of_period[:] = [block[:2] for block in blocks] + padding
    price, mw = figures.transpose(3, 0, 2, 1)
    return mw.copy(), price.copy()


def _check_minimum_outputs(
    offers: Offers, listed: list[list[list[_Block]]], least_mw: Floats, periods: Periods
) -> None:
    total, is_short = offers.mw.sum(axis=1), offers.is_given.copy()
    is_short &= total < least_mw - 1e-9 * abs(least_mw)
    for member, unit in enumerate(offers.unit.tolist()):
        if (available := periods.available) and unit in available.element:
            is_short[member] &= available.values[available.element == unit][0] != 0
        for period in np.flatnonzero(is_short[member])[:1]:
            listed[member][period][0].row.fault(
                f"the blocks of gen {unit + 1} in period {period + 1} add up to {total[member, period]:g} MW, "
                f"below its least output of {least_mw[member, period]:g} MW; they are filled from 0 MW"
            )


def _with_limits(series: Series, units: Ints, limits: Floats) -> Series:
    """Put these limits into the series. Where one is infinite, the unit's usual limit stays."""
    others = ~np.isin(series.element, units)
    values = np.vstack([series.values[others], np.where(np.isfinite(limits), limits, np.nan)])
    return Series(np.r_[series.element[others], units], values)

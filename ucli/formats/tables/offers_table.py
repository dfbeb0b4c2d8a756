"""The offers file: one row per block."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucli.formats.source import some
from ucli.formats.tables.columns import given_cells, has_columns, is_filled_in
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.load_table import unit_range
from ucli.formats.tables.names import Names
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import OFFERS, measure_of
from ucli.formats.tables.table import Row, Table
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Floats, Ints, Offers, Periods, Series

LAYOUT = Layout(OFFERS.__contains__, Limit(2_000_000, "blocks"))
_MOST_BLOCKS = 100  # of one unit in one period


class _Block(NamedTuple):
    price: float
    mw: float
    row: Row


_Blocks = dict[int | None, list[_Block]]  # by period; None is every period


def read_offers(
    table: Table, gens: Names, records: list[UnitRecord], periods: Periods, names: PeriodNames
) -> tuple[Offers | None, Periods]:
    """And the periods, with each unit's range capped by its blocks."""
    for alias, name in (("unit", "gen"), ("generator", "gen"), ("time", "period"), ("timestamp", "period")):
        table.rename(alias, name)
    take_units(table, measure_of(OFFERS))
    by_unit = _blocks(table, gens, records, len(periods), names) if has_columns(table, OFFERS) else {}
    if not by_unit:
        return None, periods
    listed = [
        [sorted(own[None] + own[t], key=lambda block: block[:2]) for t in range(len(periods))]
        for own in by_unit.values()
    ]
    if len(longest := max((blocks for own in listed for blocks in own), key=len)) > _MOST_BLOCKS:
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


def _blocks(
    table: Table, gens: Names, records: list[UnitRecord], horizon: int, names: PeriodNames
) -> dict[int, _Blocks]:
    """By unit, without those that are beyond the horizon."""
    by_unit: dict[int, _Blocks] = defaultdict(lambda: defaultdict(list))
    for row in table.rows:
        faults_before = len(table.faults)
        gen, periods, cells = gens.in_cell(row, "gen"), names.in_cell(row, "period"), given_cells(row, OFFERS)
        if not is_filled_in(row, OFFERS) or gen is None or len(table.faults) > faults_before:
            continue
        if not 1 <= gen <= len(records):
            row.fault(f"gen {gen} is not a row of mpc.gen, which has rows 1 to {len(records)}")
            continue
        for period in [own - 1 for own in periods if own <= horizon] if periods else [None]:
            by_unit[gen - 1][period].append(_Block(cells["price"], cells["mw"], row))
    if idle := [str(unit + 1) for unit in by_unit if not records[unit].values["available"]]:
        table.notice(f"the blocks of gen {some(idle)} are not used, since a unit that is not available stays off")
    if mixed := [str(unit + 1) for unit, own in by_unit.items() if None in own and len(own) > 1]:
        table.notice(f"for gen {some(mixed)}, the blocks of a period come on top of those without a period")
    return {unit: by_unit[unit] for unit in sorted(by_unit) if records[unit].values["available"]}


def _stacked(listed: list[list[list[_Block]]], width: int) -> tuple[Floats, Floats]:
    """The sizes and the prices."""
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
    """Where a limit is still infinite, the unit's own stays, for which a stand-in is found."""
    others = ~np.isin(series.element, units)
    values = np.vstack([series.values[others], np.where(np.isfinite(limits), limits, np.nan)])
    return Series(np.r_[series.element[others], units], values)

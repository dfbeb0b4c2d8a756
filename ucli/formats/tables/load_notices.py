"""Tells where a load table may mean something other than its author thinks."""

from collections.abc import Iterator

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import Ignored, some
from ucli.formats.tables.table import Row
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Flags, Floats, Ints, Network, Periods, Series


def load_notices(
    rows: list[Row], periods: Periods, network: Network, case: Case, units: list[UnitRecord]
) -> Iterator[str]:
    # A load that is far from the case's is often a misread separator or a percentage.
    for period in np.flatnonzero((periods.scale > 5) | (periods.scale < 0.02))[:1]:
        yield f"the load of period {period + 1} is {periods.scale[period]:.3g} times the case's; is that meant?"
    has_total = np.array([row.peek("load_mw") is not None for row in rows])
    if has_total.any():
        yield from _total_notices(has_total, periods, network, case)
    is_scaled = np.delete(network.buses.pd_mw, _filled(periods.pd_mw)).any()
    if len(_filled(periods.pd_mw)) and not is_scaled and (periods.scale != 1).any() and not has_total.any():
        yield Ignored("scale changes no P load, since each bus with load has a column pd_BUS; multiply those instead")
    if buses := network.buses.number[np.setdiff1d(_filled(periods.pd_mw), _filled(periods.qd_mvar))].tolist():
        columns = some([f"pd_{bus}" for bus in buses])
        yield f"with no qd_BUS beside {columns}, the Q load there does not follow P; it stays the case's, scaled"
    ranged = np.union1d(_filled(periods.pmin_mw), _filled(periods.pmax_mw))
    if idle := [str(unit + 1) for unit in ranged if not units[unit].values["available"]]:
        yield Ignored(
            f"the ranges by period of gen {some(idle)} are not used, since a unit that is not available stays off"
        )
    yield from _outage_notices(periods, units)
    yield from _area_notices(rows, periods, network)


def _outage_notices(periods: Periods, units: list[UnitRecord]) -> Iterator[str]:
    shape = len(units), len(periods)
    available = periods.available.laid_over(np.ones(shape)) if periods.available else np.ones(shape)
    given = _filled(periods.available).tolist() if periods.available else []
    if idle := [str(unit + 1) for unit in given if not units[unit].values["available"]]:
        yield Ignored(f"available_GEN does not bring back gen {some(idle)}, which is not available at all")
    # A unit that can idle at 0 MW anyway, such as a solar farm at night, is not meant to be out.
    has_minimum = np.array([record.values["pmin_mw"] > 0 and record.values["available"] for record in units])
    is_zero = periods.pmax_mw.laid_over(np.ones(shape)) == 0
    if held := (np.flatnonzero(has_minimum & (is_zero & (available > 0)).any(axis=1)) + 1).tolist():
        yield (
            f"a range of 0 to 0 MW may leave gen {some(list(map(str, held)))} on, giving MVAr and needing no restart; "
            f"for an outage, write 0 in a column available_{held[0]}"
        )


def _area_notices(rows: list[Row], periods: Periods, network: Network) -> Iterator[str]:
    if periods.area_scale is None or periods.area_of_bus is None:
        return
    for area, period in np.argwhere((periods.area_scale.values > 5) | (periods.area_scale.values < 0.02))[:1]:
        times = f"{periods.area_scale.values[area, period]:.3g} times"
        yield f"the load of an area in period {period + 1} is {times} the case's; is that meant?"
    case_mw = np.bincount(periods.area_of_bus, network.buses.pd_mw)
    is_given = ~np.isnan(periods.area_scale.laid_over(np.full((len(case_mw), len(rows)), np.nan)))
    for period, row in enumerate(rows):
        total_mw = (periods.scale_of_buses(period) * network.buses.pd_mw).sum()
        if (stated := row.peek("load_mw")) is not None and abs(total_mw - stated) > 1e-3 * stated:
            yield f"load_mw_AREA replaces an area's share, so the load of period {period + 1} is {total_mw:.7g} MW"
            return
        if row.peek("load_mw") is None and row.peek("scale") is None and (rest := case_mw @ ~is_given[:, period]):
            yield f"the areas without a load_mw_AREA in period {period + 1} keep the case's load, {rest:.7g} MW"
            return


def _filled(series: Series) -> Ints:
    return series.element[~np.isnan(series.values).all(axis=1)]


def _total_notices(has_total: Flags, periods: Periods, network: Network, case: Case) -> Iterator[str]:
    left_out_mw = np.delete(case.column("bus", "PD"), network.buses.row)
    if left_out_mw.any():
        yield Ignored(
            f"load_mw is spread over the buses in service, without the {left_out_mw.sum():.7g} MW of those left out"
        )
    replaced_mw = network.buses.pd_mw[periods.pd_mw.element, None] * periods.scale
    added_mw = np.nansum(periods.pd_mw.values - replaced_mw, axis=0)
    differing = np.flatnonzero(has_total & (abs(added_mw) > 1e-6))
    for period in differing[:1]:
        given_mw = periods.scale[period] * network.buses.pd_mw.sum()
        others = f", and differs in {len(differing) - 1:,} more" if len(differing) > 1 else ""
        yield (
            "pd_BUS replaces a bus's share of load_mw, so the total load is "
            f"{given_mw + added_mw[period]:.7g} MW, not {given_mw:.7g} MW, in period {period + 1}{others}"
        )


def length_notices(rows: list[Row], hours: Floats) -> Iterator[str]:
    """Yield doubts about `hours` in a table that has no timestamps to check it against."""
    empty = [row for row in rows if row.peek("hours") is None]
    if empty and (hours != 1).any():
        yield f"hours is empty in {some([row.where for row in empty])}, which makes it 1"
    rises = np.diff(hours) == 1
    if len(rises) and rises.mean() > 0.9:
        yield "hours counts up, but is read as each period's length; head it 'hour' if it is the time"

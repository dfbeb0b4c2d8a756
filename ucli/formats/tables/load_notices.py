"""What a load file may mean other than its author thinks."""

from collections.abc import Iterator

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.tables.table import Row, some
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
    if buses := network.buses.number[np.setdiff1d(_filled(periods.pd_mw), _filled(periods.qd_mvar))].tolist():
        columns = some([f"pd_{bus}" for bus in buses])
        yield f"with no qd_BUS beside {columns}, the Q load there does not follow P; it stays the case's, scaled"
    ranged = np.union1d(_filled(periods.pmin_mw), _filled(periods.pmax_mw))
    if idle := [str(unit + 1) for unit in ranged if not units[unit].values["available"]]:
        yield f"the ranges by period of gen {some(idle)} are not used, since a unit that is not available stays off"


def _filled(series: Series) -> Ints:
    return series.element[~np.isnan(series.values).all(axis=1)]


def _total_notices(has_total: Flags, periods: Periods, network: Network, case: Case) -> Iterator[str]:
    left_out_mw = np.delete(case.column("bus", "PD"), network.buses.row)
    if left_out_mw.any():
        yield f"load_mw is spread over the buses in service, without the {left_out_mw.sum():.7g} MW of those left out"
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
    """For a table without timestamps, against which `hours` could be checked."""
    empty = [row for row in rows if row.peek("hours") is None]
    if empty and (hours != 1).any():
        yield f"hours is empty in {some([row.where for row in empty])}, which makes it 1"
    rises = np.diff(hours) == 1
    if len(rises) and rises.mean() > 0.9:
        yield "hours counts up, but is read as each period's length; head it 'hour' if it is the time"

"""Branch ratings that the load file gives by period."""

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.tables.load_table import element_series
from ucli.formats.tables.table import Row
from ucli.problem import Network, Series


def read_ratings(rows: list[Row], case: Case, network: Network) -> Series | None:
    if not rows:
        return None
    table, kept = rows[0].table, network.branches.row
    by_number = {row + 1: row for row in range(len(case.matrices["branch"]))}
    given = element_series(table, rows, "rate", by_number, "row of mpc.branch")
    for branch, values in zip(given.element + 1, given.values):
        for period in np.flatnonzero(values == 0)[:1]:
            advice = f"write inf for no limit, or 0 under in_service_{branch} for an outage"
            rows[period].fault(f"rate_{branch} is 0; {advice}")
    is_filled, is_kept = ~np.isnan(given.values).all(axis=1), np.isin(given.element, kept)
    for row in given.element[is_filled & ~is_kept]:
        table.notice(f"rate_{row + 1} is not used, since that branch is never in service")
    is_used = is_filled & is_kept
    return Series(np.searchsorted(kept, given.element[is_used]), given.values[is_used]) if is_used.any() else None

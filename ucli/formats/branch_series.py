"""Reads what the load table gives for branches by period: their ratings and their planned outages."""

import re
from dataclasses import replace

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import some
from ucli.formats.tables.load_table import element_series
from ucli.formats.tables.table import Row, Table, as_flag
from ucli.problem import Flags, Ints, Network, Periods, Problem, Series
from ucli.problem.arrays import period_text


def with_branch_series(periods: Periods, rows: list[Row], case: Case, network: Network) -> Periods:
    if not rows:
        return periods
    status, kept = case.column("branch", "BR_STATUS") > 0, network.branches.row
    by_number = {row + 1: row for row in range(len(status))}
    in_service, ratings = (
        element_series(rows[0].table, rows, prefix, by_number, "row of mpc.branch") for prefix in ("in_service", "rate")
    )
    in_service_by_period = _in_service(in_service, rows[0].table, status, kept)
    return replace(periods, in_service=in_service_by_period, rating_mva=_ratings(ratings, rows, kept))


def _ratings(given: Series, rows: list[Row], kept: Ints) -> Series | None:
    for branch, values in zip(given.element + 1, given.values):
        for period in np.flatnonzero(values == 0)[:1]:
            advice = f"write inf for no limit, or 0 under in_service_{branch} for an outage"
            rows[period].fault(f"rate_{branch} is 0; {advice}")
    is_filled, is_kept = ~np.isnan(given.values).all(axis=1), np.isin(given.element, kept)
    for row in given.element[is_filled & ~is_kept]:
        rows[0].table.warn(f"rate_{row + 1} is not used, since that branch is never in service")
    is_used = is_filled & is_kept
    return Series(np.searchsorted(kept, given.element[is_used]), given.values[is_used]) if is_used.any() else None


def ever_closed(case: Case, table: Table | None) -> Flags:
    """Flag the rows of mpc.branch that are in service in some period, without reporting faults yet."""
    closed = case.column("branch", "BR_STATUS") > 0
    if not table:
        return closed
    for name in table.columns:
        if (match := re.fullmatch("in_service_([0-9]{1,15})", name)) and 1 <= int(match[1]) <= len(closed):
            closed[int(match[1]) - 1] |= any(as_flag(row.cells.get(name, "")) for row in table.rows)
    return closed


def _in_service(given: Series, table: Table, status: Flags, kept: Ints) -> Series | None:
    """Fill empty cells with the case's status. Return None if every branch of the network is always in service."""
    is_kept = np.isin(given.element, kept)
    for row in given.element[~is_kept & (given.values == 1).any(axis=1)]:
        table.warn(f"in_service_{row + 1} is not used, since that branch ends at a bus that is left out")
    values = np.where(np.isnan(given.values), status[given.element, None], given.values)
    # Ticks for "in service" and blanks for "out" would otherwise lose the outage in silence.
    is_ticked = np.isnan(given.values).any(axis=1) & (given.values == 1).any(axis=1) & (values == 1).all(axis=1)
    for row in given.element[is_kept & is_ticked]:
        table.notice(f"in_service_{row + 1} gives no outage: an empty cell is the case's status; write 0")
    is_used = is_kept & (values == 0).any(axis=1)
    return Series(np.searchsorted(kept, given.element[is_used]), values[is_used]) if is_used.any() else None


def check_cut_off_loads(problem: Problem, rows: list[Row]) -> None:
    """Report each part of the network that planned outages leave with load and no unit."""
    buses, periods = problem.network.buses, len(problem.periods)
    found: dict[tuple[int, ...], Flags] = {}
    for period in range(periods if problem.periods.in_service else 0):
        p, q = np.split(problem.load(period), 2)
        may_be_shed = (p > 0) & bool(problem.shedding)
        is_lost = ~problem.network_in(period).buses.is_energised & ((p != 0) | (q != 0)) & ~may_be_shed
        if is_lost.any():
            found.setdefault(tuple(np.flatnonzero(is_lost).tolist()), np.zeros(periods, dtype=bool))[period] = True
    for lost, when in found.items():
        first, advice = int(when.argmax()), "; --shed-price lets it be shed" * (not problem.shedding)
        loss = f"the load of {some(list(map(buses.label, lost)))} is cut off from every unit in {period_text(when)}"
        rows[first].fault(f"with {_cutting(problem, first)} out, {loss}{advice}")


def _cutting(problem: Problem, period: int) -> str:
    """Name the planned outages at the edge of that period's dead buses."""
    in_service, lines = problem.periods.in_service, problem.network.branches
    assert in_service
    is_live, out = problem.network_in(period).buses.is_energised, in_service.element[in_service.values[:, period] == 0]
    at_edge = out[~(is_live[lines.start[out]] & is_live[lines.end[out]])]
    return some(list(map(problem.network.branch_label, at_edge)))

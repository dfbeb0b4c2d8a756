"""Branches that the load file takes out of service, or puts in, for some periods."""

import re
from collections.abc import Iterator

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import some
from ucli.formats.tables.load_table import element_series
from ucli.formats.tables.table import Row, Table, as_flag
from ucli.problem import Flags, Network, Problem, Series
from ucli.problem.arrays import period_text


def ever_closed(case: Case, table: Table | None) -> Flags:
    """By row of mpc.branch, ahead of the reading that reports faults."""
    closed = case.column("branch", "BR_STATUS") > 0
    if not table:
        return closed
    for name in table.columns:
        if (match := re.fullmatch("in_service_([0-9]{1,15})", name)) and 1 <= int(match[1]) <= len(closed):
            closed[int(match[1]) - 1] |= any(as_flag(row.cells.get(name, "")) for row in table.rows)
    return closed


def read_in_service(rows: list[Row], case: Case, network: Network) -> Series | None:
    """An empty cell is the case's status. None if every branch of the network is always in."""
    status, kept = case.column("branch", "BR_STATUS") > 0, network.branches.row
    if not rows:
        return None
    by_number = {row + 1: row for row in range(len(status))}
    given = element_series(rows[0].table, rows, "in_service", by_number, "row of mpc.branch")
    is_kept = np.isin(given.element, kept)
    for row in given.element[~is_kept & (given.values == 1).any(axis=1)]:
        rows[0].table.notice(f"in_service_{row + 1} is not used, since that branch ends at a bus that is left out")
    values = np.where(np.isnan(given.values), status[given.element, None], given.values)
    # Ticks for "in service" and blanks for "out" would otherwise lose the outage in silence.
    is_ticked = np.isnan(given.values).any(axis=1) & (given.values == 1).any(axis=1) & (values == 1).all(axis=1)
    for row in given.element[is_kept & is_ticked]:
        rows[0].table.notice(f"in_service_{row + 1} gives no outage: an empty cell is the case's status; write 0")
    is_used = is_kept & (values == 0).any(axis=1)
    return Series(np.searchsorted(kept, given.element[is_used]), values[is_used]) if is_used.any() else None


def cut_off_loads(problem: Problem, rows: list[Row]) -> Iterator[str]:
    """A fault for each part of the network that planned outages leave with load and no unit."""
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
        where = f"{rows[first].table.file_name}, {rows[first].where}"
        loss = f"the load of {some(list(map(buses.label, lost)))} is cut off from every unit in {period_text(when)}"
        yield f"{where}: with {_cutting(problem, first)} out, {loss}{advice}"


def _cutting(problem: Problem, period: int) -> str:
    """The planned outages at the edge of that period's dead buses."""
    in_service, lines = problem.periods.in_service, problem.network.branches
    assert in_service
    is_live, out = problem.network_in(period).buses.is_energised, in_service.element[in_service.values[:, period] == 0]
    at_edge = out[~(is_live[lines.start[out]] & is_live[lines.end[out]])]
    return some(list(map(problem.network.branch_label, at_edge)))

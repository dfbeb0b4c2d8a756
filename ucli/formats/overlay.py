"""Lays a user's table over the one that a converted network gave: by column, and by the name of a row."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import Case
from ucli.formats.source import some
from ucli.formats.tables.cells import Exact
from ucli.formats.tables.load_table import numbers, scale_of
from ucli.formats.tables.table import PeriodTime, Row, Table, is_empty, key
from ucli.formats.tables.timeline import Timeline

NETWORK_ROLES = {
    role: f"network's {role}" for role in ("load", "storage", "constraints", "scenarios")
}  # among a study's files
ROW_NAMES = {"storage": "name", "constraints": "constraint"}  # the column that names a row


def lay_rows_over(table: Table, network_table: Table, name_column: str) -> None:
    """Give the table the network's rows, and its cells where it has none. Its units of measure must be settled.

    Rows that name elements are all the terms of their constraint, so they keep only the network's limits.
    """
    given, rows = _by_name(table, name_column), []
    network_groups = _by_name(network_table, name_column)
    if shared := [group[0].text(name_column) for name, group in network_groups.items() if name in given]:
        table.notice(f"laid over the network's {some(shared)}")
    for name, network_rows in network_groups.items():
        edits = given.pop(name, [])
        rows += [] if edits else network_rows
        for row in edits:
            kept = [network_row.cells for network_row in network_rows]
            if any(edit.text("element") for edit in edits):
                stated = {"coefficient"}.union(*map(_filled_cells, edits))
                kept = [{column: cell for column, cell in kept[0].items() if column not in stated}]
            spelling = {name_column: network_rows[0].cells[name_column]}
            rows += [Row(table, row.where, _laid_over(row, cells) | spelling) for cells in kept]
    table.rows = rows + [row for group in given.values() for row in group]
    table.columns += [column for column in network_table.columns if column not in table.columns]


def parts_of(tables: Mapping[str, Table], of_network: bool = False) -> dict[tuple[str, str], str]:
    """Return the titles of the load columns and the named rows in these tables, or only in a network's."""
    parts: dict[tuple[str, str], str] = {}
    for role, network_role in NETWORK_ROLES.items():
        table = tables.get(network_role if of_network else role)
        if table and role in ROW_NAMES:
            parts |= {(role, key(name)): name for name in table.texts(ROW_NAMES[role])}
        elif table:
            columns = (name for name in table.columns if name != "hours" and table.is_filled(name))
            parts |= {(role, name): table.title(name) for name in columns}
    return parts


def _by_name(table: Table, name_column: str) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in table.rows:
        groups[key(row.text(name_column))].append(row)
    return groups


def _filled_cells(row: Row) -> dict[str, str]:
    return {column: cell for column, cell in row.cells.items() if not is_empty(cell)}


def _laid_over(row: Row, network_cells: dict[str, str]) -> dict[str, str]:
    """Merge the row's cells with the network's, which are converted to the units of the row's columns."""
    factors = row.table.factors
    converted = {name: Exact(float(cell) / factors[name]) for name, cell in network_cells.items() if name in factors}
    return network_cells | converted | _filled_cells(row)


def first_match(times: Sequence[PeriodTime], network_starts: Sequence[datetime]) -> int | None:
    """Find where these periods begin among the network's. It is 0 if either has no times, and None if they differ."""
    if not times or not network_starts:
        return 0

    def told(moment: datetime) -> object:
        if not times[0].is_dated:
            return moment.strftime("%m-%d %X" if "-" in times[0].shown[:5] else "%X")
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment  # PyPSA's snapshots are in UTC

    wanted, known = [told(time.start) for time in times], list(map(told, network_starts))
    starts = (start for start, moment in enumerate(known) if moment == wanted[0])
    return next((start for start in starts if known[start : start + len(wanted)] == wanted), None)


def lay_periods_over(given: Timeline, network: Timeline, case: Case, horizon: int | None) -> Timeline:
    """Give the user's load table the network's periods, and its values where it has none."""
    table, network_table = given.rows[0].table, network.rows[0].table
    first = first_match(list(table.times.values()), [time.start for time in network_table.times.values()])
    if first is None or len(given.rows) > len(network.rows):
        timeline, kept = given, [_constant_cells(given, network)] * len(given.rows)
    elif table.times and not network_table.times:
        _require_every_period(given, network, horizon)
        timeline, kept = given, [row.cells | {"hours": ""} for row in network.rows]
    else:
        timeline, kept = _with_every_period(given, network, first, horizon), [row.cells for row in network.rows]
    kept = [{name: cells[name] for name in network_table.columns if cells.get(name)} for cells in kept]
    _scale_demand(timeline.rows, kept, case)
    for row, cells in zip(timeline.rows, kept):
        row.cells.update(_laid_over(row, cells))
    table.columns = list(dict.fromkeys([*(name for cells in kept for name in cells), *table.columns]))
    table.titles = network_table.titles | table.titles
    return timeline


def _constant_cells(given: Timeline, network: Timeline) -> dict[str, str]:
    """Return the network's values that never change, since only those are known outside its periods."""
    table, network_table = given.rows[0].table, network.rows[0].table
    columns = [name for name in network_table.columns if name != "hours"]
    varying = [name for name in columns if len(set(network_table.texts(name))) > 1]
    if unknown := [network_table.title(name) for name in varying if not all(table.texts(name))]:
        table.fault(
            f"its {_span(given)} are not among the network's {_span(network)}, the only ones with values of "
            f"{some(unknown)}; give the network's periods, or those columns too"
        )
        raise InputError(*table.faults)
    table.notice(f"its {_span(given)} take the place of the network's {_span(network)}")
    return {name: network.rows[0].cells.get(name, "") for name in columns if name not in varying}


def _span(timeline: Timeline) -> str:
    times = list(timeline.rows[0].table.times.values())
    count = f"{len(timeline.rows):,} period{'s' * (len(timeline.rows) > 1)}"
    return f"{count} from {times[0].shown} to {times[-1].shown}" if times else count


def _require_every_period(given: Timeline, network: Timeline, horizon: int | None) -> None:
    """Refuse too few rows: matched only by their order, they may be of another step or another time."""
    if len(given.rows) < min(horizon or len(network.rows), len(network.rows)):
        table, advice = given.rows[0].table, "give a row for each, or a horizon"
        table.fault(f"has {_span(given)}, but the network has {_span(network)}; {advice}")
        raise InputError(*table.faults)


def _with_every_period(given: Timeline, network: Timeline, first: int, horizon: int | None) -> Timeline:
    """Put the given rows among empty ones, from the network's period `first` on and under its times."""
    table = given.rows[0].table
    if not given.is_labelled:
        _require_every_period(given, network, horizon)
    elif len(given.rows) < len(network.rows):
        table.notice(f"it has {_span(given)} of the network's {len(network.rows):,}; the others stay as they are")
    rows = [Row(table, f"the network's period {period + 1}", {}) for period in range(len(network.rows))]
    rows[first : first + len(given.rows)] = given.rows
    table.rows, table.labelling = rows, network.rows[0].table.labelling
    table.times = dict(zip((row.where for row in rows), network.rows[0].table.times.values()))
    return network._replace(rows=rows)


def rescale_demand(rows: list[Row], given: Sequence[str], network_table: Table, case: Case) -> None:
    """Let a scenario's `scale` or `load_mw` take the place of the load table's, which is in the buses' loads by now."""
    by_bus = [name for name in network_table.columns if name.startswith(("pd_", "qd_")) and name not in given]
    totals = [name for name in given if name.startswith("load_mw") or name == "scale"]
    scaled = [t for t, row in enumerate(rows) if any(map(row.text, totals))]
    if by_bus and scaled:
        usual = network_table.rows if len(network_table.rows) == len(rows) else rows
        kept = [{name: usual[t].cells[name] for name in by_bus if usual[t].cells.get(name)} for t in scaled]
        _scale_demand([rows[t] for t in scaled], kept, case)
        for t, cells in zip(scaled, kept):
            rows[t].cells.update({name: cell for name, cell in cells.items() if name not in given})


def _scale_demand(rows: list[Row], kept: list[dict[str, str]], case: Case) -> None:
    """Moves `scale`, `load_mw` and `load_mw_AREA` into the network's demand by bus, which would otherwise void them."""
    table, buses = rows[0].table, case.column("bus", "BUS_I").astype(int)
    area_of_bus = case.column("bus", "BUS_AREA")
    areas = {f"load_mw_{area:g}": area_of_bus == area for area in np.unique(area_of_bus)}
    totals = [name for name in ("scale", "load_mw", *areas) if name in table.columns]
    if not totals or not any(name.startswith("pd_") for name in kept[0]):
        return
    table.columns = [name for name in table.columns if name not in totals]
    names = [f"{prefix}_{bus}" for prefix in ("pd", "qd") for bus in buses]
    case_load = [*case.column("bus", "PD"), *case.column("bus", "QD")]
    for row, cells in zip(rows, kept):
        load = np.reshape([float(cells.get(name, usual)) for name, usual in zip(names, case_load)], (2, -1))
        scale = np.full(len(buses), scale_of(row, load[0].sum()))
        for name in filter(row.text, areas.keys() & totals):
            if (area_mw := load[0, areas[name]].sum()) <= 0:
                row.fault(f"{name} cannot be spread over an area whose total load is {area_mw:g}")
            scale[areas[name]] = np.nan_to_num(numbers([row], [name], least=0).item()) / (area_mw or 1)
        scaled = zip(names, (scale * load).ravel().tolist())
        cells.update({name: Exact(value) for name, value in scaled if value or name in cells})
        for name in totals:
            row.cells.pop(name, None)

"""Writes the tables of a run as CSV files or as one workbook. Most are tidy: one row per element and period."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ucli import verify
from ucli.errors import InputError
from ucli.formats.schedule import schedule_rows
from ucli.problem import Floats, Ints
from ucli.report.files import refuse_overwriting, write_rows, write_workbook
from ucli.report.sheets import Sheet
from ucli.report.topics import congestion, earnings, failure, listings, spread
from ucli.report.view import View, shown_status
from ucli.running.results import Check

Rows = Iterable[Sequence[Any]]  # the first is the header

_OPTIONAL_TABLES = {"dispatch", "violations", "storage", "reserves", "shedding", "controls", "security", "windows"}
_OPTIONAL_TABLES |= {"interfaces", "interface_flows", "missed", "scenarios"}


def write_tables(view: View, folder: Path, workers: int | None) -> list[str]:
    """Write a CSV file for each table, and return the files' names."""
    tables = dict(every_table(view, workers))
    for name in tables:
        refuse_overwriting(folder / f"{name}.csv", view.kept_files)
    if any((folder / f"{name}.csv").exists() for name in _OPTIONAL_TABLES - {*tables}):
        raise InputError(f"{folder}: holds another run's tables, which this run cannot replace; choose another folder")
    for name, rows in tables.items():
        write_rows(folder / f"{name}.csv", rows)
    return [f"{name}.csv" for name in tables]


def write_xlsx(view: View, path: Path, workers: int | None) -> None:
    write_workbook(path, dict(every_table(view, workers)))


def every_table(view: View, workers: int | None) -> Iterator[tuple[str, Rows]]:
    """Yield the tables as they are worked out. The commitment has no column for the run, so that it can be read."""
    yield "run", _facts(view)
    check = failure.last_check(view, workers)
    if (commitment := check.commitment if check else view.result.commitment) is not None:
        yield "commitment", schedule_rows(commitment)
    for name, rows in _tables_of_rows(view, check):
        yield name, ([*row, view.run.id if number else "run"] for number, row in enumerate(rows))


def _tables_of_rows(view: View, check: Check | None) -> Iterator[tuple[str, Rows]]:
    sheets = [listings.windows_sheet(view)] if view.run.options.window else []
    if view.best:
        sheets += [*earnings.sheets(view), *congestion.sheets(view), *congestion.missed_sheets(view)]
    elif check:
        sheets.append(failure.violations_sheet(view, check))
    yield from ((sheet.name, _rows_of(sheet)) for sheet in sheets)
    if view.result.scenarios:
        yield "scenarios", _rows_of(spread.scenarios_sheet(view.result.scenarios))
    if view.scenarios:
        for alike in zip(*(chain(_dispatch_tables(own), _feature_tables(own)) for own in view.scenarios)):
            yield alike[0][0], spread.mean_table(view.probabilities, [rows for _, rows in alike])
    elif view.best:
        yield from chain(_dispatch_tables(view), _feature_tables(view))
    if view.best and view.caveats.security:
        yield "security", _security_rows(view)
    schedules = listings.schedules_sheet(view)
    yield "schedules", [_header(schedules), *schedules.rows]


def _facts(view: View) -> Rows:
    run, result = view.run, view.result
    facts = {
        "run": run.id,
        "label": run.label,
        "case": run.case,
        "method": run.method,
        "status": shown_status(run, view.windows),
        "reason": run.reason,
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "started_at": run.started_at,
        "seconds": run.seconds,
        "files": ", ".join(map(str, view.study.paths)),
        **view.caveats._asdict(),
        "dc_cost": result.dc_cost,
        **({"scenario": view.scenario} if view.scenario else {}),
        **({"expected_cost": result.expected_cost} if result.scenarios else {}),
        **(result.contingency_counts or {}),
        **{f"response_{name}": value for name, value in (result.response or {}).items()},
    }
    return [list(facts), list(facts.values())]


def _header(sheet: Sheet) -> list[str]:
    return [column.key for column in sheet.columns]


def _rows_of(sheet: Sheet) -> Rows:
    rounded = ([round(cell, 6) + 0 if isinstance(cell, float) else cell for cell in row] for row in sheet.rows)
    return [_header(sheet), *rounded]


def _tidy(view: View, elements: Mapping[str, Any], values: Mapping[str, np.ndarray | None]) -> Rows:
    known = {name: array for name, array in values.items() if array is not None}
    yield ("period", *elements, *known, *view.when_header[1:], "hours")
    identities = list(zip(*(cells.tolist() if isinstance(cells, np.ndarray) else cells for cells in elements.values())))
    for period, hours in enumerate(view.problem.periods.hours.tolist()):
        columns = [(np.round(array[:, period], 6) + 0).tolist() for array in known.values()]
        time = view.when(period)[1:]
        for identity, numbers in zip(identities, zip(*columns)):
            yield (period + 1, *identity, *(number if np.isfinite(number) else "" for number in numbers), *time, hours)


def _dispatch_tables(view: View) -> Iterator[tuple[str, Rows]]:
    dispatch, units, network = view.dispatch, view.problem.units, view.problem.network
    lines, number = network.branches, network.buses.number
    listed, costs = np.flatnonzero(view.problem.may_serve_load), view.costs.of_units
    identity = {
        "gen": [unit + 1 if unit < units.gen_count else "" for unit in listed.tolist()],
        "name": [units.name[unit] for unit in listed],
        "bus": [int(number[units.bus[unit]]) if view.problem.feeds_bus[unit] else "" for unit in listed],
    }
    figures = {"on": 1 * dispatch.on, "p_mw": dispatch.p_mw, "q_mvar": dispatch.q_mvar}
    figures |= {f"{name}_cost": part for name, part in costs._asdict().items() if name != "reserve"}
    figures = {name: values[listed] for name, values in figures.items()}
    if held := _held(view, listed):
        figures |= held | {"reserve_cost": costs.reserve[listed]}
    yield "dispatch", _tidy(view, identity, figures)

    buses = {"bus": number, "name": network.buses.name}
    load = dict(zip(("load_mw", "load_mvar"), np.split(view.problem.loads(), 2)))
    voltages = {"vm_pu": dispatch.vm_pu, "va_deg": dispatch.va_deg, "voltage_price": dispatch.voltage_price}
    yield "voltages", _tidy(view, buses, voltages | load)
    parts = {f"price_{name}": part for name, part in view.price_parts._asdict().items()}
    yield "prices", _tidy(view, buses, {"price_p": dispatch.price_p, "price_q": dispatch.price_q} | load | parts)

    at_from, at_to = view.flows.at_ends
    rating = view.problem.ratings_mva()
    flows = {"p_from_mw": at_from.real, "q_from_mvar": at_from.imag, "p_to_mw": at_to.real, "q_to_mvar": at_to.imag}
    flows |= {"rating_mva": rating, "loading_percent": np.where(np.isfinite(rating), view.loading_percent(), np.nan)}
    prices = {
        "loss_mw": (at_from + at_to).real,
        "branch_price": dispatch.branch_price,
        "angle_price": dispatch.angle_price,
        "overload_mva": dispatch.overload_mva,
    }
    branches = {"branch": lines.row + 1, "from_bus": number[lines.start], "to_bus": number[lines.end]}
    yield "flows", _tidy(view, branches | ({"name": lines.name} if lines.name else {}), flows | prices)


def _held(view: View, units: Ints) -> dict[str, Floats]:
    """Return the reserve of each product that these units hold."""
    reserves, held = view.problem.reserves, view.dispatch.reserve_mw
    if not reserves or held is None:
        return {}
    return {product.key: mw[units] for product, mw in zip(reserves.products, held)}


def _feature_tables(view: View) -> Iterator[tuple[str, Rows]]:
    """Yield the tables of what only some studies have, such as storage."""
    problem, dispatch, buses = view.problem, view.dispatch, view.problem.network.buses
    result = view.result
    if stores := problem.storage:
        identity = {"name": stores.name, "bus": buses.number[problem.units.bus[stores.unit]]}
        power = {"p_mw": dispatch.p_mw[stores.unit], "q_mvar": dispatch.q_mvar[stores.unit]}
        energy = {"energy_mwh": dispatch.storage_mwh, "inflow_mw": stores.inflow_mw}
        yield "storage", _tidy(view, identity, power | energy | _held(view, stores.unit))
    if reserves := problem.reserves:
        reserve = {"needed_mw": reserves.own_mw, "price": result.reserve_clearing_price}
        reserve["short_mw"] = None if reserves.shortfall_price is None else verify.shortfall_mw(problem, dispatch)
        yield "reserves", _tidy(view, {"name": reserves.name}, reserve)
    if result.interface_names:
        interface = {"flow_mw": result.interface_mw, "price": result.interface_price}
        yield "interface_flows", _tidy(view, {"name": result.interface_names}, interface)
    if dispatch.shed_mw is not None:
        shed = {"load_mw": problem.loads()[: len(buses)], "shed_mw": dispatch.shed_mw}
        yield "shedding", _tidy(view, {"bus": buses.number, "name": buses.name}, shed)
    if controls := problem.controls:
        elements = [controls.number(control, problem.network) for control in range(len(controls))]
        yield "controls", _tidy(view, {"kind": controls.kind, "element": elements}, {"setting": dispatch.settings})


def _security_rows(view: View) -> Rows:
    result, cut_off = view.result, ("load_mw", "generation_mw", *["scenario"] * bool(view.scenarios))
    states = {"unsecured": result.unsecured, "binding": result.binding_contingencies, "islanding": result.islanding}
    yield "period", "contingency", "state", "price", *view.when_header[1:], *cut_off
    for state, pairs in states.items():
        for pair in pairs or ():
            time = view.when(pair["period"] - 1)[1:]
            yield pair["period"], pair["contingency"], state, pair.get("price"), *time, *map(pair.get, cut_off)

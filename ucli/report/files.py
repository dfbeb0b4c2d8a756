"""Writes files, and the tidy CSV tables of a run: one row per element and period."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.tables.schedule import schedule_text
from ucli.formats.tables.table import csv_text
from ucli.report.view import View

_MOST_SHEET_COLUMNS = 16_384
_OPTIONAL_TABLES = {"dispatch", "storage", "reserves", "shedding", "controls", "security"}


def write_text(path: Path, text: str) -> None:
    """A CSV file that is not plain ASCII gets the mark by which Excel knows UTF-8."""
    encoding = "utf-8-sig" if path.suffix == ".csv" and not text.isascii() else "utf-8"
    _write_whole(path, lambda target: target.write_text(text, encoding))


def write_rows(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """As a workbook if the name ends in .xlsx, else as CSV."""
    if path.suffix.lower() == ".xlsx":
        content = _workbook(path, list(rows))
        _write_whole(path, lambda target: target.write_bytes(content))
    else:
        write_text(path, csv_text(rows))


def _workbook(path: Path, rows: list[Sequence[object]]) -> bytes:
    import openpyxl

    if max(map(len, rows)) > _MOST_SHEET_COLUMNS:
        raise InputError(f"{path}: a sheet holds at most {_MOST_SHEET_COLUMNS:,} columns; write a .csv file")
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row_number, row in enumerate(rows, 1):
        for column_number, value in enumerate(row, 1):
            cell = book.active.cell(row_number, column_number, value)
            if isinstance(value, str):
                cell.data_type = "s"  # or a text that begins with = would become a formula
    book.save(content)
    return content.getvalue()


def _write_whole(path: Path, write: Callable[[Path], object]) -> None:
    """Whole or not at all."""
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):  # such as /dev/stdout
            write(path)
            return
        partial = path.with_name(f".{path.name}.part")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            write(partial)
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {(error.strerror or str(error)).lower()}") from error


def _tidy(elements: dict[str, Sequence[Any]], values: Mapping[str, np.ndarray]) -> Iterator[Sequence[Any]]:
    yield ("period", *elements, *values)
    identities = list(zip(*elements.values()))
    for period in range(next(iter(values.values())).shape[1]):
        columns = [(np.round(array[:, period], 6) + 0).tolist() for array in values.values()]
        for identity, numbers in zip(identities, zip(*columns)):
            yield (period + 1, *identity, *(number if np.isfinite(number) else "" for number in numbers))


def _dispatch_tables(view: View) -> dict[str, Iterator[Sequence[Any]]]:
    dispatch, units, network = view.dispatch, view.problem.units, view.problem.network
    lines, number = network.branches, network.buses.number
    gens = [unit + 1 if unit < units.gen_count else "" for unit in range(len(units))]
    buses: dict[str, Any] = {"bus": number, "name": network.buses.name}
    costs = {f"{name}_cost": part for name, part in view.costs._asdict().items()}
    del costs["reserve_cost"]
    if dispatch.spin_up_mw is not None and dispatch.spin_down_mw is not None:
        held = {"spin_up_mw": dispatch.spin_up_mw, "spin_down_mw": dispatch.spin_down_mw}
        costs |= held | {"reserve_cost": view.costs.reserve}
    at_from, at_to = view.flows.at_ends
    rating = np.broadcast_to(lines.rating_mva[:, None], at_from.shape)
    flows = {"p_from_mw": at_from.real, "q_from_mvar": at_from.imag, "p_to_mw": at_to.real, "q_to_mvar": at_to.imag}
    flows |= {"rating_mva": rating, "loading_percent": np.where(np.isfinite(rating), view.loading_percent(), np.nan)}
    unit_buses = ["" if sheds else bus for bus, sheds in zip(number[units.bus], view.problem.is_shedding)]
    unit_names: dict[str, Any] = {"gen": gens, "name": units.name, "bus": unit_buses}
    branches: dict[str, Any] = {"branch": lines.row + 1, "from_bus": number[lines.start], "to_bus": number[lines.end]}
    return {
        "dispatch": _tidy(
            unit_names, {"on": 1 * dispatch.on, "p_mw": dispatch.p_mw, "q_mvar": dispatch.q_mvar} | costs
        ),
        "voltages": _tidy(buses, {"vm_pu": dispatch.vm_pu, "va_deg": dispatch.va_deg}),
        "flows": _tidy(branches, flows),
        "prices": _tidy(buses, {"price_p": dispatch.price_p, "price_q": dispatch.price_q}),
    }


def _feature_tables(view: View) -> Iterator[tuple[str, Iterator[Sequence[Any]]]]:
    """Those of the things that only some studies have."""
    problem, dispatch, buses = view.problem, view.dispatch, view.problem.network.buses
    if (stores := problem.storage) and dispatch.storage_mwh is not None:
        identity: dict[str, Any] = {"name": stores.name, "bus": buses.number[problem.units.bus[stores.unit]]}
        power = {"p_mw": dispatch.p_mw[stores.unit], "q_mvar": dispatch.q_mvar[stores.unit]}
        yield "storage", _tidy(identity, power | {"energy_mwh": dispatch.storage_mwh, "inflow_mw": stores.inflow_mw})
    if (spinning := problem.spinning) and dispatch.spin_price is not None:
        yield (
            "reserves",
            _tidy({"name": spinning.name}, {"needed_mw": spinning.needed_mw, "price": dispatch.spin_price}),
        )
    if dispatch.shed_mw is not None:
        identity = {"bus": buses.number, "name": buses.name}
        yield "shedding", _tidy(identity, {"load_mw": problem.loads()[: len(buses)], "shed_mw": dispatch.shed_mw})
    if (controls := problem.controls) and dispatch.settings is not None:
        elements = [controls.number(own, problem.network) for own in range(len(controls))]
        yield "controls", _tidy({"kind": controls.kind, "element": elements}, {"setting": dispatch.settings})
    if problem.contingencies:
        yield "security", _security_rows(view)


def _security_rows(view: View) -> Iterator[Sequence[Any]]:
    yield "period", "contingency", "state", "price"
    for state, pairs in (("unsecured", view.result.unsecured), ("binding", view.result.binding_contingencies)):
        yield from ((pair["period"], pair["contingency"], state, pair.get("price", "")) for pair in pairs or ())


def write_tables(view: View, folder: Path) -> list[str]:
    """The names of the files written."""
    header = ("id", "iteration", "label", "cost", "gap", "period", "reason")
    texts = {
        "schedules": csv_text([header, *([getattr(schedule, name) for name in header] for schedule in view.schedules)])
    }
    if view.best:
        texts["commitment"] = schedule_text(view.best.on[: view.problem.units.gen_count])
        texts |= {name: csv_text(rows) for name, rows in _dispatch_tables(view).items()}
        texts |= {name: csv_text(rows) for name, rows in _feature_tables(view)}
    if any((folder / f"{name}.csv").exists() for name in _OPTIONAL_TABLES - {*texts}):
        raise InputError(f"{folder}: holds another run's tables, which this run cannot replace; choose another folder")
    for name, text in texts.items():
        write_text(folder / f"{name}.csv", text)
    return [f"{name}.csv" for name in texts]

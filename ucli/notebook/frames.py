"""Gives a run's tables and arrays as DataFrames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import unique_names
from ucli.formats.study_tables import dated, period_index
from ucli.formats.tables.table import suggestion
from ucli.report.exports.tables import every_table
from ucli.report.view import View

_OF_UNITS = ("commitment", "p_mw", "q_mvar")
_OF_BUSES = ("vm_pu", "va_deg", "price_p", "price_q", "shed_mw", "load_p_mw", "load_q_mvar", "voltage_price")
_OF_BRANCHES = ("flow_p_from_mw", "flow_q_from_mvar", "flow_p_to_mw", "flow_q_to_mvar", "branch_price", "angle_price")
_NOT_BY_PERIOD = ("gen_buses", "bus_numbers", "branch_buses")


def result_table(view: View, name: str) -> pd.DataFrame:
    names = []
    for table, rows in every_table(view, None):
        if table == name:
            return _frame(*rows)
        names.append(table)
    lacks = "" if view.best else ", as it has no feasible schedule"
    hint = suggestion(str(name), names) or f"; it has {', '.join(names)}"
    raise InputError(f"run {view.run.id} has no table {name!r}{lacks}{hint}")


def _frame(header: Sequence[Any], *rows: Sequence[Any]) -> pd.DataFrame:
    columns = zip(*rows) if rows else [()] * len(header)
    frame = pd.DataFrame({str(title): _with_gaps(cells) for title, cells in zip(header, columns)})
    times = dated(frame["time"].tolist()) if "time" in frame and frame["time"].notna().all() else None
    return frame if times is None else frame.assign(time=times)


def _with_gaps(cells: Sequence[Any]) -> Any:
    """Turn empty cells into missing values, beside which whole numbers stay whole."""
    filled = [cell for cell in cells if cell is not None and cell != ""]
    if len(filled) == len(cells):
        return filled
    kind = "Int64" if filled and all(type(cell) is int for cell in filled) else None
    return pd.Series([np.nan if cell is None or cell == "" else cell for cell in cells], dtype=kind)


def result_series(view: View, name: str) -> pd.DataFrame:
    view.dispatch  # noqa: B018 - without a schedule, it raises the reason
    arrays = {key: array for key, array in vars(view.result).items() if isinstance(array, np.ndarray)}
    known = [key for key in arrays if key not in _NOT_BY_PERIOD]
    if name not in known:
        hint = suggestion(str(name), known) or f"; it has {', '.join(known)}"
        raise InputError(f"run {view.run.id} has no series {name!r}{hint}")
    values = np.atleast_2d(arrays[name])
    columns = _columns(view, name) if arrays[name].ndim > 1 else pd.Index([name])
    return pd.DataFrame(values.T.copy(), index=period_index(view.problem)[: values.shape[1]], columns=columns)


def _columns(view: View, name: str) -> pd.Index:
    problem, result, labels = view.problem, view.result, view.problem.labels
    units = problem.units
    if name in _OF_UNITS or (problem.reserves and name in (product.key for product in problem.reserves.products)):
        return _named("gen", units.name[: units.gen_count], range(1, units.gen_count + 1))
    if name in _OF_BUSES:
        return _named("bus", labels.bus_names, labels.bus_numbers.tolist())
    if name in _OF_BRANCHES:
        return _named("branch", labels.branch_names, range(1, len(labels.branch_buses) + 1))
    ends = np.flatnonzero(problem.is_source[units.gen_count :]) + units.gen_count
    controls = problem.controls
    by_beginning = {
        "storage": result.storage_names,
        "spin": result.spin_names,
        "reserve": result.reserve_names,
        "interface": result.interface_names,
        "dcline": [units.name[end] for end in ends],
        "controls": controls and [controls.label(control, problem.network) for control in range(len(controls))],
    }
    kind = name.partition("_")[0]
    return pd.Index(by_beginning[kind] or [], name=kind)


def _named(kind: str, names: Sequence[str], numbers: Sequence[int]) -> pd.Index:
    """Label the columns by name, or by number where none has a name. A name that several share gets the number too."""
    if not any(names):
        return pd.Index(numbers, name=kind)
    return pd.Index(unique_names(names, [f"{kind} {number}" for number in numbers]), name=kind)

"""Checks a PGLib-UC file key by key, so that each fault is told in the file's own terms."""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.json_file import LARGEST, Entry, shown
from ucli.formats.matpower.costs import check_one_point, piecewise_curve
from ucli.formats.source import Ignored, Notify, printable, some
from ucli.formats.tables.table import suggestion

THERMAL, RENEWABLE = "thermal_generators", "renewable_generators"
RANGE_KEYS = ("power_output_minimum", "power_output_maximum")
_LIMIT_KEYS = (
    *("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"),
    *("time_up_minimum", "time_down_minimum"),
)
_STATE_KEYS = ("must_run", "unit_on_t0", "time_up_t0", "time_down_t0", "power_output_t0")
_TOP_KEYS = ("time_periods", "demand", "reserves", THERMAL, RENEWABLE)
_THERMAL_KEYS = ("name", "startup", "piecewise_production", *RANGE_KEYS, *_LIMIT_KEYS, *_STATE_KEYS)


class _Entry(Entry):
    """An object of a PGLib-UC file may have numbers in quotes, and no empty list."""

    def unknown_keys(self, known: Collection[str]) -> list[str]:
        return [key for key in self.content if key not in known]

    def flag(self, key: str) -> float:
        if (number := self.number(key)) not in (0, 1):
            self.refuse(f"{key} is {number:g}, not 0 or 1")
        return number

    def numbers(self, key: str, least: float = -math.inf) -> list[float]:
        values = enumerate(self._list(key), 1)
        return [self.checked(f"{key} of period {period}", value, least) for period, value in values]

    def records(self, key: str, *fields: str) -> list[dict[str, float]]:
        entries = [_Entry(f"{self.place}, {key} entry {n}", item) for n, item in enumerate(self._list(key), 1)]
        return [{field: entry.number(field) for field in fields} for entry in entries]

    def _list(self, key: str) -> list[Any]:
        if not (values := self.items(key)):
            self.refuse(f"{key} is empty")
        return values

    def as_number(self, what: str, value: Any) -> float:
        number = math.nan
        with suppress(TypeError, ValueError, OverflowError):
            number = float(value)
        if math.isnan(number):
            self.refuse(f"{what} is {shown(value)}, not a number")
        return number


def checked_instance(file_name: str, content: Any, notify: Notify) -> dict[str, Any]:
    """Return the top level with plain numbers. Generators are checked later, and only if they are used."""
    top = _Entry(file_name, content)
    thermal = _Entry(f"{file_name}, {THERMAL}", top.value(THERMAL) or {}).content
    renewable = _Entry(f"{file_name}, {RENEWABLE}", top.content.get(RENEWABLE) or {}).content
    if both := [name for name in thermal if name in renewable]:
        top.refuse(f"both {THERMAL} and {RENEWABLE} list {some(both)}")
    demand = top.numbers("demand", least=0)
    stated = top.content.get("time_periods", len(demand))
    if stated not in (len(demand), str(len(demand))):
        notify(f"{file_name}: time_periods is {shown(stated)}, but demand has {len(demand)} values, which all count")
    for unknown in top.unknown_keys(_TOP_KEYS)[:5]:
        notify(
            Ignored(f"{file_name}: not carried over: the unknown key {unknown[:60]!r}{suggestion(unknown, _TOP_KEYS)}")
        )
    reserves = top.numbers("reserves", least=0) if top.content.get("reserves") else [0.0] * len(demand)
    if len(reserves) != len(demand):
        top.refuse(f"reserves has {len(reserves)} values, but demand has {len(demand)}")
    return {"demand": demand, "reserves": reserves, THERMAL: thermal, RENEWABLE: renewable}


def checked_generators(file_name: str, data: dict, names: Collection[str], notify: Notify) -> tuple[dict, dict]:
    """Return the thermal and the renewable generators in `names`, or raise the first fault of each."""
    groups: dict[str, Any] = {THERMAL: {}, RENEWABLE: {}}
    faults: list[str] = []
    unknown: set[str] = set()
    for name in names:
        try:
            if name in data[THERMAL]:
                unit = _Entry(f"{file_name}, generator {name!r}", data[THERMAL][name])
                groups[THERMAL][name] = _thermal(unit)
                unknown.update(unit.unknown_keys(_THERMAL_KEYS))
            else:
                unit = _Entry(f"{file_name}, generator {name!r}", data[RENEWABLE][name])
                groups[RENEWABLE][name] = _renewable(unit, len(data["demand"]))
                unknown.update(unit.unknown_keys(("name", *RANGE_KEYS)))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    if unknown:
        notify(
            Ignored(
                f"{file_name}: not carried over: the generators' unknown keys {some(sorted(map(printable, unknown)))}"
            )
        )
    if extended := list(_with_short_costs(groups[THERMAL])):
        notify(f"{file_name}: piecewise_production does not span the range of {some(extended)}; its ends are extended")
    return groups[THERMAL], groups[RENEWABLE]


def _thermal(unit: _Entry) -> dict[str, Any]:
    values: dict[str, Any] = {key: unit.flag(key) for key in ("must_run", "unit_on_t0")}
    initial_key = "time_up_t0" if values["unit_on_t0"] else "time_down_t0"
    values |= {key: unit.number(key) for key in (*RANGE_KEYS, "power_output_t0")}
    values |= {key: unit.number(key, least=0) for key in (*_LIMIT_KEYS, initial_key)}
    values["startup"] = unit.records("startup", "lag", "cost")
    values["piecewise_production"] = points = unit.records("piecewise_production", "mw", "cost")
    x, y = (np.array([point[field] for point in points]) for field in ("mw", "cost"))
    if not (abs(np.r_[x, y]) < LARGEST).all():
        unit.refuse("piecewise_production holds a number that is too large")
    try:
        values["cost"] = piecewise_curve(x, y)
        check_one_point(x, y, *(values[key] for key in RANGE_KEYS))
    except ValueError as cause:
        unit.refuse(f"piecewise_production: {cause}")
    return values


def _renewable(unit: _Entry, period_count: int) -> dict[str, Any]:
    values = {key: unit.numbers(key) for key in RANGE_KEYS}
    for key, series in values.items():
        if len(series) != period_count:
            unit.refuse(f"{key} has {len(series)} values, but demand has {period_count}")
    return values


def _with_short_costs(thermal: dict[str, Any]) -> Iterator[str]:
    for name, unit in thermal.items():
        first, last = (unit["piecewise_production"][end] for end in (0, -1))
        least, most = (unit[key] for key in RANGE_KEYS)
        if first != last and max(first["mw"] - least, most - last["mw"]) > 0.01:
            yield name

"""Reads the controls table, which has a row for each tap changer, phase shifter or switched shunt."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ucli.formats.tables import measures
from ucli.formats.tables.columns import has_columns, is_filled_in, word
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.names import BusesInService
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import CONTROLS
from ucli.formats.tables.table import Row, Table, key
from ucli.problem import Controls, Network
from ucli.problem.controls import SHIFT, SHUNT, TAP

LAYOUT = Layout(CONTROLS.__contains__, Limit(100_000, "controls"))
_KINDS = dict.fromkeys((TAP, "ratio", "tap_ratio", "tap_changer", "oltc", "ltc"), TAP)
_KINDS |= dict.fromkeys((SHIFT, "phase_shift", "phase_shifter", "pst"), SHIFT)
_KINDS |= dict.fromkeys((SHUNT, "switched_shunt"), SHUNT)
_MEASURES = {TAP: measures.FACTOR, SHIFT: measures.ANGLE, SHUNT: measures.REACTIVE_POWER}
_WIDEST = {TAP: (0.1, 10.0, "a ratio, such as 0.95"), SHIFT: (-360.0, 360.0, "in degrees, within one turn")}
_ROUND_OFF = 1e-6  # in steps
_MOST_STEPS = 1e9


class _Control(NamedTuple):
    kind: str
    element: int
    low: float
    high: float
    step: float


def read_controls(table: Table, network: Network) -> Controls | None:
    table.rename("type", "kind")
    take_units(table, dict.fromkeys(("min", "max", "step"), _measure(table)).get)
    buses = BusesInService(network)
    controls: list[_Control] = []
    seen: dict[tuple[str, int], Row] = {}
    for row in table.rows if has_columns(table, CONTROLS) else ():
        if not (control := _control(row, network, buses)):
            continue
        if (first := seen.setdefault(control[:2], row)) is not row:
            row.fault(f"this {control.kind} is repeated from {first.where}")
        controls.append(control)
    if not controls:
        return None
    kinds, *numbers = zip(*controls)
    return Controls(kinds, *map(np.array, numbers))


def _measure(table: Table) -> measures.Measure:
    """Return the measure of the table's kind of control. With several kinds, no unit fits."""
    kinds = {_KINDS[text] for text in map(key, table.texts("kind")) if text in _KINDS}
    return _MEASURES[kinds.pop()] if len(kinds) == 1 else {"each kind's own unit": Fraction(1)}


def _control(row: Row, network: Network, buses: BusesInService) -> _Control | None:
    faults_before, kind = len(row.table.faults), word(row, "kind", _KINDS)
    low, high = (row.number(name, is_ratio=kind == TAP) for name in ("min", "max"))
    step = row.number("step", least=0, is_ratio=kind == TAP) or 0.0
    if not is_filled_in(row, CONTROLS) or len(row.table.faults) > faults_before:
        return None
    assert kind and low is not None and high is not None
    element = buses.index(row, "element") if kind == SHUNT else _branch_index(row, network)
    least, most, meaning = _WIDEST.get(kind, (-math.inf, math.inf, ""))
    if low > high:
        row.fault(f"min {low:g} is above max {high:g}")
    elif low < least or high > most:
        row.fault(f"the range {low:g} to {high:g} is not that of a {kind}, which is {meaning}")
    elif step > (high - low) * (1 + _ROUND_OFF) > 0:
        row.fault(f"step {step:g} is larger than the range from {low:g} to {high:g}")
    elif 0 < step < (high - low) / _MOST_STEPS:
        row.fault(f"step {step:g} is too small; leave it empty for a setting that moves freely")
    if len(row.table.faults) > faults_before or element is None:
        return None
    return _Control(kind, element, low, _last_step(row, low, high, step) if step else high, step)


def _branch_index(row: Row, network: Network) -> int | None:
    if (number := row.whole("element")) is None:
        return None
    for index in np.flatnonzero(network.branches.row == number - 1).tolist():
        return index
    row.fault(f"element {number} is no row of mpc.branch that is in service")
    return None


def _last_step(row: Row, low: float, high: float, step: float) -> float:
    last = low + step * math.floor((high - low) / step + _ROUND_OFF)
    if high - last > _ROUND_OFF * step:
        row.table.notice(f"in {row.where}, steps of {step:g} from {low:g} end at {last:g}, short of max {high:g}")
    return last

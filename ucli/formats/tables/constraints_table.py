"""Reads the constraints table, which has a row for each term, and the case's interfaces as linear constraints."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import Notify, some
from ucli.formats.tables import measures
from ucli.formats.tables.columns import has_columns, is_filled_in
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.names import BusesInService, Names
from ucli.formats.tables.other_columns import refuse_unread_times
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.row_times import RowTimes
from ucli.formats.tables.schema import CONSTRAINTS, needed
from ucli.formats.tables.table import Row, Table, key, suggestion
from ucli.problem import Budgets, Constraints, Floats, Units

_VARIABLES = {
    "p_mw": measures.POWER,
    "q_mvar": measures.REACTIVE_POWER,
    "vm_pu": measures.PER_UNIT,
    "va_deg": measures.ANGLE,
    "energy_mwh": measures.ENERGY,
    "flow_mw": measures.POWER,
}
LAYOUT = Layout(CONSTRAINTS.__contains__, Limit(500_000))


@dataclass
class LinearRow:
    name: str
    terms: dict[int, float] = field(default_factory=dict)  # coefficient by column of (P, Q, Vm, Va, flow)
    given: dict[str, float] = field(default_factory=dict)  # min, max, penalty, period and last_period
    is_budget: bool = False  # its terms are energies, under the columns of P
    is_by_days: bool = False  # a date gave its first or last period

    @property
    def is_beyond_reach(self) -> bool:
        """Say whether the constraint is hard, has no terms left, and has limits that exclude 0."""
        is_hard = math.isinf(self.given.get("penalty", math.inf))
        return is_hard and not self.terms and not self.given.get("min", 0) <= 0 <= self.given.get("max", 0)

    @property
    def is_open_ended(self) -> bool:
        return "period" not in self.given or (self.is_budget and "last_period" not in self.given)


class Elements(NamedTuple):
    """Holds what the terms of constraints may refer to."""

    gens: Names
    buses: BusesInService
    units: Units
    flows: list[int]  # by row of mpc.branch: its place among the network's branches, or −1

    def column(self, row: Row, variable: str) -> int | None:
        """Return the place of the row's element among (P, Q, Vm, Va, flow)."""
        if variable == "flow_mw":
            return self._flow_in_cell(row)
        if variable in ("vm_pu", "va_deg"):
            bus = self.buses.index(row, "element")
            return None if bus is None else 2 * len(self.units) + len(self.buses) * (variable == "va_deg") + bus
        gen = self.gens.in_cell(row, "element")
        if gen is not None and not 1 <= gen <= self.units.gen_count:
            row.fault(f"element {gen} is no row of mpc.gen")
            return None
        return None if gen is None else len(self.units) * (variable == "q_mvar") + gen - 1

    def flow_column(self, branch_row: int) -> int | None:
        """Return the place of a branch's flow, or None if it is never in service."""
        place = self.flows[branch_row]
        return None if place < 0 else 2 * len(self.units) + 2 * len(self.buses) + place

    def _flow_in_cell(self, row: Row) -> int | None:
        if (number := row.whole("element")) is None:
            return None
        if not 1 <= number <= len(self.flows):
            row.fault(f"element {number} is no row of mpc.branch, which has rows 1 to {len(self.flows)}")
            return None
        if (column := self.flow_column(number - 1)) is None:
            row.table.notice(f"branch {number} is never in service, so its flow_mw is 0")
        return column


def settle_header(table: Table) -> bool:
    """Say whether all needed columns are there. If so, the others are settled once the periods are known."""
    of_limits = dict.fromkeys(("min", "max"), _measure_of_limits(table))
    take_units(table, (of_limits | {"penalty": measures.PENALTY}).get)
    return set(needed(CONSTRAINTS)) <= set(table.columns) or has_columns(table, CONSTRAINTS)


def has_soft_rows(table: Table) -> bool:
    """Say whether a constraint other than a budget has a penalty, without reporting faults yet."""
    penalties = (row.peek("penalty") for row in table.rows if key(row.text("variable")) != "energy_mwh")
    return any(penalty is not None and 0 < penalty < math.inf for penalty in penalties)


def read_linear_rows(table: Table, elements: Elements, periods: PeriodNames) -> list[LinearRow]:
    found: dict[str, tuple[LinearRow, Row]] = {}
    times = RowTimes(table, periods, CONSTRAINTS)
    has_columns(table, CONSTRAINTS)
    for row in table.rows:
        if not is_filled_in(row, CONSTRAINTS):
            continue
        constraint = found.setdefault(row.text("constraint").casefold(), (LinearRow(row.text("constraint")), row))[0]
        _add_term(constraint, row, elements)
        _add_limits(constraint, row, _span(constraint, row, times, periods))
    for constraint, row in found.values():
        low, high = constraint.given.get("min", -math.inf), constraint.given.get("max", math.inf)
        if not {"min", "max"} & constraint.given.keys():
            row.fault(f"constraint {constraint.name!r} has neither min nor max")
        elif low > high or math.inf in (low, -high):
            row.fault(f"constraint {constraint.name!r} has min {low:g} above max {high:g}")
        elif constraint.is_beyond_reach and not table.faults:
            row.fault(f"constraint {constraint.name!r} cannot be met, as none of its branches is ever in service")
        if constraint.given.get("penalty") == 0:
            row.fault(f"constraint {constraint.name!r} has penalty 0, which makes it void; leave it empty to be hard")
        first, last = constraint.given.get("period", 1), constraint.given.get("last_period")
        if last and not constraint.is_budget:
            row.fault(f"constraint {constraint.name!r} has a last_period, which only energy_mwh can have")
        elif last and last < first:
            row.fault(f"constraint {constraint.name!r} has last_period {last:g} before period {first:g}")
    constraints = {name: found[name][0] for name in sorted(found)}
    open_ended = {name for name, constraint in constraints.items() if constraint.is_open_ended}
    refuse_unread_times(table, [row for row in table.rows if row.text("constraint").casefold() in open_ended])
    if spans := [_span_text(budget, periods) for budget in constraints.values() if budget.is_by_days]:
        table.notice(f"a date stands for all periods of its day, so {some(spans)}")
    return list(constraints.values())


def _span_text(budget: LinearRow, periods: PeriodNames) -> str:
    first, last = budget.given.get("period", 1), budget.given.get("last_period", periods.count)
    return f"{budget.name!r} covers periods {first} to {last}"


def _measure_of_limits(table: Table) -> measures.Measure:
    """Return the measure of the variables. With several kinds of them, no unit can be converted."""
    used = {key(text) for text in {row.cells.get("variable", "") for row in table.rows}}
    kinds = [measure for variable, measure in _VARIABLES.items() if variable in used]
    known = {unit: factor for measure in kinds or _VARIABLES.values() for unit, factor in measure.items()}
    return {unit: factor for unit, factor in known.items() if factor == 1 or len(kinds) <= 1}


def _add_term(constraint: LinearRow, row: Row, elements: Elements) -> None:
    variable, coefficient = key(row.text("variable")), row.number("coefficient", is_ratio=True)
    if not constraint.terms:
        constraint.is_budget = variable == "energy_mwh"
    if variable not in _VARIABLES:
        known = ", ".join(_VARIABLES)
        row.fault(f"variable {variable[:40]!r} is not one of {known}{suggestion(variable, _VARIABLES)}")
    elif constraint.is_budget != (variable == "energy_mwh"):
        row.fault(f"constraint {constraint.name!r} mixes energy_mwh with other variables")
    elif (column := elements.column(row, variable)) in constraint.terms:
        row.fault(f"{variable} of element {row.text('element')} is repeated in constraint {constraint.name!r}")
    elif column is not None and coefficient is not None:
        constraint.terms[column] = coefficient


def _span(constraint: LinearRow, row: Row, times: RowTimes, periods: PeriodNames) -> dict[str, int | None]:
    first, last = times.periods(row), periods.in_cell(row, "last_period")
    is_day = times.gives_no_hour(row)
    if not constraint.is_budget and len(first) > 1:
        label = times.label(row) or f"period {row.text('period')!r}"
        noun = "a day" if is_day else "a span"
        row.fault(f"{label} is {noun} of {len(first)} periods; give the time of one")
    elif constraint.is_budget and times.columns and first and not row.text("last_period"):
        last = first  # a budget under `date` is that day's
        if not is_day:
            row.fault(f"{times.label(row)} does not say where the budget ends; give its period and last_period")
    constraint.is_by_days |= constraint.is_budget and is_day and max(len(first), len(last)) > 1
    span = {"period": min(first, default=None), "last_period": max(last, default=None)}
    if times.columns:  # `Study.table` gives these rows, and knows no other time columns
        row.cells.update({name: str(period) for name, period in span.items() if period})
    return span


def _add_limits(constraint: LinearRow, row: Row, span: dict[str, int | None]) -> None:
    hint = "; give each period's constraint its own name" if span["period"] else ""
    limits = {
        name: row.number(name, least=CONSTRAINTS[name].least, infinite=True) for name in ("min", "max", "penalty")
    }
    for name, value in (limits | span).items():
        if value is not None and constraint.given.setdefault(name, value) != value:
            row.fault(
                f"{name} {value:g} differs from {constraint.given[name]:g} on another row of {constraint.name!r}{hint}"
            )


def stack_budgets(rows: list[LinearRow], unit_count: int, periods: int, notify: Notify) -> Budgets | None:
    """Stack the budgets. One that reaches past the horizon keeps only its upper limit."""
    kept = [row for row in rows if row.is_budget and row.given.get("period", 1) <= periods]
    if not kept:
        return None
    stop = np.array([row.given.get("last_period", periods) for row in kept], dtype=int)
    is_cut, weight = stop > periods, np.zeros((len(kept), unit_count))
    for of_budget, row in zip(weight, kept):
        of_budget[list(row.terms)] = list(row.terms.values())
    if names := [row.name for row, cut in zip(kept, is_cut) if cut]:
        notify(f"the horizon ends inside {some(names)}: its max holds for the periods that are solved, and its min not")
    return Budgets(
        name=tuple(row.name for row in kept),
        lower=np.where(is_cut, -np.inf, [row.given.get("min", -np.inf) for row in kept]),
        upper=np.array([row.given.get("max", np.inf) for row in kept], dtype=float),
        first=np.array([row.given.get("period", 1) - 1 for row in kept], dtype=int),
        stop=stop.clip(max=periods),
        weight=weight,
        penalty=_penalties(kept),
    )


def stack_rows(rows: list[LinearRow]) -> Constraints:
    rows = [row for row in rows if not row.is_budget]
    terms = [(index, *term) for index, row in enumerate(rows) for term in sorted(row.terms.items())]
    row_index, column, coefficient = np.array(terms, dtype=float).reshape(-1, 3).T
    return Constraints(
        name=tuple(row.name for row in rows),
        lower=np.array([row.given.get("min", -np.inf) for row in rows], dtype=float),
        upper=np.array([row.given.get("max", np.inf) for row in rows], dtype=float),
        period=np.array([row.given.get("period", 0) - 1 for row in rows], dtype=int),
        row=row_index.astype(int),
        column=column.astype(int),
        coefficient=coefficient,
        penalty=_penalties(rows),
    )


def _penalties(rows: list[LinearRow]) -> Floats | None:
    penalties = np.array([row.given.get("penalty", np.inf) for row in rows], dtype=float)
    return penalties if np.isfinite(penalties).any() else None


def interface_rows(case: Case, elements: Elements, taken: list[LinearRow], faults: list[str]) -> list[LinearRow]:
    """Turn the case's interfaces into constraints, whose names must not be `taken` by the table's."""
    rows, names = [], {other.name.casefold() for other in taken}
    for interface in case.interfaces:
        row = LinearRow(f"interface {interface.number:g}", given={"min": interface.least_mw, "max": interface.most_mw})
        for branch in interface.branches:
            if (column := elements.flow_column(abs(branch) - 1)) is not None:
                row.terms[column] = row.terms.get(column, 0) + math.copysign(1, branch)
        if row.name in names:
            faults.append(f"{case.file_name}: mpc.if has {row.name}, and so has the constraints table; rename that one")
        if row.is_beyond_reach:
            faults.append(
                f"{case.file_name}: {row.name} of mpc.if cannot be met, as none of its branches is in service"
            )
        rows.append(row)
    return rows

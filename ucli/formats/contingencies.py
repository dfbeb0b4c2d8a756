"""Reads the contingencies, which are all single outages, a table of them, or a MATPOWER change table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ucli.formats.fleet import live_dc_lines
from ucli.formats.matpower.case import Case
from ucli.formats.matpower.change_table import CONSTANTS, read_changes
from ucli.formats.matpower.matlab import INDEX_FUNCTIONS
from ucli.formats.matpower.network import row_faults
from ucli.formats.source import Ignored, Notify, Source, some
from ucli.formats.tables.columns import has_columns, is_filled_in, word
from ucli.formats.tables.measures import convert_units
from ucli.formats.tables.names import Names
from ucli.formats.tables.reading import Layout, Limit
from ucli.formats.tables.schema import CONTINGENCIES
from ucli.formats.tables.table import Table, key
from ucli.problem import Contingencies, Floats, Ints, LinearOutages, Network, Problem, Units
from ucli.problem.arrays import period_text
from ucli.problem.topology import Splits

LAYOUT = Layout(CONTINGENCIES.__contains__, Limit(500_000))
_KINDS = dict.fromkeys(("branch", "line", "transformer"), "branch") | dict.fromkeys(("gen", "generator", "unit"), "gen")
_KINDS |= dict.fromkeys(("dcline", "dc_line", "hvdc"), "dcline")
_STATUS_COLUMNS = {
    (CONSTANTS["CT_TBRCH"], INDEX_FUNCTIONS["idx_brch"]["BR_STATUS"]): "branch",
    (CONSTANTS["CT_TGEN"], INDEX_FUNCTIONS["idx_gen"]["GEN_STATUS"]): "gen",
}


class Loss(NamedTuple):
    contingency: str
    kind: str
    row: int  # of mpc.branch, mpc.gen or mpc.dcline, from 0


class _Lost(NamedTuple):
    branches: tuple[int, ...]
    units: list[int]


def single_outages(network: Network, units: Units, which: str) -> list[Loss]:
    """List the loss of each element in service, of the "branches", the "gens" or "all"."""
    branches = [] if which == "gens" else network.branches.row.tolist()
    gens = [] if which == "branches" else np.flatnonzero(units.available[: units.gen_count]).tolist()
    elements = [("branch", row) for row in branches] + [("gen", row) for row in gens]
    return [Loss(f"{kind} {row + 1}", kind, row) for kind, row in elements]


def listed_losses(table: Table, case: Case, gens: Names) -> list[Loss]:
    table.rename("name", "contingency")
    table.rename("type", "kind")
    convert_units(table, lambda _: None)
    losses = []
    spellings: dict[str, list[str]] = {}
    for row in table.rows if has_columns(table, CONTINGENCIES) else ():
        name = row.text("contingency")
        alike = spellings.setdefault(key(name) or name, [])
        if name not in alike:
            alike.append(name)
        kind = word(row, "kind", _KINDS)
        element = gens.in_cell(row, "element") if kind == "gen" else row.whole("element")
        if not is_filled_in(row, CONTINGENCIES) or kind is None or element is None:
            continue
        if cause := _no_such_row(case, kind, element):
            row.fault(cause)
        else:
            losses.append(Loss(alike[0], kind, element - 1))
    if merged := [" and ".join(map(repr, alike)) for alike in spellings.values() if len(alike) > 1]:
        table.notice(f"these are read as one name, so their rows fail together: {some(merged, separator='; ')}")
    return losses


def changed_losses(source: Source, case: Case, faults: list[str], notify: Notify) -> list[Loss]:
    """Read each label of a change table as a contingency."""
    losses = []
    for change in read_changes(source, notify):
        kind = _STATUS_COLUMNS.get((change.table, change.column))  # type: ignore[arg-type]
        is_outage = change.value == 0 and change.how in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
        if not (kind and is_outage):
            cause = "this change is no outage; a contingency sets BR_STATUS or GEN_STATUS to 0"
            faults.append(f"{source.name}, line {change.line}: {cause}")
        elif lacking := _no_such_row(case, kind, change.row):
            faults.append(f"{source.name}, line {change.line}: {lacking}")
        else:
            losses.append(Loss(f"{change.label:.15g}", kind, int(change.row) - 1))
    return losses


def _no_such_row(case: Case, kind: str, element: float) -> str | None:
    count = len(case.matrices[kind])
    if 1 <= element <= count and element == int(element):
        return None
    return f"{kind} {element:.15g} is not a row of mpc.{kind}, which has {f'rows 1 to {count}' if count else 'none'}"


def with_contingencies(
    problem: Problem,
    losses: list[Loss],
    case: Case,
    response_mw: Floats,
    faults: list[str],
    notify: Notify,
) -> Problem:
    lost = _in_service(losses, problem, case, notify)
    whole = Splits(problem.network, problem.is_bus_in_use)
    islanding = {
        name: elements.branches for name, elements in lost.items() if _always_islands(problem, whole, elements)
    }
    securable = {name: elements for name, elements in lost.items() if name not in islanding}
    problem = replace(problem, always_islanding=islanding)
    if not securable:
        notify("no contingency is left to secure")
        return problem

    response_mw = np.pad(response_mw, (0, len(problem.units) - len(response_mw)))
    outages = _stacked(securable, _ratings(case, problem.network, faults), response_mw)
    return replace(problem, contingencies=outages)


def with_participation(problem: Problem, of_gens: Floats) -> Problem:
    """Make the security preventive. A unit without a limit on its P takes part as one of the whole grid's size."""
    if not (outages := problem.contingencies):
        return problem
    participation = np.pad(np.nan_to_num(of_gens, posinf=problem.size_mw), (0, len(problem.units) - len(of_gens)))
    return replace(problem, contingencies=replace(outages, participation=participation))


def with_linear_outages(
    problem: Problem, losses: list[Loss] | None, price: float, case: Case, faults: list[str], notify: Notify
) -> Problem:
    if losses is None:
        faults.append("--linear-contingency-price needs --contingencies: all, branches or a file")
        return problem
    is_resistive = np.isin(
        np.arange(len(case.matrices["branch"])), problem.network.branches.row[problem.network.branches.x_pu == 0]
    )
    faults.extend(row_faults(case, "branch", is_resistive, "{} leaves it no flow after a linear contingency", "BR_X"))
    lost = _in_service(losses, problem, case, notify)
    kept = {
        name: elements
        for name, elements in lost.items()
        if not any(len(each.cut_off(elements.branches)) for each in problem.splits)
    }
    if splitting := [name for name in lost if name not in kept]:
        notify(Ignored(f"contingencies that split the network in some period are left out: {some(splitting)}"))
    if not (kept and problem.penalties):
        notify("no contingency is left to price")
        return problem
    linear = LinearOutages(_stacked(kept, _ratings(case, problem.network, faults), np.zeros(0)), price)
    return replace(problem, penalties=replace(problem.penalties, linear=linear))


def _stacked(lost: dict[str, _Lost], rating_mva: Floats, response_mw: Floats) -> Contingencies:
    def pairs(groups: Sequence[Sequence[int]]) -> tuple[Ints, Ints]:
        owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        return owners, np.array([element for group in groups for element in group], dtype=int)

    branches, units = zip(*lost.values())
    return Contingencies(tuple(lost), *pairs(branches), *pairs(units), rating_mva, response_mw)


def _in_service(losses: list[Loss], problem: Problem, case: Case, notify: Notify) -> dict[str, _Lost]:
    """Return what each contingency loses, unless that is nothing. A DC line is lost as its two ends."""
    index = {("branch", row): [place] for place, row in enumerate(problem.network.branches.row.tolist())}
    index |= {("gen", unit): [unit] for unit in np.flatnonzero(problem.units.available).tolist()}
    for place, row in enumerate(live_dc_lines(case, problem.network).tolist()):
        index["dcline", row] = [problem.units.gen_count + 2 * place + end for end in (0, 1)]
    lost: dict[str, dict[str, list[int]]] = {loss.contingency: {"branch": [], "gen": []} for loss in losses}
    for name, kind, row in dict.fromkeys(losses):
        lost[name]["branch" if kind == "branch" else "gen"] += index.get((kind, row), [])
    if idle := [name for name, elements in lost.items() if not any(elements.values())]:
        notify(Ignored(f"contingencies that lose nothing that is in service are left out: {some(idle)}"))
    return {
        name: _Lost(tuple(elements["branch"]), elements["gen"])
        for name, elements in lost.items()
        if any(elements.values())
    }


def _always_islands(problem: Problem, whole: Splits, lost: _Lost) -> bool:
    """Say whether the loss splits even the whole network, and cuts off load or units in every period."""
    if not len(whole.cut_off(lost.branches)):
        return False
    return all(
        attached.strands(problem.cut_off(t, lost.branches), lost.units) for t, attached in enumerate(problem.attached)
    )


def _ratings(case: Case, network: Network, faults: list[str]) -> Floats:
    is_live = np.isin(np.arange(len(case.matrices["branch"])), network.branches.row)
    rating = network.branches.rating_mva
    for name in ("RATE_B", "RATE_C"):
        given = case.column("branch", name)
        faults.extend(row_faults(case, "branch", is_live & ~(given >= 0), "{} is not a rating", name))
        rating = np.where(given[is_live] > 0, given[is_live], rating)
    return rating


def contingency_notices(problem: Problem) -> Iterator[str]:
    outages, periods = problem.contingencies, range(len(problem.periods))
    if always := list(problem.always_islanding):
        yield f"contingencies that cut off load or units are islanding, and are not secured: {some(always)}"
    if not outages:
        return
    counts = np.bincount(np.concatenate([problem.contingencies_in(t) for t in periods]), minlength=len(outages))
    if sometimes := [outages.name[index] for index in np.flatnonzero(counts < len(periods))]:
        lacks_some = np.array([len(problem.contingencies_in(period)) < len(outages) for period in periods])
        yield f"in {period_text(lacks_some)}, these contingencies are islanding, and are not secured: {some(sometimes)}"
    if not problem.is_preventive and np.isinf(outages.response_mw[problem.is_source][: problem.units.gen_count]).all():
        yield "no unit has a response_mw, RAMP_10 or ramp limit, so each may cross its whole range after a contingency"

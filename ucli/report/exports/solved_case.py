"""Writes one period as a solved MATPOWER case, which a power flow reproduces."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ucli.errors import InputError
from ucli.formats.inputs import case_of
from ucli.formats.matpower.case import Case, case_text
from ucli.formats.matpower.matlab import INDEX_FUNCTIONS
from ucli.problem import Flags, Floats
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP
from ucli.problem.topology import first_of_islands
from ucli.report.exports.origin import served_load
from ucli.report.files import write_text
from ucli.report.view import View

_BUS, _GEN, _BRANCH = (
    {name: number - 1 for name, number in INDEX_FUNCTIONS[f"idx_{of}"].items()} for of in ("bus", "gen", "brch")
)
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4


def write_case(view: View, wanted: str, path: Path) -> None:
    if path.suffix != ".m":
        raise InputError(f"{path}: a MATPOWER case is written as a .m file")
    period, case = view.period_of(wanted, "--case"), case_of(view.study.inputs)
    bus = _buses(view, case, period)
    matrices = {"bus": bus, "gen": _gens(view, case, period), "branch": _branches(view, case, period, bus)}
    _move_shunts_to_buses(view, period, bus, matrices["branch"])
    units = view.problem.units
    names = tuple(itertools.compress(units.name, view.problem.feeds_bus))
    when = ", ".join(map(str, view.when(period)))
    comment = (
        f"{view.title} of {view.run.case}, period {when}, solved by ucli.\n"
        "Loads are less what is shed. The ends of DC lines, and then stores, follow the case's own rows of mpc.gen."
    )
    function = re.sub(r"\W|^(?=[^a-zA-Z])", "x", path.stem, flags=re.ASCII)
    write_text(path, case_text(replace(case, matrices=matrices, gen_names=names), function, comment))


def _table(matrix: Floats, kept: int, width: int, more_rows: int = 0) -> Floats:
    """Copy a matrix's first columns into a wider table, leaving out any results that it had."""
    table = np.zeros((len(matrix) + more_rows, width))
    table[: len(matrix), : min(kept, matrix.shape[1])] = matrix[:, :kept]
    return table


def _set(table: Floats, rows: np.ndarray, index: dict[str, int], **columns: np.ndarray | float) -> None:
    for name, values in columns.items():
        table[rows, index[name]] = values


def _as_set(view: View, kind: str, usual: Floats, period: int) -> Floats:
    settings = np.zeros(0) if view.dispatch.settings is None else view.dispatch.settings[:, period]
    return (view.problem.controls or NO_CONTROLS).laid_over(kind, usual, settings)


def _is_live(view: View, period: int) -> Flags:
    """Tell which units are on, or on a start-up or shut-down trajectory."""
    on = view.dispatch.on[:, period]
    return on | view.problem.is_on_trajectory(on, view.dispatch.p_mw[:, period])


def _buses(view: View, case: Case, period: int) -> Floats:
    """Each island's reference is a bus with a unit that is on. An island without one is left out."""
    problem, dispatch, buses = view.problem, view.dispatch, view.problem.network_in(period).buses
    is_held = np.isin(np.arange(len(buses)), problem.units.bus[_is_live(view, period) & problem.feeds_bus])
    kind = np.where(first_of_islands(buses.island, is_held, buses.reference), _REFERENCE, np.where(is_held, _PV, _PQ))
    p, q = (load[buses.row, period] for load in served_load(view))

    table = _table(case.matrices["bus"], _BUS["LAM_P"], _BUS["MU_VMIN"] + 1)
    table[:, _BUS["BUS_TYPE"]] = _ISOLATED
    _set(table, buses.row, _BUS, BUS_TYPE=np.where(np.isin(buses.island, buses.island[is_held]), kind, _ISOLATED))
    _set(table, buses.row, _BUS, PD=p, QD=q, GS=buses.gs_mw, BS=_as_set(view, SHUNT, buses.bs_mvar, period))
    if (controls := problem.controls) and controls.mw_per_mvar is not None and dispatch.settings is not None:
        taken_mw = controls.mw_per_mvar * dispatch.settings[:, period]
        table[buses.row, _BUS["GS"]] += controls.laid_over(SHUNT, 0 * buses.gs_mw, taken_mw)
    _set(table, buses.row, _BUS, VM=dispatch.vm_pu[:, period], VA=dispatch.va_deg[:, period])
    _set(table, buses.row, _BUS, LAM_P=dispatch.price_p[:, period], LAM_Q=dispatch.price_q[:, period])
    if (price := dispatch.voltage_price) is not None:
        _set(table, buses.row, _BUS, MU_VMAX=price[:, period].clip(0), MU_VMIN=(-price[:, period]).clip(0))
    return table


def _gens(view: View, case: Case, period: int) -> Floats:
    problem, dispatch, units = view.problem, view.dispatch, view.problem.units
    listed = np.flatnonzero(problem.feeds_bus)
    table = _table(case.matrices["gen"], _GEN["MU_PMAX"], _GEN["MU_PMAX"], len(listed) - units.gen_count)
    added, live = listed[units.gen_count :], listed[units.available[listed]]
    _set(table, added, _GEN, GEN_BUS=problem.network.buses.number[units.bus[added]], MBASE=case.base_mva)
    q_limits = problem.periods.qmin_mvar, problem.periods.qmax_mvar
    varying = np.concatenate([added, *(series.element for series in q_limits if series)])
    q_output = len(units) + varying
    _set(table, varying, _GEN, QMIN=problem.low[q_output, period], QMAX=problem.high[q_output, period])
    _set(table, listed, _GEN, PG=dispatch.p_mw[listed, period], QG=dispatch.q_mvar[listed, period])
    _set(table, listed, _GEN, GEN_STATUS=_is_live(view, period)[listed])
    _set(table, live, _GEN, PMIN=problem.pmin_mw[live, period], PMAX=problem.pmax_mw[live, period])
    _set(table, live, _GEN, VG=dispatch.vm_pu[units.bus[live], period])
    return table


def _branches(view: View, case: Case, period: int, bus: Floats) -> Floats:
    network, table = view.problem.network_in(period), _table(case.matrices["branch"], _BRANCH["PF"], _BRANCH["QT"] + 1)
    lines, (at_from, at_to) = network.branches, (flow[:, period] for flow in view.flows.at_ends)
    is_live = bus[network.buses.row[lines.start], _BUS["BUS_TYPE"]] != _ISOLATED
    table[:, _BRANCH["BR_STATUS"]] = 0
    _set(table, lines.row, _BRANCH, BR_STATUS=lines.is_closed & is_live)
    _set(table, lines.row, _BRANCH, TAP=_as_set(view, TAP, table[lines.row, _BRANCH["TAP"]], period))
    _set(table, lines.row, _BRANCH, SHIFT=_as_set(view, SHIFT, lines.shift_deg, period))
    _set_ratings(view, period, table)
    _set(table, lines.row, _BRANCH, PF=at_from.real, QF=at_from.imag, PT=at_to.real, QT=at_to.imag)
    return table


def _set_ratings(view: View, period: int, table: Floats) -> None:
    """Set the ratings that differ in this period, and scale the short-term and emergency ratings with them."""
    usual, rating = view.problem.network.branches, view.problem.network_in(period).branches.rating_mva
    is_changed = rating != usual.rating_mva
    rows, rating = usual.row[is_changed], np.nan_to_num(rating[is_changed], posinf=0)
    factor = np.where(np.isfinite(usual.rating_mva[is_changed]), rating / usual.rating_mva[is_changed], 1)
    table[np.ix_(rows, [_BRANCH["RATE_B"], _BRANCH["RATE_C"]])] *= factor[:, None]
    _set(table, rows, _BRANCH, RATE_A=rating)


def _move_shunts_to_buses(view: View, period: int, bus: Floats, branch: Floats) -> None:
    """Put the branches' shunts at their buses, since MATPOWER's branches have none."""
    network = view.problem.network_in(period)
    lines = network.branches
    shunts_pu = lines.end_shunts_pu.copy()
    if lines.magnetising_pu is not None:
        shunts_pu[0] += lines.magnetising_pu / _as_set(view, TAP, lines.tap, period) ** 2
    shunts_mva = network.base_mva * lines.is_closed * shunts_pu
    for end, shunt, side in zip((lines.start, lines.end), shunts_mva, "FT"):
        rows = network.buses.row[end]
        np.add.at(bus[:, _BUS["GS"]], rows, shunt.real)
        np.add.at(bus[:, _BUS["BS"]], rows, shunt.imag)
        drawn = shunt.conj() * bus[rows, _BUS["VM"]] ** 2
        branch[lines.row, _BRANCH[f"P{side}"]] -= drawn.real
        branch[lines.row, _BRANCH[f"Q{side}"]] -= drawn.imag

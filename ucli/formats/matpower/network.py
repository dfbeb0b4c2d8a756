"""Builds the network from the bus and branch matrices, as MATPOWER's OPF reads them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.source import Ignored, Notify
from ucli.problem import Branches, Buses, Flags, Floats, Ints, Labels, Network
from ucli.problem.topology import first_of_islands, islands

_REFERENCE, _ISOLATED = 3, 4
_LARGEST = 1e15  # beyond this, whole numbers are not exact and squares overflow the solvers
_FINITE = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS VM VA VMIN VMAX",
    "gen": "GEN_BUS GEN_STATUS PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT BR_STATUS",
    "dcline": "F_BUS T_BUS BR_STATUS LOSS0 LOSS1",
}
_LIMITS = {
    "gen": "QMAX QMIN PMAX PMIN",
    "branch": "RATE_A ANGMIN ANGMAX",
    "dcline": "PMIN PMAX QMINF QMAXF QMINT QMAXT",
}
_BUS_COLUMNS = (("gen", "GEN_BUS"), ("branch", "F_BUS"), ("branch", "T_BUS"), ("dcline", "F_BUS"), ("dcline", "T_BUS"))


def row_faults(case: Case, matrix: str, bad: Flags, cause: str, *columns: str) -> Iterator[str]:
    """Yield a message for each bad row, with the values of `columns` put into `cause`."""
    values = [case.column(matrix, name) for name in columns]
    for row in np.flatnonzero(bad).tolist():
        yield f"{case.place(matrix, row)}: " + cause.format(*(f"{name} {v[row]:g}" for name, v in zip(columns, values)))


def structure_faults(case: Case) -> Iterator[str]:
    """Yield the faults that leave the case without a meaning."""
    for matrix, names in _FINITE.items():
        for name in names.split():
            yield from row_faults(case, matrix, ~(abs(case.column(matrix, name)) < _LARGEST), "{} is not usable", name)
    for matrix, names in _LIMITS.items():
        for name in names.split():
            yield from row_faults(case, matrix, np.isnan(case.column(matrix, name)), "{} is not a number", name)
    if case.branch_shunts_pu is not None:
        largest = abs(case.branch_shunts_pu).max(axis=1)
        yield from row_faults(case, "branch", ~(largest < _LARGEST), "its shunt is not usable")
    number = case.column("bus", "BUS_I")
    repeated = np.ones(len(number), dtype=bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    yield from row_faults(case, "bus", repeated, "{} is repeated", "BUS_I")
    yield from row_faults(case, "bus", (number < 0) | (number != np.round(number)), "{} is not a bus number", "BUS_I")
    unknown_type = ~np.isin(case.column("bus", "BUS_TYPE"), (1, 2, _REFERENCE, _ISOLATED))
    yield from row_faults(case, "bus", unknown_type, "{} is not 1, 2, 3 or 4", "BUS_TYPE")
    if (case.column("bus", "BUS_TYPE") == _ISOLATED).all():
        yield f"{case.file_name}: every bus is isolated (type 4)"
    for matrix, name in _BUS_COLUMNS:
        yield from row_faults(case, matrix, ~np.isin(case.column(matrix, name), number), "{} is not in mpc.bus", name)


def network_faults(case: Case, network: Network) -> Iterator[str]:
    bus, branch = partial(case.column, "bus"), partial(case.column, "branch")
    live = np.isin(np.arange(len(bus("VMIN"))), network.buses.row)
    yield from row_faults(case, "bus", live & (bus("VMIN") > bus("VMAX")), "{} is above {}", "VMIN", "VMAX")
    yield from row_faults(case, "bus", live & (bus("VMAX") <= 0), "{} is not positive", "VMAX")
    live = np.isin(np.arange(len(branch("BR_R"))), network.branches.row)
    for bad, cause, *columns in (
        (np.hypot(branch("BR_R"), branch("BR_X")) < 1e-12, "{} and {} leave it no impedance", "BR_R", "BR_X"),
        (branch("F_BUS") == branch("T_BUS"), "{} and {} are the same bus", "F_BUS", "T_BUS"),
        ((branch("TAP") != 0) & (abs(branch("TAP")) < 1e-3), "{} is too small for a tap ratio", "TAP"),
        (branch("RATE_A") < 0, "{} is negative", "RATE_A"),
        (branch("ANGMIN") > branch("ANGMAX"), "{} is above {}", "ANGMIN", "ANGMAX"),
    ):
        yield from row_faults(case, "branch", live & bad, cause, *columns)


def positions(known: Ints | Floats, wanted: Floats) -> Ints:
    """Return where each wanted bus number stands in `known`, or −1 if it is absent."""
    order = np.argsort(known)
    found = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[found] == wanted, found, -1)


def build_network(case: Case, available: Flags, closed: Flags, limits_current: bool, notify: Notify) -> Network:
    """Build the network. `available` goes by row of mpc.gen, and `closed` by row of mpc.branch."""
    bus, branch = partial(case.column, "bus"), partial(case.column, "branch")
    number = bus("BUS_I")
    start, end = positions(number, branch("F_BUS")), positions(number, branch("T_BUS"))
    live = bus("BUS_TYPE") != _ISOLATED
    closed = closed & live[start] & live[end]
    island = islands(len(number), start[closed], end[closed])
    ends = [case.column("dcline", name) for name in ("F_BUS", "T_BUS")]
    supplied = np.isin(number, np.concatenate([case.column("gen", "GEN_BUS")[available], *ends]))
    dead = live & ~np.isin(island, island[supplied | (bus("PD") != 0) | (bus("QD") != 0)])
    if dead.any() and (live & ~dead).any():
        notify(Ignored(f"{case.file_name}: {dead.sum()} buses connected to no unit and no load are left out"))
        live &= ~dead
    rows, lines = np.flatnonzero(live), np.flatnonzero(closed & live[start])
    index = np.cumsum(live) - 1
    island = np.unique(island[rows], return_inverse=True)[1]
    marked = bus("BUS_TYPE")[rows] == _REFERENCE
    buses = Buses(
        row=rows,
        number=number[rows].astype(int),
        name=tuple(case.bus_names[row] for row in rows),
        pd_mw=bus("PD")[rows],
        qd_mvar=bus("QD")[rows],
        gs_mw=bus("GS")[rows],
        bs_mvar=bus("BS")[rows],
        vmin_pu=np.maximum(bus("VMIN")[rows], 0),
        vmax_pu=bus("VMAX")[rows],
        reference=marked | first_of_islands(island, marked, supplied[rows]),
        va_deg=bus("VA")[rows],
        island=island,
    )
    low, high, rating, tap = (branch(name)[lines] for name in ("ANGMIN", "ANGMAX", "RATE_A", "TAP"))
    unlimited = (low == 0) & (high == 0)
    shunts = case.branch_shunts_pu
    branches = Branches(
        row=lines,
        start=index[start[lines]],
        end=index[end[lines]],
        r_pu=branch("BR_R")[lines],
        x_pu=branch("BR_X")[lines],
        b_pu=branch("BR_B")[lines],
        tap=np.where(tap == 0, 1, tap),
        shift_deg=branch("SHIFT")[lines],
        rating_mva=np.where(rating == 0, np.inf, rating),
        angle_min_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(unlimited | (high >= 360), np.inf, high),
        shunt_pu=shunts[lines] if shunts is not None and shunts[lines].any() else None,
        name=tuple(case.branch_names[row] for row in lines) if case.branch_names else None,
    )
    return Network(case.base_mva, buses, branches, np.clip(bus("VM"), bus("VMIN"), bus("VMAX")), limits_current)


def case_labels(case: Case, **others: Any) -> Labels:
    return Labels(
        gen_buses=case.column("gen", "GEN_BUS").astype(int),
        bus_numbers=case.column("bus", "BUS_I").astype(int),
        bus_names=case.bus_names,
        branch_buses=np.c_[case.column("branch", "F_BUS"), case.column("branch", "T_BUS")].astype(int),
        branch_names=case.branch_names,
        **others,
    )


def most_injection_mva(network: Network) -> Floats:
    """Return a limit on what each bus can send into its branches and its shunt in any power flow."""
    buses, lines = network.buses, network.branches
    admittance = 1 / np.hypot(lines.r_pu, lines.x_pu)
    voltage = np.maximum(buses.vmax_pu[lines.start] / abs(lines.tap), buses.vmax_pu[lines.end])
    most = network.base_mva * (2 * admittance + abs(lines.b_pu)) * voltage**2
    total = np.hypot(buses.gs_mw, buses.bs_mvar) * buses.vmax_pu**2
    for bus, shunt in zip((lines.start, lines.end), abs(lines.end_shunts_pu)):
        with_shunt = most + network.base_mva * shunt * buses.vmax_pu[bus] ** 2
        np.add.at(total, bus, np.minimum(with_shunt, lines.rating_mva * np.maximum(buses.vmax_pu[bus], 1)))
    return total


def loss_range_mw(network: Network) -> Floats:
    """Return the least and the most that each bus's shunt, and the branches that end at it, can consume."""
    buses, lines = network.buses, network.branches
    vmin, vmax = buses.vmin_pu[lines.end], buses.vmax_pu[lines.end]
    by_voltage = (buses.vmax_pu[lines.start] / abs(lines.tap) + vmax) / np.hypot(lines.r_pu, lines.x_pu)
    with np.errstate(divide="ignore"):
        rated_current = lines.rating_mva / network.base_mva / (1 if network.limits_current else vmin)
    current = np.minimum(by_voltage, rated_current + (abs(lines.b_pu) / 2 + abs(lines.end_shunts_pu[1])) * vmax)
    ends = np.r_[lines.start, lines.end]
    in_shunts = network.base_mva * lines.end_shunts_pu.real.ravel() * buses.vmax_pu[ends] ** 2
    losses = np.r_[buses.gs_mw * buses.vmax_pu**2, network.base_mva * lines.r_pu * current**2, in_shunts]
    bus = np.r_[np.arange(len(buses)), lines.end, ends]
    return np.array([np.bincount(bus, losses.clip(max=0)), np.bincount(bus, losses.clip(min=0))])

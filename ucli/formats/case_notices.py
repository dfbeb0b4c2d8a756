"""Tells what a case's matrices hold that is left out, or may not mean what its author expects."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ucli.formats.fleet import dispatchable_loads, live_dc_lines
from ucli.formats.matpower.case import Case
from ucli.formats.matpower.costs import COST_COLUMN, cost_widths
from ucli.formats.source import Ignored, placed, some
from ucli.problem import Flags, Network


def case_notices(case: Case, network: Network, available: Flags) -> Iterator[str]:
    yield from map(Ignored, case.notices) if case.origin else case.notices  # a converter's are stored as plain texts
    yield from _shared_references(case, network)
    yield from _numbers_as_names(case) if case.origin else ()
    for matrix, flagged, remark in (*_left_out(case, network, available), *_reread(case, network, available)):
        if len(rows := np.flatnonzero(flagged)):
            more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            yield placed(case.place(matrix, rows[0]) + more, remark)


def _numbers_as_names(case: Case) -> Iterator[str]:
    """Warn of names that are numbers, since other tools count their elements from another start."""
    gens, buses = enumerate(case.gen_names, 1), zip(case.column("bus", "BUS_I").astype(int).tolist(), case.bus_names)
    for kind, named in (("gen", gens), ("bus", buses)):
        for number, name in [(number, name) for number, name in named if name.isdecimal() and int(name) != number][:1]:
            example = f"write {number} for the {kind} named {name!r}"
            yield f"{case.file_name}: in tables a number is ucli's own, and never a name, so {example}"


def _shared_references(case: Case, network: Network) -> Iterator[str]:
    buses = network.buses
    references_per_island = np.bincount(buses.island, buses.reference)
    sharing = buses.reference & (references_per_island[buses.island] > 1)
    if sharing.any():
        yield (
            f"{case.file_name}: buses {some([str(number) for number in buses.number[sharing]])} are reference buses "
            "(type 3) that share an island. Each keeps its angle, which all but fixes the flow between them; "
            "if that is not meant, give all but one of an island type 2"
        )


def _left_out(case: Case, network: Network, available: Flags) -> Iterator[tuple[str, Flags, str]]:
    bus, in_service = partial(case.column, "bus"), network.buses.number
    loaded = ~np.isin(bus("BUS_I"), in_service) & ((bus("PD") != 0) | (bus("QD") != 0))
    lost = f"{bus('PD')[loaded].sum():g} MW and {bus('QD')[loaded].sum():g} MVAr"
    yield "bus", loaded, Ignored(f"the load of an isolated bus (type 4) is left out: {lost} in all")
    stranded = available & ~np.isin(case.column("gen", "GEN_BUS"), in_service)
    yield "gen", stranded, Ignored("a unit at an isolated bus (type 4) is left out")
    cut_off = case.column("dcline", "BR_STATUS") > 0
    cut_off[live_dc_lines(case, network)] = False
    yield "dcline", cut_off, Ignored("a DC line that ends at an isolated bus (type 4) is left out")


def _reread(case: Case, network: Network, available: Flags) -> Iterator[tuple[str, Flags, str]]:
    bus, gen = partial(case.column, "bus"), partial(case.column, "gen")
    negative = np.isin(bus("BUS_I"), network.buses.number) & (bus("VMIN") < 0)
    yield "bus", negative, "VMIN is negative, and is read as 0"
    _, without_power_factor = dispatchable_loads(case)
    remark = "the Q limits of a dispatchable load fix no power factor (one must be 0), so its Q is free within them"
    yield "gen", available & without_power_factor, remark
    pointlike = available & (gen("PC1") == gen("PC2")) & (gen("PC1") != 0)
    yield "gen", pointlike, Ignored("PC1 equals PC2, so the capability curve is left out")
    for matrix in ("gencost", "dclinecost"):
        values = np.nan_to_num(case.matrices[matrix][:, COST_COLUMN:])
        widths = cost_widths(case.column(matrix, "MODEL"), case.column(matrix, "NCOST"))
        beyond = np.arange(values.shape[1]) >= widths[:, None]
        remark = Ignored("there are more values than NCOST says; they are left out")
        yield matrix, (beyond & (values != 0)).any(axis=1), remark

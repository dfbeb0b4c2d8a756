"""Builds the fleet from the case's generators and DC lines and the records of the units file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ucli.formats.matpower.case import Case
from ucli.formats.matpower.costs import FREE, Curve, parse_curve, stack_curves
from ucli.formats.matpower.network import positions, row_faults
from ucli.formats.source import some
from ucli.formats.tables.constraints_table import LinearRow
from ucli.formats.tables.load_table import unit_range
from ucli.formats.tables.schema import UNITS, defaults
from ucli.formats.tables.units_table import UnitRecord
from ucli.problem import Capability, Flags, Floats, Ints, Network, Periods, Units


def live_dc_lines(case: Case, network: Network) -> Ints:
    ends = [np.isin(case.column("dcline", name), network.buses.number) for name in ("F_BUS", "T_BUS")]
    return np.flatnonzero((case.column("dcline", "BR_STATUS") > 0) & ends[0] & ends[1])


def dc_line_rows(case: Case, network: Network) -> list[LinearRow]:
    """Return a constraint for each DC line: what arrives is what is sent, less LOSS0 and LOSS1 times that."""
    first, loss0, loss1 = len(case.gen_names), case.column("dcline", "LOSS0"), case.column("dcline", "LOSS1")
    return [
        LinearRow(
            f"DC line {line + 1}",
            {first + 2 * index: 1 - loss1[line], first + 2 * index + 1: 1.0},
            dict.fromkeys(("min", "max"), -loss0[line]),
        )
        for index, line in enumerate(live_dc_lines(case, network))
    ]


def cost_curves(case: Case, matrix: str, used: Flags, ranges: Floats, faults: list[str]) -> list[Curve]:
    """Parse the cost of each row that is `used`. `ranges` holds each row's least and most output."""
    curves = []
    for index, row in enumerate(case.matrices[matrix]):
        try:
            curves.append(parse_curve(row, *ranges[index]) if used[index] else FREE)
        except ValueError as cause:
            faults.append(f"{case.place(matrix, index)}: {cause}")
            curves.append(FREE)
    return curves


def build_units(
    case: Case,
    network: Network,
    periods: Periods,
    records: list[UnitRecord],
    costs: dict[int, Curve],
    devices: list[dict],
    faults: list[str],
) -> Units:
    """Build the gens, the ends of DC lines and then `devices`. `costs` replaces some of the case's costs of P."""
    gen, count = partial(case.column, "gen"), len(records)
    connected = np.isin(gen("GEN_BUS"), network.buses.number)
    available = connected & [record.values["available"] for record in records]
    faults.extend(_gen_faults(case, available))
    priced_by_case = np.r_[available & ~np.isin(np.arange(count), list(costs)), available]
    ranges = np.r_[_p_ranges(records, periods), np.c_[gen("QMIN"), gen("QMAX")]]
    curves = cost_curves(case, "gencost", priced_by_case, ranges, faults) or [FREE] * count
    if not len(case.matrices["gencost"]) and len(unpriced := np.flatnonzero(priced_by_case[:count])):
        gens = some([str(unit + 1) for unit in unpriced])
        cause = f"the case has no costs (mpc.gencost), and no linear_cost is given for gen {gens}"
        faults.append(f"{case.file_name}: {cause}; `ucli init CASE` writes a units table to fill in")
    values = [
        record.values | {"bus": gen("GEN_BUS")[unit], "qmin": gen("QMIN")[unit], "qmax": gen("QMAX")[unit]}
        | {"available": available[unit], "p_cost": costs.get(unit, curves[unit])}
        | {"q_cost": curves[count + unit] if len(curves) > count else FREE}
        for unit, record in enumerate(records)
    ]  # fmt: skip
    values += _dc_terminals(case, network, faults) + devices
    return units_from(values, count, network, capability=_capability(case, available))


def units_from(values: list[dict], gen_count: int, network: Network, **others: Any) -> Units:
    """Stack a record for each unit, as `device` makes them, and add the fields that do not go by unit."""

    def column(name: str) -> Floats:
        return np.array([unit[name] for unit in values])

    fields: dict = {
        name: tuple(unit[name] for unit in values) if spec.kind is str else column(name).astype(spec.kind)
        for name, spec in UNITS.items()
        if name in Units.__dataclass_fields__
    }
    bus = positions(network.buses.number, column("bus")).clip(0)
    for name in ("warm_start_cost", "cold_start_cost", "start_cost", "shutdown_cost"):
        fields[name] = np.where(fields["available"], np.nan_to_num(fields[name]), 0)
    fields |= {"qmin_mvar": column("qmin"), "qmax_mvar": column("qmax")}
    fields["notice_h"] = fields["notice_h"] if fields["notice_h"].any() else None
    fields["must_run"] &= fields["available"]
    running_cost = stack_curves([unit["p_cost"] for unit in values] + [unit["q_cost"] for unit in values])
    return Units(gen_count=gen_count, bus=bus, running_cost=running_cost, **fields, **others)


def _p_ranges(records: list[UnitRecord], periods: Periods) -> Floats:
    """Return each unit's least and most output over all periods."""
    ranges = np.array([(record.values["pmin_mw"], record.values["pmax_mw"]) for record in records])
    for unit in np.union1d(periods.pmin_mw.element, periods.pmax_mw.element):
        low, high = unit_range(periods, unit, records[unit])
        ranges[unit] = low.min(), high.max()
    return ranges


def dispatchable_loads(case: Case) -> tuple[Flags, Flags]:
    """Flag the dispatchable loads whose Q limits fix a power factor, and those whose Q limits do not."""
    gen = partial(case.column, "gen")
    reactive = (gen("PMIN") < 0) & (gen("PMAX") == 0) & ((gen("QMIN") != 0) | (gen("QMAX") != 0))
    finite = np.isfinite([gen("PMIN"), gen("QMIN"), gen("QMAX")]).all(axis=0)
    fixed = reactive & finite & ((gen("QMIN") == 0) | (gen("QMAX") == 0))
    return fixed, reactive & ~fixed


def _gen_faults(case: Case, available: Flags) -> Iterator[str]:
    gen = partial(case.column, "gen")
    curved = (gen("PC1") != 0) | (gen("PC2") != 0)
    has_no_q_range = (gen("QMIN") > gen("QMAX")) | (gen("QMIN") == np.inf) | (gen("QMAX") == -np.inf)
    is_empty = (gen("QC1MAX") < gen("QC1MIN")) & (gen("QC2MAX") < gen("QC2MIN"))
    for bad, cause, *columns in (
        (has_no_q_range, "{} is above {}", "QMIN", "QMAX"),
        (curved & (gen("PC1") > gen("PC2")), "the capability curve has {} above {}", "PC1", "PC2"),
        (curved & is_empty, "the capability curve is empty: {} is below {}", "QC1MAX", "QC1MIN"),
    ):
        yield from row_faults(case, "gen", available & bad, cause, *columns)


def _capability(case: Case, available: Flags) -> Capability:
    """Return the sloped sides of PQ capability curves, and the power factors of dispatchable loads, in MVAr."""
    gen = partial(case.column, "gen")
    rows = []
    for unit in np.flatnonzero(available & (gen("PC1") < gen("PC2"))):
        for sign, side in ((1, "MAX"), (-1, "MIN")):
            p1, p2, q1, q2 = (gen(name)[unit] for name in ("PC1", "PC2", f"QC1{side}", f"QC2{side}"))
            slope = (q2 - q1) / (p2 - p1)
            rows.append((unit, -sign * slope, sign, sign * (q1 - slope * p1), False))
    for unit in np.flatnonzero(available & dispatchable_loads(case)[0]):
        rows.append((unit, -(gen("QMIN")[unit] + gen("QMAX")[unit]) / gen("PMIN")[unit], 1, 0, True))
    units, p_weight, q_weight, limit, exact = np.array(rows, dtype=float).reshape(-1, 5).T
    return Capability(units.astype(int), p_weight, q_weight, limit, exact.astype(bool))


def device(name: str, bus: float, p_range: tuple[float, float], q_range: tuple[float, float], cost: Curve) -> dict:
    """Make the record of a unit that must run, and has no rule but its ranges."""
    record = defaults(UNITS)
    record |= {"name": name, "bus": bus, "available": True, "must_run": True, "start_cost": 0.0, "shutdown_cost": 0.0}
    record |= dict(zip(("pmin_mw", "pmax_mw", "qmin", "qmax"), (*p_range, *q_range)))
    return record | {"p_cost": cost, "q_cost": FREE}


def _dc_terminals(case: Case, network: Network, faults: list[str]) -> list[dict]:
    """Make two units for each DC line. As in MATPOWER, a positive limit binds only the sending end."""
    dc, lines = partial(case.column, "dcline"), live_dc_lines(case, network)
    live = np.isin(np.arange(len(dc("PMIN"))), lines)
    for low, high in (("PMIN", "PMAX"), ("QMINF", "QMAXF"), ("QMINT", "QMAXT")):
        faults.extend(row_faults(case, "dcline", live & (dc(low) > dc(high)), "{} is above {}", low, high))
    if len(case.matrices["dclinecost"]) not in (0, len(live)):
        faults.append(f"{case.file_name}: mpc.dclinecost needs one row per row of mpc.dcline")
        return []
    curves = cost_curves(case, "dclinecost", live, np.c_[dc("PMIN"), dc("PMAX")], faults) or [FREE] * len(live)
    terminals = []
    for line in lines:
        low, high = dc("PMIN")[line], dc("PMAX")[line]
        sending = (-high if high >= 0 else -np.inf, -low if low >= 0 else np.inf, curves[line].mirrored())
        receiving = (low if low < 0 else -np.inf, high if high < 0 else np.inf, FREE)
        for end, side, (pmin, pmax, cost) in (("from", "F", sending), ("to", "T", receiving)):
            name, bus = f"DC line {line + 1} ({end} end)", dc(f"{side}_BUS")[line]
            terminals.append(device(name, bus, (pmin, pmax), (dc(f"QMIN{side}")[line], dc(f"QMAX{side}")[line]), cost))
    return terminals

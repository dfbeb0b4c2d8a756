"""All that feeds a bus or is dispatched becomes a unit, a store or a DC line."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from ucli.formats.converted import matrix, named_loads, unique_names
from ucli.formats.matpower.case import NamedLoad
from ucli.formats.matpower.costs import PIECEWISE, POLYNOMIAL
from ucli.formats.pandapower.costs import Costs
from ucli.formats.pandapower.elements import flags, has_costs, is_dispatched, numbers
from ucli.formats.pandapower.network import Grid
from ucli.formats.remarks import Remarks
from ucli.problem import Flags, Floats

SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}  # of an element's own figure, as an output
# The set points that `runpp` clips to their limits, each under an option.
ENFORCED = {"gen": {"p_mw": "enforce_p_lims"}, "sgen": {"p_mw": "enforce_p_lims", "q_mvar": "enforce_q_lims"}}
_NO_FUELS = ("", "wye", "delta", "sync", "async", "none", "nan")  # what else the column `type` is used for
_FREE = [POLYNOMIAL, 0, 0, 0]


def units(net: Any, grid: Grid, costs: Costs, remarks: Remarks) -> pd.DataFrame:
    """Return a row for each unit. A generator that is not controllable keeps its P, and such a load is no unit."""
    kinds = [_units_of(net, kind, grid, costs, remarks) for kind in SIGNS]
    table = pd.concat([rows for rows in (*kinds, _ward_sources(net, grid)) if len(rows)], ignore_index=True)
    fallbacks = [f"{kind} {index}" for kind, index in zip(table["kind"], table["index"])]
    return table.assign(name=unique_names(table["name"].tolist(), fallbacks))


def _units_of(net: Any, kind: str, grid: Grid, costs: Costs, remarks: Remarks) -> pd.DataFrame:
    is_free = is_dispatched(net, kind)
    is_unit = {"load": is_free, "storage": ~is_free}.get(kind, np.ones_like(is_free))
    table, is_free = net[kind][is_unit], is_free[is_unit]
    is_slack = flags(table, "slack") | (kind == "ext_grid")
    holds_voltage = np.full(len(table), kind in ("ext_grid", "gen"))
    balances = _balancing_gens(net, grid, remarks) if kind == "gen" else is_slack
    if kind.endswith("gen"):
        table = _clipped(net, kind, ~(is_free | balances), remarks)
    pmin, pmax = _range(table, kind, "p_mw", is_free | balances, is_slack, remarks)
    qmin, qmax = _range(table, kind, "q_mvar", is_free | holds_voltage, holds_voltage, remarks)
    if kind == "gen" and net.user_pf_options.get("enforce_q_lims"):
        qmin, qmax = _with_enforced_q(table, ~is_free, np.array([qmin, qmax]), grid, remarks)
    is_priced, from_output = is_free | holds_voltage, Polynomial([0, SIGNS[kind]])
    fuels = table["type"].astype(str).tolist() if kind.endswith("gen") and "type" in table else [""] * len(table)
    columns = {
        "kind": kind,
        "index": table.index,
        "name": table["name"].to_numpy(),
        "fuel": [kind if str(fuel).lower() in _NO_FUELS else fuel for fuel in fuels],
        "bus": grid.number_of(table.bus),
        "available": flags(table, "in_service"),
        "must_run": flags(table, "in_service") & (is_slack | ~is_free | (kind == "load")),
    }
    for power in "pq":
        columns[f"{power}_cost"] = [
            costs.row(kind, index, power, from_output) if has_cost else _FREE
            for index, has_cost in zip(table.index, is_priced)
        ]
    return pd.DataFrame(columns | {"pmin": pmin, "pmax": pmax, "qmin": qmin, "qmax": qmax})


def _balancing_gens(net: Any, grid: Grid, remarks: Remarks) -> Flags:
    """Tell which slack gens are free though not controllable, since the net has no costs or no other source."""
    is_fed = np.zeros(len(net.gen), dtype=bool)
    for kind in ("ext_grid", "gen", "sgen") if has_costs(net) else ():
        sources = net[kind][is_dispatched(net, kind) & flags(net[kind], "in_service")]
        is_fed |= np.isin(grid.island_of(net.gen.bus), grid.island_of(sources.bus))
    is_fixed_slack = flags(net.gen, "slack") & ~is_dispatched(net, "gen") & flags(net.gen, "in_service")
    for chosen, text in ((is_fed, "keeps its p_mw, as in runopp"), (~is_fed, "yet balances its island, as in runpp")):
        remarks.note("gen", net.gen.index[is_fixed_slack & chosen], f"this slack is not controllable, and {text}")
    return is_fixed_slack & ~is_fed


def _clipped(net: Any, kind: str, is_fixed: Flags, remarks: Remarks) -> pd.DataFrame:
    """Return the table, with fixed set points within their limits where the net's options enforce those."""
    table = net[kind].copy()
    for column, option in ENFORCED[kind].items():
        set_point = numbers(table, column, 0)
        clipped = set_point.clip(numbers(table, f"min_{column}", -np.inf), numbers(table, f"max_{column}", np.inf))
        is_enforced = net.user_pf_options.get(option)
        outcome = f"is clipped to them, by {option}" if is_enforced else f"stays so, as in runpp without {option}"
        beyond = table.index[is_fixed & (clipped != set_point) & flags(table, "in_service")]
        remarks.note(kind, beyond, f"its {column} is beyond its limits, and {outcome}")
        table[column] = np.where(is_fixed & bool(is_enforced), clipped, set_point)
    return table


def _with_enforced_q(gens: pd.DataFrame, is_fixed: Flags, q_range: Floats, grid: Grid, remarks: Remarks) -> Floats:
    """Whether a fixed gen holds its voltage or a Q limit is taken from the net's own flow, for every period."""
    is_limited = ~np.isnan(grid.limited_q_mvar)
    is_holding = is_fixed & ~is_limited & np.isfinite(q_range).any(axis=0) & flags(gens, "in_service")
    for chosen, text in ((is_limited, "its Q limit, and not its vm_pu"), (is_holding, "its vm_pu within its Q limits")):
        remarks.note("gen", gens.index[chosen], f"as in the net's flow under enforce_q_lims, it always holds {text}")
    return np.where(is_limited, grid.limited_q_mvar, q_range)


def _range(
    table: pd.DataFrame, kind: str, column: str, is_free: Flags, is_unlimited: Flags, remarks: Remarks
) -> tuple[Floats, Floats]:
    """Return the limits as outputs. Where one is missing, the element can still do what it does in the power flow."""
    set_point = numbers(table, column, 0) * numbers(table, "scaling", 1)
    low, high = numbers(table, f"min_{column}"), numbers(table, f"max_{column}")
    lacks = is_free & (np.isnan(low) | np.isnan(high)) & flags(table, "in_service")
    missing = f"without min_{column} or max_{column}"
    remarks.note(kind, table.index[lacks & is_unlimited], f"{missing}, that is not limited")
    remarks.note(kind, table.index[lacks & ~is_unlimited], f"{missing}, that lies between 0 and its set point")
    low = np.where(np.isnan(low), np.where(is_unlimited, -np.inf, np.fmin(set_point.clip(max=0), high)), low)
    high = np.where(np.isnan(high), np.where(is_unlimited, np.inf, np.fmax(set_point.clip(min=0), low)), high)
    low, high = np.where(is_free, [low, high], set_point) + 0.0
    return (low, high) if SIGNS[kind] > 0 else (0.0 - high, 0.0 - low)


def _ward_sources(net: Any, grid: Grid) -> pd.DataFrame:
    """An extended ward holds the voltage behind its impedance, with Q alone."""
    ward, in_service = net.xward, flags(net.xward, "in_service")
    columns = {"kind": "xward", "index": ward.index, "name": ward["name"].to_numpy(), "fuel": "xward"}
    columns |= {"bus": grid.inner_numbers("xward"), "available": in_service, "must_run": in_service}
    columns |= {"p_cost": [_FREE] * len(ward), "q_cost": [_FREE] * len(ward)}
    return pd.DataFrame(columns | {"pmin": 0.0, "pmax": 0.0, "qmin": -np.inf, "qmax": np.inf})


def fixed_loads(net: Any, grid: Grid) -> tuple[NamedLoad, ...]:
    table = net.load[~is_dispatched(net, "load")]
    factor = numbers(table, "scaling", 1) * flags(table, "in_service")
    p_mw, q_mvar = ((factor * numbers(table, column, 0))[:, None] for column in ("p_mw", "q_mvar"))
    elements = [("load", index) for index in table.index.tolist()]
    return named_loads(elements, table["name"].tolist(), grid.number_of(table.bus), p_mw, q_mvar)


def stores(net: Any, grid: Grid, costs: Costs, remarks: Remarks) -> pd.DataFrame:
    """Return the storage table, under the index of `net.storage`."""
    table = net.storage[is_dispatched(net, "storage") & flags(net.storage, "in_service")]
    is_live = np.isin(grid.number_of(table.bus), grid.live_numbers)
    remarks.note("storage", table.index[~is_live], "its bus has no supply, so it is left out")
    table = table[is_live]
    is_free, is_unlimited = np.ones(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    pmin, pmax = _range(table, "storage", "p_mw", is_free, is_unlimited, remarks)
    qmin, qmax = _range(table, "storage", "q_mvar", is_free, is_unlimited, remarks)
    remarks.refuse("storage", table.index[(pmin > 0) | (pmax < 0)], "min_p_mw and max_p_mw must let a store idle")

    least, most, percent = numbers(table, "min_e_mwh", 0), numbers(table, "max_e_mwh"), numbers(table, "soc_percent")
    remarks.refuse("storage", table.index[~np.isfinite(most)], "a controllable store needs its max_e_mwh")
    remarks.note("storage", table.index[np.isnan(percent)], "without soc_percent, it begins half full")
    remarks.note("storage", table.index, "it has no losses and may end at min_e_mwh, as pandapower knows neither")
    initial = np.where(np.isnan(percent), (least + most) / 2, percent / 100 * most)

    rows = [[costs.row("storage", index, power, Polynomial([0, -1])) for power in "pq"] for index in table.index]
    is_plain = np.array([p[0] != PIECEWISE and q[0] != PIECEWISE and not any([p[6], *q[4:]]) for p, q in rows], bool)
    remarks.refuse("storage", table.index[~is_plain], "a store's cost can only be linear or quadratic in its P")
    columns = {
        "name": unique_names(table["name"].tolist(), [f"storage {index}" for index in table.index]),
        "bus": grid.number_of(table.bus),
        "energy_mwh": most,
        "min_mwh": least,
        "initial_mwh": initial,
        "final_mwh": least,
        "discharge_mw": pmax,
        "charge_mw": -pmin,
        "qmin_mvar": qmin,
        "qmax_mvar": qmax,
        "linear_cost": [p[5] for p, _ in rows],
        "quadratic_cost": [p[4] for p, _ in rows],
    }
    return pd.DataFrame(columns, index=table.index)


def is_reversed(dc_lines: pd.DataFrame) -> Flags:
    """A line runs one way only, which the sign of its set point tells."""
    return numbers(dc_lines, "p_mw", 0) < 0


def dc_lines(net: Any, grid: Grid, costs: Costs, remarks: Remarks) -> tuple[Floats, list[list[float]]]:
    """Return mpc.dcline, with the losses of `runpp`, and the rows of the lines' costs."""
    table, is_back = net.dcline, is_reversed(net.dcline)
    fixed, share = numbers(table, "loss_mw", 0), numbers(table, "loss_percent", 0) / 100
    lacks = np.isnan(numbers(table, "max_p_mw")) & flags(table, "in_service")
    remarks.note("dcline", table.index[lacks], "without max_p_mw, it carries from 0 to its set point")
    is_idle = (numbers(table, "p_mw", 0) == 0) & flags(table, "in_service")
    remarks.note("dcline", table.index[is_idle], "with p_mw 0 it runs from its from_bus, though runopp turns it round")
    columns = {"PMAX": numbers(table, "max_p_mw", abs(numbers(table, "p_mw", 0))), "LOSS0": fixed, "LOSS1": share}
    columns["PMIN"] = np.minimum(fixed / (1 - share), columns["PMAX"])  # the sending end feeds all the losses
    for side, ends in (("F", ("to", "from")), ("T", ("from", "to"))):
        columns[f"{side}_BUS"] = np.where(is_back, *(grid.number_of(table[f"{end}_bus"]) for end in ends))
        for limit, none in (("min", -np.inf), ("max", np.inf)):
            limits = (numbers(table, f"{limit}_q_{end}_mvar", none) for end in ends)
            columns[f"Q{limit.upper()}{side}"] = np.where(is_back, *limits)
    at_from = [Polynomial([a, b - 1] if back else [0, 1]) for back, a, b in zip(is_back, fixed, share)]
    rows = [costs.row("dcline", index, "p", from_output) for index, from_output in zip(table.index, at_from)]
    is_priced = np.array([any(costs.row("dcline", index, "q")[4:]) for index in table.index], dtype=bool)
    remarks.refuse("dcline", table.index[is_priced], "a cost of a DC line's Q is not modelled")
    return matrix("dcline", len(table), BR_STATUS=flags(table, "in_service"), **columns), rows

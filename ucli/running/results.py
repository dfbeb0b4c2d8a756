"""The public functions return a Result or a Check. Arrays go by row of mpc.gen or mpc.bus, and by period."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ucli import verify
from ucli.methods.dc import AC_TEST
from ucli.methods.schedules.diagnosis import Remedy
from ucli.options import CORRECTIVE, PREVENTIVE
from ucli.problem import Dispatch, Flags, Floats, Ints, Problem
from ucli.problem.contingencies import Binding, Pair
from ucli.problem.labels import Start
from ucli.problem.reserves import SPIN_DOWN, SPIN_UP
from ucli.problem.tolerances import SOLVER_SHARE
from ucli.running.scenario_results import contingency_counts
from ucli.store.records import Iteration, KeptWindow, RunRecord, relative_gap
from ucli.units.window import first_part
from ucli.verify import Flows, Violation


@dataclass(frozen=True, eq=False)
class Result:
    """It holds the fields of `ucli.Result`, which are also the keys of its JSON."""

    run: int
    method: str
    status: str
    reason: str
    cost: float | None
    lower_bound: float | None
    gap: float | None
    iterations: int
    opf_solves: int
    opf_seconds: float
    seconds: float
    schedule_id: int | None = None
    commitment: Flags | None = field(default=None, repr=False)
    p_mw: Floats | None = field(default=None, repr=False)
    q_mvar: Floats | None = field(default=None, repr=False)
    vm_pu: Floats | None = field(default=None, repr=False)
    va_deg: Floats | None = field(default=None, repr=False)
    price_p: Floats | None = field(default=None, repr=False)
    price_q: Floats | None = field(default=None, repr=False)
    dcline_p_mw: Floats | None = field(default=None, repr=False)  # into the network, at each line's from and to end
    dcline_q_mvar: Floats | None = field(default=None, repr=False)
    spin_up_mw: Floats | None = field(default=None, repr=False)
    spin_down_mw: Floats | None = field(default=None, repr=False)
    spin_names: list[str] | None = field(default=None, repr=False)
    spin_price: Floats | None = field(default=None, repr=False)  # a row for each of the names
    storage_p_mw: Floats | None = field(default=None, repr=False)  # a row per row of the storage table
    storage_q_mvar: Floats | None = field(default=None, repr=False)
    storage_mwh: Floats | None = field(default=None, repr=False)
    shed_price: float | None = field(default=None, repr=False)
    shed_mw: Floats | None = field(default=None, repr=False)
    controls: Floats | None = field(default=None, repr=False)  # a row per row of the controls table
    unsecured: list[dict[str, Any]] | None = None  # each has a "contingency" and a "period",
    binding_contingencies: list[dict[str, Any]] | None = field(default=None, repr=False)  # and these a "price" too
    windows: list[dict[str, Any]] | None = field(default=None, repr=False)  # of a rolling run
    label: str | None = None
    times: list[str] | None = field(default=None, repr=False)
    hours: Floats | None = field(default=None, repr=False)
    gen_names: list[str] | None = field(default=None, repr=False)
    gen_buses: Ints | None = field(default=None, repr=False)
    gen_fuels: list[str] | None = field(default=None, repr=False)
    bus_numbers: Ints | None = field(default=None, repr=False)
    bus_names: list[str] | None = field(default=None, repr=False)
    branch_buses: Ints | None = field(default=None, repr=False)  # from and to, by row of mpc.branch
    storage_names: list[str] | None = field(default=None, repr=False)
    load_p_mw: Floats | None = field(default=None, repr=False)
    load_q_mvar: Floats | None = field(default=None, repr=False)
    flow_p_from_mw: Floats | None = field(default=None, repr=False)  # into each branch
    flow_q_from_mvar: Floats | None = field(default=None, repr=False)
    flow_p_to_mw: Floats | None = field(default=None, repr=False)
    flow_q_to_mvar: Floats | None = field(default=None, repr=False)
    losses_mw: Floats | None = field(default=None, repr=False)
    branch_price: Floats | None = field(default=None, repr=False)
    angle_price: Floats | None = field(default=None, repr=False)
    voltage_price: Floats | None = field(default=None, repr=False)
    islanding: list[dict[str, Any]] | None = field(default=None, repr=False)  # with "load_mw" and "generation_mw"
    contingency_counts: dict[str, int] | None = None  # "secured" in every period, "unsecured" and "islanding"
    reg_up_mw: Floats | None = field(default=None, repr=False)
    reg_down_mw: Floats | None = field(default=None, repr=False)
    nonspin_mw: Floats | None = field(default=None, repr=False)
    storage_spin_up_mw: Floats | None = field(default=None, repr=False)
    storage_spin_down_mw: Floats | None = field(default=None, repr=False)
    storage_reg_up_mw: Floats | None = field(default=None, repr=False)
    storage_reg_down_mw: Floats | None = field(default=None, repr=False)
    reserve_names: list[str] | None = field(default=None, repr=False)  # of every requirement, also of spinning reserve
    reserve_clearing_price: Floats | None = field(default=None, repr=False)
    interface_names: list[str] | None = field(default=None, repr=False)
    interface_mw: Floats | None = field(default=None, repr=False)
    interface_price: Floats | None = field(default=None, repr=False)
    overload_price: float | None = field(default=None, repr=False)
    reserve_price: float | None = field(default=None, repr=False)
    missed: list[dict[str, Any]] | None = field(default=None, repr=False)  # the soft limits that give way
    branch_names: list[str] | None = field(default=None, repr=False)
    surplus: float | None = None  # minus the cost, of a GO3 problem
    ramping_up_mw: Floats | None = field(default=None, repr=False)
    ramping_down_mw: Floats | None = field(default=None, repr=False)
    offline_up_mw: Floats | None = field(default=None, repr=False)
    offline_down_mw: Floats | None = field(default=None, repr=False)
    reactive_up_mvar: Floats | None = field(default=None, repr=False)
    reactive_down_mvar: Floats | None = field(default=None, repr=False)
    linear_contingency_price: float | None = field(default=None, repr=False)
    linear_contingency_count: int | None = field(default=None, repr=False)
    response: dict[str, Any] | None = None  # what "secured" counts on after a contingency
    shed_mwh: float | None = field(default=None, repr=False)
    dc_cost: float | None = None  # of the method dc's schedule on the DC network, whether or not it holds under AC
    expected_cost: float | None = None  # the scenarios' mean; `cost` also counts the risk
    scenarios: list[dict[str, Any]] | None = field(default=None, repr=False)  # as `scenario_results.records` has them
    first_period: int = field(default=1, repr=False)  # of the study, which the arrays begin with
    changes: list[dict[str, Any]] | None = field(default=None, repr=False)  # against the start: "gen", "period", "on"

    def to_json(self) -> dict[str, Any]:
        """Return the object that `ucli report --json` prints."""
        return {
            name: (1 * value).tolist() if isinstance(value, np.ndarray) else value for name, value in vars(self).items()
        }


@dataclass(frozen=True, eq=False)
class Check:
    """It holds the fields of `ucli.Check`, which are also the keys of its JSON."""

    feasible: bool
    cost: float | None
    violations: list[Violation]
    remedies: list[Remedy]
    schedule_id: int
    commitment: Flags = field(repr=False)
    repaired: "Check | None" = None
    shed_mwh: float | None = None  # where load may be shed
    unsecured: list[dict[str, Any]] | None = None  # where there are contingencies
    run: int | None = None  # under which the verdict is stored
    islanding: list[dict[str, Any]] | None = field(default=None, repr=False)
    contingency_counts: dict[str, int] | None = None  # of a feasible schedule
    missed: list[dict[str, Any]] | None = field(default=None, repr=False)  # where there are soft limits
    response: dict[str, Any] | None = None  # what "secured" counts on after a contingency
    linear_contingency_price: float | None = field(default=None, repr=False)
    linear_contingency_count: int | None = field(default=None, repr=False)
    expected_cost: float | None = None
    scenarios: list[dict[str, Any]] | None = field(default=None, repr=False)  # as a Result's, and "feasible"

    def to_json(self) -> dict[str, Any]:
        """Return the object that `ucli feasibility --json` prints."""
        return vars(self) | {
            "violations": [dataclasses.asdict(violation) for violation in self.violations],
            "remedies": [dataclasses.asdict(remedy) for remedy in self.remedies],
            "commitment": self.commitment.astype(int).tolist(),
            "repaired": self.repaired and self.repaired.to_json(),
        }


def result_of(
    run: RunRecord, problem: Problem, dispatch: Dispatch | None, windows: list[KeptWindow], iterations: list[Iteration]
) -> Result:
    """Gather a run's result. The dispatch of an unfinished rolling run holds only the periods that are kept so far."""
    dc_costs = [step.estimate for step in iterations if step.phase == AC_TEST and run.method == "dc"]
    shortfall_price = problem.reserves.shortfall_price if problem.reserves else None
    fields = _labels(problem, slice(dispatch.on.shape[1] if dispatch else None))
    fields["linear_contingency_price"] = problem.linear_outages.price if problem.linear_outages else None
    if dispatch:
        solved = first_part(problem, dispatch.on.shape[1])
        for part in (_outputs, _flows, _reserves, _interfaces):
            fields |= part(solved, dispatch)
        fields |= security_facts(solved, dispatch.unsecured or [], dispatch)
    if start := problem.labels.start:
        fields |= {"first_period": start.now + 1, "changes": dispatch and _changes(problem, start, dispatch)}
    return Result(
        run.id, run.method, run.status, run.reason, run.cost, run.lower_bound, relative_gap(run.cost, run.lower_bound),
        run.iterations, run.opf_solves, run.seconds_by_part.get("opf", 0.0), run.seconds,
        shed_price=problem.shedding.price if problem.shedding else None,
        windows=[vars(window) | {"gap": window.gap} for window in windows] if run.options.window else None,
        label=run.label, overload_price=problem.overload_price,
        reserve_price=None if shortfall_price is None else float(shortfall_price.max()),
        surplus=-run.cost if run.cost is not None and problem.labels.shows_surplus else None,
        dc_cost=dc_costs[-1] if dc_costs else None,
        **fields,
    )  # fmt: skip


def _changes(problem: Problem, start: Start, dispatch: Dispatch) -> list[dict[str, Any]]:
    differs = ((dispatch.on != start.on) & start.is_planned)[: problem.units.gen_count]
    return [
        {"gen": unit + 1, "period": t + 1, "on": bool(dispatch.on[unit, t])}
        for unit, t in np.argwhere(differs).tolist()
    ]


def _outputs(problem: Problem, dispatch: Dispatch) -> dict[str, Any]:
    gens, network, stores = problem.units.gen_count, problem.network, problem.storage
    by_bus = partial(_by_row, network.buses.row, len(network.case_vm_pu))
    line_ends = gens + np.flatnonzero(problem.is_source[gens:])
    return {
        "commitment": dispatch.on[:gens],
        "p_mw": dispatch.p_mw[:gens],
        "q_mvar": dispatch.q_mvar[:gens],
        "vm_pu": by_bus(dispatch.vm_pu, network.case_vm_pu[:, None]),
        "va_deg": by_bus(dispatch.va_deg),
        "price_p": by_bus(dispatch.price_p),
        "price_q": by_bus(dispatch.price_q),
        "voltage_price": by_bus(dispatch.voltage_price),
        "dcline_p_mw": dispatch.p_mw[line_ends],
        "dcline_q_mvar": dispatch.q_mvar[line_ends],
        "storage_p_mw": dispatch.p_mw[stores.unit] if stores else None,
        "storage_q_mvar": dispatch.q_mvar[stores.unit] if stores else None,
        "storage_mwh": dispatch.storage_mwh if stores else None,
        "shed_mw": by_bus(dispatch.shed_mw),
        "shed_mwh": shed_mwh(problem, dispatch),
        "controls": dispatch.settings,
        "missed": missed_limits(problem, dispatch),
        "binding_contingencies": _named_pairs(problem, dispatch.binding or []),
    }


def _by_row(rows: Ints, count: int, values: Floats | None, left_out: Floats | float = 0.0) -> Floats | None:
    """Spread the values over all rows of the case, also those that the problem leaves out."""
    if values is None:
        return None
    every = np.full((count, values.shape[1]), left_out)
    every[rows] = values
    return every


def _labels(problem: Problem, periods: slice) -> dict[str, Any]:
    labels = problem.labels
    by_bus = partial(_by_row, problem.network.buses.row, len(labels.bus_numbers))
    load_p, load_q = np.split(problem.loads(periods), 2)
    return {
        "times": list(labels.times[periods]) if labels.times else None,
        "hours": problem.periods.hours[periods].copy(),
        "gen_names": list(problem.units.name[: problem.units.gen_count]),
        "gen_buses": labels.gen_buses.copy(),
        "gen_fuels": list(labels.fuels) if any(labels.fuels) else None,
        "bus_numbers": labels.bus_numbers.copy(),
        "bus_names": list(labels.bus_names) if any(labels.bus_names) else None,
        "branch_buses": labels.branch_buses.copy(),
        "branch_names": list(labels.branch_names) or None,
        "storage_names": list(problem.storage.name) if problem.storage else None,
        "load_p_mw": by_bus(load_p),
        "load_q_mvar": by_bus(load_q),
    }


def _flows(problem: Problem, dispatch: Dispatch) -> dict[str, Any]:
    network, (at_from, at_to) = problem.network, Flows.of(problem, dispatch).at_ends
    by_branch = partial(_by_row, network.branches.row, len(problem.labels.branch_buses))
    return {
        "flow_p_from_mw": by_branch(at_from.real),
        "flow_q_from_mvar": by_branch(at_from.imag),
        "flow_p_to_mw": by_branch(at_to.real),
        "flow_q_to_mvar": by_branch(at_to.imag),
        "branch_price": by_branch(dispatch.branch_price),
        "angle_price": by_branch(dispatch.angle_price),
        "losses_mw": (at_from + at_to).real.sum(axis=0),
    }


def _reserves(problem: Problem, dispatch: Dispatch) -> dict[str, Any]:
    if not (reserves := problem.reserves) or dispatch.reserve_mw is None or dispatch.reserve_price is None:
        return {}
    price = reserves.clearing_price(dispatch.reserve_price)
    found: dict[str, Any] = {"reserve_names": list(reserves.name), "reserve_clearing_price": price}
    if (is_spin := np.array([reserves.products[kind] in (SPIN_UP, SPIN_DOWN) for kind in reserves.product])).any():
        found |= {"spin_names": list(itertools.compress(reserves.name, is_spin)), "spin_price": price[is_spin]}
    for product, held in zip(reserves.products, dispatch.reserve_mw):
        found[product.key] = held[: problem.units.gen_count]
        if problem.storage and product.is_spinning:
            found[f"storage_{product.key}"] = held[problem.storage.unit]
    return found


def _interfaces(problem: Problem, dispatch: Dispatch) -> dict[str, Any]:
    if not len(rows := problem.interfaces):
        return {}
    names, flow_mw = [problem.constraints.name[row] for row in rows], verify.constraint_values(problem, dispatch)[rows]
    price, place = np.zeros(flow_mw.shape), {name: index for index, name in enumerate(names)}
    for binding in dispatch.constraint_prices or ():
        if binding.name in place:
            price[place[binding.name], binding.period] = binding.price
    return {"interface_names": names, "interface_mw": flow_mw, "interface_price": price}


def missed_limits(problem: Problem, dispatch: Dispatch) -> list[dict[str, Any]] | None:
    """List the soft limits that give way by more than a solver's traces. Return None where no limit is soft."""
    has_soft_reserves = problem.reserves and problem.reserves.shortfall_price is not None
    if not (problem.penalties or has_soft_reserves or (problem.budgets and problem.budgets.is_soft.any())):
        return None
    found = [
        {"period": period + 1, "kind": miss.kind, "name": miss.label, "amount": amount, "unit": miss.unit, "cost": cost}
        for miss in verify.dispatch_costs(problem, dispatch).misses
        for period, amount, cost in zip(miss.periods.tolist(), miss.amount.tolist(), miss.cost.tolist())
        if amount > SOLVER_SHARE * miss.tolerance
    ]
    return sorted(found, key=lambda miss: miss["period"])


def security_facts(problem: Problem, unsecured: Sequence[Pair], dispatch: Dispatch | None) -> dict[str, Any]:
    """Return the fields on security."""
    if dispatch and (linear := problem.linear_outages):
        return {"linear_contingency_price": linear.price, "linear_contingency_count": len(linear.outages)}
    if not (listed := len(problem.contingencies or ()) + len(problem.always_islanding)):
        return {}
    pairs, islanding = _named_pairs(problem, unsecured), list(_islanding(problem, dispatch))
    if pairs is not None and dispatch and dispatch.overloaded:
        pairs += [pair | {"overload": True} for pair in _named_pairs(problem, dispatch.overloaded) or ()]
        pairs.sort(key=lambda pair: pair["period"])
    facts = {"unsecured": pairs, "islanding": islanding}
    if not dispatch:
        return facts
    return facts | {"contingency_counts": contingency_counts(listed, pairs, islanding), "response": _response(problem)}


def _response(problem: Problem) -> dict[str, Any]:
    """Describe the redispatch after a contingency, of the case's generators that are ever available."""
    gens = np.flatnonzero((problem.units.available & ~problem.out.all(axis=1))[: problem.units.gen_count])
    response_mw = problem.contingencies.response_mw[gens] if problem.contingencies else np.zeros(len(gens))
    return {
        "security": PREVENTIVE if problem.is_preventive else CORRECTIVE,
        "redispatch": bool(response_mw.any()) and not problem.is_preventive,
        "minutes": problem.labels.response_minutes,
        "units": len(gens),
        "unlimited_units": int(np.isinf(response_mw).sum()),
    }


def _islanding(problem: Problem, dispatch: Dispatch | None) -> Iterator[dict[str, Any]]:
    """Yield the load, and with a dispatch the generation, that each contingency cuts off in each period."""
    for period in range(dispatch.on.shape[1] if dispatch else len(problem.periods)):
        load_mw, made_mw = problem.load(period)[: len(problem.network.buses)], None
        if dispatch:
            made_mw = np.bincount(problem.units.bus, dispatch.p_mw[:, period] * problem.feeds_bus, len(load_mw))
        losses = dict(problem.always_islanding)
        if outages := problem.contingencies:
            unsecured = np.setdiff1d(np.arange(len(outages)), problem.contingencies_in(period))
            losses |= {outages.name[index]: outages.lost_branches[index] for index in unsecured}
        for name, lost in losses.items():
            buses = problem.cut_off(period, lost)
            yield {
                "period": period + 1,
                "contingency": name,
                "load_mw": float(load_mw[buses].sum()),
                "generation_mw": None if made_mw is None else float(made_mw[buses].sum()),
            }


def _named_pairs(problem: Problem, pairs: Sequence[Pair | Binding]) -> list[dict[str, Any]] | None:
    if not (outages := problem.contingencies):
        return None
    return [
        pair._asdict() | {"contingency": outages.name[pair.contingency], "period": pair.period + 1}
        for pair in sorted(pairs)
    ]


def shed_mwh(problem: Problem, dispatch: Dispatch) -> float | None:
    """Return the energy that is shed, without the traces that an interior-point solver leaves."""
    if dispatch.shed_mw is None:
        return None
    shed = np.where(dispatch.shed_mw > problem.solver_tolerance_mw, dispatch.shed_mw, 0)
    return float(shed.sum(axis=0) @ problem.periods.hours)

"""Other tools' schedules: python -m bench.peer_commitment bonmin|egret CASE SECONDS OUTPUT.csv"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import ucli
from ucli.formats.schedule import schedule_rows
from ucli.formats.tables.table import csv_text
from ucli.problem import Flags, Floats, Problem


def bonmin(problem: Problem, seconds: float) -> Flags | None:
    """The whole problem as one MINLP, with ucli's own unit rows and network equations. Costs are at most quadratic."""
    import casadi as ca

    from ucli.network.equations import Equations
    from ucli.network.opf.nlp import constant
    from ucli.units.master import MasterMatrix

    model, net, buses = MasterMatrix(problem), Equations(problem), problem.network.buses
    compiled, curves = model.compiled, problem.units.running_cost
    program = model.program.with_rows(model.first_tangents(curves.jump.sum(axis=1, keepdims=True) > 0))
    x = ca.SX.sym("x", model.width)
    padded = ca.vertcat(x, 0)
    cost, rows = ca.dot(program.cost, x), [(constant(program.rows.matrix) @ x, program.rows.lower, program.rows.upper)]
    variables = [
        (x, program.low, program.high, np.where(np.isin(np.arange(model.width), model.binary), program.high, 0))
    ]
    placing = constant(np.equal.outer(np.arange(2 * len(buses)), net.output_bus).astype(float))
    for t, hours in enumerate(problem.periods.hours):
        above = padded[compiled.above[:, t].tolist()]
        output = problem.low[:, t] * padded[np.tile(compiled.on[:, t], 2).tolist()] + above
        cost += hours * ca.dot(curves.polynomial[:, 2], above**2)
        va, vm, fixed = ca.SX.sym("va", len(buses)), ca.SX.sym("vm", len(buses)), np.radians(buses.va_deg)
        free = np.where(buses.reference, 0, np.inf)
        variables += [(va, fixed - free, fixed + free, np.full(len(buses), fixed[buses.reference][0]))]
        variables += [(vm, buses.vmin_pu, buses.vmax_pu, np.ones(len(buses)))]
        a, b, lines = net.pair_from.tolist(), net.pair_to.tolist(), problem.network.branches
        z = ca.vertcat(vm**2, vm[a] * vm[b] * ca.cos(va[a] - va[b]), vm[a] * vm[b] * ca.sin(va[a] - va[b]))
        load = -problem.load(t) / net.base
        rows.append((constant(net.balance) @ z - placing @ output / net.base, load, load))
        if len(net.rated):
            rows.append(
                (
                    (constant(net.flow_p) @ z) ** 2 + (constant(net.flow_q) @ z) ** 2,
                    -np.inf * net.rating,
                    1 + 0 * net.rating,
                )
            )
        if len(net.angled):
            across = va[lines.start[net.angled].tolist()] - va[lines.end[net.angled].tolist()]
            rows.append(
                (across, np.radians(lines.angle_min_deg[net.angled]), np.radians(lines.angle_max_deg[net.angled]))
            )
    (symbols, *columns), (expressions, *limits) = zip(*variables), zip(*rows)
    low, high, start, lower, upper = map(np.concatenate, (*columns, *limits))
    options = {"time_limit": seconds, "algorithm": "B-BB", "heuristic_dive_fractional": "yes", "print_level": 0}
    discrete = np.isin(np.arange(len(low)), model.binary).tolist()
    nlp = {"x": ca.vertcat(*symbols), "f": cost / (problem.typical_price * net.base), "g": ca.vertcat(*expressions)}
    solver = ca.nlpsol("whole", "bonmin", nlp, {"discrete": discrete, "bonmin": options, "calc_lam_p": False})
    found = solver(x0=start, lbx=low, ubx=high, lbg=lower, ubg=upper)
    share = model.share(np.array(found["x"]).ravel()[: model.width])
    return (
        share > 0.5
        if abs(float(found["f"])) < 1e30 and share.any() and abs(share - share.round()).max() < 1e-3
        else None
    )


def _series(values: Any) -> dict[str, Any]:
    return {"data_type": "time_series", "values": np.asarray(values).tolist()}


def _drawn_mw(problem: Problem) -> Floats:
    """Egret takes no negative output, so the most that a unit can draw becomes a load at its bus."""
    return (-problem.pmin_mw).max(axis=1).clip(0) * problem.units.available


def _egret_generator(problem: Problem, unit: int, drawn: float) -> dict[str, Any]:
    units = problem.units
    low, high = problem.pmin_mw[unit] + drawn, problem.pmax_mw[unit] + drawn
    common = {"bus": str(units.bus[unit]), "in_service": True}
    if np.ptp(high) or np.ptp(low) or high[0] <= 0:
        return common | {"generator_type": "renewable", "p_min": _series(low), "p_max": _series(high)}
    kinks = [kink for kink in units.running_cost.kink[unit] + drawn if low[0] < kink < high[0]]
    mw = np.unique([low[0], *(kinks or np.linspace(low[0], high[0], 5)), high[0]])
    cost = units.running_cost[np.array([unit])].value(mw[None] - drawn)[0] + units.no_load_cost[unit]
    step = problem.periods.hours[0]
    rest = max(units.min_down_h[unit], step)
    tiers = [(rest, units.start_cost[unit])]
    for after_h, dearer in ((units.warm_after_h, units.warm_start_cost), (units.cold_after_h, units.cold_start_cost)):
        if rest < after_h[unit] < np.inf and dearer[unit] > tiers[-1][1]:  # Egret refuses tiers of equal cost
            tiers.append((after_h[unit], dearer[unit]))
    initial = float(np.clip(units.initial_h[unit], -1000, 1000))
    generator = {
        "generator_type": "thermal",
        "p_min": low[0],
        "p_max": high[0],
        "p_cost": {
            "data_type": "cost_curve",
            "cost_curve_type": "piecewise",
            "values": list(zip(mw.tolist(), cost.tolist())),
        },
        "min_up_time": max(units.min_up_h[unit], step),
        "min_down_time": rest,
        "startup_cost": tiers,
        "shutdown_cost": units.shutdown_cost[unit],
        "ramp_up_60min": min(units.ramp_up_mw_h[unit], high[0]),
        "ramp_down_60min": min(units.ramp_down_mw_h[unit], high[0]),
        "startup_capacity": min(units.startup_mw[unit], high[0]),
        "shutdown_capacity": min(units.shutdown_mw[unit], high[0]),
        "initial_status": initial,
        "initial_p_output": np.nan_to_num(units.initial_mw[unit] + drawn, nan=(low[0] + high[0]) / 2) * (initial > 0),
    }
    return common | generator | ({"fixed_commitment": 1} if units.must_run[unit] else {})


def egret(problem: Problem, seconds: float) -> Flags | None:
    """Egret's tight DC model with HiGHS, and ucli's reserve rule added to it."""
    import pyomo.environ as pyo
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import create_tight_unit_commitment_model

    network, periods = problem.network, range(len(problem.periods))
    units = np.flatnonzero(problem.units.available).tolist()
    lines, loads = network.branches, np.column_stack([problem.load(t) for t in periods])
    drawn = _drawn_mw(problem)
    np.add.at(loads, problem.units.bus, drawn[:, None])
    buses = {str(bus): {"base_kv": 1.0} for bus in range(len(network.buses))}
    branches = {
        str(k): {"from_bus": str(lines.start[k]), "to_bus": str(lines.end[k]), "in_service": True}
        | {"reactance": lines.x_pu[k], "resistance": lines.r_pu[k], "charging_susceptance": 0.0}
        | {
            "branch_type": "transformer",
            "transformer_tap_ratio": lines.tap[k],
            "transformer_phase_shift": lines.shift_deg[k],
        }
        | {"rating_long_term": min(lines.rating_mva[k], 99_999.0)}
        | {"angle_diff_min": -180.0, "angle_diff_max": 180.0}
        for k in range(len(lines))
    }
    elements = {
        "bus": buses,
        "branch": branches,
        "load": {bus: {"bus": bus, "in_service": True, "p_load": _series(loads[int(bus)])} for bus in buses},
        "generator": {str(unit): _egret_generator(problem, unit, drawn[unit]) for unit in units},
    }
    system = {"baseMVA": network.base_mva, "time_keys": [str(t) for t in periods], "reference_bus_angle": 0.0}
    system |= {
        "reference_bus": str(network.buses.reference.argmax()),
        "time_period_length_minutes": round(60 * problem.periods.hours[0]),
    }
    model = create_tight_unit_commitment_model(ModelData({"elements": elements, "system": system}), "btheta_power_flow")

    def on(unit: int, t: int) -> Any:
        return model.UnitOn[str(unit), t + 1] if str(unit) in model.ThermalGenerators else 1

    model.committed_capacity = pyo.ConstraintList()
    for members, needed in zip(problem.reserve_members, problem.periods.reserve_mw):
        for t in np.flatnonzero(needed).tolist():
            model.committed_capacity.add(
                sum(problem.pmax_mw[unit, t] * on(unit, t) for unit in np.flatnonzero(members).tolist()) >= needed[t]
            )
    results = pyo.SolverFactory("appsi_highs").solve(
        model, timelimit=seconds, options={"mip_rel_gap": 1e-4}, load_solutions=False
    )
    if not len(results.solution):
        return None
    model.solutions.load_from(results)
    schedule = np.zeros(problem.shape, dtype=bool)
    schedule[units] = [[pyo.value(on(unit, t)) > 0.5 for t in periods] for unit in units]
    return schedule


if __name__ == "__main__":
    peer, case, limit, output = sys.argv[1:]
    found = {"bonmin": bonmin, "egret": egret}[peer](ucli.read(case).problem, float(limit))
    if found is not None:
        Path(output).write_text(csv_text(schedule_rows(found)))

"""Preventive security: after a loss no one acts, as in an operator's contingency analysis."""

import json
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import ucli
from tests.methods.test_security import random_grid
from tests.network.test_outage_flows import operating
from tests.support import (
    CASE30,
    HYBRID,
    case_text,
    line_case,
    optimum_by_enumeration,
    problem_of,
    run_method,
    study_of,
    twin_lines,
    write_study,
)
from ucli.formats.contingencies import with_participation
from ucli.network.blocks.controls import settings_in_mw
from ucli.network.outage_flows.limits import AT_FROM, AT_TO, LOW_VOLTAGE, Limit
from ucli.network.outage_flows.preventive import PreventiveFlows
from ucli.network.point import NO_LIMITS
from ucli.network.security.preventive_screening import PreventiveScreening
from ucli.verify import OutageCheck

SHARING = {
    "case": line_case(
        bus=["1 3 0 0 0 0 1 1 0 110 1 1.1 0.9", "2 2 100 0 0 0 1 1 0 110 1 1.1 0.9"],
        gen=[f"{bus} 0 0 100 -100 1 100 1 100 0" for bus in (2, 1, 2)],
        branch=["1 2 0 0.02 0 40 0 0 0 0 1 -360 360"],
        gencost=[f"2 0 0 2 {price} 0" for price in (10, 20, 50)],
    ),
    "contingencies": "contingency,kind,element\nbig,gen,1",
    "load": "load_mw\n100",
}


@pytest.mark.parametrize(("security", "cost"), [("corrective", 1200), ("preventive", 1800)])
def test_one_line_must_carry_all_that_both_did(security, cost, tmp_path):
    result = ucli.solve(study_of(tmp_path, twin_lines(), outages="branches", load="load_mw\n100", security=security))
    assert result.lower_bound <= result.cost == pytest.approx(cost, rel=2e-4)
    assert result.response["security"] == security


@pytest.mark.parametrize(("participation", "cost"), [("", 1800), (3, 1000)])
def test_units_share_a_loss_by_their_participation(participation, cost, tmp_path):
    """Gen 2 takes half, or a quarter, of what gen 1 made, over a line of 40 MVA."""
    first = participation and 1
    units = f"gen,must_run,participation\n1,1,{first}\n2,1,{first}\n3,1,{participation}"
    result = ucli.solve(study_of(tmp_path, **SHARING, units=units, security="preventive"))
    assert result.cost == pytest.approx(cost, rel=2e-4)


def test_a_unit_that_could_idle_for_nothing_is_off_if_its_share_would_overload_a_line(tmp_path):
    result = ucli.solve(study_of(tmp_path, **SHARING, security="preventive"))
    assert result.commitment[:, 0].tolist() == [1, 0, 1] and result.cost == pytest.approx(1000, rel=2e-4)


def test_the_price_is_what_more_load_costs(tmp_path):
    """One more MW at bus 2 loads the line by half of what gen 1 makes of it, so gen 3 must make it."""
    study = study_of(tmp_path, **SHARING, units="gen,must_run\n1,1\n2,1\n3,1", security="preventive")
    assert ucli.solve(study).price_p[1, 0] == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize(
    ("change", "kind"),
    [({"output": [0, 1, -1, 0, 0, 0]}, "participation"), ({"vm_pu": [1e-3, 1e-3]}, "set_point")],
)
def test_the_verifier_refuses_a_flow_in_which_someone_has_acted(change, kind):
    problem = problem_of(**SHARING | {"load": "load_mw\n60"}, security="preventive")
    opf, before, point = operating(problem)
    (flows,) = PreventiveFlows(opf.equations, before, point).flows(np.array([0]))
    assert OutageCheck(problem, before, flows).passed().all()
    changed = flows._replace(**{name: getattr(flows, name) + np.array(by)[:, None] for name, by in change.items()})
    assert kind in {violation.kind for violation in OutageCheck(problem, before, changed).violations()}


def test_every_flow_keeps_its_set_points_and_balances_by_the_verifier():
    problem = problem_of(CASE30["case"], load="scale\n1", outages="all", security="preventive")
    opf, before, point = operating(problem)
    parts = PreventiveFlows(opf.equations, before, point).flows(problem.contingencies_in(0))
    kinds = {violation.kind for flows in parts for violation in OutageCheck(problem, before, flows).violations()}
    assert kinds == {"voltage", "branch_flow"}


@pytest.mark.parametrize("flow_limit", ["mva", "current"])
def test_the_rows_are_the_slopes_of_the_flows(flow_limit):
    controls = "kind,element,min,max\ntap,36,0.9,1.1\nshift,15,-5,5\nshunt,24,0,10"
    inputs = {"outages": "all", "security": "preventive", "controls": controls, "flow_limit": flow_limit}
    problem, random = problem_of(CASE30["case"], load="scale\n0.9", **inputs), np.random.default_rng(0)
    opf, before, point = operating(problem)
    # Away from every limit of P and Q, so that the flows are smooth.
    point = replace(point, output=np.r_[0.9 * point.output[:6] + 2, point.output[6:]], vm_pu=point.vm_pu * 0 + 1.01)
    kinds = [(LOW_VOLTAGE, 29), (AT_FROM, 35), (AT_TO, 14), (AT_TO, 5)]
    limits = [Limit(lost, *limit) for lost in (1, 26, len(problem.contingencies) - 2) for limit in kinds]

    def rows_at(point):
        plain = PreventiveFlows(opf.equations, point.operation(0, before.share), point)
        return sorted(plain.rows(plain.flows(np.unique([limit.contingency for limit in limits])), limits))

    steps = {"output": 0.05, "vm_pu": 1e-4, "settings": np.array([1e-3, 0.05, 0.1])}
    moved = {
        name: getattr(point, name) + step * random.normal(size=len(getattr(point, name)))
        for name, step in steps.items()
    }
    near = replace(point, **moved)
    settings = settings_in_mw(problem.controls, near.settings, opf.equations.base) / opf.equations.base
    rows, again = rows_at(point), rows_at(near)
    foreseen = [
        row.on_output @ near.output / opf.equations.base
        + row.on_vm @ near.vm_pu
        + row.on_settings @ settings
        - row.level
        for row in rows
    ]
    change = np.array([later.excess - row.excess for row, later in zip(rows, again)])
    assert len(rows) == len(limits)
    assert foreseen == pytest.approx([row.excess for row in again], abs=0.02 * abs(change).max())


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_and_the_cost_agree_with_enumeration(seed):
    corrective = random_grid(seed)
    participation = corrective.pmax_mw.max(axis=1)[: corrective.units.gen_count]
    problem = with_participation(corrective, participation)
    optimum, (cost, bound, ending) = optimum_by_enumeration(problem), run_method(*HYBRID, problem, gap=0.01)
    if optimum is None:
        assert (cost, ending.status) == (None, "infeasible")
    else:
        assert bound <= optimum + 1e-7 * abs(optimum) and cost == pytest.approx(optimum, rel=1e-3)


def test_the_report_names_the_limit_and_what_prevention_costs(cli, tmp_path):
    case = write_study(tmp_path, twin_lines(), load="load_mw\n100\n50")
    cli("solve", case, "--contingencies", "branches")
    assert "preventive" in cli("solve", case, "--contingencies", "branches", "--security", "preventive").out
    binding = json.loads(cli("report", "--security", "--json").out)["security"]["binding"]
    assert {(row["limit"][:20], row["periods"]) for row in binding} == {("the rating of branch", "period 1")}
    compared = cli("report", 1, "--compare", 2).out
    assert "corrective" in compared and "preventive" in compared and "600" in compared


@pytest.mark.parametrize("limit", [(), ("--max-iterations", 3)])
def test_without_a_preventive_schedule_the_pairs_in_the_way_are_named(limit, cli, tmp_path):
    """Gen 1 cannot ramp below 70 MW, though it could give up more after the loss of a line, if someone acted."""
    units = "gen,must_run,initial_h,initial_mw,ramp_down_mw_h,response_mw\n1,1,5,90,10,50"
    case = write_study(tmp_path, twin_lines(), load="load_mw\n100\n100", units=units)
    cli("solve", case, "--contingencies", "branches")
    shown = cli("solve", case, "--contingencies", "branches", "--security", "preventive", *limit, status=3)
    assert "branch 1 in periods 1-2; branch 2 in periods 1-2" in " ".join((shown.out + shown.err).split())


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [({}, "needs --contingencies"), ({"outages": "all", "linear_contingency_price": 5}, "excludes --linear")],
)
def test_it_needs_contingencies_that_are_secured(inputs, cause):
    with pytest.raises(ucli.InputError, match=cause):
        problem_of(twin_lines(), security="preventive", **inputs)


def ring_of_five():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 5, 110, min_vm_pu=0.96, max_vm_pu=1.05)
    for start, end in [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3)]:
        pp.create_line_from_parameters(net, buses[start], buses[end], 30, 0.08, 0.4, 9, 0.45, max_loading_percent=100)
    for bus, price, q_mvar in [(0, 10, 60), (2, 30, 15), (3, 45, 25)]:
        limits = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar, "slack_weight": 1}
        gen = pp.create_gen(net, bus, 0, slack=not bus, controllable=True, **limits)
        pp.create_poly_cost(net, gen, "gen", price)
    pp.create_loads(net, [1, 3, 4], [60, 50, 40], [20, 15, 12])
    return net


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("security", "is_clean"), [("preventive", True), ("corrective", False)])
def test_pandapowers_own_contingency_analysis_finds_no_violation(security, is_clean):
    net = ring_of_five()
    study = ucli.from_pandapower(net, contingencies="branches", security=security, units=must_run(3))
    ucli.solve(study).to_pandapower(net, 1)
    faults = 0
    for line in net.line.index:
        net.line["in_service"] = net.line.index != line
        pp.runpp(net, enforce_q_lims=True, distributed_slack=True, numba=False, lightsim2grid=False)
        faults += (net.res_line.loading_percent > 100.05).sum() + (~net.res_bus.vm_pu.between(0.9599, 1.0501)).sum()
    assert (faults == 0) == is_clean


def must_run(count):
    return pd.DataFrame({"gen": [f"gen {index}" for index in range(count)], "must_run": 1})


FEATURES = {
    "stores": {"storage": "name,bus,energy_mwh,charge_mw,discharge_mw,initial_mwh,final_mwh\nb,2,20,10,10,10,0"},
    "overloads": {"overload_price": 5},
    "shedding": {"shed_price": 25},
    "controls": {"controls": "kind,element,min,max,step\nshunt,2,0,20,5"},
    "ramps": {"units": "gen,ramp_up_mw_h,ramp_down_mw_h,response_mw\n2,15,15,50"},
}


@pytest.mark.parametrize(
    ("feature", "cost"),
    [("stores", 2400), ("overloads", 2200), ("shedding", 2450), ("controls", 2700), ("ramps", 3000)],
)
@pytest.mark.parametrize("window", [None, 1])
def test_it_goes_with_other_features(feature, cost, window, tmp_path):
    """The lines may carry 60 MW of 100, and then of 70, at 10 $/MWh. The rest costs 30, from at least 10 MW."""
    inputs = {"outages": "branches", "load": "load_mw\n100\n70", "security": "preventive"} | FEATURES[feature]
    result = ucli.solve(study_of(tmp_path, twin_lines(), **inputs), window=window, gap=0.01)
    assert result.cost == pytest.approx(cost, rel=1e-3)


def test_a_schedule_that_is_only_correctively_secure_is_repaired(tmp_path):
    study = study_of(tmp_path, twin_lines("60 0 100"), outages="branches", load="load_mw\n110", security="preventive")
    verdict = ucli.check(np.array([[1], [0]]), study, repair=True)
    assert verdict.repaired.commitment.tolist() == [[1], [1]]


def test_units_hold_their_voltage_only_within_their_capability_curves():
    curves = [f"{bus} 0 0 60 -60 1 100 1 120 0 0 120 -60 60 -5 5 0 0 0 0 0" for bus in (1, 2)]
    problem = problem_of(case_text(gen=curves), outages="branches", security="preventive")
    opf, before, point = operating(problem)
    (flows,) = PreventiveFlows(opf.equations, before, point).flows(np.arange(3))
    assert {violation.kind for violation in OutageCheck(problem, before, flows).violations()} <= {"voltage"}
    assert abs(flows.vm_pu[0] - before.vm_pu[0]).max() > 1e-3


def test_the_reference_may_be_lost_with_its_unit():
    case = case_text(gen=[f"{bus} 0 0 100 -100 1 100 1 120 0" for bus in (1, 2)])
    lost = "contingency,kind,element\nplant,gen,1\nplant,branch,1\nplant,branch,2"
    problem = problem_of(case, contingencies=lost, security="preventive")
    opf, before, point = operating(problem)
    (flows,) = PreventiveFlows(opf.equations, before, point).flows(np.array([0]))
    assert OutageCheck(problem, before, flows).passed().all() and 100 < flows.output[1, 0] < 102


def test_losses_that_nothing_survives_do_not_end_a_screening():
    lost = "contingency,kind,element\nboth,gen,1\nboth,gen,2\nline,branch,1"
    problem = problem_of(twin_lines(), contingencies=lost, load="load_mw\n100", security="preventive")
    opf, before, point = operating(problem)
    found = PreventiveScreening(opf, before, point, np.inf).findings(np.arange(2), NO_LIMITS, NO_LIMITS, 1)
    assert (found.unsurvivable, found.to_prevent) == ([0], [1])

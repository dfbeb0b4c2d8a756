"""Contingencies that are priced under the DC model, on cases of any format."""

import json

import numpy as np
import pytest

from tests.support import (
    CASE30,
    HYBRID,
    assert_hybrid_finds_the_optimum,
    opf_with_all_on,
    problem_of,
    random_market,
    run_method,
    twin_lines,
    write_study,
)
from ucli import verify
from ucli.errors import InputError
from ucli.network import snapshot
from ucli.network.equations import Equations

LISTED = "contingency,kind,element\none,branch,36\ntwo,branch,7\ntwo,branch,28\nmix,gen,2\nmix,branch,30\nunit,gen,3"


def by_dc_flows(problem, dispatch):
    """The MVA of overload after each contingency, from a network that is built anew."""
    outages, lines, buses = problem.linear_outages.outages, problem.network.branches, len(problem.network.buses)
    reactive = np.maximum(*(abs(mva.imag[:, 0]) for mva in verify.Flows.of(problem, dispatch).at_ends))
    across = np.eye(buses)[lines.start] - np.eye(buses)[lines.end]
    for lost, units in zip(outages.lost_branches, outages.lost_units):
        is_closed, p_mw = ~np.isin(np.arange(len(lines)), lost), dispatch.p_mw[:, 0] * problem.feeds_bus
        p_mw[units] = 0
        injection = np.bincount(problem.units.bus, p_mw, buses) - problem.load(0)[:buses]
        weighted = across * (is_closed * lines.x_pu / (lines.r_pu**2 + lines.x_pu**2))[:, None]
        flows = weighted @ np.linalg.pinv(across.T @ weighted) @ injection
        yield is_closed @ (np.hypot(flows, reactive) - outages.rating_mva).clip(0)


@pytest.mark.parametrize("contingencies", [{"outages": "all"}, {"contingencies": LISTED}])
def test_solver_and_verifier_agree_with_flows_that_are_solved_anew(contingencies):
    problem = problem_of(CASE30["case"], load="scale\n1", linear_contingency_price=0.05, **contingencies)
    dispatch, cost = opf_with_all_on(problem)
    totals = np.array(list(by_dc_flows(problem, dispatch)))
    found = verify.linear_overloads(problem, dispatch)
    assert totals.max() > 0.1
    assert (found.worst[0], found.worst_mva[0], found.mean_mva[0]) == pytest.approx(
        (totals.argmax(), totals.max(), totals.mean())
    )
    paid_mva = dispatch.p_mw[problem.penalties.unit, 0] * problem.penalties.price / 0.05
    assert paid_mva == pytest.approx(totals.max() + totals.mean(), abs=1e-3)
    assert cost == pytest.approx(
        verify.dispatch_costs(problem, dispatch).of_units.running.sum() + 0.05 * paid_mva, abs=1e-3
    )


@pytest.mark.parametrize(("price", "cost"), [(4, 1000 + 2 * 4 * 30), (50, 700 + 900)])
def test_an_overload_is_paid_for_until_redispatch_is_cheaper(price, cost):
    problem = problem_of(twin_lines("60 0 70"), load="scale\n1", outages="branches", linear_contingency_price=price)
    found, bound, _ = run_method(*HYBRID, problem, gap=0.01)
    assert found == pytest.approx(cost, abs=0.5)
    assert cost - 1 <= bound <= found + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_beside_all_else_that_a_market_has(seed):
    files = random_market(seed)
    outages = None if "contingencies" in files else "all"
    assert_hybrid_finds_the_optimum(problem_of(**files, outages=outages, linear_contingency_price=5 * 3**seed))


def test_only_the_pairs_that_weigh_in_the_penalty_are_watched():
    problem = problem_of(CASE30["case"], load="scale\n1", outages="branches", linear_contingency_price=10)
    factors, lines = Equations(problem).outage_factors(0), len(problem.network.branches)
    found = factors.overloaded(0 * factors.rating_mva, 0 * factors.rating_mva, np.zeros(len(problem.units)))
    assert len(found.mva) == 0
    found = found._make(map(np.array, ([0, 0, 1, 2], [3, 4, 3, 5], [5, 1e-9, 2, 1e-3])))
    assert factors.pairs_to_watch(found, np.array([3])).tolist() == [lines + 3]


def test_the_price_needs_contingencies():
    with pytest.raises(InputError, match="--linear-contingency-price needs --contingencies"):
        problem_of(linear_contingency_price=5)


def test_no_screen_calls_it_secure(cli, tmp_path):
    case = write_study(tmp_path, twin_lines("60 0 70"), load="scale\n1\n0.5")
    solved = cli("solve", case, "--contingencies", "branches", "--linear-contingency-price", 4)
    assert "not secured under AC; 2 linear contingencies" in solved.out
    shown = cli("report", "--security", "--gap", "--runs").out
    assert "worst loss" in shown
    assert "secure against" not in solved.out + shown
    result = json.loads(cli("report", "--security", "--json").out)
    assert (result["linear_contingency_price"], result["contingency_counts"]) == (4, None)
    assert [(row["period"], round(row["cost"])) for row in result["security"]["linear"]] == [(1, 240)]
    assert [(row["kind"], row["period"]) for row in result["missed"]] == [("linear contingency", 1)] * 2


def test_offsets_in_place_of_the_dc_network_give_nearly_its_optimum(monkeypatch):
    problem = problem_of(CASE30["case"], load="scale\n1", outages="all", linear_contingency_price=5)
    exact, least_cost = opf_with_all_on(problem)
    monkeypatch.setattr(snapshot, "_LEAST_BUSES_FOR_OFFSETS", 0)
    dispatch, cost = opf_with_all_on(problem)
    assert verify.linear_overloads(problem, exact).worst_mva[0] > 1
    assert least_cost - 1e-3 <= cost <= least_cost * 1.002
    assert not np.array_equal(dispatch.p_mw, exact.p_mw)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_and_the_optimum_hold_with_offsets_and_a_hurried_first_schedule(seed, monkeypatch):
    files = random_market(seed)
    problem = problem_of(**files, outages=None if "contingencies" in files else "all", linear_contingency_price=15)
    least_cost = run_method(*HYBRID, problem, gap=0.01)[0]
    monkeypatch.setattr(snapshot, "_LEAST_BUSES_FOR_OFFSETS", 0)
    cost, bound, _ = run_method(*HYBRID, problem, gap=0.01)
    # These four buses lose a tenth of their load, so their offsets change far more than a large network's.
    assert bound <= least_cost + 1e-6 and cost == pytest.approx(least_cost, rel=5e-3)

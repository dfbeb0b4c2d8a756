"""The GO Competition's rules, each on a problem whose best score is known by hand."""

from dataclasses import replace

import numpy as np
import pytest

from tests.go3_problems import market, random_go3
from tests.support import (
    HYBRID,
    assert_hybrid_finds_the_optimum,
    context_of,
    evaluate,
    optimum_by_enumeration,
    run_method,
    seeds,
)
from ucli import verify
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.proof.first_bound import dual_bound, first_cuts
from ucli.methods.schedules.dispatch import made_exact
from ucli.network.point import NO_LIMITS
from ucli.workers.deadline import Stopped

SEEDS = range(6)
SPINNING = {"p_syn_res_ub": 1, "p_ramp_res_up_online_ub": 1}


def rated(go3, **ratings):
    go3.network["ac_line"][0] |= ratings
    return go3


def with_spare_unit(go3):
    reserve = {"p_ramp_res_up_offline_ub": 0.3, "p_ramp_res_up_offline_cost": 100}
    return go3.device("spare", "producer", 1, [(9000, 1)], on=0, on_cost=1e4, **reserve)


SCORES = {
    "plain": (market(), 9000),
    "a consumer pays for being on": (market(consumer={"on_cost": 500}), 8500),
    "an overload": (rated(market(), mva_ub_nom=0.6), 9000 - 200),
    "an imbalance": (market(producer={"p_ub": 0.7}, consumer={"p_lb": 1, "on_status_lb": 1}, p_bus_vio_cost=2e4), 3300),
    "regulation follows the demand, and counts in three rows": (
        market(producer=SPINNING | {"p_reg_res_up_ub": 0.06, "p_reg_res_up_cost": 200, "p_syn_res_cost": 1e4}).zone(
            "z", "active", 1000, REG_UP=0.1
        ),
        9000 - 12 - 3 * 40,
    ),
    "a consumer covers the largest unit": (
        market(consumer=SPINNING | {"p_syn_res_cost": 100}).zone("z", "active", 1000, SYN=0.5),
        9000 - 50,
    ),
    "caps are nested": (
        market(producer=SPINNING | {"p_ramp_res_up_online_ub": 0.2}).zone("z", "active", 1000, SYN=0.5),
        9000 - 2 * 300,
    ),
    "reserve takes no part in a ramp": (
        market(producer=SPINNING | {"p": 1, "p_ramp_up_ub": 0.01}).zone("z", "active", 1000, SYN=0.5),
        9000,
    ),
    "a unit that is off holds ramping reserve": (
        with_spare_unit(market()).zone("z", "active", 1000, RAMPING_RESERVE_UP=0.5),
        9000 - 30 - 200,
    ),
    "reactive reserve lies beside the Q": (market().zone("z", "reactive", 100, REACT_UP=1.5), 9000 - 50.9),
    "reserve costs go by period": (
        market((1, 1), consumer=SPINNING | {"p_syn_res_cost": [100, 300]}).zone("z", "active", 1000, SYN=0.5),
        18_000 - 50 - 150,
    ),
    "a window of energy is kept": (market((1, 1), consumer={"energy_req_ub": [[0, 2, 1.5]]}), 13_500),
    "a window of energy is missed": (market(producer={"energy_req_lb": [[0, 1, 1.5]]}, e_vio_cost=500), 9000 - 250),
    "a consumer's trajectory cannot begin before the horizon": (
        market((1, 1, 1), consumer={"on": 0, "p_lb": 1, "p_startup_ramp_ub": 0.4}),
        (0.2 + 0.6 + 1) * 9000,
    ),
    "a start's limit goes with its period's length": (
        market((0.5, 1), consumer={"on": 0, "p_startup_ramp_ub": 0.4}),
        (0.5 * 0.2 + 1) * 9000,
    ),
    "a start ramps from the initial P, though the unit is off": (
        market(consumer={"on": 0, "p": 0.5, "p_startup_ramp_ub": 0.2}),
        0.7 * 9000,
    ),
    "an initial P that cannot fall in time forces a start": (
        market(consumer={"on": 0, "p": 0.5, "p_shutdown_ramp_ub": 0.2, "on_cost": 10_000}),
        -1000,
    ),
    "the best rebate that applies": (
        market(
            producer={
                "on": 0,
                "held_h": 4,
                "startup_cost": 1000,
                "startup_states": [[-400, 1], [-300, 3], [-200, 4], [-100, 9]],
            }
        ),
        9000 - 800,
    ),
    "a window of starts": (market((1, 1), producer={"on": 0, "startups_ub": [[0, 1, 0]]}), 9000),
    "a minimum time is met within a millionth of an hour": (
        market((0.333333, 1), producer={"on": 0, "held_h": 0, "down_time_lb": 1 / 3}),
        9000,
    ),
    "a forced stop keeps its ramp": (
        market((1, 1), producer={"p": 0.3, "on_status_ub": [1, 0], "p_shutdown_ramp_ub": 0.3}),
        0.3 * 9000,
    ),
    "the worst contingency and the mean": (
        rated(market(), mva_ub_em=0.7).branch("twin", 1, 2, is_contingency=True).contingency("line"),
        9000 - 150 - 75,
    ),
    "the loss of an open branch counts in the mean": (
        rated(market(), mva_ub_em=0.7).branch("twin", 1, 2, on=0, is_contingency=True),
        9000 - 150 - 150,
    ),
    "the loss of a DC line": (rated(market(), mva_ub_em=0.7).dc_line("link", 1, 2, 0.5).contingency("link"), 8700),
    "Q follows P": (
        market(producer={"q_ub": 0.2}, consumer={"q_ub": 1, "q_linear_cap": 1, "q_0": 0, "beta": 0.5}),
        0.39643 * 9000,
    ),
}


@pytest.mark.parametrize("name", SCORES)
def test_the_score_and_its_bound(name):
    go3, score = SCORES[name]
    cost, bound, _ = run_method(*HYBRID, go3.problem(), gap=0.02)
    assert -cost == pytest.approx(score, abs=0.5)
    assert -cost - 1e-3 <= -bound <= score + 0.002 * abs(score)


@pytest.mark.parametrize("seed", seeds(3, 6))
def test_hybrid_finds_the_best_of_all_schedules(seed):
    """The shunts move freely, since steps are rounded and so give one schedule several costs."""
    problem = random_go3(seed, periods=2).problem()
    controls = replace(problem.controls, step=0 * problem.controls.step)
    assert_hybrid_finds_the_optimum(replace(problem, controls=controls))


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_with_steps_the_bound_is_below_every_schedule_and_the_cost_near_the_best(seed):
    problem = random_go3(seed, periods=2).problem()
    best, (cost, bound, _) = optimum_by_enumeration(problem), run_method(*HYBRID, problem, gap=0.01)
    assert bound <= best + 1e-7 * abs(best)
    assert cost == pytest.approx(best, rel=0.01)


def test_a_cut_that_overprices_the_penalties_still_gives_a_first_bound():
    problem = market().problem()
    context = context_of(problem)
    (cut,) = context.scheduler.run(first_cuts(context, NO_LIMITS))
    price = cut.price.copy()
    price[problem.penalties.unit] = 1.01 * problem.penalties.price
    assert dual_bound(context, [cut._replace(price=price)]) == pytest.approx(-9000, abs=20)


def test_a_schedule_is_stored_before_any_opf(monkeypatch):
    def stop(*_):
        raise Stopped

    context = context_of(
        market((1, 1), consumer={"p": 1, "p_lb": 0.5, "p_ramp_down_ub": 0.3, "on_status_lb": 1}).problem()
    )
    monkeypatch.setattr("ucli.methods.opening._solved", stop)
    with pytest.raises(Stopped):
        Hybrid(context, HybridState()).step()
    assert context.memory.incumbent.dispatch.p_mw[1] == pytest.approx([-70, -50])
    assert context.memory.incumbent.cost == pytest.approx(1.2 * (1e6 - 10_000))
    assert not context.memory.has_solved_schedule


@pytest.mark.parametrize("seed", SEEDS)
def test_what_a_solver_tolerates_is_refused_until_it_is_trimmed(seed):
    problem = random_go3(seed).problem()
    context, random = context_of(problem), np.random.default_rng(seed)
    method = Hybrid(context, HybridState())
    while not context.memory.has_solved_schedule:
        assert not method.step().ending
    exact = context.memory.incumbent.dispatch
    given = {name: getattr(exact, name) for name in ("p_mw", "q_mvar", "reserve_mw")}
    blurred = {
        name: values + random.uniform(-1e-4, 1e-4, values.shape) for name, values in given.items() if values is not None
    }
    dispatch = replace(exact, **blurred)
    assert verify.check_dispatch(problem, dispatch) != []
    assert verify.check_dispatch(problem, made_exact(context.rules, dispatch)) == []


def test_a_unit_that_must_be_off_keeps_its_minimum_time():
    problem = market((1, 1), producer={"held_h": 0, "in_service_time_lb": 2, "on_status_ub": [1, 0]}).problem()
    always = np.ones(problem.shape, dtype=bool)
    stopping = always.copy()
    stopping[0, 1] = False
    assert [fault.kind for on in (always, stopping) for fault in verify.check_schedule(problem, on)] == [
        "availability",
        "min_up",
    ]
    assert evaluate(context_of(problem), always, stopping) == []

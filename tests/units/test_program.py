import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import line_case, problem_of, random_problem
from ucli import verify
from ucli.network.point import Cut
from ucli.units.commitment.program import cheapest_plans, plans_within_crews
from ucli.units.commitment.ramping_costs import ramping_costs
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range
from ucli.units.highs import solve_lp, solve_milp
from ucli.units.linear import Lp, Milp
from ucli.units.master import MasterMatrix

HOURS = st.sampled_from([0, 0.5, 1, 1.5, 2, 3, 5])
COSTS = st.integers(0, 30)
UNIT = st.tuples(
    HOURS,
    HOURS,
    COSTS,
    COSTS,
    HOURS,
    COSTS,
    st.sampled_from([5, 6]),
    COSTS,
    st.sampled_from([-9, -1, -0.5, 0.5, 2, ""]),
    st.booleans(),
)
HEADER = "gen,min_up_h,min_down_h,start_cost,warm_start_cost,warm_after_h,cold_start_cost,cold_after_h,shutdown_cost,initial_h,must_run"


@settings(max_examples=150)
@given(UNIT, st.lists(st.tuples(st.sampled_from([0.5, 1, 3]), st.integers(-25, 25)), min_size=1, max_size=7))
def test_the_program_equals_brute_force(unit, periods):
    cells = [*unit[:-1], int(unit[-1] and unit[-2] == 2)]
    problem = problem_of(
        units=f"{HEADER}\n1,{','.join(map(str, cells))}", load="hours\n" + "\n".join(str(h) for h, _ in periods)
    )
    on_cost = np.tile([float(cost) for _, cost in periods], (2, 1))

    def cost_by_verifier(plan):
        on = np.array([plan, plan])
        if any(violation.element == 1 for violation in verify.check_schedule(problem, on)):
            return np.inf
        costs = verify.costs(problem, on, 0.0 * on, 0.0 * on)
        return (costs.start + costs.shutdown + on * on_cost)[0].sum()

    every = np.array(list(itertools.product([False, True], repeat=len(periods))))
    expected = np.array([cost_by_verifier(plan) for plan in every])
    plans, values = cheapest_plans(Rules(problem), on_cost)
    assert values[0] == cost_by_verifier(plans[0]) == expected.min()
    np.testing.assert_array_equal(
        Rules(problem).switching_cost(every, np.zeros(len(every), dtype=int)) + every @ on_cost[0], expected
    )


def test_units_of_one_plant_start_in_turn():
    problem = problem_of(units="gen,plant,initial_h\n1,A,-5\n2,a,-5", horizon=3)
    assert plans_within_crews(Rules(problem), np.array([[-1.0] * 3, [-9.0] * 3])).tolist() == [[0, 1, 1], [1, 1, 1]]


def test_ranges_narrow_to_what_ramps_can_reach():
    problem = problem_of(
        units="gen,initial_h,ramp_up_mw_h,ramp_down_mw_h,startup_mw,shutdown_mw\n1,-1,30,20,15,25", horizon=6
    )
    assert output_range(Rules(problem), np.array([[1, 1, 1, 1, 1, 0]] * 2, dtype=bool))[1][0].tolist() == [
        15,
        45,
        65,
        45,
        25,
        0,
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_milp_keeps_the_rules_and_never_overstates_a_cost(seed):
    problem = random_problem(seed, periods=6)
    rules = Rules(problem)
    model = MasterMatrix(problem)
    demand = [Cut(t, np.repeat([1.0, 0.0], 3), load) for t, load in enumerate(problem.total_load_mw)]
    program = model.program.with_rows(model.first_tangents(), model.cut_rows(demand))
    x = solve_milp(Milp(program, model.binary, None, 1000, 0), 60).x
    on, output = model.share(x) > 0.5, model.output(x)
    low, high, _ = output_range(rules, on)
    assert verify.check_schedule(problem, on) == []
    assert (low - 1e-5 <= output).all() and (output <= high + 1e-5).all()
    modelled, true = (
        program.cost @ x - program.cost[model.shortfall] @ x[model.shortfall],
        np.sum(verify.costs(problem, on, output[:3], output[3:])),
    )
    assert 0.85 * true <= modelled <= true + 1e-4

    solution = solve_lp(Lp(program), 60)
    assert solution.bound == pytest.approx(program.cost @ solution.x, rel=1e-7)
    assert (
        program.proven_bound(solution.duals + np.random.default_rng(seed).normal(0, 0.1, len(solution.duals)))
        <= solution.bound
    )


def test_ramping_is_charged_to_starts_and_stops_and_brings_a_start_forward():
    """At a margin of 10 $/MWh in the last two hours, gen 1 forgoes 80, then 50, then 20 MW of its 100."""
    units = "gen,initial_h,no_load_cost,min_up_h,startup_mw,ramp_up_mw_h,shutdown_mw\n1,-9,100,3,20,30,40"
    problem, price = problem_of(line_case(), 5, units=units), np.zeros((4, 5))
    price[0] = 10, 10, 10, 20, 20
    ramping = ramping_costs(problem, problem.running_cost, price)
    assert ramping[:, 0].tolist() == [[0, 0, 0, 0, 600], [0, 200, 700, 1300, 800]]
    rules = Rules(problem)
    assert cheapest_plans(rules, rules.hourly_loss(price))[0][0].tolist() == [0, 0, 0, 1, 1]
    assert cheapest_plans(rules, rules.hourly_loss(price) * 0.9, ramping=ramping)[0][0].tolist() == [1, 1, 1, 1, 1]

"""Days on which a period sheds load, or has a surplus, must not be left far from their bound."""

import numpy as np
import pytest

from tests.support import HYBRID, context_of, evaluate, line_case, problem_of, run_method, seeds
from ucli.methods.search.scarcity import without_scarcity


def scarce_day(seed):
    """Two buses, whose units respond too slowly to make up for each other, so that security sheds load."""
    random, count = np.random.default_rng(seed), 3 + seed % 2
    pick = random.choice
    gen = [f"{pick([1, 2])} 0 0 200 -200 1 100 1 {pick([60, 80, 120])} {pick([0, 10, 30, 40])}" for _ in range(count)]
    units = "gen,no_load_cost,start_cost,initial_h,response_mw,ramp_up_mw_h\n" + "\n".join(
        f"{unit + 1},{pick([0, 200])},{pick([0, 500])},{pick([-5, 5])},{pick([15, 30])},{pick(['', '30'])}"
        for unit in range(count)
    )
    tables = {"units": units, "load": "pd_2\n" + "\n".join(map(str, random.integers(80, 220, 4)))}
    tables["contingencies"] = "contingency,kind,element\nfirst,gen,1\nsecond,gen,2"
    if random.random() < 0.5:
        tables["storage"] = "name,bus,energy_mwh,charge_mw,discharge_mw,discharge_efficiency\nb,2,40,10,10,0.9"
    if random.random() < 0.5:
        tables["constraints"] = f"constraint,variable,element,coefficient,max\nfuel,energy_mwh,3,1,{pick([60, 150])}"
    case = line_case(gen=gen, gencost=[f"2 0 0 2 {random.integers(10, 60)} 0" for _ in gen])
    return problem_of(case, **tables, shed_price=pick([500, 5000]))


@pytest.mark.parametrize("seed", seeds(6, 80))
def test_a_secure_day_that_sheds_load_closes_its_gap(seed):
    cost, bound, ending = run_method(*HYBRID, scarce_day(seed), gap=1)
    assert "(proven infeasible)" in ending.reason if cost is None else cost * 0.99 <= bound <= cost * (1 + 1e-6)


def test_a_first_schedule_gets_a_further_unit_only_where_it_would_shed_load():
    problem = problem_of(line_case(), load="load_mw\n80\n130", units="gen,no_load_cost\n2,100", shed_price=5000)
    context, on = context_of(problem), np.ones(problem.shape, dtype=bool)
    (all_on,) = evaluate(context, on.copy())
    on[1] = False
    found = context.scheduler.run(without_scarcity(context.evaluator, on, all_on.joint.points))
    assert found[:2].tolist() == [[True, True], [False, True]]

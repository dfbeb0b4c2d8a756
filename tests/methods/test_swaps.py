import numpy as np
import pytest

from tests.support import context_of, line_case, problem_of
from ucli.methods.search.local_search import SwitchCosts, replan
from ucli.methods.search.swaps import Swaps

PEAKERS = line_case(
    gen=["1 0 0 100 -100 1 100 1 100 0", *["2 0 0 100 -100 1 100 1 50 10"] * 2],
    gencost=["2 0 0 2 10 0", *["2 0 0 2 30 0"] * 2],
)


@pytest.mark.parametrize(
    ("third_unit", "saving"),
    [("300,0,", 400), ("300,150,", 250), ("300,450,", 0), ("300,0,3", 0)],
    ids=["cheaper", "with-a-start", "start-too-dear", "minimum-up-time"],
)
def test_an_on_interval_goes_to_a_cheaper_unit_where_no_single_switch_gains(third_unit, saving):
    units = f"gen,initial_h,no_load_cost,start_cost,min_up_h\n2,-9,500,0,\n3,-9,{third_unit}"
    context = context_of(problem_of(PEAKERS, units=units, load="load_mw\n50\n120\n120\n50"))
    run, on = context.scheduler.run, np.array([[1, 1, 1, 1], [0, 1, 1, 0], [0, 0, 0, 0]], dtype=bool)
    (base,) = run(context.evaluator.evaluate([on], []))
    switches = SwitchCosts(context.evaluator, base)
    assert run(replan(switches, 100)) is base
    swapped = run(Swaps(switches).improved(100))
    assert swapped.is_feasible and base.merit - swapped.merit == pytest.approx(saving, abs=0.01)

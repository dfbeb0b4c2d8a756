import numpy as np
import pytest

from tests.support import GEN, GENCOST, HYBRID, case_text, optimum_by_enumeration, problem_of, run_method, seeds
from ucli.units.commitment.twins import dealt_out, first_twins

TRIPLETS = case_text(gen=[GEN[1]] * 3, gencost=[GENCOST[1]] * 3)


@pytest.mark.parametrize(
    "inputs",
    [
        {"case": case_text(gen=[GEN[1], GEN[0].replace("120", "80"), GEN[1]], gencost=[GENCOST[1]] * 3)},
        {"case": case_text(gen=[GEN[1]] * 3, gencost=[GENCOST[1], GENCOST[0], GENCOST[1]])},
        *({"units": f"gen,{column}\n2,3"} for column in ("no_load_cost", "min_up_h", "initial_h", "zone", "plant")),
        *({"load": f"scale,{column}\n1,\n1,0"} for column in ("available_2", "cost_scale_2", "pmin_2")),
        {"units": "gen,spin_cost\n2,3", "load": "scale,spin_up\n1,5"},
        {"units": "gen,response_mw\n2,3", "outages": "branches"},
        {"contingencies": "contingency,kind,element\nlost,gen,2"},
        {"constraints": "constraint,variable,element,coefficient,max\nc,q_mvar,2,1,5"},
        {"constraints": "constraint,variable,element,coefficient,max\nc,energy_mwh,2,1,5"},
    ],
)
def test_any_difference_sets_a_unit_apart(inputs):
    assert first_twins(problem_of(**{"case": TRIPLETS} | inputs)).tolist() == [0, 1, 0]


def test_counts_are_dealt_out_within_the_minimum_times():
    problem = problem_of(TRIPLETS, 6, units="gen,min_up_h,min_down_h,initial_h\n1,3,2,-9\n2,3,2,-9\n3,3,2,-9")
    on = dealt_out(problem, first_twins(problem), np.tile([1, 2, 2, 1, 2, 3], (3, 1)) / 3)
    assert on.astype(int).tolist() == [[1, 1, 1, 0, 0, 1], [0, 1, 1, 1, 1, 1], [0, 0, 0, 0, 1, 1]]


@pytest.mark.parametrize("seed", seeds(3, 6))
def test_merged_twins_keep_bound_optimum_and_cost_in_order(seed):
    random = np.random.default_rng(seed)
    draw, header = random.uniform, "gen,no_load_cost,start_cost,min_up_h,min_down_h,initial_h,ramp_up_mw_h,startup_mw"
    twin = f"{draw(100, 600)},{draw(0, 400)},{random.integers(3)},{random.integers(3)},{random.choice([-4, 4])}"
    twin += f",{draw(20, 60)},{draw(45, 80)}"
    problem = problem_of(
        case_text(gen=[GEN[1], GEN[0].replace("120", "70"), GEN[1]], gencost=[GENCOST[1], GENCOST[0], GENCOST[1]]),
        units=f"{header}\n1,{twin}\n3,{twin}",
        load="scale\n" + "\n".join(map(str, random.uniform(0.5, 1.6, 3))),
    )
    assert first_twins(problem).tolist() == [0, 1, 0]
    optimum, (cost, bound, _) = optimum_by_enumeration(problem), run_method(*HYBRID, problem, gap=0.01, time_limit=999)
    assert 0.998 * optimum <= bound <= optimum * (1 + 1e-7) and cost == pytest.approx(optimum, rel=1e-4)

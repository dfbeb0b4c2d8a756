from dataclasses import replace

import numpy as np
import pytest

from tests.support import BRANCH, BUS, GEN, case_text, context_of, evaluate, line_case, opf_with_all_on, problem_of
from ucli import verify
from ucli.problem import Dispatch

# Both units on for two like periods: gen 1 makes about 90.5 MW and gen 2 its least, 10 MW.
DISPATCH = Dispatch(
    *(None if array is None else np.tile(array, 2) for array in vars(opf_with_all_on(problem_of())[0]).values())
)
TWO_PERIODS = "scale\n1\n1"


def found(dispatch=DISPATCH, **inputs):
    return verify.check_dispatch(problem_of(**{"load": TWO_PERIODS} | inputs), dispatch)


def test_a_solved_dispatch_passes():
    assert found() == []


@pytest.mark.parametrize(
    ("inputs", "period", "kind", "element", "amount"),
    [
        ({"units": "gen,available\n2,0"}, 1, "availability", 2, 1),
        ({"units": "gen,initial_h,min_down_h\n2,-1,3.5"}, 1, "min_down", 2, 2.5),
        ({"units": "gen,pmin_mw\n2,12"}, 1, "p_limit", 2, 2),
        ({"load": "scale,pmax_1\n1,\n1,80"}, 2, "p_limit", 1, 10.5),
        ({"units": "gen,initial_mw,ramp_up_mw_h\n1,50,30"}, 1, "ramp_up", 1, 10.5),
        ({"units": "gen,initial_mw,ramp_down_mw_h\n2,50,30"}, 1, "ramp_down", 2, 10),
        ({"units": "gen,initial_h,startup_mw\n1,-1,80"}, 1, "startup_limit", 1, 10.5),
        ({"units": "gen,initial_h,plant\n1,-1,X\n2,-1,X"}, 1, "crew", "X", 1),
        ({"load": "scale,reserve\n1,200\n1,205"}, 2, "reserve", "system", 5),
        ({"units": "gen,zone\n2,N", "load": "scale,reserve_N\n1,90\n1,0"}, 1, "reserve", "N", 10),
        ({"load": "scale,pd_3\n1,\n1,81"}, 2, "p_balance", 3, 1),
        ({"load": "scale,qd_3\n1,18\n1,"}, 1, "q_balance", 3, 2),
        ({"case": case_text(bus=[BUS[0].replace("1.1", "1.0"), *BUS[1:]])}, 1, "voltage", 1, 0.1),
        ({"case": case_text(gen=[GEN[0].replace("60 -60", "60 50"), GEN[1]])}, 1, "q_limit", 1, None),
        (
            {"case": case_text(gen=[GEN[0] + " 0 100 -60 60 -60 -10", GEN[1] + " 0 0 0 0 0 0"])},
            1,
            "capability",
            1,
            None,
        ),
        (
            {"case": case_text(branch=[BRANCH[0], BRANCH[1].replace("0.02 0 ", "0.02 50 "), BRANCH[2]])},
            1,
            "branch_flow",
            2,
            None,
        ),
        ({"case": case_text(branch=[BRANCH[0].replace("360 360", "1 1"), *BRANCH[1:]])}, 1, "angle", 1, None),
        (
            {"constraints": "constraint,variable,element,coefficient,min,period\nc,p_mw,2,2,25,2"},
            2,
            "constraint",
            "c",
            5,
        ),
    ],
)
def test_each_kind_of_violation_is_caught(inputs, period, kind, element, amount):
    violations = found(**inputs)
    assert {violation.kind for violation in violations} == {kind}
    assert (violations[0].period, violations[0].element) == (period, element)
    assert amount is None or violations[0].amount == pytest.approx(amount, rel=0.02)


@pytest.mark.parametrize(
    ("units", "kinds"),
    [
        ("gen\n2", {"off_output"}),
        ("gen,must_run\n2,1", {"off_output", "must_run"}),
        ("gen,initial_h,min_up_h\n2,1,3", {"off_output", "min_up"}),
        ("gen,pmin_mw,shutdown_mw\n2,0,5", {"off_output", "shutdown_limit"}),
    ],
)
def test_violations_of_a_unit_that_stops(units, kinds):
    violations = found(replace(DISPATCH, on=np.array([[True, True], [True, False]])), units=units)
    assert {(violation.period, violation.kind) for violation in violations} == {(2, kind) for kind in kinds}


def test_angles_that_are_all_turned_break_the_reference():
    violations = found(replace(DISPATCH, va_deg=DISPATCH.va_deg + np.array([0, 5])))
    assert [(miss.period, miss.kind, miss.element, miss.amount) for miss in violations] == [
        (2, "reference_angle", 1, 5)
    ]


def test_a_current_limit_allows_more_mva_at_a_high_voltage():
    case = case_text(branch=[BRANCH[0], BRANCH[1].replace("0.02 0 ", "0.02 56 "), BRANCH[2]])
    assert (len(found(case=case)), len(found(case=case, flow_limit="current"))) == (2, 0)


@pytest.mark.parametrize("name", ["p_mw", "q_mvar", "vm_pu", "va_deg"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nan_never_passes(name):
    assert found(replace(DISPATCH, **{name: getattr(DISPATCH, name) * np.nan}))


def test_costs_by_hand():
    units = "gen,no_load_cost,start_cost,warm_start_cost,warm_after_h,cold_start_cost,cold_after_h,shutdown_cost,initial_h\n1,7,10,20,2,40,5,3,-5"
    on = np.array([[1, 0, 1, 0, 1], [0] * 5], dtype=bool)
    costs = verify.costs(problem_of(units=units, load="hours\n2\n1\n1\n2\n0.5"), on, 100.0 * on, 0.0 * on)
    assert costs.start[0].tolist() == [40, 0, 10, 0, 20]
    assert [part.sum() for part in costs] == [3.5 * 1100, 3.5 * 7, 70, 6, 0]


@pytest.fixture(scope="module")
def solved_day():
    """Return a verified dispatch of DAY with every unit on."""
    problem = problem_of(line_case(), **DAY)
    context = context_of(problem)
    evaluate(context, np.ones(problem.shape, dtype=bool))
    return context.memory.incumbent.dispatch


STORE = (
    "name,bus,energy_mwh,min_mwh,initial_mwh,final_mwh,charge_mw,discharge_mw,charge_efficiency,discharge_efficiency\n"
)
DAY = {
    "storage": STORE + "b,2,40,0,0,0,40,40,0.8,1",  # takes 40 MW, and gives 32
    "units": "gen,spin_max_mw\n1,0",  # so gen 2 holds all of it
    "load": "load_mw,spin_up,spin_down\n50,20,0\n240,0,15",
    "shed_price": 900,
}


@pytest.mark.parametrize(
    ("changes", "period", "kind", "element", "amount"),
    [
        ({"storage": STORE + "b,2,30,0,0,0,40,40,0.8,1"}, 1, "storage_energy", "b", 2),
        ({"storage": STORE + "b,2,40,0,0,7,40,40,0.8,1"}, 2, "storage_final", "b", 7),
        ({"storage": STORE + "b,2,40,0,0,0,40,40,0.7,1"}, 1, "storage_balance", "b", 4),
        ({"storage": STORE + "b,2,40,0,0,0,40,40,0.9,1"}, 1, "storage_balance", "b", 4),
        ({"storage": STORE + "b,2,40,0,0,0,40,40,0.8,0.8"}, 2, "storage_balance", "b", 8),
        ({"storage": STORE + "b,2,40,0,0,0,35,40,0.8,1"}, 1, "p_limit", "store b", 5),
        ({"load": DAY["load"].replace("50,20", "50,23")}, 1, "spinning_reserve", "spin_up", 3),
        ({"load": DAY["load"].replace(",15", ",16")}, 2, "spinning_reserve", "spin_down", 1),
        ({"units": "gen,spin_max_mw\n1,0\n2,18"}, 1, "spin_limit", 2, 2),
        ({"units": "gen,spin_max_mw,initial_h,startup_mw\n1,0,,\n2,,-1,25"}, 1, "startup_limit", 2, 5),
        ({"units": "gen,spin_max_mw,initial_mw,ramp_up_mw_h\n1,0,,\n2,,10,15"}, 1, "ramp_up", 2, 5),
        ({"load": "load_mw,spin_up,spin_down,pmin_2\n50,20,0,\n240,0,15,90"}, 2, "p_limit", 2, 5),
        ({"load": "load_mw,spin_up,spin_down,available_1\n50,20,0,1\n240,0,15,0"}, 2, "availability", 1, 1),
        (
            {"constraints": "constraint,variable,element,coefficient,max\nc,energy_mwh,1,2,350"},
            2,
            "constraint",
            "c",
            10,
        ),
    ],
)
def test_each_violation_of_a_real_day_is_caught(changes, period, kind, element, amount, solved_day):
    first = verify.check_dispatch(problem_of(line_case(), **DAY | changes), solved_day)[0]
    assert (first.period, first.kind, first.element, first.amount) == (
        period,
        kind,
        element,
        pytest.approx(amount, abs=0.02),
    )


def test_shedding_must_be_paid_for_and_lie_within_the_load(solved_day):
    problem, dispatch = problem_of(line_case(), **DAY), solved_day
    assert dispatch.shed_mw[1].tolist() == pytest.approx([0, 8], abs=1e-4)
    assert verify.dispatch_costs(problem, dispatch).total == pytest.approx(800 + 300 + 1000 + 3000 + 8 * 900)
    unpaid = replace(dispatch, p_mw=dispatch.p_mw * ~problem.is_shedding[:, None])
    assert [found.kind for found in verify.check_dispatch(problem, unpaid)] == ["shedding"]
    elsewhere = replace(dispatch, shed_mw=dispatch.shed_mw[::-1])
    assert ("shedding", 1) in [(found.kind, found.element) for found in verify.check_dispatch(problem, elsewhere)]

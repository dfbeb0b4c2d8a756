from dataclasses import replace

import numpy as np
import pytest

from tests.support import BRANCH, BUS, GEN, case_text, opf_with_all_on, problem_of
from ucli import verify
from ucli.problem import Dispatch

# Both units on for two like periods: gen 1 makes about 90.5 MW and gen 2 its least, 10 MW.
DISPATCH = Dispatch(*(np.tile(array, 2) for array in vars(opf_with_all_on(problem_of())[0]).values()))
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
    assert [(own.period, own.kind, own.element, own.amount) for own in violations] == [(2, "reference_angle", 1, 5)]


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
    assert [part.sum() for part in costs] == [3.5 * 1100, 3.5 * 7, 70, 6]

"""A column's title may end in its unit."""

import pytest

from tests.formats.test_table_notices import read
from tests.support import BRANCH, case_text, problem_of
from ucli import InputError
from ucli.problem.arrays import digest

TERMS = "constraint,variable,element,coefficient"


@pytest.mark.parametrize(
    ("role", "titled", "plain"),
    [
        ("load", "Load (MW),pmax_2 (MW)\n50,40", "load_mw,pmax_2\n50,40"),
        ("load", "Load [kW],qd_2 [kVAr],Reserve (GW)\n50000,3000,0.125", "load_mw,qd_2,reserve\n50,3,125"),
        ("load", "load_mw (kW),load_mw_1 (kW)\n50000,60000", "load_mw,load_mw_1\n50,60"),
        ("load", "load_kw,pmax_2_mw\n50000,40", "load_mw,pmax_2\n50,40"),
        ("load", "Load in kW;Spin up, kW;pd_2 / GW\n50000;4000;0,125", "load_mw,spin_up,pd_2\n50,4,125"),
        ("load", "Scale %,hours (min),cost_scale_1 (%)\n50,15,150%", "scale,hours,cost_scale_1\n0.5,0.25,1.5"),
        ("load", "Load (kW)\n(kW)\n50000", "load_mw\n50"),
        ("load", "Load (kW)\nload_mw\n50", "load_mw\n50"),
        ("load", "Time (UTC),scale (p.u.),available_1 (0/1)\n00:00,1,0", "time,scale,available_1\n00:00,1,0"),
        (
            "units",
            "gen,Pmax (kW),Ramp up (MW/min),Min up (min),Initial (h),Initial (MW),Must run (yes/no)\n1,90000,2,90,3,40,yes",
            "gen,pmax_mw,ramp_up_mw_h,min_up_h,initial_h,initial_mw,must_run\n1,90,120,1.5,3,40,1",
        ),
        (
            "units",
            "gen,Start cost (k€),No load cost ($/h),Linear cost ($/MWh),Quadratic cost ($/MW²h),bus (kV)\n1,2,3,4,5,230",
            "gen,start_cost,no_load_cost,linear_cost,quadratic_cost\n1,2000,3,4,5",
        ),
        (
            "storage",
            "name,bus,Energy (kWh),Discharge (MW),Charge [kW],Charge efficiency (%),Qmax (kVAr)\nb,2,9000,5,4000,80,500",
            "name,bus,energy_mwh,discharge_mw,charge_mw,charge_efficiency,qmax_mvar\nb,2,9,5,4,0.8,0.5",
        ),
        ("constraints", f"{TERMS},Max (GWh)\na,energy_mwh,1,1,2", f"{TERMS},max\na,energy_mwh,1,1,2000"),
        ("constraints", f"{TERMS},max (MWh)", f"{TERMS},max"),
        ("controls", "kind,element,min (%),max (%)\ntap,1,90,110", "kind,element,min,max\ntap,1,0.9,1.1"),
        ("controls", "kind,element,min (°),max [deg]\nshift,1,-5,5", "kind,element,min,max\nshift,1,-5,5"),
    ],
)
def test_a_titled_unit_is_converted(role, titled, plain):
    assert digest(problem_of(**{role: titled})) == digest(problem_of(**{role: plain}))


def test_a_conversion_is_named():
    assert read(load="Load (kW)\n50000")[1] == "tiny.load.csv: Load (kW) is given in kW, and is converted to MW"


def test_a_branch_is_put_in_under_a_title_with_a_unit():
    case = case_text(branch=[BRANCH[0].replace(" 1 -360", " 0 -360"), *BRANCH[1:]])
    assert len(problem_of(case, load="in_service_1 (0/1)\n1").network.branches) == 3


@pytest.mark.parametrize(
    ("titles", "plain", "cells"),
    [
        ("reserve (W),spin_up (S)", "reserve_w,spin_up_s", "50,5"),
        ("Spin up (MW),Reserve (MW)", "spin_up_mw,reserve", "5,50"),
        ("inflow_Lake (W)", "inflow_lake_w", "5"),
    ],
)
def test_a_name_may_end_as_if_in_a_unit(titles, plain, cells):
    tables = {"units": "gen,zone\n1,W\n2,S", "storage": "name,bus,energy_mwh,discharge_mw\nLake (W),2,9,9"}
    assert len({digest(problem_of(load=f"{header}\n{cells}", **tables)) for header in (titles, plain)}) == 1


@pytest.mark.parametrize(
    ("role", "text", "message"),
    [
        ("load", "scale,spin_up (%)\n1,10", r"spin_up \(%\) is given in '%', but must be in MW"),
        ("load", "scale,pmax_2 (p.u.)\n1,1", "is given in 'p.u.', but must be in MW"),
        ("load", "load_mw (MWh)\n50", "is given in 'MWh'"),
        ("load", "load_mw,Load (kW)\n50,50000", r"column 'Load \(kW\)' repeats 'load_mw'"),
        ("load", "Load (kW)\nGW\n5", r"row 2: the unit 'GW' contradicts the title 'Load \(kW\)'"),
        ("load", "scale,reserve_W\n1,50", "zone 'w', which has no units"),
        ("load", "scale,pmax_2 (kW)\n1,much", r"row 2: pmax_2 \(kW\) 'much' is not a number"),
        ("units", "gen,pmax_mw (hp)\n1,90", "is given in 'hp', but must be in MW"),
        ("units", "gen,Pmin (%)\n1,40", "unknown column 'pmin_%'; did you mean 'pmin_mw'"),
        ("constraints", f"{TERMS},max (kW)\na,p_mw,1,1,9\nb,vm_pu,1,1,1", "is given in 'kW'"),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(role, text, message):
    with pytest.raises(InputError, match=f"tiny.{role}.csv.*{message}"):
        problem_of(**{role: text})

"""Contingencies, controls and planned outages, as files."""

import numpy as np
import pytest

import ucli
from tests.support import BRANCH, MATPOWER, case_text, change_table, line_case, problem_of, write_study
from ucli.errors import InputError
from ucli.formats.source import Source

OUTAGES, CONTROLS = "contingency,kind,element\n", "kind,element,min,max,step\n"


def faults(**study):
    with pytest.raises(InputError) as raised:
        problem_of(**study)
    return str(raised.value)


def test_all_is_every_single_outage_that_cuts_off_no_load_or_unit():
    notices = []
    problem = problem_of(MATPOWER / "case30.m", outages="all", notify=notices.append)
    assert len(problem.contingencies) == 41 - 2 + 6 and problem.contingencies.name[-1] == "gen 6"
    assert (
        "contingencies that cut off load or units are islanding, and are not secured: branch 16, branch 34" in notices
    )
    assert any("no unit has a response_mw" in notice for notice in notices)
    assert len(problem_of(MATPOWER / "case30.m", outages="branches").contingencies) == 39


def test_rows_with_one_name_fail_together():
    notices = []
    table = OUTAGES + "Storm,Line,1\nboth,branch,1\nSTORM,generator,2\nboth,branch,2\nstorm,branch,1"
    problem = problem_of(contingencies=table, notify=notices.append)
    outages = problem.contingencies
    assert (outages.name, outages.lost_branches, outages.lost_units) == (("Storm",), [(0,)], [[1]])
    assert problem.contingency_label(0) == "Storm (branch 1, gen 2)"
    assert "contingencies that cut off load or units are islanding, and are not secured: both" in notices


def test_what_is_out_of_service_anyway_is_left_out_with_a_notice():
    notices = []
    problem = problem_of(units="gen,available\n2,0", contingencies=OUTAGES + "a,gen,2", notify=notices.append)
    assert (
        problem.contingencies is None
        and "contingencies that lose nothing that is in service are left out: a" in notices
    )


def test_response_comes_from_the_table_or_else_ramp_10():
    gen = [f"{n} 0 0 60 -60 1 100 1 120 10" + " 0" * 7 + f" {ramp} 0 0 0" for n, ramp in ((1, 12), (2, 0))]
    assert problem_of(case_text(gen=gen), outages="all").contingencies.response_mw.tolist() == [12, np.inf]
    problem = problem_of(case_text(gen=gen), units="gen,response_mw\n2,0", outages="all")
    assert problem.contingencies.response_mw.tolist() == [12, 0]


def test_matpowers_own_change_table():
    problem = problem_of(MATPOWER / "case_ACTIVSg200.m", contingencies=MATPOWER / "contab_ACTIVSg200.m")
    every = problem_of(MATPOWER / "case_ACTIVSg200.m", outages="branches").contingencies
    assert problem.contingencies.lost_branches == every.lost_branches


def test_rows_of_a_change_table_that_are_no_outages_are_refused_by_line():
    rows = (
        "1 0 CT_TBRCH 1 BR_STATUS CT_REP 0",
        "2 0 CT_TBRCH 1 RATE_A CT_REP 0",
        "3 0 CT_TGEN 1 GEN_STATUS CT_REP 1",
        "4 0 CT_TGEN 9 GEN_STATUS CT_REP 0",
        "5 0 CT_TBRCH 0 BR_STATUS CT_REP 0",
    )
    found = faults(contingencies=change_table(*rows)).splitlines()
    assert [fault.partition(":")[0] for fault in found] == [f"changes.m, line {line}" for line in (6, 7, 8, 9)]
    assert "is no outage" in found[0] and "gen 9 is not a row of mpc.gen" in found[2]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (
            {"contingencies": OUTAGES + "a,brunch,1"},
            "row 2: kind 'brunch' is not one of branch, gen, dcline; did you mean",
        ),
        ({"contingencies": OUTAGES + "a,branch,4"}, "row 2: branch 4 is not a row of mpc.branch"),
        ({"contingencies": OUTAGES + ",branch,1"}, "row 2: contingency must be filled in"),
        ({"contingencies": "contingency,element\na,1"}, "columns are missing: kind"),
        ({"contingencies": Source("c.m", case_text().encode())}, "c.m: this is not a MATPOWER change table"),
        (
            {"outages": "all", "case": case_text(branch=[row.replace("0 0 0 0 0", "0 -5 0 0 0") for row in BRANCH])},
            "RATE_B -5",
        ),
        ({"controls": CONTROLS + "tap,9,0.9,1.1,"}, "row 2: element 9 is no row of mpc.branch"),
        ({"controls": CONTROLS + "shunt,9,0,1,"}, "row 2: bus 9 is no bus in service"),
        ({"controls": CONTROLS + "tap,1,1.1,0.9,"}, "row 2: min 1.1 is above max 0.9"),
        ({"controls": CONTROLS + "tap,1,-16,16,1"}, "is not that of a tap, which is a ratio"),
        ({"controls": CONTROLS + "tap,1,0.9,1.1,32"}, "step 32 is larger than the range"),
        ({"controls": CONTROLS + "tap,1,0.9,,"}, "row 2: max must be filled in"),
        ({"controls": CONTROLS + "tap,1,0.9,1,\nTap,1,1,1.1,"}, "row 3: this tap is repeated from row 2"),
        ({"controls": CONTROLS + "tap,1,0.9,1.1,1e-320"}, "is too small"),
        ({"controls": CONTROLS + ",,p.u.,,\ntap,1,0.9,1.1,\nshunt,3,0,1,"}, "row 2: min is given in 'p.u.'"),
        ({"contingencies": change_table("NaN 0 CT_TGEN 1 GEN_STATUS CT_REP 0")}, "line 5: the label nan is no number"),
        ({"contingencies": Source("c.m", b"chgtab = [1 0 CT_TGEN 1 8 1 0];")}, "line 1: CT_TGEN is not defined"),
        ({"controls": CONTROLS + "tap,NA,NA,1.1,"}, "row 2: element and min must be filled in"),
        ({"controls": CONTROLS + "(),1,0.9,1.1,"}, "row 2: kind '()' is not one of"),
        ({"contingencies": OUTAGES + "NA,branch,NA"}, "row 2: element must be filled in"),
        ({"storage": "name,bus,energy_mwh,discharge_mw\nNA,3,NA,NA"}, "row 2: energy_mwh and discharge_mw must be"),
        ({"load": "in_service_4\n0"}, "column 'in_service_4' names no row of mpc.branch"),
        ({"load": "in_service_1\n2"}, "in_service_1 is '2', not 0, 1"),
        (
            {"case": line_case(), "load": "scale,in_service_1\n1,1\n1,0\n1,0"},
            "row 3: with branch 1 (1-2) out, the load of bus 2 is cut off from every unit in periods 2-3; --shed-price",
        ),
    ],
)
def test_faults_name_the_place_and_the_cause(study, message):
    assert message in faults(**study)


def test_steps_that_end_short_of_the_maximum_are_noted():
    notices = []
    controls = problem_of(controls=CONTROLS + "shunt,3,0,25,10\ntap,1,0.9,1.1,0.00625", notify=notices.append).controls
    assert controls.high == pytest.approx([20, 1.1])
    assert [notice for notice in notices if "steps" in notice] == [
        "tiny.controls.csv: in row 2, steps of 10 from 0 end at 20, short of max 25"
    ]


def test_a_contingency_that_splits_only_during_a_planned_outage_is_left_out_then():
    notices = []
    problem = problem_of(load="in_service_1\n1\n0", outages="branches", notify=notices.append)
    assert [problem.contingencies_in(period).tolist() for period in (0, 1)] == [[0, 1, 2], [0]]
    assert "in period 2, these contingencies are islanding, and are not secured: branch 2, branch 3" in notices


def test_the_tables_beside_the_case_are_picked_up_unless_told_otherwise(tmp_path):
    case = write_study(tmp_path, contingencies=OUTAGES + "a,gen,1", controls=CONTROLS + "tap,1,0.9,1.1,")
    counts = [len(ucli.read(case, contingencies=own).problem.contingencies or ()) for own in (None, "all", "none")]
    assert counts == [1, 5, 0] and len(ucli.read(case).problem.controls) == 1


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("type,element,min,max,step\nTap changer,1,0.9,1.1,0.05", ("tap", 0.9, 1.1, 0.05)),
        (CONTROLS + "-,-,-,-,-\nSwitched shunt,3,0,15,5", ("shunt", 0, 15, 5)),
        (CONTROLS + ",,%,%,%\ntap,1,90,110,5", ("tap", 0.9, 1.1, 0.05)),
        (CONTROLS + ",,kVAr,kVAr,kVAr\nshunt,3,0,1500,500", ("shunt", 0, 1.5, 0.5)),
        (CONTROLS + ",,deg,deg,deg\nphase shifter,1,-10,10,", ("shift", -10, 10, 0)),
    ],
)
def test_controls_as_people_write_them(table, expected):
    controls = problem_of(controls=table).controls
    assert (*controls.kind, *controls.low, *controls.high, *controls.step) == pytest.approx(expected)


@pytest.mark.parametrize(
    "table",
    [
        "name,type,element\na,line,2",
        OUTAGES + "-,-,-\na,branch,2",
        "contingency,kind,element,From Bus,To Bus,ckt,probability\na,branch,2,1,3,1,0.01",
    ],
)
def test_contingencies_as_people_write_them(table):
    outages = problem_of(contingencies=table).contingencies
    assert (outages.name, outages.lost_branches) == (("a",), [(1,)])


def test_a_change_table_may_call_define_constants_with_brackets():
    source = Source("c.m", b"define_constants();\nchgtab = [4 0 CT_TGEN 2 GEN_STATUS CT_REP 0];")
    assert problem_of(contingencies=source).contingencies.lost_units == [[1]]


def test_stores_may_have_dashes_for_units():
    assert problem_of(storage="name,bus,energy_mwh,discharge_mw\n-,-,-,-\nb,3,10,5").storage.name == ("b",)


@pytest.mark.parametrize(
    ("study", "notice"),
    [
        ({"contingencies": OUTAGES + "a-1,branch,1\na/1,gen,2"}, "their rows fail together: 'a-1' and 'a/1'"),
        ({"load": "scale,in_service_1\n1,x\n1,"}, "in_service_1 gives no outage"),
    ],
)
def test_a_reading_that_may_not_be_meant_has_a_notice(study, notice):
    notices = []
    problem_of(**study, notify=notices.append)
    assert notice in "\n".join(notices)

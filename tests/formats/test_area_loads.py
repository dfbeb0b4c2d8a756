import numpy as np
import pytest

from tests.support import BUS, MATPOWER, case_text, change_table, problem_of
from ucli.errors import InputError

TWO_AREAS = case_text(bus=[*BUS[:2], BUS[2].replace(" 0 0 1 1 0", " 0 0 2 1 0")])


def test_changes_apply_as_in_matpower():
    rows = (
        "2 0 CT_TAREALOAD 2 CT_LOAD_ALL_P CT_REP 40",
        "1 0 CT_TAREALOAD 1 CT_LOAD_ALL_PQ CT_REL 2",
        "3 0 CT_TAREALOAD 2 CT_LOAD_FIX_PQ CT_ADD 20",
        "3 0 CT_TLOAD 0 CT_LOAD_ALL_PQ CT_REP 60",
    )
    loads = problem_of(TWO_AREAS, load=change_table(*rows)).loads().T
    np.testing.assert_allclose(loads, [[0, 40, 80, 0, 10, 20], [0, 20, 40, 0, 5, 20], [0, 10, 50, 0, 2.5, 12.5]])


def test_matpowers_year_of_hours_goes_by_the_cases_zones():
    notices = []
    problem = problem_of(
        MATPOWER / "case_ACTIVSg200.m", load=MATPOWER / "scenarios_ACTIVSg200.m", notify=notices.append
    )
    assert len(problem.periods) == 8760 and any("column ZONE" in notice for notice in notices)
    assert problem.total_load_mw[0] == pytest.approx(412.8 + 144.2 + 204.5 + 208.2 + 64.2 + 228.5)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 CT_TBRCH 1 BR_STATUS CT_REP 0", "may only change an area's load"),
        ("1 0 CT_TAREALOAD 7 CT_LOAD_ALL_P CT_REP 40", "7 is the BUS_AREA of no bus in service"),
        ("1 0 CT_TAREALOAD 1 CT_LOAD_DIS_P CT_REP 40", "dispatchable loads cannot be scaled"),
        ("1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP -4", "makes the load negative"),
        ("1 0 CT_TAREALOAD 1 44 CT_REP 40", "the column 44 is no kind of load"),
        ("1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P 9 40", "is not CT_REP, CT_REL or CT_ADD"),
    ],
)
def test_other_rows_are_refused_by_line(row, message):
    with pytest.raises(InputError, match=f"changes.m, line 5: .*{message}"):
        problem_of(TWO_AREAS, load=change_table(row))

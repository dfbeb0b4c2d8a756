"""Schedules as other tools write them."""

import json

import openpyxl
import pytest

from tests.support import case_text, problem_of, write_study
from ucli import InputError
from ucli.formats.schedule import read_schedule, schedule_from_array
from ucli.formats.source import Source
from ucli.report.files import write_rows

NAMES = "gen,name\n1,Coal\n2,Gas"
ON = [[True, True, False], [False, True, True]]
HOURS = [f"2030-07-01 0{hour}:00" for hour in range(3)]


def read(text, notify=print, **study):
    problem = problem_of(**{"units": NAMES, "horizon": 3} | study)
    return read_schedule(Source("s.csv", text.encode()), problem, notify).tolist()


FORMS = {
    "round-off": "gen,1,2,3\n1,1.0,0.9999999999,1e-12\n2,-0.0,1.000001,1",
    "round-off with decimal commas": "gen;1;2;3\n1;1,0;0,9999999999;1E-12\n2;-0,0;1;1",
    "round-off in JSON": json.dumps({"commitment": [[1.0, 0.9999999999, 1e-12], [-0.0, 1, 1]]}),
    "JSON by name": json.dumps({"Is on": {"Gas": [0, 1, 1], "Coal": [1, 1, 0]}}),
    "UnitCommitment.jl": json.dumps({"Thermal: Is on": {"g1": [1.0, 1.0, 0.0], "g2": [0.0, 1.0, 1.0]}, "Summary": {}}),
    "UnitCommitment.jl's scenarios": json.dumps({name: {"Thermal: Is on": dict(zip("12", ON))} for name in "ab"}),
    "H1": "gen,H1,H2,H3\n1,1,1,0\n2,0,1,1",
    "t1": "Unit,t3,t2,t1\nG1,0,1,1\nG2,1,1,0",
    "hour_1": "Generator,hour_1,hour_2,hour_3\ngas,0,1,1\nCoal,1,1,0",
    "periods from 0": "gen,0,1,2\n1,1,1,0\n2,0,1,1",
    "names under gen": "gen,1,2,3\nGas,0,1,1\nCoal,1,1,0",
    "names and descriptions": "Unit commitment 7\nname,bus,fuel,1,2,3\nGas,2,gas,0,1,1\nCoal,1,coal,1,1,0",
    "any corner": "unit \\ hour,1,2,3\nCoal,1,1,0\nGas,0,1,1",
    "corner names the columns": "hour,1,2,3\nCoal,1,1,0\nGas,0,1,1",
    "blank corner": ",1,2,3\n1,1,1,0\n2,0,1,1",
    "blank corner and times": f",{','.join(HOURS)}\nCoal,1,1,0\nGas,0,1,1",
    "an array through pandas": ",0,1,2\n0,1,1,0\n1,0,1,1",
    "a row index before gen": ",gen,1,2,3\n0,2,0,1,1\n1,1,1,1,0",
    "periods in rows": "snapshot,Gas,Coal\n{},0,1\n{},1,1\n{},1,0".format(*HOURS),
    "periods in rows, by number": "period,1,2\n1,1,0\n3,0,1\n2,1,1",
    "periods in rows, blank corner": ",Coal,Gas\n0,1,0\n1,1,1\n2,0,1",
    "periods in rows, by shape": ",1,2\n1,1,0\n2,1,1\n3,0,1",
    "periods in rows, unlabelled": "Gas,Coal\n0,1\n1,1\n1,0",
    "periods in rows, by date": "Year,Month,Day,Period,gen_1,gen_2\n2030,7,1,1,1,0\n2030,7,1,2,1,1\n2030,7,1,3,0,1",
    "a row for each pair": "period,gen,on,p_mw\n1,1,1,50\n1,2,0,0\n2,1,1,9\n2,2,1,9\n3,1,0,0\n3,2,1,50",
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms_of_a_schedule(text):
    assert read(text) == ON


def test_scenarios_must_share_their_commitment():
    with pytest.raises(InputError, match="its scenarios differ in 'Is on'"):
        read(json.dumps({"s1": {"Is on": ON}, "s2": {"Is on": ON[::-1]}}))


def test_names_may_come_from_the_case_and_may_look_like_periods():
    case = case_text("mpc.gen_name = {'T2'; 'T1'};")
    assert read(",T1,T2\n1,0,1\n2,1,1\n3,1,0", case=case, units="gen") == ON


def test_hours_across_the_top_may_wrap():
    hours = ",".join(map(str, [*range(1, 25), 1]))
    assert read(f"gen,{hours}\n1{',1' * 25}\n2{',0' * 24},1", horizon=25)[1] == [False] * 24 + [True]


def test_a_square_table_of_numbers_has_units_in_rows_and_says_so():
    notices = []
    assert read(",1,2\n1,1,1\n2,0,1", notices.append, horizon=2) == [[True, True], [False, True]]
    assert "rows are read as units" in notices[0]


def test_arrays_may_have_round_off_but_no_fractions():
    problem = problem_of(horizon=1)
    assert schedule_from_array([[0.9999999999], [-1e-12]], problem, "mine").tolist() == [[True], [False]]
    for value in (0.5, 0.999, float("nan")):
        with pytest.raises(InputError, match="0 or 1"):
            schedule_from_array([[1], [value]], problem, "mine")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,Coal,Gas\n1,1,0\n2,1,0.5\n3,1,0", r"row 3: gen 2 \(Gas\) is '0.5'"),
        ("period,Coal,Gass\n1,1,0\n2,1,0\n3,1,0", "no unit is named 'Gass'; did you mean 'Gas'"),
        ("period,Coal\n1,1\n2,1\n3,1", r"has no column for gen 2 \(Gas\)"),
        ("period,Coal,Gas\n1,1,0\n2,1,0", "has 2 periods, but the problem has 3"),
        ("period,Coal,Gas\n1,1,0\n2,1,0\n2,1,0", "row 4: period 2 is repeated"),
        ("gen,1,2,4\n1,1,1,1\n2,1,1,1", "3 is missing"),
        ("gen,1,2,3\n0,1,1,1\n1,1,1,1", "row 2: gen 0 is not a row of mpc.gen"),
        ("gen,1,2,3\n1,1,1,1\nCoal,1,1,1", r"row 3: gen 1 \(Coal\) is repeated from row 2"),
        ("gen,name,1,2,3\n1,Gas,1,1,1\n2,Coal,1,1,1", "gen 1 is named 'Gas', which is the name of gen 2"),
        ("gen,1,2,3,total\n1,1,1,1,3\n2,1,1,1,3", "unknown column 'total'"),
        ('{"commitment": {"Coal": [1, 1, 1]}}', "has no entry for gen 2"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=f"s.csv.*{message}"):
        read(text)


def test_a_name_that_two_units_share_is_refused():
    with pytest.raises(InputError, match="'CT' is the name of gens 1 and 2"):
        read("name,1,2,3\nCT,1,1,1\nCT,1,1,1", units="gen,name\n1,CT\n2,CT")


def test_output_as_a_workbook_reads_back(cli, tmp_path):
    case = write_study(tmp_path, units=NAMES, load="load_mw\n50\n60")
    (tmp_path / "mine.csv").write_text("hour,Gas,Coal\n0,0,1\n1,1,1")
    first = cli("feasibility", case, "--schedule", "mine.csv", "--output", "x.xlsx", "--json", "--workers", 1)
    assert list(openpyxl.load_workbook("x.xlsx").active.values) == [("gen", 1, 2), (1, 1, 1), (2, 0, 1)]
    second = cli("feasibility", case, "--schedule", "x.xlsx", "--json", "--workers", 1)
    assert json.loads(second.out)["cost"] == pytest.approx(json.loads(first.out)["cost"])


def test_texts_stay_texts_in_a_workbook(tmp_path):
    write_rows(tmp_path / "x.XLSX", [["=1+1", "007", 7]])
    cells = openpyxl.load_workbook(tmp_path / "x.XLSX").active[1]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("007", "s"), (7, "n")]

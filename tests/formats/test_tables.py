import io
import json
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from tests.support import case_text, problem_of
from ucli import InputError
from ucli.formats.schedule import read_schedule
from ucli.formats.source import Source
from ucli.problem.arrays import digest

UNITS = "gen,name,must_run,pmin_mw,start_cost,zone\n1,Süd,1,12.5,1500.25,A\n2,Nord,0,,40,A\n"
LOAD = "period,hours,scale,reserve_A\n1,0.5,0.75,50\n2,0.5,1.125,60\n"
CONSTRAINTS = "constraint,variable,element,coefficient,min,max,period\nsum,p_mw,1,1.5,,170.5,2\nsum,p_mw,2,1,,,\n"
TABLES = {"units": UNITS, "load": LOAD, "constraints": CONSTRAINTS}
SCHEDULE = "gen,1,2\n1,1,1\n2,0,1\n"


def workbook(text, convert=lambda cell: cell):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet()
    for line in text.splitlines():
        sheet.append(
            [float(cell) if cell.replace(".", "").isdigit() else convert(cell) or None for cell in line.split(",")]
        )
    book.save(file)
    return file.getvalue()


def with_lines(change):
    return lambda text: "\n".join(change(*text.splitlines()))


AS_PEOPLE_SAVE = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "excel hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "empty rows and columns": lambda text: "\n,,\n" + text.replace("\n", ",,\n\n"),
    "title": lambda text: "Summer study, 2030\n\n" + text,
    "upper case": with_lines(lambda header, *rows: [header.upper().replace("_", " "), *rows]),
    "any order": with_lines(lambda header, *rows: [header, *rows[::-1]]),
    "quoted": with_lines(lambda *lines: ['"' + line.replace(",", '","') + '"' for line in lines]),
    "xlsx": workbook,
}


@pytest.mark.parametrize("save", AS_PEOPLE_SAVE.values(), ids=AS_PEOPLE_SAVE)
def test_tables_as_people_save_them_equal_clean_ones(save):
    clean = problem_of(**TABLES)
    assert (clean.units.start_cost[0], clean.periods.scale[1], clean.constraints.upper[0]) == (1500.25, 1.125, 170.5)
    assert digest(problem_of(**{role: save(text) for role, text in TABLES.items()})) == digest(clean)
    saved = save(SCHEDULE)
    on = read_schedule(Source("s.csv", saved.encode() if isinstance(saved, str) else saved), clean, print)
    assert on.tolist() == [[True, True], [False, True]]


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", "FALSE"), ("1.0", "0.0")])
def test_flags(yes, no):
    assert problem_of(units=f"gen,must_run\n1,{no}\n2,{yes}").units.must_run.tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('gen,start_cost\n1,"1,234.5"', 1234.5),
        ('gen,start_cost\n1,"1,234"\n2,0.5', 1234),
        ("gen;start_cost\n1;1.234,5", 1234.5),
        ("gen;start_cost\n1;1,234", 1.234),
        ("gen;start_cost\n1;1\u202f234,5", 1234.5),
        ("gen,start_cost\n1,1.234", 1.234),
        ("gen,start_cost\n1,$12", 12),
        ("gen;start_cost\n1;$1,500\n2;$900.50", 1500),
        ("gen;start_cost\n1;1.500,00 €", 1500),
        (",gen,start_cost,Notes\n0,1,7,mine", 7),
        (workbook("gen,start_cost\n1,1;025\n2,0;95", lambda cell: cell.replace(";", ",")), 1.025),
        ("gen,start_cost\n1,−12", -12),
    ],
)
def test_numbers(text, expected):
    assert problem_of(units=text).units.start_cost[0] == expected


@pytest.mark.parametrize(
    "stamps",
    [
        ("2030-01-31 23:00", "2030-01-31 23:30", "2030-02-01 00:00"),
        ("2030-03-31T01:00+01:00", "2030-03-31T01:30+01:00", "2030-03-31T03:00+02:00"),
        ("01/02/2030 23:00", "01/02/2030 23:30", "02/02/2030 00:00"),
        ("1/2/2030 11:00 PM", "1/2/2030 11:30 PM", "1/3/2030 12:00 AM"),
        ("01.02.2030 23:00", "01.02.2030 23:30", "02.02.2030 00:00"),
        ("01-Jul-2030 23:00:00", "1 July 2030 23:30", "2030-07-02 00:00 UTC"),
        ("03:00", "03:30", "04:00"),
    ],
)
def test_timestamps_give_the_order_and_the_length_of_periods(stamps):
    periods = problem_of(load="period,scale\n{2},0.3\n{0},0.1\n{1},0.2".format(*stamps)).periods
    assert (periods.scale.tolist(), periods.hours.tolist()) == ([0.1, 0.2, 0.3], [0.5] * 3)


def test_clock_times_run_on_past_midnight():
    periods = problem_of(load="hour,scale\n23:00,0.1\n00:00,0.2\n01:00,30%").periods
    assert (periods.scale.tolist(), periods.hours.tolist()) == ([0.1, 0.2, 0.3], [1] * 3)


def test_a_single_column_may_have_decimal_commas_and_an_odd_scale_is_noticed():
    notices = []
    assert problem_of(load="scale\n0,85\n85", notify=notices.append).periods.scale.tolist() == [0.85, 85]
    assert "period 2 is 85 times" in notices[-1]


def test_marks_for_an_empty_cell_name_no_plant_or_zone():
    units = problem_of(units="gen,plant,zone\n1,n/a,-\n2,n/a,").units
    assert (units.plant, units.zone) == (("", ""), ("", ""))


def test_the_active_sheet_is_read_and_merged_cells_share_their_value():
    book, file, notices = openpyxl.Workbook(), io.BytesIO(), []
    for sheet, hours in ((book.active, 1), (book.create_sheet("mine"), 4)):
        for row in (["gen", "min_up_h"], [1, hours], [2]):
            sheet.append(row)
    book["mine"].merge_cells("B2:B3")
    book.active = 1
    book.save(file)
    assert problem_of(units=file.getvalue(), notify=notices.append).units.min_up_h.tolist() == [4, 4]
    assert "the sheet 'mine'" in notices[0]


def test_a_name_that_belongs_to_another_row_is_refused():
    with pytest.raises(InputError, match=r"gen 1 is named 'coal', which in mpc\.gen_name is gen 2"):
        problem_of(NAMED_CASE, units="gen,name\n1,coal")


def test_pglib_uc_keeps_its_renewable_ranges_under_another_load():
    problem = problem_of(NAMED_CASE, units=Source("day.json", json.dumps(PGLIB_UC).encode()), load="scale\n0,7\n0,8")
    assert (problem.pmax_mw[0].tolist(), problem.total_load_mw.tolist()) == ([15, 25], [70, 80])


def test_dates_in_a_workbook():
    load = workbook(
        "period,scale\n2030-01-01 02:00,0.2\n2030-01-01 00:00,0.1",
        lambda c: datetime.fromisoformat(c) if ":" in c else c,
    )
    assert problem_of(load=load).periods.hours.tolist() == [2, 2]


def test_per_period_ranges_and_loads():
    problem = problem_of(load="load_mw,pmax_2,pd_3,qd_2\n50,30,,\n100,,7,1")
    assert problem.pmax_mw.tolist() == [[120, 120], [30, 80]]
    assert (problem.load(0).tolist(), problem.load(1).tolist()) == ([0, 10, 40, 0, 2.5, 10], [0, 20, 7, 0, 1, 20])


@pytest.mark.parametrize("horizon", [1, 7, 24, 8760])
def test_the_default_shape_peaks_at_the_cases_load(horizon):
    scale = problem_of(horizon=horizon).periods.scale
    assert (len(scale), scale.max()) == (horizon, 1)


@pytest.mark.parametrize(
    ("role", "text", "message"),
    [
        ("units", "gen,min_up\n1,2", "unknown column 'min_up'; did you mean 'min_up_h'"),
        ("units", "gen,pmin_mw\n1,#DIV/0!", "row 2: pmin_mw '#DIV/0!' is not a number"),
        ("units", "gen,pmin_mw\n1,12,5", "row 2: '5' stands under no column"),
        ("units", "gen,pmin_mw,PMIN MW\n1,1,1", "column 'pmin_mw' is repeated"),
        ("units", "gen,must_run\n1,2", "must_run is '2', not 0, 1"),
        ("units", "gen\n3", "gen 3 is not a row of mpc.gen"),
        ("units", 'gen,start_cost\n1,"1,234"', "'1,234' is ambiguous"),
        ("units", "gen;start_cost\n1;1.234\n2;0,5", "'1.234' is ambiguous"),
        ("units", "gen,cold_start_cost\n1,5", "without cold_after_h"),
        ("units", "gen,min_up_h\n1,-1", "min_up_h '-1' is below 0"),
        ("units", "gen,pmin_mw\n1,40%", "is a percentage"),
        ("units", 'gen,name\n1,"Big\n2,B', "row 2: a quote"),
        ("units", "gen pmin_mw pmax_mw\n1         80", "row 2: has too few values"),
        ("load", "period,scale\n2030-07-01 00:00,1\n01:00,1", "row 3: period '01:00' is not a timestamp"),
        ("load", "time,scale\n00:00,1\n01:00,1\n05:00,1", "row 3: the next timestamp is 4 h later, not 1 h"),
        ("load", "hours,scale\n1,1\n2,1\n3,1\n4,1", "did you mean 'period'"),
        ("load", "period,scale\n2,1\n3,1", "the first is 2"),
        ("units", "hello", "no header row"),
        ("units", workbook("gen,pmin_mw\n1,=A1"), "pmin_mw '=A1' is not a number"),
        ("load", "period,scale\n1,1\n3,1", "2 is missing"),
        ("load", "period,scale\n1,1\n1,1", "row 3: period 1 is repeated from row 2"),
        ("load", "period,scale\n1,", "row 2: has neither scale nor load_mw"),
        ("load", "scale,load_mw\n1,50", "disagree"),
        ("load", "scale,hours\n1,0", "hours 0 is not positive"),
        ("load", "scale,reserve_B\n1,5", "zone 'b', which has no units"),
        ("load", "scale,pd_9\n1,5", "'pd_9' names no bus"),
        ("load", "scale,pmax_2\n1,5", "row 2: gen 2 has pmin 10 above pmax 5"),
        ("load", "period,scale\n01/02/2030,1\n03/09/2030,1", "ambiguous: day or month"),
        ("constraints", "constraint,variable,element,coefficient\na,p_mw,1,1", "neither min nor max"),
        ("constraints", "constraint,variable,element,coefficient,max\na,pmw,1,1,1", "did you mean 'p_mw'"),
        (
            "constraints",
            "constraint,variable,element,coefficient,max\na,p_mw,1,1,1\na,p_mw,2,1,2",
            "row 3: max 2 differs",
        ),
    ],
)
def test_faults_name_the_file_the_place_and_the_cause(role, text, message):
    with pytest.raises(InputError, match=f"tiny.{role}.csv.*{message}"):
        problem_of(**{role: text})


def test_all_contradictions_are_given_at_once():
    units = "gen,pmin_mw,startup_mw,initial_h,initial_mw,must_run,min_down_h\n1,130,,5,500,,\n2,,4,-1,,1,3\n2,,,,,,"
    with pytest.raises(InputError) as caught:
        problem_of(units=units, load="scale\n1\nabc", horizon=3)
    assert sorted(caught.value.faults) == [
        "tiny.load.csv, row 3: scale 'abc' is not a number",
        "tiny.load.csv: has 2 periods, fewer than the horizon of 3",
        "tiny.units.csv, row 2 (gen 1): initial_mw 500 is outside the range 130 to 120 MW of a unit that is on",
        "tiny.units.csv, row 2 (gen 1): pmin_mw 130 is above pmax_mw 120",
        "tiny.units.csv, row 3 (gen 2): must_run is set, but initial_h -1 is inside min_down_h 3",
        "tiny.units.csv, row 3 (gen 2): startup_mw 4 is below pmin_mw 10, so the unit could never start",
        "tiny.units.csv, row 4: gen 2 is repeated from row 3",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen,1,2\n1,1,1", "no row for gen 2"),
        ("gen,1\n1,1\n2,1", "has 1 periods, but the problem has 2"),
        ("gen,1,2\n1,1,\n2,1,1", "row 2: period 2 is empty"),
        ("gen,1,2\n1,1,0.5\n2,1,1", "row 2: period 2 is '0.5'"),
        ('{"commitment": [[1, 1]]}', "must hold 2 rows"),
        ('{"commitment": ', "line 1: not valid JSON"),
    ],
)
def test_bad_schedules(text, message):
    with pytest.raises(InputError, match=f"s.csv.*{message}"):
        read_schedule(Source("s.csv", text.encode()), problem_of(horizon=2), print)


PGLIB_UC = {
    "demand": [50, 100],
    "reserves": [5, 5],
    "thermal_generators": {
        "coal": {"must_run": 0, "power_output_minimum": 20, "power_output_maximum": 110, "power_output_t0": 0}
        | {"ramp_up_limit": 31, "ramp_down_limit": 32, "ramp_startup_limit": 33, "ramp_shutdown_limit": 34}
        | {"time_up_minimum": 3, "time_down_minimum": 2, "unit_on_t0": 0, "time_down_t0": 7, "time_up_t0": 0}
        | {"startup": [{"lag": 2, "cost": 10}, {"lag": 4, "cost": 20}, {"lag": 9, "cost": 30}]}
        | {"piecewise_production": [{"mw": 20, "cost": 400}, {"mw": 110, "cost": 1300}]}
    },
    "renewable_generators": {
        "wind": {"power_output_minimum": [0, 1], "power_output_maximum": [15, 25]},
        "stranger": {"power_output_minimum": [0, 0], "power_output_maximum": [1, 1]},
    },
}
NAMED_CASE = case_text("mpc.gen_name = {'WIND'; 'coal'};")


def test_pglib_uc_is_matched_by_name_and_says_what_it_drops():
    notices = []
    problem = problem_of(NAMED_CASE, 2, units=Source("day.json", json.dumps(PGLIB_UC).encode()), notify=notices.append)
    units = problem.units
    assert (problem.pmax_mw.tolist(), problem.total_load_mw.tolist()) == ([[15, 25], [110, 110]], [50, 100])
    assert [units.initial_h[1], units.shutdown_mw[1], units.warm_after_h[1], units.cold_start_cost[1]] == [
        -7,
        34,
        4,
        30,
    ]
    assert units.running_cost.value(np.full((4, 1), 30.0))[:2, 0].tolist() == [0, 500]
    assert sum("not carried over" in notice and "stranger" in notice for notice in notices) == 1
    assert problem.reserves.needed_mw.tolist() == [PGLIB_UC["reserves"]]


def test_pglib_uc_needs_names_in_the_case():
    with pytest.raises(InputError, match=r"needs a name per row of mpc.gen"):
        problem_of(units=Source("day.json", json.dumps(PGLIB_UC).encode()))

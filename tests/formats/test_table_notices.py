"""Nothing in a table is dropped or reinterpreted in silence."""

import io
import re

import openpyxl
import pytest

from tests.support import BUS, case_text, problem_of
from ucli import InputError
from ucli.formats.source import Ignored

ISOLATED = case_text(bus=[*BUS, "4 4 60 5 0 0 1 1 0 230 1 1.1 0.9"])
TERMS = "constraint,variable,element,coefficient,max"


def read(case=None, **tables):
    notices = []
    problem = problem_of(case, notify=notices.append, **{"units": "gen", "load": "scale\n1"} | tables)
    return problem, "\n".join(notice for notice in notices if ".csv" in notice)


def test_load_on_an_isolated_bus_is_no_part_of_the_total():
    problem, notices = read(ISOLATED, load="load_mw\n80")
    assert problem.total_load_mw.tolist() == [80]
    assert "without the 60 MW of those left out" in notices


def test_only_ignored_input_is_marked_for_a_warning():
    notices = []
    problem_of(ISOLATED, notify=notices.append, load="My plan\nload_mw,pd_1,notes\n50,20,left out")
    warned = " ".join(notice for notice in notices if isinstance(notice, Ignored))
    assert all(words in warned for words in ("above the header", "not used: notes", "isolated bus"))
    assert "replaces a bus's share" not in warned and "no units file" not in warned


def test_a_bus_load_beside_the_total_keeps_its_number():
    problem, notices = read(load="load_mw,pd_1\n50,20")
    assert problem.load(0).tolist() == [20, 10, 40, 0, 2.5, 10]
    assert "the total load is 70 MW, not 50 MW, in period 1" in notices
    assert "no qd_BUS beside pd_1" in notices


def test_descriptive_unit_columns():
    problem, notices = read(units="gen,bus,Fuel,owner,lat,pmax_mw,min_up_h\n1,1,coal,Us,51.5,100,NaN\n2,2.0,,,,#N/A,3")
    assert (problem.units.pmax_mw.tolist(), problem.units.min_up_h.tolist()) == ([100, 80], [0, 3])
    assert notices == "tiny.units.csv: columns that are not used: owner, lat"


def test_a_bus_may_be_named():
    assert read(case_text("mpc.bus_name = {'Alder'; 'Birch'; 'Cedar'};"), units="gen,bus\n2,birch")[1] == ""


def test_the_header_is_found_under_a_title_among_descriptive_columns():
    problem, _ = read(units="Fleet\ngen,fuel,owner,type,town,pmax_mw\n1,coal,us,steam,Ely,90")
    assert problem.units.pmax_mw[0] == 90


def test_nan_names_no_plant():
    assert read(units="gen,plant,name\n1,nan,Nan\n2,nan,#N/A")[0].units.plant == ("", "")


def test_a_row_of_units():
    problem, notices = read(load="time,load_mw\n,MW\n2030-07-01 00:00,50\n2030-07-01 01:00,60")
    assert (problem.total_load_mw.tolist(), notices) == ([50, 60], "")


def test_a_row_of_units_may_hold_only_dashes():
    assert read(load="hour,scale\nh,-\n1,0.5")[0].periods.scale.tolist() == [0.5]
    assert read(load="pd_2\n-\n5")[0].total_load_mw.tolist() == [100, 85]


def test_other_units_are_converted():
    problem, notices = read(
        load="load_mw,hours,reserve\n[kW],min,GW\n50000,15,0.1",
        units="gen,ramp_up_mw_h,start_cost,min_up_h\n-,MW/min,k€,(h)\n1,2,1.5,3",
        constraints=f"{TERMS}\n,,,,kW\ncap,p_mw,1,1,90000",
    )
    periods, units = problem.periods, problem.units
    assert [problem.total_load_mw[0], periods.hours[0], periods.reserve_mw[0, 0]] == [50, 0.25, 100]
    assert [units.ramp_up_mw_h[0], units.start_cost[0], units.min_up_h[0]] == [120, 1500, 3]
    assert problem.constraints.upper.tolist() == [90]
    assert "load_mw is given in [kW], and is converted to MW" in notices
    assert notices.count("is converted") == 6


@pytest.mark.parametrize(
    ("role", "text", "notice"),
    [
        ("units", "gen,name\n1,A\n# 2,B", r"begins with '# ': row 3 \('# 2 B'\)"),
        ("load", "in kW\nby me\nscale\n1", r"above the header: row 1 \('in kW'\) and 1 more"),
        ("units", "gen,Notes\n1,retired", "not used: Notes"),
        ("units", ",gen\nCoal,1\nGas,2", "the unnamed column that begins Coal, Gas is not used"),
        ("load", ",scale\n0,1\n15,1", "the unnamed column that begins 0, 15 is not used"),
        ("units", "gen,available,must_run\n2,0,1", "gen 2 has must_run but is not available"),
        ("load", "scale\n1\n\n1", "row 3 holds nothing and is no period"),
        ("load", "scale,hours\n1,0.5\n1,", "hours is empty in row 3, which makes it 1"),
        ("load", "period,scale,hours\n1,1,1\n2,1,2", "hours counts up"),
        ("load", "hour,scale\n0,1\n1,1", "hour counts from 0"),
        ("load", "time,scale\n2030-01-01 01:00,1\n2030-01-01 00:00,1", "period 1 is row 3"),
        ("load", "scale,weekday,temperature\n1,Mon,21.5", "not used: weekday, temperature"),
        (
            "constraints",
            f"{TERMS},description,constraint_type\ncap,p_mw,1,1,90,dam,water",
            "not used: description, con",
        ),
    ],
)
def test_what_is_passed_over_is_named(role, text, notice):
    assert re.search(f"tiny.{role}.csv: .*{notice}", read(**{role: text})[1])


def test_ranges_of_a_unit_that_is_not_available_are_named():
    assert "ranges by period of gen 2 are not used" in read(units="gen,available\n2,0", load="pmax_2\n50")[1]


@pytest.mark.parametrize("text", [",scale\n0,1\n1,1", "Unnamed: 0,scale,notes\n0,1,\n1,1,", "sep=,\nscale\n1\n\n"])
def test_what_says_nothing_gets_no_notice(text):
    assert read(load=text)[1] == ""


def test_other_sheets_and_hidden_rows_are_named():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["load_mw"], [50], [60]):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.create_sheet("winter").sheet_state = "hidden"
    book.save(file)
    problem, notices = read(load=file.getvalue())
    assert problem.total_load_mw.tolist() == [50, 60]
    assert "and not 'winter'" in notices
    assert "has hidden rows, which are read too" in notices


@pytest.mark.parametrize(
    ("role", "text", "message"),
    [
        ("units", "gen,bus\n1,2", "row 2: bus is 2, but the case has gen 1 at bus 1"),
        ("units", "gen,zoen\n1,North", "unknown column 'zoen'; did you mean 'zone'"),
        ("units", "gen,min_dwn_h\n1,", "did you mean 'min_down_h'"),
        ("units", "gen,fuel_cost\n1,2.5", "unknown column 'fuel_cost'"),
        ("units", "gen,notice\n1,4 h", "unknown column 'notice'"),
        ("units", "gen,committable\n1,True", "unknown column 'committable'"),
        ("units", "gen,status\n1,retired", "unknown column 'status'"),
        ("units", "gen,pmax_mw\n,p.u.\n1,1", "row 2: pmax_mw is given in 'p.u.', but must be in MW"),
        ("load", "load_mw\nMWh\n50", "load_mw is given in 'MWh'"),
        ("load", "load_mw,reserve\nMW,horses\n50,1", "reserve is given in 'horses'"),
        ("load", "load_mw,unit\n50,kW", "column 'unit' gives the unit kW"),
        ("load", "time,load_mw\nmin,MW\n0,50\n1,60", "time is given in 'min'"),
        ("load", "load_mw\nMW", "has 0 periods"),
        ("load", "load_mw\nNaN\n50", "row 2: has neither scale nor load_mw"),
        ("load", "scale,wind\n1,20", "unknown column 'wind'"),
        ("load", "bus,load_mw\n2,20\n3,30", "a row is a whole period"),
        ("load", "region,load_mw\nNorth,20\nSouth,30", "a row is a whole period"),
        ("constraints", f"{TERMS}\n,,,,kW\na,p_mw,1,1,9\nb,vm_pu,1,1,1", "max is given in 'kW'"),
    ],
)
def test_what_should_count_is_refused(role, text, message):
    with pytest.raises(InputError, match=f"tiny.{role}.csv.*{message}"):
        read(**{role: text})

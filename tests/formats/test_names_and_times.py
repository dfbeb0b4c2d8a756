"""Names in place of rows and numbers, and times in place of periods."""

from datetime import datetime

import pytest

from tests.formats.test_number_formats import workbook
from tests.support import case_text, problem_of
from ucli import InputError
from ucli.formats.schedule import read_schedule
from ucli.formats.source import Source
from ucli.problem.arrays import digest

NAMED = case_text("mpc.gen_name = {'Coal'; 'Gas 2 (W)'};\nmpc.bus_name = {'Alder'; 'St. Birch'; 'Cedar'};")
TWINS = case_text("mpc.gen_name = {'Coal'; 'Coal'};\nmpc.bus_name = {'Alder'; 'Alder'; 'Cedar'};")
TERMS = "constraint,variable,element,coefficient,max"
OUTAGES = "contingency,kind,element"


@pytest.mark.parametrize(
    ("role", "text", "names", "numbers"),
    [
        ("units", "gen,pmax_mw\n{},70\n{},90", ("gas 2 (w)", "COAL"), (2, 1)),
        ("load", "available_{},pmin_{},Cost scale {}\n0,12,2", ("Coal", "Gas 2 (W)", "coal"), (1, 2, 1)),
        ("load", "pmax_{} (kW),pmax_{} [GW]\n70000,0.125", ("Gas 2 (W)", "Coal"), (2, 1)),
        ("load", "pd_{},qd_{} (kVAr)\n7,3000", ("St. Birch", "cedar"), (2, 3)),
        ("storage", "name,bus,energy_mwh,discharge_mw\nb,{},9,9", ("Cedar",), (3,)),
        ("constraints", TERMS + "\na,q_mvar,{},1,9\na,va_deg,{},2,", ("Gas 2 (W)", "Cedar"), (2, 3)),
        ("constraints", TERMS + "\na,energy_mwh,{},1,9\nb,vm_pu,{},1,1", ("Coal", "Alder"), (1, 1)),
        ("controls", "kind,element,min,max\nshunt,{},0,5", ("St. Birch",), (2,)),
        ("contingencies", OUTAGES + "\na,gen,{}", ("Gas 2 (W)",), (2,)),
    ],
)
def test_a_name_stands_for_its_number(role, text, names, numbers):
    by_name, by_number = (problem_of(NAMED, **{role: text.format(*labels)}) for labels in (names, numbers))
    assert digest(by_name) == digest(by_number)


def test_a_units_table_may_go_by_its_names_alone():
    assert problem_of(NAMED, units="name,pmax_mw\nGas 2 (W),70").units.pmax_mw.tolist() == [120, 70]


@pytest.mark.parametrize(
    ("case", "units", "name", "gen"),
    [
        (None, "1,A\n2,B", "B", 2),
        (NAMED, "1,Riverside", "Coal", 1),
        (TWINS, "1,Old", "Coal", 2),
        (None, "1,GT\n2,gt", "gt", 2),
        (None, "1,2\n2,1", "1", 1),
    ],
)
def test_which_unit_a_name_means(case, units, name, gen):
    problem = problem_of(case, units=f"gen,name\n{units}", load=f"pmax_{name} (MW)\n50")
    assert problem.periods.pmax_mw.element.tolist() == [gen - 1]


def test_words_under_such_a_title_only_describe():
    notices = []
    problem_of(load="scale,pd_source\n1,forecast", notify=notices.append)
    assert "tiny.load.csv: columns that are not used: pd_source" in notices


@pytest.mark.parametrize(
    ("case", "role", "text", "message"),
    [
        (NAMED, "load", "available_Cole\n1", "column 'available_Cole': no unit is named 'Cole'; did you mean 'Coal'"),
        (NAMED, "load", "pd_Oak (MW)\n1", "no bus is named 'Oak'; names come from mpc.bus_name"),
        (NAMED, "load", "pmax_1,pmax_Coal\n50,60", "column 'pmax_Coal' repeats 'pmax_1'"),
        (NAMED, "load", "available_Coal\n7", "row 2: available_Coal is '7', not 0, 1"),
        (NAMED, "units", "gen\n1\nCoal", "row 3: gen 1 is repeated from row 2"),
        (None, "units", "gen\nCoal", "row 2: no unit is named 'Coal'; names come from mpc.gen_name"),
        (NAMED, "constraints", f"{TERMS}\na,p_mw,Alder,1,9", "row 2: no unit is named 'Alder'"),
        (NAMED, "constraints", f"{TERMS}\na,p_mw,Coal,1,9\na,p_mw,1,1,", "row 3: p_mw of element 1 is repeated"),
        (NAMED, "contingencies", f"{OUTAGES}\na,branch,Coal", "row 2: element 'Coal' is not a number"),
        (TWINS, "load", "pmax_Coal\n50", "'Coal' is the name of gens 1 and 2; give the row"),
        (TWINS, "contingencies", f"{OUTAGES}\na,gen,Coal", "row 2: 'Coal' is the name of gens 1 and 2"),
        (TWINS, "constraints", f"{TERMS}\na,vm_pu,Alder,1,1", "row 2: 'Alder' is the name of buses 1 and 2"),
    ],
)
def test_a_name_that_is_unknown_or_shared_is_refused(case, role, text, message):
    with pytest.raises(InputError, match=f"tiny.{role}.csv.*{message}"):
        problem_of(case, **{role: text})


def load_at(*times, header="time"):
    return f"{header},scale\n" + "".join(f"{time},1\n" for time in times)


TWO_DAYS = load_at("2030-07-01 00:00", "2030-07-01 12:00", "2030-07-02 00:00", "2030-07-02 12:00")
CLOCKS_GO_BACK = load_at("2030-10-27 01:00+02:00", "2030-10-27 02:00+02:00", "2030-10-27 02:00+01:00")


def budget(load, first, last, **options):
    constraints = f"{TERMS},period,last_period\nfuel,energy_mwh,1,1,900,{first},{last}"
    budgets = problem_of(load=load, constraints=constraints, **options).budgets
    return budgets.first[0] + 1, budgets.stop[0]


@pytest.mark.parametrize(
    ("load", "first", "last", "periods"),
    [
        (TWO_DAYS, "2030-07-01 12:00", "2030-07-02T00:00:00", (2, 3)),
        (TWO_DAYS, "7/1/2030 12:00 PM", "01.07.2030 24:00", (2, 3)),
        (TWO_DAYS, "1 Jul 2030 12:00", "3", (2, 3)),
        (TWO_DAYS, "2030-07-01", "Jul 1 2030", (1, 2)),
        (TWO_DAYS, "47665.5", "47666", (2, 4)),
        (TWO_DAYS, "2 Jul 2030", "2030-07-02", (3, 4)),
        (load_at("2030-07-01 02:00", "2030-07-01 00:00", "2030-07-01 01:00"), "01:00", "2 AM", (2, 3)),
        (load_at("23:00", "00:00", "01:00"), "24:00", "1:00", (2, 3)),
        (load_at("00:00 - 00:30", "00:30 - 01:00"), "00:30 - 01:00", "00:30", (2, 2)),
        (load_at("2030-07-01,1", "2030-07-01,2", header="date,hour"), "2030-07-01 01:00", "", (2, 2)),
        (load_at(1909094400, 1909098000), 1909098000, "2030-07-01 01:00", (2, 2)),
        (CLOCKS_GO_BACK, "2030-10-27 01:00", "2030-10-27 00:00Z", (1, 2)),
    ],
)
def test_a_time_stands_for_its_period(load, first, last, periods):
    assert budget(load, first, last) == periods


def test_a_time_may_lie_beyond_the_horizon():
    assert budget(TWO_DAYS, "2030-07-01 12:00", "2030-07-02 12:00", horizon=3) == (2, 3)


def test_the_periods_of_a_date_are_named():
    notices = []
    assert budget(TWO_DAYS, "2030-07-01", "", notify=notices.append) == (1, 4)
    assert "'fuel' covers periods 1 to 4" in "".join(notices)


def test_a_date_in_a_workbook_is_the_whole_day():
    day = datetime(2030, 7, 1), "yyyy-mm-dd"
    constraints = workbook([*TERMS.split(","), "last_period"], ["fuel", "energy_mwh", 1, 1, 900, day])
    assert problem_of(load=TWO_DAYS, constraints=constraints).budgets.stop.tolist() == [2]


@pytest.mark.parametrize(
    ("load", "period", "message"),
    [
        (TWO_DAYS, "2030-07-01 13:00", "is no time of the load table, whose periods are at 2030-07-01 00:00 to 2030"),
        (TWO_DAYS, "2030-07-01 12:00Z", "is no time of the load table"),
        (TWO_DAYS, "noon", "is no time of the load table"),
        (TWO_DAYS, "12:00", "is the time of periods 2, 4"),
        (TWO_DAYS, "2030-07-01", "is a day of 2 periods"),
        (TWO_DAYS, "1.5", "is not one of the periods 1 to 4"),
        (CLOCKS_GO_BACK, "2030-10-27 02:00", "is the time of periods 2, 3"),
        (load_at("2030-01-02", "2030-02-01"), "01/02/2030", "is ambiguous"),
        ("scale\n1", "2030-07-01 00:00", "the load table has no times"),
    ],
)
def test_a_time_that_is_unknown_or_shared_is_refused(load, period, message):
    with pytest.raises(InputError, match=f"tiny.constraints.csv, row 2: period .*{message}"):
        problem_of(load=load, constraints=f"{TERMS},period\ncap,p_mw,1,1,90,{period}")


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("start,end", "2030-07-01 00:00,2030-07-01 12:00"),
        ("period,Valid until", "1,tomorrow"),
        ("window", "1 to 3 July"),
        ("Beginn", "01.07.2030 12:00"),
        ("week", "27"),
        ("season", "summer"),
    ],
)
def test_times_that_are_not_read_leave_no_budget_open(titles, cells):
    tables = {"load": TWO_DAYS, "constraints": f"{TERMS},{titles}\nfuel,energy_mwh,1,1,900,{cells}"}
    with pytest.raises(InputError, match=r"(unknown column|seems to say when).*add the word note"):
        problem_of(**tables)


@pytest.mark.parametrize(
    ("titles", "cells"), [("notes,source", "2030-07-01,permit 4.2.1"), ("period,last_period,week", "1,2,27")]
)
def test_times_may_describe(titles, cells):
    problem = problem_of(load=TWO_DAYS, constraints=f"{TERMS},{titles}\nfuel,energy_mwh,1,1,900,{cells}")
    assert problem.budgets.upper.tolist() == [900]


@pytest.mark.parametrize(("first", "second", "is_shifted"), [("06:00", "07:00", False), ("07:00", "08:00", True)])
def test_a_schedule_at_other_times_gets_a_notice(first, second, is_shifted):
    problem, notices = problem_of(load=load_at("2030-07-01 06:00", "2030-07-01 07:00")), []
    read_schedule(Source("s.csv", f"gen,{first},{second}\n1,1,1\n2,0,1".encode()), problem, notices.append)
    shifted = "s.csv: its 07:00 is the load table's 2030-07-01 06:00, as periods are matched by their order"
    assert notices == [shifted] * is_shifted

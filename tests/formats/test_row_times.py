"""Offers and constraints take times as the load table does."""

from datetime import datetime

import numpy as np
import pytest

from tests.formats.test_names_and_times import TERMS, load_at
from tests.formats.test_number_formats import workbook
from tests.support import problem_of, study_of
from ucli import InputError

STARTS = load_at("2031-06-02 22:00", "2031-06-02 23:00", "2031-06-03 00:00", "2031-06-03 01:00")
ENDS = load_at(
    "2031-06-02,23:00", "2031-06-02,24:00", "2031-06-03,01:00", "2031-06-03,02:00", header="date,Hour Ending"
)
HOURS = load_at("2031-06-02,23", "2031-06-02,24", "2031-06-03,1", "2031-06-03,2", header="date,hour")
ENDING_STAMPS = load_at(
    "2031-06-02 23:00", "2031-06-03 00:00", "2031-06-03 01:00", "2031-06-03 02:00", header="time_end"
)
MIDNIGHT_LAST = load_at(
    *(f"2031-06-{time}" for time in ("02,22:00", "02,23:00", "02,0:00", "03,1:00")), header="date,time"
)
QUARTERS = load_at("2031-06-02 00:30", "2031-06-02 00:45", "2031-06-02 01:00", "2031-06-02 01:15")
INTERVALS = load_at(
    *(f"2031-06-{time}" for time in ("02,24,1", "02,24,2", "03,1,1", "03,1,2")), header="date,he,interval"
)


def offered(load, titles, cells):
    offers = problem_of(load=load, offers=f"gen,mw,price,{titles}\n1,120,7,{cells}").offers
    return (np.flatnonzero(offers.is_given[0]) + 1).tolist()


@pytest.mark.parametrize("load", [STARTS, ENDS, HOURS, ENDING_STAMPS])
@pytest.mark.parametrize(
    ("titles", "cells", "periods"),
    [
        ("period", "2031-06-02", [1, 2]),
        ("Delivery Date", "06/03/2031 00:00", [3, 4]),
        ("date,Hour Ending", "2031-06-02,24:00", [2]),
        ("OPR_DT,HE", "20310602,24", [2]),
        ("date,hour", "3 Jun 2031,1", [3]),
        ("year,month,day,hour_beginning", "2031,Jun,2,23", [2]),
        ("interval_start", "2031-06-03T00:00", [3]),
        ("interval_start,interval_end", "2031-06-02 23:00,2031-06-03 00:00", [2]),
        ("date,time", "2031-06-03,01:00 - 02:00", [4]),
        ("period,hour_ending", "3,1", [3]),
        ("interval", "4", [4]),
        ("period", "t4", [4]),
        ("period", "23:00-24:00", [2]),
        ("period", "20310603", [3, 4]),
    ],
)
def test_any_form_of_time_fits_any_load_table(load, titles, cells, periods):
    assert offered(load, titles, cells) == periods


@pytest.mark.parametrize(
    ("load", "titles", "cells", "periods"),
    [
        (MIDNIGHT_LAST, "period", "2031-06-02", [1, 2, 3]),
        (MIDNIGHT_LAST, "date,time", "2031-06-02,0:00", [3]),
        (INTERVALS, "period", "2031-06-02", [1, 2]),
        (INTERVALS, "date,he,interval", "2031-06-03,1,2", [4]),
        (INTERVALS, "time", "2031-06-02 23:30", [2]),
        (QUARTERS, "date,HE", "2031-06-02,2", [3, 4]),
        (QUARTERS, "hour,minute", "1,15", [4]),
        (QUARTERS, "HE,interval", "1,4", [2]),
        (QUARTERS, "date,period", "2031-06-02,3", [1]),
        (load_at(0, 1, 2, header="hour"), "hour", "1", [2]),
        (load_at(0, 1, 2, header="hour"), "hour ending", "1", [1]),
        (load_at(0, 1, 2, header="hour"), "period", "1", [1]),
        (load_at(6, 7, 8, header="hour"), "hour", "H7", [2]),
        ("scale\n1\n1", "hour", "2", [2]),
        (STARTS.replace("time", "delivery"), "delivery", "2031-06-02 23:00", [2]),
        (STARTS.replace(":00,", ":00+02:00,"), "time_utc", "2031-06-02 22:00", [3]),
        (STARTS, "datetime_beginning_utc,datetime_beginning_ept", "2031-06-03 03:00,2031-06-02 23:00", [2]),
        (STARTS, "date,hour", ",", [1, 2, 3, 4]),
    ],
)
def test_counts_and_zones_follow_the_load_table(load, titles, cells, periods):
    assert offered(load, titles, cells) == periods


@pytest.mark.parametrize(
    ("load", "titles", "cells", "message"),
    [
        (STARTS, "hour", "23", "may count from 0 or from 1"),
        (STARTS, "date,HE", "2031-06-02,1", "row 2: date '2031-06-02' with HE '1' is no period of the load table"),
        (STARTS, "start_time,end_time", "2031-06-02 22:00,2031-06-03 00:00", "is no period"),
        (STARTS, "time", "22:00 - 24:00", "is no period"),
        (STARTS, "start_date", "2031-06-02", "unknown column 'start_date'"),
        (STARTS, "step", "1", "unknown column 'step'"),
        (STARTS, "month", "6", "fits periods 1 and 4"),
        (STARTS, "season", "summer", "seems to say when"),
        ("hours,scale\n4,1\n4,1", "hour", "2", "periods are not hours"),
        ("scale\n1", "date", "2031-06-02", "the load table has no times"),
    ],
)
def test_a_time_in_doubt_is_refused(load, titles, cells, message):
    with pytest.raises(InputError, match=f"tiny.offers.csv.*{message}"):
        offered(load, titles, cells)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [("period,last_period", "2031-06-02,2031-06-02"), ("date,hour", "2031-06-02,\ncap,p_mw,1,1,90,2031-06-03,1")],
)
def test_the_hour_that_ends_at_midnight_is_within_the_budget_of_its_day(titles, cells):
    budgets = problem_of(load=ENDS, constraints=f"{TERMS},{titles}\nfuel,energy_mwh,1,1,900,{cells}").budgets
    assert (budgets.first[0], budgets.stop[0]) == (0, 2)


def test_a_study_gives_such_times_back_as_periods(tmp_path):
    offers = "gen,date,HE,mw,price\n1,2031-06-02,,120,5\n1,2031-06-03,1,120,7"
    constraints = f"{TERMS},date,HE\ncap,p_mw,1,1,90,2031-06-02,24\ncap,p_mw,2,1,,,"
    study = study_of(tmp_path, load=STARTS, offers=offers, constraints=constraints)
    assert study.table("offers").period.tolist() == [1, 2, 3]
    assert study.replace(constraints=study.table("constraints")).problem.constraints.period.tolist() == [1]


def test_a_format_that_hides_the_time_of_day_hides_midnight_too():
    times = [datetime(2031, 6, 3, hour) for hour in range(3)]
    rows = [[1, (time, "yyyy-mm-dd"), 120, price] for time, price in zip(times, (10, 20, 90))]
    problem = problem_of(load=load_at(*times), offers=workbook(["gen", "period", "mw", "price"], *rows))
    assert problem.offers.price.tolist() == [[[10, 20, 90]]]
    serials = "gen,period,mw,price\n1,48002,120,10\n1,48002.04167,120,20"
    assert problem_of(load=load_at(*times[:2]), offers=serials).offers.price.tolist() == [[[10, 20]]]
    text = "gen,period,mw,price\n1,2031-06-03,120,10\n1,2031-06-03 01:00,120,20\n1,2031-06-03 02:00,120,90"
    with pytest.raises(InputError, match="row 2: may be for its whole day or for 00:00"):
        problem_of(load=load_at(*times), offers=text)

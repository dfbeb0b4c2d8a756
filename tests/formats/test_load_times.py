"""The ways in which load files tell the time."""

import io
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from tests.support import problem_of
from ucli import InputError


def load_of(header, labels):
    """A load that rises from row to row, so that it shows the order in which they are read."""
    return f"{header},load_mw\n" + "".join(f"{label},{50 + row / 8}\n" for row, label in enumerate(labels))


def read(header, labels):
    """The periods' lengths, if the rows keep their order, and the notices."""
    notices = []
    problem = problem_of(load=load_of(header, labels), units="gen", notify=notices.append)
    assert problem.total_load_mw.tolist() == pytest.approx([50 + row / 8 for row in range(len(labels))])
    return problem.periods.hours.tolist(), " ".join(notices)


def on(day, *times, between=" "):
    return [f"{day}{between}{time}" for time in times]


def counted(day, counts):
    return on(day, *counts, between=",")


def quarters(*hours):
    return [f"{hour:02}:{minute:02}" for hour in hours for minute in (0, 15, 30, 45)]


FORMS = {
    "unnamed time column": ("", on("2030-01-01", "00:00:00", "00:15:00"), 0.25),
    "as pandas reads that back": ("Unnamed: 0", on("2030-01-01", "00:00:00", "00:15:00"), 0.25),
    "unnamed beside a count": (",period", on("2030-01-01", "00:00,1", "00:30,2"), 0.5),
    "row index and unnamed times": (",Unnamed: 0", ["0,00:00", "1,00:15"], 0.25),
    "times under any name": ("Zeitstempel", on("01.01.2030", "00:00", "00:15"), 0.25),
    "date and hour": ("Date,Hour", counted("2030-01-01", [1, 2]), 1),
    "hours ending": ("Date,HE", counted("1/31/2030", [23, 24]) + counted("2/1/2030", [1]), 1),
    "one hour of each date": ("Date,Hour", ["2030-01-01,24", "2030-01-02,1"], 1),
    "hours beginning": ("Date,Hour", counted("2030-01-01", [22, 23]) + counted("2030-01-02", [0]), 1),
    "hours of the year": ("date,hour", counted("2030-01-02", [47, 48]) + counted("2030-01-03", [49]), 1),
    "date and time": ("Date,Time", ["2030-01-01,23:30", "2030-01-01,24:00", "2030-01-02,00:30"], 0.5),
    "midnight ends the date": ("Date,Time", counted("2030-01-01", ["22:00", "23:00", "00:00"]), 1),
    "date and 0130": ("Date,Time", counted("20300101", ["0030", "0100", "0130"]), 0.5),
    "date and fraction of a day": ("Date,Time", counted("47484", [0, 0.0208333, 0.0416667]), 0.5),
    "hours from zero": ("hour", [0, 1], 1),
    "periods from zero": ("period", [0, 1, 2], 1),
    "labelled hours": ("hour", ["H01", "H02"], 1),
    "decimal hours": ("hour", [0, 0.25, 0.5], 0.25),
    "hours that wrap": ("hour", [*range(24), *range(24)], 1),
    "hours ending that wrap": ("Hour Ending", [23, 24, 1, 2], 1),
    "half-hours that wrap": ("period", [*range(1, 49), 1], 0.5),
    "24:00": ("time", ["23:00", "24:00", "01:00"], 1),
    "24:00 with an offset": ("time", ["2030-01-01T23:00+01:00", "2030-01-01T24:00+01:00"], 1),
    "year month day period": ("Year,Month,Day,Period", counted("2030,1,1", [1, 2]), 1),
    "five minutes": ("Year,Month,Day,Period", [*counted("2030,1,1", range(1, 289)), "2030,1,2,1"], 1 / 12),
    "hour and minute": ("Year,Month,Day,Hour,Minute", ["2030,12,31,23,30", "2031,1,1,0,0"], 0.5),
    "no year": ("Month,Day,Hour", ["Feb,28,24", "Mar,1,1"], 1),
    "numbered days": ("day,hour", ["1,24", "2,1"], 1),
    "days": ("date,period", ["2030-01-01,1", "2030-01-02,2"], 24),
    "excel serials": ("time", [47484, 47484.01042, 47484.02083], 0.25),
    "unnamed excel serials": ("", [47484, 47484.04167], 1),
    "unix times": ("timestamp", [1893456000, 1893456900], 0.25),
    "named months": ("time", [*on('"Jul 1, 2030', '11 PM"', '11:30 PM"'), "Tue 02-Jul-30 00:00"], 0.5),
    "september": ("time", on("1 Sept 2030", "00:00", "00:30"), 0.5),
    "intervals": ("MTU (CET/CEST)", ["01.01.2030 00:00 - 01.01.2030 00:15", "01.01.2030 00:15 - 01.01.2030 00:30"], 0.25),
    "one interval": ("time", ["00:00-00:30"], 0.5),
    "intervals like offsets": ("time", on("2030-01-01", "00:00-01:00", "01:00-02:00"), 1),
    "offsets like intervals": ("time", on("2030-01-01", "04:00-05:00", "05:00-05:00"), 1),
    "start and end": ("end,start", ["00:30,00:00", "01:00,00:30"], 0.5),
    "interval of the hour": ("Delivery Date,Delivery Hour,Delivery Interval", counted("01/15/2030", ["1,3", "1,4", "2,1"]), 0.25),
}  # fmt: skip


@pytest.mark.parametrize(("header", "labels", "length"), FORMS.values(), ids=FORMS)
def test_forms_of_time(header, labels, length):
    assert read(header, labels)[0] == pytest.approx([length] * len(labels))


CLOCK_CHANGES = {
    "clocks go forward": ("time,hours", on("2030-03-31", "00:00,1", "01:00,1", "03:00,1", "04:00,1"), 1),
    "forward at once": ("time", on("2030-03-31", "01:00", "03:00", "04:00"), 1),
    "forward in quarters": ("time", on("2030-03-31", *quarters(1, 3)), 0.25),
    "forward in America": ("Time Stamp,Time Zone", on("03/10/2030", "00:00,EST", "01:00,EST", "03:00,EDT"), 1),
    "forward, hours ending": ("Date,Hour", counted("2030-03-10", [1, 2, 4, 5]), 1),
    "forward, counted through": ("Date,Hour", [*counted("2030-03-31", range(1, 24)), "2030-04-01,1"], 1),
    "forward, 46 half-hours": ("Date,Period", counted("2030-03-31", range(1, 47)) + counted("2030-04-01", range(1, 49)), 0.5),
    "forward with offsets": ("time", on("2030-03-31", "01:00+01:00", "03:00+02:00"), 1),
    "clocks go back": ("time", on("2030-10-27", "01:00", "02:00", "02:00", "03:00"), 1),
    "back with hours": ("time,hours", on("2030-10-27", "01:00,1", "02:00,1", "02:00,1", "03:00,1"), 1),
    "back in quarters": ("time", on("2030-10-27", *quarters(1, 2, 2, 3)), 0.25),
    "back with zone names": ("time", on("11/03/2030", "00:00 EDT", "01:00 EDT", "01:00 EST", "02:00 EST"), 1),
    "back with a flag": ("OperDay,HourEnding,DSTFlag", counted("11/03/2030", ["01:00,N", "02:00,N", "02:00,Y", "03:00,N"]), 1),
    "back with a mark": ("Date,Hour", counted("2030-11-03", ["01", "02", "02X", "03"]), 1),
    "back, counted through": ("Date,Hour", [*counted("2030-10-27", range(1, 26)), "2030-10-28,1"], 1),
    "back, 25 as the extra hour": ("OPR_DT,OPR_HR", counted("2030-11-03", [1, 2, 25, *range(3, 25)]), 1),
    "back, 100 quarters": ("Date,Period", [*counted("2030-10-27", range(1, 101)), "2030-10-28,1"], 0.25),
    "back in the south": ("time", on("2030-04-07", "01:00", "02:00", "02:00"), 1),
    "back with offsets": ("", on("2030-10-27", "02:00:00+02:00", "02:00:00+01:00"), 1),
}  # fmt: skip


@pytest.mark.parametrize(("header", "labels", "length"), CLOCK_CHANGES.values(), ids=CLOCK_CHANGES)
def test_days_on_which_clocks_change(header, labels, length):
    hours, notices = read(header, labels)
    assert hours == pytest.approx([length] * len(labels))
    assert "clocks" in notices


def test_a_day_of_23_hours_or_of_25():
    assert read("date,hours", ["2030-03-30,24", "2030-03-31,23", "2030-04-01,24"])[0] == [24, 23, 24]
    assert read("date,hours", ["2030-10-27,25", "2030-10-28,24"])[0] == [25, 24]


def test_a_stated_length_wins_over_a_change_of_the_clocks():
    assert read("time,hours", on("2030-03-31", "00:00,1", "01:00,2", "03:00,1")) == ([1, 2, 1], "")


def test_the_skipped_hour_may_be_an_empty_row():
    load = "time,load_mw\n" + "\n".join(on("31.03.2030", "00:00,50", "01:00,60", "02:00,N/A", "03:00,70"))
    problem = problem_of(load=load)
    assert (problem.total_load_mw.tolist(), problem.periods.hours.tolist()) == ([50, 60, 70], [1, 1, 1])


def test_the_newest_row_may_come_first_when_clocks_go_back():
    load = "time,load_mw\n" + "\n".join(on("2030-10-27", "03:00,80", "02:00,70", "02:00,60", "01:00,50"))
    assert problem_of(load=load).total_load_mw.tolist() == [50, 60, 70, 80]


def test_utc_is_preferred_to_local_time():
    labels = ["2030-11-03 01:00,2030-11-03 05:00", "2030-11-03 01:00,2030-11-03 06:00"]
    hours, notices = read("datetime_beginning_ept,datetime_beginning_utc", labels)
    assert (hours, notices) == ([1, 1], "tiny.load.csv: columns that are not used: datetime_beginning_ept")


@pytest.mark.parametrize(
    ("header", "labels", "message"),
    [
        ("time", on("2030-10-20", "01:00", "02:00", "02:00"), "row 4: period 2030-10-20 02:00 is repeated from row 3"),
        ("time", on("2030-10-27", "13:00", "14:00", "14:00"), "is repeated"),
        ("time", on("2030-03-31", "01:00", "02:00", "02:00"), "is repeated"),
        ("time", on("2030-10-27", "01:00", "02:00", "02:00", "02:00"), "is repeated"),
        ("time", on("2030-10-27", "02:00", "02:15", "02:15", "02:30"), "is repeated"),
        ("time_utc", on("2030-10-27", "01:00", "02:00", "02:00"), "is repeated"),
        ("time", on("2030-03-31", "00:00Z", "01:00Z", "03:00Z"), "2 h later"),
        ("time", on("2030-03-30", "00:00", "01:00", "03:00"), "row 3: the next timestamp is 2 h later"),
        ("time", on("2030-03-31", "12:00", "13:00", "15:00"), "2 h later"),
        ("time", on("2030-03-31", "00:00", "01:00", "04:00"), "3 h later"),
        ("time", on("2030-10-27", "00:00", "01:00", "03:00"), "2 h later"),
        ("time", ["00:00 - 00:15", "01:00 - 01:15"], "the intervals last 0.25 h"),
        ("", ["2030-01-01 00:00", "soon"], "row 3: period 'soon' is not a timestamp"),
        ("hour", [1, 2, 2, 3], "period 2 is repeated"),
        ("hour", [*range(1, 24), 1], "period 1 is repeated"),
        ("hour", [0, 1, 3], "2 is missing"),
        ("Date,Hour", counted("2030-07-01", [1, 2, 4]), "2 h later"),
        ("Date,Hour", counted("2030-07-01", range(1, 26)), "row 26: hour 25 lies beyond the end of its day"),
        ("Date,Hour", counted("2030-07-01", [1, "noon"]), "row 3: hour 'noon' is not a number"),
        ("Date,Period", counted("2030-07-01", range(1, 31)), "fills no whole day; add a column hours"),
        ("Year,Month,Day,Period", ["2030,2,30,1"], "row 2: year 2030, month 2 and day 30 are no date"),
        ("Date,Hour", ["9999-12-31,24"], "end of the calendar"),
        ("period,time_step", ["1,0.25", "2,0.25"], "unknown column 'time_step'; if it only describes"),
    ],
)
def test_real_gaps_and_repeats_are_refused(header, labels, message):
    with pytest.raises(InputError, match=f"tiny.load.csv.*{message}"):
        problem_of(load=load_of(header, labels))


@pytest.mark.parametrize("midnight", [timedelta(days=1), datetime(1900, 1, 1)])
def test_dates_and_times_in_a_workbook(midnight):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "load_mw"])
    for day, clock, load in ((1, time(23, 30), 50), (1, midnight, 60), (2, time(0, 30), 70)):
        book.active.append([datetime(2030, 1, day), clock, load])
    book.save(file)
    problem = problem_of(load=file.getvalue())
    assert (problem.total_load_mw.tolist(), problem.periods.hours.tolist()) == ([50, 60, 70], [0.5] * 3)

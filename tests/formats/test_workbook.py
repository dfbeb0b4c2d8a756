"""One workbook with all the tables."""

import logging
from pathlib import Path

import openpyxl
import pytest

import ucli
from tests.support import line_case, write_study

SHEETS = {
    "Units": [["gen", "name", "no_load_cost"], [1, "Coal", 7]],
    "load": [["period", "load_mw", "pmax_Coal"], [1, 50, 45], [2, 60, None]],
    "storage": [["name", "bus", "energy_mwh", "discharge_mw"], ["pack", 2, 9, 3]],
}


def write_book(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save("tiny.xlsx")


@pytest.fixture(autouse=True)
def case(tmp_path, caplog):
    caplog.set_level(logging.INFO, "ucli")
    write_study(tmp_path, line_case())


def test_each_sheet_is_its_table_and_the_others_are_named(caplog):
    write_book(SHEETS, hidden=["storage"])
    problem = ucli.read("tiny.m").problem
    assert (problem.units.no_load_cost[0], problem.pmax_mw[0].tolist(), problem.storage) == (7, [45, 100], None)
    assert "not read: the sheets 'Read me'" in caplog.text
    assert "hidden: the sheets 'storage'" in caplog.text


def test_a_file_of_its_own_comes_first(caplog):
    write_book(SHEETS)
    Path("tiny.load.csv").write_text("load_mw\n70")
    assert ucli.read("tiny.m").problem.total_load_mw.tolist() == [70]
    assert "using tiny.load.csv, and not tiny.xlsx, sheet 'load'" in caplog.text


def test_a_fault_names_the_sheet():
    write_book(SHEETS | {"storage": [*SHEETS["storage"], ["other", 2, -1, 3]]})
    with pytest.raises(ucli.InputError, match=r"tiny\.xlsx, sheet 'storage', row 3: energy_mwh '-1' is below 0"):
        ucli.read("tiny.m")


def test_the_workbook_is_stored_and_never_replaced(cli):
    write_book(SHEETS)
    assert "tiny.xlsx, sheet 'load' exists already" in cli("init", "tiny.m").out
    cli("solve", "tiny.m", "--max-iterations", 2)
    assert "is the database or an input file" in cli("report", "--xlsx", "tiny.xlsx", status=2).err
    write_book({})
    assert "changed on disk since run 1 began: tiny.xlsx." in cli("resume").err
    assert ucli.result().storage_names == ["pack"]


def test_a_report_under_the_cases_name_is_no_input(cli):
    cli("solve", "tiny.m", "--horizon", 1)
    cli("report", "--xlsx", "tiny.xlsx")
    assert "since it is a report of ucli's" in cli("solve", "tiny.m", "--horizon", 1).err


def test_the_active_sheet_wins_a_tie_even_behind_a_chart():
    book = openpyxl.Workbook()
    book.create_chartsheet("chart", 0)
    for name, load_mw in (("low", 40), ("high", 70)):
        book.create_sheet(name).append(["load_mw"])
        book[name].append([load_mw])
    book.active = book["high"]
    book.save("loads.xlsx")
    assert ucli.read("tiny.m", load="loads.xlsx").problem.total_load_mw.tolist() == [70]

"""A workbook gives what its CSV would give."""

import io
from datetime import datetime

import openpyxl
import pytest

from tests.support import problem_of
from ucli import InputError
from ucli.formats.tables.number_formats import cell_text

STORE = ["name", "bus", "energy_mwh", "discharge_mw", "charge_efficiency"]


def workbook(*rows):
    """A cell is a value, or a value with its number format."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells, 1):
            value, number_format = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(row, column, value).number_format = number_format
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("value", "number_format", "text"),
    [
        (0.1, "0%", "10%"),
        (0.0725, "0%", "7.25%"),
        (1, "[Blue]0.0\\ %;[Red]-0.0%", "100%"),
        (90, '0" %"', "90%"),
        (90, "0\\%", "90%"),
        (90, "0_%", "90"),
        (50, '0 "kW"', "50 kW"),
        (50, '0 "MW"', "50"),
        (5000, '0.0,"GW"', "5000"),
        (12.5, "[$€-407] #,##0", "12.5"),
        (True, "0%", "True"),
        (datetime(2030, 7, 1), "mm-dd-yy", "2030-07-01"),
        (datetime(2030, 7, 1), "m/d/yy h:mm", "2030-07-01 00:00:00"),
        (datetime(2030, 7, 1, 6), "mm-dd-yy", "2030-07-01 06:00:00"),
    ],
)
def test_cells_say_what_they_show(value, number_format, text):
    assert cell_text(value, number_format) == text


@pytest.mark.parametrize(
    ("role", "rows", "message"),
    [
        ("load", [["scale", "spin_up"], [1, (0.1, "0%")]], "row 2: spin_up '10%' is a percentage"),
        ("load", [["load_mw"], [(50, '0 "kW"')]], "row 2: load_mw '50 kW' is not a number"),
        ("units", [["gen", "pmin_mw"], [1, (0.4, "0.00%")]], "row 2: pmin_mw '40%' is a percentage"),
        ("storage", [[*STORE, "initial_mwh"], ["b", 2, 9, 9, 1, (0.5, "0%")]], "initial_mwh '50%' is a percentage"),
        ("controls", [["kind", "element", "min", "max"], ["shunt", 2, 0, (0.5, "0%")]], "max '50%' is a percentage"),
    ],
)
def test_a_percentage_is_no_quantity(role, rows, message):
    with pytest.raises(InputError, match=message):
        problem_of(**{role: workbook(*rows)})


@pytest.mark.parametrize("cell", [(0.9, "0%"), (90, '0"%"'), 90, "90%"])
def test_a_percentage_under_a_row_of_units_is_converted_once(cell):
    storage = workbook(STORE, [None, None, "MWh", "MW", "%"], ["b", 2, 9, 9, cell])
    assert problem_of(storage=storage).storage.charge_efficiency.tolist() == [0.9]


def test_taps_and_coefficients_may_be_percentages():
    problem = problem_of(
        controls=workbook(["kind", "element", "min", "max"], ["tap", 1, (0.9, "0%"), "110%"]),
        constraints="constraint,variable,element,coefficient,max\na,p_mw,1,50%,90",
    )
    assert [*problem.controls.low, *problem.controls.high, *problem.constraints.coefficient] == [0.9, 1.1, 0.5]


def test_a_scale_keeps_every_bit():
    assert problem_of(load=workbook(["scale"], [(0.1 + 0.7, "0%")])).periods.scale.tolist() == [0.1 + 0.7]

"""A table that is too long is refused at its limit, and what lies beyond is never read."""

import io
import zipfile

import openpyxl
import pytest

from tests.support import problem_of
from ucli import InputError
from ucli.formats.schedule import read_schedule
from ucli.formats.source import MOST_PERIODS, Source
from ucli.formats.tables import load_header, load_table
from ucli.formats.tables.reading import Layout, Limit, read_table


@pytest.mark.parametrize(
    ("role", "header", "limit"),
    [("units", "gen", "100,000 rows"), ("constraints", "max", "500,000 rows")],
)
def test_each_table_has_a_limit(role, header, limit):
    with pytest.raises(InputError, match=f"tiny.{role}.csv: has more than the limit of {limit}"):
        problem_of(**{role: header + "\n1" * 5_000_000})


def test_so_has_a_schedule():
    with pytest.raises(InputError, match=r"s\.csv: has more than the limit of 110,000 rows"):
        read_schedule(Source("s.csv", b"gen,1" + b"\n1,1" * 5_000_000), problem_of(), print)


def test_the_limit_itself_is_allowed_even_under_a_row_of_units(monkeypatch):
    assert load_header.LAYOUT.limit == (MOST_PERIODS, "periods") == (110_000, "periods")
    monkeypatch.setattr(load_header, "LAYOUT", load_header.LAYOUT._replace(limit=Limit(99, "periods")))
    monkeypatch.setattr(load_table, "MOST_PERIODS", 99)
    assert len(problem_of(load="load_mw\nMW" + "\n50" * 99).periods) == 99
    for count, cause in ((100, "has 100 periods"), (101, "has more than the limit of 99 periods")):
        with pytest.raises(InputError, match=cause):
            problem_of(load="load_mw" + "\n50" * count)


def test_a_workbook_is_not_parsed_beyond_the_limit():
    book, whole, damaged = openpyxl.Workbook(write_only=True), io.BytesIO(), io.BytesIO()
    sheet = book.create_sheet()
    for value in ["scale", *range(2000)]:
        sheet.append([value])
    book.save(whole)
    with zipfile.ZipFile(whole) as original, zipfile.ZipFile(damaged, "w") as copy:
        for name in original.namelist():
            copy.writestr(name, original.read(name).replace(b"<v>1999</v>", b"<<<"))

    def read(most_rows):
        read_table(Source("x.xlsx", damaged.getvalue()), Layout("scale".__eq__, Limit(most_rows)), [], print)

    with pytest.raises(InputError, match="more than the limit of 10 rows"):
        read(10)
    with pytest.raises(InputError, match=r"not a readable \.xlsx"):
        read(10_000)

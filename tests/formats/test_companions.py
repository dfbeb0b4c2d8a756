"""A table beside the case is read, or named."""

from pathlib import Path

import pytest

from tests.support import write_study
from ucli.formats.gathering import gather


def notices_with(*names, **given):
    case, notices = write_study(Path()), []
    for name in names:
        Path(name).write_text("scale\n1")
    gather(case, given, notices.append)
    return [notice for notice in notices if notice.startswith("not read")]


NEAR = {
    "storage": "tiny.storages.csv|tiny.Storage.csv|tiny_storage.csv|tiny.storage.csv.csv|tiny.storage.txt|tiny.storage"
    "|tiny.storage.xls|tiny.storage.CSV|Tiny.storage.csv|tiny.m.storage.csv|tiny.stroage.xlsx|tiny.battery.csv"
    "|storage.csv|storage_tiny.csv|tinystorage.csv|tiny..storage.csv|tiny.storage.csv.txt|tiny.storage.ods",
    "units": "tiny-units.csv|tiny.unit.csv|tiny units.xlsx|tiny.generators.csv|tiny.units - Sheet1.csv",
    "load": "tiny.loads.csv|tiny.load (1).csv|tiny.laod.csv|tiny.load2.csv|tiny.demand.tsv|tiny.load .csv",
    "constraints": "tiny.constraint.csv|tiny.contraints.csv",
    "controls": "tiny.control.csv",
    "contingencies": "tiny.contingency.csv",
}


@pytest.mark.parametrize(("role", "name"), [(role, name) for role, names in NEAR.items() for name in names.split("|")])
def test_a_near_name_is_named(role, name):
    notices = notices_with(name)
    if Path(f"tiny.{role}.csv").exists():
        pytest.skip("this file system ignores letter case, so the table is read")
    (notice,) = notices
    assert name in notice
    assert f"tiny.{role}.csv or .xlsx" in notice


@pytest.mark.parametrize(
    "names",
    [
        "tiny.load.csv",
        "tiny_battery.storage.csv",
        "tiny2.load.csv|tiny2_load.csv",
        "tiny_battery.m|tiny_battery.csv|tiny_battery_storage.csv",
        "tiny.schedule.csv|tiny.dispatch.csv|tiny.log|tiny.csv|tiny.costs.csv",
        "tiny.load.png|tiny.load.csv.bak|~$tiny.load.xlsx|._tiny.load.csv",
    ],
)
def test_other_files_are_let_be(names):
    assert notices_with(*names.split("|")) == []


def test_a_role_that_is_given_is_settled():
    assert notices_with("tiny.loads.csv", "winter.csv", load=Path("winter.csv")) == []


def test_a_file_that_is_given_for_another_role_is_read():
    assert notices_with("tiny.outages.csv", load=Path("tiny.outages.csv")) == []


def test_a_near_name_is_named_beside_the_right_one():
    assert notices_with("tiny.load.csv", "tiny.load (1).csv") == [
        "not read: tiny.load (1).csv; to use one as the load table, name it tiny.load.csv or .xlsx, or give it with --load"
    ]

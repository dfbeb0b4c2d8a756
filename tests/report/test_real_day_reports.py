import csv
import json
from pathlib import Path

import pytest

import ucli
from tests.support import line_case, write_study


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_shedding_shows_in_every_summary_and_survives_a_resume(cli, tmp_path):
    study, said = (
        write_study(tmp_path, line_case(), load="hours,load_mw\n1,150\n2,230"),
        "60.0 MWh of load is shed in period 2: bus 2",
    )
    assert said in cli("solve", study, "--shed-price", 1000, "--max-iterations", 2).out
    assert said in cli("resume").out
    for options in ([], ["--gap"], ["--prices"], ["--schedules"], ["--runs"]):
        assert said in cli("report", *options).out
    cli("report", "--html", "page.html", "--csv", "tables")
    assert said in Path("page.html").read_text()
    assert [float(row["shed_mw"]) for row in rows_of("tables/shedding.csv")] == pytest.approx([0, 0, 0, 30], abs=1e-4)
    report = json.loads(cli("report", "--json").out)
    assert (report["shed_price"], report["cost"], report["storage_mwh"]) == (1000, pytest.approx(70_500), None)
    assert (len(report["p_mw"]), report["dcline_p_mw"], report["shed_mw"][1][1]) == (2, [], pytest.approx(30))
    assert "60.0 MWh of load is shed" in cli("feasibility", "--id", report["schedule_id"]).out


def test_prices_without_room_to_move_get_a_caveat(cli, tmp_path, monkeypatch):
    """A run keeps the prices of its search where the final ones cannot be solved for."""
    monkeypatch.setattr("ucli.methods.schedules.final_prices.load_shifts_mw", lambda problem: ())
    lossless = line_case(branch=["1 2 0 0.001 0 0 0 0 0 0 1 -360 360"])
    cli("solve", write_study(tmp_path, lossless, load="load_mw\n150\n200"))
    for options in (["--prices"], ["--unit", 1]):
        assert "In period 2 these units have next to no room" in cli("report", *options).out


def test_shedding_cannot_save_an_island_without_a_unit(cli, tmp_path):
    case = line_case(branch=["1 2 0.05 0.1 0.5 0 0 0 0 0 1 -360 360"])
    study = write_study(tmp_path, case, load="load_mw,available_1,available_2\n50,1,1\n50,0,0")
    ended = ucli.solve(ucli.read(study, shed_price=1000), workers=1)
    assert ended.cost is None and "no unit is available to hold the voltage of bus 1" in ended.reason
    assert "period 2" in ended.reason


def test_the_example_with_a_battery_and_reserve(cli):
    cli("init", "case30_battery.m")
    assert "town" in Path("case30_battery.storage.csv").read_text()
    summary = cli("solve", "case30_battery.m", "--gap", 1).out
    assert " reserve" in summary and "MWh charged" in summary
    result = ucli.result()
    assert result.spin_up_mw.sum(axis=0) == pytest.approx([15, 20, 25, 30, 30, 20], abs=0.01)
    assert result.storage_p_mw[0, 3] > 0 and result.storage_mwh[0, -1] >= 20 - 1e-3 and not result.commitment[1, 0]
    assert (result.spin_names, result.spin_price.min() >= 0.2) == (["spin_down", "spin_up"], True)

    assert "Clearing prices of reserve" in cli("report", "--prices").out
    assert "for reserve" in cli("report", "--unit", 1).out
    cli("report", "--csv", "tables", "--html", "page.html")
    assert [float(row["energy_mwh"]) for row in rows_of("tables/storage.csv")] == pytest.approx(
        result.storage_mwh[0], abs=1e-5
    )
    costs = sum(
        float(value) for row in rows_of("tables/dispatch.csv") for name, value in row.items() if name.endswith("_cost")
    )
    assert costs == pytest.approx(result.cost, abs=0.01)
    assert "Stored energy" in Path("page.html").read_text() and len(rows_of("tables/reserves.csv")) == 12

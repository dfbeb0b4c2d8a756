"""What reports say of soft limits, interfaces, the parts of LMPs and curtailment."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from tests.market_cases import both_lines
from tests.support import line_case, twin_lines, write_study
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source


def rows_of(name):
    with Path("out", f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def stressed_day(tmp_path, cli):
    load = "time,load_mw,spin_up\n2030-07-01 00:00,50,\n2030-07-01 01:00,100,15"
    write_study(tmp_path, twin_lines("40 0 0"), units="gen,available\n2,0", load=load, constraints=both_lines(",88,,8"))
    return cli("solve", "tiny.m", "--overload-price", 5, "--reserve-price", 20).out


def test_every_summary_says_what_gave_way(stressed_day, cli):
    Path("s.csv").write_text("gen,1,2\n1,1,1\n2,0,0")
    prices = "--overload-price", 5, "--reserve-price", 20
    screens = [
        cli("report", *flag).out for flag in (["--gap"], ["--prices"], ["--congestion"], ["--runs"], ["--compare", 1])
    ]
    screens.append(cli("feasibility", "tiny.m", "--schedule", "s.csv", *prices).out)
    cli("report", "--html", "page.html")
    for text in (stressed_day, *screens, Path("page.html").read_text("utf-8")):
        assert "spin_up is short by 15.0 MW in period 2, for $ 300.00" in text
        assert "constraint west is missed by 12.0 MW in period 2, for $ 96.00" in text
        assert "is overloaded by 10.0 MVA in period 2" in text
    assert "100 overloads + 96 missed constraints + 300 reserve shortfall" in stressed_day


def test_the_tables_and_the_json_list_each_miss(stressed_day, cli):
    cli("report", "--csv", "out", "--xlsx", "out.xlsx", "--case", 2, "peak.m")
    result = json.loads(cli("report", "--json").out)
    assert (result["overload_price"], result["reserve_price"]) == (5, 20)
    assert result["cost"] == pytest.approx(1500 + sum(miss["cost"] for miss in result["missed"]), abs=0.01)
    assert [(row["time"], row["kind"]) for row in rows_of("missed")] == [
        ("2030-07-01 01:00", kind) for kind in ("overload", "overload", "constraint", "reserve")
    ]
    assert [float(row["flow_mw"]) for row in rows_of("interface_flows")] == pytest.approx([50, 100], abs=0.01)
    assert result["interface_price"][0] == pytest.approx([0, 8], abs=0.01)
    assert [float(row["short_mw"]) for row in rows_of("reserves")] == pytest.approx([0, 15], abs=0.01)
    assert {row["name"] for row in rows_of("dispatch")} == {"1", "2"}
    assert "penalties" not in Path("peak.m").read_text()


def test_an_interface_is_priced_at_the_difference_across_it(tmp_path, cli):
    write_study(tmp_path, twin_lines("0 0 0"), load="scale\n0.5\n1", constraints=both_lines(",70,,"))
    cli("solve", "tiny.m", "--window", 1, "--lookahead", 0)
    result = json.loads(cli("report", "--json", "--congestion", "--prices").out)
    (interface,) = result["congestion"]["interfaces"]
    assert (interface["periods"], interface["highest_price"]) == ("period 2", pytest.approx(20, abs=0.01))
    energy, loss, congestion = (np.array(part)[:, 1] for part in result["price_parts"].values())
    assert np.array([energy, loss, congestion]) == pytest.approx(np.array([[30, 30], [0, 0], [-20, 0]]), abs=0.01)


def test_without_congestion_the_losses_explain_the_lmps(tmp_path, cli):
    write_study(tmp_path, load="scale\n1")
    cli("solve", "tiny.m")
    cli("report", "--csv", "out")
    assert [float(row["price_congestion"]) for row in rows_of("prices")] == pytest.approx([0] * 3, abs=1e-3)
    assert float(rows_of("prices")[0]["price_loss"]) < -0.05


def test_the_parts_add_up_and_two_have_no_mean(solved_case30, cli):
    cli("report", "--csv", "out")
    columns = ("price_p", "price_energy", "price_loss", "price_congestion", "load_mw")
    price, energy, loss, congestion, load = np.array(
        [[float(row[name]) for row in rows_of("prices")] for name in columns]
    )
    assert energy + loss + congestion == pytest.approx(price, abs=1e-5)
    assert (load @ loss, load @ congestion) == pytest.approx((0, 0), abs=0.01)
    assert abs(congestion).max() > 0.01
    assert "The parts of the LMPs" in cli("report", "--prices").out


def test_curtailment_is_of_the_units_with_a_forecast(tmp_path, cli):
    units = "gen,fuel,pmin_mw\n1,wind,0\n2,gas,"
    load = "hours,load_mw,pmax_1,available_1\n2,50,80,1\n1,50,40,1\n1,50,90,0"
    write_study(tmp_path, line_case(), units=units, load=load, offers="gen,mw,price\n2,70,30")
    assert "60.0 MWh of the Pmax in the load table is curtailed" in cli("solve", "tiny.m").out
    for table in json.loads(cli("report", "--json", "--earnings").out)["earnings"].values():
        assert {row["fuel"]: row["curtailed_mwh"] for row in table} == {
            "wind": pytest.approx(60, abs=0.01),
            "gas": None,
        }


def test_a_solved_case_has_the_periods_limits_and_the_units_on_a_trajectory(tmp_path, cli):
    units = "gen,pmin_mw,initial_h,startup_ramp_mw_h\n2,50,-9,40"
    write_study(tmp_path, twin_lines("60 0 90"), units=units, load="load_mw,rate_1,qmax_1\n60,40,7\n150,,")
    cli("solve", "tiny.m")
    cli("report", "--case", 1, "first.m")
    case = read_case(Source.load(Path("first.m")))
    assert (case.column("gen", "GEN_STATUS").tolist(), case.column("gen", "PG")[1]) == ([1, 1], pytest.approx(10))
    assert (case.column("gen", "QMAX")[0], case.column("branch", "RATE_C").tolist()) == (7, [60, 90])


def test_a_comparison_names_what_differs(tmp_path, cli):
    write_study(tmp_path, line_case(), load="load_mw\n50")
    cli("solve", "tiny.m")
    write_study(tmp_path, line_case(), load="load_mw,rate_1\n50,45", offers="gen,mw,price\n1,70,9")
    cli("solve", "tiny.m", "--overload-price", 3)
    shown = cli("report", 1, "--compare", 2).out
    assert [
        word for word in ("overload price", "rate_BRANCH", "units with offers", "overloads") if word not in shown
    ] == []
    assert "pmax_GEN" not in shown


def test_a_comparison_of_hard_and_soft_limits_names_only_the_prices(tmp_path, cli):
    constraints = "constraint,variable,element,coefficient,max\nfuel,energy_mwh,1,1,500\nwest,flow_mw,1,1,90"
    write_study(tmp_path, twin_lines(), load="load_mw,spin_up\n50,5", constraints=constraints)
    cli("solve", "tiny.m", "--contingencies", "branches")
    cli(
        "solve",
        "tiny.m",
        "--contingencies",
        "branches",
        "--overload-price",
        3,
        "--reserve-price",
        9,
        "--shed-price",
        99,
    )
    differing = json.loads(cli("report", 1, "--compare", 2, "--json").out)["comparison"]["input"]
    assert [next(iter(row.values())) for row in differing] == ["shed price", "overload price", "reserve price"]

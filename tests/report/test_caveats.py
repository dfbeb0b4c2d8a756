"""What every report says beside the cost, and what it advises."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import ucli
from tests.support import line_case, twin_lines, write_study
from ucli.report.page.diagram import _colours
from ucli.report.page.plots import charted_percent
from ucli.report.terminal import percent

STORE = "name,bus,energy_mwh,initial_mwh,discharge_mw\nb,2,1,0,1"
THREE_GENS = {"gen": [f"{bus} 0 0 100 -100 1 100 1 100 10" for bus in (1, 2, 2)], "gencost": ["2 0 0 2 10 0"] * 3}


def reports(cli, *screens):
    """The text of each of these screens, of the page and of the notebook's summary."""
    cli("report", "--html", "page.html", "--csv", "tables")
    shown = [cli("report", *options.split()).out for options in ("", "--runs", "--compare 1", *screens)]
    return [*shown, Path("page.html").read_text("utf-8"), ucli.result()._repr_html_()]


def run_table():
    (row,) = csv.DictReader(Path("tables/run.csv").read_text().splitlines())
    return row


def test_secure_says_what_it_counts_on_of_the_available_generators(cli, tmp_path):
    units = "gen,response_mw,available\n2,45,1\n3,,0"
    study = write_study(tmp_path, twin_lines(**THREE_GENS), units=units, load="load_mw\n90", storage=STORE)
    cli("solve", study, "--contingencies", "branches", "--response-minutes", 15, "--shed-price", 1000)
    texts, check = reports(cli, "--security"), ucli.check(ucli.result().schedule_id)
    verdict = cli("feasibility", "--id", check.schedule_id).out
    for text in (*texts, verdict, check._repr_html_(), run_table()["security"]):
        assert "counts on redispatch within 15 minutes, with no limit on it for 1 of 2 units" in text
    data = json.loads(cli("report", "--json", "--runs").out)
    response = {"security": "corrective", "redispatch": True, "minutes": 15, "units": 2, "unlimited_units": 1}
    assert data["response"] == data["runs"][0]["response"] == check.to_json()["response"] == response


def test_units_that_may_not_move_are_no_redispatch(cli, tmp_path):
    study = write_study(tmp_path, twin_lines(), units="gen,response_mw\n1,0\n2,0", load="load_mw\n50")
    assert "this counts on no redispatch" in cli("solve", study, "--contingencies", "branches").out


def test_a_check_in_a_notebook_says_that_linear_contingencies_are_not_secured(tmp_path):
    study = write_study(tmp_path, twin_lines(), load="load_mw\n50")
    check = ucli.check([[1], [0]], ucli.read(study, contingencies="branches", linear_contingency_price=4))
    assert "not secured under AC; 2 linear contingencies" in check._repr_html_()


def test_a_dc_schedule_that_fails_has_its_dc_cost_and_no_other_method_has_one(cli, tmp_path):
    case = line_case(gen=["1 0 0 5 -5 1 100 1 100 20", "2 0 0 100 -100 1 100 1 100 10"])
    study = write_study(tmp_path, case, load="load_mw\n87.7")
    cli("solve", study, "--method", "dc", status=3)
    for text in reports(cli):
        assert "DC cost" in text and "$ 877.00 on the DC network" in text
    assert float(run_table()["dc_cost"]) == pytest.approx(877)
    cli("solve", study)
    data = json.loads(cli("report", "--compare", 1, "--json").out)
    assert (data["dc_cost"], data["comparison"]["dc_cost"]) == (None, pytest.approx(877))


def test_the_dc_cost_is_that_of_the_true_curves(tmp_path):
    """Marginal costs are equal at 82 and 41 MW."""
    study = write_study(tmp_path, line_case(gencost=["2 0 0 3 0.1 0 0", "2 0 0 3 0.2 0 0"]), load="load_mw\n123")
    assert ucli.solve(study, method="dc").dc_cost == pytest.approx(0.1 * 82**2 + 0.2 * 41**2, abs=0.01)


def test_hybrids_estimate_is_no_dc_cost(solved_case30):
    assert ucli.result().dc_cost is None


def test_a_run_at_its_limit_says_how_to_resume(cli, tmp_path):
    cli("solve", write_study(tmp_path, load="scale\n1\n0.5"), "--max-iterations", 1, status=3)
    *texts, in_notebook = reports(cli, "--gap")
    assert all("ucli resume" in text for text in texts) and "ucli.resume(1) goes on" in in_notebook


@pytest.mark.parametrize("tables", [{"load": "load_mw\n500"}, {"case": twin_lines("1 0 0"), "load": "load_mw\n150"}])
def test_the_page_of_a_hopeless_run_has_a_next_step_and_no_solid_chart(cli, tmp_path, tables):
    cli("solve", write_study(tmp_path, **tables), status=3)
    cli("report", "--html", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "This run has no schedule</h2>" in page and "--shed-price" in page and 'class="chart"' not in page


def test_a_remedy_that_leaves_a_little_does_not_remove_all(cli, tmp_path):
    case = twin_lines("25 0 0", gen=["1 0 0 100 -100 1 100 1 200 20", "2 0 0 100 -100 1 100 1 49.9 10"])
    Path("mine.csv").write_text("gen,1\n1,1\n2,0")
    study = write_study(tmp_path, case, load="load_mw\n100")
    assert "removes 99.8% of" in cli("feasibility", study, "--schedule", "mine.csv", status=3).out


def test_only_all_is_100_percent_and_only_none_is_0():
    shares = np.array([0, 1e-4, 0.998, 0.9999, 1])
    assert [percent(share, 1) for share in shares] == ["0.0%", "<0.1%", "99.8%", ">99.9%", "100.0%"]
    assert charted_percent(100 * shares, 1) == pytest.approx([0, 0.1, 99.8, 99.9, 100])


def test_a_colour_scale_says_where_it_is_capped():
    prices = np.r_[np.full(500, 10.0), np.full(500, 30.0), 900]
    assert _colours(prices, "$/MWh", 2)["colorbar"]["ticktext"] == ["10.00", "15.00", "20.00", "25.00", "≥ 30.00"]

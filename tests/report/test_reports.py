import csv
import json
from pathlib import Path

import pytest

import ucli
from tests.support import ucli_process, write_study


def rows(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((), ["$ 12,232.04", "2,160 no-load + 200 starts", "gen 4  ·········■■■■■■···"]),
        (("--gap",), ["lower bound $", "is not a bound", "Best cost 12,232.04"]),
        (("--schedules",), ["infeasible", "12,232.04"]),
        (("--prices",), ["largest Q"]),
        (("--runs",), ["hybrid", "converged"]),
        (("--unit", 4), ["gen 4 at bus 27 runs in periods 4-5", "a loss of", "branch 10 (6-8)"]),
        (("--congestion",), ["branch 10 (6-8)", "congestion rent of $", "losses of"]),
        (("--earnings",), ["By unit", "shortfall $"]),
        (("--unit", 5), ["the schedule"]),
    ],
)
def test_screens_fit_80_columns(options, expected, cli, solved_case30):
    out = cli("report", *options).out
    assert [text for text in expected if text not in out] == []
    assert max(map(len, out.splitlines())) <= 80 and "\x1b" not in out


def test_an_ascii_terminal_gets_an_ascii_chart(solved_case30):
    assert "gen 4  .........######..." in ucli_process("report", environment={"PYTHONIOENCODING": "ascii"}).stdout


def test_json_grows_with_the_other_flags(cli, solved_case30):
    data = json.loads(cli("report", "--json", "--gap", "--schedules", "--runs").out)
    assert data["history"][-1]["gap"] == data["gap"]
    assert min(schedule["cost"] or 1e9 for schedule in data["schedules"]) == data["cost"] == data["runs"][0]["cost"]


def test_csv_tables_add_up(cli, solved_case30):
    cli("report", "--csv", "out")
    dispatch, flows = rows("out/dispatch.csv"), rows("out/flows.csv")
    assert sum(
        float(value) for row in dispatch for name, value in row.items() if name.endswith("_cost")
    ) == pytest.approx(12_232.04, abs=0.01)
    losses = sum(float(row["p_from_mw"]) + float(row["p_to_mw"]) for row in flows if row["period"] == "4")
    assert sum(float(row["p_mw"]) for row in dispatch if row["period"] == "4") - losses == pytest.approx(
        189.2, abs=1e-3
    )
    assert len(rows("out/voltages.csv")) == len(rows("out/prices.csv")) == 30 * 6
    assert ucli.check("out/commitment.csv", "case30.m").feasible


def test_names_stay_text_everywhere(cli, tmp_path):
    units = "gen,name,no_load_cost,plant\n1,=A1,0,\n2,[red]<b>$x^$\x1b[2J,50,"
    assert (
        "[red]<b>"
        in cli("solve", write_study(tmp_path, units=units, load="scale\n1\n1.5"), "--method", "lagrangian").out
    )
    out = cli("report", "--unit", 2, "--csv", "out", "--html", "page.html").out
    assert "[red]<b>$x^$" in out and "\x1b" not in out
    assert rows("out/dispatch.csv")[0]["name"] == "'=A1"
    page = Path("page.html").read_text("utf-8")
    assert "[red]&lt;b&gt;$x^$" in page and "[red]<b>" not in page
    assert all(f"<h2>{title}</h2>" in page for title in ("P multipliers", "Q multipliers", "ℓ1 mismatch"))


def test_an_unwritable_target_is_a_clear_error(cli, solved_case30):
    assert "cannot write the file" in cli("report", "--html", "ucli.db/page.html", status=2).err
    assert "neither a gen row from 1 to 6" in cli("report", "--unit", 9, status=2).err
    assert "is the database or an input" in cli("report", "--html", "ucli.db", status=2).err

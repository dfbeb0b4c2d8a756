"""Databases that earlier releases wrote. Each `runs_*.db` is made by released/write_samples.py.

It holds a finished, a limited and a killed run of each method, and then one of timestamps under a blank header.
From format 0003 on, an unfinished rolling run and an unfinished secure one follow. From 0004 on, so do a killed
secure run of units with ramp limits, and a check.
"""

import json
import shutil
import sqlite3
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

import ucli
from tests.store.released.write_samples import FILES
from tests.store.test_database import sql
from tests.support import ROOT, write_study
from ucli.problem import tolerances

RELEASED = ROOT / "tests/store/released"
SAMPLES = pytest.mark.parametrize("sample", sorted(RELEASED.glob("runs_*.db")), ids=lambda path: path.stem)


def opened(sample):
    shutil.copy(sample, "ucli.db")
    return json.loads(sample.with_suffix(".json").read_text())


def is_as_reported(report):
    """Flows are computed anew from the stored voltages, and so agree only to the last digits."""
    now, flows = ucli.result(report["run"]).to_json(), [key for key in report if key.startswith(("flow_", "losses_"))]
    assert all(now[key] == report[key] or np.allclose(now[key], report[key], rtol=0, atol=1e-10) for key in flows)
    return all(now[key] == report[key] for key in report if key not in flows)


@SAMPLES
def test_every_run_reports_the_same(sample, cli):
    for report in opened(sample):
        assert is_as_reported(report)
        assert f"Run {report['run']}" in cli("report", report["run"]).out


def test_a_file_with_a_raw_case_is_not_upgraded_without_the_reader_of_those(cli, monkeypatch):
    opened(RELEASED / "runs_0001.db")
    sql("UPDATE run_files SET name = 'grid.RAW' WHERE role = 'case' AND run_id = 2")
    before = Path("ucli.db").read_bytes()
    monkeypatch.setitem(sys.modules, "powerio", None)
    assert "'.[psse]'" in cli("report", status=2).err and Path("ucli.db").read_bytes() == before


def test_a_read_only_file_is_reported_and_not_resumed(cli, monkeypatch):
    def read_only(path, connect=sqlite3.connect, **options):
        return connect(f"file:{path}?mode=ro", uri=True, **options) if path else connect(path, **options)

    reports = opened(sample := RELEASED / "runs_0001.db")
    monkeypatch.setattr(sqlite3, "connect", read_only)
    assert is_as_reported(reports[0])
    assert "read-only" in cli("resume", 2, status=2).err
    assert Path("ucli.db").read_bytes() == sample.read_bytes()


@SAMPLES
def test_every_run_resumes_with_its_schedule_and_a_valid_bound(sample):
    reports = opened(sample)[:9]
    optimum = min(report["cost"] or 1e99 for report in reports)
    for before in reports:
        steps = []
        limit = before["iterations"] + 5 if before["method"] == "lagrangian" else None  # it takes a hundred to end
        after = ucli.resume(
            before["run"], gap=0.05, max_iterations=limit, on_step=lambda status, steps=steps: steps.append(status.step)
        )
        assert after.run == before["run"] and (after.status == "converged" or after.iterations == limit)
        assert steps[0].number == before["iterations"] + 1
        for step in steps:
            assert before["cost"] is None or step.cost <= before["cost"]
            assert (before["lower_bound"] or 0) <= (step.lower_bound or 0) <= optimum
        assert after.cost <= optimum * (1.0005 if after.method == "hybrid" else 1.05)


@pytest.mark.parametrize("name", ["runs_0003.db", "runs_0004.db"])
def test_unfinished_rolling_and_secure_runs_resume(name):
    rolling, secure = opened(RELEASED / name)[10:12]
    assert (rolling["status"], secure["status"]) == ("limit", "limit")
    rolled, kept = ucli.resume(rolling["run"]), rolling["windows"]
    assert kept and rolled.windows[: len(kept)] == kept and rolled.cost is not None
    secured = ucli.resume(secure["run"], gap=1)
    assert secure["lower_bound"] <= secured.lower_bound <= secured.cost <= secure["cost"]
    assert secured.unsecured == secure["unsecured"]


def test_a_secure_run_keeps_its_unlimited_response():
    before = opened(RELEASED / "runs_0004.db")[12]
    after = ucli.resume(13, gap=1)
    assert (before["status"], after.run, after.to_json()["response"]["unlimited_units"]) == ("interrupted", 13, 3)
    assert (before["lower_bound"] or 0) <= after.lower_bound <= after.cost <= before["cost"]


def test_a_run_whose_files_are_now_read_otherwise_goes_on_with_its_problem(cli, caplog):
    hourly = opened(RELEASED / "runs_0001.db")[-1]
    summary = " ".join(cli("report", 10).out.split())
    parts = summary.partition("(schedule")[2].partition("Bound")[0].replace(",", "").split()
    assert sum(int(word) for word in parts[1:] if word.isdigit()) == pytest.approx(hourly["cost"], abs=2)
    assert "as an earlier ucli read them" in caplog.text
    after = ucli.resume(10, gap=0.1)
    assert after.run == 10 and hourly["lower_bound"] <= after.lower_bound <= after.cost <= hourly["cost"]


def test_a_run_whose_problem_is_not_reproduced_stays_and_a_new_one_goes_on(caplog):
    hourly = opened(RELEASED / "runs_0001.db")[-1]
    sql("UPDATE problems SET fingerprint = 'unknown' WHERE id = 2")
    steps = []
    quarterly = ucli.resume(10, gap=0.1, on_step=lambda status: steps.append(status.step))
    assert (quarterly.run, "a new run starts from its schedule" in caplog.text) == (11, True)
    assert steps[0].cost is not None and steps[0].lower_bound is None
    assert quarterly.lower_bound <= quarterly.cost < 0.4 * hourly["lower_bound"]
    assert is_as_reported(hourly) and "no longer give its problem" in caplog.text


@pytest.mark.parametrize("role", ["case", "units"])
def test_a_run_whose_files_are_refused_still_shows_its_result(role, cli, caplog):
    reports = opened(RELEASED / "runs_0004.db")
    sql(f"INSERT INTO files VALUES (99, '', x'{zlib.compress(b'refused').hex()}')")
    sql(f"UPDATE run_files SET file_id = 99 WHERE run_id IN (2, 12) AND role = '{role}'")
    for run in (2, 12):
        kept = ("run", "cost", "lower_bound", "commitment", "p_mw", "vm_pu")
        assert is_as_reported({key: reports[run - 1][key] for key in kept})
        assert f"Run {run}" in cli("report", run).out and f"refuses the files of run {run}" in caplog.text
    assert "ring." in cli("resume", 2, status=2).err
    assert is_as_reported(reports[0])


def test_a_damaged_run_does_not_bar_the_others(cli):
    reports = opened(RELEASED / "runs_0004.db")
    sql("UPDATE files SET content = x'00' WHERE id = (SELECT file_id FROM run_files WHERE name = 'quarters.csv')")
    sql("UPDATE checkpoints SET state = x'00' WHERE run_id = 10")
    assert "damaged" in cli("report", 10, status=2).err
    assert is_as_reported(reports[0])


def test_a_new_run_shares_the_problem_of_an_old_one():
    opened(RELEASED / "runs_0004.db")
    for name, text in FILES.items():
        Path(name).write_text(text)
    ucli.solve(ucli.read("ring.m", contingencies="branches"), max_iterations=1)
    assert sql("SELECT count(DISTINCT problem_id) FROM runs WHERE id IN (12, 15)") == [(1,)]


def test_a_schedule_that_fails_todays_verifier_is_not_built_on(tmp_path, monkeypatch, caplog):
    study = write_study(tmp_path, units="gen,pmax_mw,no_load_cost\n1,100.3,\n2,,500", load="scale\n1")
    with monkeypatch.context() as lenient:
        lenient.setattr(tolerances, "_WIDEST_MW", 10)
        lenient.setattr(tolerances, "_SHARE_OF_LOAD", 1)
        lenient.setattr("ucli.methods.hybrid.proof.Proof.may_sweep", lambda _: False)  # it would end the search first
        first = ucli.solve(study, max_iterations=20)
    assert not first.commitment[1].any()
    second = ucli.resume(gap=1)
    assert (second.run, second.commitment[1].all(), "fails today's verifier" in caplog.text) == (2, True, True)


def test_the_first_sample_opens_whole_and_resumes(cli):
    """It holds the 30-bus example: a dc run, a check, and a hybrid and a lagrangian run stopped by limits."""
    shutil.copy(RELEASED / "format_0001.db", "ucli.db")
    assert [(result.method, result.status, result.iterations) for result in map(ucli.result, (1, 2, 3, 4))] == [
        ("dc", "infeasible", 3),
        ("check", "converged", 1),
        ("hybrid", "limit", 18),
        ("lagrangian", "limit", 4),
    ]
    assert ucli.result(3).cost == pytest.approx(12_234.84, abs=0.01)
    assert "in periods 3-5" in cli("feasibility", "--id", 1, status=3).out
    assert ucli.resume(3).gap <= 1e-3
    assert ucli.resume(4, max_iterations=5).iterations == 5

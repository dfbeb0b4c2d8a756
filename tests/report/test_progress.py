import io

from rich.console import Console

import ucli
from tests.support import write_study
from ucli.report.screens import progress
from ucli.running.runner import Activity, Status
from ucli.store.records import Iteration
from ucli.workers.pool import Pool

STATUS = Status(1, Iteration(3, "relax", 12.0, 1000.0, 990.0, None, None, 60), 2)
OPFS = [Activity("OPFs", 200, 800, "first schedule, dispatch round 2")]


def test_a_terminal_shows_a_count_and_a_bar_inside_a_step():
    out = Console(file=io.StringIO(), width=80, force_interactive=True, no_color=True)
    display = progress._Display(out)
    display.update(STATUS, OPFS)
    out.print(display)
    figures, bar = out.file.getvalue().splitlines()[1:]
    assert figures.split()[:3] == ["3", "1,000.00", "1.000%"]
    assert (bar.count("━"), bar.rstrip().endswith("dispatch round 2: 200 of 800 OPFs")) == (3, True)


def test_a_log_gets_the_count_too():
    out = Console(file=io.StringIO())
    progress._Display(out).update(STATUS, OPFS)
    assert out.file.getvalue().endswith("; first schedule, dispatch round 2: 200 of 800 OPFs\n")


def logged(monkeypatch, status, activity_at, seconds):
    """The lines of a log that is updated each second."""
    out, clock = Console(file=io.StringIO()), [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    display = progress._Display(out)
    for clock[0] in range(seconds):
        display.update(status, [activity_at(clock[0])])
    return out.file.getvalue().splitlines()


def test_a_log_falls_silent_while_one_long_task_runs(monkeypatch):
    lines = logged(monkeypatch, STATUS, lambda second: Activity("LP", 0, 1, "lower bound", second), 600)
    assert len(lines) == 6 and lines[-1].endswith("lower bound: LP (5 min 15 s)")


def test_before_the_first_schedule_a_log_gives_the_estimate_and_each_advance(monkeypatch):
    status = Status(1, Iteration(1, "open", 2.0, None, 900.0, 950.0, None, 24), 0)
    lines = logged(monkeypatch, status, lambda second: Activity("OPFs", second, 60, "first schedule"), 60)
    assert len(lines) == 10
    assert "no schedule yet, estimate 950.00, lower bound 900.00" in lines[0]


def test_every_batch_of_a_run_says_what_it_is_for(tmp_path, monkeypatch):
    seen, start = set(), Pool.start
    monkeypatch.setattr(
        Pool, "start", lambda pool, batch: seen.add(batch.purpose or batch.tasks[0].noun) or start(pool, batch)
    )
    ucli.solve("case30_battery.m", max_iterations=12)
    assert {("prices with all units available",), ("first schedule", "dispatch round 1")} <= seen
    assert [purpose for purpose in seen if isinstance(purpose, str)] == []


def test_resume_shows_the_stored_figures_before_its_first_step(tmp_path, cli):
    ucli.solve(write_study(tmp_path), gap=0, max_iterations=3)
    assert cli("resume", "--gap", 1).err.startswith("run 1: iteration 3, ")


def test_a_run_that_ends_with_an_open_gap_is_shown_as_stopped(tmp_path, cli):
    result = ucli.solve(write_study(tmp_path), gap=0)
    summary = cli("report").out
    assert (result.status, result.gap > 0) == ("converged", True)
    assert "Status  stopped: " in summary and "ucli resume 1 --time-limit" in summary
    assert "converged" not in summary + cli("report", "--runs").out

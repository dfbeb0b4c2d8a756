import io

import pytest
from rich.console import Console

import ucli
from tests.support import write_study
from ucli.report import progress
from ucli.run import Activity, Status
from ucli.store.records import Iteration

pytestmark = pytest.mark.real_workers

STATUS = Status(1, Iteration(3, "relax", 12.0, 1000.0, 990.0, None, None, 60), 2)
OPFS = [Activity("OPFs", 200, 800)]


def test_a_terminal_shows_a_count_and_a_bar_inside_a_step():
    out = Console(file=io.StringIO(), width=80, force_interactive=True, no_color=True)
    display = progress._Display(out)
    display.update(STATUS, OPFS)
    out.print(display)
    figures, bar = out.file.getvalue().splitlines()[1:]
    assert figures.split()[:5] == ["3", "relax", "-", "1,000.00", "1.000%"]
    assert (bar.count("━"), bar.rstrip().endswith("OPFs: 200 of 800")) == (7, True)


def test_a_log_gets_the_count_too():
    out = Console(file=io.StringIO())
    progress._Display(out).update(STATUS, OPFS)
    assert out.file.getvalue().endswith("; working on OPFs: 200 of 800\n")


def test_resume_shows_the_stored_figures_before_its_first_step(tmp_path, cli):
    ucli.solve(write_study(tmp_path), gap=0, max_iterations=3)
    assert cli("resume", "--gap", 1).err.startswith("run 1: iteration 3, ")


def test_a_run_that_ends_with_an_open_gap_is_shown_as_stopped(tmp_path, cli):
    result = ucli.solve(write_study(tmp_path), gap=0)
    summary = cli("report").out
    assert (result.status, result.gap > 0) == ("converged", True)
    assert "Status  stopped: " in summary and "ucli resume 1 --time-limit" in summary
    assert "converged" not in summary + cli("report", "--runs").out

import inspect
import sys

import numpy as np
import pytest

import ucli
from tests.support import BUS, case_text, write_study

# Programs rely on these. Names may be added, and none may go.
RUNNING = {"gap", "time_limit", "max_iterations", "workers", "backend", "dispatch", "db", "on_step"}
ARGUMENTS = {
    ucli.read: {"case", "units", "load", "constraints", "horizon", "flow_limit"},
    ucli.solve: {"study", "method", "penalty_c", "penalty_b", "step"} | RUNNING,
    ucli.resume: {"run"} | RUNNING,
    ucli.check: {"schedule", "study", "repair", "workers", "db"},
    ucli.result: {"run", "db"},
}
RESULT_KEYS = """run method status reason cost lower_bound gap iterations opf_solves opf_seconds seconds schedule_id
commitment p_mw q_mvar vm_pu va_deg price_p price_q dcline_p_mw dcline_q_mvar"""


def test_the_public_names_stay(solved_case30):
    for function, names in ARGUMENTS.items():
        assert names <= inspect.signature(function).parameters.keys()
    assert set(RESULT_KEYS.split()) <= ucli.result().to_json().keys()
    check = ucli.check(np.zeros((6, 6)), "case30.m").to_json()
    assert {"feasible", "cost", "violations", "remedies", "schedule_id", "commitment", "repaired"} <= check.keys()
    assert {"period", "kind", "element", "amount", "unit", "text"} <= check["violations"][0].keys()


def test_results_have_a_row_for_every_row_of_the_case(tmp_path):
    case = case_text(bus=["9 4 0 0 0 0 1 1 0 230 1 1.1 0.9", *BUS], dcline=["1 3 1 0 0 0 0 1 1 5 5 0 0 0 0 0 0"])
    result = ucli.solve(ucli.read(write_study(tmp_path, case), horizon=2))
    assert (result.commitment.shape, result.vm_pu.shape) == ((2, 2), (4, 2))
    assert (result.vm_pu[0] == 1).all() and (result.price_p[0] == 0).all() and (result.price_p[1:] > 9).all()
    assert result.dcline_p_mw[:, 0] == pytest.approx([-5, 5])
    assert result.gap == pytest.approx((result.cost - result.lower_bound) / result.cost)


@pytest.mark.real_workers
def test_hybrid_gives_the_same_result_on_the_same_number_of_workers_in_any_order(solved_case30):
    first, other = ucli.result(), ucli.solve("case30.m", gap=0.01, dispatch="round-robin", db="other.db")
    for name in ("cost", "lower_bound", "iterations", "opf_solves"):
        assert getattr(other, name) == getattr(first, name)


def test_limits_end_a_run_and_resume_takes_it_further():
    first = ucli.solve("case30.m", gap=np.float32(5), max_iterations=np.int64(2))
    assert (first.status, first.iterations, first.lower_bound) == ("limit", 2, None)
    second = ucli.resume()
    assert second.status == "converged" and 0.01 < second.gap <= 0.05
    assert ucli.resume().iterations == second.iterations
    assert ucli.resume(gap=0.05).gap <= 5e-4
    with pytest.raises(ucli.InputError, match="iterations already"):
        ucli.resume(max_iterations=2)


@pytest.mark.real_workers
def test_a_time_limit_ends_a_run_inside_a_step():
    result = ucli.solve("case118.m", time_limit=0.01)
    assert (result.status, result.cost, result.iterations) == ("limit", None, 0)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"gap": -1},
        {"workers": 0},
        {"time_limit": np.nan},
        {"step": 1},
        {"workers": 1.5},
        {"gap": "1%"},
        {"time_limit": "10m"},
    ],
)
def test_bad_options_are_refused_before_anything_is_written(options, tmp_path):
    with pytest.raises(ucli.InputError):
        ucli.solve("case30.m", **options)
    assert list(tmp_path.iterdir()) == []


def test_without_mpi4py_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(ucli.InputError, match=r"pip install '\.\[mpi\]'"):
        ucli.solve("case30.m", backend="mpi")


def test_lagrangian_stopped_by_a_limit_and_resumed_equals_an_unbroken_run():
    ucli.solve("case30.m", method="lagrangian", max_iterations=3)
    resumed, unbroken = (
        ucli.resume(max_iterations=7),
        ucli.solve("case30.m", method="lagrangian", max_iterations=7, db="b.db"),
    )
    assert (resumed.iterations, resumed.cost) == (7, unbroken.cost)

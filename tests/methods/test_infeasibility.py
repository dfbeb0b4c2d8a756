"""A run ends without a schedule only after a search or a proof, and says what is at fault."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.support import BRANCH, DC, HYBRID, LAGRANGIAN, case_text, line_case, problem_of, random_problem, run_method
from ucli import verify
from ucli.methods.lagrangian.method import Lagrangian, LagrangianState
from ucli.methods.schedules.dispatch import dispatch_of
from ucli.network.cliques import Tightness
from ucli.network.equations import Equations
from ucli.network.opf.exact import ExactModel
from ucli.network.opf.solver import Opf
from ucli.network.relaxation.solver import Relaxation
from ucli.network.snapshot import Snapshot

AC_METHODS = pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN], ids=["hybrid", "lagrangian"])
ALL_METHODS = pytest.mark.parametrize("method", [HYBRID, LAGRANGIAN, DC], ids=["hybrid", "lagrangian", "dc"])


@ALL_METHODS
@pytest.mark.parametrize("shifts", [[150], [-150], [180], [330], [90], [150, -210]])
def test_transformers_of_any_vector_group(method, shifts):
    case = line_case(branch=[f"1 2 0 0.1 0 120 0 0 1 {shift} 1 -360 360" for shift in shifts])
    assert run_method(*method, problem_of(case, load="load_mw\n100"))[0] == pytest.approx(1000, rel=1e-5)


def test_shifts_add_up_along_a_feeder():
    bus = [f"{n} {3 if n == 1 else 1} {20 * (n > 1)} 2 0 0 1 1 0 110 1 1.1 0.9" for n in range(1, 5)]
    branch = [f"{a} {b} 0 0.05 0 0 0 0 1 150 1 -360 360" for a, b in ((1, 2), (3, 2), (3, 4))]
    assert run_method(*HYBRID, problem_of(line_case(bus=bus, branch=branch)))[0] == pytest.approx(600, rel=1e-5)


@AC_METHODS
def test_a_violation_at_a_local_optimum_gets_a_second_start(method, monkeypatch):
    solve = ExactModel.solve

    def stuck_when_cold(model, strategy, *arguments):
        point, seeks_optimum = solve(model, strategy, *arguments), not model._period.voltages.soft_limits
        return replace(point, violation=5.0) if strategy in ("cold", "dearer") and seeks_optimum else point

    monkeypatch.setattr(ExactModel, "solve", stuck_when_cold)
    assert run_method(*method, problem_of(line_case(), load="load_mw\n50"))[0] == pytest.approx(500, rel=1e-5)


@AC_METHODS
def test_the_search_goes_on_after_an_opening_that_fails(method, monkeypatch):
    solve = Opf.solve

    def failing_with_undecided_units(opf, snapshot, *arguments):
        point = solve(opf, snapshot, *arguments)
        return replace(point, violation=5.0) if np.isnan(snapshot.share).any() and not snapshot.is_nudged else point

    monkeypatch.setattr(Opf, "solve", failing_with_undecided_units)
    assert run_method(*method, problem_of(line_case(), load="load_mw\n50"))[0] == pytest.approx(500, rel=1e-5)


def test_a_unit_far_dearer_than_the_violation_price_still_runs():
    case = line_case(
        gen=["1 0 0 99 -99 1 100 1 100 0", "2 0 0 9 -9 1 100 1 0.02 0"], gencost=["2 0 0 2 1 0", "2 0 0 2 2e4 0"]
    )
    assert run_method(*HYBRID, problem_of(case, load="load_mw\n100.015"))[0] == pytest.approx(400, rel=1e-3)


@AC_METHODS
@pytest.mark.parametrize(
    ("inputs", "reason"),
    [
        ({"load": "scale\n1\n2.5"}, "the load of 250.0 MW is above the capacity of 200.0 MW in period 2"),
        ({"load": "reserve\n0\n0\n201"}, "the reserve of 201.0 MW is above the capacity of 200.0 MW in period 3"),
        ({"load": "reserve\n200.03"}, "the reserve of 200.03 MW is above the capacity of 200.00 MW in period 1"),
        ({"units": "gen,must_run,pmin_mw\n1,1,100", "load": "scale\n0.2"}, "are above the load of 20.0 MW in period 1"),
        (
            {"case": case_text(branch=[row.replace("0.02 0 ", "0.02 20 ") for row in BRANCH])},
            "the network fails with every unit available in period 1",
        ),
        (
            {"units": "gen,must_run,initial_h,plant\n1,1,-1,A\n2,1,-1,A"},
            "plant A cannot start its units one at a time in period 1",
        ),
        (
            {"units": "gen,name,must_run,ramp_down_mw_h,initial_mw\n1,Coal,1,10,100", "load": "scale,pmax_1\n1,\n1,50"},
            "gen 1 (Coal) cannot keep its ramp limits in period 2",
        ),
        (
            {"units": "gen,must_run,initial_h,startup_mw\n2,1,-1,20", "load": "scale,pmin_2\n1,40\n1,"},
            "gen 2 cannot start or stop as it must, within its start-up and shut-down limits in period 1",
        ),
        (
            {"units": "gen,initial_mw,ramp_up_mw_h,available\n1,30,10,\n2,,,0", "load": "scale\n0.35\n0.4\n1"},
            "gen 1 cannot keep its ramp limits in period",
        ),
        (
            {
                "constraints": "constraint,variable,element,coefficient,min,period\nfloor,p_mw,2,1,90,2",
                "load": "scale\n1\n1",
            },
            "constraint floor cannot be met in period 2",
        ),
    ],
    ids=[
        "load",
        "reserve",
        "reserve-just",
        "surplus",
        "network",
        "crew",
        "ramp",
        "start",
        "ramp-and-load",
        "constraint",
    ],
)
def test_a_problem_without_a_solution_ends_with_the_proven_reason(method, inputs, reason):
    cost, _, ending = run_method(*method, problem_of(**inputs))
    assert (cost, ending.status) == (None, "infeasible")
    assert reason in ending.reason and ending.reason.endswith("(proven infeasible)")


# Where no schedule holds, lagrangian would go through all its iterations before it tries the proof.
@pytest.mark.parametrize(
    "method", [HYBRID, (Lagrangian, partial(LagrangianState, last_number=3))], ids=["hybrid", "lagrangian"]
)
@pytest.mark.parametrize(
    "inputs",
    [
        {
            "units": "gen,pmax_mw\n1,66.66\n2,33.33",
            "constraints": "constraint,variable,element,coefficient,min\nfloor,p_mw,2,1,33.333",
            "load": "load_mw\n95",
        },
        {"load": "load_mw\n200.025"},
        {"case": line_case(branch=["1 2 0 0.0001 0 99.995 0 0 0 0 1 -360 360"]), "load": "scale,qd_2\n1,0"},
        {"units": "gen,must_run,ramp_down_mw_h,initial_mw\n1,1,10,100", "load": "load_mw,pmax_1\n95,\n95,79.975"},
    ],
    ids=["constraint", "capacity", "rating", "ramp"],
)
def test_what_the_verifier_would_pass_is_never_proven_infeasible(method, inputs):
    cost, _, ending = run_method(*method, problem_of(**{"case": line_case()} | inputs))
    assert cost is not None or ending.reason.endswith("(not proven infeasible)")


@pytest.mark.parametrize("seed", range(6))
def test_no_verified_dispatch_breaks_a_cut_of_any_period_by_more_than_its_leeway(seed):
    problem = random_problem(seed)
    equations, on = Equations(problem), np.ones(3)
    snapshots = [Snapshot(t, problem.low[:, t], problem.high[:, t], on) for t in range(3)]
    points = [Opf(equations).solve(snapshot) for snapshot in snapshots]
    for snapshot in snapshots:
        cuts = Relaxation(equations, Tightness.STARS).solve(snapshot, equations.branch_limits, 60, range(3)).cuts
        assert sorted(cut.period for cut in cuts) == [0, 1, 2]
        for cut in (cut for cut in cuts if points[cut.period].is_feasible):
            point = points[cut.period]
            assert cut.price @ point.output >= cut.level - 1e-6 * abs(cut.level)
            # Every unit makes a little less than its bus needs, as the verifier allows.
            short = replace(point, output=point.output - np.repeat([0.003, 0], 3))
            broken = verify.check_dispatch(problem, dispatch_of(problem, np.ones((3, 3), dtype=bool), [short] * 3))
            assert not [fault for fault in broken if fault.period == cut.period + 1 and fault.kind.endswith("balance")]
            assert cut.price @ short.output >= cut.level - cut.leeway
            assert cut.leeway < 0.01 * abs(cut.price).max() * problem.size_mw


WITH_RAMP_10 = [f"{bus} 0 0 100 -100 1 100 1 100 10 0 0 0 0 0 0 0 2 0 0 0" for bus in (1, 2)]


@pytest.mark.parametrize(
    ("study", "named"),
    [
        (
            {"case": line_case(gen=WITH_RAMP_10), "load": "load_mw,spin_up\n50,20"},
            "RAMP_10 caps the reserve of gen 1, gen 2",
        ),
        (
            {"case": line_case(gen=WITH_RAMP_10), "load": "load_mw\n50", "outages": "all"},
            "RAMP_10 caps the response of gen 1",
        ),
        (
            {"case": line_case().replace("1 100 1 100 10", "1 100 0 100 10"), "load": "load_mw\n150"},
            "GEN_STATUS keeps off gen 2",
        ),
    ],
)
def test_a_limit_from_the_case_is_named_where_it_stands_in_the_way(study, named):
    cost, _, ending = run_method(*HYBRID, problem_of(**study))
    assert cost is None and named in ending.reason


def test_a_limit_from_the_units_table_is_not_blamed_on_the_case():
    problem = problem_of(line_case(gen=WITH_RAMP_10), units="gen,spin_max_mw\n1,3\n2,3", load="load_mw,spin_up\n50,20")
    assert "RAMP_10" not in run_method(*HYBRID, problem)[2].reason

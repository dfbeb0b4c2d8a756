import numpy as np
import pytest
from pypower import api as pypower

from bench.pglib_sweep import published_costs
from tests.support import BRANCH, MATPOWER, PGLIB, case_text, line_case, opf_with_all_on, problem_of
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source
from ucli.network.equations import Equations
from ucli.network.opf import nlp
from ucli.network.opf.exact import ExactModel
from ucli.network.opf.solver import Opf
from ucli.network.opf.starts import unloaded_angles_deg
from ucli.network.snapshot import GUIDING_PRICE, Snapshot

PUBLISHED = {"case9": 5296.69, "case30": 576.89, "case30pwl": 5835.07, "case30Q": 623.01, "case118": 129660.70}


@pytest.mark.parametrize(("name", "cost"), PUBLISHED.items())
def test_objectives_match_matpowers(name, cost):
    assert opf_with_all_on(problem_of(MATPOWER / f"{name}.m"))[1] == pytest.approx(cost, abs=0.011)


# PYPOWER itself fails on case30pwl and case30Q, whose prices are checked by differences below.
@pytest.mark.parametrize(
    ("name", "flow_limit"), [("case9", "mva"), ("case30", "mva"), ("case30", "current"), ("case118", "mva")]
)
@pytest.mark.filterwarnings("ignore")
def test_objectives_and_prices_match_pypowers(name, flow_limit):
    case = read_case(Source.load(MATPOWER / f"{name}.m"))
    matrices = {key: case.matrices[key].copy() for key in ("bus", "gen", "branch", "gencost")}
    matrices["branch"][matrices["branch"][:, 5] == 0, 5] = 9900  # PYPOWER needs at least one rating
    options = pypower.ppoption(
        VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=2 * (flow_limit == "current"), PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-8
    )
    theirs = pypower.runopf({"version": "2", "baseMVA": case.base_mva, **matrices}, options)
    dispatch, cost = opf_with_all_on(problem_of(MATPOWER / f"{name}.m", flow_limit=flow_limit))
    assert cost == pytest.approx(theirs["f"], rel=1e-6)
    assert dispatch.price_p[:, 0] == pytest.approx(theirs["bus"][:, 13], abs=5e-3)
    assert dispatch.price_q[:, 0] == pytest.approx(theirs["bus"][:, 14], abs=5e-3)


@pytest.mark.parametrize("name", ["case30pwl", "case30Q"])
def test_prices_are_the_cost_of_more_load(name):
    dispatch, _ = opf_with_all_on(problem_of(MATPOWER / f"{name}.m"))
    for column, price in (("pd_8", dispatch.price_p), ("qd_8", dispatch.price_q)):
        less, more = (
            opf_with_all_on(problem_of(MATPOWER / f"{name}.m", load=f"{column}\n{mw}"))[1] for mw in (29.99, 30.01)
        )
        assert price[7, 0] == pytest.approx((more - less) / 0.02, rel=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "case5_pjm",
        "case14_ieee__sad",
        "case24_ieee_rts__api",
        "case89_pegase__api",
        "case118_ieee__sad",
        "case300_ieee",
    ],
)
def test_objectives_match_pglibs(name):
    path = next(PGLIB.glob(f"opf/**/pglib_opf_{name}.m"))
    assert opf_with_all_on(problem_of(path))[1] == pytest.approx(published_costs()[path.stem], rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "value"),
    [
        ("c,p_mw,1,2,,100", lambda d: 2 * d.p_mw[0]),
        ("c,q_mvar,2,-1,,1", lambda d: -100 * d.q_mvar[1]),
        ("c,vm_pu,3,100,,100", lambda d: 100 * d.vm_pu[2]),
        ("c,va_deg,1,100,,100\nc,va_deg,2,-100,,", lambda d: 100 * (d.va_deg[0] - d.va_deg[1])),
    ],
)
def test_linear_constraints_bind(terms, value):
    header = "constraint,variable,element,coefficient,min,max\n"
    dispatch, _ = opf_with_all_on(problem_of(constraints=header + terms.replace("-1,,1", "-1,1,")))
    assert value(dispatch)[0] == pytest.approx(100, abs=0.3)


def snapshot_of(problem, share):
    both = np.tile(share, 2)
    return Snapshot(0, both * problem.low[:, 0], both * problem.high[:, 0], np.array(share, dtype=float))


def test_an_infeasible_period_says_how_much_it_lacks_and_yields_a_cut():
    problem = problem_of()
    point = Opf(Equations(problem)).solve(snapshot_of(problem, [0, 1]))
    cut = point.cut(0)
    assert point.violation == pytest.approx(20.3, abs=0.2)
    feasible, _ = opf_with_all_on(problem)
    assert cut.price @ point.output < cut.level <= cut.price @ np.r_[feasible.p_mw, feasible.q_mvar][:, 0]


def test_a_load_that_no_unit_can_reach_is_found_by_the_least_violation():
    problem = problem_of(case_text(branch=[row.replace("0.02 0 ", "0.02 20 ") for row in BRANCH]))
    point = Opf(Equations(problem)).solve(snapshot_of(problem, [1, 1]))
    assert point.violation > 30


def test_failed_solves_are_retried_from_the_constrained_power_flow(monkeypatch):
    problem = problem_of(MATPOWER / "case30.m")
    opf, snapshot = Opf(Equations(problem)), snapshot_of(problem, [1] * 6)
    start, tried, solve = opf.solve(snapshot), [], nlp.Nlp.solve

    def failing_at_first(self, strategy, *arguments):
        tried.append(strategy)
        return solve(self, strategy, *arguments) if len(tried) > 5 else None

    monkeypatch.setattr(nlp.Nlp, "solve", failing_at_first)
    assert opf.solve(snapshot, start).output == pytest.approx(start.output, abs=0.01)
    assert tried == ["hot", "warm", "cold", "cold", "cold", "cold", "warm"]


def test_a_result_does_not_depend_on_what_was_solved_before():
    problem = problem_of(MATPOWER / "case30.m")
    fresh, used, snapshot = Opf(Equations(problem)), Opf(Equations(problem)), snapshot_of(problem, [1] * 6)
    start = used.solve(snapshot_of(problem, [1, 1, 1, 1, 0, 1]))
    used.solve(snapshot_of(problem, [1, 1, 1, 0, 1, 1]), start)
    np.testing.assert_array_equal(used.solve(snapshot, start).output, fresh.solve(snapshot, start).output)


@pytest.mark.parametrize("shift", [5, 20, 45])
def test_a_cold_start_spreads_a_phase_shift_over_its_loop(shift):
    branch = [f"{a} {b} 0 0.1 0 0 0 0 1 {s} 1 -360 360" for a, b, s in ((1, 2, shift), (1, 3, 0), (2, 3, 0))]
    angles = unloaded_angles_deg(problem_of(case_text(branch=branch)).network)
    assert angles == pytest.approx([0, -2 * shift / 3, -shift / 3])


def test_a_start_that_runs_out_of_time_gives_way_to_the_next(monkeypatch):
    solve = ExactModel.solve

    def slow_when_cold(model, strategy, *arguments):
        if strategy == "cold":
            raise TimeoutError
        return solve(model, strategy, *arguments)

    expected = opf_with_all_on(problem_of())[1]
    monkeypatch.setattr(ExactModel, "solve", slow_when_cold)
    assert opf_with_all_on(problem_of())[1] == pytest.approx(expected, rel=1e-6)


def test_a_price_above_the_guiding_one_is_paid_in_place_of_a_violation():
    case = line_case(
        gen=["1 0 0 99 -99 1 100 1 100 0", "2 0 0 9 -9 1 100 1 1 0"], gencost=["2 0 0 2 1 0", "2 0 0 2 900 0"]
    )
    problem = problem_of(case, load="load_mw\n100.5")
    assert GUIDING_PRICE * problem.typical_price < 900
    point = Opf(Equations(problem)).solve(snapshot_of(problem, [1, 1]))
    assert (point.violation, point.output[1]) == (0, pytest.approx(0.5, abs=1e-3))

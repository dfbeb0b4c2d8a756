from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.support import MATPOWER, PGLIB, problem_of, twin_lines
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.outage_flows import solver as outage_flows
from ucli.network.outage_flows.batched_lu import BatchedLu, minimum_degree_ranks
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.network.outage_flows.responses import Droop
from ucli.network.outage_flows.solver import OutageSolver
from ucli.network.point import NO_LIMITS
from ucli.network.security.screening import Screening, roomiest_flow
from ucli.network.snapshot import Snapshot
from ucli.problem.arrays import phasors
from ucli.problem.topology import Splits, islands_with
from ucli.verify import OutageCheck


def operating(problem):
    opf, share = Opf(Equations(problem)), 1.0 * problem.units.available
    point = opf.solve(Snapshot.of_shares(problem, 0, share))
    return opf, point.operation(0, share), point


def solver_of(opf, before, point):
    equations, reach = opf.equations, opf.equations.problem.reach(0, before.share, before.output)
    flow = PowerFlow(equations, before, *reach)
    return OutageSolver(Droop(flow, State.of(point, equations.base)))


def quick_flows(problem):
    opf, before, point = operating(problem)
    (flows,) = solver_of(opf, before, point).solve(problem.contingencies_in(0))
    return before, flows


@pytest.mark.parametrize("controls", ["", "tap,8,0.9,1.1\nshift,36,-5,5\nshunt,44,0,30"])
def test_quick_flows_balance_every_bus_by_the_verifier(controls):
    problem = problem_of(MATPOWER / "case118.m", outages="all", controls="kind,element,min,max\n" + controls)
    violations = OutageCheck(problem, *quick_flows(problem)).violations()
    unbalanced = {violation.contingency for violation in violations if violation.kind != "voltage"}
    assert len(unbalanced) < len(problem.contingencies) / 20


def test_quick_flows_settle_most_outages_and_opfs_the_rest():
    problem = problem_of(MATPOWER / "case118.m", outages="all")
    opf, before, point = operating(problem)
    screening, every = (
        Screening(opf, before, roomiest_flow(opf, before, point, np.inf), np.inf),
        problem.contingencies_in(0),
    )
    assert len(screening.suspects(every)) < len(every) / 10
    found = screening.findings(every, every[:0], every[:0], None)
    assert found.failing == [] and len(found.unsurvivable) < 5


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        ({}, {"branch_flow"}),
        ({"vm_pu": [0.3, 0.3]}, {"voltage", "p_balance"}),
        ({"output": [-12, 12, 0, 0]}, {"response", "p_balance"}),
        ({"output": [0, -1, 0, 0]}, {"p_range"}),
        ({"output": [0, 0, 300, 0]}, {"q_range", "q_balance"}),
        ({"va_deg": [np.nan, 0]}, {"p_balance", "angle"}),
    ],
)
def test_the_verifier_finds_what_is_wrong_with_a_flow(change, kinds):
    problem = problem_of(twin_lines(), units="gen,response_mw\n2,10", load="load_mw\n100", outages="branches")
    before, flows = quick_flows(problem)
    changed = flows._replace(**{name: getattr(flows, name) + np.array(by)[:, None] for name, by in change.items()})
    check = OutageCheck(problem, before, changed)
    assert not check.passed().any() and kinds <= {violation.kind for violation in check.violations()}
    assert {violation.contingency for violation in check.violations()} == {"branch 1", "branch 2"}


@pytest.mark.parametrize("case", [MATPOWER / "case118.m", PGLIB / "opf/pglib_opf_case89_pegase.m"])
def test_splitting_agrees_with_counting_islands(case):
    network, random = problem_of(case).network, np.random.default_rng(0)
    count = len(network.branches)
    closed = random.random(count) < 0.85
    buses = replace(network.buses, island=islands_with(network, closed))
    network = replace(network, buses=buses, branches=replace(network.branches, closed=closed))
    losses = [[branch] for branch in range(count)] + random.integers(count, size=(100, 3)).tolist()
    islands = [islands_with(network, closed & ~np.isin(np.arange(count), lost)).max() for lost in losses]
    splits = Splits(network, np.ones(len(buses), dtype=bool))
    assert [len(splits.cut_off(tuple(lost))) > 0 for lost in losses] == [last > buses.island.max() for last in islands]


@pytest.mark.parametrize("right_sides", [2, 40])
def test_the_batched_solve_agrees_with_a_dense_one(right_sides):
    random, size = np.random.default_rng(0), 700
    links = sparse.random_array((size, size), density=2 / size, rng=random)
    matrix = sparse.csc_array(links + links.T / 2 + 6 * sparse.eye_array(size))
    given = random.normal(size=(size, right_sides))
    factors = BatchedLu(matrix.tocoo(), minimum_degree_ranks(*links.coords, size))
    assert factors.solve_many(given) == pytest.approx(np.linalg.solve(matrix.toarray(), given), abs=1e-5)
    assert factors.solve(given, "T") == pytest.approx(np.linalg.solve(matrix.toarray().T, given))


@pytest.mark.parametrize(("response", "is_mended"), [(50, True), (10, False)])
def test_a_correction_moves_the_units_as_far_as_their_response_allows(response, is_mended):
    problem = problem_of(twin_lines(), units=f"gen,response_mw\n2,{response}", load="load_mw\n100", outages="branches")
    opf, before, point = operating(problem)
    screening = Screening(opf, before, point, np.inf)
    flow = screening.suspects(problem.contingencies_in(0))[0]
    corrected = screening.corrected(before, flow)
    assert OutageCheck(problem, before, corrected).passed().all() == is_mended


@pytest.mark.parametrize("voltages_at_once", [1, 130_000])
def test_each_flow_comes_once_however_they_are_packed(voltages_at_once, monkeypatch):
    monkeypatch.setattr(outage_flows, "_VOLTAGES_AT_ONCE", voltages_at_once)
    monkeypatch.setattr(outage_flows, "_LEAST_AT_ONCE", 7)
    problem = problem_of(MATPOWER / "case118.m", outages="all")
    opf, before, point = operating(problem)
    solver = solver_of(opf, before, point)
    found = np.concatenate([flows.contingency for flows in solver.solve(problem.contingencies_in(0))])
    assert sorted(found) == problem.contingencies_in(0).tolist()


def test_compensation_settles_most_outages_in_three_steps(monkeypatch):
    monkeypatch.setattr(outage_flows, "_STEPS_BY_ROUND", (3,))
    problem = problem_of(MATPOWER / "case118.m", outages="branches")
    opf, before, point = operating(problem)
    every = problem.contingencies_in(0)
    assert (
        len(Screening(opf, before, roomiest_flow(opf, before, point, np.inf), np.inf).suspects(every)) < len(every) / 2
    )


def test_the_centre_keeps_ratings_that_were_idle_before_it():
    """Without ratings, the centre would send much of the load over the weak lines."""
    problem = problem_of(twin_lines("10 0 10"), units="gen,pmin_mw\n2,0", load="load_mw\n100", outages="branches")
    opf, before, point = operating(problem)
    idle = replace(point, vm_pu=np.ones(2), va_deg=np.zeros(2))
    centre = roomiest_flow(opf, before, idle, np.inf)
    assert centre.output is not idle.output and opf.equations.branch_usage(centre).max() < 1


def test_the_first_cut_of_an_outage_is_already_exact():
    """After the loss of one line, the other carries its 60 MW, and the unit at the load must reach the other 40."""
    problem = problem_of(twin_lines(), units="gen,response_mw\n2,10", load="load_mw\n100", outages="branches")
    opf, before, point = operating(problem)
    found = Screening(opf, before, point, np.inf).findings(np.array([0]), NO_LIMITS, NO_LIMITS, 1)
    (cut,) = found.cuts
    assert (found.failing, found.survivable) == ([0], [0])
    assert (*cut.output_price[:2], cut.level) == pytest.approx((0, 1, 40), abs=0.05)


def test_phasors_agree_with_the_exponential():
    angles = np.r_[np.random.default_rng(0).uniform(-7, 7, 1000), 0, np.pi, -np.pi, np.pi / 2]
    assert phasors(np.full(len(angles), 1.1), angles) == pytest.approx(1.1 * np.exp(1j * angles), abs=2e-15, rel=0)

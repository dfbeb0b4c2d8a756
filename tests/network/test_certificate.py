from dataclasses import replace

import numpy as np
import pytest

from tests.support import MATPOWER, PGLIB, problem_of, random_problem
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.relaxation.certificate import certified
from ucli.network.snapshot import Snapshot


def solved(equations, period=0, surcharge=0.0):
    problem = equations.problem
    return Opf(equations).solve(Snapshot.of_shares(problem, period, 1.0 * problem.units.available, surcharge))


@pytest.mark.parametrize(
    "inputs",
    [
        {"case": MATPOWER / "case30.m"},
        {"case": MATPOWER / "case30.m", "flow_limit": "current"},
        {"case": MATPOWER / "case57.m"},
        {"case": MATPOWER / "case30.m", "load": "scale,in_service_5\n0.9,0"},
    ],
)
def test_where_the_relaxation_is_exact_an_opf_proves_its_own_cut(inputs):
    equations = Equations(problem_of(**inputs))
    point = solved(equations)
    (cut,) = certified(equations, point, [0]).cuts
    assert 0 <= cut.slack(point.output, None) + 1e-4 <= 1e-5 * abs(cut.level)


def test_a_local_optimum_above_the_relaxation_proves_nothing():
    equations = Equations(problem_of(PGLIB / "opf/pglib_opf_case5_pjm.m"))
    assert certified(equations, solved(equations), [0]) is None


def test_only_periods_with_the_same_network_share_the_cut():
    equations = Equations(problem_of(MATPOWER / "case30.m", load="scale,in_service_5\n0.9,1\n0.9,0\n0.8,1"))
    assert certified(equations, solved(equations), [0, 0, 1, 2]).periods.tolist() == [0, 2]


@pytest.mark.parametrize("seed", range(10))
def test_no_feasible_flow_breaks_the_cut_however_wrong_the_multipliers(seed):
    """Each cut is tried against the flow that its own prices push hardest against it."""
    equations, random, tried = Equations(random_problem(seed)), np.random.default_rng(seed), 0
    point = solved(equations)
    for noise in (0, 0.01, 10):
        prices = {name: getattr(point, name) for name in ("bus_price", "limit_price")}
        wrong = replace(point, **{name: price + random.normal(0, noise, price.shape) for name, price in prices.items()})
        for cut in certified(equations, wrong, [0, 1, 2], most_lost=1e6).cuts:
            if (other := solved(equations, cut.period, 30 * cut.price)).is_feasible:
                assert cut.slack(other.output, None) >= -1e-3 * cut.leeway
                tried += 1
    assert tried

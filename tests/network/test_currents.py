"""The relaxation's limits on currents, row by row."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support import PGLIB, problem_of, random_files
from ucli import verify
from ucli.methods.schedules.dispatch import dispatch_of
from ucli.network.blocks.convex_voltages import ConvexVoltages, VoltageCones
from ucli.network.cliques import Tightness
from ucli.network.equations import Equations
from ucli.network.formulation import Period
from ucli.network.model import Data, Model
from ucli.network.opf.solver import Opf
from ucli.network.snapshot import Snapshot
from ucli.problem import Curves

LOAD = "scale,qd_2\n1,\n0.4,-20\n1.1,"
FEATURES = {
    "plain": {},
    "current": {"flow_limit": "current"},
    "shedding": {"shed_price": 5},
    "controls": {"controls": "kind,element,min,max\ntap,2,0.9,1.1\nshift,2,-5,5\nshunt,4,-20,30"},
    "outage": {"load": "scale,in_service_5\n1,0\n0.4,0\n1.1,0"},
}


@cache
def relaxation(equations, period, built_for):
    """Return the cones, the model and its data for `period`, with the slopes that were chosen for `built_for`."""
    problem, model, cones = equations.problem, Model(), VoltageCones(equations, Tightness.STARS)
    snapshot = Snapshot.of_shares(problem, built_for, np.ones(len(problem.units)))
    voltages = ConvexVoltages(model, equations.variant(period), cones)
    relaxed, data = Period(model, equations.variant(period), voltages, snapshot, equations.branch_limits), Data(model)
    relaxed.fill(data, replace(snapshot, period=period))
    return cones, model, data


def excesses(equations, point, period, built_for):
    """Return how far the point's voltages lie above each row's limit, and by how much the verifier's may."""
    cones, model, data = relaxation(equations, period, built_for)
    vm, va = equations.nodes.voltages(point.vm_pu, np.radians(point.va_deg), point.settings)
    phasor, x = vm * np.exp(1j * va), np.zeros(model.width)
    x[: len(vm)] = vm**2
    for (a, b), (c, s) in cones.columns.items():
        x[c], x[s] = (product := phasor[a] * phasor[b].conjugate()).real, product.imag
    rows = [span for span in model.rows if span.name.endswith("current")]
    beyond = model.matrix @ x - data.upper
    return np.concatenate([beyond[span.at] for span in rows]), np.concatenate([span.tolerance for span in rows])


def extreme_points(equations, seed, tries):
    """Optima of random costs, which push outputs, voltages and flows to their limits. Only verified ones."""
    problem, random, opf = equations.problem, np.random.default_rng(seed), Opf(equations)
    for period in np.arange(tries) % len(problem.periods):
        on = (random.random(len(problem.units)) < 0.85) | problem.is_shedding
        curves = Curves.quadratic(random.normal(0, 30, len(problem.low)), np.zeros(len(problem.low)))
        snapshot = replace(Snapshot.of_shares(problem, period, 1.0 * on), curves=curves, violation_price=3e3)
        if point := opf.solve(snapshot):
            dispatch = dispatch_of(problem, np.tile(on[:, None], problem.shape[1]), [point] * problem.shape[1])
            if all(violation.period != period + 1 for violation in verify.check_dispatch(problem, dispatch)):
                yield period, point


@pytest.mark.parametrize("feature", FEATURES)
def test_no_verified_dispatch_breaks_a_limit_on_a_current(feature):
    cases = [random_files(seed, 3)["case"] for seed in range(4)] + [PGLIB / "opf/api/pglib_opf_case14_ieee__api.m"]
    highest = []
    for seed, case in enumerate(cases):
        equations = Equations(problem_of(case, **{"load": LOAD} | FEATURES[feature]))
        for period, point in extreme_points(equations, seed, 6):
            for built_for in (0, 1):
                beyond, tolerance = excesses(equations, point, period, built_for)
                assert (beyond <= 0.02 * tolerance).all() and (tolerance > 0).all()
                highest.append(beyond.max())
    assert len(highest) >= 20 and max(highest) > -1e-4, "the points must come near the limits"

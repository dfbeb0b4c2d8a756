import numpy as np
import pytest

from tests.support import PGLIB, problem_of
from ucli.network.equations import Equations
from ucli.network.opf.solver import Opf
from ucli.network.security import surroundings
from ucli.network.security.survival import can_be_survived, fails_nearby, with_free_units
from ucli.problem.contingencies import Pair

CASE = PGLIB / "opf/pglib_opf_case30_as.m"


def verdicts(problem):
    """Return the contingencies that fail nearby, and those that the whole network cannot survive."""
    opf, free = Opf(Equations(problem)), with_free_units(problem, 0)
    intact, every = opf.least_violation(free), problem.contingencies_in(0).tolist()
    nearby = {k for k in every if fails_nearby(opf.equations, free.without(problem, k), k, intact, np.inf)}
    return nearby, {k for k in every if can_be_survived(opf, Pair(0, k), [intact, None], np.inf) is False}


@pytest.mark.parametrize(
    "features",
    [{}, {"controls": "kind,element,min,max\ntap,36,0.9,1.1\nshunt,30,0,20"}, {"overload_price": 100}],
    ids=["plain", "controls", "overloads"],
)
def test_what_the_surroundings_cannot_survive_the_whole_cannot(features, monkeypatch):
    monkeypatch.setattr(surroundings, "BUSES_AROUND", 14)
    nearby, whole = verdicts(problem_of(CASE, outages="branches", load="scale\n1.05", **features))
    assert nearby <= whole and (nearby or features)


def test_the_surroundings_may_shed_what_the_whole_may(monkeypatch):
    monkeypatch.setattr(surroundings, "BUSES_AROUND", 14)
    assert verdicts(problem_of(CASE, outages="branches", load="scale\n1.05", shed_price=1000)) == (set(), set())

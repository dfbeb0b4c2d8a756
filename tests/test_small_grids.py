"""A grid of kilowatts is held to the same standard as one of megawatts."""

import numpy as np
import pytest

import ucli
from tests.support import DC, HYBRID, LAGRANGIAN, line_case, problem_of, run_method, write_study

LOAD = "scale\n0.5\n1\n0.9"


def scaled_case(size, base_mva):
    """`size` times a lossy line with 100 MW of load, at the same costs per period."""
    impedance = base_mva / (100 * size)
    return line_case(
        bus=["1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9", f"2 1 {100 * size} {10 * size} 0 0 1 1 0 0.4 1 1.1 0.9"],
        gen=[
            f"{bus} 0 0 {75 * size} {-75 * size} 1 100 1 {most * size} {10 * size}"
            for bus, most in ((1, 87.5), (2, 50))
        ],
        branch=[f"1 2 {0.02 * impedance} {0.05 * impedance} 0 0 0 0 0 0 1 -360 360"],
        gencost=[f"2 0 0 2 {10 / size} 5", f"2 0 0 2 {30 / size} 5"],
    ).replace("baseMVA = 100", f"baseMVA = {base_mva}")


@pytest.mark.parametrize("base_mva", [1, 100])
def test_35_kw_cannot_serve_40_kw(base_mva, tmp_path):
    study = write_study(tmp_path, scaled_case(4e-4, base_mva), load="scale\n1")
    check = ucli.check([[1], [0]], study, workers=1)
    assert not check.feasible
    assert sum(found.amount for found in check.violations if found.kind == "p_balance") == pytest.approx(
        0.0055, rel=0.1
    )


@pytest.fixture(scope="module")
def expected():
    return run_method(*HYBRID, problem_of(scaled_case(1, 100), load=LOAD))[0]


# Each method meets a base that is far too large for its grid, and the smallest grid. One meets the milder cases too.
@pytest.mark.parametrize(
    ("method", "size", "base_mva"),
    [(method, *scale) for method in (HYBRID, LAGRANGIAN, DC) for scale in ((4e-4, 100), (5e-5, 0.1))]
    + [(HYBRID, 1e-2, 100), (HYBRID, 4e-4, 1)],
)
def test_the_cost_does_not_depend_on_the_scale(method, size, base_mva, expected):
    cost, bound, _ = run_method(*method, problem_of(scaled_case(size, base_mva), load=LOAD))
    assert cost == pytest.approx(expected, rel=1e-4)
    assert method is DC or 0.9 * cost <= bound <= cost


def test_the_tolerance_follows_the_load_up_to_its_widest():
    tolerances = [problem_of(line_case(), load=f"load_mw\n{mw}").tolerance_mw for mw in (0.04, 5, 50, 5000)]
    np.testing.assert_allclose(tolerances, [8e-6, 1e-3, 0.01, 0.01])

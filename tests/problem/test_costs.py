import numpy as np
import pytest

from ucli.formats.matpower.costs import Curve, piecewise_curve, stack_curves

CURVES = stack_curves(
    [
        Curve([5, 2], [], []),
        Curve([0, 1, 0.1], [], []),
        Curve([0, 9, -0.1], [], []),
        Curve([1, 8, -0.5, 0.01], [], []),
        piecewise_curve(np.array([0.0, 10, 20, 40]), np.array([3.0, 13, 43, 143])),
    ]
)


@pytest.mark.parametrize("price", [-3, 0, 2, 3.5, 7, 30])
def test_the_best_response_is_the_global_minimum(price):
    grid = np.tile(np.linspace(2, 35, 3301), (5, 1))
    _, least = CURVES.best_response(np.full((5, 1), float(price)), grid[:, :1], grid[:, -1:])
    assert least[:, 0] == pytest.approx((CURVES.value(grid) - price * grid).min(axis=1), abs=1e-4)


def test_a_piecewise_curve_passes_through_its_points_and_mirrors():
    curve = piecewise_curve(np.array([0.0, 10, 20, 40]), np.array([3.0, 13, 43, 143]))
    x = np.array([[0.0, 10, 20, 40, 50], [0, -10, -20, -40, -50]])
    assert stack_curves([curve, curve.mirrored()]).value(x).tolist() == [[3, 13, 43, 143, 193]] * 2

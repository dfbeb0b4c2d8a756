"""Says by how much the verifier lets a limit be missed. For power, see `Problem.tolerance_mw`."""

TOLERANCE_PU = 1e-5
TOLERANCE_DEG = 1e-3
TOLERANCE_SETTING = 1e-9  # of a control
TOLERANCE_H = 1e-9  # six periods of 1/6 h must count as a whole hour
SOLVER_SHARE = 0.1  # of each tolerance, which solvers may use. A dispatch that leant on all could undercut the bound.
LEAST_TRAJECTORY_MW = 1e-9  # any less is none
ROUNDING = 1e-13  # relative allowance for floating-point error in a proof

_WIDEST_MW = 0.01
_SHARE_OF_LOAD = 2e-4  # so every grid of 50 MW or more has the widest
_NARROWEST_MW = 1e-6  # ten times what HiGHS resolves


def power_tolerance_mw(size_mw: float) -> float:
    return min(max(_SHARE_OF_LOAD * size_mw, _NARROWEST_MW), _WIDEST_MW)

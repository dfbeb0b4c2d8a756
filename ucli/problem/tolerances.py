"""By how much a limit may be missed. The planners allow the units' rules what the verifier does, so that no
verified schedule lies outside the model from which the bound is proven."""

TOLERANCE_MW = 0.01  # also for MVAr and MVA
TOLERANCE_PU = 1e-5
TOLERANCE_DEG = 1e-3
TOLERANCE_H = 1e-9  # six periods of 1/6 h must count as a whole hour
FEASIBLE_MW = TOLERANCE_MW / 10  # of an OPF, over all its limits

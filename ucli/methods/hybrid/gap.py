"""What the open gap is made of. The parts are estimates, which add up to the proven gap."""

from typing import NamedTuple

from ucli.methods.hybrid.method import HybridState


class GapParts(NamedTuple):
    """The parts of the gap are in $, listed from the bound upwards."""

    missing_cuts: float  # the relaxation knows more of the network than the MILP has been told
    integrality: float  # branching has not yet ruled out units that are partly on
    search: float  # the MILP knows a schedule that looks cheaper than the best
    network: float  # the relaxation allows flows that AC does not


def gap_parts(state: HybridState, cost: float, bound: float) -> GapParts | None:
    """Split the gap between the cost and the bound. Returns None if the run has not got far enough to tell."""
    proof = state.bound
    if not (proof and proof.is_open and proof.master.values):
        return None
    left = max(cost - bound, 0.0)

    def share(amount: float) -> float:
        nonlocal left
        taken = min(max(amount, 0.0), left)
        left -= taken
        return taken

    # Both LPs have the same units. One has the OPFs' cuts, and the other the relaxation's.
    estimate, found = state.search.estimate, proof.last_branching
    apart = share(left if estimate is None else estimate - proof.master.values[-1])
    if not proof.branching:
        return GapParts(apart, left, 0.0, 0.0)
    if not found:
        return GapParts(0.0, left, 0.0, apart)
    integrality = share(found.value - bound)
    missing_cuts = share(left if found.missed is None else found.missed)
    return GapParts(missing_cuts, integrality, left, apart)

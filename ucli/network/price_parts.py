"""Splits each LMP into energy, loss and congestion, against the load-weighted mean."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ucli.network.equations import Equations
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.topology import first_of_islands

_REGULARISATION = 1e-9


class PriceParts(NamedTuple):
    """The parts are in $/MWh, by bus and period. Weighted by load, the last two have a mean of 0."""

    energy: Floats
    loss: Floats
    congestion: Floats  # all the rest: limits on flows, voltages and angles, constraints, and contingencies


def price_parts(problem: Problem, dispatch: Dispatch) -> PriceParts:
    equations, weight = Equations(problem), problem.drawn_mw(dispatch.p_mw).clip(1e-9)
    energy = np.broadcast_to(np.average(dispatch.price_p, axis=0, weights=weight), weight.shape)
    loss = np.empty(weight.shape)
    for period, load in enumerate(weight.T):
        factor = _delivery_factors(equations.variant(period), dispatch, period)
        island = problem.network_in(period).buses.island
        mean = np.bincount(island, load * factor) / np.bincount(island, load).clip(1e-30)
        loss[:, period] = energy[:, period] * (factor / mean[island] - 1)
    return PriceParts(energy, loss, dispatch.price_p - energy - loss)


def _delivery_factors(equations: Equations, dispatch: Dispatch, period: int) -> Floats:
    """Return the MW that the island's reference must give for one more at each bus, by the AC power flow."""
    buses, operation = equations.network.buses, dispatch.operation(period)
    flow = PowerFlow(equations, operation, operation.output, operation.output)
    is_reference = flow.is_reference
    is_free = ~np.r_[is_reference, _holds_voltage(equations, dispatch, period)]
    factors = np.r_[is_reference, np.zeros(len(buses))]
    if is_free.any():
        state = State(operation.output[:, None], dispatch.vm_pu[:, [period]], np.radians(dispatch.va_deg[:, [period]]))
        slopes = sparse.csr_array(flow.in_blocks(*flow.injection_slopes(state, flow.intact)).T)[is_free]
        square = slopes[:, is_free] + _REGULARISATION * sparse.eye_array(is_free.sum())
        factors[is_free] = spsolve(sparse.csc_array(square), -slopes @ factors)
    return factors[: len(buses)]


def _holds_voltage(equations: Equations, dispatch: Dispatch, period: int) -> Flags:
    """Flag the buses at which a unit has Q to spare both ways, and at least one of each island."""
    problem, buses, operation = equations.problem, equations.network.buses, dispatch.operation(period)
    low, high = problem.whole_range(period, operation.share, operation.output)
    has_room = np.minimum(operation.output - low, high - operation.output)[len(problem.units) :] > problem.tolerance_mw
    is_held = np.isin(np.arange(len(buses)), problem.units.bus[has_room])
    is_at_limit = is_held if dispatch.voltage_price is None else dispatch.voltage_price[:, period] != 0
    return is_held | first_of_islands(buses.island, is_held, is_at_limit, buses.reference)

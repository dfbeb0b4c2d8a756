"""Says how the units answer a loss, as functions of the power flow's unknowns. There is a column for each case.

The unknowns are the changes of the angles above those of the magnitudes. A reference's angle is fixed, and gives its
place to the signal by which its island's units share the lost power.
"""

import numpy as np
from scipy import sparse

from ucli.network.equations import Matrix, selector
from ucli.network.outage_flows.batched_lu import BatchedLu
from ucli.network.outage_flows.power_flow import Elements, PowerFlow, State
from ucli.problem import Flags, Floats, Operation, Problem

_AT_LIMIT = 1e-9  # p.u.
_TRACE = 1e-9  # of participation, so that an island without any still has a Jacobian
_UNLIMITED = 1e4  # p.u.
_BUSES_AT_ONCE = 128


class Droop:
    """Lets each unit do what is easiest, which serves to find some flow within its reach."""

    def __init__(self, flow: PowerFlow, start: State) -> None:
        self.flow, self.start, self._gain = flow, start, flow.gain(start.output)

    def moved(self, change: Floats, is_left: Flags) -> State:
        state = self.flow.moved(self.start, self._gain, change)
        np.multiply(state.output, is_left, out=state.output)
        return state

    def jacobian(self) -> sparse.coo_array:
        return self.flow.jacobian(self.start, self._gain)

    def elements(self) -> Elements:
        return self.flow.elements(self.start, self._gain)


def preventive_ranges(problem: Problem, before: Operation) -> tuple[Floats, Floats]:
    """Return each output's range when no one acts. Only generators that are on move at all."""
    low, high = problem.reach(before.period, before.share, before.output)
    follows = np.tile((before.share > 0) & (np.arange(len(before.share)) < problem.units.gen_count), 2)
    output = before.output
    return np.where(follows, np.minimum(low, output), output), np.where(follows, np.maximum(high, output), output)


class Regulation:
    """Lets the units keep their set points: P moves by participation, and each bus holds its voltage while it can.

    At such a bus the unknown is first the Q that its units absorb, divided by the bus's `stiffness`, and beyond their
    limit the change of the voltage. With the stiffness that the network shows there, the limit makes only a mild kink.
    If `is_unlimited`, P and Q pass their limits, so that there is a flow which shows by how much.
    """

    def __init__(
        self,
        problem: Problem,
        flow: PowerFlow,
        before: Operation,
        start: State,
        stiffness: Floats | None = None,
        is_unlimited: bool = False,
    ) -> None:
        assert problem.contingencies and problem.contingencies.participation is not None
        self.flow, self.start, self.is_unlimited = flow, start, is_unlimited
        count, self._curves, self._share = len(before.share), problem.units.capability, before.share
        is_gen = np.arange(count) < problem.units.gen_count
        weight = problem.contingencies.participation[:, None]
        self.participation = (weight / flow.base + _TRACE) * (before.share * is_gen)[:, None]
        self.takes_part = weight * before.share[:, None] > 0
        self.regulates = (flow.high > flow.low)[count:, 0] & problem.feeds_bus
        self.buses, place = np.unique(problem.units.bus[self.regulates], return_inverse=True)
        self.at_buses = Matrix(
            Matrix(selector(place, len(self.buses)).T) @ selector(np.flatnonzero(self.regulates), count)
        )
        self.stiffness = self._stiffness() if stiffness is None else stiffness  # by bus

    def q_range(self, p: Floats, is_left: Flags) -> tuple[Floats, Floats]:
        """Return each unit's range of Q at this P, with its capability curve."""
        curves = self._curves
        low, high = (np.broadcast_to(end[len(p) :], p.shape).copy() for end in (self.flow.low, self.flow.high))
        for side, end, narrow in ((-1, low, np.maximum), (1, high, np.minimum)):
            bounds = (side * curves.q_weight > 0) | (curves.exact & (curves.q_weight != 0))
            rows = np.flatnonzero(bounds & self.regulates[curves.unit])
            unit = curves.unit[rows]
            limit = curves.limit[rows] * self._share[unit] / self.flow.base
            room = limit[:, None] - curves.p_weight[rows, None] * p[unit]
            narrow.at(end, unit, room / curves.q_weight[rows, None])
        return low * is_left, np.maximum(low, high) * is_left

    def moved(self, change: Floats, is_left: Flags) -> State:
        flow, start, count = self.flow, self.start, len(self._share)
        is_left, (turn, lift) = is_left[:count], np.split(change, 2)
        p = start.output[:count] + self.participation * turn[flow.followed[:count]]
        if not self.is_unlimited:
            p = np.where(self.takes_part, p.clip(flow.low[:count], flow.high[:count]), start.output[:count])
        p *= is_left
        low, high = self.q_range(p, is_left)
        q = np.clip(start.output[count:], low, high)
        beyond = _UNLIMITED * (high - low > _AT_LIMIT) * self.is_unlimited
        stiffness, vm = self.stiffness[self.buses, None], start.vm + lift
        for side, room in ((1, high - q + beyond), (-1, q - low + beyond)):
            at_bus = self.at_buses @ room
            given = np.clip(-side * stiffness * lift[self.buses], 0, at_bus)
            q = q + side * room * (self.at_buses.T @ (given / at_bus.clip(_AT_LIMIT**2)))
            vm[self.buses] += side * given / stiffness
        return State(np.concatenate([p, q]), vm, start.va + turn * ~flow.is_reference[:, None])

    def holds_voltage(self, state: State, is_left: Flags) -> Flags:
        """Flag the buses whose units hold their voltage, in one case."""
        low, high = self.q_range(state.output[: len(self._share)], is_left[: len(self._share)])
        holds = np.zeros(len(state.vm), dtype=bool)
        holds[self.buses] = (self.at_buses @ (high - low))[:, 0] > _AT_LIMIT
        return holds & (abs(state.vm - self.start.vm)[:, 0] < _AT_LIMIT)

    def shares_imbalance(self, state: State, is_left: Flags) -> Flags:
        """Flag the units whose P has not stopped at a limit, in one case. In an island without one, that is all."""
        count, island = len(self._share), self.flow.followed[: len(self._share)]
        p, was, low, high = (
            values[:count, 0] for values in (state.output, self.start.output, self.flow.low, self.flow.high)
        )
        is_on = is_left[:count, 0] & (self.participation[:, 0] > 0)
        rises = np.bincount(island, is_on * (p - was))[island] >= 0
        has_room = is_on & self.takes_part[:, 0] & (np.where(rises, high - p, p - low) > _AT_LIMIT)
        return is_on & (has_room | self.is_unlimited | (np.bincount(island, has_room)[island] == 0))

    def jacobian(self, state: State | None = None, is_left: Flags | None = None) -> sparse.coo_array:
        """Return the Jacobian at the start or, given what is left, at the state of one case."""
        is_left = np.ones(self.start.output.shape, dtype=bool) if is_left is None else is_left
        return self._jacobian(state or self.start, is_left, self.stiffness)

    def _jacobian(self, state: State, is_left: Flags, stiffness: Floats) -> sparse.coo_array:
        gain = np.r_[self.participation * self.shares_imbalance(state, is_left)[:, None], 0 * self.participation]
        free, holds = self.flow.jacobian(state, gain), self.holds_voltage(state, is_left)
        held = len(holds) + np.flatnonzero(holds)
        values = np.r_[free.data * ~np.r_[holds & False, holds][free.col], stiffness[holds]]
        return sparse.coo_array((values, (np.r_[free.row, held], np.r_[free.col, held])), shape=free.shape)

    def elements(self) -> Elements:
        found = self.flow.elements(self.start, 0 * self.start.output)
        holds = self.holds_voltage(self.start, np.ones(self.start.output.shape, dtype=bool))
        return found._replace(slopes=found.slopes * ~np.r_[holds & False, holds][found.places][:, None])

    def _stiffness(self) -> Floats:
        """Find the Q that each regulating bus needs for 1 p.u. more voltage, while the others hold theirs."""
        stiffness, rows = np.ones(len(self.start.vm)), len(self.start.vm) + self.buses
        is_left = np.ones(self.start.output.shape, dtype=bool)
        factors = BatchedLu(self._jacobian(self.start, is_left, stiffness), self.flow.rank)
        slopes = self.flow.injection_slopes(self.start, self.flow.is_reference).tocsc()
        for part in np.array_split(rows, len(rows) // _BUSES_AT_ONCE + 1):
            absorbed = factors.solve_many(slopes[:, part].toarray().astype(np.float32))[part, np.arange(len(part))]
            stiffness[part - len(stiffness)] = np.maximum(abs(absorbed), abs(slopes.diagonal()[part]) / 100 + _TRACE)
        return stiffness

"""Says how the units answer a loss, as functions of the power flow's unknowns. There is a column for each case.

The unknowns are the changes of the angles above those of the magnitudes. A reference's angle is fixed, and gives its
place to the signal by which its island's units share the lost power.
"""

from copy import copy

import numpy as np
from scipy import sparse

from ucli.network.equations import Matrix, selector
from ucli.network.outage_flows.batched_lu import Lu
from ucli.network.outage_flows.power_flow import Elements, Losses, PowerFlow, State
from ucli.problem import Flags, Floats, Operation, Problem

_AT_LIMIT = 1e-9  # p.u.
_TRACE = 1e-9  # of participation, so that an island without any still has a Jacobian
_UNLIMITED = 1e4  # p.u.
_LEAK = 1e-3  # of its participation, which an unlimited unit keeps beyond its limit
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
        return self.flow.jacobian(self.start, self.flow.intact, self._gain)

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

    def __init__(self, flow: PowerFlow, start: State, stiffness: Floats | None = None) -> None:
        problem, before = flow.problem, flow.before
        assert problem.contingencies and problem.contingencies.participation is not None
        self.flow, self.start, self.is_unlimited = flow, start, False
        count, self._curves, self._share = len(before.share), problem.units.capability, before.share
        is_gen = np.arange(count) < problem.units.gen_count
        weight = problem.contingencies.participation[:, None]
        self.participation = (weight / flow.base + _TRACE) * (before.share * is_gen)[:, None]
        self.takes_part = weight * before.share[:, None] > 0
        self.p_range = np.where(self.takes_part, [flow.low[:count], flow.high[:count]], start.output[:count])
        self.regulates = (flow.high > flow.low)[count:, 0] & problem.feeds_bus
        self.buses, place = np.unique(problem.units.bus[self.regulates], return_inverse=True)
        self.at_buses = Matrix(
            Matrix(selector(place, len(self.buses)).T) @ selector(np.flatnonzero(self.regulates), count)
        )
        self._of_units = Matrix(self.at_buses.T)
        self.in_islands = Matrix(selector(flow.followed[:count], len(start.vm)).T)  # sums at the reference buses
        self.stiffness = self._stiffness() if stiffness is None else stiffness  # by bus

    def unlimited(self) -> "Regulation":
        twin = copy(self)
        twin.is_unlimited = True
        return twin

    def q_range(self, p: Floats, is_left: Flags) -> tuple[Floats, Floats]:
        """Return each unit's range of Q at this P, with its capability curve."""
        curves = self._curves
        low, high = (np.broadcast_to(end[len(p) :], p.shape).copy() for end in (self.flow.low, self.flow.high))
        for side, end, narrow in ((-1, low, np.maximum), (1, high, np.minimum)) if len(curves.unit) else ():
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
        stopped = p.clip(*self.p_range)
        p = (stopped + _LEAK * (p - stopped) if self.is_unlimited else stopped) * is_left
        low, high = self.q_range(p, is_left)
        q = np.clip(start.output[count:], low, high)
        beyond = _UNLIMITED * (high - low > _AT_LIMIT) * self.is_unlimited
        stiffness, vm = self.stiffness[self.buses, None], start.vm + lift
        for side, room in ((1, high - q + beyond), (-1, q - low + beyond)):
            at_bus = self.at_buses @ room
            given = np.clip(-side * stiffness * lift[self.buses], 0, at_bus)
            q = q + side * room * (self._of_units @ (given / at_bus.clip(_AT_LIMIT**2)))
            vm[self.buses] += side * given / stiffness
        return State(np.concatenate([p, q]), vm, start.va + turn * ~flow.is_reference[:, None])

    def holds_voltage(self, state: State, is_left: Flags) -> Flags:
        """Flag the buses whose units hold their voltage."""
        low, high = self.q_range(state.output[: len(self._share)], is_left[: len(self._share)])
        holds = np.zeros(state.vm.shape, dtype=bool)
        holds[self.buses] = self.at_buses @ (high - low) > _AT_LIMIT
        return holds & (abs(state.vm - self.start.vm) < _AT_LIMIT)

    def has_room(self, state: State, is_left: Flags) -> Flags:
        """Flag the units that take part, and whose P has not stopped at a limit."""
        count, (low, high) = len(self._share), self.p_range
        p, is_left = state.output[:count], is_left[:count]
        rises = (self.in_islands @ (is_left * (p - self.start.output[:count])))[self.flow.followed[:count]] >= 0
        return is_left & (np.where(rises, high - p, p - low) > _AT_LIMIT)

    def gain(self, state: State, is_left: Flags) -> Floats:
        """Return the slope of each P by its island's signal. Where none has room, it leads back to where some has."""
        count, has_room = len(self._share), self.has_room(state, is_left)
        is_stuck = (self.in_islands @ (1.0 * has_room))[self.flow.followed[:count]] == 0
        return self.participation * is_left[:count] * np.where(has_room, 1, _LEAK if self.is_unlimited else is_stuck)

    def lacking(self, state: State, is_left: Flags) -> Floats:
        """Return by bus how far unlimited units pass their most and least Q and, at a reference, likewise P."""
        (p, q), count = np.split(state.output, 2), len(self._share)
        (q_low, q_high), found = self.q_range(p, is_left[:count]), np.zeros((4, *state.vm.shape))
        found[:2, self.buses] = self.at_buses @ (q - q_high), self.at_buses @ (q_low - q)
        found[2:] = [
            self.in_islands @ (is_left[:count] * beyond) for beyond in (p - self.p_range[1], self.p_range[0] - p)
        ]
        return found

    def jacobian(self, state: State | None = None, losses: Losses | None = None) -> sparse.coo_array:
        """Return the Jacobian at the start or, given their losses, at the state of some cases."""
        return self._jacobian(state or self.start, losses or self.flow.intact, self.stiffness)

    def _jacobian(self, state: State, losses: Losses, stiffness: Floats) -> sparse.coo_array:
        gain = self.gain(state, losses.is_left)
        free = self.flow.jacobian(state, losses, np.concatenate([gain, 0 * gain]))
        holds = self.holds_voltage(state, losses.is_left)
        is_held = np.concatenate([holds & False, holds]).T.ravel()
        held = np.flatnonzero(is_held)
        values = np.concatenate([free.data * ~is_held[free.col], stiffness[held % len(holds)]])
        places = np.concatenate([free.row, held]), np.concatenate([free.col, held])
        return sparse.coo_array((values, places), shape=free.shape)

    def elements(self) -> Elements:
        found = self.flow.elements(self.start, 0 * self.start.output)
        holds = self.holds_voltage(self.start, self.flow.intact.is_left)[:, 0]
        return found._replace(slopes=found.slopes * ~np.r_[holds & False, holds][found.places][:, None])

    def _stiffness(self) -> Floats:
        """Find the Q that each regulating bus needs for 1 p.u. more voltage, while the others hold theirs."""
        flow, stiffness, rows = self.flow, np.ones(len(self.start.vm)), len(self.start.vm) + self.buses
        factors = Lu(self._jacobian(self.start, flow.intact, stiffness), flow.rank)
        slopes = flow.in_blocks(*flow.injection_slopes(self.start, flow.intact)).tocsc()
        for part in np.array_split(rows, len(rows) // _BUSES_AT_ONCE + 1):
            absorbed = factors.solve(slopes[:, part].toarray())[part, np.arange(len(part))]
            stiffness[part - len(stiffness)] = np.maximum(abs(absorbed), abs(slopes.diagonal()[part]) / 100 + _TRACE)
        return stiffness

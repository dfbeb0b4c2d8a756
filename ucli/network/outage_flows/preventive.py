"""Solves the plain power flows after contingencies, in which no one acts, and finds the limits that they break."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ucli.network.equations import Equations
from ucli.network.outage_flows.batched_lu import Lu, Singles
from ucli.network.outage_flows.limits import (
    HIGH_VOLTAGE,
    LEAST_Q,
    LOW_VOLTAGE,
    MOST_P,
    MOST_Q,
    NARROW_ANGLE,
    WIDE_ANGLE,
    Limit,
)
from ucli.network.outage_flows.power_flow import PowerFlow, State
from ucli.network.outage_flows.responses import Regulation, preventive_ranges
from ucli.network.outage_flows.slopes import Slopes, SolvedFlow
from ucli.network.outage_flows.solver import OutageSolver
from ucli.network.point import OutageRow, Point
from ucli.problem import Flags, Floats, Ints, Operation, OutageFlows
from ucli.problem.tolerances import TOLERANCE_DEG, TOLERANCE_PU

_MOST_STEPS = 30  # of Newton's method
_SHORTEST_STEP = 1 / 16
_PATIENCE, _PROGRESS = 3, 0.7  # So many steps must leave less than this share of the mismatch.
_WORST_OF_EACH = 2  # contingencies, for each limit: keeping it after those mostly keeps it after all


class PreventiveFlows:
    """Holds the flows of one operating point. Where there is none, one with unlimited units shows what lacks."""

    def __init__(self, equations: Equations, before: Operation, point: Point) -> None:
        self._equations, self._problem, self._before = equations, equations.problem, before
        self._ranges = preventive_ranges(self._problem, before)
        start = State.of(point, equations.base)._replace(output=before.output[:, None] / equations.base)
        self._intact = Regulation(self._problem, self._flow_after(()), before, start)
        self._solved: dict[int, SolvedFlow | None] = {}

    def _flow_after(self, lost_branches: tuple[int, ...]) -> PowerFlow:
        network = self._equations.network_after(self._before.period, lost_branches)
        return PowerFlow(self._equations, network, self._before, *self._ranges)

    def flows(self, contingencies: Ints) -> Iterator[OutageFlows]:
        """Yield the flows, some at a time. Where there is none, that is the state before, which fails."""
        for flows in OutageSolver(self._equations, self._before, self._intact).solve(contingencies):
            for column in np.flatnonzero((flows.va_deg == self._intact.start.va * (180 / np.pi)).all(axis=0)).tolist():
                if (solved := self._one(int(flows.contingency[column]))) and not solved.regulation.is_unlimited:
                    output, vm, va = (values[:, 0] for values in solved.state)
                    flows.output[:, column], flows.vm_pu[:, column] = self._equations.base * output, vm
                    flows.va_deg[:, column] = np.degrees(va)
            yield flows

    def _one(self, contingency: int) -> SolvedFlow | None:
        if contingency not in self._solved:
            outages, intact = self._problem.contingencies, self._intact
            assert outages
            flow = self._flow_after(outages.lost_branches[contingency])
            is_left = self._problem.without_lost_units(contingency, np.ones(len(flow.low)))[:, None] > 0
            self._solved[contingency] = None
            for is_unlimited in (False, True):
                regulation = Regulation(self._problem, flow, self._before, intact.start, intact.stiffness, is_unlimited)
                with np.errstate(all="ignore"), suppress(RuntimeError):  # a singular Jacobian
                    if state := _newton(regulation, is_left):
                        self._solved[contingency] = SolvedFlow(regulation, state, is_left)
                        break
        return self._solved[contingency]

    def broken(self, flows: Iterable[OutageFlows], share: float) -> dict[Limit, float]:
        """Return the worst limits that are passed by more than this share of their tolerance, each in tolerances."""
        worst: dict[tuple[int, int], list[tuple[float, int]]] = {}
        for part in flows:
            state = State(part.output, part.vm_pu, np.radians(part.va_deg))
            excess = self._excesses(self._intact.flow, state, part.contingency)
            has_flow = np.array([not self.lacks_flow(contingency) for contingency in part.contingency.tolist()])
            for kind, in_tolerances in enumerate(excess):
                for element, column in np.argwhere((in_tolerances > share) & has_flow).tolist():
                    entry = float(in_tolerances[element, column]), int(part.contingency[column])
                    worst.setdefault((kind, element), []).append(entry)
        found = {
            Limit(contingency, *limit): excess
            for limit, entries in worst.items()
            for excess, contingency in sorted(entries)[-_WORST_OF_EACH:]
        }
        for contingency, solved in self._solved.items():
            if solved and solved.regulation.is_unlimited:
                found |= self._lacking(contingency, solved)
        return dict(sorted(found.items(), key=lambda item: -item[1]))

    def lacks_flow(self, contingency: int) -> bool:
        """Say whether `flows` has found none for it."""
        if contingency not in self._solved:  # the batch has solved it
            return False
        solved = self._solved[contingency]
        return not solved or solved.regulation.is_unlimited

    @property
    def hopeless(self) -> list[int]:
        """List the contingencies that have no flow even with unlimited units."""
        return [contingency for contingency, solved in self._solved.items() if not solved]

    def _tolerance(self, kind: int) -> float:
        if kind in (HIGH_VOLTAGE, LOW_VOLTAGE):
            return TOLERANCE_PU
        is_angle = kind in (WIDE_ANGLE, NARROW_ANGLE)
        return float(np.radians(TOLERANCE_DEG)) if is_angle else self._problem.tolerance_mw / self._equations.base

    def _excesses(self, flow: PowerFlow, state: State, contingencies: Ints) -> list[Floats]:
        """Return how far the flows pass each limit of the network, in tolerances, by kind, element and contingency."""
        buses, lines, voltage = flow.network.buses, flow.network.branches, state.voltage
        assert self._problem.contingencies
        is_closed = np.repeat(lines.is_closed[:, None], len(contingencies), axis=1)
        for column, contingency in enumerate(contingencies.tolist()):
            lost = self._problem.contingencies.lost_branches[contingency]
            is_closed[list(lost), column] = False
            if len(dead := self._problem.cut_off(self._before.period, lost)):
                is_closed[np.isin(lines.start, dead), column] = False
        current = abs(flow.self_admittance[:, None] * voltage[flow.near] + flow.mutual[:, None] * voltage[flow.far])
        rated = current if flow.network.limits_current else current * state.vm[flow.near]
        paid_for = 0 if self._before.overload_mva is None else self._before.overload_mva
        over = rated.reshape(2, *is_closed.shape) - ((lines.rating_mva + paid_for) / flow.base)[:, None]
        angle, (least, most) = (
            state.va[lines.start] - state.va[lines.end],
            np.radians([lines.angle_min_deg, lines.angle_max_deg]),
        )
        of_branches = np.where(is_closed, [*over, angle - most[:, None], least[:, None] - angle], -np.inf)
        excesses = state.vm - buses.vmax_pu[:, None], buses.vmin_pu[:, None] - state.vm, *of_branches
        return [excess / self._tolerance(kind) for kind, excess in enumerate(excesses)]

    def _lacking(self, contingency: int, solved: SolvedFlow) -> dict[Limit, float]:
        """Return what a flow with unlimited units asks beyond them: of P if it asks any, and else of Q."""
        regulation, flow = solved.regulation, solved.regulation.flow
        by_kind = {MOST_P: np.unique(flow.followed[: len(flow.low) // 2]), MOST_Q: regulation.buses}
        for most, elements in by_kind.items():
            limits = [Limit(contingency, kind, element) for kind in (most, most + 1) for element in elements.tolist()]
            excess = {limit: self._of_units(limit, solved)[0] / self._tolerance(most) for limit in limits}
            if lacking := {limit: amount for limit, amount in excess.items() if amount > 0}:
                return lacking
        return {}

    def _of_units(self, limit: Limit, solved: SolvedFlow) -> tuple[float, float, Floats]:
        """Return the excess over a limit on P or Q, and its slopes by its own unknown and by the outputs before."""
        (regulation, state, is_left), count = solved, len(self._before.share)
        flow, side, by_output = regulation.flow, 1 if limit.kind in (MOST_P, MOST_Q) else -1, np.zeros(2 * count)
        p, q = np.split(state.output, 2)
        if limit.kind in (MOST_Q, LEAST_Q):
            is_there = regulation.regulates & (self._problem.units.bus == limit.element)
            excess = side * (q - regulation.q_range(p, is_left[:count])[side > 0])[is_there].sum()
            return float(excess), -side * regulation.stiffness[limit.element], by_output
        is_there = regulation.shares_imbalance(state, is_left) & (flow.followed[:count] == limit.element)
        was = regulation.start.output[:count]
        end = np.where(regulation.takes_part, (flow.high if side > 0 else flow.low)[:count], was)
        by_output[:count] = side * is_there * (regulation.takes_part[:, 0] & self._is_at_range(end[:, 0]))
        return float(side * (p - end)[is_there].sum()), side * regulation.participation[is_there].sum(), by_output

    def _is_at_range(self, p: Floats) -> Flags:
        """Flag the units that are at Pmin or Pmax, and so would stay there if they had made a little more before."""
        ends = np.array(self._problem.whole_range(self._before.period, self._before.share, self._before.output))
        return np.asarray(np.isclose(p * self._equations.base, ends[:, : len(p)], rtol=0, atol=1e-7).any(axis=0))

    def rows(self, limits: Iterable[Limit]) -> list[OutageRow]:
        """Linearise these limits in what is set before the contingency, by a solve with the transposed Jacobian."""
        by_contingency: dict[int, list[Limit]] = {}
        for limit in limits:
            by_contingency.setdefault(limit.contingency, []).append(limit)
        found = []
        for contingency, own in by_contingency.items():
            if not (solved := self._one(contingency)):
                continue
            regulation, state, is_left = solved
            with suppress(RuntimeError):
                slopes = Slopes(
                    self._problem, self._before, solved, self._is_at_range(state.output[: len(is_left) // 2, 0])
                )
                excesses = self._excesses(regulation.flow, state, np.array([contingency]))
                for limit in own:
                    if limit.kind < MOST_Q:
                        excess = excesses[limit.kind][limit.element, 0] * self._tolerance(limit.kind)
                        found += [slopes.row(limit, excess, self._tolerance(limit.kind))] if np.isfinite(excess) else []
                    elif regulation.is_unlimited:
                        excess, by_unknown, by_output = self._of_units(limit, solved)
                        found.append(slopes.row(limit, excess, self._tolerance(limit.kind), by_unknown, by_output))
        return found


def _newton(regulation: Regulation, is_left: Flags) -> State | None:
    """Solve one flow. A step is shortened until it lessens the mismatch, or the units' limits could make it cycle."""
    flow, change = regulation.flow, np.zeros((2 * len(regulation.start.vm), 1))

    def at(change: Floats) -> tuple[State, Singles]:
        state = regulation.moved(change, is_left)
        return state, flow.mismatch_at(state)

    (state, mismatch), sizes = at(change), [np.inf] * _PATIENCE
    for _ in range(_MOST_STEPS):
        if abs(mismatch).max() <= flow.tolerance / 10:
            return state
        sizes.append(float(np.linalg.norm(mismatch)))
        if not sizes[-1] < _PROGRESS * sizes[-1 - _PATIENCE]:
            break
        step, length = Lu(regulation.jacobian(state, is_left), flow.rank).solve(-mismatch), 1.0
        while not np.linalg.norm((tried := at(change + length * step))[1]) < sizes[-1] and length > _SHORTEST_STEP:
            length /= 4
        change, (state, mismatch) = change + length * step, tried
    return None

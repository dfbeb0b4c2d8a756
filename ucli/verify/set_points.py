"""Checks that no one has acted after a contingency, as preventive security demands."""

import numpy as np

from ucli.problem import Flags, Floats, Operation, OutageFlows, Problem
from ucli.problem.tolerances import TOLERANCE_PU
from ucli.verify.network import Named, of_buses
from ucli.verify.violations import Rule


def set_point_rules(problem: Problem, before: Operation, flows: OutageFlows, is_left: Flags) -> list[Named]:
    """State the rules. `is_left` flags, by unit and flow, the units that its contingency does not lose."""
    units, tolerance = problem.units, problem.tolerance_mw
    follows = is_left & ((before.share > 0) & (np.arange(len(units)) < units.gen_count))[:, None]
    (p, q), (p_was, q_was) = np.split(flows.output, 2), np.split(before.output[:, None], 2)
    moved = np.where(is_left & ~follows, np.maximum(abs(p - p_was), abs(q - q_was)), 0)
    of_units = (
        Rule("set_point", moved, tolerance, "MVA", "moves by {}, though no one acts"),
        Rule(
            "participation", _off_share(problem, before, p, follows), tolerance, "MW", "is {} off its share of the loss"
        ),
    )
    unheld = Rule(
        "set_point", _off_voltage(problem, before, flows, follows), TOLERANCE_PU, "p.u.", "is {} off its set point"
    )
    return [*(Named(rule, lambda unit: unit + 1, units.label) for rule in of_units), *of_buses(problem, unheld)]


def _off_share(problem: Problem, before: Operation, p: Floats, follows: Flags) -> Floats:
    """Return how far each P is from its share. An island's signal is that of the unit which has gone furthest."""
    assert problem.contingencies and problem.contingencies.participation is not None
    share, period = before.share[:, None], before.period
    was, weight = before.output[: len(p), None], follows * problem.contingencies.participation[:, None] * share
    response = np.where(share > 0, problem.contingencies.response_mw[:, None], 0) * share
    least = np.minimum(was, np.maximum(share * problem.pmin_mw[:, [period]], was - response))
    most = np.maximum(was, np.minimum(share * problem.pmax_mw[:, [period]], was + response))
    signals = np.divide(p - was, weight, out=np.zeros(p.shape), where=weight > 0)
    island, signal = problem.network_in(period).buses.island[problem.units.bus], np.zeros(p.shape)
    for members in (island == each for each in np.unique(island)):
        signal[members] = np.take_along_axis(signals[members], abs(signals[members]).argmax(axis=0)[None], axis=0)
    return follows * abs(p - np.clip(was + weight * signal, least, most))


def _off_voltage(problem: Problem, before: Operation, flows: OutageFlows, follows: Flags) -> Floats:
    """Return how far each bus's voltage has moved in a direction against which its units still have Q to give."""
    assert before.vm_pu is not None
    units, curves, (p, q) = problem.units, problem.units.capability, np.split(flows.output, 2)
    low, high = (before.share[:, None] * limit[len(units) :, [before.period]] for limit in (problem.low, problem.high))
    rooms = np.array([high - q, q - low])
    for unit, on_p, on_q, limit, exact in zip(
        curves.unit, curves.p_weight, curves.q_weight, curves.limit, curves.exact
    ):
        if on_q:
            sides = slice(None) if exact else int(on_q < 0)
            room = (limit * before.share[unit] - on_p * p[unit] - on_q * q[unit]) / abs(on_q)
            rooms[sides, unit] = np.minimum(rooms[sides, unit], room)
    at_buses = np.zeros((2, *flows.vm_pu.shape))
    for at_bus, room in zip(at_buses, rooms):
        np.maximum.at(at_bus, units.bus, room * (follows & problem.feeds_bus[:, None]))
    can_raise, can_lower = at_buses > problem.solver_tolerance_mw
    rise = flows.vm_pu - before.vm_pu[:, None]
    return np.maximum(-rise * can_raise, rise * can_lower)

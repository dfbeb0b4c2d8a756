"""What units may hold in reserve, and the requirements that it meets. The room above P is in their ranges."""

import math
from dataclasses import replace

import numpy as np

from ucli.problem import Dispatch, Flags, Floats, Problem, Reserves
from ucli.problem.tolerances import ROUNDING
from ucli.problem.window import Window, WindowState
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.capability import q_range
from ucli.units.dispatch.rule import DispatchModel, DispatchRule


def holdable_mw(problem: Problem, on: Flags, trajectory_mw: Floats) -> Floats:
    """Returns the most of each product, by unit and period, under a schedule with this P on its trajectories."""
    if not (reserves := problem.reserves):
        return np.zeros((0, *on.shape))
    most = problem.holdable_mw * np.where(reserves.is_spinning[:, None, None], on, ~on)
    most[reserves.is_reactive] = problem.holdable_mw[reserves.is_reactive] * (on | (trajectory_mw != 0))
    most[~reserves.is_spinning] *= (trajectory_mw == 0) | bool(reserves.ignore_ramps)
    return most


class ReserveRequirements(DispatchRule):
    def add_rows(self, model: DispatchModel) -> None:
        if reserves := model.problem.reserves:
            model.lp.charge(reserves.costs * model.problem.periods.hours * model.held)
            model.begin("reserve_limits", "hold more")
            _keep_caps(model, reserves)
            _leave_room(model, reserves)
            _meet_requirements(model, reserves)

    def loosened(self, problem: Problem) -> Problem:
        if not (reserves := problem.reserves):
            return problem
        following = 0 if reserves.per_mw is None else abs(reserves.per_mw).sum(axis=1)
        terms = 1 + reserves.counts.sum(axis=(1, 2)) + following
        lower_mw = reserves.own_mw - problem.tolerance_mw * terms[:, None]
        return replace(problem, reserves=replace(reserves, own_mw=lower_mw))

    def trimmed(self, rules: Rules, dispatch: Dispatch) -> Dispatch:
        """Products that together take too much are cut in proportion."""
        problem, p, q = rules.problem, dispatch.p_mw, dispatch.q_mvar
        if not (reserves := problem.reserves):
            return dispatch
        most, (q_low, q_high) = holdable_mw(problem, dispatch.on, ~dispatch.on * p), q_range(rules, dispatch)
        held = 0 * most if dispatch.reserve_mw is None else dispatch.reserve_mw.clip(0, most)
        for products, room in (
            *zip(reserves.sides, (problem.pmax_mw - p, p - problem.pmin_mw)),
            *zip(reserves.q_sides, (q_high - q, q - q_low)),
            (~reserves.is_spinning, problem.standby_mw - abs(p)),
            *zip(reserves.caps, reserves.most_mw[:, :, None]),
        ):
            held[products] *= (room / held[products].sum(axis=0).clip(ROUNDING)).clip(0, 1)
        return replace(dispatch, reserve_mw=held)

    def carried_over(self, problem: Problem, before: WindowState, kept: Dispatch, after: WindowState) -> WindowState:
        if not problem.reserves or kept.reserve_mw is None:
            return after
        return replace(after, spin_up_mw=problem.reserves.room_taken(kept.reserve_mw[..., -1])[0])

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        return replace(part, reserves=part.reserves and replace(part.reserves, initial_up_mw=window.start.spin_up_mw))


def _keep_caps(model: DispatchModel, reserves: Reserves) -> None:
    problem, schedule = model.problem, model.schedule
    is_ready = 1 - schedule.on - schedule.on_trajectory * (not reserves.ignore_ramps)  # to hold reserve while off
    binds = problem.reserve_cap_binds & model.held.has_terms & ~reserves.is_reactive[:, None, None]
    for product in np.flatnonzero(binds.any(axis=(1, 2))):
        share = schedule.on if reserves.is_spinning[product] else is_ready
        cap_mw = np.where(binds[product], reserves.most_mw[product, :, None], 0)
        model.lp.require(model.held[reserves.caps[product]].sum(0) <= cap_mw * share, binds[product])
    standing_by = model.held[~reserves.is_spinning].sum(0)
    in_use = schedule.trajectory_mw * (np.where(problem.pmax_mw > 0, 1, -1) * bool(reserves.ignore_ramps))
    model.lp.require(standing_by + in_use <= problem.standby_mw * is_ready, standing_by.has_terms)


def _leave_room(model: DispatchModel, reserves: Reserves) -> None:
    """Where the model has no Q on a trajectory, reactive reserve on each side may have the whole range."""
    problem, schedule, require = model.problem, model.schedule, model.lp.require
    down = model.reserve_beside_p(is_up=False)
    require(model.p_while_on - down >= problem.pmin_mw * schedule.on, down.has_terms)
    if reserves.is_reactive.any():
        low, high = problem.low[len(problem.units) :], problem.high[len(problem.units) :]
        up, down = (model.held[side].sum(0) for side in reserves.q_sides)
        unknown = (high - low) * (schedule.on + schedule.on_trajectory - model.has_q)
        require(model.q + up <= high * model.has_q + unknown, up.has_terms)
        require(model.q - down >= low * model.has_q - unknown, down.has_terms)


def _meet_requirements(model: DispatchModel, reserves: Reserves) -> None:
    problem, lp = model.problem, model.lp
    size_mw = np.maximum(problem.pmax_mw, -problem.pmin_mw) + problem.tolerance_mw
    requirement, product, unit = np.nonzero(reserves.counts)
    met, most_needed = model.held[product, unit].added_by(requirement, len(reserves.name)), reserves.needed_mw
    if reserves.per_mw is not None:
        met -= model.p.premultiplied(reserves.per_mw)
        most_needed = most_needed + abs(reserves.per_mw) @ size_mw
    if groups := reserves.largest:
        largest_mw, (group, unit) = lp.add_variables(0, groups.mw(size_mw), by_unit=False), np.nonzero(groups.members)
        lp.begin("largest_outputs", "{} cannot be covered by reserve", [problem.units.labels[g] for g in unit])
        lp.require(largest_mw[group] >= model.p[unit], model.p.has_terms[unit])
        met -= largest_mw.premultiplied(groups.share)
        most_needed = most_needed + groups.share @ groups.mw(size_mw)
    if reserves.shortfall_price is not None or math.isfinite(model.miss_price):
        shortfall = lp.add_variables(0, most_needed, reserves.applies, by_unit=False)
        price = model.miss_price if reserves.shortfall_price is None else reserves.shortfall_price[:, None]
        lp.charge(price * problem.periods.hours * shortfall)
        met += shortfall
    lp.begin("reserve_requirements", "the {} cannot be met", list(map(reserves.label, range(len(reserves.name)))))
    model.rows["reserves"] = lp.require(met >= reserves.relieved_mw(model.reserve_relief_mw), reserves.applies)

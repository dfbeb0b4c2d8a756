"""The energy in batteries and reservoirs, none of which charges and discharges at once."""

import math
from dataclasses import replace

import numpy as np

from ucli.problem import Dispatch, Floats, Problem, Storage
from ucli.problem.storage import reachable_mwh
from ucli.problem.tolerances import ROUNDING
from ucli.problem.window import Window, WindowState
from ucli.units.dispatch.rule import Boxes, DispatchModel, DispatchRule


def levels_mwh(problem: Problem, stores: Storage, p_mw: Floats, reserve_mw: Floats | None, slack: float = 1) -> Floats:
    """Returns the energy after each period. A cyclic store may end `slack` tolerances lower than it begins."""
    down_mw = _down_mw(problem, stores, reserve_mw)
    return stores.levels(p_mw[stores.unit], down_mw, problem.periods.hours, slack * problem.solver_tolerance_mw)


def _down_mw(problem: Problem, stores: Storage, reserve_mw: Floats | None) -> Floats:
    if not problem.reserves or reserve_mw is None:
        return np.zeros(stores.inflow_mw.shape)
    return problem.reserves.room_taken(reserve_mw[:, stores.unit])[1]


def burns_energy(problem: Problem, p_mw: Floats, reserve_mw: Floats) -> bool:
    """Say whether some store would overflow, unless it charged and discharged at once."""
    if not (stores := problem.storage):
        return False
    hours, levels = problem.periods.hours, levels_mwh(problem, stores, p_mw, reserve_mw)
    lost = stores.retention(hours) * stores.before(levels) + stores.stored_mwh(p_mw[stores.unit], hours) - levels
    overflow = levels - stores.ceiling_mwh(_down_mw(problem, stores, reserve_mw))
    return bool((np.maximum(overflow, lost) > problem.solver_tolerance_mw / 10).any())


class Stores(DispatchRule):
    joins_periods = True

    def add_rows(self, model: DispatchModel) -> None:
        """A store discharges P + charge. Where doing both at once would lose energy, a binary gives its direction."""
        problem, lp, hours = model.problem, model.lp, model.problem.periods.hours
        if not (stores := problem.storage):
            return
        p, loss = model.p[stores.unit], stores.round_trip_loss[:, None]
        most_charge, most_discharge = -problem.pmin_mw[stores.unit], problem.pmax_mw[stores.unit]
        is_lossy = (loss > 0) & (most_charge > 0)
        charge = model.variables["charge"] = lp.add_variables(0, most_charge, is_lossy, by_unit=False)
        is_charging = model.variables["is_charging"] = lp.add_variables(0, 1, is_lossy, by_unit=False)
        lp.begin("store_directions", "store {} cannot keep its energy limits", stores.name)
        lp.require(p + charge >= 0, is_lossy)
        lp.require(p + charge <= most_discharge * (1 - is_charging), is_lossy)
        lp.require(charge <= most_charge * is_charging)

        # A window may start with a trace too little to reach its final level.
        level = lp.add_variables(stores.least_mwh - model.energy_trace, stores.energy_mwh[:, None], by_unit=False)
        if math.isfinite(model.miss_price):
            lacking = lp.add_variables(0, np.full(p.shape, problem.solver_tolerance_mw), by_unit=False)
            lp.charge(model.miss_price * lacking)
            level -= lacking
        is_carried_round = stores.is_cyclic[:, None] & (np.arange(len(hours)) == 0)
        before = level.earlier(~stores.is_cyclic * stores.initial_mwh) + is_carried_round * level[:, -1:]
        drawn = hours * (p * (1 / stores.discharge_efficiency[:, None]) + loss * charge)
        inflow_kept = level - stores.retention(hours) * before + drawn
        lp.begin("stores", "store {} cannot keep its energy limits", stores.name)
        model.rows["stores"] = lp.require(inflow_kept.within(0, hours * stores.inflow_mw))

        up, down = (model.reserve_beside_p(is_up)[stores.unit] for is_up in (True, False))
        energy_per_mw, room_per_mw = stores.backing_mwh[:, :, None]
        lp.require(level - energy_per_mw * up >= stores.min_mwh[:, None], up.has_terms & (energy_per_mw > 0))
        lp.require(level + room_per_mw * down <= stores.energy_mwh[:, None], down.has_terms & (room_per_mw > 0))

    def narrow(self, boxes: Boxes) -> None:
        """Each store keeps its planned P, and holds no more reserve than its planned levels can back."""
        if not (stores := boxes.problem.storage):
            return
        p_mw = boxes.low_mw[stores.unit] = boxes.high_mw[stores.unit] = boxes.p_mw[stores.unit]
        if boxes.problem.reserves and stores.reserve_h is not None:
            levels = levels_mwh(boxes.problem, stores, boxes.p_mw, boxes.reserve_mw)
            spare = np.array([levels - stores.min_mwh[:, None], stores.energy_mwh[:, None] - levels]).clip(0)
            per_mw = stores.backing_mwh[:, :, None]
            up_mw, down_mw = np.where(per_mw > 0, spare / per_mw.clip(ROUNDING), np.inf)
            boxes.headroom_mw[stores.unit] = np.minimum(boxes.headroom_mw[stores.unit], p_mw + up_mw)
            boxes.footroom_mw = np.full(boxes.p_mw.shape, np.nan)
            boxes.footroom_mw[stores.unit] = p_mw - down_mw

    def loosened(self, problem: Problem) -> Problem:
        if not (stores := problem.storage):
            return problem
        miss = problem.tolerance_mw * (len(problem.periods) + 1)
        least, final = stores.min_mwh - miss, stores.final_mwh - miss
        wide = replace(stores, energy_mwh=stores.energy_mwh + miss, min_mwh=least, final_mwh=final)
        return replace(problem, storage=wide)

    def carried_over(self, problem: Problem, before: WindowState, kept: Dispatch, after: WindowState) -> WindowState:
        return after if kept.storage_mwh is None else replace(after, stored_mwh=kept.storage_mwh[:, -1])

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        """Each store ends with `final_mwh` or, if that is too far, with what it has. A loan leaves it in reach."""
        if not (stores := problem.storage):
            return part
        inside, later = window.periods, slice(window.stop, None)
        charge_mw = -problem.units.pmin_mw[stores.unit] * stores.charge_efficiency
        most_gain = (stores.inflow_mw + charge_mw[:, None]) * problem.periods.hours
        retention = stores.retention(problem.periods.hours)
        initial = window.start.stored_mwh
        if window.start.period:  # a solver's tolerance is taken off, but the horizon may begin outside the limits
            initial = initial.clip(stores.min_mwh, stores.energy_mwh)
        most = reachable_mwh(initial, most_gain[:, inside], retention[:, inside])
        final = np.where(most >= stores.final_mwh, stores.final_mwh, np.minimum(initial, most))
        if window.may_borrow:
            final = final - np.where(charge_mw > 0, np.inf, window.loan_mwh / stores.discharge_efficiency)
        later_gain = reachable_mwh(0 * initial, most_gain[:, later], retention[:, later])
        needed = (stores.final_mwh - later_gain).clip(0) / retention[:, later].prod(axis=1).clip(ROUNDING)
        stores = replace(stores.in_periods(inside), initial_mwh=initial, final_mwh=np.maximum(final, needed))
        return replace(part, storage=stores)

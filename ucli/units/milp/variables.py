"""The variables of the commitment MILP, and the data that its rows share.

on, start, stop [unit, period]    only `on` needs to be binary
above [output, period]            how far an output lies above its least value: output = low·on + above
restart [unit, period, stop]      the part of a start that follows this stop, soon enough not to be cold
twins_on [unit, period]           how many of the identical units are on, under the first of them
ramping [unit, period]            the P that it gives on a trajectory, which adds to its output
is_ramping [unit, period]         1 where it does
has_stopped [unit, period]        1: it stands for a stop before a window, since the costs have no constant term
held [unit, period, product]      reserve
largest [group, period]           the greatest P among units that a requirement follows
lack [requirement, period]        reserve that is missed, where that has a price
over, under [budget, period]      by how much one with a penalty is missed, in its last period
rise, fall [unit, period]         how far P can move after a contingency
charge [store, period]            the MW that go in; P + charge come out
charging [store, period]          binary, where doing both at once would lose energy
level [store, period]             at the period's end
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo

from ucli.problem import Storage
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units.rules import Rules
from ucli.units.start_tiers import start_costs
from ucli.units.twins import first_twins

NOT_BY_UNIT = ("charge", "charging", "level", "largest", "lack", "over", "under")  # the others go by unit or output
Rows = Iterator[Any]
Groups = Iterator[tuple[str, Iterable[Any]]]  # what it means if one of these rows must be broken, and the rows


class Variables:
    """They are attributes of `model`."""

    def __init__(self, rules: Rules) -> None:
        self.rules, self.problem, self.units = rules, rules.problem, rules.units
        self.members: list[int] = np.flatnonzero(self.units.available).tolist() or [0]  # a model needs a variable
        self.periods = range(len(self.problem.periods))
        self.low, self.high = self.problem.low.tolist(), self.problem.high.tolist()
        self.tolerance = self.problem.tolerance_mw  # the rules allow what the verifier does
        self.energy_trace = self.problem.solver_tolerance_mw / 10  # what a window may lack from those before it
        # By unit and the period of the switch.
        self.startup, self.shutdown = ((most + self.tolerance).tolist() for _, most in rules.limits)
        self.least_at_start, self.least_before_stop = ((least - self.tolerance).tolist() for least, _ in rules.limits)
        self.first_twin = first_twins(self.problem)
        self.start_costs = {g: start_costs(rules, g) for g in self.members}
        self._cells = [(g, t) for g in self.members for t in self.periods]
        self.model = pyo.ConcreteModel()
        self._declare_commitment()
        self._declare_outputs()
        self._declare_trajectories()
        self._declare_reserves()
        self._declare_budgets()
        self._declare_response()
        if self.problem.storage:
            self._declare_stores(self.problem.storage)

    def _declare_commitment(self) -> None:
        m, rules, cells = self.model, self.rules, self._cells
        m.on = pyo.Var(
            cells, domain=pyo.Binary, bounds=lambda _, g, t: (int(rules.kept_on[g, t]), int(not rules.forced_off[g, t]))
        )
        m.start = pyo.Var(cells, bounds=lambda _, g, t: (0, int(rules.may_start[g, t])))
        m.stop = pyo.Var(cells, bounds=lambda _, g, t: (0, int(rules.may_stop[g, t])))
        m.restart = pyo.Var([(g, *pair) for g in self.members for pair in self.start_costs[g].savings], bounds=(0, 1))
        twins = np.bincount(self.first_twin, minlength=len(self.units)).tolist()
        m.twins_on = pyo.Var([(g, t) for g, t in cells if twins[g] > 1], bounds=lambda _, g, t: (0, twins[g]))

    def _declare_outputs(self) -> None:
        outputs = [(o, t) for g, t in self._cells for o in (g, g + len(self.units)) if self.span(o, t) > 0]
        self.model.above = pyo.Var(outputs, bounds=lambda _, o, t: (0, self.span(o, t)))

    def _declare_trajectories(self) -> None:
        cells = list(map(tuple, np.argwhere(self.problem.may_have_trajectory).tolist()))
        least, most = (self.problem.low - self.tolerance).clip(max=0), (self.problem.high + self.tolerance).clip(0)
        self.model.ramping = pyo.Var(cells, bounds=lambda _, g, t: (least[g, t], most[g, t]))
        self.model.is_ramping = pyo.Var(cells, bounds=(0, 1))
        self.model.has_stopped = pyo.Var(cells, bounds=(1, 1))

    def _declare_reserves(self) -> None:
        reserves, m = self.problem.reserves, self.model
        most = self.problem.holdable_mw if reserves else np.zeros((0, 0, 0))
        m.held = pyo.Var(
            [(g, t, k) for k, g, t in np.argwhere(most > 0).tolist()], bounds=lambda _, g, t, k: (0, most[k, g, t])
        )
        self._held: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
        for (g, t, k), held in m.held.items():
            self._held[g, t][k] = held
        if not reserves:
            return
        size = np.maximum(self.problem.pmax_mw, -self.problem.pmin_mw) + self.tolerance
        needed = reserves.needed_mw + (0 if reserves.per_mw is None else abs(reserves.per_mw) @ size)
        if reserves.largest:
            largest = reserves.largest.mw(size)
            needed = needed + reserves.largest.share @ largest
            m.largest = pyo.Var(list(np.ndindex(largest.shape)), bounds=lambda _, group, t: (0, largest[group, t]))
        if reserves.shortfall_price is not None:
            m.lack = pyo.Var(
                list(map(tuple, np.argwhere(reserves.applies).tolist())), bounds=lambda _, r, t: (0, needed[r, t])
            )

    def _declare_budgets(self) -> None:
        if not (budgets := self.problem.budgets):
            return
        largest = (
            abs(budgets.weight) @ np.maximum(self.problem.pmax_mw, -self.problem.pmin_mw) @ self.problem.periods.hours
        )
        limits = np.nan_to_num(abs(np.array([budgets.lower, budgets.upper])), posinf=0)
        most = (largest + limits.max(axis=0)).tolist()
        soft = [(row, int(budgets.stop[row]) - 1) for row in np.flatnonzero(budgets.is_soft).tolist()]
        for name in ("over", "under"):
            self.model.add_component(name, pyo.Var(soft, bounds=lambda _, row, t: (0, most[row])))

    def _declare_response(self) -> None:
        """Only where a unit can move, but not across its whole range."""
        problem = self.problem
        limited = [
            cell for cell in self._cells if problem.contingencies and 0 < problem.response[cell] < self.span(*cell)
        ]
        for name in ("rise", "fall"):
            self.model.add_component(name, pyo.Var(limited, bounds=lambda _, g, t: (0, problem.response[g, t])))

    def _declare_stores(self, storage: Storage) -> None:
        m, least_mwh = self.model, (storage.least_mwh - self.energy_trace).tolist()
        most_charge = (-self.problem.low[storage.unit]).tolist()
        cells = [(k, t) for k in range(len(storage)) for t in self.periods]
        lossy = [(k, t) for k, t in cells if storage.round_trip_loss[k] > 0 and most_charge[k][t] > 0]
        m.charge = pyo.Var(lossy, bounds=lambda _, k, t: (0, most_charge[k][t]))
        m.charging = pyo.Var(lossy, domain=pyo.Binary)
        m.level = pyo.Var(cells, bounds=lambda _, k, t: (least_mwh[k][t], float(storage.energy_mwh[k])))

    def span(self, o: int, t: int) -> float:
        return float(self.high[o][t] - self.low[o][t])

    def can_vary(self, o: int, t: int) -> bool:
        """A row with no such output has no variable, and is left to the screen and the OPF."""
        return bool(self.units.available[o % len(self.units)] and (self.low[o][t] or self.high[o][t]))

    def held(self, g: int, t: int) -> dict[int, Any]:
        """By product."""
        return self._held.get((g, t), {})

    def spinning(self, g: int, t: int, is_up: bool) -> list[Any]:
        """The reserves that take room on that side of the P."""
        reserves = self.problem.reserves
        return [own for k, own in self.held(g, t).items() if reserves and reserves.sides[int(not is_up), k]]

    def within_ramp(self, g: int, t: int) -> list[Any]:
        """The reserves that must fit into the upward ramp, and under the start-up and shut-down limits."""
        reserves = self.problem.reserves
        return [] if not reserves or reserves.ignore_ramps else self.spinning(g, t, is_up=True)

    def output(self, o: int, t: int) -> Any:
        """Without any Q on a trajectory, which cuts count at its best."""
        is_ramping = o < len(self.units) and self.problem.may_have_trajectory[o, t]
        return self.output_while_on(o, t) + (self.model.ramping[o, t] if is_ramping else 0)

    def output_while_on(self, o: int, t: int) -> Any:
        above = self.model.above[o, t] if self.span(o, t) > 0 else 0
        return self.low[o][t] * self.model.on[o % len(self.units), t] + above

    def ramp_mw(self, mw_per_hour: float, t: int) -> float:
        return float(mw_per_hour * self.problem.periods.hours[t]) + self.tolerance

    def since(self, t: int, hours: float) -> int:
        """The first period that began less than `hours` before period t, or t itself."""
        return min(int(self.rules.clock.searchsorted(self.rules.clock[t] - hours + TOLERANCE_H, "right")), t)

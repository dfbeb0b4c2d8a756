"""The units' side of the commitment MILP, in Pyomo.

    on, start, stop [unit, period]    only `on` needs to be binary
    above [output, period]            how far an output lies above its least value: output = low·on + above
    restart [unit, period, stop]      the part of a start that follows this stop, soon enough not to be cold
    twins_on [unit, period]           how many of the identical units are on, under the first of them
    up, down [unit, period]           spinning reserve
    rise, fall [unit, period]         how far P can move after a contingency

Running costs and the network are added later, as tangents and cuts, straight to the compiled matrix.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from ucli.problem import Ints
from ucli.problem.tolerances import TOLERANCE_H
from ucli.units import energy, response, spinning, start_costs, trajectories
from ucli.units.commitment import Compiled
from ucli.units.linear import LinearProgram, Rows
from ucli.units.rules import Rules
from ucli.units.twins import first_twins

Group = tuple[str, Iterable[Any]]  # what it means if one of these rows must be broken, and the rows


class Formulation:
    def __init__(self, rules: Rules) -> None:
        self.rules, self.problem, self.units = rules, rules.problem, rules.units
        self.members: list[int] = np.flatnonzero(self.units.available).tolist() or [0]  # a model needs a variable
        self.periods = range(len(self.problem.periods))
        self.low, self.high = self.problem.low.tolist(), self.problem.high.tolist()
        self.tolerance = self.problem.tolerance_mw  # the rules allow what the verifier does
        self.startup = (self.units.startup_mw + self.tolerance).tolist()
        self.shutdown = (rules.shutdown_mw + self.tolerance).tolist()  # by the period of the stop
        self.subjects: dict[int, str] = {}  # by the id of each row: what it means if that row must be broken
        self.first_twin = first_twins(self.problem)
        self.model = model = pyo.ConcreteModel()
        self._declare_variables()
        model.costs = pyo.Objective(expr=pyo.quicksum(term for g in self.members for term in self.own_costs(g)))
        for rule, failure in (
            (self.transitions, "cannot start or stop as it must, within its start-up and shut-down limits"),
            (self.minimum_times, "cannot keep its minimum times"),
            (self.start_tiers, "cannot be priced"),
            (self.ranges, "cannot keep its range, start-up and shut-down limits"),
            (self.ramps, "cannot keep its ramp limits"),
        ):
            self._add(rule.__name__, ((f"{self.units.label(g)} {failure}", rule(g)) for g in self.members))
        for fleet_rule in (self.capability_curves, self.reserves, self.crews, self.twins, self.output_constraints):
            self._add(fleet_rule.__name__, fleet_rule())
        if reserve := self.problem.spinning:
            limits = (
                (f"{self.units.label(g)} cannot hold more", spinning.limits(self, reserve, g)) for g in self.members
            )
            self._add("reserve_limits", limits)
            self._add("spinning_reserves", spinning.requirements(self, reserve))
        if self.problem.contingencies:
            groups = ((f"{self.units.label(g)} cannot respond more", response.limits(self, g)) for g in self.members)
            self._add("response_limits", groups)
        if self.problem.storage:
            self._add("stores", energy.stores(self, self.problem.storage))
        if self.problem.budgets:
            self._add("budgets", energy.budgets(self, self.problem.budgets))

    def _add(self, name: str, groups: Iterable[Group]) -> None:
        constraints = pyo.ConstraintList()
        self.model.add_component(name, constraints)
        for subject, rows in groups:
            for row in rows:
                self.subjects[id(constraints.add(row))] = subject

    def _declare_variables(self) -> None:
        model, rules = self.model, self.rules
        cells = [(g, t) for g in self.members for t in self.periods]
        outputs = [(o, t) for g, t in cells for o in (g, g + len(self.units)) if self.high[o][t] > self.low[o][t]]
        model.on = pyo.Var(
            cells, domain=pyo.Binary, bounds=lambda _, g, t: (int(rules.kept_on[g, t]), int(not rules.forced_off[g, t]))
        )
        model.start = pyo.Var(cells, bounds=lambda _, g, t: (0, int(rules.may_start[g, t])))
        model.stop = pyo.Var(cells, bounds=lambda _, g, t: (0, int(rules.may_stop[g, t])))
        model.above = pyo.Var(outputs, bounds=lambda _, o, t: (0, self.high[o][t] - self.low[o][t]))
        for name, is_up in (("up", True), ("down", False)):
            holders = self.problem.spinning.holders(is_up) if self.problem.spinning else np.zeros(len(self.units))
            holding = [(g, t) for g, t in cells if holders[g] and (g, t) in model.above]
            model.add_component(name, pyo.Var(holding, bounds=lambda _, g, t: (0, self._most_reserve(g, t))))
        twins = np.bincount(self.first_twin, minlength=len(self.units)).tolist()
        model.twins_on = pyo.Var([(g, t) for g, t in cells if twins[g] > 1], bounds=lambda _, g, t: (0, twins[g]))
        is_limited = response.is_limited(self.problem)
        for name in ("rise", "fall"):
            responding = [cell for cell in cells if is_limited[cell]]
            model.add_component(name, pyo.Var(responding, bounds=lambda _, g, t: (0, self.problem.response[g, t])))
        self.start_costs = {g: start_costs.of_unit(rules, g) for g in self.members}
        restarts = [(g, *pair) for g in self.members for pair in self.start_costs[g].savings]
        model.restart = pyo.Var(restarts, bounds=(0, 1))

    def _most_reserve(self, g: int, t: int) -> float:
        assert self.problem.spinning
        return min(float(self.problem.spinning.most_mw[g]), self.high[g][t] - self.low[g][t])

    def _up(self, g: int, t: int) -> Any:
        return self.model.up[g, t] if (g, t) in self.model.up else 0  # noqa: SIM401 (Pyomo has no get)

    def can_vary(self, o: int, t: int) -> bool:
        """A row with no such output has no variable, and is left to the screen and the OPF."""
        return bool(self.units.available[o % len(self.units)] and (self.low[o][t] or self.high[o][t]))

    def output(self, o: int, t: int) -> Any:
        above = self.model.above[o, t] if self.high[o][t] > self.low[o][t] else 0
        return self.low[o][t] * self.model.on[o % len(self.units), t] + above

    def ramp_mw(self, mw_per_hour: float, t: int) -> float:
        return float(mw_per_hour * self.problem.periods.hours[t]) + self.tolerance

    def since(self, t: int, hours: float) -> int:
        """The first period that began less than `hours` before period t, or t itself."""
        return min(int(self.rules.clock.searchsorted(self.rules.clock[t] - hours + TOLERANCE_H, "right")), t)

    def own_costs(self, g: int) -> Iterator[Any]:
        m, (cold, savings) = self.model, self.start_costs[g]
        yield from (-saving * m.restart[g, t, s] for (t, s), saving in savings.items())
        for t in self.periods:
            yield cold * m.start[g, t] + float(self.units.shutdown_cost[g]) * m.stop[g, t]
            if reserve := self.problem.spinning:
                price = float(reserve.cost[g] * self.problem.periods.hours[t])
                yield from (price * held[g, t] for held in (m.up, m.down) if (g, t) in held)

    def transitions(self, g: int) -> Iterator[Any]:
        m = self.model
        for t in self.periods:
            before = m.on[g, t - 1] if t else int(self.units.initially_on[g])
            yield m.on[g, t] - before == m.start[g, t] - m.stop[g, t]

    def minimum_times(self, g: int) -> Iterator[Any]:
        m, units = self.model, self.units
        back_since = 0  # an outage ends a spell, however short
        for t in self.periods:
            back_since = t if self.problem.out[g, t] else back_since
            first = max(self.since(t, units.min_up_h[g]), back_since)
            yield sum(m.start[g, s] for s in range(first, t + 1)) <= m.on[g, t]
            yield sum(m.stop[g, s] for s in range(self.since(t, units.min_down_h[g]), t + 1)) + m.on[g, t] <= 1

    def start_tiers(self, g: int) -> Iterator[Any]:
        return start_costs.matching(self, g)

    def ranges(self, g: int) -> Iterator[Any]:
        m, q = self.model, g + len(self.units)
        for t in self.periods:
            if self.high[q][t] > self.low[q][t]:
                yield m.above[q, t] <= (self.high[q][t] - self.low[q][t]) * m.on[g, t]
            if self.high[g][t] > self.low[g][t]:
                yield from trajectories.limits(self, g, t)

    def ramps(self, g: int) -> Iterator[Any]:
        m, units, initial = self.model, self.units, float(self.units.initial_mw[g])
        is_initial_known = units.initially_on[g] and not np.isnan(initial)
        for t in self.periods[0 if is_initial_known else 1 :]:
            before = self.output(g, t - 1) if t else initial
            was_low, was_high = (self.low[g][t - 1], self.high[g][t - 1]) if t else (initial, initial)
            low, high = self.low[g][t], self.high[g][t]
            start, stop, stays = m.start[g, t], m.stop[g, t], m.on[g, t] - m.start[g, t]
            up = self.ramp_mw(units.ramp_up_mw_h[g], t)
            if up < high - was_low:
                rise = self.output(g, t) + self._up(g, t) - before
                yield rise <= up * stays + min(self.startup[g], high) * start - was_low * stop
            down = self.ramp_mw(units.ramp_down_mw_h[g], t)
            if down < was_high - low:
                yield (
                    before - self.output(g, t) <= down * stays + min(self.shutdown[g][t], was_high) * stop - low * start
                )

    def capability_curves(self) -> Iterator[Group]:
        curves = self.units.capability
        for g, p, q, limit, exact in zip(*(part.tolist() for part in vars(curves).values())):
            used = (p * self.output(g, t) + q * self.output(g + len(self.units), t) for t in self.periods)
            excesses = [own - limit * self.model.on[g, t] for t, own in enumerate(used)]
            rows = [excess == 0 if exact else excess <= 0 for excess in excesses]
            yield f"{self.units.label(g)} cannot keep its capability curve", rows

    def reserves(self) -> Iterator[Group]:
        periods = self.problem.periods
        for zone, members, needed in zip(periods.reserve_zones, self.problem.reserve_members, periods.reserve_mw):
            rows = []
            for t in np.flatnonzero(needed > 0).tolist():
                if counted := [g for g in np.flatnonzero(members).tolist() if self.high[g][t]]:
                    capacity = sum(self.high[g][t] * self.model.on[g, t] for g in counted)
                    rows.append(capacity >= float(needed[t]) - self.tolerance)
            yield f"the reserve{f' in zone {zone}' if zone else ''} cannot be met", rows

    def crews(self) -> Iterator[Group]:
        for plant, members in self.units.crews().items():
            rows = [sum(self.model.start[g, t] for g in members) <= 1 for t in self.periods]
            yield f"plant {plant} cannot start its units one at a time", rows

    def twins(self) -> Iterator[Group]:
        for (first, t), count in self.model.twins_on.items():
            on = sum(self.model.on[g, t] for g in np.flatnonzero(self.first_twin == first).tolist())
            yield f"the units like {self.units.label(first)} cannot be counted", [count == on]

    def output_constraints(self) -> Iterator[Group]:
        """Users' constraints on P and Q alone; the others belong to the network."""
        users = self.problem.constraints
        for row, name in enumerate(users.name):
            terms = list(zip(users.column[users.row == row].tolist(), users.coefficient[users.row == row].tolist()))
            if any(column >= 2 * len(self.units) for column, _ in terms):
                continue
            rows = []
            for t in self.periods:
                parts = [weight * self.output(o, t) for o, weight in terms if weight and self.can_vary(o, t)]
                if parts and users.period[row] in (-1, t):
                    rows.append((float(users.lower[row]), sum(parts), float(users.upper[row])))
            yield f"constraint {name} cannot be met", rows


def _of_first_twin(variable: Any, first_twin: Ints) -> Any:
    family = variable.parent_component()
    if family.local_name in energy.VARIABLES:
        return variable
    output, *rest = variable.index()
    kind, unit = divmod(output, len(first_twin))
    return family[kind * len(first_twin) + int(first_twin[unit]), *rest]


def compile_model(rules: Rules) -> Compiled:
    formulation = Formulation(rules)
    model = formulation.model
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    low, high = np.array([variable.bounds for variable in form.columns], dtype=float).T.copy()
    side, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    lower, upper = np.where(side <= 0, rhs, -np.inf), np.where(side >= 0, rhs, np.inf)
    rows = Rows(sparse.csr_array(form.A, dtype=float), lower, upper)

    column = {id(variable): index for index, variable in enumerate(form.columns)}

    def columns(variables: Any, shape: tuple[int, ...]) -> Ints:
        found = np.full(shape, -1)
        for cell, variable in variables.items():
            found[cell] = column[id(variable)]
        return found

    by_unit, by_output = rules.problem.shape, rules.problem.low.shape
    first_twin, on, twins_on = formulation.first_twin, columns(model.on, by_unit), columns(model.twins_on, by_unit)
    is_first = (first_twin == np.arange(len(first_twin)))[:, None]
    return Compiled(
        program=LinearProgram(form.c.toarray()[0].astype(float), low, high, rows),
        on=on,
        count=np.where(is_first & (twins_on < 0), on, twins_on),
        start=columns(model.start, by_unit),
        stop=columns(model.stop, by_unit),
        above=columns(model.above, by_output),
        rise=columns(model.rise, by_output),
        fall=columns(model.fall, by_output),
        charging=np.array([column[id(own)] for own in getattr(model, "charging", {}).values()], dtype=int),
        period=np.array([variable.index()[1] for variable in form.columns]),
        first_twin=first_twin,
        twin_column=np.array([column[id(_of_first_twin(own, first_twin))] for own in form.columns]),
        rule=[row.constraint.parent_component().local_name for row in form.rows],
        subject=[formulation.subjects[id(row.constraint)] for row in form.rows],
    )

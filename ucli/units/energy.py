"""The commitment MILP's rows for stores and budgets.

charge [store, period]      the MW that go in; P + charge come out
charging [store, period]    binary, where doing both at once would lose energy
level [store, period]       at the period's end
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo

from ucli.problem import Budgets, Storage

if TYPE_CHECKING:
    from ucli.units.formulation import Formulation, Group

VARIABLES = ("charge", "charging", "level")  # which go by store, not by unit


def stores(formulation: "Formulation", storage: Storage) -> Iterator["Group"]:
    m, periods, units = formulation.model, formulation.periods, storage.unit.tolist()
    low, high, least = formulation.low, formulation.high, storage.least_mwh.tolist()
    cells = [(k, t) for k in range(len(storage)) for t in periods]
    lossy = [(k, t) for k, t in cells if storage.round_trip_loss[k] > 0 and low[units[k]][t] < 0]
    m.charge = pyo.Var(lossy, bounds=lambda _, k, t: (0, -low[units[k]][t]))
    m.charging = pyo.Var(lossy, domain=pyo.Binary)
    m.level = pyo.Var(cells, bounds=lambda _, k, t: (least[k][t], float(storage.energy_mwh[k])))

    def rows(k: int, g: int) -> Iterator[Any]:
        for t, hours in enumerate(formulation.problem.periods.hours.tolist()):
            p = formulation.output(g, t)
            drawn = p / float(storage.discharge_efficiency[k])
            if (k, t) in m.charge:
                drawn += float(storage.round_trip_loss[k]) * m.charge[k, t]
                yield p + m.charge[k, t] >= 0
                yield p + m.charge[k, t] <= high[g][t] * (1 - m.charging[k, t])
                yield m.charge[k, t] <= -low[g][t] * m.charging[k, t]
            before = m.level[k, t - 1] if t else float(storage.initial_mwh[k])
            inflow_kept, inflow = m.level[k, t] - before + hours * drawn, hours * float(storage.inflow_mw[k, t])
            yield (0, inflow_kept, inflow) if inflow else inflow_kept == 0

    for k, g in enumerate(units):
        yield f"store {storage.name[k]} cannot keep its energy limits", rows(k, g)


def budgets(formulation: "Formulation", given: Budgets) -> Iterator["Group"]:
    counted = given.hours_counted(formulation.problem.periods.hours)
    for name, lower, upper, weight, hours in zip(given.name, given.lower, given.upper, given.weight, counted):
        cells = [(g, t) for g in np.flatnonzero(weight).tolist() for t in np.flatnonzero(hours).tolist()]
        parts = [float(weight[g] * hours[t]) * formulation.output(g, t) for g, t in cells if formulation.can_vary(g, t)]
        yield f"constraint {name} cannot be met", [(float(lower), pyo.quicksum(parts), float(upper))] if parts else []

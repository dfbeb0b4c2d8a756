"""The energy in stores, none of which charges and discharges at once."""

from ucli.problem import Storage
from ucli.units.milp.variables import Groups, Rows, Variables


def stores(v: Variables) -> Groups:
    if storage := v.problem.storage:
        for k, name in enumerate(storage.name):
            yield f"store {name} cannot keep its energy limits", _balances(v, storage, k)


def _balances(v: Variables, storage: Storage, k: int) -> Rows:
    m, g = v.model, int(storage.unit[k])
    kept, (per_up, per_down) = (
        storage.retention(v.problem.periods.hours)[k].tolist(),
        storage.backing_mwh[:, k].tolist(),
    )
    for t, hours in enumerate(v.problem.periods.hours.tolist()):
        p = v.output(g, t)
        drawn = p / float(storage.discharge_efficiency[k])
        if (k, t) in m.charge:
            drawn += float(storage.round_trip_loss[k]) * m.charge[k, t]
            yield p + m.charge[k, t] >= 0
            yield p + m.charge[k, t] <= v.high[g][t] * (1 - m.charging[k, t])
            yield m.charge[k, t] <= -v.low[g][t] * m.charging[k, t]
        before = m.level[k, v.periods[t - 1]] if t or storage.is_cyclic[k] else float(storage.initial_mwh[k])
        inflow_kept, inflow = m.level[k, t] - kept[t] * before + hours * drawn, hours * float(storage.inflow_mw[k, t])
        yield (0, inflow_kept, inflow) if inflow else inflow_kept == 0
        if up := v.spinning(g, t, is_up=True):
            yield m.level[k, t] - per_up * sum(up) >= float(storage.min_mwh[k])
        if down := v.spinning(g, t, is_up=False):
            yield m.level[k, t] + per_down * sum(down) <= float(storage.energy_mwh[k])

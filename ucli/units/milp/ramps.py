"""How far a unit's P may move from one period to the next. Upward reserve may have to fit into the same ramp."""

import numpy as np

from ucli.units.milp.variables import Rows, Variables


def limits(v: Variables, g: int) -> Rows:
    m, units, initial = v.model, v.units, float(v.units.initial_mw[g])
    is_initial_known = units.initially_on[g] and not np.isnan(initial)
    for t in v.periods[0 if is_initial_known else 1 :]:
        before = v.output_while_on(g, t - 1) if t else initial
        was_low, was_high = (v.low[g][t - 1], v.high[g][t - 1]) if t else (initial, initial)
        low, high = v.low[g][t], v.high[g][t]
        start, stop, stays = m.start[g, t], m.stop[g, t], m.on[g, t] - m.start[g, t]
        up = v.ramp_mw(units.ramp_up_mw_h[g], t)
        if up < high - was_low:
            rise = v.output_while_on(g, t) + sum(v.within_ramp(g, t)) - before
            yield rise <= up * stays + min(v.startup[g][t], high) * start - was_low * stop
        down = v.ramp_mw(units.ramp_down_mw_h[g], t)
        if down < was_high - low:
            yield (
                before - v.output_while_on(g, t) <= down * stays + min(v.shutdown[g][t], was_high) * stop - low * start
            )

"""The prices that a finished run reports.

Each period's OPF is solved once more, free of its box. Instead, its units pay the *coupling prices*: what ramps, stores
and budgets add to their marginal costs. Loads and reserve requirements are a trace lower, so that a price which is not
unique comes out as the cost of the last MW. Only the prices of these OPFs are used.
"""

from dataclasses import replace

import numpy as np

from ucli.methods.schedules.dispatch import with_prices
from ucli.methods.schedules.evaluator import Evaluator
from ucli.methods.schedules.pricing import load_shifts_mw, reserve_relief_mw
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Dispatch, Problem
from ucli.workers.tasks import OpfTask


async def settle_prices(evaluator: Evaluator) -> None:
    """Gives the incumbent its final prices. It keeps those that it has if some period cannot be solved."""
    problem, memory, solver = evaluator.problem, evaluator.memory, evaluator.periods
    if not memory.incumbent or (dispatch := memory.incumbent.dispatch).coupling_price is None:
        return
    snapshots = [_decoupled(problem, dispatch, solver.secured(plain)) for plain in evaluator.snapshots(dispatch.on)]
    points: dict[int, Point] = {}
    for shift_mw in load_shifts_mw(problem):
        unpriced = [replace(snapshots[t], load_shift_mw=shift_mw) for t in range(len(snapshots)) if t not in points]
        tasks = [OpfTask(snapshot, _start(dispatch, snapshot.period), solver.watched) for snapshot in unpriced]
        for snapshot, found in zip(unpriced, await evaluator.scheduler.submit(tasks)):
            if found and found[0].is_feasible:
                points[snapshot.period] = found[0]
    if len(points) == len(snapshots):
        priced = with_prices(problem, dispatch, [points[period] for period in sorted(points)])
        memory.adopt(memory.incumbent._replace(dispatch=replace(priced, coupling_price=None)))


def _decoupled(problem: Problem, dispatch: Dispatch, snapshot: Snapshot) -> Snapshot:
    assert dispatch.coupling_price is not None
    period, low, high = snapshot.period, snapshot.low.copy(), snapshot.high.copy()
    of_p, of_charging, *of_reserves = dispatch.coupling_price[..., period]
    curves = problem.running_cost.in_case(period).plus(np.r_[of_p - of_charging, 0 * of_p])
    if stores := problem.storage:
        jump = curves.jump.copy()
        jump[stores.unit, 0] += of_charging[stores.unit]  # at the kink of P = 0
        curves = replace(curves, jump=jump)
        # Where stored energy has a negative value, a store would gain by charging and discharging at once.
        wasteful = stores.unit[jump[stores.unit, 0] < 0]
        p_mw = dispatch.p_mw[wasteful, period]
        low[wasteful] *= p_mw < -problem.tolerance_mw
        high[wasteful] *= p_mw > problem.tolerance_mw
    settings = None
    if problem.controls and dispatch.settings is not None:
        settings = np.where(problem.controls.step > 0, dispatch.settings[:, period], np.nan)
    return replace(
        snapshot,
        low=low,
        high=high,
        curves=curves,
        settings=settings,
        outage_cuts=tuple(replace(cut, margin=0.0) for cut in snapshot.outage_cuts),
        is_tight=True,
        reserve_surcharge=np.array(of_reserves) if of_reserves else 0.0,
        reserve_relief_mw=reserve_relief_mw(problem),
    )


def _start(dispatch: Dispatch, period: int) -> Point:
    operation = dispatch.operation(period)
    return Point(
        output=operation.output,
        vm_pu=dispatch.vm_pu[:, period],
        va_deg=dispatch.va_deg[:, period],
        bus_price=np.r_[dispatch.price_p[:, period], dispatch.price_q[:, period]],
        output_price=0 * operation.output,
        cut_level=0.0,
        violation=0.0,
        watched=NO_LIMITS,
        limit_price=np.zeros(0),
        reserve_mw=None if dispatch.reserve_mw is None else dispatch.reserve_mw[..., period],
        shed_mw=operation.shed_mw,
        settings=operation.settings,
        overload_mva=operation.overload_mva,
    )

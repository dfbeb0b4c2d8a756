"""The first step of every AC method: an OPF per period with every unit available, and why there may be no schedule."""

from dataclasses import replace

import numpy as np

from ucli.methods.base import NO_SCHEDULE, Context, Ending
from ucli.methods.memory import INFEASIBLE
from ucli.methods.testing import Obstacle
from ucli.network.offer import Offer, Point
from ucli.problem import Curves, Problem
from ucli.problem.tolerances import FEASIBLE_MW, TOLERANCE_MW
from ucli.units.program import plans_within_crews
from ucli.units.rules import Rules
from ucli.workers.tasks import MilpTask, OpfTask, RelaxationTask


def no_schedule(reason: str, proven: bool) -> Ending:
    return Ending(NO_SCHEDULE, f"{reason} ({'proven' if proven else 'not proven'} infeasible)")


def lack_of_capacity(problem: Problem, rules: Rules) -> Ending | None:
    usable = ~rules.forced_off
    capacity = (usable * problem.pmax_mw.clip(0)).sum(axis=0)
    for t in np.flatnonzero(problem.total_load_mw > capacity + TOLERANCE_MW)[:1] if problem.network.is_passive else ():
        reason = f"the load of {problem.total_load_mw[t]:,.1f} MW is above the capacity of {capacity[t]:,.1f} MW"
        return no_schedule(f"{reason} in period {t + 1}", proven=True)
    for zone, members, needed in zip(
        problem.periods.reserve_zones, problem.reserve_members, problem.periods.reserve_mw
    ):
        capacity = members @ (usable * problem.pmax_mw.clip(0))
        for t in np.flatnonzero(needed > capacity + TOLERANCE_MW)[:1]:
            where = f" in zone {zone}" if zone else ""
            reason = f"the reserve of {needed[t]:,.1f} MW{where} is above the capacity of {capacity[t]:,.1f} MW"
            return no_schedule(f"{reason} in period {t + 1}", proven=True)
    return None


def _contradicting_rules(context: Context) -> Ending | None:
    """The MILP is asked only if running as much as possible breaks a rule."""
    if not context.tester.screen(plans_within_crews(context.rules, -context.problem.typical_cost)):
        return None
    from ucli.units.linear import Milp

    model = context.commitment
    any_schedule = Milp(replace(model.program, cost=0 * model.program.cost), model.binary, None, 1000, 1)
    solution = context.pool.run([MilpTask(any_schedule)])[0]
    if solution and solution.bound == np.inf:
        return no_schedule("minimum times, ramps, reserves, crews or constraints contradict each other", proven=True)
    return None


def open_with_all_units(context: Context) -> list[Point] | Ending:
    """The points, whose prices pay for no-load costs too; or the reason why there is no schedule."""
    problem, rules, units = context.problem, context.rules, context.problem.units
    if ending := lack_of_capacity(problem, rules) or _contradicting_rules(context):
        return ending
    offers = []
    for t in range(len(problem.periods)):
        spread = np.where(rules.kept_on[:, t], 0, units.no_load_cost / problem.pmax_mw[:, t].clip(1))
        curves = units.running_cost.plus(np.r_[spread, 0 * spread])
        offers.append(Offer.of_choice(problem, t, rules.kept_on[:, t], rules.forced_off[:, t], curves))
    # The extremes of load go first: they show which limits matter, and give the others a start.
    load = problem.total_load_mw
    found: dict[int, Point] = {}
    extremes = sorted({int(load.argmin()), int(load.argmax())})
    for periods in (extremes, [t for t in range(len(offers)) if t not in extremes]):
        starts = [[found[s] for s in sorted(found, key=lambda s: abs(load[s] - load[t]))[:1]] for t in periods]
        tasks = [OpfTask([offers[t]], start, context.tester.watched) for t, start in zip(periods, starts)]
        found |= {t: points[0] for t, points in zip(periods, context.pool.run(tasks)) if points}
        context.tester.watch(list(found.values()))
    if failing := [t for t, point in found.items() if not point.is_feasible]:
        failing.sort(key=lambda t: -found[t].violation)
        return _network_failure(context, [offers[t] for t in failing[:4]], found[failing[0]])
    if not found:
        return _network_failure(context, offers[:4], None)
    return [found.get(t) or found[min(found, key=lambda other: abs(other - t))] for t in range(len(offers))]


def _network_failure(context: Context, offers: list[Offer], worst: Point | None) -> Ending:
    """It is proven if a cut of the relaxation asks more than the units can give."""
    problem, nothing = context.problem, np.zeros(len(offers[0].low))
    free = [Offer(o.period, o.low, o.high, o.share, Curves.quadratic(nothing, nothing)) for o in offers]
    cuts = context.pool.run([RelaxationTask(offer, context.tester.watched) for offer in free])
    proofs = [
        offer
        for offer, cut in zip(offers, (found and found[0] for found in cuts))
        if cut
        and np.maximum(cut.price * offer.low, cut.price * offer.high).sum()
        < cut.level - FEASIBLE_MW * abs(cut.price).max()
    ]
    offer = (proofs or offers)[0]
    least, load = offer.low[: len(problem.units)].sum(), problem.total_load_mw[offer.period]
    if least > load:
        reason = (
            f"the minimum outputs of the units that must run, {least:,.1f} MW, are above the load of {load:,.1f} MW"
        )
    else:
        reason = "the network fails with every unit available" if worst or proofs else "the OPF solver fails"
    if worst:  # stored, so that `ucli feasibility` can name the buses and branches
        context.tester.reject(~context.rules.forced_off, INFEASIBLE, Obstacle(offer.period, reason))
    return no_schedule(f"{reason} in period {offer.period + 1}", proven=bool(proofs))

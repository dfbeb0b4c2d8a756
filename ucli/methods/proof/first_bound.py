"""A rough bound that needs no LP: the Lagrangian dual of a few proven cuts, by the unit programs."""

import numpy as np

from ucli.methods.base import Context
from ucli.methods.sweeps import periods_by_load, with_all_units
from ucli.network.cliques import Tightness
from ucli.network.point import Cut
from ucli.network.snapshot import NO_PAIRS
from ucli.problem import Floats, Ints, Problem
from ucli.units.commitment.program import cheapest_plans
from ucli.workers.effort import opf_effort
from ucli.workers.tasks import RelaxationTask

_LOAD_LEVELS = 4
_ROUNDING = 1e-11  # relative allowance for floating-point error


async def first_cuts(context: Context, watched: Ints) -> list[Cut]:
    """Prove at most one cut for each period. Periods of like load and the same network share a relaxation."""
    problem, tasks = context.problem, []
    by_load = periods_by_load(problem)
    topology = np.array([problem.topology(period) for period in by_load.tolist()])
    for level, topologies in zip(np.array_split(by_load, _LOAD_LEVELS), np.array_split(topology, _LOAD_LEVELS)):
        for network in np.unique(topologies):
            periods = level[topologies == network].tolist()
            middle = periods[len(periods) // 2]
            snapshot = with_all_units(context.rules, middle, problem.running_cost.in_case(middle))
            snapshot = snapshot.with_fewer(problem, NO_PAIRS)
            tasks.append(RelaxationTask(snapshot, watched, Tightness.CONES, opf_effort(problem), periods))
    return [cut for relaxed in await context.scheduler.submit(tasks) if relaxed for cut in relaxed.cuts]


def dual_bound(context: Context, cuts: list[Cut]) -> float:
    """Each unit plans alone at the cuts' prices. A bound may leave out ramps, reserves, energy limits and risk."""
    problem, hours = context.problem, context.problem.expected_hours
    if problem.reserves and problem.reserves.costs.min() < 0:
        return -np.inf
    price, level = np.zeros(problem.low.shape), np.zeros(len(hours))
    for cut in cuts:
        # Any multiple of a cut holds. At a price above their cost, penalties would earn without end.
        excess = cut.price[penalties.unit] / penalties.price if (penalties := problem.penalties) else 1
        price[:, cut.period], level[cut.period] = cut.price / max(excess, 1), cut.level / max(excess, 1)
    loss = context.rules.hourly_loss(price) * hours
    while_off = _least_loss_on_trajectories(problem, price) * hours
    size = abs(loss).sum() + abs(while_off).sum() + abs(level) @ hours
    return float(level @ hours + cheapest_plans(context.rules, loss, while_off)[1].sum() - _ROUNDING * size)


def _least_loss_on_trajectories(problem: Problem, price: Floats) -> Floats:
    """Returns each unit's least hourly loss while it is off, as if it could give any P and any Q on a trajectory."""
    if not problem.trajectories:
        return np.zeros(problem.shape)
    (p_price, q_price), curves = np.split(price, 2), problem.running_cost[: len(problem.units)]
    best_net_cost = curves.best_response(p_price, problem.pmin_mw.clip(max=0), problem.pmax_mw.clip(0))[1]
    of_p = best_net_cost - curves.value(0 * p_price)
    of_q = np.min([-q_price * limit[len(p_price) :] for limit in (problem.low, problem.high)], axis=0)
    return problem.may_have_trajectory * (of_p + of_q.clip(max=0))

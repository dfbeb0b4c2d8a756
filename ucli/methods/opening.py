"""The first step of every AC method, an OPF per period with every unit available, and the last resort of each."""

from dataclasses import dataclass, field, replace

import numpy as np

from ucli.methods.base import Context, Ending, no_schedule
from ucli.methods.proof.infeasibility import (
    PROOFS_TRIED,
    hint_for,
    lack_of_capacity,
    likely_cause,
    network_conflict,
    rule_conflict,
)
from ucli.methods.schedules.candidate import Candidate, Obstacle, in_the_way
from ucli.methods.schedules.diagnosis import diagnose
from ucli.methods.schedules.dispatch import made_exact
from ucli.methods.schedules.energy_values import EnergyValues
from ucli.methods.schedules.memory import INFEASIBLE
from ucli.methods.sweeps import with_all_units, with_one_network
from ucli.network.point import NO_LIMITS, Point
from ucli.network.snapshot import NO_PAIRS, Snapshot
from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.arrays import period_text
from ucli.problem.contingencies import Pair
from ucli.units.commitment.program import plans_within_crews
from ucli.workers.tasks import OpfTask


@dataclass
class Opening:
    """The opening's OPFs are kept as they arrive, so that a resumed run need not repeat them."""

    extremes: list[list[Point] | None] = field(default_factory=list)
    others: list[list[Point] | None] = field(default_factory=list)


def _fullest_schedule(context: Context) -> Flags:
    return plans_within_crews(context.rules, -context.problem.typical_cost)


async def conflict_of_rules(context: Context) -> Ending | None:
    """Look for a conflict of the units' rules, by the MILP only if budgets or the fullest schedule raise doubt."""
    if ending := lack_of_capacity(context.rules):
        return ending
    budgets = context.problem.budgets
    is_in_doubt = (budgets and not budgets.is_soft.all()) or context.evaluator.broken_rule(_fullest_schedule(context))
    return await rule_conflict(context, []) if is_in_doubt else None


async def open_with_all_units(context: Context, opening: Opening) -> list[Point] | Ending:
    """Solve each period at prices that pay for no-load costs too. Failing periods end the run only with a proof."""
    if ending := await conflict_of_rules(context):
        return ending
    if context.problem.imbalance_price and not context.memory.incumbent:
        await _store_fallback_schedule(context)
    values = EnergyValues.at_first(context.problem)
    curves = values.charged_on(context.problem) if values else context.problem.running_cost
    snapshots = [with_all_units(context.rules, t, curves.in_case(t)) for t in range(len(context.problem.periods))]
    with context.scheduler.doing("prices with all units available"):
        found = await _solved(context, snapshots, opening)
    lacking = [found[t].violation if t in found else np.inf for t in range(len(snapshots))]
    failing = sorted(np.flatnonzero(lacking).tolist(), key=lambda t: -lacking[t])
    watched = np.unique(np.concatenate([NO_LIMITS, *(point.watched for point in found.values())]))
    if failing and (ending := await network_conflict(context, failing[:PROOFS_TRIED], watched)):
        # Stored, so that `ucli feasibility` can name the buses and branches.
        context.evaluator.reject(~context.rules.forced_off, INFEASIBLE, Obstacle(failing[0], ending.reason))
        return ending
    found = found or {0: _guess(context, snapshots[0])}
    return [found.get(t) or found[min(found, key=lambda other: abs(other - t))] for t in range(len(snapshots))]


async def _store_fallback_schedule(context: Context) -> None:
    """Where imbalance has a price, a schedule within the rules holds without any OPF, at flat voltages and dearly."""
    problem, rules, controls = context.problem, context.rules, context.problem.controls
    as_at_first = np.repeat(problem.units.initially_on[:, None], len(problem.periods), axis=1)
    on = plans_within_crews(rules, np.where(as_at_first, -1e3, 1e3) * problem.typical_cost)
    if context.evaluator.broken_rule(on):
        return
    flat, no_output = np.ones((len(problem.network.buses), len(problem.periods))), np.zeros((2, *on.shape))
    settings = np.where(controls.step > 0, controls.low, controls.middle)[:, None] * flat[:1] if controls else None
    dispatch = Dispatch(on, no_output[0], no_output[1], flat, 0 * flat, 0 * flat, 0 * flat, settings=settings)
    await context.evaluator.verify(made_exact(rules, dispatch))


def rough_cost(problem: Problem, opened: list[Point]) -> float:
    """Estimate the cost of the opening's outputs, without starts, as if each unit were on for just the share needed."""
    output = np.column_stack([point.output for point in opened])
    p, size = output[: len(problem.units)], np.maximum(problem.pmax_mw, -problem.pmin_mw)
    share = (abs(p) / size.clip(problem.tolerance_mw)).clip(0, 1)
    at_full_output = problem.hourly_cost(np.r_[p / share.clip(1e-3), output[len(p) :]])
    return float((share * at_full_output).sum(axis=0) @ problem.expected_hours)


async def _solved(context: Context, snapshots: list[Snapshot], opening: Opening) -> dict[int, Point]:
    """Solve the extremes of load first: they show which limits matter, and give the other periods a start.

    If there is a worker for every period, none waits. Of the scenarios that share a period's network, those with the
    least and the most capacity stand for the others.
    """
    load, solver = context.problem.demand_mw, context.evaluator.periods
    groups = with_one_network(context.problem)
    stand_in = {t: group[-(2 * place >= len(group))] for group in groups for place, t in enumerate(group)}
    wanted = sorted(set(stand_in.values()))
    all_at_once = context.workers >= context.problem.horizon > 2
    extremes = wanted if all_at_once else sorted({min(wanted, key=load.item), max(wanted, key=load.item)})
    others = [t for t in wanted if t not in extremes]
    found: dict[int, Point] = {}
    for periods, arrived in ((extremes, opening.extremes), (others, opening.others)):
        tasks = []
        for t in periods:
            nearest = min(found, key=lambda solved: abs(load[solved] - load[t]), default=t)
            snapshot = snapshots[t].with_fewer(context.problem, NO_PAIRS)
            tasks.append(OpfTask(snapshot, found.get(nearest), solver.watched, confirm=True))
        results = await context.scheduler.submit(tasks, arrived)
        found |= {t: points[0] for t, points in zip(periods, results) if points}
        solver.watch([point for point in found.values() if point.is_feasible])
    return {t: found[other] for t, other in sorted(stand_in.items()) if other in found}


def _guess(context: Context, snapshot: Snapshot) -> Point:
    from ucli.network.opf.starts import cold_start, starting_angles_deg

    problem = context.problem
    point = cold_start(problem, snapshot, starting_angles_deg(problem, snapshot.period))
    return replace(point, output_price=np.repeat([problem.typical_price, 0], len(problem.units)), violation=np.inf)


async def last_resort(context: Context, nearest: Candidate | None) -> Ending | None:
    """Test the likeliest schedules as thoroughly as `ucli feasibility` does. Returns None if one of them holds."""
    fullest = _fullest_schedule(context)
    for on in (fullest, *([nearest.on] if nearest and (nearest.on != fullest).any() else [])):
        diagnosis = await diagnose(context.evaluator, on)
        if diagnosis.dispatch:
            return None
    failing = np.isin(np.arange(fullest.shape[1]) + 1, [violation.period for violation in diagnosis.violations])
    reason = f"every schedule that was tried fails, the best of them in {period_text(failing)}"
    if all(violation.kind == "solver" for violation in diagnosis.violations):
        reason = f"the OPF solver fails in {period_text(failing)}"
    after_outage = next((violation.text for violation in diagnosis.violations if violation.contingency), None)
    cause = likely_cause(context.rules, int(failing.argmax())) or after_outage
    reason += f": {cause}" if cause else ""
    if (outages := context.problem.contingencies) and context.problem.is_preventive:
        named = {(found.period - 1, found.contingency) for found in diagnosis.violations if found.contingency}
        reason += in_the_way(context.problem, [Pair(period, outages.name.index(name)) for period, name in named])
    return no_schedule(reason + hint_for(context.problem, diagnosis.violations), proven=False)

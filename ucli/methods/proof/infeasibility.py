"""Proofs that there is no schedule. Each holds for every dispatch that the verifier would pass, tolerances and all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ucli.methods.base import Context, Ending, no_schedule
from ucli.methods.proof import outages
from ucli.network.cliques import Tightness
from ucli.network.point import Cut
from ucli.network.snapshot import Snapshot, free_of_cost
from ucli.problem import Ints, Problem
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.scenarios import rules_of
from ucli.units.dispatch.rules import loosened
from ucli.units.linear import LinearProgram, Milp
from ucli.units.master import MasterMatrix
from ucli.verify import Violation
from ucli.workers.effort import SLOW_SECONDS, semidefinite_effort
from ucli.workers.tasks import MilpTask, RelaxationTask

PROOFS_TRIED = 4  # periods
_NODES = 1000
_CONFLICTS_NAMED = 3
# What breaking a rule costs when a conflict is named. Those that users are likeliest to have set too tightly give way.
_BREAKING_COST = {
    "transitions": 1e3,
    "minimum_times": 1e2,
    "start_tiers": 1e3,
    "trajectories": 1e2,
    "ranges": 1e3,
    "reserve_limits": 1e3,
    "response_limits": 1e3,
    "network": 10.0,
}
_LIMITING_COLUMNS = {"reserve_requirements": "spin_max_mw", "contingency": "response_mw"}  # of the units table


def lack_of_capacity(rules: Rules) -> Ending | None:
    problem = rules.problem
    for unit, period in np.argwhere(rules.forced_on & rules.forced_off)[:1]:
        return no_schedule(f"{problem.units.label(unit)} must run in period {period + 1}, but cannot be on then", True)
    capacity = (~rules.gives_nothing & problem.may_serve_load[:, None]) * problem.pmax_mw.clip(0)
    demands = []
    if problem.network.is_passive and not problem.imbalance_price:
        every_miss = problem.tolerance_mw * (len(problem.units) + len(problem.network.buses))
        demands.append(("load", "", problem.total_load_mw, capacity.sum(axis=0), every_miss))
    periods = problem.periods
    for zone, members, needed in zip(periods.reserve_zones, problem.reserve_members, periods.reserve_mw):
        where = f" in zone {zone}" if zone else ""
        demands.append(("reserve", where, needed, members @ capacity, problem.tolerance_mw))
    if (reserves := problem.reserves) and reserves.shortfall_price is None and reserves.per_mw is None:
        may_hold = np.where(reserves.is_spinning[:, None, None], ~rules.forced_off, ~rules.forced_on)
        holdable = np.tensordot(reserves.counts, may_hold * problem.holdable_mw, 2)
        for index, (counts, needed, most) in enumerate(zip(reserves.counts, reserves.needed_mw, holdable)):
            demands.append((reserves.label(index), "", needed, most, problem.tolerance_mw * (1 + 2 * counts.sum())))
    for kind, where, needed, most, allowed in demands:
        for t in np.flatnonzero(needed > most + allowed)[:1]:
            places = next(places for places in range(1, 12) if abs(needed[t] - most[t]) > 2 * 10.0**-places)
            sizes = f"{needed[t]:,.{places}f} MW{where} is above the capacity of {most[t]:,.{places}f} MW"
            hint = problem.labels.hint("available" if kind in ("load", "reserve") else "spin_max_mw")
            return no_schedule(f"the {kind} of {sizes} in period {t + 1}{hint}", proven=True)
    return next(filter(None, map(_budget_out_of_reach, rules.parts)), None) if problem.budgets else None


def _budget_out_of_reach(rules: Rules) -> Ending | None:
    problem, budgets = rules.problem, loosened(rules.problem).budgets
    assert budgets
    counted = budgets.hours_counted(problem.periods.hours)
    outputs = ~rules.gives_nothing * np.array([problem.pmin_mw, problem.pmax_mw, rules.forced_on * problem.pmin_mw])
    for row, (name, weight, hours) in enumerate(zip(budgets.name, budgets.weight, counted)):
        terms = weight[:, None] * hours * outputs
        least, most = terms.min(axis=0).sum(), terms.max(axis=0).sum()
        if not budgets.is_soft[row] and (most < budgets.lower[row] or least > budgets.upper[row]):
            reach = f"its units can only reach {least:,.1f} to {most:,.1f}"
            return no_schedule(f"constraint {name} cannot be met: {reach}", proven=True)
    return None


def likely_cause(rules: Rules, period: int) -> str | None:
    return _dead_island(rules, period) or _surplus(rules, period)


def _dead_island(rules: Rules, period: int) -> str | None:
    """Name an island without a unit. That is no proof, since line charging might hold up its voltages."""
    problem = rules.problem
    buses, may_run = problem.network.buses, ~rules.forced_off[:, period] & problem.feeds_bus
    is_dead = ~np.isin(buses.island, buses.island[problem.units.bus[may_run]])
    if not is_dead.any():
        return None
    return f"no unit is available to hold the voltage of {buses.label(int(is_dead.argmax()))} and its island"


def _surplus(rules: Rules, period: int) -> str | None:
    """Name a surplus of must-run output. That is no proof, since the network's losses might absorb it."""
    problem = rules.problem
    lowest = problem.pmin_mw[:, period]
    least = np.where(rules.forced_on[:, period], lowest, ~rules.forced_off[:, period] * lowest.clip(max=0)).sum()
    load = problem.total_load_mw[period]
    if least <= load:
        return None
    return f"the minimum outputs of the units that must run, {least:,.1f} MW, are above the load of {load:,.1f} MW"


def hint_for(problem: Problem, violations: Sequence[Violation]) -> str:
    """Name the limits from the case that may be behind these violations."""
    columns = ["spin_max_mw"] * any(violation.kind == "spinning_reserve" for violation in violations)
    columns += ["response_mw"] * any(violation.contingency for violation in violations)
    return problem.labels.hint(*columns)


def _relaxations(problem: Problem, snapshots: list[Snapshot], watched: Ints) -> list[RelaxationTask]:
    tightness = Tightness.STARS if semidefinite_effort(problem, Tightness.STARS) <= SLOW_SECONDS else Tightness.CONES
    return [RelaxationTask(snapshot, watched, tightness, 1.0) for snapshot in snapshots]


async def network_conflict(context: Context, periods: Sequence[int], watched: Ints) -> Ending | None:
    """Prove infeasibility if a cut of the relaxation asks more than the units can give, alone or within their rules."""
    problem, wide = context.problem, rules_of(loosened(context.problem))
    free = free_of_cost(problem)
    snapshots = [Snapshot.of_choice(problem, t, wide.forced_on[:, t], wide.forced_off[:, t], free) for t in periods]
    tasks = _relaxations(problem, snapshots, watched)
    cuts = [relaxed.cuts[0] for relaxed in await context.scheduler.submit(tasks) if relaxed]
    # Where users' constraints on outputs are the cause, the rules can name it.
    if ending := await rule_conflict(context, []) if len(problem.constraints) else None:
        return ending
    for cut in cuts:
        snapshot = snapshots[list(periods).index(cut.period)]
        if np.maximum(cut.price * snapshot.low, cut.price * snapshot.high).sum() < cut.level - cut.leeway:
            reason = likely_cause(context.rules, cut.period) or "the network fails with every unit available"
            return no_schedule(f"{reason} in period {cut.period + 1}", proven=True)
    return await rule_conflict(context, cuts)


async def security_conflict(context: Context, periods: Sequence[int]) -> Ending | None:
    """Prove infeasibility if no schedule meets the cuts of these periods' relaxations, taken with every unit on."""
    problem, solver, snapshots = context.problem, context.evaluator.periods, []
    if not problem.contingencies:  # the opening has tried the intact network
        return None
    for period in periods[:PROOFS_TRIED]:
        off = context.rules.forced_off[:, period]
        snapshots.append(solver.secured(Snapshot.of_choice(problem, period, ~off, off, free_of_cost(problem))))
    tasks = _relaxations(problem, snapshots, solver.watched)
    for snapshot, task in zip(snapshots, list(tasks)):
        newest = {cut.contingency: cut for cut in snapshot.outage_cuts}
        tasks += [outages.task_for(context, snapshot.period, cut, task.tightness, 1.0) for cut in newest.values()]
    found = [relaxed for relaxed in await context.scheduler.submit(tasks) if relaxed]
    cuts = [cut for cut in outages.required_cuts(context, found) if cut.period in periods]
    return await rule_conflict(context, cuts) if cuts else None


async def rule_conflict(context: Context, cuts: Sequence[Cut]) -> Ending | None:
    """Prove infeasibility if the MILP has no solution under the units' rules and these proven cuts."""

    model = MasterMatrix(loosened(context.problem))
    cuts = [cut._replace(level=cut.level - cut.leeway) for cut in cuts if np.isfinite(cut.leeway)]
    program = model.program.with_rows(model.cut_rows(cuts, soft=False))
    program = replace(program, cost=0 * program.cost)
    solution = await context.scheduler.solve(MilpTask(Milp(program, model.integer, None, _NODES, 1)))
    if not solution or solution.bound < np.inf:
        return None
    conflicts, rules = await _named_conflicts(context, model, program, cuts)
    hint = context.problem.labels.hint(*(_LIMITING_COLUMNS.get(rule, "") for rule in rules))
    reason = "; ".join(conflicts[:_CONFLICTS_NAMED]) or "no schedule keeps every rule"
    others = "the other rules and the network's limits" if cuts else "the other rules"
    return no_schedule(f"{reason}, given {others}{hint}", proven=True)


def _subject(problem: Problem, cut: Cut) -> str:
    if cut.contingency is None:
        return "the load cannot be served"
    return f"the loss of {problem.contingency_label(cut.contingency)} cannot be survived"


async def _named_conflicts(
    context: Context, model: MasterMatrix, program: LinearProgram, cuts: list[Cut]
) -> tuple[list[str], list[str]]:
    """Break as little as possible, and return a text for each conflict and the kind of each broken row."""

    compiled = model.compiled
    subjects = compiled.failures + [_subject(context.problem, cut) for cut in cuts]
    kinds = [*compiled.rule, *("network" if cut.contingency is None else "contingency" for cut in cuts)]
    breaking_cost = np.array([_BREAKING_COST.get(kind, 1.0) for kind in kinds])
    periods, terms = np.zeros(len(subjects), dtype=int), program.rows.matrix.tocoo()
    np.maximum.at(periods, terms.row, compiled.period[terms.col])
    # The conflict is put as late as it can be, which is where it shows.
    elastic = program.elastic(breaking_cost * (2 - periods / (horizon := context.problem.horizon)))
    periods += horizon * np.r_[compiled.scenario, [cut.period // horizon for cut in cuts]].astype(int)
    solution = await context.scheduler.solve(MilpTask(Milp(elastic, model.integer, None, _NODES, 0)))
    if not solution or solution.x is None:
        return [], []
    broken = solution.x[model.width :].reshape(2, -1).sum(axis=0)
    first_period: dict[str, int] = {}
    rows = np.flatnonzero(broken > 1e-3 * broken.max())
    for row in rows:
        period = int(periods[row])
        first_period[subjects[row]] = min(period, first_period.get(subjects[row], period))
    by_period = sorted(first_period.items(), key=lambda conflict: conflict[1])
    return [f"{subject} in period {period + 1}" for subject, period in by_period], [kinds[row] for row in rows]

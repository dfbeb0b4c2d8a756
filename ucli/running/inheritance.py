"""What a run can take over from the one that it starts from: warm starts, watched limits, and cuts that still hold."""

from dataclasses import replace

import numpy as np

from ucli.methods.hybrid.best import SearchState
from ucli.methods.hybrid.method import HybridState
from ucli.methods.master import MasterState, StabilityCentre
from ucli.methods.proof.state import BoundState
from ucli.methods.schedules.memory import SecurityRecord
from ucli.problem import Ints, Problem
from ucli.problem.arrays import digest


def inherited(
    problem: Problem, earlier: Problem, periods: Ints, state: HybridState, security: SecurityRecord
) -> tuple[HybridState, SecurityRecord]:
    """Return the first state of a run. `periods` has the earlier one for each of its own, or a negative number."""
    start, best = problem.labels.start, state.search.best
    if not (start and best and state.bound) or _frame(problem) != _frame(earlier):
        return HybridState(), SecurityRecord()
    ours, theirs = _period_data(problem), _period_data(earlier)
    same = [(own, other) for own, other in enumerate(periods.tolist()) if other >= 0 and ours[own] == theirs[other]]
    proven = [cut for cut in state.bound.master.cuts if cut.contingency is None]
    cuts = [cut._replace(period=own) for own, other in same for cut in proven if cut.period == other]
    centre = StabilityCentre.of_shares(problem, np.tile(1.0 * start.on, len(problem.probabilities)))
    bound = BoundState(
        MasterState(centre, cuts, [0] * len(cuts)), state.bound.watched, needs_stars=state.bound.needs_stars
    )
    search = SearchState()
    if (periods >= 0).all():  # The opening is then not needed.
        search = SearchState("first", points=[replace(best.joint.points[t], after=[]) for t in periods])
    return HybridState(state.watched, search, bound), _security(problem, earlier, periods, same, security)


def _frame(problem: Problem) -> str:
    """Digest what must be the same for a point or a cut to mean the same."""
    units, rows, products = problem.units, problem.constraints, problem.reserves and problem.reserves.name
    of_units = units.bus, units.capability, problem.shedding, problem.penalties and problem.penalties.unit
    of_limits = rows.row, rows.column, rows.coefficient, rows.penalty, problem.overload_price, problem.linear_outages
    return digest(problem.network, problem.controls, problem.tolerance_mw, products, *of_units, *of_limits)


def _period_data(problem: Problem) -> list[str]:
    """Digest, for each period, all else that a proven cut rests on."""
    networks, can_run = list(map(digest, problem.networks)), problem.units.available[:, None] & ~problem.out
    by_period = problem.low, problem.high, can_run, problem.must_be_off, problem.may_have_trajectory
    return [
        digest(
            networks[problem.topology(t)],
            problem.load(t),
            problem.penalties,
            *problem.constraints.bounds(t % problem.horizon),
            *(values[:, t] for values in by_period),
        )
        for t in range(len(problem.periods))
    ]


def _security(
    problem: Problem, earlier: Problem, periods: Ints, same: list[tuple[int, int]], known: SecurityRecord
) -> SecurityRecord:
    """The pairs that have failed are screened first. Their cuts stay only where nothing has changed."""
    record = SecurityRecord()
    if not problem.contingencies or digest(problem.contingencies) != digest(earlier.contingencies):
        return record
    for own, other in enumerate(periods.tolist()):
        possible = problem.contingencies_in(own)
        pairs = (pair for pair in known.modelled if pair.period == other and pair.contingency in possible)
        record.modelled += [pair._replace(period=own) for pair in pairs]
    record.cuts = {str(own): known.cuts_in(other) for own, other in same}
    return record

"""Plans again: matches a study's periods with those of an earlier run, and goes on from what that run planned."""

from dataclasses import dataclass, replace

import numpy as np

from ucli.errors import InputError
from ucli.formats.tables.period_names import period_named
from ucli.methods.hybrid.method import HybridState
from ucli.methods.schedules.memory import SecurityRecord
from ucli.problem import Dispatch, Flags, Floats, Ints, Problem, Series
from ucli.problem.labels import Start
from ucli.problem.stacking import stacked, unstacked
from ucli.problem.tolerances import TOLERANCE_H
from ucli.problem.window import Window, WindowState, part_of
from ucli.running.inheritance import inherited
from ucli.store.reading import Reader
from ucli.store.records import RunRecord
from ucli.units.commitment.carry_over import with_falls_under_way
from ucli.units.window import problem_in, state_after

_SAME_H = 1e-4
UNMATCHED = -1
Heritage = tuple[HybridState, SecurityRecord]


@dataclass(frozen=True)
class Earlier:
    """This is a run to start from or, if it had scenarios, one of them."""

    run: int
    problem: Problem
    dispatch: Dispatch

    @property
    def past(self) -> Start:
        """What went before the run's own periods, if it was itself planned again."""
        return self.problem.labels.start or Start.of(self.dispatch.on)


def from_schedule(problem: Problem, on: Flags) -> Problem:
    return _with_start(problem, Start.of(on[:, : problem.horizon]))


def from_run(problem: Problem, earlier: Earlier, now: object | None) -> tuple[Problem, Ints]:
    """Return the problem to solve, and the earlier run's period for each of one scenario's, or UNMATCHED."""
    _require_same_system(problem, earlier)
    parts, past = unstacked(problem), earlier.past
    source, (place, is_at_edge) = _sources(problem, earlier.problem), _places(parts[0], earlier)
    on, p_mw = np.c_[past.past_on, earlier.dispatch.on], np.c_[past.past_mw, earlier.dispatch.p_mw]
    is_planned = (place >= 0) & (place < on.shape[1])
    cells = np.ix_(source, place.clip(0, on.shape[1] - 1))
    on, p_mw = on[cells] | (source == UNMATCHED)[:, None], p_mw[cells] * is_planned * (source != UNMATCHED)[:, None]
    own = np.where(is_planned & (place >= past.now), place - past.now, UNMATCHED)
    if now is None:
        return _with_start(problem, replace(Start.of(on), run=earlier.run, is_planned=is_planned)), own

    first = period_named(now, parts[0].labels.times, problem.horizon, "--now")
    done = int(place[first]) - past.now
    if not (0 <= done <= earlier.dispatch.on.shape[1] and is_at_edge[first]):
        cause = "lies within one of its periods" if is_planned[first] and done >= 0 else "is outside its horizon"
        raise InputError(f"--now {now}: run {earlier.run} does not say how things stand then, since that time {cause}")
    if (problem.budgets or problem.start_limits) and not is_planned[:first].all():
        raise InputError(f"--now {now}: run {earlier.run} begins after period 1, so it does not say what is used up")
    state = _state(parts[0], earlier, source, done, on[:, :first], p_mw[:, :first])
    start = Start(
        earlier.run, on[:, first:], is_planned[first:], on[:, :first], p_mw[:, :first], parts[0].periods.hours[:first]
    )
    rests = [_with_notice(_rest(part, earlier, state), start) for part in parts]
    return _with_start(stacked(rests, problem.scenarios), start), own[first:]


def heritage(reader: Reader, run: RunRecord, scenario: str | None, problem: Problem, periods: Ints) -> Heritage | None:
    """Return the part of the run's work that still holds. `periods` are those of `from_run`, in that scenario."""
    if run.method != "hybrid" or run.options.window or run.reading:
        return None
    earlier, periods = reader.problem(run.id), np.tile(periods, len(problem.probabilities))
    if earlier.scenarios and scenario:
        periods = np.where(periods < 0, UNMATCHED, periods + earlier.horizon * earlier.scenarios.name.index(scenario))
    return inherited(problem, earlier, periods, reader.checkpoint(run.id, HybridState), reader.security(run.id))


def _with_start(problem: Problem, start: Start) -> Problem:
    return replace(problem, labels=replace(problem.labels, start=start))


def _require_same_system(problem: Problem, earlier: Earlier) -> None:
    ours, theirs = problem.labels, earlier.problem.labels
    for noun, a, b in (("units", ours.gen_buses, theirs.gen_buses), ("buses", ours.bus_numbers, theirs.bus_numbers)):
        if not np.array_equal(a, b):
            how = f"{len(b):,} {noun}, and {problem.name} has {len(a):,}" if len(a) != len(b) else f"other {noun}"
            raise InputError(f"--start: run {earlier.run} has {how}; a start needs the same units and buses")


def _sources(problem: Problem, earlier: Problem) -> Ints:
    """Find each unit among the earlier ones: a gen by its row, and a store or a DC line by its name."""
    gens = problem.units.gen_count
    by_name = {name: unit for unit, name in enumerate(earlier.units.name) if unit >= gens}
    return np.r_[np.arange(gens), [by_name.get(name, UNMATCHED) for name in problem.units.name[gens:]]].astype(int)


def _places(problem: Problem, earlier: Earlier) -> tuple[Ints, Flags]:
    """Find the earlier period, counted through its past, in which each period begins, and whether it does so too."""
    from ucli.formats.study_tables import dated

    count, past_hours = len(problem.periods), earlier.past.past_hours
    ours, theirs = (dated(own.labels.times or ()) for own in (problem, earlier.problem))
    if ours is None or theirs is None:
        return np.arange(count), np.ones(count, dtype=bool)
    if (ours.tz is None) != (theirs.tz is None):
        ours, theirs = ours.tz_localize(None), theirs.tz_localize(None)
    begins_h = (ours[0] - theirs[0]).total_seconds() / 3600 + np.r_[0, problem.periods.hours.cumsum()[:-1]]
    edges_h = np.r_[0, np.r_[past_hours, earlier.problem.periods.hours].cumsum()] - past_hours.sum()
    place = edges_h.searchsorted(begins_h + _SAME_H) - 1
    return place, abs(edges_h[place.clip(0)] - begins_h) < _SAME_H


def _state(problem: Problem, earlier: Earlier, source: Ints, done: int, on: Flags, p_mw: Floats) -> WindowState:
    """Units and stores are as the earlier run has left them. Budgets and limits on starts count the study's past."""
    state, theirs = WindowState.at_start(problem), WindowState.at_start(earlier.problem)
    if on.shape[1]:
        none = np.zeros((0, on.shape[1]))
        state = state_after(problem, state, Dispatch(on, p_mw, none, none, none, none, none))
    if done:
        theirs = state_after(earlier.problem, theirs, part_of(earlier.dispatch, slice(done)))

    def taken(values: Floats | None, usual: Floats | float) -> Floats:
        return np.where(source == UNMATCHED, usual, usual if values is None else values[source])

    stored_mwh = state.stored_mwh
    if (stores := problem.storage) and earlier.problem.storage:
        levels = dict(zip(earlier.problem.storage.name, theirs.stored_mwh if done else _first_levels(earlier)))
        stored_mwh = np.array([levels.get(name, usual) for name, usual in zip(stores.name, stored_mwh)])
    return replace(
        state,
        held_h=taken(theirs.held_h, problem.units.initial_h),
        output_mw=taken(theirs.output_mw, problem.units.initial_mw),
        spin_up_mw=taken(theirs.spin_up_mw, 0.0),
        trajectory_mw=taken(theirs.trajectory_mw, 0.0),
        stored_mwh=stored_mwh,
    )


def _first_levels(earlier: Earlier) -> Floats:
    assert earlier.problem.storage and earlier.dispatch.storage_mwh is not None
    return earlier.problem.storage.before(earlier.dispatch.storage_mwh)[:, 0]


def _rest(problem: Problem, earlier: Earlier, state: WindowState) -> Problem:
    """A cyclic store's first level is no longer free, so it must end at the level that the earlier run planned."""
    if (stores := problem.storage) and stores.is_cyclic.any():
        theirs, levels = earlier.problem.storage, earlier.dispatch.storage_mwh
        planned = dict(zip(theirs.name, levels[:, -1])) if theirs and levels is not None else {}
        ends = np.array([planned.get(name, level) for name, level in zip(stores.name, state.stored_mwh)])
        final_mwh = np.where(
            stores.is_cyclic, np.maximum(ends.clip(max=stores.energy_mwh), stores.final_mwh), stores.final_mwh
        )
        problem = replace(problem, storage=replace(stores, cyclic=None, final_mwh=final_mwh))
    rest = problem_in(problem, Window(state, len(problem.periods), len(problem.periods)))
    return with_falls_under_way(problem, state, rest)


def _with_notice(problem: Problem, start: Start) -> Problem:
    units, hours = problem.units, problem.periods.hours
    if units.notice_h is None:
        return problem
    is_planned = start.on & ~np.c_[units.initially_on, start.on[:, :-1]] & start.is_planned
    is_too_soon = hours.cumsum() - hours < units.notice_h[:, None] - TOLERANCE_H
    no_start = Series(np.arange(len(units)), 1.0 * (is_too_soon & ~is_planned & ~units.must_run[:, None]))
    return replace(problem, periods=replace(problem.periods, no_start=no_start))

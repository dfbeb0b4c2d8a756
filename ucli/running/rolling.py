"""A long horizon in windows: solve one, keep its first periods, and go on from their end state."""

import logging
import math
import re
import time
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ucli import verify
from ucli.errors import InputError, UcliError
from ucli.formats.source import some
from ucli.methods.base import CONVERGED, INTERRUPTED, LIMIT, Ending, is_gap_proven, no_schedule
from ucli.methods.proof.infeasibility import lack_of_capacity
from ucli.methods.schedules.memory import FEASIBLE, News, Verdict
from ucli.options import Options
from ucli.problem import Dispatch, Floats, Problem
from ucli.problem.arrays import digest
from ucli.problem.window import Window, WindowState, part_of
from ucli.running.runner import OnStep, Runner, Slot, end_of_work
from ucli.store.database import Database
from ucli.store.reading import Reader
from ucli.store.records import Iteration, KeptWindow, RunRecord, StoredBest
from ucli.store.windows import WindowResult, WindowWriter
from ucli.store.writing import Progress
from ucli.units.commitment.rules import Rules
from ucli.units.window import problem_in, state_after
from ucli.workers.pool import Pool

log = logging.getLogger("ucli")

_MOST_JOINED_WINDOWS, _MOST_JOINED_PERIODS = 4, 96  # whichever is longer
_LOAN_PER_MWH_SHED = 1.1  # some is lost on the way
_SHARE_IS_SPENT = Ending(LIMIT, "the share of the time limit is used up")
_PERIODS = re.compile(r"\bperiods? \d+(?:(?:-|, )\d+)*")


@dataclass
class RollingState:
    window: Window | None = None  # the one to solve; None before the first, and after the last
    shed_until: int = 0  # the end of the latest window that nothing could keep from shedding
    shed_ahead_mwh: float = 0.0  # in the look-ahead of the latest window that is kept
    endings: dict[str, Ending] = field(default_factory=dict)  # of windows with an open gap, by their first period


def open_windows(windows: list[KeptWindow], options: Options) -> list[KeptWindow]:
    """Returns the windows in which the gap is not proven. dc seeks no proof, and so has none."""
    if options.method == "dc":
        return []
    return [kept for kept in windows if not is_gap_proven(kept.cost, kept.lower_bound, options.gap)]


def require_windows(problem: Problem) -> None:
    if problem.scenarios:
        raise InputError(f"{problem.name}: --window cannot do scenarios; --scenarios none leaves them out")
    if problem.switch_ramps:
        raise InputError(f"{problem.name}: --window cannot do a GO3 problem, whose score is of the whole horizon")
    if (stores := problem.storage) and stores.is_cyclic.any():
        cyclic = some([name for name, is_cyclic in zip(stores.name, stores.is_cyclic) if is_cyclic])
        raise InputError(
            f"{problem.name}: --window cannot do cyclic stores ({cyclic}); give them an initial_mwh instead"
        )


class Rolling:
    """Takes a rolling run from its start, or from a resume, to its next stop."""

    def __init__(self, database: Database, run: RunRecord, problem: Problem, pool: Pool, began: float) -> None:
        assert run.options.window and run.options.lookahead is not None
        self._database, self._reader, self._writer = database, Reader(database), WindowWriter(database, run)
        self._run, self._problem, self._pool, self._began = run, problem, pool, began
        self._kept_periods, self._lookahead, self._horizon = run.options.window, run.options.lookahead, problem.shape[1]
        self._longest_join = max(_MOST_JOINED_WINDOWS * (self._kept_periods + self._lookahead), _MOST_JOINED_PERIODS)
        self._state = self._reader.checkpoint(run.id, RollingState)
        self._ends_at, self._share_ends_at = end_of_work(run, problem, began), 0.0

    def solve(self, on_step: OnStep | None) -> None:
        kept = self._reader.windows(self._run.id)
        is_done = bool(kept) and kept[-1].last_period == self._horizon
        if (window := self._state.window) and self._has_stale_schedule(window):
            self._writer.end(self._progress(window, ""), None)
        outcome = window or (None if is_done else lack_of_capacity(Rules(self._problem)) or self._first_window())
        try:
            while isinstance(outcome, Window):
                outcome = self._advance(outcome, on_step)
        except UcliError as error:
            if error.__cause__ is None:  # else it is a save that has failed
                self._writer.stop(Ending(INTERRUPTED, self._reader.window_run(self._run.id).reason))
            raise
        if outcome:
            self._writer.stop(outcome)
        else:
            self._finish()

    def _has_stale_schedule(self, window: Window) -> bool:
        """Say whether the window's stored schedule fails today, as an earlier release may have left it more energy."""
        best = self._reader.best(-self._run.id)
        return bool(best and verify.check_dispatch(problem_in(self._problem, window), best.dispatch))

    def _first_window(self) -> Window:
        return self._window_from(WindowState.at_start(self._problem))

    def _window_from(self, state: WindowState) -> Window:
        """Returns the window that begins at this state. One that reaches the end of the horizon is kept whole."""
        stop = min(state.period + self._kept_periods + self._lookahead, self._horizon)
        return Window(state, stop if stop == self._horizon else state.period + self._kept_periods, stop)

    def _windows_from(self, period: int) -> int:
        return max(math.ceil((self._horizon - period - self._lookahead) / self._kept_periods), period < self._horizon)

    def _advance(self, window: Window, on_step: OnStep | None) -> Window | Ending | None:
        """Solve a window. Returns the next one to solve, or why the run stops; None once all are kept."""
        earlier = self._already_kept(window)
        solved = self._solved(window, earlier is not None, on_step)
        best, is_last = self._reader.best(solved.id), window.kept_until == self._horizon
        iterations_are_spent = self._iterations_left() <= 0
        is_cut_short = solved.status == LIMIT and (time.monotonic() >= self._ends_at or iterations_are_spent)
        if is_cut_short and not ((best or earlier) and is_last):
            limit = "iteration" if iterations_are_spent else "time"
            return Ending(LIMIT, f"the {limit} limit is reached in {_span(window)} of {self._horizon}")
        result = None
        if best and (not earlier or self._sheds_less(window, best.dispatch, earlier)):
            result = self._result(window, solved, best)
            self._note_ending(result.window, solved)
            ahead = self._shed_mwh(window, best.dispatch)[window.kept_until - window.start.period :]
            self._state.shed_ahead_mwh = float(ahead.sum())
        if not (kept := result.dispatch if result else earlier):
            return self._without_schedule(window, solved)
        retry = None if is_cut_short else self._against_shedding(window, kept, best.dispatch if best else kept)
        following = retry or self._window_after(window, kept)
        self._writer.end(self._progress(following, "window" if result and solved.iterations else ""), result)
        return following

    def _note_ending(self, kept: KeptWindow, solved: RunRecord) -> None:
        if open_windows([kept], self._run.options):
            is_out_of_time = solved.status == LIMIT and self._iterations_left() > 0
            ending = _SHARE_IS_SPENT if is_out_of_time else Ending(solved.status, solved.reason)
            self._state.endings[str(kept.first_period)] = ending

    def _already_kept(self, window: Window) -> Dispatch | None:
        """Returns what is kept already of all the window's periods, if it is solved again only to shed less."""
        kept = self._reader.kept_dispatch(self._run.id, after=window.start.period)
        return kept if kept and window.start.period + kept.on.shape[1] == window.kept_until else None

    def _without_schedule(self, window: Window, solved: RunRecord) -> Window | Ending:
        if not (easier := self._easier(window)):
            return self._no_schedule(window, solved)
        log.info("the window of %s has no schedule, so it is solved again, %s", _span(window), _how(window, easier))
        self._writer.end(self._progress(easier, ""), None)
        return easier

    def _solved(self, window: Window, is_retry: bool, on_step: OnStep | None) -> RunRecord:
        """Solve a window within an equal share of the time that is left.

        Windows that are joined only to shed less get the rest of the last share, so that they starve no later ones.
        """
        problem, now = problem_in(self._problem, window), time.monotonic()
        count = 1 + self._windows_from(window.kept_until)
        number = len(self._reader.windows(self._run.id, until=window.start.period)) + 1
        is_optional = is_retry and self._is_joined(window)
        if not (is_optional and self._share_ends_at):
            self._share_ends_at = now + (self._ends_at - now) / count
        ends_at = self._share_ends_at if is_optional else self._ends_at
        run, iterations_left = self._writer.begin(problem, replace(self._state, window=window)), self._iterations_left()
        most_iterations = run.iterations + iterations_left
        slot = Slot(self._run.id, number, number + count - 1, self._share_ends_at, ends_at, most_iterations)
        self._pool.focus(problem, window)
        if iterations_left <= 0:
            return replace(run, status=LIMIT)
        Runner(self._database, run, problem, self._pool, now, slot).solve(False, on_step)
        return self._reader.window_run(self._run.id)

    def _is_joined(self, window: Window) -> bool:
        return window.stop - window.start.period > self._kept_periods + self._lookahead

    def _iterations_left(self) -> float:
        return (self._run.options.max_iterations or math.inf) - self._reader.run(self._run.id).iterations

    def _result(self, window: Window, solved: RunRecord, best: StoredBest) -> WindowResult:
        first, count = window.start.period, window.kept_until - window.start.period
        dispatch, costs = part_of(best.dispatch, slice(count)), verify.dispatch_costs(self._pool.problem, best.dispatch)
        kept = KeptWindow(
            first + 1, window.kept_until, window.stop, costs.until(count), best.cost, solved.lower_bound, solved.seconds
        )
        return WindowResult(kept, window.start, dispatch)

    def _window_after(self, window: Window, kept: Dispatch) -> Window | None:
        is_last = window.kept_until >= self._horizon
        return None if is_last else self._window_from(state_after(self._problem, window.start, kept))

    def _shed_mwh(self, window: Window, dispatch: Dispatch) -> Floats:
        """Returns the energy shed in each period from the window's start, without the traces that a solver leaves."""
        hours = self._problem.periods.hours[window.periods][: dispatch.on.shape[1]]
        if dispatch.shed_mw is None:
            return np.zeros_like(hours)
        return hours * dispatch.shed_mw.sum(axis=0, where=dispatch.shed_mw > self._problem.solver_tolerance_mw)

    def _sheds_less(self, window: Window, solved: Dispatch, earlier: Dispatch) -> bool:
        """Say whether `solved` sheds less than `earlier` over the whole window, with its look-ahead."""
        before = self._shed_mwh(window, earlier).sum() + self._state.shed_ahead_mwh
        noise = self._problem.tolerance_mw * self._problem.periods.hours[window.periods].sum()
        return bool(self._shed_mwh(window, solved).sum() < before - noise)

    def _sheds_beside_spare_capacity(self, window: Window, dispatch: Dispatch) -> bool:
        problem, periods = self._problem, slice(window.start.period, window.start.period + dispatch.on.shape[1])
        can_run = (problem.units.available & problem.feeds_bus)[:, None] & ~problem.out[:, periods]
        has_room = can_run & (dispatch.p_mw < problem.pmax_mw[:, periods] - problem.tolerance_mw)
        return bool(self._shed_mwh(window, dispatch)[has_room.any(axis=0)].any())

    def _against_shedding(self, window: Window, kept: Dispatch, with_lookahead: Dispatch) -> Window | None:
        """Returns an easier window if this one sheds load needlessly. It first borrows only the energy that it lacks.

        It borrows for its look-ahead too, for which the kept periods may have to prepare. It is not joined for that.
        """
        sheds_now = self._sheds_beside_spare_capacity(window, kept)
        if not (sheds_now or self._sheds_beside_spare_capacity(window, with_lookahead)):
            return None
        easier = self._easier(window)
        if easier and easier.start.period < window.start.period:
            easier = easier if sheds_now and self._is_worth_joining(window, easier) else None
        elif easier and not window.may_borrow:
            easier = replace(easier, loan_mwh=_LOAN_PER_MWH_SHED * self._shed_mwh(window, with_lookahead).sum())
        if easier:
            log.info("the window of %s sheds load, so it is solved again, %s", _span(window), _how(window, easier))
        elif sheds_now:
            self._state.shed_until = window.kept_until
        return easier

    def _is_worth_joining(self, window: Window, joined: Window) -> bool:
        """Shedding that comes back every day must neither have the same periods solved again, nor join them all."""
        is_untried = window.start.period >= self._state.shed_until
        is_short = joined.stop - joined.start.period < self._longest_join + self._kept_periods
        return is_untried and is_short and time.monotonic() < self._share_ends_at

    def _easier(self, window: Window) -> Window | None:
        """Returns an easier window: first one that may borrow energy, and then one joined to ever more before it."""
        borrowing = replace(window, may_borrow=True, loan_mwh=math.inf)
        if self._energy_limits(borrowing) != self._energy_limits(window):
            return borrowing
        earliest = max(2 * window.start.period - window.kept_until, window.stop - self._longest_join)
        earlier = self._reader.windows(self._run.id, until=window.start.period)
        starts = [kept.first_period for kept in earlier if kept.last_period > earliest]
        if not starts or window.stop - window.start.period >= self._longest_join:
            return None
        return replace(borrowing, start=self._reader.window_state(self._run.id, starts[0]))

    def _energy_limits(self, window: Window) -> str:
        problem = problem_in(self._problem, window)
        return digest(problem.storage, problem.budgets)

    def _no_schedule(self, window: Window, solved: RunRecord) -> Ending:
        """A proof holds for the horizon only if the window began with it, and had all that there is to use."""
        reason = _renumbered(solved.reason, window.start.period)
        needs_later_periods = self._problem.budgets or self._problem.trajectories
        if window.start.period == 0 and (not needs_later_periods or window.stop == self._horizon):
            return Ending(solved.status, reason)
        cause = re.sub(r" \((not )?proven infeasible\)", "", reason)
        state = f" from the state after period {window.start.period}" * (window.start.period > 0)
        return no_schedule(f"there is no schedule for {_span(window)}{state}: {cause}", proven=False)

    def _progress(
        self,
        following: Window | None,
        phase: str,
        news: News | None = None,
        cost: float | None = None,
        ending: Ending | None = None,
    ) -> Progress:
        """Returns what to save of the run. Its totals include those of the window that is being solved."""
        run, seconds = self._reader.run(self._run.id), self._run.seconds + time.monotonic() - self._began
        totals = Iteration(run.iterations, phase, seconds, cost, None, None, None, run.opf_solves)
        state = replace(self._state, window=following)
        return Progress(totals, run.seconds_by_part, news or News(), state, ending, None, [])

    def _finish(self) -> None:
        """The horizon is verified as one. Each period's contingencies were verified in its window."""
        dispatch, windows = self._reader.kept_dispatch(self._run.id), self._reader.windows(self._run.id)
        assert dispatch
        if violations := verify.check_dispatch(self._problem, dispatch):
            fault = f"the windows fail the verifier as one, in period {violations[0].period}: {violations[0].text}"
            self._writer.stop(no_schedule(fault, proven=False))
            return
        cost = verify.dispatch_costs(self._problem, dispatch).total
        news = News(verdicts=[Verdict(dispatch.on, FEASIBLE, cost)])
        self._writer.end(self._progress(None, "", news, cost, self._ending(windows)), None)

    def _ending(self, windows: list[KeptWindow]) -> Ending:
        """Say which gaps are open, and why their windows ended. A limit that ended any of them is the run's status."""
        options, has_several = self._run.options, len(windows) > 1
        if not (unproven := open_windows(windows, options)):
            reason = f"all {len(windows)} windows are solved" if has_several else "its one window is solved"
            return Ending(CONVERGED, reason)
        widest = max(unproven, key=lambda kept: math.inf if kept.gap is None else kept.gap)
        width = "without a bound" if widest.gap is None else f"at {max(100 * widest.gap, 0.001):.3f}%"
        which = f"{len(unproven):,} of {len(windows):,} windows, the widest" if has_several else "its one window,"
        where = _periods_text(widest.first_period, widest.last_period)
        facts = [f"the gap of {options.gap:g}% is open in {which} {width} in {where}"]
        # Earlier releases did not store why a window ended.
        endings = Counter(filter(None, (self._state.endings.get(str(kept.first_period)) for kept in unproven)))
        facts += [f"in {count:,}, " * has_several + ending.reason for ending, count in endings.most_common()]
        return Ending(LIMIT if any(ending.status == LIMIT for ending in endings) else CONVERGED, "; ".join(facts))


def _span(window: Window) -> str:
    return _periods_text(window.start.period + 1, window.stop)


def _periods_text(first: int, last: int) -> str:
    return f"periods {first}-{last}" if last > first else f"period {first}"


def _how(window: Window, easier: Window) -> str:
    if easier.start.period < window.start.period:
        return "together with the ones before"
    return f"borrowing {'more ' * window.may_borrow}energy from later ones"


def _renumbered(text: str, first: int) -> str:
    """Count the periods that a window's message names as the horizon does."""
    return _PERIODS.sub(lambda found: re.sub(r"\d+", lambda number: str(int(number[0]) + first), found[0]), text)

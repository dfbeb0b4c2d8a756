"""A long horizon in windows: solve one, keep its first periods, and go on from their end state."""

import logging
import math
import re
import time
from dataclasses import dataclass, replace

from ucli import verify
from ucli.errors import UcliError
from ucli.methods.base import CONVERGED, INTERRUPTED, LIMIT, Ending, no_schedule
from ucli.methods.proof.infeasibility import lack_of_capacity
from ucli.methods.schedules.memory import FEASIBLE, News, Verdict
from ucli.problem import Problem
from ucli.problem.window import Seam, Window, first_periods
from ucli.run import OnStep, Runner, Slot
from ucli.store.database import Database
from ucli.store.reading import Reader
from ucli.store.records import Iteration, KeptWindow, RunRecord, StoredBest
from ucli.store.windows import WindowResult, WindowWriter
from ucli.store.writing import Progress
from ucli.units.rules import Rules
from ucli.workers.pool import Pool

log = logging.getLogger("ucli")

_MOST_JOINED_WINDOWS, _MOST_JOINED_PERIODS = 4, 96  # whichever is longer
_SECONDS_TO_CLOSE, _SECONDS_TO_VERIFY = 0.4, 2e-6  # the latter for each bus and period
_PERIODS = re.compile(r"\bperiods? \d+(?:(?:-|, )\d+)*")


@dataclass
class RollingState:
    window: Window | None = None  # the one to solve; None before the first, and after the last


class Rolling:
    """A rolling run from its start, or from a resume, to its next stop."""

    def __init__(self, database: Database, run: RunRecord, problem: Problem, pool: Pool, began: float) -> None:
        assert run.options.window and run.options.lookahead is not None
        self._database, self._reader, self._writer = database, Reader(database), WindowWriter(database, run)
        self._run, self._problem, self._pool, self._began = run, problem, pool, began
        self._kept_periods, self._lookahead, self._horizon = run.options.window, run.options.lookahead, problem.shape[1]
        self._ends_at = math.inf
        if limit := run.options.time_limit:
            closing = _SECONDS_TO_CLOSE + _SECONDS_TO_VERIFY * self._horizon * len(problem.network.buses)
            self._ends_at = began + (limit - run.seconds) - min(closing, (limit - run.seconds) / 10)

    def solve(self, on_step: OnStep | None) -> None:
        kept = self._reader.windows(self._run.id)
        is_done = bool(kept) and kept[-1].last_period == self._horizon
        window = self._reader.checkpoint(self._run.id, RollingState).window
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

    def _first_window(self) -> Window:
        return self._window_from(Seam.at_start(self._problem))

    def _window_from(self, seam: Seam) -> Window:
        """One that reaches the end of the horizon is kept whole."""
        stop = min(seam.period + self._kept_periods + self._lookahead, self._horizon)
        return Window(seam, stop if stop == self._horizon else seam.period + self._kept_periods, stop)

    def _windows_from(self, period: int) -> int:
        return max(math.ceil((self._horizon - period - self._lookahead) / self._kept_periods), period < self._horizon)

    def _advance(self, window: Window, on_step: OnStep | None) -> Window | Ending | None:
        """Solve a window. Returns the next one to solve, or why the run stops; None once all are kept."""
        solved = self._solved(window, on_step)
        best, is_last = self._reader.best(solved.id), window.kept_until == self._horizon
        iterations_are_spent = self._iterations_left() <= 0
        is_cut_short = solved.status == LIMIT and (time.monotonic() >= self._ends_at or iterations_are_spent)
        if is_cut_short and not (best and is_last):
            limit = "iteration" if iterations_are_spent else "time"
            return Ending(LIMIT, f"the {limit} limit is reached in {_span(window)} of {self._horizon}")
        if best:
            return self._keep(window, solved, best)
        if not (easier := self._easier(window)):
            return self._no_schedule(window, solved)
        how = (
            "together with the ones before"
            if easier.seam.period < window.seam.period
            else "borrowing energy from later ones"
        )
        log.info("the window of %s has no schedule, so it is solved again, %s", _span(window), how)
        self._writer.end(self._progress(easier, ""), None)
        return easier

    def _solved(self, window: Window, on_step: OnStep | None) -> RunRecord:
        """Each window that is left gets an equal share of the time that is left."""
        problem, now = window.of(self._problem), time.monotonic()
        count = 1 + self._windows_from(window.kept_until)
        number = len(self._reader.windows(self._run.id, until=window.seam.period)) + 1
        share_ends_at = now + (self._ends_at - now) / count
        own, iterations_left = self._writer.begin(problem, RollingState(window)), self._iterations_left()
        slot = Slot(
            self._run.id, number, number + count - 1, share_ends_at, self._ends_at, own.iterations + iterations_left
        )
        self._pool.focus(problem, window)
        if iterations_left <= 0:
            return replace(own, status=LIMIT)
        Runner(self._database, own, problem, self._pool, now, slot).solve(False, on_step)
        return self._reader.window_run(self._run.id)

    def _iterations_left(self) -> float:
        return (self._run.options.max_iterations or math.inf) - self._reader.run(self._run.id).iterations

    def _keep(self, window: Window, solved: RunRecord, best: StoredBest) -> Window | None:
        first, count = window.seam.period, window.kept_until - window.seam.period
        dispatch, costs = first_periods(best.dispatch, count), verify.dispatch_costs(self._pool.problem, best.dispatch)
        kept_cost = float(sum(part[:, :count].sum() for part in costs))
        kept = KeptWindow(
            first + 1, window.kept_until, window.stop, kept_cost, best.cost, solved.lower_bound, solved.seconds
        )
        seam = window.seam.after(self._problem, dispatch)
        following = self._window_from(seam) if seam.period < self._horizon else None
        self._writer.end(self._progress(following, "window"), WindowResult(kept, window.seam, dispatch))
        return following

    def _easier(self, window: Window) -> Window | None:
        """First it may borrow energy. Then it is joined to the windows before it, twice as many each time."""
        if self._problem.links_energy and not window.may_borrow and window.stop < self._horizon:
            return replace(window, may_borrow=True)
        longest = max(_MOST_JOINED_WINDOWS * (self._kept_periods + self._lookahead), _MOST_JOINED_PERIODS)
        earliest = max(2 * window.seam.period - window.kept_until, window.stop - longest)
        earlier = self._reader.windows(self._run.id, until=window.seam.period)
        starts = [own.first_period for own in earlier if own.last_period > earliest]
        if not starts or window.stop - window.seam.period >= longest:
            return None
        return replace(window, seam=self._reader.seam(self._run.id, starts[0]))

    def _no_schedule(self, window: Window, solved: RunRecord) -> Ending:
        """A proof holds for the horizon only if the window began with it, and had all that there is to use."""
        reason = _renumbered(solved.reason, window.seam.period)
        if window.seam.period == 0 and (not self._problem.budgets or window.stop == self._horizon):
            return Ending(solved.status, reason)
        cause = re.sub(r" \((not )?proven infeasible\)", "", reason)
        state = f" from the state after period {window.seam.period}" * (window.seam.period > 0)
        return no_schedule(f"there is no schedule for {_span(window)}{state}: {cause}", proven=False)

    def _progress(
        self,
        following: Window | None,
        phase: str,
        news: News | None = None,
        cost: float | None = None,
        ending: Ending | None = None,
    ) -> Progress:
        """The reader's totals include those of the window that is being solved."""
        run, seconds = self._reader.run(self._run.id), self._run.seconds + time.monotonic() - self._began
        totals = Iteration(run.iterations, phase, seconds, cost, None, None, None, run.opf_solves)
        return Progress(totals, run.seconds_by_part, news or News(), RollingState(following), ending, None, [])

    def _finish(self) -> None:
        """The horizon is verified as one. Each period's contingencies were verified in its window."""
        dispatch, windows = self._reader.kept_dispatch(self._run.id), self._reader.windows(self._run.id)
        assert dispatch
        if violations := verify.check_dispatch(self._problem, dispatch):
            fault = f"the windows fail the verifier as one, in period {violations[0].period}: {violations[0].text}"
            self._writer.stop(no_schedule(fault, proven=False))
            return
        cost = verify.dispatch_costs(self._problem, dispatch).total
        reason = f"all {len(windows)} windows are solved" if len(windows) > 1 else "its one window is solved"
        news = News(verdicts=[Verdict(dispatch.on, FEASIBLE, cost)])
        self._writer.end(self._progress(None, "", news, cost, Ending(CONVERGED, reason)), None)


def _span(window: Window) -> str:
    first = window.seam.period + 1
    return f"periods {first}-{window.stop}" if window.stop > first else f"period {first}"


def _renumbered(text: str, first: int) -> str:
    """With a window's periods counted as the horizon's."""
    return _PERIODS.sub(lambda found: re.sub(r"\d+", lambda own: str(int(own[0]) + first), found[0]), text)

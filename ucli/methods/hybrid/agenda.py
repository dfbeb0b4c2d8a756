"""The two rules that steer `hybrid`: which job gets the next worker, and when waiting no longer pays.

Without a time limit both count estimated effort, not seconds, so that a run takes the same course on any machine.
"""

import math
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ucli.methods.base import Context, Ending
from ucli.workers.scheduler import Job

_WIDEST_GAP = 0.01  # of the cost; a wider one counts as this, or gains of the search would vanish in a weak bound
_FADING = 3  # a kind's gains count for an eighth once its effort has doubled
_HOPE = 0.02  # of the gap: what every kind is credited with, so that those without gains share the time
_PROGRESS = 0.2  # Closing this share of the gap counts as progress.
# How long to wait for more progress, in multiples of the run's length at its last progress.
_PATIENCE, _PATIENCE_WITH_TIME = 0.1, 20
_UNNOTICED_SECONDS = 3  # a run that is shorter than this may take as long again


@dataclass(frozen=True)
class Kind:
    """A kind of job says when one can start, and how it runs."""

    name: str
    purpose: str  # for the user
    is_ready: Callable[[], object]
    run: Callable[[], Coroutine[Any, None, Ending | None]]
    leads: bool = False  # others build on it, so it goes first whatever it gains
    is_finite: bool = False  # it comes to an end by itself, and is never given up before
    runs_many: bool = False  # several of its jobs may run at once


class Gap(NamedTuple):
    cost: float | None  # of the best schedule, with any violation charged for
    bound: float | None
    is_feasible: bool = True

    def closed_by(self, later: "Gap") -> float:
        """Returns the share of this gap that `later` has closed. The first feasible schedule counts as all of it."""
        if later.is_feasible and not self.is_feasible:
            return 1.0
        if self.cost is None or self.bound is None or later.cost is None or later.bound is None:
            return 0.0
        closed = (self.cost - later.cost) + (later.bound - self.bound)
        width = min(self.cost - self.bound, _WIDEST_GAP * abs(self.cost))
        return min(closed / width, 1.0) if closed > 0 and width > 0 else 0.0


@dataclass
class Record:
    """A record holds what the jobs of one kind have cost and gained."""

    effort: float = 0.0
    recent_gain: float = 0.0  # in shares of the gap
    jobs: int = 0  # that have ended

    def add(self, effort: float, gain: float) -> None:
        if effort:
            self.recent_gain *= (self.effort / (self.effort + effort)) ** _FADING
        self.effort += effort
        self.recent_gain += gain


@dataclass
class AgendaState:
    records: dict[str, Record] = field(default_factory=dict)  # by kind
    clock: float = 0.0  # the run's length, by the scheduler's clock
    progress_at: float = 0.0
    gain_since: float = 0.0


class Agenda:
    def __init__(self, context: Context, state: AgendaState, kinds: Sequence[Kind], gap: Callable[[], Gap]) -> None:
        self._context, self._state, self._gap = context, state, gap
        self._kinds = {kind.name: kind for kind in kinds}
        if not state.records:  # The run is new, or its checkpoint has no agenda.
            state.clock = state.progress_at = context.earlier_seconds

    @property
    def time_left(self) -> float:
        """The effort, in seconds, for which waiting still pays unless there is progress meanwhile."""
        so_far, patience = self._state.progress_at, _PATIENCE_WITH_TIME if self._context.has_time else _PATIENCE
        wait = max(patience * so_far, min(so_far, _UNNOTICED_SECONDS))
        return min(so_far + wait, self._context.effort_limit) - self._state.clock

    def renew_patience(self) -> None:
        self._state.progress_at, self._state.gain_since = self._state.clock, 0.0

    def next_job_to_end(self, is_proven: Callable[[], object] = bool) -> Job | None:
        """Run the jobs until one ends or proves the gap. Returns None once none is worth starting or waiting for."""
        scheduler = self._context.scheduler
        self._give_out_workers()
        while any(self._pays(self._kinds[job.name]) for job in scheduler.jobs):
            gap, began = self._gap(), scheduler.now
            job = scheduler.advance()
            self._state.clock += scheduler.now - began
            self._credit(job, gap.closed_by(self._gap()))
            if job.is_done or is_proven():
                return job
            self._give_out_workers()
        scheduler.abandon_jobs()
        return None

    def _give_out_workers(self) -> None:
        scheduler = self._context.scheduler
        while len(scheduler.jobs) < self._context.workers:
            if not (kind := max(filter(self._may_start, self._kinds.values()), key=self._promise, default=None)):
                return
            scheduler.spawn(kind.name, kind.run(), kind.purpose, is_urgent=kind.leads)

    def _may_start(self, kind: Kind) -> bool:
        if self._context.scheduler.count(kind.name) and not (kind.runs_many and self._record(kind).jobs):
            return False
        is_led = any(self._kinds[job.name].leads for job in self._context.scheduler.jobs)
        if is_led and not (self._gap().is_feasible or kind.leads or kind.is_finite):
            return False  # it would take half the workers from the way to the first schedule
        return bool(kind.is_ready()) and self._pays(kind)

    def _pays(self, kind: Kind) -> bool:
        return self.time_left > 0 or kind.is_finite or self._promise(kind) == math.inf

    def _promise(self, kind: Kind) -> float:
        """Returns the share of the gap that the kind has lately closed for its effort. Each gets a first try."""
        record = self._record(kind)
        if kind.leads or not record.jobs:
            return math.inf
        return (record.recent_gain + _HOPE) / max(record.effort, 1e-9)

    def _record(self, kind: Kind) -> Record:
        return self._state.records.setdefault(kind.name, Record())

    def _credit(self, job: Job, gain: float) -> None:
        kind = self._kinds[job.name]
        self._record(kind).add(job.last_effort, gain)
        self._record(kind).jobs += job.is_done
        self._state.gain_since += gain
        if kind.leads or self._state.gain_since >= _PROGRESS:
            self.renew_patience()

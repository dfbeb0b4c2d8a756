"""Progress and notices go to stderr, as a live display on a terminal and as plain lines elsewhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.columns import Columns
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from ucli.report.objective import COST, SURPLUS
from ucli.report.terminal import console, duration, percent
from ucli.running.runner import Activity, Status, activity_listener

_SECONDS_BETWEEN_LINES = 5
_LONGEST_SILENCE = 600  # seconds; while nothing changes, each silence is twice as long as the last
_LONG_STEP = 5  # seconds, from which a step's time is shown
_BAR_WIDTH = 12


class _Notices(logging.Handler):
    def __init__(self, out: Console) -> None:
        super().__init__()
        self._out = out

    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning" if record.levelno > logging.INFO else "note"
        with suppress(OSError):  # a lost terminal must not end the run
            self._out.print(f"{kind}: {record.getMessage()}", soft_wrap=True)


class _Display:
    def __init__(self, out: Console) -> None:
        self._out = out
        self._status: Status | None = None
        self._activities: list[Activity] = []
        self._has_stepped = False
        self._seen_at = self._printed_at = time.monotonic()
        self._printed: object = None
        self._silence = 0.0

    def __rich__(self) -> Group | str:
        if not self._status:
            return f"reading, {duration(time.monotonic() - self._seen_at)}"
        shown = _figures(self._status, time.monotonic() - self._seen_at)
        table = Columns((f"{name}\n{value}" for name, value in shown.items()), padding=(0, 2))  # they wrap whole
        bars = Table.grid(padding=(0, 1))
        for activity in self._activities:
            # Of a single task, nothing is known until it ends.
            bar = ProgressBar(activity.total, activity.done, _BAR_WIDTH, pulse=activity.total == 1)
            bars.add_row(bar, described(activity))
        return Group(table, bars)

    def update(self, status: Status, activities: list[Activity] | None = None) -> None:
        before = self._status
        if not before or status.step is not before.step:
            self._seen_at = time.monotonic()
        self._status, self._activities = status, activities or []
        # A new run has nothing to say before its first step; a resumed one has.
        is_first = bool(status.step.number) and not self._has_stepped
        self._has_stepped |= is_first
        is_cheaper = bool(before and not status.window and status.step.cost != before.step.cost)
        if not self._out.is_interactive:
            self._log(status, is_first or is_cheaper)

    def _log(self, status: Status, is_urgent: bool) -> None:
        """A line that would tell nothing new waits ever longer."""
        step, waited = status.step, time.monotonic() - self._printed_at
        work = [(activity.purpose, activity.done) for activity in self._activities]
        news = status.window, step.cost, percent(step.gap), step.mismatch, step.cost is None and work
        is_new = news != self._printed
        if not (is_urgent or (self._activities and waited > (_SECONDS_BETWEEN_LINES if is_new else self._silence))):
            return
        self._silence = 2 * _SECONDS_BETWEEN_LINES if is_new else min(2 * self._silence, _LONGEST_SILENCE)
        self._printed, self._printed_at = news, time.monotonic()
        line = in_a_line(status, time.monotonic() - self._seen_at)
        with suppress(OSError):
            self._out.print("; ".join([line, *map(described, self._activities)]), soft_wrap=True)


def _figures(status: Status, seconds_since: float) -> dict[str, str]:
    step, objective = status.step, SURPLUS if status.shows_surplus else COST
    window = {"window": "{} of {}".format(*status.window)} if status.window else {}
    found = {f"best {objective.name}": objective.money(step.cost), "gap": percent(step.gap)}
    if step.cost is None:
        estimate, bound = objective.money(step.estimate), objective.money(step.lower_bound)
        found = {"no schedule yet, estimate": estimate, objective.bound: bound}
    mismatch = {"mismatch": f"{step.mismatch:,.1f}"} if step.mismatch else {}
    return {
        **window,
        "iteration": str(step.number),
        **found,
        **mismatch,
        "schedules": f"{status.schedules_tested:,}",
        "OPFs": f"{step.opf_solves:,}",
        "time": duration(step.seconds + seconds_since),
    }


def in_a_line(status: Status, seconds_since: float) -> str:
    figures = _figures(status, seconds_since)
    return f"run {status.run}: " + ", ".join(f"{name} {value}" for name, value in figures.items())


def described(activity: Activity) -> str:
    text = activity.noun if activity.total == 1 else f"{activity.done:,} of {activity.total:,} {activity.noun}"
    text = f"{activity.purpose}: {text}" if activity.purpose else text
    return f"{text} ({duration(activity.seconds)})" if activity.seconds >= _LONG_STEP else text


@contextmanager
def live_progress() -> Iterator[Callable[[Status], None]]:
    out, log = console(stderr=True), logging.getLogger("ucli")
    display, notices = _Display(out), _Notices(out)
    log.setLevel(logging.INFO)
    log.addHandler(notices)
    with ExitStack() as stack:
        stack.callback(log.removeHandler, notices)
        stack.callback(activity_listener.reset, activity_listener.set(display.update))
        if out.is_interactive:
            live = Live(display, console=out, transient=True, redirect_stdout=False)
            live.start()
            stack.callback(_stop, live)
        yield display.update


def _stop(live: Live) -> None:
    with suppress(OSError):
        live.stop()

"""Progress and notices on stderr: a live display on a terminal, plain lines elsewhere."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.columns import Columns
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from ucli.report.terminal import console, duration, money, percent
from ucli.run import Activity, Status, activity_listener

_SECONDS_BETWEEN_LINES = 5
_BAR_WIDTH = 30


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

    def __rich__(self) -> Group | str:
        if not self._status:
            return f"reading, {duration(time.monotonic() - self._seen_at)}"
        figures = self._figures(self._status)
        table = Columns((f"{name}\n{value}" for name, value in figures.items()), padding=(0, 2))  # they wrap whole
        bars = Table.grid(padding=(0, 1))
        for activity in self._activities:
            # Of a single task, nothing is known until it ends.
            bar = ProgressBar(activity.total, activity.done, _BAR_WIDTH, pulse=activity.total == 1)
            bars.add_row(bar, _counted(activity))
        return Group(table, bars)

    def _figures(self, status: Status) -> dict[str, str]:
        step = status.step
        window = {"window": "{} of {}".format(*status.window)} if status.window else {}
        return window | {
            "iteration": f"{step.number} {step.phase}".strip(),
            "mismatch": "-" if step.mismatch is None else f"{step.mismatch:,.1f}",
            "best cost": money(step.cost),
            "gap": percent(step.gap),
            "schedules": f"{status.schedules_tested:,}",
            "OPFs/s": f"{step.opf_solves / max(step.seconds, 1e-9):.1f}",
            "time": duration(step.seconds + time.monotonic() - self._seen_at),
        }

    def update(self, status: Status, activities: list[Activity] | None = None) -> None:
        before, now = self._status, time.monotonic()
        if not before or status.step is not before.step:
            self._seen_at = now
        self._status, self._activities = status, activities or []
        # A new run has nothing to say before its first step; a resumed one has.
        is_first = bool(status.step.number) and not self._has_stepped
        self._has_stepped |= is_first
        is_cheaper = before and not status.window and status.step.cost != before.step.cost
        is_due = is_first or is_cheaper or now - self._printed_at > _SECONDS_BETWEEN_LINES
        if is_due and not self._out.is_interactive:
            self._printed_at = now
            line = ", ".join(f"{name} {value}" for name, value in self._figures(status).items())
            line += "; working on " + ", ".join(map(_counted, activities)) if activities else ""
            with suppress(OSError):
                self._out.print(f"run {status.run}: {line}", soft_wrap=True)


def _counted(activity: Activity) -> str:
    return activity.noun if activity.total == 1 else f"{activity.noun}: {activity.done:,} of {activity.total:,}"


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

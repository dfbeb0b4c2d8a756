"""Shows summaries, notices and progress in a notebook. Plain HTML needs no widgets, and works in every front end."""

import logging
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

from ucli.formats.source import Ignored
from ucli.report.screens.progress import described, in_a_line
from ucli.running.runner import Activity, Status, activity_listener

_SECONDS_BETWEEN_UPDATES = 0.5
_LEFT = 'style="text-align: left"'


def log_notice(notice: str) -> None:
    """Log ignored input as a warning, which even a script that sets up no logging shows."""
    logging.getLogger("ucli").log(logging.WARNING if isinstance(notice, Ignored) else logging.INFO, notice)


def as_html(title: str, lines: Mapping[str, str | None], notices: Sequence[str] = ()) -> str:
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>"
        for name, text in lines.items()
        if text
    )
    items = "".join(f"<li>{escape(notice)}</li>" for notice in notices)
    details = f"<details><summary>Notices ({len(notices)})</summary><ul>{items}</ul></details>" if notices else ""
    return f"<div><strong>{escape(title)}</strong><table>{rows}</table>{details}</div>"


def _is_in_kernel() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def notices_shown() -> Iterator[None]:
    """Print notices in a notebook, unless the user has set the logger's level or sees them already."""
    log = logging.getLogger("ucli")
    if not _is_in_kernel() or log.level or (log.hasHandlers() and log.isEnabledFor(logging.INFO)):
        yield
        return
    handler, propagates = logging.StreamHandler(sys.stdout), log.propagate
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)
        log.propagate = propagates


class _Progress:
    def __init__(self) -> None:
        from IPython.display import display

        self._handle = display({"text/plain": ""}, raw=True, display_id=True)
        self._status: Status | None = None
        self._seen_at = self._shown_at = 0.0

    def update(self, status: Status, activities: list[Activity]) -> None:
        now = time.monotonic()
        if not self._status or status.step is not self._status.step:
            self._seen_at = now
        self._status = status
        if now - self._shown_at < _SECONDS_BETWEEN_UPDATES:
            return
        self._shown_at = now
        line = in_a_line(status, now - self._seen_at)
        bars = "".join(f"<div>{_bar(activity)} {escape(described(activity))}</div>" for activity in activities)
        self.show({"text/plain": line, "text/html": f"<div>{escape(line)}</div>{bars or _bar(None)}"})

    def show(self, forms: dict[str, Any]) -> None:
        self._handle.update(forms, raw=True)


def _bar(activity: Activity | None) -> str:
    """Return a progress bar, which moves to and fro if there is nothing to count."""
    values = f' value="{activity.done}" max="{activity.total}"' if activity and activity.total > 1 else ""
    return f"<progress{values}></progress>"


@contextmanager
def progress_shown() -> Iterator[None]:
    """Show progress and notices in a notebook. The progress is cleared, so a sweep does not fill the page."""
    if not _is_in_kernel() or activity_listener.get():
        yield
        return
    progress = _Progress()
    token = activity_listener.set(progress.update)
    try:
        with notices_shown():
            yield
    finally:
        activity_listener.reset(token)
        progress.show({"text/plain": ""})

"""The next step says what to do about a run that is unfinished, or has no schedule."""

from typing import NamedTuple

from ucli.methods.base import INTERRUPTED, LIMIT, NO_SCHEDULE
from ucli.report.terminal import command, is_default_database
from ucli.report.view import STOPPED, View, shown_status
from ucli.running.rolling import open_windows
from ucli.store.reading import CHECK


class NextStep(NamedTuple):
    command: str
    effect: str

    def __str__(self) -> str:
        return f"{self.command} {self.effect}".strip()


NOTHING = NextStep("", "")


def next_step(view: View, in_python: bool = False) -> NextStep:
    """Return advice whose command works when pasted into a shell or, with `in_python`, into a notebook."""
    run = view.run

    def typed(words: str, call: str) -> str:
        database = "" if is_default_database(view.db) else f", db={str(view.db)!r}"
        return f"ucli.{call.removesuffix(')')}{database})" if in_python else command(words, view.db)

    if view.windows and not view.is_partial:
        harder = NextStep("", "a new run with a longer time limit works harder on each window")
        return harder if open_windows(view.windows, run.options) else NOTHING
    if run.method != CHECK and run.status in (INTERRUPTED, LIMIT):
        return NextStep(typed(f"resume {run.id}", f"resume({run.id})"), "goes on from where the run stopped")
    if shown_status(run, view.windows) == STOPPED:
        return NextStep(typed(f"resume {run.id} --time-limit 10m", f"resume({run.id}, time_limit=600)"), "works harder")
    if run.status != NO_SCHEDULE:
        return NOTHING
    repair, shed_price = ("repair=True", "shed_price") if in_python else ("--repair", "--shed-price")
    if run.method == CHECK or view.result.dc_cost is not None:
        way_out = f"with {repair} it seeks a nearby one that holds"
    else:
        way_out = "mend the input and solve again"
        way_out += "" if view.problem.shedding else f", or let load be shed with {shed_price}"
    if not view.schedules:
        return NextStep("", way_out)
    last = view.schedules[-1].id
    return NextStep(typed(f"feasibility --id {last}", f"check({last})"), f"says why the last schedule fails; {way_out}")

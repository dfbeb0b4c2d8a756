"""These tables show how the gap has closed, what is left of it, and whether waiting can close that."""

from ucli.methods.hybrid.gap import gap_parts
from ucli.methods.hybrid.method import HybridState
from ucli.report.sheets import Column, Sheet, cells_of, print_sheets
from ucli.report.terminal import console, counted, money, percent, print_table, thinned
from ucli.report.topics.listings import print_caveats, windows_sheet
from ucli.report.view import View, reading

ESTIMATE_NAMES = {"lagrangian": "the dual value", "hybrid": "the LP with local AC cuts", "dc": "the DC cost"}
_HISTORY_ROWS, _CHEAPEST_ROWS = 20, 10
_MEANINGS = {
    "missing_cuts": ("yes", "the proof has not learnt all of the network yet"),
    "integrality": ("slowly", "the proof still counts on units that are partly on"),
    "search": ("maybe", "a schedule looks cheaper, but has not proved so under AC"),
    "network": ("no", "the relaxation allows flows that AC does not"),
}
_COLUMNS = (
    Column("part", "part"),
    Column("dollars", "$", money),
    Column("gap", "gap", percent),
    Column("waiting_helps", "waiting helps"),
    Column("meaning", "because"),
)
_LEAST_SHOWN_GAP = 1e-5  # any less is printed as <0.001%


def parts_sheet(view: View) -> Sheet:
    sheet = Sheet("gap_parts", "What the gap is made of", _COLUMNS, [])
    cost, bound = view.result.cost, view.result.lower_bound
    if not cost or bound is None:
        return sheet
    if view.run.method == "lagrangian":
        remark = "lagrangian does not branch, so much of its gap is integrality. hybrid proves a smaller one."
        return sheet._replace(remark=remark)
    with reading(view.db) as reader:
        state = reader.checkpoint(view.run.id, HybridState)
    if not (parts := gap_parts(state, cost, bound)):
        return sheet._replace(remark="The proof has only begun, so more time will narrow the gap.")
    dollars = parts._asdict()
    rows = [(name.replace("_", " "), part, part / abs(cost), *_MEANINGS[name]) for name, part in dollars.items()]
    remark = "These are estimates."
    if (floor := parts.network / abs(cost)) >= _LEAST_SHOWN_GAP:
        remark += f" More time will hardly take the gap below {percent(floor)}."
    if parts.integrality and not (state.bound and state.bound.last_branching):
        remark += " Integrality includes whatever the search has not found."
    return sheet._replace(rows=rows, remark=remark)


def print_gap(view: View) -> None:
    if view.run.options.window:
        print_sheets([windows_sheet(view)])
    else:
        _print_history(view)
        print_sheets([_cheapest_sheet(view)])
        objective = view.objective
        cost, bound = objective.money(view.result.cost), objective.money(view.result.lower_bound)
        console().print(f"\nBest {objective.name} {cost}, {objective.bound} {bound}, gap {percent(view.result.gap)}")
        print_sheets([parts_sheet(view)])
    print_caveats(view)


def _print_history(view: View) -> None:
    """Print the first step, the last, and some of those that changed the cost or the bound."""
    steps, objective = view.iterations, view.objective
    changes = [
        step
        for before, step in zip([None, *steps], steps)
        if not before or step is steps[-1] or (step.cost, step.lower_bound) != (before.cost, before.lower_bound)
    ]
    shown, rows = thinned(changes, _HISTORY_ROWS), []
    for step in shown:
        cost, bound, estimate = map(objective.money, (step.cost, step.lower_bound, step.estimate))
        rows.append((step.number, f"{step.seconds:.1f}", cost, bound, percent(step.gap), estimate))
    header = ("iteration", "seconds", f"best {objective.name} $", f"{objective.bound} $", "gap", "estimate $")
    print_table(f"{view.title}: {objective.name} and proven bound over time", header, rows)
    if any(step.estimate is not None for step in shown):
        console().print(f"The estimate is {ESTIMATE_NAMES[view.run.method]}, and is not a bound.", style="dim")


def _cheapest_sheet(view: View) -> Sheet:
    feasible = [schedule for schedule in view.schedules if schedule.cost is not None]
    title = counted(len(feasible), "feasible schedule")
    if len(feasible) > _CHEAPEST_ROWS:
        title = f"The {_CHEAPEST_ROWS} {view.objective.best} of {title}"
    cost, gap = Column("cost", f"{view.objective.name} $", view.objective.money), Column("gap", "gap", percent)
    columns = Column("id", "schedule", str), Column("iteration", "iteration", str), cost, gap
    cheapest = sorted(feasible, key=lambda schedule: schedule.cost or 0)[:_CHEAPEST_ROWS]
    return Sheet("cheapest", title, columns, [cells_of(schedule, columns) for schedule in cheapest])

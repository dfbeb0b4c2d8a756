"""What the open gap is made of, and whether waiting can close it."""

from ucli.methods.hybrid.gap import gap_parts
from ucli.methods.hybrid.method import HybridState
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import money, percent
from ucli.report.view import View
from ucli.store.database import open_database
from ucli.store.reading import Reader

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
    with open_database(view.db) as database:
        state = Reader(database).checkpoint(view.run.id, HybridState)
    if not (parts := gap_parts(state, cost, bound)):
        return sheet._replace(remark="The proof has only begun, so more time will narrow the gap.")
    rows = [(name.replace("_", " "), own, own / abs(cost), *_MEANINGS[name]) for name, own in parts._asdict().items()]
    remark = "These are estimates."
    if (floor := parts.network / abs(cost)) >= _LEAST_SHOWN_GAP:
        remark += f" More time will hardly take the gap below {percent(floor)}."
    if parts.integrality and not (state.bound and state.bound.last_branching):
        remark += " Integrality includes whatever the search has not found."
    return sheet._replace(rows=rows, remark=remark)

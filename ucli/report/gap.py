"""What the open gap is made of, and whether waiting can close it."""

from ucli.api import open_database
from ucli.methods.hybrid.gap import GapParts, gap_parts
from ucli.methods.hybrid.method import HybridState
from ucli.report.sheets import Column, Sheet
from ucli.report.terminal import money, percent
from ucli.report.view import View
from ucli.store.reading import Reader

_MEANINGS = {
    "missing_cuts": ("yes", "the proof has not learnt all of the network yet"),
    "integrality": ("slowly", "the proof still counts on units that are partly on"),
    "search": ("maybe", "a schedule looks cheaper, but has not proved so under AC"),
    "network": ("no", "the relaxation allows flows that AC does not"),
}
_COLUMNS = (
    *(Column("part", "part"), Column("dollars", "$", money), Column("gap", "gap", percent)),
    *(Column("waiting_helps", "waiting helps"), Column("meaning", "because")),
)


def _parts(view: View) -> GapParts | None:
    cost, bound, run = view.result.cost, view.result.lower_bound, view.run
    if cost is None or bound is None or run.method != "hybrid":
        return None
    with open_database(view.db) as database:
        return gap_parts(Reader(database).checkpoint(run.id, HybridState), cost, bound)


def parts_sheet(view: View) -> Sheet:
    rows, remark = [], ""
    if (parts := _parts(view)) and view.result.cost:
        size = abs(view.result.cost)
        rows = [(name.replace("_", " "), own, own / size, *_MEANINGS[name]) for name, own in parts._asdict().items()]
        remark = f"These are estimates. More time will hardly take the gap below {percent(parts.network / size)}."
        remark += " Until the proof has branched, its integrality includes the search's part." * (not parts.search)
    elif view.result.gap is not None and view.run.method == "lagrangian":
        remark = "lagrangian does not branch, so much of its gap is integrality. hybrid proves a smaller one."
    elif view.result.gap is not None:
        remark = "The proof has only begun, so more time will narrow the gap."
    return Sheet("gap_parts", "What the gap is made of", _COLUMNS, rows, remark)

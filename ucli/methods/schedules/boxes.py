"""Boxes are narrowed output ranges around the dispatch LP's plan. Any outputs within them keep every dispatch rule."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ucli.network.snapshot import ON_STEPS, Snapshot
from ucli.problem import Flags, Floats, Problem
from ucli.units.dispatch.rule import Boxes
from ucli.units.dispatch.rules import DISPATCH_RULES

if TYPE_CHECKING:
    from ucli.units.plan import Plan


def boxed(problem: Problem, on: Flags, snapshots: Sequence[Snapshot], plan: "Plan", weight: Floats) -> list[Snapshot]:
    """Narrow the snapshots to their boxes. The periods share the room that the plan leaves, by their weights."""
    low, high = (np.column_stack([getattr(snapshot, end) for snapshot in snapshots]) for end in ("low", "high"))
    p_low, p_high = low[: len(on)], high[: len(on)]  # these are views, so the rules narrow `low` and `high`
    given = [snapshot.headroom for snapshot in snapshots if snapshot.headroom is not None]
    headroom = np.where(on, np.column_stack(given) if given else p_high, p_high)
    planned_mw = plan.output[: len(on)].clip(p_low, p_high)
    boxes = Boxes(problem, on, planned_mw, plan.reserve_mw, weight, p_low, p_high, headroom)
    for rule in DISPATCH_RULES:
        rule.narrow(boxes)

    def in_period(values: Floats | None, period: int) -> Floats | None:
        return None if values is None else values[..., period].copy()

    return [
        replace(
            snapshot,
            low=low[:, t].copy(),
            high=high[:, t].copy(),
            headroom=in_period(headroom if given else None, t),
            footroom=in_period(boxes.footroom_mw, t),
            budget_share=in_period(boxes.budget_share, t),
            curves=None,
            start_is=ON_STEPS,
        )
        for t, snapshot in enumerate(snapshots)
    ]

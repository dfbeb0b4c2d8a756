"""A few figures sum up a schedule, and the work that found it."""

from typing import NamedTuple

import numpy as np

from ucli.report.terminal import amount, duration, money, percent
from ucli.report.topics.spread import spread_text
from ucli.report.view import View


class Figure(NamedTuple):
    name: str
    value: str
    detail: str = ""


def load_price(view: View) -> float:
    """Return the mean LMP over all energy that is drawn."""
    energy = view.load_mw * view.problem.periods.hours
    return float(np.average(view.mean_price(), weights=energy.clip(1e-9)))


def schedule_figures(view: View) -> list[Figure]:
    hours, shed, prices = view.problem.periods.hours, view.dispatch.shed_mw, view.mean_price()
    served = view.load_mw - (0 if shed is None else shed.sum(axis=0))
    peak_and_losses = f"peak {amount(served.max())} MW, losses {amount(float(view.losses_mw @ hours))} MWh"
    objective, extent = view.objective, f"so far, in {view.periods_done}" * view.is_partial
    if view.scenarios and view.result.scenarios:
        extent = f"$ {money(view.result.expected_cost)} expected, {spread_text(view.result.scenarios)}"
    return [
        Figure(f"Verified {objective.name}, $", objective.money(view.total_cost), extent),
        Figure("Energy served, MWh", amount(float(served @ hours)), peak_and_losses),
        Figure("Mean LMP, $/MWh", money(load_price(view)), f"{money(prices.min())} to {money(prices.max())} by period"),
    ]


def solver_figures(view: View) -> list[Figure]:
    work = [Figure("OPFs", f"{view.run.opf_solves:,}"), Figure("Time", duration(view.run.seconds))]
    if view.windows:
        widest = max((window.gap for window in view.windows if window.gap is not None), default=None)
        return [Figure("Windows", f"{len(view.windows):,}"), Figure("Widest gap of a window", percent(widest)), *work]
    if view.result.lower_bound is None and not view.best:
        return work
    bound = Figure(f"Proven {view.objective.bound}, $", view.objective.money(view.result.lower_bound))
    return [bound, Figure("Gap", percent(view.result.gap)), *work]

"""Turns the prices of a flow after a contingency into a cut on what the units must be able to reach."""

from dataclasses import replace

import numpy as np

from ucli.network.blocks.controls import settings_in_mw
from ucli.network.blocks.shedding import relief
from ucli.network.opf.solver import Opf
from ucli.network.point import NEGLIGIBLE, OutageCut, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Problem

_SLIGHT_PRICE = 1e-3  # of the largest at any bus: units that have less can hardly help


def outage_cut(opf: Opf, contingency: int, after: Snapshot, nearest: Point) -> OutageCut:
    """Return the tangent at the nearest flow, with shedding, settings and overloads set free again."""
    problem, equations = opf.equations.problem, opf.equations
    price, level = problem.without_lost_units(contingency, nearest.output_price), nearest.cut_level
    worth_of_overloads = _worth_of_overloads(problem, nearest)
    if problem.penalties:
        level -= price[problem.penalties.unit] * nearest.output[problem.penalties.unit]
        price[problem.penalties.unit] = 0
    setting_price, sizes = np.zeros(0), [abs(price).max()]
    if problem.controls and nearest.settings is not None and nearest.setting_price is not None:
        setting_price = nearest.setting_price
        level += float(setting_price @ settings_in_mw(problem.controls, nearest.settings, equations.base))
    if nearest.shed_mw is not None:
        worth = relief(problem, after.period, nearest.bus_price)
        level += float(worth @ nearest.shed_mw)
        sizes.append(abs(worth).max())
    if worth_of_overloads is not None and nearest.overload_mva is not None:
        level += float(worth_of_overloads @ nearest.overload_mva)
        sizes.append(worth_of_overloads.max(initial=0))
    size = max(*sizes, _SLIGHT_PRICE * abs(nearest.bus_price).max(), 1e-9)
    prices = price / size, setting_price / size, nearest.bus_price / size
    cut = OutageCut(contingency, *prices, float(level / size), opf.near_limits(after, nearest))
    return cut if worth_of_overloads is None else replace(cut, overload_price=worth_of_overloads / size)


def _worth_of_overloads(problem: Problem, nearest: Point) -> Floats | None:
    """Return what an overload of each branch is worth, without traces, since each costs the OPF a variable."""
    if not (problem.overload_price and nearest.shadow):
        return None
    worth = nearest.shadow.of_all(problem)[0]
    return np.where(worth > NEGLIGIBLE * worth.max(initial=0), worth, 0)

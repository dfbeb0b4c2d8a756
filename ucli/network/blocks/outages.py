"""Models contingencies by a row for each outage cut, in place of a copy of the network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ucli.network.blocks.controls import ExactControls, settings_in_mw
from ucli.network.blocks.penalties import Overloads
from ucli.network.blocks.shedding import Shedding, relief
from ucli.network.equations import Equations, Matrix, selector
from ucli.network.model import Data, Model, Solution, Variables
from ucli.network.point import NEGLIGIBLE, OutageCut, OutagePrices, Point
from ucli.network.snapshot import Snapshot
from ucli.problem import Floats, Penalties, Problem

_MARGIN_PRICE = 30.0  # in typical prices
_OPEN = 1.0  # p.u. beyond an output's range, where its reach has a bound only to keep Ipopt near


def price_of_penalties(penalties: Penalties, cut: OutageCut) -> float:
    """Price the penalties' output in a cut, as if all of it were spent on the overload that helps most."""
    if cut.overload_price is None or not penalties.overload_price:
        return 0.0
    return float(penalties.price * cut.overload_price.max(initial=0) / penalties.overload_price)


def price_with_shedding(problem: Problem, period: int, cut: OutageCut) -> Floats:
    """Return a cut's prices of the outputs, as if all load were shed where that helps most."""
    price = cut.output_price.copy()
    if problem.shedding:
        price[problem.shedding.unit] = relief(problem, period, cut.bus_price).max(initial=0)
    return price


def on_outputs_alone(equations: Equations, period: int, cut: OutageCut) -> OutageCut:
    """Weaken a cut to one that names neither settings nor where load is shed, by taking both at their best."""
    problem, level = equations.problem, cut.level
    if (controls := problem.controls) and len(cut.setting_price):
        ends = (
            cut.setting_price * settings_in_mw(controls, end, equations.base) for end in (controls.low, controls.high)
        )
        level -= float(np.maximum(*ends).sum())
    return replace(cut, output_price=price_with_shedding(problem, period, cut), level=level)


class OutageLimits:
    """Each output counts at the best that it can reach: its `top` where the price is positive, else its `bottom`.

    Only a P with a limited response needs these variables. The others reach the end of their range.
    """

    def __init__(
        self,
        model: Model,
        equations: Equations,
        cuts: Sequence[OutageCut],
        output: Variables,
        shedding: Shedding | None,
        controls: ExactControls | None,
        overloads: Overloads | None,
    ) -> None:
        problem, self._equations = equations.problem, equations
        assert problem.contingencies
        self._price = np.array([cut.output_price for cut in cuts])
        self._unit = unit = np.flatnonzero(np.isfinite(problem.contingencies.response_mw))
        self._top, self._bottom = (model.add_variables(name, len(unit)) for name in ("top", "bottom"))
        each, p = sparse.eye_array(len(unit), format="csr"), selector(unit, len(output))
        self._rise = model.add_rows("rise", [(self._top, each), (output, -p)], of_network=False)
        self._fall = model.add_rows("fall", [(self._bottom, -each), (output, p)], of_network=False)
        self._unmet_margin = model.add_variables("margin", len(cuts))
        terms = [
            (self._top, Matrix(self._price[:, unit].clip(min=0))),
            (self._bottom, Matrix(self._price[:, unit].clip(max=0))),
            (self._unmet_margin, sparse.eye_array(len(cuts), format="csr")),
        ]
        self.rows = model.add_rows("outage", terms, of_network=False, tolerance=problem.tolerance_mw / equations.base)
        # Shedding, controls and overloads stay as they are after a contingency, so they can prepare for it.
        if shedding:
            model.add_terms(self.rows, shedding.worth(np.array([cut.bus_price for cut in cuts])))
        if controls:
            model.add_terms(self.rows, controls.worth(np.array([cut.setting_price for cut in cuts])))
        if overloads:
            model.add_terms(self.rows, overloads.worth(np.array([cut.overload_price for cut in cuts])))

    def fill(self, data: Data, snapshot: Snapshot, start: Point | None) -> None:
        problem, base, unit = self._equations.problem, self._equations.base, self._unit
        low, high = self._ranges(snapshot)
        response = (np.tile(np.nan_to_num(snapshot.share, nan=1), 2) * problem.response[:, snapshot.period])[unit]
        data.bound(self._top, low[unit] / base - _OPEN, high[unit] / base)
        data.bound(self._bottom, low[unit] / base, high[unit] / base + _OPEN)
        data.bound(self._rise, high=np.where(snapshot.low[unit] + response < high[unit], response / base, np.inf))
        data.bound(self._fall, high=np.where(snapshot.high[unit] - response > low[unit], response / base, np.inf))
        margin = np.array([cut.margin for cut in snapshot.outage_cuts])
        data.bound(self._unmet_margin, 0, margin / base)
        data.charge(self._unmet_margin, _MARGIN_PRICE)
        roaming = np.delete(np.maximum(self._price * low, self._price * high), unit, axis=1).sum(axis=1)
        load_shift = snapshot.load_shift(problem)
        levels = np.array([cut.level + cut.bus_price @ load_shift for cut in snapshot.outage_cuts])
        data.bound(self.rows, low=(levels + margin - roaming) / base)
        if start:
            data.start_at(self._top, (start.output[unit] + response) / base)
            data.start_at(self._bottom, (start.output[unit] - response) / base)

    def _ranges(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """Return each output's range after a contingency, which ramps do not narrow."""
        problem, share = self._equations.problem, np.tile(snapshot.share, 2)
        low, high = problem.low[:, snapshot.period], problem.high[:, snapshot.period]
        if_decided = problem.whole_range(snapshot.period, snapshot.share, snapshot.low)
        low, high = np.where(np.isnan(share), [low.clip(max=0), high.clip(0)], if_decided)
        return low, high

    def prices(self, solution: Solution, snapshot: Snapshot, point: Point, misses: Floats) -> list[OutagePrices]:
        """Return the prices of the outage cuts that bind."""
        weights, binding = -solution.multipliers[self.rows.at], []
        least = NEGLIGIBLE * max(abs(point.bus_price).max(), self._equations.problem.typical_price)
        for cut, weight, miss in zip(snapshot.outage_cuts, weights, misses):
            if weight > least:
                price, level = self._on_outputs_alone(snapshot.period, cut, point)
                binding.append(OutagePrices(cut.contingency, price, cut.bus_price, level, miss).times(weight))
        return binding

    def _on_outputs_alone(self, period: int, cut: OutageCut, point: Point) -> tuple[Floats, float]:
        price, level = cut.output_price.copy(), cut.level + cut.margin
        if (controls := self._equations.problem.controls) and point.settings is not None:
            level -= float(cut.setting_price @ settings_in_mw(controls, point.settings, self._equations.base))
        if (shedding := self._equations.problem.shedding) and point.shed_mw is not None:
            worth = relief(self._equations.problem, period, cut.bus_price)
            price[shedding.unit] = dearest = worth.max(initial=0)
            level += (dearest - worth) @ point.shed_mw
        if (penalties := self._equations.problem.penalties) and cut.overload_price is not None:
            assert point.overload_mva is not None
            price[penalties.unit] = price_of_penalties(penalties, cut)
            level += price[penalties.unit] * point.output[penalties.unit] - cut.overload_price @ point.overload_mva
        return price, float(level)

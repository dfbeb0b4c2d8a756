"""`poly_cost` and `pwl_cost` become rows of mpc.gencost."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from ucli.formats.matpower.costs import PIECEWISE, POLYNOMIAL
from ucli.formats.pandapower.elements import has_costs
from ucli.formats.remarks import Remarks

_COEFFICIENTS = {
    "p": ["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"],
    "q": ["cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"],
}
_SAME = Polynomial([0, 1])


class Costs:
    """pandapower prices an element's own `p_mw` and `q_mvar`, which for a load or a store is what it draws."""

    def __init__(self, net: Any, remarks: Remarks) -> None:
        self._remarks = remarks
        self._is_empty = not has_costs(net)
        if self._is_empty:
            remarks.general.append("it has no costs, so each MWh that is dispatched costs 1, as in runopp")
        self._curves: dict[tuple[str, int, str], Polynomial | list] = {}
        self._used: set[tuple[str, int]] = set()
        for row in net.poly_cost.itertuples():
            for power, names in _COEFFICIENTS.items():
                if (coefficients := np.nan_to_num([getattr(row, name) for name in names])).any():
                    self._add(row, power, Polynomial(coefficients))
        for row in net.pwl_cost.itertuples():
            self._add(row, row.power_type, list(row.points))
        self._priced = {(row.et, row.element) for table in (net.poly_cost, net.pwl_cost) for row in table.itertuples()}

    def _add(self, row: Any, power: str, curve: Polynomial | list) -> None:
        if self._curves.setdefault((row.et, row.element, power), curve) is not curve:
            self._remarks.refuse(row.et, [row.element], f"it has more than one cost of {power.upper()}")

    def row(self, kind: str, index: int, power: str, from_output: Polynomial = _SAME) -> list[float]:
        """Return an element's row of mpc.gencost. `from_output` turns ucli's output into the power that is priced."""
        self._used.add((kind, index))
        curve = self._curves.get((kind, index, power), Polynomial([0]))
        if self._is_empty and power == "p" and kind != "dcline":
            curve, from_output = _SAME, _SAME
        elif power == "p" and kind != "dcline" and (kind, index) not in self._priced:
            self._remarks.note(kind, [index], "it is dispatched and has no cost, so its energy is free")
        if isinstance(curve, list):
            is_mirrored = len(curve) > 1 and bool(from_output.coef[1] < 0)
            text = "its pwl_cost is taken as written, though runopp misplaces its kinks"
            self._remarks.note(kind, [index] * is_mirrored, text)
            return self._piecewise(kind, index, curve, from_output)
        coefficients = np.r_[curve(from_output).coef, 0, 0][:3]
        if from_output.coef[1] < 0 and np.r_[curve.coef, 0, 0][[0, 2]].any():
            text = "its cost is taken as written, though runopp turns the sign of a constant or a square here"
            self._remarks.note(kind, [index], text)
        return [POLYNOMIAL, 0, 0, 3, *coefficients[::-1].tolist()]

    def _piecewise(self, kind: str, index: int, pieces: list, from_output: Polynomial) -> list[float]:
        if np.shape(pieces)[1:] != (3,) or any(before[1] != after[0] for before, after in pairwise(pieces)):
            cause = "the points of its pwl_cost must be [from, to, slope], each beginning where the last one ends"
            self._remarks.refuse(kind, [index], cause)
            return [POLYNOMIAL, 0, 0, 0]
        start, end, slope = np.array(pieces, dtype=float).T
        cost = np.cumsum(np.r_[start[0] * slope[0], (end - start) * slope])
        output = (np.r_[start[0], end] - from_output.coef[0]) / from_output.coef[1]
        points = np.c_[output, cost][np.argsort(output)]
        return [PIECEWISE, 0, 0, len(points), *points.ravel().tolist()]

    def note_unused(self) -> None:
        for kind, index in sorted(self._priced - self._used):
            self._remarks.note(kind, [index], "it is not dispatched, so its cost does not count")

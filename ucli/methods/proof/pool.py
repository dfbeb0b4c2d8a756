"""Proven cuts that no LP has needed yet. There are thousands, so each LP is offered only the tightest."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from ucli.network.point import Cut, Relaxed
from ucli.problem import Floats

_KEPT_PER_PERIOD, _MOST_KEPT = 60, 20_000  # the newest
_OFFERED = 6


class CutPool:
    def __init__(self, periods: int) -> None:
        self._found: deque[Relaxed] = deque(maxlen=min(_KEPT_PER_PERIOD * periods, _MOST_KEPT))

    def add(self, found: Iterable[Relaxed]) -> None:
        self._found += found

    def tightest(self, output: Floats, known: Iterable[Cut], count: int = _OFFERED) -> list[Cut]:
        """So many for each period, at these outputs, other than those known."""
        if not self._found:
            return []
        found = list(self._found)
        source = np.repeat(np.arange(len(found)), [len(own.periods) for own in found])
        period = np.concatenate([own.periods for own in found])
        level = np.concatenate([own.levels for own in found])
        slack = np.concatenate([own.price @ output[:, own.periods] for own in found]) - level

        order = np.lexsort((slack, period))
        order = order[~np.isin(level[order], [cut.level for cut in known])]
        rank = np.arange(len(order)) - period[order].searchsorted(period[order])
        return [
            Cut(int(period[k]), found[source[k]].price, float(level[k]), found[source[k]].leeway)
            for k in order[rank < count]
        ]

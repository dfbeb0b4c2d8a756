"""A broken rule, and how a table of misses becomes a list of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.problem import Floats


@dataclass(frozen=True)
class Violation:
    """One broken rule. `element` is a gen row, bus number or branch row of the case, or a name."""

    period: int  # counted from 1
    kind: str
    element: int | str
    amount: float
    unit: str
    text: str
    contingency: str | None = None  # after which it is broken


class Rule(NamedTuple):
    kind: str
    excess: Floats  # elements by periods
    tolerance: float
    unit: str
    wording: str  # with {} for the amount


def broken(rule: Rule, element: Callable[[int], int | str], label: Callable[[int], str]) -> Iterator[Violation]:
    # Written so that NaN counts as broken.
    for index, period in np.argwhere(~(rule.excess <= rule.tolerance)).tolist():
        amount = float(rule.excess[index, period])
        text = f"{label(index)} " + rule.wording.format(f"{amount:.4g} {rule.unit}".strip())
        yield Violation(period + 1, rule.kind, element(index), amount, rule.unit, text)


def worst_first(violations: Iterable[Violation]) -> list[Violation]:
    """A hundredth of a p.u. counts as one MW, MVA, degree or hour."""
    return sorted(violations, key=lambda violation: -violation.amount * (100 if violation.unit == "p.u." else 1))

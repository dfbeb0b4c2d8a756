"""Turns a table of misses into a list of violations."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ucli.problem import Floats


@dataclass(frozen=True)
class Violation:
    """Describes one broken rule. `element` is a gen row, bus number or branch row of the case, or a name."""

    period: int  # counted from 1
    kind: str
    element: int | str
    amount: float
    unit: str
    text: str
    contingency: str | None = None  # after which it is broken
    scenario: str | None = None  # in which it is


class Rule(NamedTuple):
    """Holds how far each element passes one limit in each period, and the words in which to say so."""

    kind: str
    excess: Floats  # elements by periods
    tolerance: float
    unit: str
    wording: str  # with {} for the amount


def broken(rule: Rule, element: Callable[[int], int | str], label: Callable[[int], str]) -> Iterator[Violation]:
    """Yield a violation wherever the rule's excess is above its tolerance, or is NaN."""
    for index, period in np.argwhere(~(rule.excess <= rule.tolerance)).tolist():
        amount = float(rule.excess[index, period])
        text = f"{label(index)} " + rule.wording.format(f"{amount:.4g} {rule.unit}".strip())
        yield Violation(period + 1, rule.kind, element(index), amount, rule.unit, text)


def worst_first(violations: Iterable[Violation]) -> list[Violation]:
    """Sort violations by size, where a hundredth of a p.u. counts as one MW, MVA, degree or hour."""
    return sorted(violations, key=lambda violation: -violation.amount * (100 if violation.unit == "p.u." else 1))

"""Tells a slip of spelling from a name with another meaning."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher

_ALIKE = 0.75  # as four letters are, of which two are swapped
_UNITS = ("mw", "mwh", "mvar", "mva", "h", "pu", "deg")


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message if `name` is one of `known` misspelt, or without its unit of measure."""
    typed = _words(name)
    alike = {other: words for other in known if (words := _words(other)) and typed and words[0][0] == typed[0][0]}
    meant = [other for other, words in alike.items() if "".join(words) == "".join(typed)]
    meant = meant or [other for other, words in alike.items() if _are_slips(typed, words)]
    longer = [other for other, words in alike.items() if _are_slips(typed, words[: len(typed)])]
    if not meant and len(longer) == 1 and set(alike[longer[0]][len(typed) :]) <= set(_UNITS):
        meant = longer
    return f"; did you mean {max(meant, key=lambda other: _likeness(name[:60], other))!r}?" if meant else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name[:60].casefold())


def _are_slips(typed: list[str], meant: list[str]) -> bool:
    return len(typed) == len(meant) and all(map(_is_slip, typed, meant))


def _is_slip(typed: str, meant: str) -> bool:
    """Say whether a word is misspelt. Another number, first letter or short word is another thing, as `qmax` is."""
    if typed == meant or typed.isdigit() or typed[0] != meant[0] or min(len(typed), len(meant)) < 3:
        return typed == meant
    return sorted(typed) == sorted(meant) or (abs(len(typed) - len(meant)) <= 2 and _likeness(typed, meant) >= _ALIKE)


def _likeness(one: str, other: str) -> float:
    return SequenceMatcher(None, one, other).ratio()

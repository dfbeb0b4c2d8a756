"""Reads JSON within a limit on the memory that it takes, and its objects key by key."""

import json
import math
import re
from typing import Any, NoReturn

from ucli.errors import InputError
from ucli.formats.source import Source
from ucli.formats.tables.spelling import suggestion

LARGEST = 1e15
_MOST_MEMORY = 1536 * 2**20
_MOST_OBJECTS = 1_000_000  # they are slow to parse, and the largest grids need a third as many
# About what Python needs for the object, list, key, value or text that each sign stands for. An escape may hide one.
_BYTES_BY_SIGN = {b"{": 600, b"[": 90, b":": 150, b",": 35, b'"': 25, b"\\u": 100}


class JsonObject(dict[str, Any]):
    """Remembers the keys that were given twice with different values; JSON readers keep only the last."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [name for name, value in pairs if value is not self[name] and value != self[name]]


def check_json_size(source: Source) -> None:
    """Refuse, before it is parsed, a file that would take too much memory. Three bytes, `{},`, become hundreds."""
    content = source.content
    text_bytes = len(content) * (2 if content.isascii() and b"\\u" not in content else 8)
    if text_bytes + sum(content.count(sign) * size for sign, size in _BYTES_BY_SIGN.items()) > _MOST_MEMORY:
        limit = f"{_MOST_MEMORY >> 20:,} MB of memory"
        raise InputError(f"{source.name}: its JSON would take more than the limit of {limit}")
    if content.count(b"{") > _MOST_OBJECTS:
        raise InputError(f"{source.name}: its JSON has more than the limit of {_MOST_OBJECTS:,} objects")


def read_json(source: Source) -> Any:
    check_json_size(source)
    try:
        return json.loads(source.text(), object_pairs_hook=JsonObject)
    except json.JSONDecodeError as error:
        raise InputError(f"{source.name}, line {error.lineno}: not valid JSON: {_syntax_fault(error)}") from error
    except RecursionError as error:
        raise InputError(f"{source.name}: not valid JSON: brackets are nested too deeply") from error
    except ValueError as error:
        raise InputError(f"{source.name}: not valid JSON: a number has too many digits") from error


def _syntax_fault(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    if not rest:
        return "the file ends too early" if before else "the file is empty"
    if rest.startswith(("//", "/*", "#")):
        return "comments are not allowed"
    if re.match(r".?,\s*[]}]", before[-1:] + rest):  # Python's versions point at the comma or at the bracket
        return "a comma before a closing bracket is not allowed"
    return f"cannot read {rest[:30].splitlines()[0]!r} at column {error.colno}; is a comma, quote or bracket missing?"


def shown(value: Any) -> str:
    return "a list" if isinstance(value, list) else "an object" if isinstance(value, dict) else _as_written(value)


def _as_written(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)[:40]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < LARGEST


class Entry:
    """Reads a JSON object, and knows its place in the file and which of its keys have been read."""

    def __init__(self, place: str, content: Any) -> None:
        self.place = place
        if not isinstance(content, dict):
            self.refuse(f"expected keys and values in {{...}}, but found {shown(content)}")
        if repeated := getattr(content, "repeated", None):
            self.refuse(f"the key {repeated[0][:60]!r} is given twice, with different values")
        self.content: dict[str, Any] = content
        self.unread = dict.fromkeys(content)

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {cause}")

    def value(self, key: str) -> Any:
        """Return the value of a key, which lies in an inner object if it has a dot."""
        outer, _, inner = key.partition(".")
        if outer not in self.content:
            self.refuse(f"the key {outer!r} is missing{suggestion(outer, self.unread)}")
        self.unread.pop(outer, None)
        return Entry(f"{self.place}, {outer}", self.content[outer]).value(inner) if inner else self.content[outer]

    def part(self, key: str) -> "Entry":
        return Entry(f"{self.place}, {key}", self.value(key))

    def items(self, key: str, length: int | None = None) -> list[Any]:
        if not isinstance(values := self.value(key), list):
            self.refuse(f"{key} is {shown(values)}, not a list in [...]")
        if length is not None and len(values) != length:
            self.refuse(f"{key} has {len(values)} entries, but there are {length} periods")
        return values

    def number(self, key: str, least: float = -math.inf) -> float:
        return self.checked(key, self.value(key), least)

    def series(self, key: str, periods: int | None, least: float = -math.inf) -> list[float]:
        values = self.items(key, periods)
        if not all(map(_is_number, values)) or min(values, default=least) < least:
            for period, value in enumerate(values, 1):
                self.checked(f"{key} of period {period}", value, least)
        return values

    def tuples(self, what: str, values: Any, width: int) -> list[list[float]]:
        """Check that `values` is a list of lists of `width` numbers, and return it."""
        if not isinstance(values, list):
            self.refuse(f"{what} is {shown(values)}, not a list in [...]")
        for number, item in enumerate(values, 1):
            if not (isinstance(item, list) and len(item) == width and all(map(_is_number, item))):
                self.refuse(f"{what}: entry {number} is {_as_written(item)}, not a list of {width} numbers")
        return values

    def checked(self, what: str, value: Any, least: float) -> float:
        if (number := self.as_number(what, value)) < least:
            self.refuse(f"{what} is {number:g}, which is below {least:g}")
        return number

    def as_number(self, what: str, value: Any) -> float:
        if not _is_number(value):
            self.refuse(f"{what} is {shown(value)}, not a usable number")
        return float(value)

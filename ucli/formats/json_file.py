"""Reads JSON, within a limit on the memory that it takes."""

import json
import re
from typing import Any

from ucli.errors import InputError
from ucli.formats.source import Source

_MOST_MEMORY = 1536 * 2**20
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
        raise InputError(
            f"{source.name}: its JSON would take more than the limit of {_MOST_MEMORY >> 20:,} MB of memory"
        )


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

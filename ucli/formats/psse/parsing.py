"""Has powerio read a RAW file, written out again in the one form that it knows."""

import io
import json
from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from types import ModuleType
from typing import Any

from ucli.errors import InputError
from ucli.formats.psse.sections import RawFile
from ucli.formats.source import printable

Element = dict[str, Any]  # as powerio serialises it


def parsed(raw: RawFile) -> tuple[Element, list[str]]:
    """Return the network, and powerio's remarks on it."""
    powerio = required_powerio(raw.name)
    lines, texts = zip(*_passages(raw))

    def parse(count: int) -> Any:
        return powerio.parse(io.StringIO("\n".join([*texts[:count], "Q", ""])), format="psse")

    def refusal(count: int) -> str:
        try:
            parse(count)
        except powerio.PowerIOError as error:
            return str(error)
        return ""

    try:
        module = parse(len(texts))
    except powerio.PowerIOError as error:
        # It does not say where the fault is, so find the shortest beginning of the file that has it.
        whole = str(error)
        line = lines[bisect_left(range(1, len(texts)), True, key=lambda count: refusal(count) == whole)]
        raise InputError(f"{raw.name}, line {line}: {printable(whole.rpartition('read error: ')[2])}") from error
    value = json.loads(powerio.serialize(module).text or "")["value"]
    grid = value.get("data", value)
    grid["transformers_3w"] = [transformer.get("value", transformer) for transformer in grid["transformers_3w"]]
    return grid, [diagnostic.message for diagnostic in module.diagnostics]


def required_powerio(file_name: str) -> ModuleType:
    try:
        import powerio
    except ImportError:
        how = "in ucli's folder, run: pip install '.[psse]'"
        raise InputError(f"{file_name}: PSS/E files are read by the optional package powerio; {how}") from None
    return powerio


def _passages(raw: RawFile) -> Iterator[tuple[int, str]]:
    """Yield the header, the records and the ends of sections, each with its line in the user's file."""
    number = raw.header.number
    yield number, ", ".join([*raw.header.fields[:2], str(raw.revision)]) + "\n\n"
    for name, following in pairwise([*raw.sections, "gne device"]):
        # The system-wide data only set up PSS/E's own solver and label its ratings.
        for record in raw.sections[name] if name != "system-wide" else []:
            number = record[0].number
            yield number, "\n".join(", ".join(line.fields) for line in record)
        yield number, f"0 / END OF {name} DATA, BEGIN {following} DATA".upper()
    yield from ((line.number, line.text) for line in raw.rest)

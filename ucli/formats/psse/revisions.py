"""Makes a RAW file safe for powerio, which would misread some without a word.

It takes a file without a revision for a new one, finds sections by their comments alone, and accepts one that is cut
short. Revisions 29 and 30, which it lacks, are rewritten as 33.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from ucli.errors import InputError

_OLDER, _CURRENT = (29, 30), (32, 33, 34, 35)
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,?)""")
_FIRST = ("bus", "load")
_MIDDLE = ("generator", "branch", "transformer", "area", "two-terminal dc", "voltage source converter")
_LAST = ("impedance correction", "multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner")
_OLDER_SECTIONS = (*_FIRST, *_MIDDLE, "switched shunt", *_LAST, "facts control device")
_SECTIONS = (*_FIRST, "fixed shunt", *_MIDDLE, *_LAST, "facts control device", "switched shunt")

Record = list[list[str]]  # its lines, as fields
Sections = dict[str, list[Record]]


def readable(file_name: str, text: str) -> str:
    lines = [line for line in text.splitlines() if not line.lstrip().startswith("@!")]
    revision = _revision(file_name, lines[0] if lines else "")
    if revision in _CURRENT and re.search(r"END OF BUS DATA", text, re.IGNORECASE):
        if not re.search(r"END OF TRANSFORMER DATA|^\s*Q\s*(/|$)", text, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{file_name}: the file is cut short, before the end of its transformer data")
        return text
    if revision > 33:
        raise InputError(f"{file_name}: its sections lack the comments that PSS/E writes, as `0 / END OF BUS DATA`")
    try:
        sections = dict(_sections(lines[3:], _OLDER_SECTIONS if revision in _OLDER else _SECTIONS))
        sections = _as_33(sections, revision) if revision in _OLDER else sections
    except (IndexError, ValueError) as error:
        raise InputError(f"{file_name}: the file is cut short, or is not of revision {revision}") from error
    header = ", ".join([*_fields(lines[0])[:2], str(33 if revision in _OLDER else revision)])
    return "\n".join([header, *lines[1:3], *_labelled(sections), "Q", ""])


def _revision(file_name: str, header: str) -> int:
    stated = (_fields(header)[2:3] or re.findall(r"PSS\S*?E\W*(\d\d)", header) or [""])[0]
    if not (found := re.fullmatch(r"(\d\d)(\.0*)?", stated)):
        raise InputError(f"{file_name}, line 1: this is no PSS/E RAW file that states its revision, as in `0, 100, 33`")
    if int(found[1]) not in _OLDER + _CURRENT:
        raise InputError(f"{file_name}, line 1: revision {stated} is not read; save the case as 29, 30, or 32 to 35")
    return int(found[1])


def _fields(line: str) -> list[str]:
    fields, position = [], 0
    while (match := _FIELD.match(line, position)) and (match[1] or match[2]):
        fields.append(match[1])
        position = match.end()
    return fields


def _sections(lines: list[str], names: Sequence[str]) -> Iterator[tuple[str, list[Record]]]:
    """Raises IndexError if the lines end inside a record, or before the transformers do."""
    rest, place = list(filter(None, map(_fields, lines))), 0
    for name in names:
        records = []
        may_end = names.index(name) > names.index("transformer")
        while not (may_end and place == len(rest)) and rest[place][0] not in ("0", "Q"):
            length = 1 + _further_lines(name, rest[place])
            records.append([rest[place + line] for line in range(length)])
            place += length
        place += place < len(rest) and rest[place][0] == "0"
        yield name, records


def _further_lines(section: str, first: list[str]) -> int:
    if section == "transformer":
        return 4 if int(first[2] or 0) else 3
    if section == "multi-terminal dc":
        return sum(map(int, first[1:4]))
    return 2 * (section in ("two-terminal dc", "voltage source converter"))


def _as_33(sections: Sections, revision: int) -> Sections:
    """Shunts have left the bus records, and branches and switched shunts have gained fields."""
    buses, share = [bus + [""] * 11 for (bus,) in sections["bus"]], ["100"] * (revision == 29)
    changed = {
        "bus": [[[*bus[:4], *bus[6:8], bus[10] or "1", *bus[8:10]]] for bus in buses],
        "fixed shunt": [[[bus[0], "'1'", "1", *bus[4:6]]] for bus in buses if float(bus[4] or 0) or float(bus[5] or 0)],
        "branch": [[[own[0], own[1].lstrip("-"), *own[2:14]]] for (own,) in sections["branch"]],
        "switched shunt": [
            [[*own[:2], "0", "1", *own[2:5], *share, *own[5:]]] for (own,) in sections["switched shunt"]
        ],
    }
    return {name: (sections | changed)[name] for name in _SECTIONS}


def _labelled(sections: Sections) -> Iterator[str]:
    for name, following in pairwise([*sections, ""]):
        yield from (", ".join(line) for record in sections[name] for line in record)
        yield f"0 / END OF {name} DATA{f', BEGIN {following} DATA' * bool(following)}".upper()

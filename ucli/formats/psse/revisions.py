"""Tells a RAW file's revision, and rewrites 29 and 30, which powerio would refuse or misread, as 33."""

import re
from collections.abc import Iterator
from itertools import pairwise

from ucli.errors import InputError

_CURRENT, _OLDER = range(32, 36), (29, 30)
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,?)""")
_OLDER_SECTIONS = (
    *("bus", "load", "generator", "branch", "transformer", "area", "two-terminal dc", "voltage source converter"),
    *("switched shunt", "impedance correction", "multi-terminal dc", "multi-section line", "zone"),
    *("inter-area transfer", "owner", "facts control device"),
)

Record = list[list[str]]  # its lines, as fields


def in_current_revision(file_name: str, text: str) -> str:
    lines = text.splitlines()
    header = next((line for line in lines if not line.lstrip().startswith("@!")), "")
    stated = (_fields(header)[2:3] or re.findall(r"PSS\S*E\W*(\d\d)", header) or [""])[0]
    if not (revision := re.fullmatch(r"(\d\d)(\.0*)?", stated)):
        raise InputError(f"{file_name}, line 1: this is no PSS/E RAW file that states its revision, as `0, 100, 33`")
    if int(revision[1]) in _CURRENT:
        return text
    if int(revision[1]) not in _OLDER:
        raise InputError(f"{file_name}, line 1: revision {stated} is not read; save the case as 29, 30, or 32 to 35")
    try:
        sections = _as_33(dict(_sections(lines[3:])), int(revision[1]))
    except (IndexError, ValueError, RuntimeError) as error:
        raise InputError(f"{file_name}: a record is cut short or is not of revision {stated}") from error
    body = []
    for name, following in pairwise([*sections, ""]):
        body += [", ".join(line) for record in sections[name] for line in record]
        body.append(f"0 / END OF {name} DATA{f', BEGIN {following} DATA' * bool(following)}".upper())
    return "\n".join([", ".join([*_fields(header)[:2], "33"]), *lines[1:3], *body, "Q", ""])


def _fields(line: str) -> list[str]:
    fields, position = [], 0
    while (match := _FIELD.match(line, position)) and (match[1] or match[2]):
        fields.append(match[1])
        position = match.end()
    return fields


def _sections(lines: list[str]) -> Iterator[tuple[str, list[Record]]]:
    rest = filter(None, map(_fields, lines))
    for name in _OLDER_SECTIONS:
        records = []
        while (first := next(rest, ["0"]))[0] not in ("0", "Q"):
            records.append([first, *(next(rest) for _ in range(_further_lines(name, first)))])
        yield name, records


def _further_lines(section: str, first: list[str]) -> int:
    if section == "transformer":
        return 4 if int(first[2] or 0) else 3
    if section == "multi-terminal dc":
        return sum(map(int, first[1:4]))
    return 2 * (section in ("two-terminal dc", "voltage source converter"))


def _as_33(sections: dict[str, list[Record]], revision: int) -> dict[str, list[Record]]:
    """Shunts left the bus records, branches gained a field after their status, and switched shunts moved to the end."""
    buses = [bus + [""] * 11 for (bus,) in sections.pop("bus")]
    share = ["100"] * (revision == 29)
    switched = [[[*own[:2], "0", "1", *own[2:5], *share, *own[5:]]] for (own,) in sections.pop("switched shunt")]
    sections["branch"] = [[[own[0], own[1].lstrip("-"), *own[2:14]]] for (own,) in sections["branch"]]
    fixed = [[[bus[0], "'1'", "1", *bus[4:6]]] for bus in buses if float(bus[4] or 0) or float(bus[5] or 0)]
    without_shunts = [[[*bus[:4], *bus[6:8], bus[10] or "1", *bus[8:10]]] for bus in buses]
    first = {"bus": without_shunts, "load": sections.pop("load"), "fixed shunt": fixed}
    return first | sections | {"switched shunt": switched}

"""Makes a RAW file safe for powerio, which would misread some without a word.

It takes a file without a revision for a new one, finds sections by the wording of their comments alone, and accepts
one that is cut short. So the sections are found here, and get the comments that it knows. Revisions 29 and 30, which
it lacks, are rewritten as 33.
"""

import re
from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, NoReturn

from ucli.errors import InputError
from ucli.formats.source import Notify

_FIRST = ("bus", "load")
_LINES = ("generator", "branch")
_MIDDLE = ("transformer", "area", "two-terminal dc", "voltage source converter")
_LAST = ("impedance correction", "multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner")
_ENDING = (*_MIDDLE, *_LAST, "facts control device", "switched shunt")
_OLDER = (*_FIRST, *_LINES, *_MIDDLE, "switched shunt", *_LAST, "facts control device")
_USUAL = (*_FIRST, "fixed shunt", *_LINES, *_ENDING)
_NEWER = ("system-wide", *_FIRST, "fixed shunt", *_LINES, "system switching device", *_ENDING)
_SECTIONS_BY_REVISION = {29: _OLDER, 30: _OLDER, 32: _USUAL, 33: _USUAL, 34: _NEWER, 35: _NEWER}
_OTHER_NAMES = {"vsc dc line": "voltage source converter", "facts device": "facts control device"}

# A quote closes only before a separator, since names such as 'O'HARE' are written unescaped.
_FIELD = re.compile(r"""\s*('.*?'(?![^\s,/])|"[^"]*"|[^\s,/]*)\s*(,?)""")
_ZERO = re.compile(r"0+")
_NUMBER = re.compile(r"[-+]?[\d.]+([de][-+]?\d+)?", re.IGNORECASE)

Record = list[list[str]]  # its lines, as fields
Sections = dict[str, list[Record]]


class _Line(NamedTuple):
    number: int
    text: str
    fields: list[str]

    @property
    def ends_file(self) -> bool:
        return self.fields[0].upper() == "Q"


def readable(file_name: str, text: str, notify: Notify) -> str:
    numbered = [own for own in enumerate(text.split("\n"), 1) if not own[1].lstrip().startswith("@!")]
    header = numbered[0][1] if numbered else ""
    revision = _revision(file_name, header)
    lines = (_Line(number, line, fields) for number, line in numbered[3:] if (fields := _fields(line)))
    reader = _Reader(file_name, revision, deque(lines), notify)
    sections, rest = reader.sections(), reader.rest()
    if revision < 32:
        try:
            sections, revision, rest = _as_33(sections, revision), 33, []
        except (IndexError, ValueError) as error:
            raise InputError(f"{file_name}: its buses or branches are not those of revision {revision}") from error
    header = ", ".join([*_fields(header)[:2], str(revision)])
    return "\n".join([header, "", "", *_labelled(sections), *rest, "Q", ""])


def _revision(file_name: str, header: str) -> int:
    stated = (_fields(header)[2:3] or re.findall(r"PSS\S*?E\W*(\d\d)", header) or [""])[0]
    if not (found := re.fullmatch(r"(\d\d)(\.0*)?", stated)):
        raise InputError(f"{file_name}, line 1: this is no PSS/E RAW file that states its revision, as in `0, 100, 33`")
    if int(found[1]) not in _SECTIONS_BY_REVISION:
        raise InputError(f"{file_name}, line 1: revision {stated} is not read; save the case as 29, 30, or 32 to 35")
    return int(found[1])


def _fields(line: str) -> list[str]:
    fields, position = [], 0
    while (match := _FIELD.match(line, position)) and (match[1] or match[2]):
        fields.append(match[1])
        position = match.end()
    return fields


class _Reader:
    """Takes the sections in their order, as PSS/E does, unless a comment names the one that begins."""

    def __init__(self, file_name: str, revision: int, lines: deque[_Line], notify: Notify) -> None:
        self._file_name, self._revision, self._lines, self._notify = file_name, revision, lines, notify
        self._names = _SECTIONS_BY_REVISION[revision]

    def sections(self) -> Sections:
        lines, found = self._lines, Sections({name: [] for name in self._names})
        name: str | None = self._names[0]
        if lines and lines[0].fields[0].isdigit() and not _ZERO.fullmatch(lines[0].fields[0]):
            name = "bus"  # the system-wide data may be left out
        while name and lines and not lines[0].ends_file:
            if self._ends_section(name, lines[0]):
                ended = _named("end of", lines[0])
                if found[name] and ended in self._names and ended != name:
                    self._refuse(lines[0], f"this ends the {ended} data, but no 0 has ended the {name} data")
                name = self._following(name, lines.popleft())
            else:
                found[name].append(self._record(name))
        if name and not lines:
            if found[name] or self._names.index(name) <= self._names.index("transformer"):
                raise InputError(f"{self._file_name}: the file is cut short, in its {name} data")
            self._notify(f"{self._file_name}: the file ends before its {name} data and has no Q; is it cut short?")
        return found

    def rest(self) -> list[str]:
        """The later sections, up to the Q."""
        rest = []
        while self._lines and not self._lines[0].ends_file:
            rest.append(self._lines.popleft().text)
        if len(self._lines) > 1:
            self._notify(f"{self._file_name}, line {self._lines[1].number}: not read, as it follows the Q")
        return rest

    def _ends_section(self, name: str, line: _Line) -> bool:
        # From revision 34, a table of corrections runs over several lines, and one of them may begin with 0.
        is_table = name == "impedance correction" and self._revision >= 34 and any(line.fields[1:])
        return bool(_ZERO.fullmatch(line.fields[0])) and not is_table

    def _following(self, name: str, line: _Line) -> str | None:
        begun = _named("begin", line)
        if begun.startswith(("gne", "induction", "substation")):
            return None
        return begun if begun in self._names else dict(pairwise(self._names)).get(name)

    def _record(self, name: str) -> Record:
        first = self._lines[0]
        try:
            length = 1 + _further_lines(name, first.fields)
        except (IndexError, ValueError):
            self._refuse(first, f"this is no record of the {name} data of revision {self._revision}")
        if length > len(self._lines):
            self._refuse(first, f"the file is cut short, in its {name} data")
        record = [list(map(_plain, self._lines.popleft().fields)) for _ in range(length)]
        fields = first.fields + [""] * 7
        if name == "bus" and _NUMBER.fullmatch(fields[3]) and not re.fullmatch(r"[1-4](\.0*)?", fields[3]):
            self._refuse(first, f"the bus's type {fields[3]} is not 1, 2, 3 or 4")
        if name == "branch" and self._revision >= 34 and _NUMBER.fullmatch(fields[6]):
            self._refuse(first, f"in revision {self._revision} a branch's name comes before its ratings; is this 33?")
        if name == "branch" and fields[1]:
            record[0][1] = fields[1].lstrip("-")  # the sign only marks the metered end
        return record

    def _refuse(self, line: _Line, cause: str) -> NoReturn:
        raise InputError(f"{self._file_name}, line {line.number}: {cause}")


def _named(after: str, line: _Line) -> str:
    """The section that the comment names after those words, if any."""
    stated = re.search(f"{after} (.+?) data", line.text.lower())
    return _OTHER_NAMES.get(stated[1], stated[1]) if stated else ""


def _plain(field: str) -> str:
    """Without Fortran's exponent, as in 5.76D-2, and without an apostrophe between apostrophes."""
    if "'" in field[1:-1] and field[0] == "'":
        return f'"{field[1:-1]}"'
    is_fortran = "." in field and "D" in field.upper() and _NUMBER.fullmatch(field)
    return field.upper().replace("D", "E") if is_fortran else field


def _further_lines(section: str, first: list[str]) -> int:
    if section == "transformer":
        return 4 if float(first[2] or 0) else 3
    if section == "multi-terminal dc":
        return sum(abs(int(count)) for count in first[1:4])
    return 2 * (section in ("two-terminal dc", "voltage source converter"))


def _as_33(sections: Sections, revision: int) -> Sections:
    """Shunts have left the bus records, and branches and switched shunts have gained fields."""
    buses, share = [bus + [""] * 11 for (bus,) in sections["bus"]], ["100"] * (revision == 29)
    changed = {
        "bus": [[[*bus[:4], *bus[6:8], bus[10] or "1", *bus[8:10]]] for bus in buses],
        "fixed shunt": [[[bus[0], "'1'", "1", *bus[4:6]]] for bus in buses if float(bus[4] or 0) or float(bus[5] or 0)],
        "branch": [[own[:14]] for (own,) in sections["branch"]],
        "switched shunt": [
            [[*own[:2], "0", "1", *own[2:5], *share, *own[5:]]] for (own,) in sections["switched shunt"]
        ],
    }
    return {name: (sections | changed)[name] for name in _USUAL}


def _labelled(sections: Sections) -> Iterator[str]:
    for name, following in pairwise([*sections, "gne device"]):
        yield from (", ".join(line) for record in sections[name] for line in record)
        yield f"0 / END OF {name} DATA, BEGIN {following} DATA".upper()

"""Splits a RAW file into its sections, records and fields.

powerio finds sections by the wording of their comments alone, takes a file without a revision for a new one, and
accepts one that is cut short. So that is not left to it.
"""

import re
from collections import deque
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import NamedTuple, NoReturn

from ucli.errors import InputError
from ucli.formats.source import Ignored, Notify

_FIRST = ("bus", "load")
_LINES = ("generator", "branch")
_MIDDLE = ("transformer", "area", "two-terminal dc", "voltage source converter")
_LAST = ("impedance correction", "multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner")
_ENDING = (*_MIDDLE, *_LAST, "facts control device", "switched shunt")
_OLDER = (*_FIRST, *_LINES, *_MIDDLE, "switched shunt", *_LAST, "facts control device")
_USUAL = (*_FIRST, "fixed shunt", *_LINES, *_ENDING)
_NEWER = ("system-wide", *_FIRST, "fixed shunt", *_LINES, "system switching device", *_ENDING)
SECTIONS_BY_REVISION = {29: _OLDER, 30: _OLDER, 32: _USUAL, 33: _USUAL, 34: _NEWER, 35: _NEWER}
_OTHER_NAMES = {"vsc dc line": "voltage source converter", "facts device": "facts control device"}

# Apostrophes in names are written unescaped. So one closes a name only before a separator, unlike that of 'O'HARE',
# and only if the next one could open another field, unlike that of 'MILLS' TAP'.
_QUOTED = r"'.*?'(?![^\s,/])(?![^,/']*'(?:\s*[,/]|[^']*$))"
_FIELD = re.compile(rf"""\s*({_QUOTED}|"[^"]*"|[^\s,/]*)\s*(,?)""")
_ZERO = re.compile(r"0+")
_NUMBER = re.compile(r"[-+]?[\d.]+([de][-+]?\d+)?", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    text: str
    fields: list[str]
    blanks_before: int = 0

    @property
    def ends_file(self) -> bool:
        return self.fields[0].upper() == "Q"


Record = list[Line]
Sections = dict[str, list[Record]]


@dataclass(frozen=True)
class RawFile:
    name: str
    revision: int
    header: Line
    sections: Sections
    rest: list[Line]  # the later sections, which are not split


def split_raw(file_name: str, text: str, notify: Notify) -> RawFile:
    numbered = [pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith("@!")]
    number, first = numbered[0] if numbered else (1, "")
    header = Line(number, first, _fields(first))
    revision = _revision(file_name, header)
    lines, blanks = deque[Line](), 0
    for number, line in numbered[3:]:
        if fields := _fields(line):
            lines.append(Line(number, line, fields, blanks))
        blanks = 0 if fields else blanks + 1
    reader = _Reader(file_name, header, revision, lines, notify)
    return RawFile(file_name, revision, header, reader.sections(), reader.rest())


def _revision(file_name: str, header: Line) -> int:
    stated = (header.fields[2:3] or re.findall(r"PSS\S*?E\W*(\d\d)", header.text) or [""])[0]
    place = f"{file_name}, line {header.number}"
    if not (found := re.fullmatch(r"(\d\d)(\.0*)?", stated)):
        raise InputError(f"{place}: this is no PSS/E RAW file that states its revision, as in `0, 100, 33`")
    if int(found[1]) not in SECTIONS_BY_REVISION:
        raise InputError(f"{place}: revision {stated} is not read; save the case as 29, 30, or 32 to 35")
    return int(found[1])


def _fields(line: str) -> list[str]:
    fields, position = [], 0
    while (match := _FIELD.match(line, position)) and (match[1] or match[2]):
        fields.append(match[1])
        position = match.end()
    return fields


class _Reader:
    """Takes the sections in their order, as PSS/E does, unless a comment names the one that begins."""

    def __init__(self, file_name: str, header: Line, revision: int, lines: deque[Line], notify: Notify) -> None:
        self._file_name, self._revision, self._lines, self._notify = file_name, revision, lines, notify
        self._header, self._names = header, SECTIONS_BY_REVISION[revision]

    def sections(self) -> Sections:
        lines, found = self._lines, Sections({name: [] for name in self._names})
        name: str | None = self._names[0]
        last = lines[-1] if lines else self._header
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
                self._refuse(last, f"the file is cut short, in its {name} data")
            self._notify(
                Ignored(f"{self._file_name}: the file ends before its {name} data and has no Q; is it cut short?")
            )
        return found

    def rest(self) -> list[Line]:
        """Take the later sections, up to the Q."""
        rest = []
        while self._lines and not self._lines[0].ends_file:
            rest.append(self._lines.popleft())
        if len(self._lines) > 1:
            self._notify(Ignored(f"{self._file_name}, line {self._lines[1].number}: not read, as it follows the Q"))
        return rest

    def _ends_section(self, name: str, line: Line) -> bool:
        # From revision 34, a table of corrections runs over several lines, and one of them may begin with 0.
        is_table = name == "impedance correction" and self._revision >= 34 and any(line.fields[1:])
        return bool(_ZERO.fullmatch(line.fields[0])) and not is_table

    def _following(self, name: str, line: Line) -> str | None:
        begun = _named("begin", line)
        if begun.startswith(("gne", "induction", "substation")):
            return None
        return begun if begun in self._names else dict(pairwise(self._names)).get(name)

    def _record(self, name: str) -> Record:
        first = self._lines[0]
        try:
            length = 1 + _further_lines(name, first.fields)
        except ValueError:
            self._refuse(first, f"this is no record of the {name} data of revision {self._revision}")
        record = (self._with_blank_windings(length) if name == "transformer" else None) or self._take(name, length)
        record = [line._replace(fields=list(map(_plain, line.fields))) for line in record]
        fields = first.fields + [""] * 7
        if name == "bus" and _NUMBER.fullmatch(fields[3]) and not re.fullmatch(r"[1-4](\.0*)?", fields[3]):
            self._refuse(first, f"the bus's type {fields[3]} is not 1, 2, 3 or 4")
        if name == "branch" and self._revision >= 34 and _NUMBER.fullmatch(fields[6]):
            self._refuse(first, f"in revision {self._revision} a branch's name comes before its ratings; is this 33?")
        if name == "branch" and fields[1]:
            record[0].fields[1] = fields[1].lstrip("-")  # the sign only marks the metered end
        return record

    def _take(self, name: str, length: int) -> Record:
        if length > len(self._lines):
            self._refuse(self._lines[0], f"the file is cut short, in its {name} data")
        return [self._lines.popleft() for _ in range(length)]

    def _with_blank_windings(self, length: int) -> Record | None:
        """Read blank lines as windings with every field omitted, if the record then ends where the next begins."""
        record = list(islice(self._lines, 2))
        for taken, line in enumerate(islice(self._lines, 2, length), 2):
            record += [Line(number, "", []) for number in range(line.number - line.blanks_before, line.number)]
            if len(record) >= length:
                if not _follows_transformer(line):
                    break
                self._take("transformer", taken)
                return record[:length]
            record.append(line)
        return None

    def _refuse(self, line: Line, cause: str) -> NoReturn:
        raise InputError(f"{self._file_name}, line {line.number}: {cause}")


def _follows_transformer(line: Line) -> bool:
    """Say whether the line ends the section or starts with three buses, as a winding's line hardly does."""
    is_end = line.ends_file or (len(line.fields) == 1 and bool(_ZERO.fullmatch(line.fields[0])))
    buses = line.fields[:3]
    return is_end or (len(buses) == 3 and all(map(str.isdecimal, filter(None, buses))) and bool(buses[1].strip("0")))


def _named(after: str, line: Line) -> str:
    """Return the section that the line's comment names after those words, if any."""
    stated = re.search(f"{after} (.+?) data", line.text.lower())
    return _OTHER_NAMES.get(stated[1], stated[1]) if stated else ""


def _plain(field: str) -> str:
    """Rewrite a Fortran exponent, as in 5.76D-2, and a name with an apostrophe between apostrophes."""
    if "'" in field[1:-1] and field[0] == "'":
        return f'"{field[1:-1]}"'
    is_fortran = "." in field and "D" in field.upper() and _NUMBER.fullmatch(field)
    return field.upper().replace("D", "E") if is_fortran else field


def _further_lines(section: str, first: list[str]) -> int:
    if section == "transformer":
        return 4 if float("".join(first[2:3]) or 0) else 3
    if section == "multi-terminal dc":
        return sum(abs(int(count)) for count in first[1:4])
    return 2 * (section in ("two-terminal dc", "voltage source converter"))


def as_33(raw: RawFile) -> RawFile:
    """Rewrite revision 29 or 30, which powerio lacks, as 33, where shunts have left the bus records."""
    share = ["100"] * (raw.revision == 29)
    rewrites = {
        "bus": ("bus", lambda old: [*old[:4], *old[6:8], old[10] or "1", *old[8:10]]),
        "fixed shunt": ("bus", lambda old: [old[0], "'1'", "1", *old[4:6]]),
        "branch": ("branch", lambda old: old[:14]),
        "switched shunt": ("switched shunt", lambda old: [*old[:2], "0", "1", *old[2:5], *share, *old[5:]]),
    }
    sections = raw.sections | {
        name: [[line._replace(fields=rewrite(_padded(line.fields)))] for (line,) in raw.sections[source]]
        for name, (source, rewrite) in rewrites.items()
    }
    return replace(raw, revision=33, sections={name: sections[name] for name in SECTIONS_BY_REVISION[33]}, rest=[])


def _padded(fields: list[str]) -> list[str]:
    return fields + [""] * (11 - len(fields))

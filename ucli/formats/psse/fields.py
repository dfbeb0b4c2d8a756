"""Lists the fields of the records that ucli uses, and fills in PSS/E's defaults for those that a file omits."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import zip_longest

from ucli.errors import InputError
from ucli.formats.psse.sections import Line, RawFile, Record

Layout = dict[str, str | None]  # a line's fields, as far as they matter, with their defaults; None if there is none

NO_LIMIT_MW = 9999  # the default of PT and, negated, of PB
SWITCH_REACTANCE = 1e-4  # PSS/E's own threshold for a line of no impedance

_BLANK = "''"  # the default of a text; for a number, it leaves the default to powerio
_BUS_FIELDS = ("I", "J", "K", "IP")


def completed(raw: RawFile) -> RawFile:
    """Fill in every omitted field, or raise InputError with each line where that cannot be done."""
    faults: list[str] = []

    def filled(line: Line, layout: Layout) -> Line:
        fields = []
        for given, name in zip_longest(line.fields[: len(layout)], layout, fillvalue=""):
            try:
                fields.append(_field(name, given, layout[name]))
            except ValueError as cause:
                faults.append(f"{raw.name}, line {line.number}: {cause}")
                break  # the later ones have probably only moved
        return line._replace(fields=fields + line.fields[len(layout) :])

    header = filled(raw.header, _layout("IC=0 SBASE=100"))
    if not faults and _number(header.fields[1]) <= 0:
        faults.append(f"{raw.name}, line {header.number}: SBASE is {header.fields[1]}, which is not positive")
    if faults:
        raise InputError(*faults)
    raw = replace(raw, header=header)
    sections = {
        name: [list(map(filled, record, _layouts(raw, name, record))) for record in records]
        for name, records in raw.sections.items()
    }
    raw = replace(raw, sections=sections)
    if faults := faults or list(_bus_faults(raw)):
        raise InputError(*faults)
    return raw


def numbers(raw: RawFile, section: str, name: str) -> list[float]:
    """Return that field of each of the section's records, which have one line each. It is NaN where it is omitted."""
    by_name = (dict(zip(_layouts(raw, section, record)[0], record[0].fields)) for record in raw.sections[section])
    return [_number(fields.get(name, "")) for fields in by_name]


def _layouts(raw: RawFile, section: str, record: Record) -> tuple[Layout, ...]:
    return _layouts_of_lines(section, raw.revision, raw.header.fields[1], len(record))


@cache
def _layouts_of_lines(section: str, revision: int, base: str, length: int) -> tuple[Layout, ...]:
    def since(first: int, fields: str) -> str:
        return fields if revision >= first else ""

    ratings = " ".join(f"RATE{number}=0" for number in range(1, 13 if revision >= 34 else 4))
    owners = " ".join(f"O{number}= F{number}=1" for number in range(1, 5))
    pairs = [f"R{pair}=0 X{pair} SBASE{pair}={base}" for pair in ("1-2", "2-3", "3-1")]
    winding = f"WINDV= NOMV=0 ANG=0 {ratings} COD=0"  # the default ratio is 1, or the bus's kV if CW is 2
    lines = {
        "bus": ["I NAME='' BASKV=0 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0 NVHI=1.1 NVLO=0.9"],
        "load": ["I ID='1' STATUS=1 AREA= ZONE= PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"],
        "fixed shunt": ["I ID='1' STATUS=1 GL=0 BL=0"],
        "generator": [
            f"I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {since(35, 'NREG=0')} MBASE={base} ZR=0 ZX=1 RT=0 XT=0 "
            f"GTAP=1 STAT=1 RMPCT=100 PT=9999 PB=-9999 {since(35, 'BASLOD=0')} {owners} WMOD=0 WPF=1"
        ],
        "branch": [f"I J CKT='1' R=0 X B=0 {since(34, 'NAME=' + _BLANK)} {ratings} GI=0 BI=0 GJ=0 BJ=0 ST=1"],
        "system switching device": [f"I J CKT='1' X=0.0001 {ratings} STAT=1"],
        "transformer": [
            "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 NAME='' STAT=1",
            *([pairs[0], winding, "WINDV= NOMV=0"] if length == 4 else []),
            *([f"{' '.join(pairs)} VMSTAR=1 ANSTAR=0", *[winding] * 3] if length == 5 else []),
        ],
        "two-terminal dc": ["NAME='' MDC=0 RDC SETVL VSCHD", "IP", "IP"],
        "switched shunt": [
            f"""I {since(35, "ID='1'")} MODSW=1 ADJM=0 STAT=1 VSWHI=1 VSWLO=1 SWREM=0 {since(35, "NREG=0")} """
            "RMPCT=100 RMIDNT='' BINIT=0"
        ],
    }
    return tuple(map(_layout, lines.get(section, [""] * length)))


def _layout(fields: str) -> Layout:
    parts = (field.partition("=") for field in fields.split())
    return {name: default if has_default else None for name, has_default, default in parts}


def _field(name: str, given: str, default: str | None) -> str:
    if default and default.startswith("'"):
        return _quoted(name, given or default)
    if not given.strip("'\" "):
        if default is None:
            raise ValueError(f"{name} is missing, and has no default")
        return default or _BLANK
    if not math.isfinite(_number(given)):
        raise ValueError(f"{name} is {given[:40]!r}, not a number")
    return given


def _quoted(name: str, given: str) -> str:
    """Put the text in quotes of a kind that it does not hold."""
    text = given
    if given[0] in "'\"":
        if len(given) == 1 or given[-1] != given[0]:
            raise ValueError(f"{name} {given[:40]!r} has no closing quote")
        text = given[1:-1]
    return '"{}"'.format(text.replace('"', "''")) if "'" in text else f"'{text}'"


def _number(field: str) -> float:
    try:
        return float(field.strip("'\" "))
    except ValueError:
        return math.nan


def _bus_faults(raw: RawFile) -> Iterator[str]:
    first_lines: dict[float, int] = {}
    for (line,), bus in zip(raw.sections["bus"], numbers(raw, "bus", "I")):
        if first_lines.setdefault(bus, line.number) != line.number:
            yield f"{raw.name}, line {line.number}: bus {line.fields[0]} is repeated from line {first_lines[bus]}"
    for section, records in raw.sections.items():
        for record in records:
            for line, layout in zip(record, _layouts(raw, section, record)):
                for name, given in zip(layout, line.fields[:3]):
                    is_unused = name == "K" and _number(given) == 0
                    if name in _BUS_FIELDS and not is_unused and _number(given) not in first_lines:
                        yield f"{raw.name}, line {line.number}: bus {given} is not in the bus data"

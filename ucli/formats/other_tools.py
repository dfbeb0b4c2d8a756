"""Recognises the files of other tools, which ucli does not read, and says how to convert them."""

import re
from pathlib import Path

from ucli.errors import InputError
from ucli.formats.source import GZIP, ZIP, Source

_BYTES_SEARCHED = 2**25
_CIM = re.compile(r"iec\.ch/TC57|entsoe\.eu/CIM")
_AUXILIARY_BUSES = re.compile(r"^\s*(DATA\s*\w*\s*\(\s*Bus\s*,|Bus\s*\(\s*(Number|BusNum))", re.I | re.M)

# A format is told by all of its keys.
_JSON_KEYS = {
    "Egret": ("elements", "system"),
    "PowerModels": ("bus", "gen", "per_unit|gen_bus"),
    "UnitCommitment.jl": ("Parameters|Buses", "Generators|Buses"),
    "UnitCommitment.jl solution": ("(Thermal: )?Is on",),
    "PSS/E RAWX": ("network", "caseid"),
}
_SUFFIXES = {".pwb": "PowerWorld", ".aux": "PowerWorld", ".sav": "PSS/E or PSLF binary", ".epc": "PSLF"}


def refuse_if_foreign(source: Source) -> None:
    """Name the format of a file that ucli's readers have refused. Only then are these signs sure enough."""
    if name := _format_of(source):
        cause = f"the file is in {name} format, which ucli cannot use here"
        raise InputError(f"{source.name}: {cause}; {_way_out(name, source)}") from None


def _format_of(source: Source) -> str | None:
    content = source.content[:_BYTES_SEARCHED]
    if content.startswith(ZIP):
        # The names of its members stand in it as plain text, and a workbook's are XML too.
        holds_xml = re.search(rb"(?i)\.xml|_EQ", content) and b"[Content_Types]" not in content
        return "CGMES" if holds_xml else "compressed"
    found = _format_of_text(source.glimpse(_BYTES_SEARCHED)) or _SUFFIXES.get(source.suffix)
    return found or ("compressed" if source.content.startswith(GZIP) else None)


def _format_of_text(text: str) -> str | None:
    if text.startswith("<"):
        return "CGMES" if _CIM.search(text) else None
    if not text.startswith("{"):
        return "PowerWorld" if _AUXILIARY_BUSES.search(text) else None
    if '"thermal_generators"' in text:  # PGLib-UC, whose faults are told as they are
        return None
    for name, keys in _JSON_KEYS.items():
        if all(re.search(rf'"({key})"\s*:', text) for key in keys):
            return name
    return None


def _way_out(name: str, source: Source) -> str:
    path = source.name.removesuffix(".gz")
    unpacked = "unpack it and " * source.content.startswith(GZIP)

    def by_powerio(target: str, suffix: str, given: str = path) -> str:
        call = f"powerio.emit(powerio.parse({given!r}), {target!r}, {Path(path).stem + suffix!r})"
        return f'{unpacked}convert it with the package powerio: python -c "import powerio; {call}"'

    to_matpower, to_raw = by_powerio("matpower", ".m"), by_powerio("psse", ".raw")
    if name == "CGMES" and not source.content.startswith(ZIP):
        return f"zip it with its other profiles (EQ, TP, SSH) as grid.zip, and {by_powerio('psse', '.raw', 'grid.zip')}"
    tables = "time series and commitment rules go in the load and units tables, which `ucli init CASE` writes"
    ways = {
        "Egret": f"if it has a network and one period, {to_matpower}; {tables}",
        "PowerModels": f'write a MATPOWER case with its export_matpower("grid.m", data), or {to_matpower}',
        "UnitCommitment.jl": (
            "it has no AC network to convert, so give the MATPOWER case or PGLib-UC instance that it was made from; "
            + tables
        ),
        "UnitCommitment.jl solution": "give a MATPOWER case, and this file as its --schedule",
        "PowerWorld": f"save it in Simulator as PSS/E RAW of revision 33 to 35, or {to_raw}",
        "PSS/E or PSLF binary": "save it in that program as PSS/E RAW",
        "compressed": "unpack it first",
    }
    return ways.get(name, to_raw)

"""A file of another tool is refused with the name of its format, and with a way to convert it that works."""

import gzip
import json
import re
import shutil
from pathlib import Path

import powerio
import pytest

from tests.support import MATPOWER, problem_of
from ucli.errors import InputError
from ucli.formats.inputs import checked_case
from ucli.formats.source import Source

INSTANCE = json.dumps({"Parameters": {"Time horizon (h)": 1}, "Buses": {"b1": {}}, "Generators": {}}).encode()


@pytest.mark.parametrize(
    ("token", "file_name", "name"),
    [
        ("egret-json", "grid.json", "Egret"),
        ("powermodels-json", "grid.json", "PowerModels"),
        ("powerworld", "grid.aux", "PowerWorld"),
        ("psse-rawx", "grid.rawx", "PSS/E RAWX"),
        ("pslf", "grid.epc", "PSLF"),
        ("cgmes", "grid", "CGMES"),
    ],
)
def test_the_advice_gives_a_case(token, file_name, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    powerio.emit(powerio.parse(MATPOWER / "case9.m"), token, file_name)
    path = Path(shutil.make_archive("grid", "zip", "grid") if token == "cgmes" else file_name)
    with pytest.raises(InputError, match=f"is in {name} format") as caught:
        checked_case(Source.load(path))
    code, written = re.search(r'''python -c "(.* '(.+)'\))"''', str(caught.value)).groups()
    exec(code)
    assert len(checked_case(Source.load(Path(written))).matrices["branch"]) == 9


@pytest.mark.parametrize(
    ("file_name", "content", "message"),
    [
        ("day.json", INSTANCE, "UnitCommitment.jl format.* the MATPOWER case or PGLib-UC instance"),
        ("day.json.gz", gzip.compress(INSTANCE, mtime=0), "UnitCommitment.jl format"),
        ("day.txt", INSTANCE.decode().encode("utf-16"), "UnitCommitment.jl format"),
        ("out.json", b'{"Thermal: Is on": {"g1": [1]}}', "UnitCommitment.jl solution.* --schedule"),
        ("GRID.PWB", b"\x98\x3a\0\0\0\0\0\0\xa9\x01", "PowerWorld format.* as PSS/E RAW"),
        ("grid.txt", b"DATA (BUS, [BusNum])\n{\n1\n}", "PowerWorld format"),
        ("EQ.xml", b'<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#">', "CGMES format.* its other profiles"),
        ("grid.m.gz", gzip.compress(b"mpc.bus = [];", mtime=0), "compressed format.* unpack it"),
        ("day.json", b'{"thermal_generators": {}, "elements": 1, "system": 1}', "the key 'demand' is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_format_is_named(file_name, content, message):
    with pytest.raises(InputError, match=f"^{file_name}: .*{message}"):
        checked_case(Source(file_name, content))


def test_it_is_named_in_place_of_units_too():
    with pytest.raises(InputError, match=r"day\.json: the file is in UnitCommitment\.jl format"):
        problem_of(units=Source("day.json", INSTANCE))

"""What the fields of PSS/E's records mean, and what stands for those that are omitted."""

import json
from pathlib import Path

import numpy as np
import pytest
from pypower.api import makeYbus

from tests.formats.test_psse import raw
from tests.support import opf_with_all_on, problem_of
from ucli.errors import InputError
from ucli.formats.matpower.case import read_case
from ucli.formats.psse.sections import SECTIONS_BY_REVISION
from ucli.formats.source import Source

UNIT = "1,'1',0,0,100,-100,1,0,100,0,1,0,0,1,1,100,200,0"
USUAL = {
    "bus": "1,'A',230,3\n2,'B',230,1\n3,'C',115,1",
    "load": "2,'1',1,1,1,50,0",
    "generator": UNIT,
    "branch": "1,2,'1',0,0.1\n2,3,'1',0,0.1",
}
COSTS = "gen,linear_cost\n1,10"
SOLVER_SETTINGS = 'GENERAL, THRSHZ=0.0001, PQBRAK=0.7\nGAUSS, ITMX=100\nRATING, 1, "RATE1 ", "RATING SET 1"'
WITH_SHUNTS = USUAL["branch"] + "\n1,2,'2',0,0.1,0,0,0,0,0.1,-0.2,0.05,0"


def text_of(revision=33, header=None, **sections):
    given = USUAL | {name.replace("_", " "): records for name, records in sections.items()}
    parts = (f"{given[name]}\n0" if name in given else "0" for name in SECTIONS_BY_REVISION[revision])
    return "\n".join([header or f"0,100,{revision}", "", "", *parts, "Q"])


def problem(text, **study):
    return problem_of(Source("grid.raw", text.encode()), **{"units": COSTS} | study)


DC = "\n1,1,25,15,0,0,230\n3,1,25,15,0,0,115"
TWELVE = "0," * 12
SHORT_AND_FULL = {
    "base": (33, "header", "0,,33", "0,100,33"),
    "bus": (33, "bus", "1,,,3\n2\n3", "1,'',0,3,1,1,1,1,0,1.1,0.9\n2,'',0,1,1,1,1,1,0\n3,'',0,1,1,1,1,1,0"),
    "bus of 30": (30, "bus", "1,,,3\n2\n3", "1,'',0,3,0,0,1,1,1,0,1\n2,'',0,1,0,0,1,1,1,0,1\n3,'',0,1,0,0,1,1,1,0,1"),
    "load": (33, "load", "2,,,,,50", "2,'1',1,1,1,50,0,0,0,0,0,1"),
    "fixed shunt": (32, "fixed shunt", "2,,,,9", "2,'1',1,0,9"),
    "unit": (33, "generator", "1", "1,'1',0,0,9999,-9999,1,0,100,0,1,0,0,1,1,100,9999,0"),
    "unit of 35": (35, "generator", "1,,,,,-5" + "," * 12 + "80", "1,'1',0,0,9999,-5,1,0,0,100,0,1,0,0,1,1,100,80,0"),
    "line": (33, "branch", "1,2,,,0.1,,60", "1,2,'1',0,0.1,0,60,0,0,0,0,0,0,1"),
    "line of 34": (34, "branch", "1,2,,,0.1,,,60,70", f"1,2,'1',0,0.1,0,'',60,70,{TWELVE}0,0,1"),
    "switch": (35, "system switching device", "1,3", f"1,3,'1',0.0001,{TWELVE}1"),
    "switched shunt": (35, "switched shunt", "2" + "," * 11 + "9", "2,'1',1,0,1,1,1,0,0,100,'',9"),
    "DC line": (33, "two-terminal dc", ",1,0,20,500\n1\n3", "'DC',1,0,20,500" + DC),
    "transformer": (33, "transformer", "1,3\n,0.2\n,,5,70\n,", "1,3,0,'1',1,1,1\n0,0.2,100\n1,0,5,70\n1,0"),
    "ratios in kV": (34, "transformer", "1,3,,,2\n,0.2\n241.5\n,", "1,3,0,'1',1,1,1\n0,0.2,100\n1.05,0\n1,0"),
    "blank windings": (33, "transformer", "1,3\n,0.2\n\n\n2,3,0\n,0.3\n1.1\n", "1,3\n0,0.2\n1\n1\n2,3\n0,0.3\n1.1\n1"),
    "stray blank lines": (33, "transformer", "1,3\n\n0,0.2\n\n1.1,230\n\n1,115\n", "1,3\n0,0.2\n1.1\n1"),
    "three windings": (33, "transformer", "1,2,3\n,.2,,,.3,,,.4\n,\n,\n,", "1,2,3\n0,.2,100,0,.3,100,0,.4\n1\n1\n1"),
}


@pytest.mark.parametrize(("revision", "section", "short", "full"), SHORT_AND_FULL.values(), ids=SHORT_AND_FULL)
def test_omitted_fields_have_the_defaults_of_psse(revision, section, short, full):
    ours, expected = (raw(text_of(revision, **{section: records})) for records in (short, full))
    np.testing.assert_equal(ours.matrices, expected.matrices)


def test_switching_devices_have_three_ratings():
    case = raw(text_of(35, system_switching_device="1,3,'1',0.0001,60,65,75"))
    assert [case.column("branch", f"RATE_{name}")[-1] for name in "ABC"] == [60, 65, 75]


@pytest.mark.parametrize("minimum", ["-9999", "-9999.000", "-99999", ""])
def test_a_placeholder_minimum_makes_no_paying_load(minimum):
    notices = []
    units = f"{UNIT}\n{UNIT.removesuffix('0')}{minimum}"
    read = problem(text_of(generator=units), units=COSTS + "\n2,30", notify=notices.append)
    assert opf_with_all_on(read)[1] == pytest.approx(500, abs=0.01)
    assert "grid.raw, line 12: gen 2: PB is omitted or PSS/E's placeholder -9999" in "\n".join(notices)


@pytest.mark.parametrize("name", ["MILLS' TAP", "O'HARE", "JONES'", "'T VELD", "X, Y/Z"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_name_may_hold_apostrophes(name, separator):
    record = separator.join(["2", f"'{name}  '" if name[-1] != "'" else f"'{name}'", "230", "2"])
    case = raw(text_of(bus=f"1,'A',230,3\n{record}\n3"))
    assert (case.bus_names[1], case.column("bus", "BUS_TYPE")[1]) == (name, 2)


def test_other_names_may_hold_them_too():
    case = raw(text_of(transformer="1,3,0,'1',1,1,1,0,0,2,'MILLS' TAP ',0,1,1,,,,,,,'YNd1'\n0,0.2\n1\n1"))
    assert case.column("branch", "BR_STATUS").tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"header": "@! IC,SBASE\n0,0,33"}, "line 2: SBASE is 0"),
        ({"bus": "1,'A',230,3\n2,'B,230\n3"}, "line 5: NAME .* has no closing quote"),
        ({"bus": "1,'A',230,3\n2\n3\n2"}, "line 7: bus 2 is repeated from line 5"),
        ({"bus": "1,'A',230,3\n2,,,,,,,,,0.9,1.1\n3"}, "line 5: VMIN 1.1 is above VMAX 0.9"),
        ({"load": "7,'1',1,1,1,50"}, "line 8: bus 7 is not in the bus data"),
        ({"generator": "1,'1',0,0,-5,5"}, "line 11: QMIN 5 is above QMAX -5"),
        ({"branch": "1,2,'1',0.01"}, "line 13: X is missing, and has no default"),
        ({"transformer": "1,3\n0,0.2\n1,0,x\n1"}, "line 18: ANG is 'x', not a number"),
        ({"transformer": "1,3\n0,0.2\n1e300\n1"}, "line 16: TAP 1e.300 is not usable"),
        ({"branch": "1,2,'1',0,0.1,0,0,0,0,1e20"}, "line 13: its shunt is not usable"),
        ({"transformer": "1,3\n0,0\n1\n1"}, "line 16: .* leave it no impedance"),
        ({"transformer": "1,2,9\n0,.2,,0,.3,,0,.4\n1\n1\n1"}, "line 16: bus 9 is not"),
        ({"area": "1,0,0,10\n2,0,A,10\n3,0,0,10"}, "line 18: .*not a finite number"),
    ],
)
def test_a_refusal_has_its_line(sections, message):
    with pytest.raises(InputError, match=f"^grid.raw, {message}"):
        problem(text_of(**sections))


@pytest.mark.parametrize(
    ("sections", "notice"),
    [
        ({"generator": UNIT + ",1,1,0,1,0,1,0,1,3,0.95"}, "line 11: gen 1: WMOD"),
        ({"revision": 35, "generator": "1,1,0,0,9,-9,1,0,0,100,0,1,0,0,1,1,100,80,0,0,1,1,,,,,,,2,0.9"}, "gen 1: WMOD"),
        ({"generator": f"{UNIT}\n2{UNIT[1:]}"}, "line 12: gen 2: a unit at a load bus (type 1)"),
        ({"generator": UNIT.replace("200,0", "200,-50")}, "PB is negative"),
        ({"generator": UNIT.replace("200,0", ",0")}, "PT is omitted"),
        ({"revision": 34, "load": "2,1,1,1,1,50,0,0,0,0,0,1,1,0,5,0,1\n3,1,1,1,1,5,0,0,0,0,0,1,1,1,0,0,1"}, "DGENP"),
        ({"generator": "\n".join(UNIT.replace(",1,0,100", f",1,{bus},100") for bus in (7, 8, 9))}, "and 2 more"),
    ],
)
def test_what_differs_from_psse_has_one_notice(sections, notice):
    (only,) = raw(text_of(**sections)).notices
    assert notice in only


@pytest.mark.parametrize("revision", [34, 35])
def test_solver_settings_have_no_notice(revision):
    unit = UNIT.replace(",1,0,100", ",1,0,0,100") if revision == 35 else UNIT
    assert raw(text_of(revision, generator=unit, **{"system-wide": SOLVER_SETTINGS})).notices == ()


FIXED_VOLTAGE = "1,'A',230,3,1,1,1,1,0,1,1\n2,'B',230,1\n3,'C',115,1"
MAGNETISED = "1,2,0,'1',1,1,1,0.1,-0.2\n0,0.1\n1.05\n1"


def solve(cli, text, *options, **tables):
    Path("grid.raw").write_text(text)
    for role, table in ({"units": COSTS, "load": "scale\n1"} | tables).items():
        Path(f"grid.{role}.csv").write_text(table)
    return json.loads(cli("solve", "grid.raw", "--workers", 1, "--json", *options).out)


@pytest.mark.parametrize(
    ("sections", "controls"),
    [
        ({"branch": WITH_SHUNTS.replace("0.05,0", "0,0")}, {}),
        ({"transformer": MAGNETISED}, {}),
        ({"transformer": MAGNETISED}, {"controls": "kind,element,min,max\ntap,3,1.03,1.07"}),
    ],
)
def test_the_shunts_of_a_branch_go_out_with_it(cli, sections, controls):
    """At 1 p.u. they draw 10 MW, whatever the tap."""
    result = solve(cli, text_of(bus=FIXED_VOLTAGE, **sections), load="in_service_3\n0\n1", **controls)
    assert (result["cost"], result["lower_bound"]) == pytest.approx((500 + 600,) * 2, abs=0.2)


def test_a_contingency_takes_them_out_too(cli):
    """Gen 1 cannot give up the 10 MW that they drew, so gen 2 must run to do it."""
    text = text_of(bus=FIXED_VOLTAGE, branch=WITH_SHUNTS.replace("0.05,0", "0,0"), generator=f"{UNIT}\n{UNIT}")
    units, lost = "gen,linear_cost,response_mw\n1,10,0\n2,30,", "contingency,kind,element\nline,branch,3"
    assert solve(cli, text, units=units, contingencies=lost)["cost"] == pytest.approx(500 + 300, abs=0.2)


def test_a_solved_case_has_them_at_its_buses(cli):
    solve(cli, text_of(branch=WITH_SHUNTS))
    cli("report", "--case", 1, "solved.m")
    bus, gen, branch = map(read_case(Source.load(Path("solved.m"))).matrices.get, ("bus", "gen", "branch"))
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    voltage = bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    to_buses, to_starts, _ = makeYbus(100, bus, branch)
    assert 100 * voltage * (to_buses @ voltage).conj() == pytest.approx([complex(*gen[0, 1:3]), -50, 0], abs=0.01)
    flows = 100 * voltage[branch[:, 0].astype(int)] * (to_starts @ voltage).conj()
    assert flows == pytest.approx(branch[:, 13] + 1j * branch[:, 14], abs=0.01)

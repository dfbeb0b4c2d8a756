"""PSS/E RAW files, against what MATPOWER's psse2mpc has made of them."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import powerio
import pytest
from pypower.api import makeYbus

from tests.support import MATPOWER, opf_with_all_on, problem_of
from ucli.errors import InputError
from ucli.formats.inputs import checked_case
from ucli.formats.source import Source

SAMPLES = MATPOWER.parent / "lib/t"
CASE9 = (SAMPLES / "t_case9_save2psse.raw").read_text()


def raw(text):
    return checked_case(Source("grid.raw", text.encode()))


def equations(case):
    """The buses' numbers, their admittance matrix and loads, and the units."""
    bus, branch = case.matrices["bus"].copy(), case.matrices["branch"].copy()
    place = {number: index for index, number in enumerate(bus[:, 0])}
    bus[:, 0], branch[:, :2] = range(len(bus)), np.vectorize(place.get)(branch[:, :2])
    admittance = makeYbus(case.base_mva, bus, branch)[0].toarray()
    if case.branch_shunts_pu is not None:
        ends = branch[:, :2].astype(int)
        np.add.at(admittance, (ends, ends), branch[:, [10]] * case.branch_shunts_pu)
    return list(place), admittance, bus[:, 1:4], case.matrices["gen"][:, :10], branch[:, [0, 1, 5, 6, 7, 10]]


def without_magnetising(text):
    """psse2mpc leaves it out."""
    return re.sub(r"(,'..',\d,\d,\d),\s*\S+,\s*\S+?,(\d,'.{12}')", r"\1,0,0,\2", text)


@pytest.mark.parametrize("name", ["t_case9_save2psse", "t_psse_case2", "t_psse_case3"])
def test_the_equations_are_those_of_psse2mpc(name):
    ours = raw(without_magnetising((SAMPLES / f"{name}.raw").read_text()))
    theirs = checked_case(Source.load(SAMPLES / f"{name}.m"))
    for own, expected in zip(equations(ours), equations(theirs)):
        np.testing.assert_allclose(own, expected, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(ours.column("dcline", "PF"), theirs.column("dcline", "PF"))


def test_magnetising_admittance_is_a_shunt_and_all_that_differs_is_named():
    case = checked_case(Source.load(SAMPLES / "t_psse_case3.raw"))
    (own,) = case.branch_shunts_pu[case.column("branch", "F_BUS") == 101]
    assert own == pytest.approx([0.17147 - 0.10288j, 0])
    for words in (
        "three-winding",
        "switched shunts",
        "two-terminal DC",
        "MULTI-TERMINAL DC",
        "VOLTAGE SOURCE",
        "FACTS",
    ):
        assert any(words in notice for notice in case.notices), words


@pytest.mark.parametrize("revision", ["psse", "psse34", "psse35"])
def test_a_case_in_each_revision_has_its_published_optimum(revision):
    text = powerio.emit(powerio.parse(MATPOWER / "case30.m"), revision).text
    gencost = checked_case(Source.load(MATPOWER / "case30.m")).matrices["gencost"]
    units = "gen,quadratic_cost,linear_cost\n" + "".join(
        f"{n},{a},{b}\n" for n, (a, b) in enumerate(gencost[:, 4:6], 1)
    )
    assert opf_with_all_on(problem_of(Source("grid.raw", text.encode()), units=units))[1] == pytest.approx(
        576.89, abs=0.01
    )


@pytest.mark.parametrize(
    "change", [lambda text: re.sub(r"(?m)^0 /.*", "0", text), lambda text: text.replace(", 33,", ", 32,")]
)
def test_revision_32_and_sections_without_comments(change):
    for own, expected in zip(equations(raw(change(CASE9))), equations(raw(CASE9))):
        np.testing.assert_array_equal(own, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE9[:2500], r"line \d+: the file is cut short"),
        (re.sub(r"(?m)^0 /.*", "0", CASE9)[:2000], "cut short"),
        (CASE9.replace(", 33,", ", 31,"), "line 1: revision 31 is not read"),
        (CASE9.replace("345", "3x5", 1), "line 4: BASKV is '3x5', not a number"),
        ("0, 100\n\n\n", "states its revision"),
        (CASE9.partition("'DCLINE 2")[0], "cut short, in its two-terminal dc data"),
        (CASE9.replace("345, 1,", "345, 9,", 1), "line 7: the bus's type 9"),
        (CASE9.replace(", 33,", ", 34,"), "line 23: in revision 34 a branch's name"),
        (re.sub("0 / END OF LOAD.*", "", CASE9), "line 18: .* no 0 has ended the load data"),
        ("", "states its revision"),
    ],
)
def test_a_damaged_file_is_refused(text, message):
    with pytest.raises(InputError, match=f"grid.raw.*{message}"):
        raw(text)


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "powerio", None)
    with pytest.raises(InputError, match=r"pip install '\.\[psse\]'"):
        raw(CASE9)


def test_units_are_never_free_and_init_writes_the_table_to_fill_in(cli):
    shutil.copy(SAMPLES / "t_psse_case2.raw", "grid.raw")
    assert "fill in linear_cost" in cli("init", "grid.raw", "--horizon", 2).err
    assert "no linear_cost is given for gen 1, 2, 3" in cli("solve", "grid.raw", status=2).err
    table = Path("grid.units.csv")
    table.write_text(re.sub(r"(?m),,$", ",20,", table.read_text()))
    assert "verified under AC" in cli("solve", "grid.raw", "--gap", 5).out


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0 / END OF GENERATOR DATA, BEGIN BRANCH DATA", "0"),
        ("BEGIN BRANCH", "BEGIN NON-TRANSFORMER BRANCH"),
        ("BEGIN FIXED SHUNT DATA\n0 / END OF FIXED SHUNT DATA, ", ""),
        ("\n0 /", "\n000 /"),
        ("4,      5, 1", "4,     -5, 1"),
        ("0.0576", "5.76D-2"),
        ("bus 1 ", "O'Hare"),
        ("MATPOWER 7.0\n", "MATPOWER 7.0\na page\fbreak"),
    ],
)
def test_other_programs_spellings_give_the_same_case(old, new):
    assert old in CASE9
    for own, expected in zip(equations(raw(CASE9.replace(old, new))), equations(raw(CASE9)), strict=True):
        np.testing.assert_array_equal(own, expected)


@pytest.mark.parametrize("revision", ["psse34", "psse35"])
def test_the_newer_revisions_need_no_comments(revision):
    text = powerio.emit(powerio.parse(MATPOWER / "case30.m"), revision).text
    assert len(raw(re.sub(r"0 / END OF (BUS|GENERATOR) DATA.*", "0", text)).matrices["branch"]) == 41


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (CASE9.partition("'DCLINE 1")[0], "ends before its two-terminal dc data and has no Q"),
        (CASE9 + CASE9, "not read, as it follows the Q"),
    ],
)
def test_an_odd_ending_has_a_notice(text, notice):
    assert notice in "\n".join(raw(text).notices)

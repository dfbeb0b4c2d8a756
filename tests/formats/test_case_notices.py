"""Whatever a case says that is left out or read another way gets a notice, and ordinary cases get none."""

import io

import numpy as np
import pytest
from pypower.api import case9
from scipy.io import savemat

import ucli
from tests.support import BRANCH, BUS, GEN, GENCOST, MATPOWER, PGLIB, case_text, problem_of, write_study
from ucli.formats.source import Source

ISOLATED = "9 4 0 0 0 0 1 1 0 230 1 1.1 0.9"
UNVERSIONED = case_text().replace("mpc.version = '2';", "")
TWO_REFERENCES = case_text(bus=[BUS[0], BUS[1].replace("2 2", "2 3", 1), BUS[2]])


def notices_of(case):
    notices = []
    problem_of(case, notify=notices.append)
    return [notice for notice in notices if not notice.startswith(("no units file", "no load file"))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (case_text("mpc.storage = [1 2]; mpc.branch_g = [0; 1; 0];"), "result: mpc.storage, mpc.branch_g"),
        (case_text("mpc.wind.bus = 1; mpc.wind.farm.size = 2;"), "result: mpc.wind"),
        (case_text("mpc.dcline.status = 1;"), "result: mpc.dcline.status"),
        (case_text("mpc.bus_name = [7; 8; 9];"), "mpc.bus_name is left out"),
        (TWO_REFERENCES, "buses 1, 2 are reference buses"),
        (case_text(bus=[*BUS, ISOLATED.replace("4 0 0", "4 60 5")]), "left out: 60 MW and 5 MVAr"),
        (case_text(bus=[*BUS, ISOLATED], gen=[GEN[0], "9" + GEN[1][1:]]), "mpc.gen row 2: a unit at an isolated bus"),
        (case_text(bus=[*BUS, ISOLATED], dcline=["1 9 1 0 0 0 0 1 1 5 9 0 0 0 0 0 0"]), "mpc.dcline row 1: a DC line"),
        (case_text(bus=[row.replace("0.9", "-0.9") for row in BUS]), "mpc.bus row 1 and 2 more: VMIN is negative"),
        (case_text(gen=[GEN[0] + " 50 50 -9 9 -5 5", GEN[1] + " 0" * 6]), "mpc.gen row 1: PC1 equals PC2"),
        (case_text(gencost=[GENCOST[0], "2 0 0 2 0.02 30 7"]), "mpc.gencost row 2: there are more values than NCOST"),
        (UNVERSIONED.replace("-360 360", "-30 30"), "add mpc.version = '2'"),
        (case_text("return\nmpc.bus(1, 3) = 5;"), "line 23: not read, as it follows `return`"),
        (case_text("function mpc = heavier(mpc)\n  mpc.bus(1, 3) = 5;"), "line 23: not read"),
        (case_text("%{\nmpc.bus(1, 3) = 5;"), "never closed"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_one_notice_says_what_happens(text, expected):
    (notice,) = notices_of(text)
    assert notice.startswith("tiny.m")
    assert expected in notice


@pytest.mark.parametrize(
    "case",
    [
        case_text("mpc.storage = []; mpc.success = 1; mpc.order.state = 'e'; mpc.branch_name = {'a'};\nreturn\nend"),
        case_text(bus=[*BUS, ISOLATED], branch=[*BRANCH, "3 9 0 0.1 0 0 0 0 0 0 1 0 0"]),
        case_text(bus=[*BUS, "7 3 9 0 0 0 1 1 0 230 1 1.1 0.9"], gen=[GEN[0], "7" + GEN[1][1:]]),
        UNVERSIONED,
        MATPOWER / "case_ACTIVSg200.m",
        MATPOWER / "case_RTS_GMLC.m",
        PGLIB / "opf/pglib_opf_case24_ieee_rts.m",
    ],
    ids=["idle-fields", "empty-isolated-bus", "two-islands", "no-version", "activsg", "rts-gmlc", "pglib"],
)
def test_ordinary_cases_are_quiet(case):
    assert notices_of(case) == []


def test_a_guessed_encoding_is_mentioned_only_if_names_depend_on_it():
    assert notices_of(case_text("% Süd").encode("cp1252")) == []
    (notice,) = notices_of(case_text("mpc.gen_name = {'Süd'; 'Nord'};").encode("cp1252"))
    assert "Windows-1252" in notice


def test_unknown_fields_of_a_mat_file_are_named():
    file = io.BytesIO()
    savemat(file, {"mpc": case9() | {"storage": {"energy": {"most": 5}}, "branch_g": np.ones(9), "svc": []}})
    (notice,) = notices_of(Source("c.mat", file.getvalue()))
    assert notice.endswith("mpc.storage, mpc.branch_g")


def test_a_run_goes_on_without_the_switches_and_says_so(cli, tmp_path):
    plain_cost = ucli.solve(ucli.read(write_study(tmp_path, load="scale\n1")), workers=1).cost
    case = write_study(tmp_path, case_text("mpc.switch = [1 3 0 0 1 500 1];"))
    assert "mpc.switch" in cli("solve", case, "--workers", 1).err
    assert ucli.result().cost == pytest.approx(plain_cost)


def test_two_reference_buses_keep_their_angles_and_the_notice_says_so(cli, tmp_path):
    case = write_study(tmp_path, TWO_REFERENCES, load="scale\n1")
    assert "fixes the flow between them" in " ".join(cli("solve", case, "--workers", 1).err.split())
    assert ucli.result().va_deg[:2, 0] == pytest.approx([0, 0], abs=1e-6)

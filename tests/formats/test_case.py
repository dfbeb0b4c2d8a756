"""One tiny case per quirk of MATPOWER's format."""

import io

import numpy as np
import pytest
from pypower.api import case30
from scipy.io import savemat

import ucli
from tests.support import BRANCH, BUS, GEN, GENCOST, MATPOWER, case_text, opf_with_all_on, problem_of, write_study
from ucli import InputError
from ucli.bundled import EXAMPLES
from ucli.formats import source
from ucli.formats.matpower import case as case_format
from ucli.formats.matpower import matlab
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source

PLAIN_COST = opf_with_all_on(problem_of())[1]


@pytest.mark.parametrize(
    "changes",
    [
        {"bus": BUS[::-1]},
        {"bus": [row.replace(" 230 ", " 0 ") + " 1 2 3 4" for row in BUS]},
        {"bus": [*BUS, "9 4 50 50 0 0 1 1 0 230 1 1.1 0.9"], "branch": [*BRANCH, "3 9 0 0.1 0 0 0 0 0 0 1 0 0"]},
        {"bus": [*BUS, "9 1 0 0 0 0 1 1 0 230 1 1.1 0.9"]},
        {"gencost": [row + " 7 7" for row in GENCOST]},
        {"gen": [*GEN, "3 0 0 9 -9 1 100 0 500 0"], "gencost": [*GENCOST, "2 0 0 3 0 1 0"]},
        {"gen": ["1 0 0 Inf -Inf 1 100 1 Inf 10", GEN[1]]},
        {"branch": [*BRANCH, "1 3 0 0 0 1 0 0 0 0 0 0 0"]},
        {"branch": [row.replace("-360 360", "0 0") for row in BRANCH]},
        {"branch": [row.replace(" -360 360", "") for row in BRANCH]},
        {"branch": [row.replace("0 0 1 -360", "1 0 1 -360") for row in BRANCH]},
    ],
    ids=[
        "unordered",
        "result-columns",
        "isolated",
        "unconnected",
        "padded-costs",
        "unit-out",
        "infinite",
        "branch-out",
        "angles-0",
        "no-angles",
        "tap-1",
    ],
)
def test_changes_that_mean_nothing_change_nothing(changes):
    assert opf_with_all_on(problem_of(case_text(**changes)))[1] == pytest.approx(PLAIN_COST, rel=1e-5)


def test_each_island_gets_a_reference_and_serves_its_own_load():
    bus = [*BUS, "7 1 30 0 0 0 1 1 0 230 1 1.1 0.9"]
    problem = problem_of(
        case_text(bus=bus, gen=[*GEN, "7 0 0 9 -9 1 100 1 50 0"], gencost=[*GENCOST, "2 0 0 3 0 100 0"])
    )
    assert problem.network.buses.reference.tolist() == [True, False, False, True]
    assert opf_with_all_on(problem)[1] == pytest.approx(PLAIN_COST + 3000)


@pytest.mark.parametrize(("limits", "low", "high"), [("-360 2", -np.inf, 2), ("0 2", 0, 2), ("-400 0", -np.inf, 0)])
def test_one_sided_angle_limits(limits, low, high):
    lines = problem_of(case_text(branch=[BRANCH[0].replace("-360 360", limits), *BRANCH[1:]])).network.branches
    assert (lines.angle_min_deg[0], lines.angle_max_deg[0]) == (low, high)


def test_an_angle_limit_binds():
    dispatch, _ = opf_with_all_on(problem_of(case_text(branch=[BRANCH[0].replace("360 360", "360 1"), *BRANCH[1:]])))
    assert dispatch.va_deg[0, 0] - dispatch.va_deg[1, 0] == pytest.approx(1, abs=1e-4)


def test_a_synchronous_condenser_makes_only_reactive_power():
    dispatch, cost = opf_with_all_on(
        problem_of(case_text(gen=[*GEN, "3 0 0 10 -10 1 100 1 0 0"], gencost=[*GENCOST, "2 0 0 3 0 0 0"]))
    )
    assert (dispatch.p_mw[2, 0], dispatch.q_mvar[2, 0]) == pytest.approx((0, 10), abs=0.02)
    assert cost < PLAIN_COST


def test_a_dispatchable_load_keeps_its_power_factor():
    dispatch, _ = opf_with_all_on(
        problem_of(case_text(gen=[*GEN, "3 0 0 0 -25 1 100 1 0 -50"], gencost=[*GENCOST, "2 0 0 3 0 20 0"]))
    )
    assert -49 < dispatch.p_mw[2, 0] < -1
    assert dispatch.q_mvar[2, 0] == pytest.approx(dispatch.p_mw[2, 0] / 2)


def test_a_load_whose_limits_fix_no_power_factor_is_named():
    notices = []
    problem_of(
        case_text(gen=[*GEN, "3 0 0 5 -25 1 100 1 0 -50"], gencost=[*GENCOST, "2 0 0 3 0 20 0"]), notify=notices.append
    )
    assert any("mpc.gen row 3" in notice and "power factor" in notice for notice in notices)


def test_a_capability_curve_binds():
    gen = [GEN[0] + " 0 100 -60 60 -60 -10", GEN[1] + " 0 0 0 0 0 0"]
    dispatch, _ = opf_with_all_on(problem_of(case_text(gen=gen)))
    assert dispatch.q_mvar[0, 0] == pytest.approx(60 - 0.7 * dispatch.p_mw[0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("cost", "sent"), [("2 0 0 2 0 0 0 0 0 0", 40), ("2 0 0 2 99 0 0 0 0 0", 8), ("1 0 0 3 0 0 25 0 40 999", 25)]
)
def test_a_dc_line_carries_power_with_its_losses_and_cost(cost, sent):
    branch = [row.replace("0.02 0 ", "0.02 25 ") for row in BRANCH]
    text = case_text(
        branch=branch,
        bus=[*BUS[:2], BUS[2].replace("80 20", "45 5")],
        dcline=["1 2 1 0 0 0 0 1 1 8 40 0 0 -5 5 1 0.05"],
        dclinecost=[cost],
    )
    dispatch, _ = opf_with_all_on(problem_of(text.replace("2 2 20 5", "2 2 70 5")))
    assert dispatch.p_mw[2:, 0] == pytest.approx([-sent, 0.95 * sent - 1], abs=1e-3)


def test_a_cubic_cost_is_honoured():
    dispatch, cost = opf_with_all_on(problem_of(case_text(gencost=["2 0 0 4 0.002 0 10 0", "2 0 0 2 30 0 0 0"])))
    p = dispatch.p_mw[:, 0]
    assert p[0] == pytest.approx((20 / 0.006) ** 0.5, rel=0.01)
    assert cost == pytest.approx(0.002 * p[0] ** 3 + 10 * p[0] + 30 * p[1])


@pytest.mark.parametrize("block", ["1 0 0 1 60 600 0 0", "1 0 0 2 60 600 60 600"])
def test_a_cost_of_one_point_prices_a_unit_of_fixed_output(block, tmp_path):
    gen = ["1 0 0 60 -60 1 100 1 60 60", "1 0 0 60 -60 1 100 1 100 10"]
    text = case_text(bus=["1 3 100 0 0 0 1 1 0 230 1 1.1 0.9"], branch=[], gen=gen, gencost=[block, "2 0 0 2 30 0 0 0"])
    result = ucli.solve(write_study(tmp_path, text, load="load_mw\n80\n50"), workers=1)
    assert result.cost == pytest.approx(600 + 30 * 20 + 30 * 50)


@pytest.mark.parametrize(("level", "units"), [(0, "gen\n1"), (600, "gen,pmin_mw,pmax_mw\n1,60,60")])
def test_one_point_also_serves_a_free_unit_or_one_that_the_units_file_fixes(level, units):
    problem = problem_of(case_text(gencost=[f"1 0 0 1 60 {level} 0", GENCOST[1]]), units=units)
    assert problem.units.running_cost.polynomial[0].tolist() == [level, 0, 0]


def test_names_in_a_char_matrix():
    assert problem_of(case_text("mpc.gen_name = ['North'; 'Sea  '];")).units.name == ("North", "Sea")


def test_rounding_noise_in_a_piecewise_cost_is_accepted():
    problem = problem_of(
        case_text(gencost=["1 0 0 4 0 0 33.333 333.34 66.667 666.66 100 1000", "2 0 0 2 30 0 0 0 0 0 0 0"])
    )
    assert problem.units.running_cost.value(np.full((4, 1), 50.0))[0, 0] == pytest.approx(500, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"gencost": ["1 0 0 3 0 0 50 1000 100 1200", "2 0 0 2 30 0 0 0 0 0"]},
            "gencost row 1: the piecewise cost is not convex",
        ),
        ({"gencost": ["1 0 0 1 60 600 0", GENCOST[1]]}, "gencost row 1: .* only one point, at 60, .* 10 to 120"),
        ({"gencost": []}, "has no costs"),
        ({"gencost": GENCOST[:1]}, "gencost has 1 rows; it needs 2 or 4"),
        ({"gencost": ["2 0 0 9 1 1 1", GENCOST[1]]}, "NCOST 9 does not fit"),
        ({"extra": "mpc.A = [1 0 0];"}, "mpc.A changes the OPF"),
        ({"extra": "mpc.if.map = [1 2];"}, "mpc.if.lims is missing"),
        ({"extra": "mpc.version = '1';"}, "version is not '2'"),
        ({"bus": [*BUS, BUS[0]]}, "bus row 4: BUS_I 1 is repeated"),
        ({"bus": [BUS[0], BUS[1].replace("20 5", "NaN 5"), BUS[2]]}, "bus row 2: PD nan"),
        ({"gen": ["8" + GEN[0][1:], GEN[1]]}, "gen row 1: GEN_BUS 8 is not in mpc.bus"),
        ({"gen": [GEN[0], GEN[1].replace("80 10", "80 90")]}, "gen row 2: pmin_mw 90 is above pmax_mw 80"),
        ({"branch": [*BRANCH, "1 2 0 0 0 0 0 0 0 0 1 0 0"]}, "branch row 4: .* no impedance"),
        ({"bus": ["1 3 0"]}, "mpc.bus has 3 columns but needs 13"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"tiny.m.*{message}"):
        problem_of(case_text(**changes))


def test_unit_conversions_at_the_end_of_a_case_are_applied():
    case = read_case(Source.load(MATPOWER / "case33bw.m"))
    assert case.column("bus", "PD").sum() == pytest.approx(3.715)
    assert case.column("branch", "BR_R")[0] == pytest.approx(0.0922 / (12.66e3**2 / 10e6))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_names_in_any_encoding(encoding):
    text = case_text("% Murillo-Sánchez\nmpc.gen_name = {'Süd' 'CT'; 'Nord' 'CC'};").replace("\n", "\r\n")
    assert problem_of(text.encode(encoding)).units.name == ("Süd", "Nord")


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file_equals_its_text(in_struct):
    file, fields = io.BytesIO(), case30() | {"bus_name": np.array([[f"B{n}"] for n in range(30)], dtype=object)}
    savemat(file, {"mpc": fields} if in_struct else fields)
    case = read_case(Source("case30.mat", file.getvalue()))
    np.testing.assert_array_equal(case.matrices["branch"], case30()["branch"])
    assert (case.base_mva, case.bus_names[29]) == (100, "B29")


def test_without_a_version_a_narrow_case_is_version_1_and_has_no_angle_limits():
    text = case_text(branch=[row.replace("-360 360", "71 27") for row in BRANCH]).replace("mpc.version = '2';", "")
    assert np.isinf(problem_of(text).network.branches.angle_max_deg).all()


def test_mat_files_that_would_crash_the_reader():
    file = io.BytesIO()
    savemat(file, {"mpc": case30() | {"userdata": {}}})
    assert read_case(Source("c.mat", file.getvalue())).base_mva == 100
    doubles = file.getvalue().index(b"\x09\0\0\0\x08\0\0\0", 200)
    with pytest.raises(InputError, match="unknown type 217"):
        read_case(Source("c.mat", file.getvalue()[:doubles] + b"\xd9" + file.getvalue()[doubles + 1 :]))


@pytest.mark.parametrize("name", ["case30.m", "case118.m"])
def test_the_bundled_cases_hold_matpowers_figures_and_survive_the_writer(name):
    original, bundled = (read_case(Source.load(folder / name)) for folder in (MATPOWER, EXAMPLES))
    rewritten = read_case(Source("c.m", case_format.case_text(original, "c", "a comment").encode()))
    for case in (bundled, rewritten):
        np.testing.assert_equal(case.matrices, original.matrices)
        assert case.bus_names == original.bus_names


def test_limits_on_size(tmp_path, monkeypatch):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(source.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 256 MB"):
        Source.load(tmp_path / "huge.m")
    monkeypatch.setattr(case_format, "MOST_BUSES", 2)
    with pytest.raises(InputError, match="3 buses are more than the limit"):
        problem_of()


@pytest.mark.parametrize("row", ["1 2;", "1, 2 % a [comment]\n", "1 sqrt(4);", "1 ...\n 2\n"])
def test_reading_a_text_stops_at_the_limit_on_buses(row, monkeypatch):
    monkeypatch.setattr(matlab, "MOST_BUSES", 3)
    assert matlab.evaluate("c.m", f"mpc.bus = [{row * 3}]; mpc.branch = [{row * 9}];")["bus"].shape == (3, 2)
    with pytest.raises(InputError, match=r"c\.m, line 1: .*more than the limit"):
        matlab.evaluate("c.m", f"mpc.bus = [{row * 4} never read")


def test_a_mat_file_has_the_same_limit_on_buses(monkeypatch):
    file = io.BytesIO()
    savemat(file, {"mpc": case30()}, do_compression=True)
    monkeypatch.setattr(case_format, "MOST_BUSES", 29)
    with pytest.raises(InputError, match=r"c\.mat: 30 buses are more than the limit"):
        read_case(Source("c.mat", file.getvalue()))


def test_the_costs_of_a_start_and_a_stop_come_from_gencost():
    units = problem_of(case_text(gencost=["2 300 40 2 10 0", "2 500 60 2 30 0"])).units
    assert (units.start_cost.tolist(), units.shutdown_cost.tolist()) == ([300, 500], [40, 60])

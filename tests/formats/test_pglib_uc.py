"""What is wrong in a PGLib-UC file is told by file, generator and key."""

import json

import pytest

from tests.support import PGLIB, case_text, problem_of
from ucli import InputError
from ucli.formats.inputs import Inputs, build_problem
from ucli.formats.source import Source
from ucli.problem.arrays import digest

CASE = case_text("mpc.gen_name = {'sun'; 'gas'};")
GAS = {
    **{"must_run": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 5, "power_output_t0": 0},
    **{"power_output_minimum": 10, "power_output_maximum": 90, "time_up_minimum": 2, "time_down_minimum": 1},
    **{f"ramp_{kind}_limit": 50 for kind in ("up", "down", "startup", "shutdown")},
    "startup": [{"lag": 1, "cost": 70}],
    "piecewise_production": [{"mw": 10, "cost": 300}, {"mw": 90, "cost": 2000}],
}
SUN = {"power_output_minimum": [0, 0], "power_output_maximum": [30, 40]}
ABSENT = object()


def instance(gas=None, sun=None, **top):
    def changed(usual, changes):
        return {key: value for key, value in (usual | (changes or {})).items() if value is not ABSENT}

    groups = {"thermal_generators": {"gas": changed(GAS, gas)}, "renewable_generators": {"sun": changed(SUN, sun)}}
    return json.dumps(changed({"time_periods": 2, "demand": [60, 80], "reserves": [0, 0]} | groups, top))


def read(text, notify=lambda _: None):
    files = {"case": Source("tiny.m", CASE.encode()), "units": Source("day.json", text.encode())}
    return build_problem(Inputs(files, None, "mva"), notify)


def points(*pairs):
    return {"piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in pairs]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: not valid JSON: the file is empty"),
        (instance()[:-1], "the file ends too early"),
        ('{"demand": [1, 2,\n]}', "a comma before a closing bracket"),
        ("// June\n{}", "comments are not allowed"),
        ('{"demand": [1 2]}', "cannot read '2]}' at column 15"),
        ("[1]", "day.json: expected keys and values in {...}, but found a list"),
        (instance(demand=ABSENT, Demand=[1]), "the key 'demand' is missing; did you mean 'Demand'?"),
        (instance(demand=[60, None]), "demand of period 2 is null, not a number"),
        (instance(demand=60), "demand is 60, not a list"),
        (instance(demand=[1e99, 1]), "period 1: demand '1e+99' is too large"),
        (instance(thermal_generators=[GAS]), "thermal_generators: expected keys and values"),
        (instance(renewable_generators={"gas": SUN}), "both thermal_generators and renewable_generators list gas"),
        (instance(renewable_generators={"GAS": SUN}), "generators 'gas' and 'GAS' both match gen 2"),
        (instance().replace('{"gas": ', '{"gas": {}, "gas": '), "thermal_generators: the key 'gas' is given twice"),
        (instance({"ramp_up_limit": ABSENT}), "generator 'gas': the key 'ramp_up_limit' is missing"),
        (instance({"ramp_up_limit": "fast"}), "generator 'gas': ramp_up_limit is \"fast\", not a number"),
        (instance({"ramp_up_limit": float("nan")}), "generator 'gas': ramp_up_limit is NaN, not a number"),
        (instance({"time_down_t0": -5}), "generator 'gas': time_down_t0 is -5, which is below 0"),
        (instance({"must_run": 2}), "generator 'gas': must_run is 2, not 0 or 1"),
        (instance({"startup": []}), "generator 'gas': startup is empty"),
        (instance({"startup": [{"lag": 1}]}), "generator 'gas', startup entry 1: the key 'cost' is missing"),
        (instance(points((10, 0), (50, 900), (90, 950))), "'gas': piecewise_production: the piecewise cost is not"),
        (instance(points((10, 300))), "'gas': piecewise_production: the cost has only one point"),
        (instance({"ramp_startup_limit": 5}), "'gas' (gen 2): ramp_startup_limit 5 is below power_output_minimum 10"),
        (instance(sun={"power_output_maximum": [1]}), "'sun': power_output_maximum has 1 values, but demand has 2"),
        (instance(sun={"power_output_minimum": [0, 50]}), "period 2: generator 'sun' has power_output_minimum 50"),
    ],
    ids=lambda value: value if len(value) < 90 else "",
)
def test_faults_name_the_key(text, message):
    with pytest.raises(InputError, match=r"^day\.json") as caught:
        read(text)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (instance(time_periods=24), "time_periods is 24, but demand has 2 values"),
        (instance(reserve=[5, 5]), "the unknown key 'reserve'; did you mean 'reserves'?"),
        (instance({"shutdown_cost": 9}, {"cost": 1}), "unknown keys cost, shutdown_cost"),
        (instance(points((10, 300), (50, 900))), "does not span the range of gas"),
    ],
    ids=["time-periods", "top-key", "generator-keys", "short-cost"],
)
def test_what_is_not_carried_over_gets_one_notice(text, expected):
    notices = []
    read(text, notify=notices.append)
    (notice,) = notices
    assert expected in notice


def test_a_published_instance_is_quiet():
    path = PGLIB / "uc/rts_gmlc/2020-01-27.json"
    data = json.loads(path.read_text())
    names = [*data["thermal_generators"], *data["renewable_generators"]]
    listing = "mpc.gen_name = {" + ";".join(map(repr, names)) + "};"
    case = case_text(listing, gen=["1 0 0 9 -9 1 100 1 9 0"] * len(names), gencost=["2 0 0 1 0"] * len(names))
    notices = []
    problem_of(case.replace("80 20", "4000 20"), units=Source.load(path), notify=notices.append)
    assert notices == []


def test_numbers_in_quotes_are_numbers():
    quoted = {key: str(value) for key, value in GAS.items() if isinstance(value, int)}
    assert digest(read(instance(quoted))) == digest(read(instance()))

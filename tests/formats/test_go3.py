import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import ucli
from tests.go3_problems import DEVICE, RESERVES, market, random_go3
from tests.support import problem_of
from ucli.errors import InputError
from ucli.formats.source import Source
from ucli.problem.arrays import digest


def plant(go3):
    return go3.network[DEVICE][0]


def offer(go3):
    return go3.series[DEVICE][0]


FALLING = {"on": 0, "p": 1, "p_lb": 1, "p_startup_ramp_ub": 0.2, "p_shutdown_ramp_ub": 0.3}
FAULTS = [
    (lambda own: plant(own).pop("on_cost"), "'plant': the key 'on_cost' is missing"),
    (lambda own: plant(own).update(on_cost="5"), "'plant': on_cost is \"5\", not a usable number"),
    (lambda own: plant(own).update(on_cost=float("nan")), "'plant': on_cost is NaN"),
    (lambda own: plant(own).update(down_time_lb=-1), "'plant': down_time_lb is -1, which is below 0"),
    (lambda own: plant(own).update(bus="b9"), "'plant': bus has \"b9\", which is not the uid of a bus"),
    (lambda own: plant(own).update(uid="town"), "'town': its uid is repeated"),
    (lambda own: plant(own).update(device_type="store"), "'plant': device_type is neither"),
    (lambda own: plant(own).update(q_linear_cap=1), "'plant': the key 'beta' is missing"),
    (lambda own: plant(own).update(startups_ub=[[0, 1]]), "'plant': startups_ub: entry 1 is .*not a list of 3"),
    (lambda own: own.device("slow", "producer", 1, [(1, 1)], **FALLING), "'slow': initial_status.p: .* not supported"),
    (lambda own: plant(own)["initial_status"].update(accu_down_time=1), "'plant': initial_status: accu_up_time and"),
    (lambda own: plant(own)["initial_status"].pop("p"), "'plant', initial_status: the key 'p' is missing"),
    (lambda own: offer(own).update(p_ub=[2]), "'plant': p_ub has 1 entries, but there are 2 periods"),
    (lambda own: offer(own).update(p_lb=[0, 3]), "'plant': p_lb is above p_ub, in period 2"),
    (lambda own: offer(own).update(p_ub=[2, 3]), "'plant': cost of period 2: its blocks end 1 below p_ub"),
    (lambda own: offer(own).update(on_status_ub=[1, 0.5]), "'plant': on_status_ub is not 0 or 1, in period 2"),
    (lambda own: offer(own).update(q_res_up_cost=[0, -1]), "'plant': q_res_up_cost of period 2 is -1"),
    (lambda own: own.series[DEVICE].pop(), "'town': .*time_series_input.* has no record for it"),
    (lambda own: own.series["general"].update(time_periods=3), "time_periods is 3, but interval_duration has 2"),
    (lambda own: own.network["bus"][0].update(active_reserve_uids=["z"]), "'b1': active_reserve_uids has \"z\""),
    (lambda own: own.network["ac_line"][0].update(x=0), "'line': r and x leave it no impedance"),
    (lambda own: own.network["ac_line"][0]["initial_status"].update(on_status=0), "'b2': no closed branch joins"),
    (lambda own: own.network.update(storage=[{"uid": "pond"}]), "'storage', such as 'pond' are not supported"),
    (lambda own: own.shunt("coil", 1, 0.1, 0, (0, 2)), "'coil': a switched shunt with gs and without bs"),
    (lambda own: own.contingency("line"), "'loss of line': components: its loss splits the network"),
    (lambda own: own.contingency("plant"), "'loss of plant': components has \"plant\", which is not the uid of a line"),
    (lambda own: own.contingencies.append({"uid": "k", "components": ["a", "b"]}), "'k': components has 2 entries"),
]


@pytest.mark.parametrize(("spoil", "message"), FAULTS)
def test_a_fault_is_told_with_its_uid_and_key(spoil, message):
    spoil(go3 := market((1, 1)))
    with pytest.raises(InputError, match=f"tiny.json.*{message}"):
        go3.problem()


def places(value):
    for key, own in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        yield from places(own) if isinstance(own, dict | list) else ()


def test_no_damage_gives_a_traceback():
    text, random, refused = random_go3(1).text, np.random.default_rng(0), 0
    for _ in range(200):
        content = json.loads(text)
        every = list(places(content))
        owner, key = every[random.integers(len(every))]
        owner[key] = [None, "x", -1, 0, [], {}, True, 1e300, [[1]]][random.integers(9)]
        try:
            problem_of(Source("tiny.json", json.dumps(content).encode()))
        except InputError:
            refused += 1
    assert 100 < refused < 200


def test_a_packed_file_and_any_order_of_the_series_give_the_same_problem():
    go3 = random_go3(2)
    plain = digest(go3.problem())
    go3.series[DEVICE].reverse()
    packed = gzip.compress(go3.text.encode())
    assert digest(problem_of(Source("tiny.json.gz", packed))) == plain
    with pytest.raises(InputError, match="the packed file ends too early"):
        problem_of(Source("tiny.json.gz", packed[:-50]))


@pytest.mark.parametrize("option", [{"shed_price": 5}, {"horizon": 1}, {"outages": "all"}, {"units": "gen\n1"}])
def test_it_takes_no_other_input(option):
    with pytest.raises(InputError, match="a GO3 problem states everything itself"):
        market().problem(**option)


def test_a_solution_is_written_and_its_commitment_is_read_back(cli):
    go3 = market((1, 1, 1), consumer={"on": 0, "p_lb": 1, "p_startup_ramp_ub": 0.4, "q_lb": 0.1, "q_ub": 0.1})
    go3.dc_line("link", 1, 2, 0.1, (0.02, 0.02)).shunt("bank", 2, 0, -0.01, (3, 3)).shunt("coil", 2, 0.1, -0.1, (0, 2))
    go3.branch("idle", 1, 2, on=0, tm_lb=0.9, tm_ub=1.1)
    Path("tiny.json").write_text(go3.text)
    solved = cli("solve", "tiny.json", "--gap", 0.1)
    assert "Surplus $ 16,200.00, verified under AC" in solved.out
    assert "18,000 consumers' value - 1,800 running" in solved.out
    assert "best surplus" in solved.err
    assert (ucli.result().cost, ucli.result().surplus) == pytest.approx((-16_200, 16_200), abs=0.01)

    cli("report", "--go3", "solution.json.gz", "--gap", "--prices", "--security", "--csv", "out", "--html", "out.html")
    lists = json.loads(gzip.decompress(Path("solution.json.gz").read_bytes()))["time_series_output"]
    town = lists[DEVICE][1]
    assert set(town) == {"uid", "on_status", "p_on", "q", *RESERVES}
    assert (
        json.dumps([town["on_status"], *(own["step"] for own in lists["shunt"])]) == "[[0, 0, 1], [3, 3, 3], [0, 0, 0]]"
    )
    assert town["p_on"] + town["q"] + lists["dc_line"][0]["qdc_to"] == pytest.approx([0, 0, 1, *[0.1] * 3, *[0.02] * 3])
    assert lists["two_winding_transformer"] == [{"uid": "idle", "on_status": [0] * 3, "tm": [1] * 3, "ta": [0] * 3}]

    lists[DEVICE].reverse()
    lists["two_winding_transformer"][0]["on_status"][1] = 1
    Path("other.json").write_text(json.dumps({"time_series_output": lists}))
    checked = cli("feasibility", "tiny.json", "--schedule", "other.json")
    assert "at a surplus of $ 16,200.00" in checked.out
    assert "not the switching of idle" in checked.err
    assert "this is a GO3 solution" in cli("solve", "other.json", status=2).err
    assert "--window cannot do a GO3 problem" in cli("solve", "tiny.json", "--window", 1, status=2).err


def test_only_a_go3_problem_has_a_solution_file(cli):
    cli("solve", "case30.m", "--horizon", 1, "--gap", 99)
    assert "--go3 needs the run of a GO3 problem" in cli("report", "--go3", "solution.json", status=2).err

"""The storage table, and the columns for reserve, outages, cost factors, areas and budgets."""

import io
import json

import numpy as np
import pytest
from scipy.io import savemat

import ucli
from tests.support import GEN, PGLIB, case_text, line_case, problem_of
from ucli.formats.inputs import Inputs, build_problem
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source

STORE = "name,bus,energy_mwh,discharge_mw"
BUDGET = "constraint,variable,element,coefficient,min,max,period,last_period\n"
RESERVES = "mpc.reserves.zones = [0 1]; mpc.reserves.req = 12; mpc.reserves.cost = 3; mpc.reserves.qty = 20;"


def notices(**inputs):
    said = []
    problem_of(notify=said.append, **inputs)
    return " ".join(said)


def test_a_store_has_its_defaults_and_its_units_are_converted():
    table = "Name;Bus;energy_mwh;initial_mwh;discharge_mw;charge_efficiency;owner\n;;kWh;MWh;kW;;\nBig One;3;2500;1,5;500;90%;us"
    problem = problem_of(storage=table, load="hours,Inflow Big One\n1,\n1,0.25")
    store = problem.storage
    assert (store.name, store.energy_mwh, store.final_mwh, store.charge_efficiency) == (("Big One",), 2.5, 1.5, 0.9)
    assert store.inflow_mw.tolist() == [[0, 0.25]]
    assert (problem.pmin_mw[2, 0], problem.pmax_mw[2, 0], problem.units.bus[2]) == (0, 0.5, 2)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"storage": "name,bus\nb,2"}, "storage.csv: columns are missing: energy_mwh, discharge_mw"),
        ({"storage": STORE + "\nb,9,1,1"}, "row 2: bus 9 is no bus in service"),
        ({"storage": STORE + "\nb,2,1,1\nB,2,1,1"}, "row 3: the name 'B' is repeated from row 2"),
        ({"storage": STORE + "\nb,2,,1"}, "row 2: energy_mwh must be filled in"),
        ({"storage": STORE + ",initial_mwh\nb,2,1,1,2"}, "row 2: initial_mwh 2 is above energy_mwh 1"),
        ({"storage": STORE + ",charge_efficiency\nb,2,1,1,90"}, "charge_efficiency 90 must be above 0 and at most 1"),
        (
            {"storage": STORE + ",charge_mw,final_mwh\nb,2,50,1,4,9", "load": "hours\n1\n1"},
            "final_mwh 9 is out of reach: b can hold at most 8 MWh",
        ),
        (
            {"storage": STORE + "\nlake,2,1,1", "load": "inflow_lakes\n1"},
            "'inflow_lakes' names no store; did you mean 'inflow_lake'?",
        ),
        ({"load": "inflow_lake\n1"}, "names no store; there is no storage file"),
        ({"load": "spin_up_north\n1"}, "'spin_up_north' asks for reserve in zone 'north', which has no units"),
        (
            {"units": "gen,spin_max_mw\n1,0\n2,0", "load": "spin_down\n1"},
            "'spin_down' asks for reserve, but no available unit there can hold any",
        ),
        ({"load": "spin_up\n-1"}, "row 2: spin_up '-1' is below 0"),
        ({"load": "available_1\n0.5"}, "row 2: available_1 is '0.5', not 0, 1"),
        ({"load": "available_3\n0"}, "'available_3' names no row of mpc.gen"),
        ({"load": "cost_scale_1\n1\n-1"}, "row 3: cost_scale_1 is negative, which only a linear cost allows"),
        ({"load": "load_mw_7\n1"}, "'load_mw_7' names no BUS_AREA"),
        (
            {"constraints": BUDGET + "c,energy_mwh,1,1,,5,,\nc,p_mw,2,1,,,,"},
            "row 3: constraint 'c' mixes energy_mwh with other variables",
        ),
        ({"constraints": BUDGET + "c,p_mw,1,1,,5,1,2"}, "has a last_period, which only energy_mwh can have"),
        ({"constraints": BUDGET + "c,energy_mwh,1,1,,5,3,2"}, "has last_period 2 before period 3"),
        (
            {"case": case_text(RESERVES.replace("[0 1]", "[0 1 1]"))},
            "mpc.reserves.zones needs a row of 2 zeros and ones",
        ),
        ({"case": case_text(RESERVES.replace("= 3", "= [1; 2; 3]"))}, "mpc.reserves.cost has 3 values"),
        ({"case": case_text(gencost=[]), "units": "gen,linear_cost\n1,10"}, "no linear_cost is given for gen 2"),
    ],
)
def test_contradictions_are_named_before_solving(inputs, message):
    with pytest.raises(ucli.InputError) as error:
        problem_of(**inputs)
    assert message in str(error.value)


def test_an_area_scales_its_p_and_q_and_the_others_follow_the_scale():
    case = line_case(bus=["1 3 20 4 0 0 1 1 0 110 1 1.1 0.9", "2 1 100 10 0 0 7 1 0 110 1 1.1 0.9"])
    assert problem_of(case, load="scale,load_mw_7\n0.5,80\n0.5,").loads().T.tolist() == [[10, 80, 2, 8], [10, 50, 2, 5]]
    assert "keep the case's load, 20 MW" in notices(case=case, load="load_mw_7\n80")
    assert "the load of period 1 is 90 MW" in notices(case=case, load="load_mw,load_mw_7\n60,80")


def test_a_range_of_zero_stays_as_it_was_and_points_to_outages():
    assert not problem_of(load="pmin_1,pmax_1\n0,0").out.any()
    assert "write 0 in a column available_1" in notices(load="pmin_1,pmax_1\n0,0")
    assert "available_1" not in notices(load="pmin_1,pmax_1,available_1\n0,0,0")


def test_a_budget_that_the_horizon_cuts_keeps_only_its_max():
    inputs = {"constraints": BUDGET + "c,energy_mwh,2,3,10,50,2,4\nlate,energy_mwh,1,1,,5,4,", "horizon": 3}
    budgets = problem_of(**inputs).budgets
    assert (budgets.name, budgets.lower, budgets.upper, budgets.weight.tolist()) == (("c",), -np.inf, 50, [[0, 3]])
    assert budgets.hours_counted(np.ones(3)).tolist() == [[0, 1, 1]]
    assert "the horizon ends inside c" in notices(**inputs)


def test_a_units_own_costs_replace_the_cases():
    problem = problem_of(case_text(gencost=[]), units="gen,linear_cost,quadratic_cost\n1,10,\n2,,0.5")
    assert problem.running_cost.value(np.full((4, 1), 4.0))[:2, 0].tolist() == [40, 8]


def test_reserve_is_limited_by_the_ten_minute_ramp_unless_the_table_says_otherwise():
    case = case_text(gen=[row + " 0 0 0 0 0 0 0 7" for row in GEN])
    assert problem_of(case, units="gen,spin_max_mw\n2,9", load="spin_up\n5").reserves.most_mw[0].tolist() == [7, 9]


def test_mpc_reserves_are_the_same_in_a_mat_file():
    text = case_text(RESERVES)
    fields = {name: matrix for name, matrix in read_case(Source("c.m", text.encode())).matrices.items() if len(matrix)}
    binary = io.BytesIO()
    reserves = {"zones": [0.0, 1], "req": 12.0, "cost": 3.0, "qty": 20.0}
    savemat(binary, {"mpc": fields | {"version": "2", "baseMVA": 100.0, "reserves": reserves}})
    for case in (text, Source("c.mat", binary.getvalue())):
        reserves = problem_of(case).reserves
        assert (reserves.counts[:, 0].tolist(), reserves.needed_mw.tolist()) == ([[False, True]], [[12]])
        assert (reserves.cost[0, 1], reserves.most_mw[0, 1]) == (3, 20)


def pglib_unit(**changes):
    return {
        "must_run": 0, "power_output_minimum": 10, "power_output_maximum": 100, "ramp_up_limit": 100, "ramp_down_limit": 100,
        "ramp_startup_limit": 100, "ramp_shutdown_limit": 100, "time_up_minimum": 1, "time_down_minimum": 1,
        "power_output_t0": 0, "unit_on_t0": 0, "time_up_t0": 0, "time_down_t0": 5, "startup": [{"lag": 1, "cost": 0}],
        "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 100, "cost": 1000}],
    } | changes  # fmt: skip


DEAR = pglib_unit(piecewise_production=[{"mw": 10, "cost": 300}, {"mw": 100, "cost": 3000}])


@pytest.mark.parametrize(
    ("cheap", "demand", "reserves", "cost"),
    [
        ({"ramp_up_limit": 20}, [60], [0], 300 + 900),  # it starts at no more than 10 + 20 MW
        ({"ramp_up_limit": 20}, [25], [10], 150 + 300),  # and its reserve counts towards that, so the other starts
        ({"ramp_down_limit": 20}, [60, 0], [0, 0], 300 + 900),  # it stops from no more than 10 + 20 MW,
        ({"ramp_down_limit": 20}, [30, 0], [40, 0], 300),  # towards which its reserve does not count,
        ({"ramp_shutdown_limit": 50}, [30, 0], [40, 0], 200 + 300),  # as it does towards the shut-down limit
    ],
)
def test_pglib_uc_is_solved_as_published_without_a_network(cheap, demand, reserves, cost, tmp_path):
    instance = {"demand": demand, "reserves": reserves, "thermal_generators": {"a": pglib_unit(**cheap), "b": DEAR}}
    (tmp_path / "day.json").write_text(json.dumps(instance))
    result = ucli.solve(tmp_path / "day.json", workers=1)
    assert result.lower_bound <= result.cost == pytest.approx(cost, rel=1e-5)
    assert ucli.result().cost == result.cost


@pytest.mark.parametrize("name", ["rts_gmlc/2020-07-06", "ca/Scenario400_reserves_5", "ferc/2015-01-01_lw"])
def test_published_instances_are_read_whole_and_without_a_notice(name):
    source, said = Source.load(PGLIB / f"uc/{name}.json"), []
    problem, data = build_problem(Inputs({"case": source}, None, "mva"), said.append), json.loads(source.content)
    assert (said, problem.units.gen_count) == ([], len(data["thermal_generators"]) + len(data["renewable_generators"]))
    assert problem.total_load_mw == pytest.approx(data["demand"])
    assert problem.reserves.needed_mw[0].tolist() == data["reserves"]


def test_pglib_asks_for_reserve_and_its_ramp_limit_holds_at_a_start():
    instance = {"demand": [50], "reserves": [5], "thermal_generators": {"a": pglib_unit(ramp_up_limit=20), "b": DEAR}}
    files = {"case": Source("c.m", line_case(extra="mpc.gen_name = {'a'; 'b'};").encode())}
    files["units"] = Source("u.json", json.dumps(instance).encode())
    problem = build_problem(Inputs(files, None, "mva"))
    assert (problem.reserves.needed_mw.tolist(), problem.units.startup_mw[0]) == ([[5]], 30)

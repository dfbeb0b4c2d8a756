"""Offers, penalties, ratings and the other columns of a market: what is refused, and what gets a notice."""

import io
import re

import numpy as np
import pytest
from scipy.io import savemat

import ucli
from tests.market_cases import FREE_LINES, LIMIT, OFFER, WITH_A_BUYER
from tests.support import line_case, problem_of
from ucli import verify
from ucli.formats.matpower.case import read_case
from ucli.formats.source import Source
from ucli.problem.arrays import digest

STORE = "name,bus,energy_mwh,discharge_mw,"
ONE_LINE_OUT = line_case(branch=[f"1 2 0 0.02 0 0 0 0 0 0 {status} -360 360" for status in (1, 0)])


@pytest.mark.parametrize(
    ("inputs", "fault"),
    [
        ({"offers": OFFER + "3,,10,5"}, "offers.csv, row 2: gen 3 is not a row of mpc.gen"),
        ({"offers": OFFER + "1,,-10,5"}, "offers.csv, row 2: mw '-10' is below 0"),
        ({"offers": OFFER + "1,,50,"}, "offers.csv, row 2: price must be filled in"),
        ({"offers": OFFER + "1,3,50,5"}, "offers.csv, row 2: period 3 is not one of the periods 1 to 2"),
        ({"offers": "gen,mw\n1,50"}, "offers.csv: columns are missing: price"),
        ({"offers": OFFER + "1,2,15,5"}, "row 2: the blocks of gen 1 in period 2 add up to 15 MW, below its least"),
        ({"offers": OFFER + "1,,1,5\n" * 101}, "101 blocks in one period; the limit is 100"),
        ({"offers": OFFER + "1,,50,5\n1,,9,7", "load": "cost_scale_1\n-1"}, "row 2: cost_scale_1 is negative"),
        ({"constraints": LIMIT + "a,flow_mw,2,1,,5,,"}, "row 2: element 2 is no row of mpc.branch"),
        ({"constraints": LIMIT + "a,flow_mw,1,1,,5,,0"}, "row 2: constraint 'a' has penalty 0"),
        ({"constraints": LIMIT + "a,flow_mw,1,1,,5,,-3"}, "row 2: penalty '-3' is below 0"),
        ({"constraints": LIMIT + "a,p_mw,1,1,,5,,3\na,p_mw,2,1,,,,4"}, "row 3: penalty 4 differs from 3"),
        ({"load": "rate_1\n50\n0"}, "load.csv, row 3: rate_1 is 0; write inf for no limit"),
        ({"load": "rate_1\n-5"}, "load.csv, row 2: rate_1 '-5' is below 0"),
        ({"load": "rate_2\n50"}, "column 'rate_2' names no row of mpc.branch"),
        ({"load": "qmin_1\n150"}, "load.csv, row 2: gen 1 has qmin 150 above qmax 100"),
        ({"load": "must_run_2,available_2\n1,1\n1,0"}, "row 3: must_run_2 is 1, but gen 2 is not available"),
        ({"load": "must_run_2\n1", "units": "gen,initial_h,min_down_h\n2,-1,3"}, "inside its min_down_h of 3"),
        (
            {"load": "must_run_2,available_2\n,0\n1,1", "units": "gen,min_down_h\n2,3"},
            "row 3: must_run_2 is 1, but gen 2 is inside",
        ),
        (
            {"load": "must_run_2\n1", "units": "gen,initial_h,max_starts\n2,-5,0"},
            "has been off, and its max_starts is 0",
        ),
        ({"case": ONE_LINE_OUT, "constraints": LIMIT + "a,flow_mw,2,1,5,,,"}, "row 2: constraint 'a' cannot be met"),
        ({"case": ONE_LINE_OUT + "mpc.if.map = [1 2]; mpc.if.lims = [1 5 9];"}, "interface 1 of mpc.if cannot be met"),
        (
            {"load": "reg_up\n5"},
            "column 'reg_up' asks for reserve, but no available unit there can hold any (see reg_max_mw)",
        ),
        ({"load": "nonspin_east\n5"}, "zone 'east', which has no units"),
        ({"units": "gen,max_starts\n1,1.5"}, "row 2 (gen 1): max_starts 1.5 is not a whole number"),
        ({"units": "gen,max_starts,must_run,initial_h\n1,0,1,-4"}, "max_starts 0 keeps the unit off"),
        ({"units": "gen,startup_ramp_mw_h\n1,0"}, "row 2 (gen 1): startup_ramp_mw_h 0 would never end"),
        ({"units": "gen,shutdown_ramp_mw_h\n1,0.01"}, "at shutdown_ramp_mw_h 0.01, 20 MW take more than 168 h"),
        ({"storage": STORE + "self_discharge\nb,2,9,9,1"}, "row 2: self_discharge 1 must be below 1"),
        ({"storage": STORE + "initial_mwh,self_discharge\nb,2,9,9,8,0.5"}, "at most 2 MWh after 2 h, given its self_d"),
        ({"contingencies": "contingency,kind,element\nA,dcline,1"}, "row 2: dcline 1 is not a row of mpc.dcline"),
        ({"case": FREE_LINES + "mpc.if.map = [1 3]; mpc.if.lims = [1 0 9];"}, "mpc.if.map row 1: 3 is no row of"),
        ({"case": FREE_LINES + "mpc.if.map = [1 1]; mpc.if.lims = [2 0 9];"}, "interface 1 has no row in mpc.if.lims"),
        ({"case": FREE_LINES + "mpc.if.map = [1 1]; mpc.if.lims = [1 9 0];"}, "mpc.if.lims row 1: the lower limit 9"),
    ],
)
def test_contradictions_name_the_file_the_row_and_the_cause(inputs, fault):
    with pytest.raises(ucli.InputError, match=re.escape(fault)):
        problem_of(**{"case": line_case(), "load": "scale\n1\n1"} | inputs)


@pytest.mark.parametrize(
    ("inputs", "notice"),
    [
        ({"offers": OFFER + "1,,50,5\n1,2,10,9"}, "for gen 1, the blocks of a period come on top of those without"),
        ({"offers": OFFER + "2,,50,5", "units": "gen,available\n2,0"}, "the blocks of gen 2 are not used"),
        (
            {"storage": STORE + "initial_mwh,cyclic\nb,2,9,9,4,1"},
            "initial_mwh of b is not used, since the store is cyclic",
        ),
        ({"reserve_price": 5}, "--reserve-price has no effect"),
        ({"reserve_price": 5, "load": "reg_up\n5"}, "no available unit there can hold any"),
    ],
)
def test_what_has_no_effect_gets_a_notice(inputs, notice):
    notices = []
    problem_of(**{"case": line_case(), "load": "scale\n1\n1"} | inputs, notify=notices.append)
    assert any(notice in own for own in notices), notices


def test_offers_take_names_times_dates_and_units_in_any_order():
    load = "time,load_mw\n2030-07-01 23:00,50\n2030-07-02 00:00,50\n2030-07-02 01:00,50"
    units = "gen,name\n1,Coal"
    plain = problem_of(line_case(), units=units, load=load, offers=OFFER + "1,1,40,5\n1,2,30,7\n1,2,9,8\n1,3,30,7")
    typed = "Price ($/kWh);Unit;Time;MW\n0,008;coal;2030-07-02 00:00;9\n0,007;Coal;2030-07-02;30\n0,005;1;2030-07-01 23:00;40"
    assert digest(problem_of(line_case(), units=units, load=load, offers=typed)) == digest(plain)


def test_a_case_without_costs_needs_only_offers():
    problem = problem_of(line_case(gencost=[]), offers=OFFER + "1,,100,5\n2,,100,9")
    assert problem.hourly_cost(problem.high)[:, 0].tolist() == [500, 900]


@pytest.mark.parametrize("seed", range(5))
def test_the_verifier_fills_blocks_at_the_cost_of_the_solvers_curves(seed):
    random = np.random.default_rng(seed)
    blocks = [f"{gen},{random.integers(1, 4)},{random.uniform(20, 30)},{random.normal(20, 15)}" for gen in (1, 3) * 4]
    problem = problem_of(WITH_A_BUYER, load="scale\n1\n1\n1", offers=OFFER + "\n".join(blocks))
    output = random.uniform(problem.low, problem.high)
    costs = verify.costs(problem, np.ones(problem.shape, dtype=bool), *np.split(output, 2))
    assert costs.running + costs.no_load == pytest.approx(problem.hourly_cost(output))


def test_series_of_one_shape_give_different_problems():
    columns = ("qmin_1", "qmax_1", "must_run_1", "available_1")
    assert len({digest(problem_of(line_case(), load=f"{column}\n1")) for column in columns}) == len(columns)


def test_a_mat_file_has_its_interfaces_too():
    text, saved = FREE_LINES + "mpc.if.map = [1 1; 1 -2]; mpc.if.lims = [1 -3 9];", io.BytesIO()
    case = read_case(Source("c.m", text.encode()))
    interfaces = {"map": [[1, 1], [1, -2]], "lims": [[1, -3, 9]]}
    savemat(saved, {"mpc": case.matrices | {"version": "2", "baseMVA": 100.0, "if": interfaces}})
    assert read_case(Source("c.mat", saved.getvalue())).interfaces == case.interfaces != ()

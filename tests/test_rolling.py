"""Long horizons in windows."""

import json
import sqlite3
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ucli
from tests.support import HYBRID, line_case, random_day, run_method, seeds, twin_lines, write_study
from ucli import verify
from ucli.methods.hybrid.method import Hybrid
from ucli.problem.window import Window, WindowState
from ucli.running.study import Study
from ucli.store.database import open_database
from ucli.store.reading import Reader
from ucli.store.windows import WindowWriter
from ucli.units.dispatch.budgets import EnergyBudgets
from ucli.units.window import problem_in

STORE = "name,bus,energy_mwh,initial_mwh,final_mwh,charge_mw,discharge_mw\n"
BUDGET = "constraint,variable,element,coefficient,min,max\n"


def study_of(*load, case=None, **tables):
    tables.setdefault("load", "load_mw\n" + "\n".join(map(str, load)))
    return write_study(Path(), case or line_case(), **tables)


def rolled(*load, window=2, lookahead=0, **tables):
    return ucli.solve(study_of(*load, **tables), window=window, lookahead=lookahead, gap=0.001)


def spans(result):
    return [(window["first_period"], window["last_period"]) for window in result.windows]


def test_minimum_times_cross_into_the_next_window():
    result = rolled(150, 50, 50, 50, 50, 50, units="gen,min_up_h,initial_h\n2,4,-10")
    assert (result.cost, result.lower_bound, result.gap) == (pytest.approx(5600), None, None)
    assert result.commitment[1].tolist() == [1, 1, 1, 1, 0, 0] and spans(result) == [(1, 2), (3, 4), (5, 6)]
    assert all(window["gap"] < 1e-4 for window in result.windows)
    assert sum(window["kept_cost"] for window in result.windows) == pytest.approx(result.cost)


def test_hours_off_add_up_across_windows_to_a_cold_start():
    units = "gen,start_cost,cold_start_cost,cold_after_h,initial_h\n2,100,900,6,-2"
    assert rolled(50, 50, 50, 50, 150, units=units).cost == pytest.approx(2000 + 2500 + 900)


def test_output_crosses_into_the_next_window():
    assert rolled(40, 40, 100, 100, units="gen,ramp_up_mw_h\n1,30").p_mw[0] == pytest.approx(
        [40, 40, 70, 100], abs=1e-3
    )


def test_reserve_that_was_held_delays_a_stop():
    load = "load_mw,spin_up\n100,30\n50,0\n50,0"
    result = ucli.solve(study_of(load=load, units="gen,shutdown_mw\n2,15"), window=1, lookahead=0)
    assert result.commitment[1].tolist() == [1, 1, 0]


def test_the_lookahead_is_half_a_window_and_is_not_kept():
    result = ucli.solve(study_of(*[50] * 11), window=4)
    assert spans(result) == [(1, 4), (5, 8), (9, 11)] and [kept["solved_to"] for kept in result.windows] == [6, 10, 11]


def test_stored_energy_crosses_into_the_next_window():
    result = rolled(50, 50, 150, 150, 50, 50, lookahead=2, storage=STORE + "b,2,80,0,0,40,50")
    assert result.cost == pytest.approx(10 * 480 + 30 * 20, rel=1e-4)


def test_a_final_level_that_takes_several_windows_is_reached():
    assert rolled(*[50] * 6, storage=STORE + "b,2,80,0,50,10,10").storage_mwh[0, -1] == pytest.approx(50, abs=0.01)


def test_a_budget_is_shared_out_by_hours_and_what_is_unused_carries_over():
    result = rolled(20, 20, 100, 100, 100, 100, constraints=BUDGET + "fuel,energy_mwh,1,1,,300")
    assert result.p_mw[0].reshape(3, 2).sum(axis=1) == pytest.approx([40, 130, 130], abs=0.01)


def test_a_window_borrows_from_a_budget_where_its_share_is_too_small():
    result = rolled(190, 190, 50, 50, constraints=BUDGET + "fuel,energy_mwh,1,1,,250")
    assert result.status == "converged" and result.p_mw[0].sum() <= 250.01


BATTERY, FUEL = "b,2,40,40,40,40,40\n", "fuel,energy_mwh,{},1,{},{}\n".format
LOSSY = "name,bus,energy_mwh,initial_mwh,charge_mw,discharge_mw,charge_efficiency\nb,2,40,40,50,40,0.8"
SHORT_OF_ENERGY = {  # the load, the window, the lookahead, the tables, and the MWh that must be shed
    "a full battery": ((200, 240, 200, 50, 50, 50), 2, 1, {"storage": STORE + BATTERY}, 0),
    "two batteries": ((270, 200, 50, 50), 1, 0, {"storage": STORE + BATTERY + "c,1,30,30,30,30,30"}, 0),
    "a battery that is too small": ((260, 50), 1, 0, {"storage": STORE + BATTERY}, 20),
    "a battery that could not be refilled": ((250, 200, 200), 1, 0, {"storage": LOSSY}, 50),
    "a battery that must be charged in time": ((50, 200, 200), 1, 0, {"storage": STORE + "b,2,40,0,40,40,40"}, 0),
    "an unused budget": ((150, 50, 50, 50), 1, 0, {"constraints": BUDGET + FUEL(2, "", 60)}, 0),
    "a loan below the least output": ((101, 50, 50, 50), 1, 0, {"constraints": BUDGET + FUEL(2, "", 12)}, 0),
    "a budget with a minimum": ((180, 50, 50, 50), 1, 0, {"constraints": BUDGET + FUEL(2, 150, 160)}, 0),
    "a budget that was spent early": ((50, 50, 50, 190), 1, 0, {"constraints": BUDGET + FUEL(1, "", 120)}, 0),
    "a little beside much that nothing can serve": ((900, 50), 1, 0, {"storage": STORE + "b,2,2,2,2,2,2"}, 698),
    "a unit that was stopped": ((50, 50, 150), 1, 0, {"units": "gen,min_down_h\n2,4"}, 0),
}


def shedding(*load, window=1, lookahead=0, tables, **options):
    study = ucli.read(study_of(*load, **tables), shed_price=1000)
    return ucli.solve(study, window=window, lookahead=lookahead, **options)


@pytest.mark.parametrize("case", SHORT_OF_ENERGY)
def test_windows_shed_no_more_than_the_horizon_must(case):
    load, window, lookahead, tables, shed_mwh = SHORT_OF_ENERGY[case]
    result = shedding(*load, window=window, lookahead=lookahead, tables=tables)
    assert result.cost is not None and result.shed_mw.sum() == pytest.approx(shed_mwh, abs=0.01)


def test_a_window_prepares_for_a_peak_in_its_lookahead_with_more_than_its_share_of_a_budget(caplog):
    caplog.set_level("INFO", "ucli")
    units = "gen,initial_h,initial_mw,ramp_up_mw_h,startup_mw\n2,5,10,20,10"
    tables = {"units": units, "constraints": BUDGET + FUEL(2, "", 90)}
    result = shedding(50, 150, 50, 50, 50, 50, lookahead=1, tables=tables)
    assert (result.shed_mw.sum(), *result.p_mw[1, :2]) == pytest.approx((0, 30, 50), abs=0.01)
    assert "together with the ones before" not in caplog.text


def test_a_trace_that_earlier_windows_overspent_leaves_the_bound_valid():
    units = "gen,pmax_mw,min_down_h,min_up_h,start_cost,initial_h\n2,40,3,3,300,-5"
    problem = ucli.read(study_of(110, units=units, constraints=BUDGET + FUEL(2, "", 9.99999)), shed_price=1000).problem
    cost, bound, _ = run_method(*HYBRID, problem, gap=0.01)
    assert cost == pytest.approx(1000 + 300 + 300, abs=0.1) and bound <= cost + 0.01


def test_a_window_borrows_from_a_cheap_budget_little_more_than_it_lacks():
    result = shedding(180, 100, 100, 100, tables={"constraints": BUDGET + FUEL(1, "", 280)})
    assert result.p_mw[0, 0] == pytest.approx(81, abs=0.01) and len(result.windows) == 4


def test_a_reservoir_lends_what_is_lacking_and_is_not_drawn_down_further():
    load = "load_mw,inflow_r\n240,10\n" + "150,10\n" * 7
    result = shedding(tables={"load": load, "storage": STORE + "r,2,500,300,300,0,60"})
    assert result.shed_mw.sum() == pytest.approx(0, abs=0.01)
    assert (result.storage_mwh.min(), result.storage_mwh[0, -1]) == pytest.approx((300 - 33, 300), abs=0.01)


def test_a_loan_leaves_what_must_run_later_and_keeps_a_minimum_in_reach():
    tables = {
        "units": "gen,must_run,initial_h\n1,1,5",
        "constraints": BUDGET + FUEL(1, "", 130) + "least,energy_mwh,2,1,390,",
    }
    problem = ucli.read(study_of(*[150] * 4, **tables)).problem
    budgets = problem_in(problem, Window(WindowState.at_start(problem), 1, 1, may_borrow=True)).budgets
    assert (budgets.upper[0], budgets.lower[1]) == (130 - 3 * 20, 390 - 3 * 100)


def test_a_plain_lack_of_capacity_is_not_solved_again(caplog):
    caplog.set_level("INFO", "ucli")
    assert shedding(50, 250, 50, tables={}).shed_mw.sum() == pytest.approx(50, abs=0.01)
    assert "solved again" not in caplog.text


def test_a_lasting_shortage_joins_each_window_to_one_other_at_most(caplog):
    caplog.set_level("INFO", "ucli")
    result = shedding(*[90] * 5, tables={"case": line_case(branch=["1 2 0 0.02 0 80 0 0 0 0 1 -360 360"])})
    assert len(result.windows) == 5 and caplog.text.count("solved again") == 4


def test_a_run_that_is_stopped_again_and_again_still_borrows():
    result = shedding(150, 50, 50, tables={"constraints": BUDGET + FUEL(2, "", 60)}, max_iterations=1)
    while result.cost is None:
        result = ucli.resume(max_iterations=result.iterations + 1)
    assert result.cost == pytest.approx(3500, rel=1e-4)


def test_a_resumed_window_drops_a_schedule_that_breaks_todays_limits(monkeypatch):
    study = study_of(150, 150, constraints=BUDGET + FUEL(1, "", 120))
    with monkeypatch.context() as lenient:
        lenient.setattr(EnergyBudgets, "in_window", lambda *given: replace(given[-1], budgets=None))
        lenient.setattr(WindowWriter, "end", lambda *_: sys.exit())
        with pytest.raises(SystemExit):
            ucli.solve(study, window=1, lookahead=0)
    assert ucli.resume().p_mw[0] == pytest.approx([60, 60], abs=0.01)


def test_a_window_that_the_ones_before_have_cornered_is_solved_with_them():
    result = rolled(50, 50, 50, 50, 50, 50, 150, 50, units="gen,min_down_h\n2,7")
    assert result.commitment[1, :7].all() and spans(result) == [(1, 8)]


def test_a_window_that_fails_even_so_ends_the_run_with_the_horizons_periods():
    result = rolled(
        *[50] * 110,
        5,
        50,
        window=50,
        units="gen,must_run\n1,1",
        case=line_case(branch=["1 2 0 0.02 0 80 0 0 0 0 1 -360 360"]),
    )
    assert (result.status, result.cost) == ("infeasible", None) and "period 111" in result.reason
    assert result.commitment.shape == (2, 100)


def test_what_is_plainly_impossible_is_said_before_any_window():
    result = rolled(50, 50, 50, 500)
    assert "in period 4 (proven infeasible)" in result.reason and result.windows == []


def test_contingencies_and_planned_outages_are_counted_in_the_horizons_periods():
    study = study_of(case=twin_lines(), load="load_mw,in_service_1\n90,1\n90,0\n90,1\n130,1")
    result = ucli.solve(ucli.read(study, contingencies="all"), window=1, lookahead=1)
    assert [(pair["contingency"], pair["period"]) for pair in result.unsecured] == [
        ("gen 2", 2),
        ("gen 1", 4),
        ("gen 2", 4),
    ]


@pytest.mark.parametrize("seed", seeds(3, 8))
def test_windows_stitch_to_a_verified_horizon_that_is_no_cheaper_than_its_bound(seed):
    study = Study(ucli.read(study_of(50)).inputs, random_day(seed, periods=6))
    whole, result = ucli.solve(study, gap=1), ucli.solve(study, window=2, lookahead=1, gap=1)
    assert (result.cost is None) == (whole.cost is None)
    if result.cost is not None:
        with open_database(None) as database:
            assert verify.check_dispatch(study.problem, Reader(database).best(result.run).dispatch) == []
        assert result.cost >= whole.lower_bound


LOAD, UNITS = (150, 50, 50, 50, 150, 50, 50, 50), "gen,min_up_h,start_cost\n2,3,100"


def test_a_stopped_run_shows_what_is_done_and_goes_on_inside_its_window(cli):
    whole = ucli.solve(study_of(*LOAD, units=UNITS), window=2, db="whole.db")
    steps = []
    stopped = ucli.solve("tiny.m", window=2, max_iterations=whole.iterations // 2 + 1, on_step=steps.append)
    done = stopped.windows[-1]["last_period"]
    assert (stopped.status, stopped.cost, stopped.p_mw.shape) == ("limit", None, (2, done))
    assert f"so far, in periods 1-{done}" in cli("report").out
    cli("report", "--gap", "--prices", "--csv", "tables", "--html", "page.html")

    resumed = ucli.resume(on_step=steps.append)
    first_resumed = steps[stopped.iterations]
    assert first_resumed.window == steps[stopped.iterations - 1].window and first_resumed.step.number > 1
    assert resumed.cost == pytest.approx(whole.cost) and resumed.run == 1
    assert json.loads(cli("report", "--json", "--runs").out)["runs"][0]["id"] == 1


def test_a_kill_between_two_windows_loses_nothing(monkeypatch):
    whole, end = ucli.solve(study_of(*LOAD, units=UNITS), window=2, db="whole.db"), WindowWriter.end
    for number, is_saved in enumerate((False, True, False, True, True, True)):

        def dying(*arguments, is_saved=is_saved):
            if is_saved:
                end(*arguments)
            raise SystemExit

        monkeypatch.setattr(WindowWriter, "end", dying)
        with pytest.raises(SystemExit):
            ucli.resume() if number else ucli.solve("tiny.m", window=2)
    monkeypatch.setattr(WindowWriter, "end", end)
    result = ucli.resume()
    assert np.array_equal(result.commitment, whole.commitment) and result.cost == pytest.approx(whole.cost)


def test_the_database_keeps_only_results():
    rolled(*LOAD, units=UNITS)
    with closing(sqlite3.connect("ucli.db")) as connection:
        tables = ("runs", "problems", "schedules", "opf_results", "opf_points", "iterations", "windows")
        counts = [connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in tables]
    assert counts == [1, 1, 1, 0, 0, 4, 4]


def test_a_time_limit_is_shared_out(monkeypatch):
    slots, runner = [], ucli.running.rolling.Runner
    monkeypatch.setattr(
        "ucli.running.rolling.Runner", lambda *given: slots.append((given[-2], given[-1])) or runner(*given)
    )
    ucli.solve(study_of(*LOAD), window=2, lookahead=0, time_limit=4000)
    shares = [(slot.share_ends_at - began) / (slot.ends_at - began) for began, slot in slots]
    assert shares == pytest.approx([1 / 4, 1 / 3, 1 / 2, 1])


def test_windows_whose_gaps_are_proven_have_converged(cli):
    out = cli("solve", study_of(*LOAD), "--window", 4, "--lookahead", 0).out
    assert "converged: all 2 windows are solved" in out and "Next" not in out


@pytest.fixture
def weak_bounds(monkeypatch):
    monkeypatch.setattr(Hybrid, "lower_bound", 315.0)


def test_windows_that_end_with_an_open_gap_are_named_with_the_reason(cli, weak_bounds):
    out = cli("solve", study_of(31.5, 50, 40), "--window", 1, "--lookahead", 0).out
    reason = (
        "the gap of 0.1% is open in 2 of 3 windows, the widest at 37.000% in period 2;"
        " in 2, neither the cost nor the bound improves enough to wait for"
    )
    assert f"stopped: {reason}" in out and "stopped" in cli("report", "--runs").out
    assert (ucli.result().status, ucli.result().reason) == ("converged", reason)


def test_windows_that_run_out_of_time_end_the_run_at_its_limit_and_finished(cli, weak_bounds, monkeypatch):
    runner = ucli.running.rolling.Runner
    monkeypatch.setattr(
        "ucli.running.rolling.Runner", lambda *given: runner(*given[:-1], given[-1]._replace(share_ends_at=0))
    )
    out = cli("solve", study_of(50, 50), "--window", 1, "--lookahead", 0, "--time-limit", "1h").out
    assert "limit: the gap of 0.1% is open in 2 of 2 windows" in out and "in 2, the share of the time limit" in out
    assert "a new run with a longer time limit" in out
    before = ucli.result().to_json()
    assert ucli.resume().to_json() == before and before["status"] == "limit"


def test_a_lookahead_needs_a_window(cli):
    assert "needs a window" in cli("solve", "case30.m", "--lookahead", 2, status=2).err

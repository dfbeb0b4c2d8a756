"""A run that starts from another, and goes on from its state."""

import numpy as np
import pytest

import ucli
from tests.support import line_case, random_market, seeds, study_of
from ucli import verify
from ucli.store.database import open_database
from ucli.store.reading import Reader

BATTERY = "name,bus,energy_mwh,charge_mw,discharge_mw\nb,2,20,20,20"
FUEL = "constraint,variable,element,coefficient,max\nfuel,energy_mwh,1,1,150"


def loads(*mw):
    return "load_mw\n" + "\n".join(map(str, mw))


def timed(first_hour, *mw, step=1):
    times = (
        np.datetime64("2030-07-01T00:00") + np.timedelta64(round(60 * (first_hour + k * step)), "m") for k in range(9)
    )
    return "time,load_mw\n" + "\n".join(f"{time},{own}" for time, own in zip(times, mw))


@pytest.fixture
def solve(tmp_path):
    def solved(load, start=None, now=None, scenario=None, **tables):
        return ucli.solve(study_of(tmp_path, line_case(), load=load, **tables), start=start, now=now, scenario=scenario)

    return solved


@pytest.mark.parametrize(
    ("tables", "planned", "later", "now", "cost"),
    [
        ({"units": "gen,initial_h,min_up_h\n2,-5,3"}, loads(110, 110, 110), loads(110, 50, 50), 2, 1400),
        ({"units": "gen,available\n2,0", "storage": BATTERY}, loads(60, 120), loads(60, 110), 2, 900),
        ({"units": "gen,ramp_up_mw_h\n1,10"}, loads(50, 55), loads(50, 80), 2, 1200),
        ({"constraints": FUEL}, loads(100, 50), loads(100, 80), 2, 1400),
        (
            {"units": "gen,initial_h,notice_h\n2,-5,2", "shed_price": 1000},
            loads(80, 80, 80, 80),
            loads(80, 110, 110, 110),
            2,
            23300,
        ),
        ({"units": "gen,initial_h,notice_h\n2,-5,4"}, loads(80, 80, 110), loads(80, 80, 120), 2, 2400),
        (
            {"units": "gen,initial_h,max_starts\n2,-5,1", "shed_price": 1000},
            loads(110, 50, 50),
            loads(110, 50, 110),
            3,
            11000,
        ),
        ({"units": "gen,initial_h,min_up_h\n2,-5,2"}, timed(22, 50, 110), timed(24, 50, 50), 1, 1200),
        ({"units": "gen,initial_h,min_up_h\n2,-5,1.5"}, timed(0, 110, 110), timed(1, 50, 50, step=0.5), "01:00", 600),
        # Gen 2 has stopped at 23:00, and falls from 60 MW through 40 to 20.
        ({"units": "gen,pmin_mw,shutdown_ramp_mw_h\n2,60,20"}, timed(22, 160, 60), timed(24, 60, 60, 60), 1, 2200),
    ],
)
def test_the_rest_goes_on_from_the_earlier_runs_state(solve, tables, planned, later, now, cost):
    assert solve(later, solve(planned, **tables), now, **tables).cost == pytest.approx(cost, rel=2e-4)


def test_a_run_that_was_planned_again_can_be_planned_again(solve, cli):
    tables = {"constraints": FUEL}
    second = solve(loads(60, 60, 20), solve(loads(60, 20, 20), **tables).run, 2, **tables)
    third = solve(loads(60, 60, 80), second.run, 3, **tables)
    assert (third.first_period, third.cost) == (3, pytest.approx(30 * 10 + 50 * 30, rel=2e-4))
    assert third.changes == [{"gen": 2, "period": 1, "on": True}]
    assert "against run 2, where period 1 is the study's period 3: gen 2 on in period 1" in cli("report").out


def test_now_needs_the_scenario_that_came_true_and_the_rest_may_have_scenarios(solve):
    tables = {"units": "gen,ramp_up_mw_h\n1,10", "scenarios": "scenario,period,load_mw\nlow,1,40\nhigh,1,70"}
    first = solve(loads(50, 50), **tables)
    with pytest.raises(ucli.InputError, match="needs --scenario, the one that came true: low, high"):
        solve(loads(50, 80), first, 2, **tables)
    costs = [solve(loads(50, 80), first, 2, name, **tables).cost for name in ("low", "high")]
    assert costs == pytest.approx([500 + 900, 800], rel=2e-4)
    assert solve(loads(50, 80), first.scenario("high"), 2, **tables).cost == pytest.approx(800, rel=2e-4)


@pytest.mark.parametrize(
    ("later", "options", "cause"),
    [
        (timed(5, 50), {"start": 1, "now": 1}, "that time is outside its horizon"),
        (timed(0.5, 50), {"start": 1, "now": 1}, "lies within one of its periods"),
        (timed(0, 50), {"start": 1, "now": 4}, "--now 4: give a period from 1 to 1"),
        (timed(0, 50), {"now": 1}, "--now needs --start"),
        (timed(0, 50), {"start": [[1], [1]], "now": 1}, "--now needs --start with the number of a run"),
        (timed(0, 50), {"start": 7}, "has no run 7"),
        (timed(0, 50), {"start": 1, "scenario": "a"}, "run 1 has no scenarios"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(solve, later, options, cause):
    solve(timed(0, 50, 50))
    with pytest.raises(ucli.InputError, match=cause):
        solve(later, **options)


def test_a_start_needs_the_same_system(solve):
    solve(loads(50))
    with pytest.raises(ucli.InputError, match=r"run 1 has 2 units, and case30\.m has 6"):
        ucli.solve("case30.m", start=1)


@pytest.mark.parametrize("method", ["hybrid", "lagrangian"])
def test_a_schedule_that_fails_will_do_as_a_start(tmp_path, method):
    study = study_of(tmp_path, line_case(), load=loads(50, 110))
    assert ucli.solve(study, start=[[1, 1], [0, 0]], method=method).cost == pytest.approx(1800, rel=2e-4)


def test_a_start_keeps_the_proven_cuts_of_the_periods_that_are_the_same(monkeypatch):
    study, begun = ucli.read("case30.m"), []
    first, load = ucli.solve(study), study.table("load")
    monkeypatch.setattr("ucli.api.inherit", lambda _, __, state, security: begun.append(state))
    ucli.solve(
        study.replace(load=load.assign(scale=load.scale * [1, 1, 1, 0.9, 0.9, 0.9])), start=first, max_iterations=1
    )
    assert {cut.period for cut in begun[0].bound.master.cuts} == {0, 1, 2} and begun[0].search.phase == "first"


@pytest.mark.parametrize("seed", seeds(6, 40))
def test_the_rest_of_an_optimal_day_costs_what_it_did_and_a_warm_run_what_a_cold_one_does(seed, tmp_path):
    files = random_market(seed) | {"shed_price": 300}
    study = study_of(tmp_path, **{name: text for name, text in files.items() if text})
    whole = ucli.solve(study, gap=0.01)
    if whole.cost is None:
        pytest.skip("the study has no schedule")
    warm = ucli.solve(study, gap=0.01, start=whole)
    assert warm.cost == pytest.approx(whole.cost, rel=3e-4) and warm.lower_bound <= whole.cost + 1e-6 * abs(whole.cost)
    with open_database(None) as database:
        past = verify.dispatch_costs(study.problem, Reader(database).best(whole.run).dispatch).until(1)
    rest = ucli.solve(study, gap=0.01, start=whole, now=2)
    assert past + rest.cost == pytest.approx(whole.cost, rel=5e-4)

"""`feasibility`: its repair, and its time limit."""

import numpy as np
import pytest

import ucli
from ucli.methods.search.undoing import Undoing
from ucli.workers.deadline import Stopped

DC_SCHEDULE = np.array([[1] * 6] * 3 + [[0] * 6] * 2 + [[0, 0, 1, 1, 1, 0]], dtype=bool)


def test_a_repair_needs_each_of_its_changes_and_is_the_schedule_that_its_run_stores():
    study = ucli.read("case30.m")
    check = ucli.check(DC_SCHEDULE, study, repair=True, workers=1)
    repaired = check.repaired.commitment
    assert (ucli.result(check.run).commitment == repaired).all() and ucli.result(check.run).cost == check.repaired.cost
    changes = np.argwhere(repaired != DC_SCHEDULE)
    assert len(changes) and check.repaired.cost < 12_790
    for unit, period in changes:
        undone = repaired.copy()
        undone[unit, period] = DC_SCHEDULE[unit, period]
        assert not ucli.check(undone, study, workers=1).feasible


def test_a_time_limit_before_the_verdict_gives_none(cli):
    np.savetxt("dc.csv", np.c_[1:7, DC_SCHEDULE], "%d", ",", header="gen,1,2,3,4,5,6", comments="")
    output = cli("feasibility", "case30.m", "--schedule", "dc.csv", "--time-limit", "0.001", status=3)
    assert "time limit is reached before the schedule is judged" in output.err and not output.out
    with pytest.raises(ucli.OutOfTime):
        ucli.check(DC_SCHEDULE, "case30.m", time_limit=0.001)


def test_a_repair_that_the_time_limit_cuts_short_keeps_the_verdict_and_what_it_has_found(monkeypatch, caplog):
    async def out_of_time(_):
        raise Stopped

    monkeypatch.setattr(Undoing, "undo_needless_changes", out_of_time)
    check = ucli.check(DC_SCHEDULE, "case30.m", repair=True, workers=1, time_limit=999)
    assert check.violations and check.repaired.feasible and "time limit has cut" in caplog.text

"""Stored runs keep the meaning that their tables had in ucli 0.1. The digests are those that it gives."""

import pytest

from tests.formats.test_table_notices import ISOLATED
from ucli.formats.editions import Edition
from ucli.formats.inputs import Inputs, build_problem
from ucli.formats.source import Source
from ucli.formats.tables import constraints_table
from ucli.problem.arrays import digest

CHANGED = {
    "load on an isolated bus": ("load", "load_mw\n80", "c5770e449c87934630d0432c"),
    "unnamed times": ("load", ",scale\n2030-01-01 00:00,1\n2030-01-01 00:15,0.5", "5a7b0a037b621b54f327d266"),
    "NaN as a plant": ("units", "gen,plant,zone,name\n1,NaN,nan,#N/A\n2,NaN,,", "36a566affcd4ce09b540c774"),
    "intervals as offsets": (
        "load",
        "time,scale\n2030-01-01 00:00-01:00,1\n2030-01-01 01:00-02:00,0.5",
        "19f5e6a38b5f4eb02164fdc1",
    ),
    "clocks go forward": (
        "load",
        "time,scale\n2030-03-31 01:00,1\n2030-03-31 03:00,1\n2030-03-31 04:00,1",
        "19f5e6a38b5f4eb02164fdc1",
    ),
}


def digest_of(role, text, edition):
    files = {"case": Source("tiny.m", ISOLATED.encode()), role: Source("table.csv", text.encode())}
    return digest(build_problem(Inputs(files, 1, "mva", edition)))


@pytest.mark.parametrize(("role", "text", "released"), CHANGED.values(), ids=CHANGED)
def test_changed_meanings_are_kept(role, text, released):
    assert digest_of(role, text, Edition.FIRST) == released
    assert digest_of(role, text, Edition.SECOND) != released


def test_what_is_now_refused_is_still_read(monkeypatch):
    monkeypatch.setattr(constraints_table, "_MOST_ROWS", 0)
    terms = "constraint,variable,element,coefficient,max\na,p_mw,1,1,90\na,p_mw,2,1,"
    assert digest_of("constraints", terms, Edition.FIRST)
    assert digest_of("load", ",scale\n00:00,1\nnoon,1", Edition.FIRST) == digest_of("load", "scale\n1", Edition.FIRST)

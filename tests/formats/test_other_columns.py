"""A column that ucli does not know is refused, unless it plainly only describes."""

import logging

import pytest

from tests.formats.test_names_and_times import TERMS
from tests.support import problem_of, study_of
from ucli import InputError
from ucli.formats.tables.schema import UNITS
from ucli.formats.tables.spelling import suggestion

TWO_BLOCKS = "gen,mw,price,{}\n1,90,25,{}\n1,30,2,{}"


@pytest.mark.parametrize(
    ("role", "text", "title"),
    [
        ("units", "gen,{}\n1,mothballed", "state"),
        ("storage", "name,bus,energy_mwh,discharge_mw,{}\nupper,1,9,9,lower", "flows_into"),
        ("offers", TWO_BLOCKS.format("{}", "energy", "energy"), "product"),
        ("offers", TWO_BLOCKS.format("{}", "energy", "regulation"), "type"),
        ("offers", TWO_BLOCKS.format("{}", "reg_up", "reg_up"), "type"),
        ("constraints", TERMS + ",{}\nfloor,p_mw,1,1,50,at least", "sense"),
        ("constraints", TERMS + ",{}\nfloor,p_mw,1,1,50,>=", "type"),
        ("constraints", TERMS + ",{}\na,p_mw,1,1,50,wet\nb,p_mw,1,1,40,dry", "scenario"),
        ("controls", "kind,element,min,max,{}\nshunt,1,0,5,locked", "mode"),
        ("contingencies", "contingency,kind,element,{}\na,gen,2,close", "action"),
        ("load", "{},load_mw\n1,50\n1,60\n2,70\n2,80", "scenario"),
        ("load", "{},load_mw\nlow,50\nlow,60\nhigh,70\nhigh,80", "model"),
        ("load", "hour,{},load_mw" + "".join(f"\n{row % 24},{row // 24},50" for row in range(48)), "version"),
    ],
)
def test_what_may_change_the_meaning_is_refused_until_it_is_called_a_note(role, text, title):
    with pytest.raises(InputError, match=f"tiny.{role}.csv: .*'{title}'.*add the word note to its title"):
        problem_of(**{role: text.format(title)})
    problem_of(**{role: text.format(f"{title} (note)")})


@pytest.mark.parametrize(
    ("role", "text"),
    [
        ("units", "gen,Unit type,Manufacturer,year_built,cost_source,status\n1,CT,Acme,1999,survey,"),
        ("offers", "gen,mw,price,offer_id,fuel\n1,90,25,a,coal\n1,30,2,b,coal\n2,80,9,c,gas"),
        ("load", "id,scenario,day_type,load_mw\n7,base,workday,50\n9,base,holiday,60"),
        ("load", "time,type,load_mw\n01:00,actual,50\n02:00,actual,50\n03:00,forecast,60"),
    ],
)
def test_what_describes_is_left_out_with_a_warning(role, text, tmp_path, caplog):
    caplog.set_level(logging.INFO, "ucli")
    study_of(tmp_path, **{role: text})
    (warning,) = (record.message for record in caplog.records if record.levelno == logging.WARNING)
    assert "columns that are not used" in warning and "using" in caplog.text


def test_offers_as_markets_and_accountants_write_them():
    offers = "gen;Segment;mw;price\n1;1;30;(5,50)\n1;2;30; $ -   \n1;3;30;-€ 2\n1;4;30;($1.200,00)"
    assert problem_of(offers=offers).offers.price.ravel().tolist() == [-1200, -5.5, -2, 0]
    with pytest.raises(InputError, match="row 3: block 1 is repeated from row 2"):
        problem_of(offers=TWO_BLOCKS.format("block", 1, 1))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[("min_dwon_h", "min_down_h"), ("MustRun", "must_run"), ("pmax", "pmax_mw"), ("ramp_up", "ramp_up_mw_h")],
        *(
            (typed, "")
            for typed in ("inertia_s", "qmax_mw", "max_up_h", "fuel_cost", "initial", "startup_h", "plant_2")
        ),
    ],
)
def test_only_a_slip_of_spelling_gets_a_suggestion(typed, meant):
    assert suggestion(typed, UNITS) == f"; did you mean {meant!r}?" * bool(meant)

"""Inf as a limit must not cut off the optimum. The lines here lose nothing, so the costs can be worked out exactly."""

import pytest

import ucli
from tests.support import case_text, opf_with_all_on, problem_of, write_study


def bus(number, kind=3, load=0):
    return f"{number} {kind} {load} 0 0 0 1 1 0 110 1 1.1 0.9"


def gen(at, pmax="Inf", pmin=0, qmax=100, qmin=-100):
    return f"{at} 0 0 {qmax} {qmin} 1 100 1 {pmax} {pmin}"


def cost(price, square=0):
    return f"2 0 0 3 {square} {price} 0"


def dc_line(start, end, pmin=0, loss=0):
    return f"{start} {end} 1 0 0 0 0 1 1 {pmin} Inf 0 0 0 0 0 {loss}"


def line(rating=0):
    return f"1 2 0 0.02 0 {rating} 0 0 0 0 1 -360 360"


def remote_supply(*dc_lines, relays=()):
    """Bus 2 takes 1000 MW. Power costs 10 nearby, and 5 at bus 3, which only DC lines reach."""
    return case_text(
        bus=[bus(1), bus(2, 1, 1000), bus(3), *map(bus, relays)],
        gen=[gen(1, 2000, qmax=900), gen(3, qmax=0, qmin=0)],
        gencost=[cost(10), cost(5)],
        branch=[line()],
        dcline=dc_lines,
    )


def one_bus(gens, costs):
    return case_text(bus=[bus(1, load=100)], gen=gens, gencost=costs, branch=[])


BUYER = gen(1, 0, "-Inf", 0, 0)
FREE_Q = gen(1, 80, qmax="Inf", qmin="-Inf")
DERIVED = {
    "dc-line": (remote_supply(dc_line(3, 2)), 5000),
    "both-ways": (remote_supply(dc_line(2, 3, "-Inf")), 5000),
    "parallel": (remote_supply(dc_line(3, 2), dc_line(3, 2)), 5000),
    "chain": (remote_supply(dc_line(3, 4, loss=0.2), dc_line(4, 5), dc_line(5, 2), relays=(4, 5)), 6250),
    # The marginal cost meets the buyer's price of 30 at 1000 MW.
    "rising-cost": (one_bus([gen(1), BUYER], [cost(10, 0.01), cost(30)]), 20_000 - 30 * 900),
    "falling-bid": (one_bus([gen(1), BUYER], [cost(10), cost(30, 0.01)]), 1000 - 10_000),
    "buy-dear-sell-cheap": (one_bus([gen(1), BUYER], [cost(30), cost(10)]), 3000),
    "free-q": (one_bus([FREE_Q, FREE_Q], [cost(10), cost(30)]), 1400),
}


def limit_notices(text):
    notices = []
    problem = problem_of(text, notify=notices.append)
    return problem, [notice for notice in notices if "Inf" in notice]


@pytest.mark.parametrize("name", DERIVED)
def test_a_derived_limit_keeps_the_optimum_and_needs_no_notice(name):
    text, optimum = DERIVED[name]
    problem, notices = limit_notices(text)
    assert opf_with_all_on(problem)[1] == pytest.approx(optimum, rel=1e-5)
    assert notices == []


def test_an_unlimited_unit_behind_an_unlimited_dc_line_serves_the_load_with_a_range_to_match(tmp_path):
    study = ucli.read(write_study(tmp_path, DERIVED["dc-line"][0], load="load_mw\n100"))
    result = ucli.solve(study, workers=1)
    assert result.cost == pytest.approx(500, rel=1e-4)
    assert result.lower_bound <= 500.01
    assert study.problem.units.pmax_mw[1] == 101


def test_a_limit_on_current_lets_more_power_pass_than_its_rating():
    text = case_text(
        bus=[bus(1), bus(2, 1, 500)],
        gen=[gen(1, qmax=0, qmin=0), gen(2, 500)],
        gencost=[cost(5), cost(10)],
        branch=[line(rating=100)],
    )
    dispatch, _ = opf_with_all_on(problem_of(text, flow_limit="current"))
    assert dispatch.p_mw[0, 0] == pytest.approx(110, abs=0.1)


@pytest.mark.parametrize("period", ["", 1])
def test_a_constraint_may_ask_for_more_than_the_load(period):
    constraints = f"constraint,variable,element,coefficient,min,max,period\nexport,p_mw,2,1,-9000,-8000,{period}"
    problem = problem_of(DERIVED["buy-dear-sell-cheap"][0], constraints=constraints)
    assert opf_with_all_on(problem)[1] == pytest.approx(30 * 8100 - 10 * 8000)


def test_where_no_limit_follows_a_notice_gives_the_one_chosen():
    problem, (notice,) = limit_notices(one_bus([gen(1), BUYER], [cost(10), cost(30)]))
    assert f"for P of gen 1, P of gen 2, so Inf is read as {problem.units.pmax_mw[0]:,.0f}" in notice


def test_a_loop_of_unlimited_dc_lines_gets_a_generous_limit():
    problem, (notice,) = limit_notices(remote_supply(dc_line(3, 2, "-Inf"), dc_line(3, 2, "-Inf")))
    assert "DC line 1 (from end)" in notice
    assert opf_with_all_on(problem)[1] == pytest.approx(5000, rel=1e-5)

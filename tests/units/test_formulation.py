"""The rows that tighten the LP must cut off nothing that the rules allow, and must not overstate any cost."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.support import line_case, problem_of
from ucli import verify
from ucli.units.commitment.rules import Rules
from ucli.units.dispatch.ranges import output_range
from ucli.units.highs import solve_lp
from ucli.units.linear import Lp
from ucli.units.master import MasterMatrix

PERIODS = 7
ONE_UNIT = line_case(gen=["1 0 0 100 -100 1 100 1 100 10"], gencost=["1 0 0 4 0 0 30 300 60 900 100 2500"])


def random_unit(seed):
    random = np.random.default_rng(seed)
    draw, pick = random.uniform, random.choice
    unit = {
        "min_up_h": pick([0, 2, 3, 5]),
        "min_down_h": pick([0, 1, 2]),
        "initial_h": pick([-3, -1, 6]),
        "start_cost": 100,
        "warm_start_cost": 250,
        "warm_after_h": 2.5,
        "cold_start_cost": 700,
        "cold_after_h": 4,
        **{column: draw(10, 40) for column in ("ramp_up_mw_h", "ramp_down_mw_h", "startup_mw", "shutdown_mw")},
    }
    load = {"hours": pick([0.5, 1, 1, 2], PERIODS), "scale": [1] * PERIODS}
    load["available_1"] = 1 * (np.arange(PERIODS) != random.integers(2 * PERIODS))
    load |= {"spin_up": [1e-9] + [0] * (PERIODS - 1)} if seed % 3 == 0 else {}
    units = f"gen,{','.join(unit)}\n1,{','.join(map(str, unit.values()))}"
    rows = [load, *zip(*load.values())]
    return problem_of(ONE_UNIT, units=units, load="\n".join(",".join(map(str, row)) for row in rows))


def model_of(problem):
    model = MasterMatrix(problem)
    return model, model.program.with_rows(model.first_tangents())


@pytest.mark.parametrize("seed", range(12))
def test_every_allowed_plan_is_priced_exactly_at_its_highest_outputs(seed):
    problem = random_unit(seed)
    rules, (model, program), tried = Rules(problem), model_of(problem), 0
    for bits in itertools.product([False, True], repeat=PERIODS):
        on = np.array([bits])
        reach = output_range(rules, on)
        if verify.check_schedule(problem, on) or reach.stuck.any():
            continue
        fixed, columns = model.near(program, on, False), model.compiled.above[0]
        is_there = columns >= 0
        fixed.low[columns[is_there]] = fixed.high[columns[is_there]] = (reach.high - on * problem.low)[0, is_there]
        running = (on * problem.hourly_cost(reach.high)) @ problem.periods.hours
        assert solve_lp(Lp(fixed), 10).bound == pytest.approx((running + rules.switching_cost(on))[0], abs=1e-3)
        tried += 1
    assert tried


def cheapest_with(problem, share, output=None):
    model, program = model_of(problem)
    low, high = program.low.copy(), program.high.copy()
    low[model.binary] = high[model.binary] = share
    if output is not None:
        low[model.compiled.above[0]] = np.subtract(output, 10 * np.array(share))
    solution = solve_lp(Lp(replace(program, low=low, high=high)), 10)
    return solution and solution.bound


def test_a_sliver_of_a_stop_makes_only_a_sliver_of_the_starts_hot():
    units = "gen,initial_h,start_cost,cold_start_cost,cold_after_h\n1,-9,0,1000,6"
    share = [0.25, 0, 0.25, 0.5, 0.75, 1]
    assert cheapest_with(problem_of(ONE_UNIT, 6, units=units), share) == pytest.approx(100 * sum(share) + 1000)


@pytest.mark.parametrize(("mw", "is_allowed"), [(69.9, True), (70.1, False)])
def test_a_share_that_has_started_lately_is_still_ramping(mw, is_allowed):
    """Half of the unit can give 50 MW. The other half is an hour past its start, at half of 10 + 30 MW."""
    problem = problem_of(ONE_UNIT, 3, units="gen,initial_h,min_up_h,startup_mw,ramp_up_mw_h\n1,9,3,10,30")
    assert bool(cheapest_with(problem, [0.5, 1, 1], [5, 10, mw])) == is_allowed


def test_a_share_that_is_starting_does_not_make_the_rest_cheaper():
    """In the second hour, one half is at its start-up limit of 10 MW, so the other is at 100 MW."""
    problem = problem_of(ONE_UNIT, 2, units="gen,initial_h,startup_mw\n1,9,10")
    assert cheapest_with(problem, [0.5, 1], [5, 55]) == pytest.approx(50 + (100 + 2500) / 2, abs=0.5)

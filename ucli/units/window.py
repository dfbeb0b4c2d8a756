"""A window of the horizon as a problem of its own, and the state that crosses from one window to the next."""

from ucli.problem import Dispatch, Problem
from ucli.problem.stacking import in_periods
from ucli.problem.window import Window, WindowState
from ucli.units.commitment import carry_over
from ucli.units.dispatch.rules import DISPATCH_RULES


def problem_in(problem: Problem, window: Window) -> Problem:
    part = in_periods(problem, window.periods)
    for rule in DISPATCH_RULES:
        part = rule.in_window(problem, window, part)
    return carry_over.in_window(problem, window, part)


def state_after(problem: Problem, before: WindowState, kept: Dispatch) -> WindowState:
    """Returns the state after `kept`, the dispatch of the periods that follow the state `before`."""
    after = carry_over.carried_over(problem, before, kept)
    for rule in DISPATCH_RULES:
        after = rule.carried_over(problem, before, kept, after)
    return after


def first_part(problem: Problem, periods: int) -> Problem:
    """Returns the problem of the periods that an unfinished rolling run has done."""
    if periods == len(problem.periods):
        return problem
    return problem_in(problem, Window(WindowState.at_start(problem), periods, periods))

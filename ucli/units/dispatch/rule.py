"""What a dispatch rule can say, and the three things that it works on: an LP, the periods' boxes and a window."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from ucli.problem import Dispatch, Flags, Floats, Ints, Problem
from ucli.problem.window import Window, WindowState
from ucli.units.builder import Builder
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.schedule import Schedule
from ucli.units.expressions import Linear


@dataclass
class DispatchModel:
    """The variables that all rules share, in the master problem or in the dispatch LP."""

    lp: Builder
    rules: Rules
    schedule: Schedule
    output: Linear  # every unit's P above every unit's Q, by period
    held: Linear  # reserve, by product, unit and period
    has_q_on_trajectory: bool  # the master has none, and its cuts count that Q at its best
    tolerance_mw: float = 0.0  # by which limits are wider, so that the master allows what the verifier does
    energy_trace: float = 0.0  # the MWh that stores and budgets may lack, as earlier windows leave them
    miss_price: float = math.inf  # in $/MWh, at which even a hard reserve requirement or budget may be missed
    reserve_relief_mw: float = 0.0  # Every reserve requirement is lower by this.
    # The rules leave here what others need of their variables and rows.
    variables: dict[str, Linear] = field(default_factory=dict)
    rows: dict[str, Ints] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.rules.problem

    @cached_property
    def p(self) -> Linear:
        return self.output[: len(self.rules.units)]

    @cached_property
    def q(self) -> Linear:
        return self.output[len(self.rules.units) :]

    @cached_property
    def p_while_on(self) -> Linear:
        return self.p - self.schedule.trajectory_mw

    @cached_property
    def has_q(self) -> Linear:
        """The share of each unit whose Q is in the model."""
        return self.schedule.on + self.schedule.on_trajectory * self.has_q_on_trajectory

    def reserve_beside_p(self, is_up: bool) -> Linear:
        """Returns what each unit holds of the products that take room on that side of its P."""
        reserves = self.problem.reserves
        return self.held[reserves.sides[int(not is_up)] if reserves else slice(0)].sum(0)

    @cached_property
    def reserve_within_ramp(self) -> Linear:
        """The reserve that must fit into the upward ramp, and under the start-up and shut-down limits."""
        reserves = self.problem.reserves
        return self.reserve_beside_p(is_up=True) * bool(reserves and not reserves.ignore_ramps)

    def begin(self, rule: str, unit_cannot: str) -> None:
        self.lp.begin(rule, "{} cannot " + unit_cannot, self.rules.units.labels)


@dataclass
class Boxes:
    """Boxes are limits around a plan, by unit and period. Whatever each period does within them, every rule is kept."""

    problem: Problem
    on: Flags
    p_mw: Floats  # as planned
    reserve_mw: Floats  # as planned
    weight: Floats  # of each period, by which they share the room that the plan leaves
    low_mw: Floats
    high_mw: Floats
    headroom_mw: Floats  # the most P plus upward reserve
    footroom_mw: Floats | None = None  # the least P less downward reserve; NaN where that is Pmin
    budget_share: Floats | None = None  # the least and the most in an hour, by budget and period


class DispatchRule:
    """A rule overrides what applies to it. The verifier states every rule again, apart from all this."""

    joins_periods: ClassVar[bool] = False  # the multipliers of its rows then become coupling prices

    def add_rows(self, model: DispatchModel) -> None:
        """Add its variables, costs and rows."""

    def narrow(self, boxes: Boxes) -> None:
        """Narrow the boxes in place, so that the rule is kept whatever each period does within its own."""

    def loosened(self, problem: Problem) -> Problem:
        """Widen the rule as far as the verifier tolerates, which is what a proof of infeasibility needs."""
        return problem

    def trimmed(self, rules: Rules, dispatch: Dispatch) -> Dispatch:
        """Make a dispatch that keeps the rule within a solver's tolerances keep it to the last digit."""
        return dispatch

    def carried_over(self, problem: Problem, before: WindowState, kept: Dispatch, after: WindowState) -> WindowState:
        """Add to the state `after` a window's kept periods what the rule must remember of them."""
        return after

    def in_window(self, problem: Problem, window: Window, part: Problem) -> Problem:
        """Make the rule go on, in the window's `part` of the problem, from the state at the window's start."""
        return part

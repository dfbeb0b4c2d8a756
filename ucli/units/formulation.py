"""The units' side of the master problem: a schedule of variables under every dispatch rule.

Running costs and the network are added later, as tangents and cuts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ucli.problem import Ints
from ucli.units.builder import Builder, RowBlock
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.schedule import Schedule
from ucli.units.commitment.switching import add_schedule
from ucli.units.commitment.twins import first_twins
from ucli.units.dispatch.constraints import add_constraints_on_outputs
from ucli.units.dispatch.rule import DispatchModel
from ucli.units.dispatch.rules import DISPATCH_RULES
from ucli.units.expressions import Linear
from ucli.units.linear import LinearProgram


@dataclass(frozen=True)
class Compiled:
    """The model in matrix form. Its columns are listed by unit or output, and by period; −1 is none."""

    program: LinearProgram
    on: Ints
    count: Ints  # how many are on of a unit and its twins, under the first of them
    start: Ints
    stop: Ints
    above: Ints  # how far an output lies above its least value: output = low·on + above
    rise: Ints  # how far it can move after a contingency, as is the next
    fall: Ints
    trajectory_mw: Ints
    on_trajectory: Ints
    charging: Ints  # the binaries of the stores
    period: Ints  # of each column
    first_twin: Ints  # of each unit
    twin_column: Ints  # of each column: the same one of its unit's first twin
    blocks: list[RowBlock]

    @cached_property
    def rule(self) -> np.ndarray:
        """The name of each row's rule."""
        return np.repeat([block.heading.rule for block in self.blocks], [len(block.element) for block in self.blocks])

    @property
    def failures(self) -> list[str]:
        """Say for each row what it means if it must be broken."""
        return [heading.failure.format(heading.names[k]) for heading, elements in self.blocks for k in elements]


def compile_model(rules: Rules) -> Compiled:
    problem, lp = rules.problem, Builder()
    schedule = add_schedule(lp, rules)
    model, above = _add_dispatch(lp, rules, schedule)
    first_twin = first_twins(problem)
    count = _count_twins(lp, rules, schedule.on, first_twin)
    period, twin_column = np.zeros((2, lp.width), dtype=int)
    for columns, is_by_unit in lp.variables:
        exists = columns >= 0
        period[columns[exists]] = exists.nonzero()[-1]
        twin_column[columns[exists]] = (columns[..., first_twin, :] if is_by_unit else columns)[exists]
    rise, fall = (np.r_[model.variables[name].columns, np.full(problem.shape, -1)] for name in ("rise", "fall"))
    return Compiled(
        program=lp.program(),
        on=schedule.on.columns,
        count=count,
        start=schedule.start.columns,
        stop=schedule.stop.columns,
        above=above.columns.reshape(problem.low.shape),
        rise=rise,
        fall=fall,
        trajectory_mw=schedule.trajectory_mw.columns,
        on_trajectory=schedule.on_trajectory.columns,
        charging=model.variables.get("is_charging", Linear.of(0)).column,
        period=period,
        first_twin=first_twin,
        twin_column=twin_column,
        blocks=lp.blocks,
    )


def _add_dispatch(lp: Builder, rules: Rules, schedule: Schedule) -> tuple[DispatchModel, Linear]:
    """Add the dispatch of one scenario. Also return how far each output lies above its least value."""
    problem = rules.problem
    low, span = (values.reshape(2, *problem.shape) for values in (problem.low, problem.high - problem.low))
    above = lp.add_variables(0, span, schedule.on.has_terms & (span > 0))
    is_p = np.array([True, False])[:, None, None]
    output = (low * schedule.on + above + is_p * schedule.trajectory_mw).reshape(*problem.low.shape)
    holdable_mw = problem.holdable_mw if problem.reserves else np.zeros((0, *problem.shape))
    held = lp.add_variables(0, holdable_mw, holdable_mw > 0)
    model = DispatchModel(
        lp,
        rules,
        schedule,
        output,
        held,
        has_q_on_trajectory=False,
        tolerance_mw=problem.tolerance_mw,
        energy_trace=problem.solver_tolerance_mw / 10,
    )
    for rule in DISPATCH_RULES:
        rule.add_rows(model)
    add_constraints_on_outputs(model)
    return model, above


def _count_twins(lp: Builder, rules: Rules, on: Linear, first_twin: Ints) -> Ints:
    """The tree branches on how many identical units are on. A unit without twins is counted by its own `on`."""
    twins = np.bincount(first_twin, minlength=len(first_twin))[:, None]
    count = lp.add_variables(0, twins, on.has_terms & (twins > 1))
    lp.begin("twins", "the units like {} cannot be counted", rules.units.labels)
    lp.require(count.equals(on.added_by(first_twin, len(first_twin))), count.has_terms)
    return np.where(twins == 1, on.columns, count.columns)

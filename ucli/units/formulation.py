"""The units' side of the master problem: a schedule of variables under every dispatch rule.

Running costs and the network are added later, as tangents and cuts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ucli.problem import Ints
from ucli.units.builder import Builder, RowBlock
from ucli.units.commitment.rules import Rules
from ucli.units.commitment.schedule import Schedule
from ucli.units.commitment.switching import add_schedule, add_switching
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
    costs: sparse.csr_array  # by scenario and column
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
    period: Ints  # of each column, within its scenario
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
        return [heading.failure.format(heading.names[k]) for heading, elements, _ in self.blocks for k in elements]

    @property
    def scenario(self) -> Ints:
        """The scenario of each row."""
        return np.repeat([block.scenario for block in self.blocks], [len(block.element) for block in self.blocks])


def compile_model(rules: Rules) -> Compiled:
    """Each scenario gets a dispatch of its own. The units that do not start fast have one set of columns in all."""
    problem, lp, first_twin = rules.problem, Builder(), first_twins(rules.problem)
    is_fast = problem.scenarios.is_fast if problem.scenarios else np.zeros(len(problem.units), dtype=bool)
    lp.scenarios = list(range(len(rules.parts)))
    shared = add_switching(lp, rules.parts[0], ~is_fast)
    shared_count = _count_twins(lp, rules, shared[0], first_twin)
    by_scenario, charging = [], []
    for part in rules.parts:
        lp.scenarios, switching, count = [part.scenario], shared, shared_count
        if is_fast.any():
            own = add_switching(lp, part, is_fast)
            switching = [first + second for first, second in zip(shared, own)]
            count = np.maximum(count, _count_twins(lp, rules, own[0], first_twin))
        model, above = _add_dispatch(lp, part, add_schedule(lp, part, *switching))
        by_scenario.append(_columns(model, above) | {"count": count})
        charging.append(model.variables.get("is_charging", Linear.of(0)).column)
    period, twin_column = np.zeros((2, lp.width), dtype=int)
    for columns, is_by_unit in lp.variables:
        exists = columns >= 0
        period[columns[exists]] = exists.nonzero()[-1]
        twin_column[columns[exists]] = (columns[..., first_twin, :] if is_by_unit else columns)[exists]
    return Compiled(
        program=lp.program(problem.probabilities),
        costs=lp.costs(len(rules.parts)),
        charging=np.concatenate(charging),
        period=period,
        first_twin=first_twin,
        twin_column=twin_column,
        blocks=lp.blocks,
        **{name: np.hstack([columns[name] for columns in by_scenario]) for name in by_scenario[0]},
    )


def _columns(model: DispatchModel, above: Linear) -> dict[str, Ints]:
    of_q = np.full(model.problem.shape, -1)
    columns = {name: variables.columns for name, variables in model.schedule._asdict().items()}
    columns |= {name: np.r_[model.variables[name].columns, of_q] for name in ("rise", "fall")}
    return columns | {"above": above.columns.reshape(model.problem.low.shape)}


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

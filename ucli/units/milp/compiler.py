"""Builds the Pyomo model, and turns it into matrices."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from ucli.problem import Ints
from ucli.units.commitment import Compiled
from ucli.units.linear import LinearProgram, Rows
from ucli.units.milp import formulation
from ucli.units.milp.variables import NOT_BY_UNIT, Variables
from ucli.units.rules import Rules


def _of_first_twin(variable: Any, first_twin: Ints) -> Any:
    family = variable.parent_component()
    if family.local_name in NOT_BY_UNIT:
        return variable
    output, *rest = variable.index()
    kind, unit = divmod(output, len(first_twin))
    return family[kind * len(first_twin) + int(first_twin[unit]), *rest]


def _formulate(variables: Variables) -> dict[int, str]:
    """Add the costs and the rows. Returns, by the id of each row, what it means if that row must be broken."""
    model, subjects = variables.model, {}
    model.costs = pyo.Objective(expr=pyo.quicksum(formulation.costs(variables)))
    for name, groups in formulation.rules(variables).items():
        constraints = pyo.ConstraintList()
        model.add_component(name, constraints)
        for subject, rows in groups:
            for row in rows:
                subjects[id(constraints.add(row))] = subject
    return subjects


def compile_model(rules: Rules) -> Compiled:
    variables = Variables(rules)
    model, subjects = variables.model, _formulate(variables)
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    low, high = np.array([variable.bounds for variable in form.columns], dtype=float).T.copy()
    side, rhs = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    lower, upper = np.where(side <= 0, rhs, -np.inf), np.where(side >= 0, rhs, np.inf)
    rows = Rows(sparse.csr_array(form.A, dtype=float), lower, upper)

    column = {id(variable): index for index, variable in enumerate(form.columns)}

    def columns(variables: Any, shape: tuple[int, ...]) -> Ints:
        found = np.full(shape, -1)
        for cell, variable in variables.items():
            found[cell] = column[id(variable)]
        return found

    by_unit, by_output = rules.problem.shape, rules.problem.low.shape
    first_twin, on, twins_on = variables.first_twin, columns(model.on, by_unit), columns(model.twins_on, by_unit)
    is_first = (first_twin == np.arange(len(first_twin)))[:, None]
    return Compiled(
        program=LinearProgram(form.c.toarray()[0].astype(float), low, high, rows),
        on=on,
        count=np.where(is_first & (twins_on < 0), on, twins_on),
        start=columns(model.start, by_unit),
        stop=columns(model.stop, by_unit),
        above=columns(model.above, by_output),
        rise=columns(model.rise, by_output),
        fall=columns(model.fall, by_output),
        ramping=columns(model.ramping, by_unit),
        is_ramping=columns(model.is_ramping, by_unit),
        charging=np.array([column[id(own)] for own in getattr(model, "charging", {}).values()], dtype=int),
        period=np.array([variable.index()[1] for variable in form.columns]),
        first_twin=first_twin,
        twin_column=np.array([column[id(_of_first_twin(own, first_twin))] for own in form.columns]),
        rule=[row.constraint.parent_component().local_name for row in form.rows],
        subject=[subjects[id(row.constraint)] for row in form.rows],
    )

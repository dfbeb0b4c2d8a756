"""The exports to other tools share this way back from a converted case."""

from collections.abc import Callable, Container, Sequence

import numpy as np

from ucli.errors import InputError
from ucli.formats.fleet import live_dc_lines
from ucli.formats.inputs import case_of, read_inputs
from ucli.formats.matpower.case import Case, Element, Origin, element_label
from ucli.formats.source import some
from ucli.problem import Floats
from ucli.report.view import View


def origin_of(view: View, tool: str, elements_of: Callable[[str], Container]) -> tuple[Case, Origin]:
    """Return the run's case and its origin, and refuse another network. `elements_of` lists that one's by kind."""
    view.dispatch  # noqa: B018 - without a schedule, it raises the reason
    case = case_of(view.study.inputs)
    if not (origin := case.origin) or origin.tool != tool:
        raise InputError(f"run {view.run.id} is of {view.run.case}, which is not from {tool}")
    elements = [element for rows in (*origin.rows.values(), origin.stores.values()) for element in rows]
    elements += [load.element for load in origin.loads]
    known = {kind: elements_of(kind) for kind in dict(elements)}
    if lacking := [element_label(kind, name) for kind, name in elements if name not in known[kind]]:
        raise InputError(f"this is not the network of run {view.run.id}: it lacks {some(lacking)}")
    if any(len(case.matrices[matrix]) != len(rows) for matrix, rows in origin.rows.items()):
        raise InputError(f"run {view.run.id} has buses or branches that {tool}'s network has not; add them there")
    return case, origin


def dc_line_outputs(view: View, case: Case) -> Floats:
    """Return the P into the network, by row of mpc.dcline, end and period."""
    outputs = np.zeros((len(case.matrices["dcline"]), 2, view.dispatch.on.shape[1]))
    assert view.result.dcline_p_mw is not None
    outputs[live_dc_lines(case, view.problem.network)] = np.reshape(view.result.dcline_p_mw, (-1, *outputs.shape[1:]))
    return outputs


def served_load(view: View) -> tuple[Floats, Floats]:
    """Return the P and Q that are served, by row of mpc.bus and period. Load is shed at its power factor."""
    p, q, shed = view.result.load_p_mw, view.result.load_q_mvar, view.result.shed_mw
    assert p is not None and q is not None
    served = 1 if shed is None else 1 - shed / np.where(p > 0, p, np.inf)
    return served * p, served * q


def served_by_load(view: View) -> dict[Element, Floats]:
    """Return each named load's P and Q by period, after `scale_LOAD` and less its share of shedding."""
    if not (origin := case_of(view.study.inputs).origin) or not origin.loads:
        return {}  # as in runs of release 0.3, whose tables may be refused today
    reading = read_inputs(view.study.inputs)
    assert reading.named_loads is not None and view.result.load_p_mw is not None
    asked, (served, _) = view.result.load_p_mw, served_load(view)
    served_share = np.divide(served, asked, out=np.ones_like(asked), where=asked > 0)
    shares = dict(zip(view.problem.labels.bus_numbers.tolist(), served_share))
    names: Sequence[str | None] = reading.problem.scenarios.name if reading.problem.scenarios else [view.scenario]
    first = names.index(view.scenario) * reading.problem.horizon + view.result.first_period - 1
    return {
        (load.element[0], load.element[1]): drawn[:, first : first + asked.shape[1]] * shares[load.bus]
        for load, drawn in zip(origin.loads, reading.named_loads.swapaxes(0, 1))
        if load.bus in reading.problem.network.buses.number
    }


def shared_out(total: Floats, place: np.ndarray, parts: Floats) -> Floats:
    """Change the parts in proportion to their size, so that those at each place add up to its total."""

    def summed(values: Floats) -> Floats:
        sums = np.zeros(total.shape)
        np.add.at(sums, place, values)
        return sums[place]

    weight = np.where(summed(abs(parts)) > 0, abs(parts), 1.0)
    return parts + (total[place] - summed(parts)) * weight / summed(weight)


def stores_of(view: View, origin: Origin) -> list[tuple[str, Element | None]]:
    """Return each store's name, and what it is in the network unless it was added."""
    return [(name, origin.stores.get(name)) for name in view.result.storage_names or ()]

"""Writes a dispatch as a GO3 solution, and reads the commitment in one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ucli.formats.go3.devices import Devices
from ucli.formats.go3.files import DEVICE, LINE, SOLUTION, TRANSFORMER, content_of
from ucli.formats.go3.instance import Instance
from ucli.formats.go3.network import Grid
from ucli.formats.go3.records import Records
from ucli.formats.go3.reserves import KEYS
from ucli.formats.json_file import Entry
from ucli.formats.source import Ignored, Notify, Source, some
from ucli.problem import Dispatch, Flags, Floats, Problem
from ucli.problem.controls import NO_CONTROLS, SHIFT, SHUNT, TAP


def _listed(uids: Sequence[str], **fields: np.ndarray) -> list[dict[str, Any]]:
    lists = {name: (values + 0).tolist() for name, values in fields.items()}  # without −0.0 and true
    return [{"uid": uid} | {name: values[row] for name, values in lists.items()} for row, uid in enumerate(uids)]


def solution_of(source: Source, problem: Problem, dispatch: Dispatch) -> dict[str, Any]:
    """Return the solution's JSON. `source` is the problem's file."""
    go3 = Instance(source)
    grid, lines, count = Grid(go3), len(go3.lines), len(go3.devices)
    closed = np.repeat(grid.is_closed[:, None], len(go3.hours), axis=1)
    tm, ta = (settings[lines:] for settings in _transformer_settings(grid, problem, dispatch))
    at_from, at_to = (np.s_[count + end : count + 2 * len(go3.dc_lines) : 2] for end in (0, 1))
    p, q = -dispatch.p_mw / go3.base_mva, -dispatch.q_mvar / go3.base_mva
    lists = {
        "bus": _listed(go3.buses.uids, vm=dispatch.vm_pu, va=np.radians(dispatch.va_deg)),
        "shunt": _listed(go3.shunts.uids, step=_steps(grid, problem, dispatch)),
        DEVICE: _listed(go3.devices.uids, **_device_fields(go3, problem, dispatch)),
        LINE: _listed(go3.lines.uids, on_status=closed[:lines]),
        TRANSFORMER: _listed(go3.transformers.uids, on_status=closed[lines:], tm=tm, ta=ta),
        "dc_line": _listed(go3.dc_lines.uids, pdc_fr=p[at_from], qdc_fr=q[at_from], qdc_to=q[at_to]),
    }
    return {SOLUTION: lists}


def _device_fields(go3: Instance, problem: Problem, dispatch: Dispatch) -> dict[str, np.ndarray]:
    count, per_unit = len(go3.devices), Devices(go3).sign[:, None] / go3.base_mva
    on, held = dispatch.on[:count], {}
    if problem.reserves and dispatch.reserve_mw is not None:
        held = dict(zip(problem.reserves.products, dispatch.reserve_mw[:, :count] / go3.base_mva))
    outputs = {"on_status": on, "p_on": on * per_unit * dispatch.p_mw[:count], "q": per_unit * dispatch.q_mvar[:count]}
    return outputs | {key: held.get(product, 0.0 * on) for product, key in KEYS.items()}


def _settings(problem: Problem, dispatch: Dispatch, kind: str) -> Floats:
    none = np.zeros((0, dispatch.on.shape[1]))
    return (none if dispatch.settings is None else dispatch.settings)[(problem.controls or NO_CONTROLS).are(kind)]


def _transformer_settings(grid: Grid, problem: Problem, dispatch: Dispatch) -> tuple[Floats, Floats]:
    """Return the ratio and the shift of every branch."""
    tm, ta = (
        np.repeat(limits.mean(axis=0)[:, None], dispatch.on.shape[1], axis=1) for limits in (grid.ratio, grid.shift)
    )
    tm[grid.is_closed & (grid.ratio[0] < grid.ratio[1])] = _settings(problem, dispatch, TAP)
    ta[grid.is_closed & (grid.shift[0] < grid.shift[1])] = np.radians(_settings(problem, dispatch, SHIFT))
    return tm, ta


def _steps(grid: Grid, problem: Problem, dispatch: Dispatch) -> np.ndarray:
    steps = np.repeat(grid.steps[0][:, None], dispatch.on.shape[1], axis=1)
    steps[grid.is_control] = _settings(problem, dispatch, SHUNT) / grid.mvar_per_step[grid.is_control, None]
    return steps.round().astype(int)


def commitment_in(source: Source, problem: Problem, notify: Notify) -> Flags:
    """Return the commitment by row of mpc.gen and period. Devices are matched by their uids."""
    lists, periods = Entry(source.name, content_of(source)).part(SOLUTION), len(problem.periods)
    devices, names = Records.listed(lists, DEVICE, periods), problem.units.name[: problem.units.gen_count]
    devices.require(np.isin(devices.names, names), f"{problem.name} has no such uid")
    if lacking := sorted(set(names) - set(devices.names)):
        lists.refuse(f"{DEVICE} has no record for {some([*map(repr, lacking)])}")
    closed = {problem.labels.branch_names[row] for row in problem.network.branches.row if problem.labels.branch_names}
    for branches in (Records.listed(lists, kind, periods) for kind in (LINE, TRANSFORMER) if kind in lists.content):
        status = dict(zip(branches.names, branches.flags("on_status", by_period=True)))
        if switched := [name for name, on in status.items() if (on != (name in closed)).any()]:
            notify(Ignored(f"{source.name}: only its commitment is taken, and not the switching of {some(switched)}"))
    on = dict(zip(devices.names, devices.flags("on_status", by_period=True)))
    return np.array([on[name] for name in names])

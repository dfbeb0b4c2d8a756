"""Writes one period as the set points of a pandapower net, from which its own power flow gives the results."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import PANDAPOWER, package, quiet
from ucli.formats.matpower.case import element_label
from ucli.formats.pandapower.conversion import require_net
from ucli.formats.pandapower.elements import flags, numbers
from ucli.formats.pandapower.units import ENFORCED, SIGNS, is_reversed
from ucli.problem.controls import SHIFT, SHUNT
from ucli.report.exports.origin import dc_line_outputs, origin_of, served_by_load, served_load, shared_out, stores_of
from ucli.report.view import View

_ADDED = "ucli"  # marks the loads, shunts and stores that are added
_SET = ("ext_grid", "gen", "sgen", "load", "storage", "dcline", "shunt", "line", "trafo", "trafo3w", "impedance")
_AGREEMENT_PU, _TRACE_MW = 1e-4, 1e-9


def write_period(view: View, net: Any, wanted: Any) -> None:
    """The net is changed only if all goes well."""
    require_net(net)
    with quiet(PANDAPOWER):
        solved = _Writer(view, copy.deepcopy(net), view.period_of(wanted, "period")).solved()
    for name in solved:
        if name in (*_SET, "switch", "converged") or name.startswith("res_"):
            net[name] = solved[name]


class _Writer:
    def __init__(self, view: View, net: Any, period: int) -> None:
        self.view, self.net, self.period, self.pandapower = view, net, period, package(PANDAPOWER)
        self.case, self.origin = origin_of(view, PANDAPOWER, lambda kind: net[kind].index)
        self.vm_pu, self.va_deg = self._now("vm_pu"), self._now("va_deg")
        self.row_of_bus = {number: row for row, number in enumerate(view.problem.labels.bus_numbers.tolist())}
        self.injected = np.zeros(len(self.vm_pu), dtype=complex)  # by the elements that pandapower counts as load
        self.dispatched_loads: list[int] = []

    def _now(self, name: str) -> np.ndarray:
        return getattr(self.view.result, name)[:, self.period]

    def solved(self) -> Any:
        from ucli.formats.pandapower.survey import modelled_options

        self.net.user_pf_options = modelled_options(self.net)
        self._set_units()
        self._widen_enforced_limits()
        self._set_loads()
        self._set_stores()
        self._set_dc_lines()
        self._set_outages()
        flow = self._flow()
        if flow.branch_elements != [tuple(element) for element in self.origin.rows["branch"]]:
            raise InputError(f"this is not the net of run {self.view.run.id}: its branches differ")
        self._set_controls(flow)
        rows = self._rows_of_buses(flow)
        self._balance_buses(flow, rows)
        self._run_power_flow(rows)
        return self.net

    def _flow(self) -> Any:
        from ucli.formats.pandapower.network import after_runpp, flow_of

        return flow_of(after_runpp(self.net, max_iteration=1))

    def _rows_of_buses(self, flow: Any) -> pd.Series:
        """Return the case's row for each bus of the net, or NaN if it has none."""
        by_node = {
            flow.bus_rows[index]: row for row, (kind, index) in enumerate(self.origin.rows["bus"]) if kind == "bus"
        }
        return pd.Series(flow.bus_rows[self.net.bus.index], self.net.bus.index).map(by_node)

    def _set(self, kind: str, index: Any, **values: Any) -> None:
        for column, value in values.items():
            self.net[kind].loc[index, column] = value

    def _set_units(self) -> None:
        """A slack stays in service whatever it gives. A gen stays one only where the study has fixed its angle."""
        units = pd.DataFrame(self.origin.rows["gen"], columns=["kind", "index"])
        units["power"] = self._now("p_mw") + 1j * self._now("q_mvar")
        units["is_on"] = self._now("commitment") | (self._now("p_mw") != 0)
        units["bus"] = [self.row_of_bus[number] for number in self.view.problem.labels.gen_buses.tolist()]
        for kind, alike in units[units.kind != "xward"].groupby("kind"):
            index, bus, power = alike["index"].to_numpy(), alike.bus.to_numpy(), alike.power.to_numpy()
            table = self.net[kind].loc[index]
            is_slack = flags(table, "in_service") & (flags(table, "slack") | (kind == "ext_grid"))
            self._set(kind, index, in_service=alike.is_on.to_numpy() | is_slack)
            if kind == "ext_grid":
                self._set(kind, index, vm_pu=self.vm_pu[bus], va_degree=self.va_deg[bus])
            elif kind == "gen":
                self._set(kind, index, p_mw=power.real, vm_pu=self.vm_pu[bus], scaling=1.0)
                buses = self.view.problem.network_in(self.period).buses
                self._set(kind, index[is_slack], slack=np.isin(bus[is_slack], buses.row[buses.reference]))
            else:
                self._set_power(kind, index, bus, power)
            self.dispatched_loads += index.tolist() if kind == "load" else []

    def _widen_enforced_limits(self) -> None:
        """Keep `runpp` from clipping a set point that the study's tables, or a former `scaling`, have allowed."""
        for kind, options in ENFORCED.items():
            table = self.net[kind]
            for column in (name for name, option in options.items() if self.net.user_pf_options.get(option)):
                set_point = numbers(table, column)
                for limit, is_beyond in ((f"min_{column}", np.less), (f"max_{column}", np.greater)):
                    if (chosen := is_beyond(set_point, numbers(table, limit)) & flags(table, "in_service")).any():
                        table.loc[chosen, limit] = set_point[chosen]

    def _set_power(self, kind: str, index: Any, bus: Any, output: Any) -> None:
        set_point = SIGNS[kind] * output + 0.0
        self._set(kind, index, p_mw=set_point.real, q_mvar=set_point.imag, scaling=1.0)
        np.add.at(self.injected, bus, output)

    def _set_stores(self) -> None:
        """Set each store's power and state of charge. A store that the study has dropped is idle."""
        problem, buses = self.view.problem, self.view.problem.network.buses
        self._set("storage", [index for _, index in self.origin.stores.values()], p_mw=0.0, q_mvar=0.0)
        for store, (name, element) in enumerate(stores_of(self.view, self.origin)):
            assert problem.storage
            bus, energy = problem.units.bus[problem.storage.unit[store]], problem.storage.energy_mwh[store]
            index = element[1] if element else self._added_store(name, buses.number[bus], energy)
            output = self._now("storage_p_mw")[store] + 1j * self._now("storage_q_mvar")[store]
            self._set_power("storage", index, buses.row[bus], output)
            self._set("storage", index, soc_percent=100 * self._now("storage_mwh")[store] / (energy or np.inf))

    def _added_store(self, name: str, bus: int, energy_mwh: float) -> int:
        stores = self.net.storage
        if len(earlier := stores.index[(stores.name == name) & (stores.type == _ADDED)]):
            return earlier[0]
        return self.pandapower.create_storage(self.net, bus, 0, energy_mwh, name=name, type=_ADDED)

    def _set_dc_lines(self) -> None:
        index = [index for _, index in self.origin.rows["dcline"]]
        is_back = is_reversed(self.net.dcline.loc[index])
        sent = np.maximum(-dc_line_outputs(self.view, self.case)[:, 0, self.period], _TRACE_MW)  # 0 has no direction
        ends = [[self.row_of_bus[bus] for bus in self.case.column("dcline", end)] for end in ("F_BUS", "T_BUS")]
        at_from, at_to = np.where(is_back, self.vm_pu[ends[::-1]], self.vm_pu[ends]) if index else ([], [])
        self._set("dcline", index, p_mw=np.where(is_back, -sent, sent), vm_from_pu=at_from, vm_to_pu=at_to)

    def _set_outages(self) -> None:
        """Switch the branches that the study takes out or puts in."""
        problem, is_closed = self.view.problem, self.case.column("branch", "BR_STATUS") > 0
        lines = problem.network_in(self.period).branches
        is_closed[lines.row] = lines.is_closed
        is_switched = np.full(len(is_closed), "branches" in self.view.study.inputs.files)
        if in_service := problem.periods.in_service:
            is_switched[lines.row[in_service.element]] = True
        for row in np.flatnonzero(is_switched):
            kind, index = self.origin.rows["branch"][row]
            self._set(kind, index, **{"closed" if kind == "switch" else "in_service": bool(is_closed[row])})

    def _set_controls(self, flow: Any) -> None:
        from pandapower.pypower import idx_brch, idx_bus

        problem, net, settings = self.view.problem, self.net, self.view.dispatch.settings
        if not (controls := problem.controls) or settings is None:
            return
        for control, (kind, setting) in enumerate(zip(controls.kind, settings[:, self.period].tolist())):
            number = controls.number(control, problem.network)
            if kind == SHUNT:
                added = net.shunt.index[(net.shunt.name == _ADDED) & (net.shunt.bus == number)]
                index = added[0] if len(added) else self.pandapower.create_shunt(net, number, 0.0, name=_ADDED)
                net.shunt.loc[index, "q_mvar"] -= setting - flow.bus[flow.bus_rows[number], idx_bus.BS]
                continue
            element, now = self.origin.rows["branch"][number - 1], flow.branch[number - 1]
            trafo = net.trafo.loc[element[1]] if element[0] == "trafo" else None
            if trafo is not None and kind == SHIFT:
                net.trafo.loc[element[1], "shift_degree"] += setting - now[idx_brch.SHIFT]
            elif trafo is not None and _has_plain_taps(net.trafo.loc[[element[1]]]):
                ratio = (100 / trafo.tap_step_percent + trafo.tap_pos - trafo.tap_neutral) * setting / now[idx_brch.TAP]
                self._set("trafo", element[1], tap_pos=trafo.tap_neutral + ratio - 100 / trafo.tap_step_percent)
            else:
                cause = "that needs a two-winding transformer, and for a ratio a plain tap changer on its hv side"
                raise InputError(f"the {kind} of {element_label(*element)} cannot be set in pandapower: {cause}")

    def _set_loads(self) -> None:
        """Give each load what the study serves of it."""
        if served := served_by_load(self.view):
            p_mw, q_mvar = np.array(list(served.values()))[:, :, self.period].T
            self._set("load", [index for _, index in served], p_mw=p_mw, q_mvar=q_mvar, scaling=1.0)

    def _balance_buses(self, flow: Any, rows: pd.Series) -> None:
        """Added loads make up what a bus still lacks, such as the scaling of a motor, or a load's voltage response."""
        is_short = self._lacking(flow).any(axis=0)
        if len(bare := np.setdiff1d(np.flatnonzero(is_short), rows[self._balancing_loads().bus])):
            self.pandapower.create_loads(self.net, self.view.problem.labels.bus_numbers[bare], 0.0, name=_ADDED)
            flow = self._flow()  # as a bus follows its voltage by the mean of its loads
        loads = self._balancing_loads()
        loads = loads[rows[loads.bus].isin(np.flatnonzero(is_short)).to_numpy()]
        place = rows[loads.bus].to_numpy(int)
        for column, lacking in zip(("p_mw", "q_mvar"), self._lacking(flow)):
            drawn = numbers(loads, column) * numbers(loads, "scaling")
            total = np.bincount(place, drawn, len(lacking)) + lacking
            self._set("load", loads.index, **{column: shared_out(total, place, drawn)}, scaling=1.0)

    def _lacking(self, flow: Any) -> np.ndarray:
        """Return the P and the Q by which the net's load falls short of the study's, by row of the case's buses."""
        from pandapower.pypower import idx_bus

        is_in_net = np.array([kind == "bus" for kind, _ in self.origin.rows["bus"]])
        is_in_net &= np.isin(np.arange(len(is_in_net)), self.view.problem.network.buses.row)
        buses = self.view.problem.labels.bus_numbers
        nodes = flow.bus[flow.bus_rows[np.where(is_in_net, buses, buses[0])]].T
        by_current, by_impedance = nodes[[idx_bus.CID_P, idx_bus.CID_Q]], nodes[[idx_bus.CZD_P, idx_bus.CZD_Q]]
        factor = 1 + by_current * (self.vm_pu - 1) + by_impedance * (self.vm_pu**2 - 1)
        drawn = np.array(served_load(self.view))[:, :, self.period] - [self.injected.real, self.injected.imag]
        lacking = drawn / factor - nodes[[idx_bus.PD, idx_bus.QD]]
        return np.where(is_in_net & (abs(lacking) > _TRACE_MW), lacking, 0)

    def _balancing_loads(self) -> pd.DataFrame:
        """Return the loads that were added or, where the stored network names no loads, all that are fixed."""
        loads, named = self.net.load, [load.element[1] for load in self.origin.loads]
        is_free = ~loads.index.isin([*self.dispatched_loads, *named]) & ((loads.name == _ADDED) | (not named))
        return loads[flags(loads, "in_service") & is_free]

    def _run_power_flow(self, rows: pd.Series) -> None:
        net, view = self.net, self.view
        buses = view.problem.network_in(self.period).buses
        is_live = rows.isin(buses.row[buses.is_energised]).to_numpy()
        place = rows.fillna(0).to_numpy(int)
        vm_pu = np.where(is_live, self.vm_pu[place], 1.0)
        doubt = "so the net is not the study's, or has been changed since"
        try:
            self.pandapower.runpp(net, numba=False, max_iteration=30)
        except (self.pandapower.LoadflowNotConverged, UserWarning) as error:
            raise InputError(f"runpp fails at the set points of period {self.period + 1} ({error}), {doubt}") from error
        error_pu = np.nan_to_num(abs(net.res_bus.vm_pu.to_numpy() - vm_pu), nan=np.inf)
        if error_pu[is_live].max() > _AGREEMENT_PU:
            worst = np.flatnonzero(is_live)[error_pu[is_live].argmax()]
            found = f"{net.res_bus.vm_pu.iloc[worst]:.4f} p.u. at bus {net.bus.index[worst]}, not {vm_pu[worst]:.4f}"
            raise InputError(f"runpp gives {found}, {doubt}")
        for column, name in (("lam_p", "price_p"), ("lam_q", "price_q")):
            net.res_bus[column] = np.where(is_live, self._now(name)[place], np.nan)


def _has_plain_taps(trafo: pd.DataFrame) -> bool:
    """Tell whether the tap position of this one transformer changes its ratio, and nothing else."""
    tap = trafo.iloc[0]
    is_plain = tap.tap_changer_type == "Ratio" and tap.tap_side == "hv" and not flags(trafo, "tap_dependency_table")[0]
    return bool(is_plain and flags(trafo, "tap_step_percent")[0] and not flags(trafo, "tap_step_degree")[0])

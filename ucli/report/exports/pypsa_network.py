"""Writes a result as a PyPSA network's outputs, with the set points from which its power flow gives them again."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.converted import PYPSA, quiet
from ucli.formats.fleet import live_dc_lines
from ucli.formats.matpower.case import Element
from ucli.formats.pypsa.components import KINDS, SIZES, Components
from ucli.formats.pypsa.conversion import require_network
from ucli.formats.remarks import Remarks
from ucli.formats.source import some
from ucli.formats.study_tables import period_index
from ucli.problem import Floats
from ucli.report.exports.origin import dc_line_outputs, origin_of, served_by_load, served_load, shared_out, stores_of
from ucli.report.view import View

log = logging.getLogger("ucli")
_TRACE_MW = 1e-9


def write_result(view: View, network: Any) -> None:
    require_network(network)
    writer = _Writer(view, network)
    with quiet(PYPSA):
        writer.write()
    problem, files = view.problem, view.study.inputs.files
    unwritten: dict[str, object] = {"controls": problem.controls, "outages by period": problem.periods.in_service}
    unwritten |= {f"the replaced {name}": name in files for name in ("buses", "branches")}
    if names := [name for name, is_used in unwritten.items() if is_used]:
        log.warning("the network does not get %s, so its pf may give other voltages", some(names))


def _snapshots_of(view: View, snapshots: pd.Index) -> pd.Index:
    """Match periods to snapshots by time if both have times, and else from the first on. PyPSA's times mean UTC."""
    periods, study = period_index(view.problem), view.study
    if isinstance(periods, pd.DatetimeIndex) and isinstance(snapshots, pd.DatetimeIndex):
        if (places := snapshots.get_indexer(periods.tz_convert(None) if periods.tz else periods)).min() < 0:
            cause = f"the network has no snapshot at {periods[places.argmin()]}, a period of run {view.run.id}"
            raise InputError(cause + "; snapshots are taken as UTC" * bool(periods.tz))
        return snapshots[places]
    snapshots = snapshots[view.result.first_period - 1 :]
    if len(snapshots) < len(periods) or (len(snapshots) > study.problem.horizon and not study.inputs.horizon):
        raise InputError(f"run {view.run.id} has {len(periods)} periods, but the network {len(snapshots)} snapshots")
    return snapshots[: len(periods)]


class _Writer:
    """Arrays go by element and period. Snapshots that are not the study's stay as they are."""

    def __init__(self, view: View, network: Any) -> None:
        self.view, self.network, self.result = view, network, view.result
        self.case, self.origin = origin_of(view, PYPSA, lambda kind: network.c[kind].static.index)
        self.snapshots = _snapshots_of(view, network.snapshots)
        self.buses = pd.Index(self._rows("bus", "Bus")[1])

    def _rows(self, matrix: str, kind: str) -> tuple[list[int], list[str]]:
        """Give the rows that stand for components of this kind, or for their parts, and those components' names."""
        rows = [row for row, element in enumerate(self.origin.rows[matrix]) if element[0] == kind]
        return rows, [self.origin.rows[matrix][row][1] for row in rows]

    def _array(self, name: str) -> Floats:
        return getattr(self.result, name)

    def _put(self, kind: str, names: Sequence[str], **arrays: Floats) -> None:
        components = self.network.c[kind]
        static = components.static
        for attribute, values in arrays.items():
            frame = components.dynamic[attribute].reindex(self.network.snapshots).astype(float)
            usual = static[attribute] if attribute in static else pd.Series(np.nan, static.index)
            new = pd.Index(names).difference(frame.columns, sort=False)
            added = pd.DataFrame(np.tile(usual[new].to_numpy(float), (len(frame), 1)), frame.index, new)
            frame = pd.concat([frame, added], axis=1).rename_axis(columns=static.index.name)
            frame.loc[self.snapshots, list(names)] = np.asarray(values, dtype=float).T
            components.dynamic[attribute] = frame

    def write(self) -> None:
        self._clear_results()
        self._generators()
        self._loads()
        self._stores()
        self._branches()
        self._links()
        self._buses()
        self._shunts()
        self._add_slacks()
        for list_name, size in SIZES.items():
            static = self.network.c[list_name].static
            static[f"{size}_nom_opt"] = static[f"{size}_nom"]
        # PyPSA has no public way to set these.
        self.network._objective, self.network._objective_constant = self.result.cost, 0.0

    def _clear_results(self) -> None:
        """Take out what `optimize` or `pf` has left in the study's snapshots, and the model that gave it."""
        for components in (self.network.c[list_name] for list_name in KINDS):
            defaults = components.defaults
            for attribute in defaults.index[(defaults.status == "Output") & defaults.varying]:
                frame = components.dynamic[attribute].astype(float)
                frame.loc[frame.index.isin(self.snapshots)] = np.nan
                components.dynamic[attribute] = frame.dropna(axis=1, how="all")
        self.network.c.global_constraints.static["mu"] = np.nan
        self.network._model = None

    def _generators(self) -> None:
        """Generators hold their buses' voltages, without which `pf` may not find this solution from a flat start."""
        static, (rows, names) = self.network.c.generators.static, self._rows("gen", "Generator")
        p, q = (self._array(name)[rows] / static.sign[names].to_numpy()[:, None] for name in ("p_mw", "q_mvar"))
        on, was_on = self._array("commitment")[rows], self.view.problem.units.initially_on[rows, None]
        switch = np.diff(1 * np.c_[was_on, on])
        self._put("Generator", names, p=p, q=q, p_set=p, q_set=q, status=on, start_up=switch > 0, shut_down=switch < 0)
        static.loc[static.index.isin(names) & static.active & (static.control == "PQ"), "control"] = "PV"

    def _loads(self) -> None:
        """The loads of each bus draw what the study serves there."""
        network, totals = self.network, [load[: len(self.buses)] for load in served_load(self.view)]
        is_live = np.isin(np.arange(len(self.buses)), self.view.problem.network.buses.row)
        static = network.c.loads.static
        lacks_one = (abs(np.hstack(totals)) > _TRACE_MW).any(axis=1) & ~self.buses.isin(static.bus[static.active])
        if lacks_one.any():
            network.add("Load", self.buses[lacks_one] + " ucli", bus=self.buses[lacks_one].to_numpy())
        loads = Components(network, "loads", Remarks(""))
        place = self.buses.get_indexer(loads.static("bus"))
        chosen = loads.is_active & (place >= 0) & is_live[place]
        sign = -loads.static("sign")[chosen, None]
        times = network.snapshots.get_indexer(self.snapshots)
        p, q = (sign * loads.series(name)[chosen][:, times] for name in ("p_set", "q_set"))
        served = served_by_load(self.view)
        for row, name in enumerate(loads.names[chosen]):
            p[row], q[row] = served.get((loads.kind, name), (p[row], q[row]))
        p = shared_out(totals[0], place[chosen], p)
        q = shared_out(totals[1], place[chosen], np.where(q.any(axis=1, keepdims=True), q, _TRACE_MW * p))
        self._put("Load", loads.names[chosen], p=p / sign, q=q / sign, p_set=p / sign, q_set=q / sign)

    def _stores(self) -> None:
        """A store that the study has added becomes a storage unit, and one that it has dropped is idle."""
        problem, hours = self.view.problem, self.view.problem.periods.hours
        by_element = {tuple(element): np.zeros((5, len(hours))) for element in self.origin.stores.values()}
        if stores := problem.storage:
            p, q, level = (self._array(f"storage_{name}") for name in ("p_mw", "q_mvar", "mwh"))
            unspilt = stores.before(level) * stores.retention(hours) + stores.stored_mwh(p, hours)
            spill = (stores.inflow_mw + (unspilt - level) / hours).clip(0, stores.inflow_mw)
            figures = np.stack([p.clip(0), (-p).clip(0), q, spill, level], axis=1)
            for store, (name, element) in enumerate(stores_of(self.view, self.origin)):
                by_element[tuple(element or self._added_store(store, name))] = figures[store]
        for name, flows in self._reservoir_flows():
            by_element["StorageUnit", name][:4] = flows
        for kind in sorted({kind for kind, _ in by_element}):
            names = [name for other, name in by_element if other == kind]
            given, drawn, q, spill, level = np.stack([by_element[kind, name] for name in names], axis=1)
            self._put(kind, names, p=given - drawn, q=q, p_set=given - drawn, q_set=q)
            if kind == "Store":
                self._put(kind, names, e=level)
            else:
                self._put(kind, names, state_of_charge=level, p_dispatch=given, p_store=drawn, spill=spill)

    def _added_store(self, store: int, name: str) -> Element:
        problem = self.view.problem
        assert problem.storage
        if name not in self.network.c.storage_units.static.index:
            unit = problem.storage.unit[store]
            size = float(problem.unit_sizes[unit])
            bus = self.buses[problem.network.buses.row[problem.units.bus[unit]]]
            hours = problem.storage.energy_mwh[store] / (size or np.inf)
            self.network.add("StorageUnit", name, bus=bus, p_nom=size, max_hours=hours)
        return "StorageUnit", name

    def _reservoir_flows(self) -> Iterator[tuple[str, Floats]]:
        """Yield what each storage unit with a cost of spilling gives, draws, gives of Q, and spills."""
        (lines, names), (gens, _) = self._rows("dcline", "StorageUnit"), self._rows("gen", "StorageUnit")
        count, p = len(names) // 2, dc_line_outputs(self.view, self.case)
        live = live_dc_lines(self.case, self.view.problem.network).tolist()
        for name, turbine, pump, spillway in zip(names, lines, lines[count:], gens[count:]):
            q = self._array("dcline_q_mvar").reshape(-1, *p.shape[1:])[live.index(turbine), 1]
            yield name, np.array([p[turbine, 1], -p[pump, 0], q, -self._array("p_mw")[spillway]])

    def _branches(self) -> None:
        """A branch that the study has out of service throughout is made inactive."""
        kinds, names = np.array(self.origin.rows["branch"], dtype=object).reshape(-1, 2).T
        is_closed = self.case.column("branch", "BR_STATUS") > 0
        is_closed[self.view.problem.network.branches.row] = True
        flows = {"p0": "flow_p_from_mw", "q0": "flow_q_from_mvar", "p1": "flow_p_to_mw", "q1": "flow_q_to_mvar"}
        for kind in dict.fromkeys(kinds):
            chosen = kinds == kind
            self._put(kind, names[chosen], **{flow: self._array(name)[chosen] for flow, name in flows.items()})
            self.network.c[kind].static.loc[names[chosen], "active"] = is_closed[chosen]

    def _links(self) -> None:
        """Each link is a DC line or two units. Of those units, all the sending ends come first."""
        (lines, names), (ends, of_ends) = self._rows("dcline", "Link"), self._rows("gen", "Link")
        if names := names + of_ends[: len(ends) // 2]:
            of_lines = dc_line_outputs(self.view, self.case)[lines].swapaxes(0, 1)
            sent, received = -np.hstack([of_lines, np.split(self._array("p_mw")[ends], 2)])
            self._put("Link", names, p=sent, p0=sent, p1=received, p_set=sent)

    def _buses(self) -> None:
        """PyPSA's prices are for an hour of the objective, whatever it is weighted by."""
        problem, vm_pu = self.view.problem, self._array("vm_pu")
        per_hour = self.network.snapshot_weightings.objective[self.snapshots].to_numpy() / problem.periods.hours
        load_p, load_q = served_load(self.view)
        fed, feeds = -(load_p + 1j * load_q), problem.feeds_bus
        output = self.view.dispatch.p_mw + 1j * self.view.dispatch.q_mvar
        np.add.at(fed, problem.network.buses.row[problem.units.bus[feeds]], output[feeds])
        series = {"v_mag_pu": vm_pu, "v_mag_pu_set": vm_pu, "v_ang": np.radians(self._array("va_deg"))}
        series |= {"p": fed.real, "q": fed.imag, "marginal_price": self._array("price_p") / per_hour}
        self._put("Bus", self.buses, **{name: values[: len(self.buses)] for name, values in series.items()})

    def _add_slacks(self) -> None:
        """`pf` fails on a lone bus without a generator, such as a battery's, so that gets one of size 0."""
        served = [self.network.c.generators.static.bus]
        for branches in (self.network.c.lines.static, self.network.c.transformers.static):
            served += [branches.bus0[branches.active], branches.bus1[branches.active]]
        if len(lone := self.buses.difference(np.concatenate(served))):
            self.network.add("Generator", lone + " ucli", bus=lone.to_numpy(), p_set=0.0, active=False)

    def _shunts(self) -> None:
        """As in `pf`, P is what each shunt draws, and Q what it gives."""
        shunts, v_nom = self.network.c.shunt_impedances.static, self.network.c.buses.static.v_nom
        shunts = shunts[shunts.active & shunts.bus.isin(self.buses)]
        kv = v_nom[shunts.bus].to_numpy()[:, None] * self._array("vm_pu")[self.buses.get_indexer(shunts.bus)]
        p, q = (kv**2 * shunts[[siemens]].to_numpy() for siemens in "gb")
        self._put("ShuntImpedance", shunts.index, p=p, q=q)

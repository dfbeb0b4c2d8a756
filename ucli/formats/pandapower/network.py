"""Buses and branches come from pandapower's conversion, with switches, three-winding transformers and iron losses."""

import copy
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandapower
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus

from ucli.formats.converted import matrix, unique_names
from ucli.formats.matpower.case import COLUMNS, Element
from ucli.formats.pandapower.elements import flags, has_costs, is_dispatched, numbers
from ucli.formats.pandapower.survey import modelled_options
from ucli.formats.remarks import Remarks
from ucli.formats.source import some
from ucli.options import VOLTAGE_BAND
from ucli.problem import Flags, Floats, Ints
from ucli.problem.topology import first_of_islands, islands

_NO_LIMITS_PU = 0.0, 2.0  # what pandapower writes for none
_INNER_BAND_PU = 0.5, 1.5  # of star points and open ends, which have no real limits
_ROOM_PU = 0.02  # beyond the voltage of the net's own power flow
_WINDINGS = ("hv", "mv", "lv")


class Flow(NamedTuple):
    """These are the matrices on which `runpp` would solve the net."""

    bus: Floats
    branch: Floats
    bus_rows: Ints  # by the index of a bus of the net; those that switches join share one
    inner_rows: dict[str, Ints]  # of the buses that pandapower adds, by kind of element
    branch_elements: list[Element]


def flow_of(net: Any) -> Flow:
    """Return the net's matrices. This changes the net, whose options a `runpp` must have set."""
    for kind in ("gen", "ext_grid", "xward"):  # or set points that differ at one bus would be refused
        net[kind]["vm_pu"] = 1.0
    ppc, _ = _pd2ppc(net)
    lookups, elements = net._pd2ppc_lookups, []
    for kind in lookups["branch"]:
        index = net.switch.index[net._impedance_bb_switches] if kind == "switch" else net[kind].index
        elements += [(kind, label) for label in index.tolist()] * (len(_WINDINGS) if kind == "trafo3w" else 1)
    inner = {kind: lookups["bus"][buses] for kind, buses in lookups["aux"].items()}
    return Flow(ppc["bus"], ppc["branch"].real, lookups["bus"], inner, elements)


def after_runpp(net: Any, **options: Any) -> Any:
    """Return a copy of the net, with results if its power flow has a solution."""
    solved = copy.deepcopy(net)
    solved.converged, solved.user_pf_options = False, modelled_options(net)
    solved.pop("q_capability_characteristic", None)
    with suppress(pandapower.LoadflowNotConverged, UserWarning):  # `flow_of` meets a fault of the net again
        pandapower.runpp(solved, numba=False, **options)
    return solved


def _limited_q_mvar(solved: Any) -> Floats:
    """Return the Q of each fixed gen that `enforce_q_lims` has taken off its voltage, and NaN for the others."""
    if not (solved.converged and solved.user_pf_options.get("enforce_q_lims")):
        return np.full(len(solved.gen), np.nan)
    results = solved.res_gen.reindex(solved.gen.index)
    is_fixed = flags(solved.gen, "in_service") & ~is_dispatched(solved, "gen")
    is_released = abs(numbers(results, "vm_pu") - numbers(solved.gen, "vm_pu")) > 1e-6
    return np.where(is_fixed & is_released, numbers(results, "q_mvar"), np.nan)


class Grid:
    """The buses keep pandapower's indices as their numbers. The bus matrix has only the loads that are fixed."""

    def __init__(self, net: Any, remarks: Remarks) -> None:
        self._net, self._remarks = net, remarks
        solved = after_runpp(net)
        self._solved_vm_pu = numbers(solved.res_bus.reindex(net.bus.index), "vm_pu") if solved.converged else np.nan
        self.limited_q_mvar = _limited_q_mvar(solved)
        solved.sgen["in_service"] = solved.storage["in_service"] = False
        solved.load["in_service"] = flags(net.load, "in_service") & ~is_dispatched(net, "load")
        self._flow = flow = flow_of(solved)

        rows_of_buses = flow.bus_rows[net.bus.index]
        self._firsts = np.sort(np.unique(rows_of_buses, return_index=True)[1])
        ends = flow.branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
        inner = np.setdiff1d(ends, rows_of_buses)
        self._rows = np.r_[rows_of_buses[self._firsts], inner]
        self._place = np.full(len(flow.bus), -1)
        self._place[self._rows] = np.arange(len(self._rows))
        first_inner = 10 ** len(str(net.bus.index.max())) + 1
        self.numbers = np.r_[net.bus.index[self._firsts], first_inner + np.arange(len(inner))]

        owners = {row: element for element, rows in zip(flow.branch_elements, ends.tolist()) for row in rows}
        self.bus_elements = [("bus", index) for index in net.bus.index[self._firsts].tolist()]
        self.bus_elements += [owners[row] for row in inner.tolist()]
        self.branch_elements = flow.branch_elements
        self._island = islands(len(self._rows), *self._place[ends[flow.branch[:, idx_brch.BR_STATUS] > 0]].T)
        self.bus = self._buses()
        self.branch, self.shunts_pu = self._branches(self._place[ends])
        self._note_joined_buses()

    def _place_of(self, buses: Any) -> Ints:
        return self._place[self._flow.bus_rows[np.asarray(buses, dtype=int)]]

    def number_of(self, buses: Any) -> Ints:
        """Return the number of the case's bus for each of these buses of the net."""
        return self.numbers[self._place_of(buses)]

    def island_of(self, buses: Any) -> Ints:
        return self._island[self._place_of(buses)]

    def inner_numbers(self, kind: str) -> Ints:
        return self.numbers[self._place[self._flow.inner_rows.get(kind, [])]]

    @property
    def live_numbers(self) -> Ints:
        return self.numbers[self._flow.bus[self._rows, idx_bus.BUS_TYPE] != idx_bus.NONE]

    @property
    def bus_names(self) -> tuple[str, ...]:
        names = [self._net.bus.name.iloc[first] for first in self._firsts]
        inner = [f"inside {kind} {index}" for kind, index in self.bus_elements[len(names) :]]
        return *unique_names(names, [f"bus {number}" for number in self.numbers]), *inner

    @property
    def branch_names(self) -> tuple[str, ...]:
        elements = self.branch_elements
        names = {kind: self._net[kind]["name"].to_dict() for kind in dict(elements)}
        windings = iter(np.repeat(_WINDINGS, len(self._net.trafo3w)))
        fallbacks = [
            f"{kind} {index}" + (f" {next(windings)}" if kind == "trafo3w" else "") for kind, index in elements
        ]
        return tuple(unique_names([names[kind][index] for kind, index in elements], fallbacks))

    def _buses(self) -> Floats:
        names = ("BUS_TYPE", "PD", "QD", "GS", "BS", "VA", "BASE_KV")
        columns = {name: self._flow.bus[self._rows, getattr(idx_bus, name)] for name in names}
        columns["BUS_TYPE"][self._freed_references(columns["BUS_TYPE"] == idx_bus.REF)] = idx_bus.PV
        columns["VA"] = np.where(columns["BUS_TYPE"] == idx_bus.REF, columns["VA"], 0)
        low, high = self._voltage_limits()
        return matrix(
            "bus", len(self._rows), BUS_I=self.numbers, BUS_AREA=1, ZONE=1, VM=1, VMIN=low, VMAX=high, **columns
        )

    def _freed_references(self, is_reference: Flags) -> Flags:
        """`runopp` fixes the angle of one slack in each island, so that costs share the load among them."""
        net = self._net
        has_grid = np.isin(
            np.arange(len(self._rows)), self._place_of(net.ext_grid.bus[flags(net.ext_grid, "in_service")])
        )
        is_further = is_reference & ~first_of_islands(self._island, is_reference, has_grid)
        is_freed = has_costs(net) and net.user_pf_options.get("calculate_voltage_angles", True)
        outcome = "is free, as in runopp" if is_freed else "is fixed too, as in runpp, which sets what each one gives"
        self._remarks.note("bus", self.numbers[is_further], f"its island has another slack, and its angle {outcome}")
        return is_further & bool(is_freed)

    def _voltage_limits(self) -> tuple[Floats, Floats]:
        """Return the tightest limits of all at each bus. A set point that is not controllable overrides them."""
        net = self._net
        low, high = np.full(len(self._rows), -np.inf), np.full(len(self._rows), np.inf)
        low[len(self._firsts) :], high[len(self._firsts) :] = _INNER_BAND_PU

        def narrow(buses: Any, least: Floats, most: Floats) -> None:
            places = self._place_of(buses)
            np.fmax.at(low, places, least)
            np.fmin.at(high, places, most)

        narrow(net.bus.index, *self._bands())
        gens = net.gen[flags(net.gen, "in_service")]
        narrow(gens.bus, numbers(gens, "min_vm_pu"), numbers(gens, "max_vm_pu"))
        for kind in ("gen", "ext_grid", "xward"):
            is_fixed = flags(net[kind], "in_service") & ~flags(net[kind], "controllable", kind == "gen")
            is_fixed &= np.isnan(self.limited_q_mvar) if kind == "gen" else True
            rows = self._flow.inner_rows.get(kind, self._flow.bus_rows[net[kind].bus.to_numpy(dtype=int)])
            places = self._place[rows[is_fixed]]
            low[places] = high[places] = numbers(net[kind], "vm_pu")[is_fixed]
        return low, high

    def _bands(self) -> tuple[Floats, Floats]:
        """Return the voltage limits of the net's buses. One without any gets a band that holds the net's power flow."""
        bus = self._net.bus
        low, high = numbers(bus, "min_vm_pu", _NO_LIMITS_PU[0]), numbers(bus, "max_vm_pu", _NO_LIMITS_PU[1])
        no_low, no_high = low <= _NO_LIMITS_PU[0], high >= _NO_LIMITS_PU[1]
        low = np.where(no_low, np.fmin(VOLTAGE_BAND[0], np.fmin(self._solved_vm_pu, high) - _ROOM_PU), low)
        high = np.where(no_high, np.fmax(VOLTAGE_BAND[1], np.fmax(self._solved_vm_pu, low) + _ROOM_PU), high)
        assumed = "without min_vm_pu or max_vm_pu, the voltage is kept from {} to {} p.u.".format(*VOLTAGE_BAND)
        self._remarks.note("bus", bus.index[no_low | no_high], assumed)
        is_widened = (no_low & (low < VOLTAGE_BAND[0])) | (no_high & (high > VOLTAGE_BAND[1]))
        self._remarks.note("bus", bus.index[is_widened], f"that band is widened to {_ROOM_PU} p.u. beyond its own flow")
        return low, high

    def _branches(self, ends: Ints) -> tuple[Floats, Any]:
        """Return mpc.branch, and the shunts at both ends that it cannot hold, such as conductance to earth."""
        branch = self._flow.branch
        names = ("BR_R", "BR_X", "BR_B", "TAP", "SHIFT", "BR_STATUS", "ANGMIN", "ANGMAX")
        columns = {name: branch[:, getattr(idx_brch, name)].copy() for name in names}
        is_asymmetric = branch[:, [idx_brch.BR_R_ASYM, idx_brch.BR_X_ASYM]].any(axis=1) & (columns["BR_STATUS"] > 0)
        self._tell(self._remarks.refuse, is_asymmetric, "an impedance that differs by direction is not modelled")
        at_to = branch[:, idx_brch.BR_G] + branch[:, idx_brch.BR_G_ASYM] + 1j * branch[:, idx_brch.BR_B_ASYM]
        shunts = np.c_[branch[:, idx_brch.BR_G] / columns["TAP"] ** 2, at_to] / 2

        is_loop = (ends[:, 0] == ends[:, 1]) & (columns["BR_STATUS"] > 0)
        self._tell(self._remarks.note, is_loop, "closed switches join its two ends, so it counts as a shunt there")
        loops = {name: values[is_loop] for name, values in columns.items()}
        self._add_as_shunts(ends[is_loop, 0], loops, shunts[is_loop])
        columns["BR_STATUS"][is_loop] = 0
        start, end = self.numbers[ends].T
        return matrix("branch", len(branch), F_BUS=start, T_BUS=end, RATE_A=self._ratings_mva(), **columns), shunts

    def _add_as_shunts(self, places: Ints, loops: dict[str, Floats], shunts: Any) -> None:
        ratio = loops["TAP"] * np.exp(1j * np.radians(loops["SHIFT"]))
        circulating = abs(1 - 1 / ratio) ** 2 / (loops["BR_R"] + 1j * loops["BR_X"])
        charging = 0.5j * loops["BR_B"] * (1 + 1 / loops["TAP"] ** 2)
        mva = self._net.sn_mva * (circulating + charging + shunts.sum(axis=1))
        for name, part in (("GS", mva.real), ("BS", mva.imag)):
            np.add.at(self.bus[:, COLUMNS["bus"].split().index(name)], places, part)

    def _ratings_mva(self) -> Floats:
        """Return the ratings that `runopp` enforces, without those that a power flow makes up."""
        rated = {kind for kind in dict(self.branch_elements) if "max_loading_percent" in self._net[kind]}
        rated |= {"impedance"} if rated else set()
        kinds = np.array([kind for kind, _ in self.branch_elements])
        rating = np.nan_to_num(self._flow.branch[:, idx_brch.RATE_A], posinf=0) * np.isin(kinds, list(rated))
        is_unrated = (rating == 0) & np.isin(kinds, ["line", "trafo", "trafo3w", "impedance"])
        self._tell(self._remarks.note, is_unrated, "without max_loading_percent, its loading is not limited")
        return rating

    def _tell(self, tell: Any, chosen: Any, text: str) -> None:
        for row in np.flatnonzero(chosen):
            kind, index = self.branch_elements[row]
            tell(kind, [index], text)

    def _note_joined_buses(self) -> None:
        index = self._net.bus.index
        if joined := [f"{bus} to {first}" for bus, first in zip(index, self.number_of(index)) if bus != first]:
            self._remarks.general.append(f"closed switches join bus {some(joined)}; tables name only the latter")

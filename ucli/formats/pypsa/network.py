"""Converts buses, loads, passive branches and links. The admittances are those that PyPSA itself works out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ucli.formats.converted import matrix, named_loads, unique_names
from ucli.formats.matpower.costs import POLYNOMIAL
from ucli.formats.pypsa.components import Clock, Components, as_typed, is_outside, reactive_share, varies
from ucli.formats.remarks import Remarks
from ucli.problem import Flags, Floats, Ints
from ucli.problem.topology import islands

BASE_MVA = 100.0  # PyPSA's own is 1
_PASSIVE = ("lines", "transformers")
_OF_ADMITTANCE = ("r", "x", "g", "b", "num_parallel", "model", "tap_position", "tap_ratio", "tap_side", "s_nom")
_OF_TYPE = ("type", "length")
_ELECTRIC = ("ac", "electricity", "")
_PQ, _REFERENCE = 1, 3


def is_ac(buses: Components) -> Flags:
    return np.array([str(carrier).lower() in _ELECTRIC for carrier in buses.static("carrier")], dtype=bool)


class Grid:
    """`columns` are those of the load table that the network needs. A bus of another carrier is an island."""

    def __init__(
        self,
        network: Any,
        kinds: Mapping[str, Components],
        remarks: Remarks,
        band_pu: tuple[float, float],
        load_power_factor: float,
    ) -> None:
        self._network, self._kinds, self._remarks = network, kinds, remarks
        self.buses = kinds["buses"]
        self.numbers = _bus_numbers(self.buses.names)
        self.columns: dict[str, Floats] = {}
        self.branch_elements: list[tuple[str, str]] = []
        branches, shunts = zip(*map(self._branches, _PASSIVE))
        self.branch, self.shunts_pu = np.vstack(branches), np.vstack(shunts)
        self.bus = self._buses(band_pu, load_power_factor)

    def place_of(self, components: Components, attribute: str = "bus") -> Ints:
        places = self.buses.names.get_indexer(components.static(attribute))
        self._remarks.refuse(components.kind, components.names[places < 0], f"its {attribute} is not among the buses")
        return places

    def number_of(self, components: Components, attribute: str = "bus") -> Ints:
        return self.numbers[self.place_of(components, attribute)]

    @property
    def branch_names(self) -> tuple[str, ...]:
        kinds, names = zip(*self.branch_elements) if self.branch_elements else ((), ())
        return tuple(unique_names(names, kinds))

    def _branches(self, list_name: str) -> tuple[Floats, Any]:
        """Return rows of mpc.branch, and their conductances to earth. A tap on the second side moves to the first."""
        branches, exact = self._kinds[list_name], self._network.c[list_name].static
        branches.count_as_read(*_OF_ADMITTANCE, *_OF_TYPE)
        ratio, shift = np.ones(len(branches)), np.zeros(len(branches))
        is_at_second = np.zeros(len(branches), dtype=bool)
        if list_name == "transformers":
            ratio, is_at_second = exact.tap_ratio.replace(0, 1).to_numpy(float), exact.tap_side.to_numpy() == 1
            shift = np.where(exact.type == "", branches.static("phase_shift"), exact.phase_shift)
        tap, referred = np.where(is_at_second, 1 / ratio, ratio), np.where(is_at_second, ratio**2, 1) * BASE_MVA
        r, x, g, b = (np.nan_to_num(exact[f"{name}_pu"].to_numpy(float), posinf=1, neginf=1) for name in "rxgb")

        rating = np.nan_to_num(exact.s_nom.to_numpy(float)[:, None] * branches.series("s_max_pu"), posinf=np.inf)
        has_capacity = (rating > 0).any(axis=1)
        branches.note(~has_capacity, "s_nom or s_max_pu is 0, so it can carry nothing, and is out of service")
        branches.note(has_capacity & (rating <= 0).any(axis=1), "it is out of service while s_max_pu is 0")
        for place in np.flatnonzero(varies(rating) & branches.is_active):
            number, is_in = len(self.branch_elements) + place + 1, rating[place] > 0
            self.columns[f"rate_{number}"] = np.where(is_in, rating[place], np.nan)
            self.columns |= {} if is_in.all() else {f"in_service_{number}": 1.0 * is_in}

        least_deg, most_deg = branches.static("v_ang_min"), branches.static("v_ang_max")
        branches.note(np.isfinite(least_deg) & (least_deg != -most_deg), "v_ang_max holds both ways, and v_ang_min not")
        columns: dict[str, Any] = {"F_BUS": self.number_of(branches, "bus0"), "T_BUS": self.number_of(branches, "bus1")}
        columns |= {"BR_R": r * referred, "BR_X": x * referred, "BR_B": b / referred, "TAP": tap, "SHIFT": shift}
        columns["RATE_A"] = np.nan_to_num(rating.max(axis=1), posinf=0)
        columns["BR_STATUS"] = branches.is_active & has_capacity
        columns |= {"ANGMIN": -most_deg.clip(max=360), "ANGMAX": most_deg.clip(max=360)}
        self.branch_elements += [(branches.kind, name) for name in branches.names]
        to_earth = (g / referred / 2)[:, None] / np.c_[tap**2, np.ones(len(branches))]
        return matrix("branch", len(branches), **columns), to_earth + 0j

    def _buses(self, band_pu: tuple[float, float], load_power_factor: float) -> Floats:
        buses, (pd_mw, qd_mvar) = self.buses, self._loads(load_power_factor)
        peak = pd_mw.sum(axis=0).argmax()
        for place in np.flatnonzero(pd_mw.any(axis=1) | qd_mvar.any(axis=1)):
            self.columns |= {f"pd_{self.numbers[place]}": pd_mw[place], f"qd_{self.numbers[place]}": qd_mvar[place]}

        low, high = buses.static("v_mag_pu_min"), buses.static("v_mag_pu_max")
        assumed = "without v_mag_pu_min or v_mag_pu_max, the voltage is kept from {:g} to {:g} p.u. ({})"
        buses.note(is_ac(buses) & ((low <= 0) | np.isinf(high)), assumed.format(*band_pu, as_typed("voltage_band")))
        buses.note((buses.series("v_mag_pu_set") != 1).any(axis=1), "v_mag_pu_set is not held; the voltage is chosen")
        columns = {"VMIN": np.where(low > 0, low, band_pu[0]), "VMAX": np.where(np.isinf(high), band_pu[1], high)}
        columns |= {"BUS_I": self.numbers, "BUS_TYPE": self._bus_types(), "BASE_KV": buses.static("v_nom")}
        columns |= {"PD": pd_mw[:, peak], "QD": qd_mvar[:, peak]} | self._shunts()
        return matrix("bus", len(buses), BUS_AREA=1, ZONE=1, VM=1, **columns)

    def _loads(self, power_factor: float) -> Floats:
        """Return the loads' P and Q, by bus and snapshot."""
        loads = self._kinds["loads"]
        p, q = (-loads.static("sign")[:, None] * loads.series(name) for name in ("p_set", "q_set"))
        loads.refuse(np.isnan(p + q).any(axis=1), "its p_set or q_set has gaps")
        has_no_q = ~q.any(axis=1)
        loads.note(has_no_q, f"without q_set, its power factor is {power_factor:g} ({as_typed('load_power_factor')})")
        q[has_no_q] = reactive_share(power_factor) * p[has_no_q]
        names, places, p, q = (values[loads.is_active] for values in (loads.names, self.place_of(loads), p, q))
        self.loads = named_loads([(loads.kind, name) for name in names], list(names), self.numbers[places], p, q)
        by_bus = np.zeros((2, len(self.buses), p.shape[1]))
        for total, drawn in zip(by_bus, (p, q)):
            np.add.at(total, places, drawn)
        return by_bus

    def _shunts(self) -> dict[str, np.ndarray]:
        shunts = self._kinds["shunt_impedances"]
        exact, places = self._network.c.shunt_impedances.static, self.place_of(shunts).clip(0)
        shunts.count_as_read("g", "b")
        self._remarks.note(shunts.kind, shunts.names[~shunts.is_active], "it is not active, though pf may count it")
        parts = {"GS": exact.g_pu.to_numpy(float), "BS": exact.b_pu.to_numpy(float)}
        return {name: np.bincount(places, pu * shunts.is_active, len(self.buses)) for name, pu in parts.items()}

    def _bus_types(self) -> Ints:
        """The reference of each island is the bus that `pf` takes for its slack."""
        closed = self.branch[self.branch[:, 10] > 0, :2]
        start, end = (pd.Index(self.numbers).get_indexer(numbers.astype(int)) for numbers in closed.T)
        island, gens = islands(len(self.buses), start, end), self._kinds["generators"]
        slack_first = np.argsort(gens.static("control") != "Slack", kind="stable")
        candidates = np.r_[self.buses.names.get_indexer(gens.static("bus"))[slack_first], np.arange(len(self.buses))]
        references = candidates[np.unique(island[candidates], return_index=True)[1]]
        return np.where(np.isin(np.arange(len(self.buses)), references), _REFERENCE, _PQ)


def _bus_numbers(names: pd.Index) -> Ints:
    """A name that is a number is the bus's number, so that a table means the same by either."""
    numbers = np.array([int(name) if name.isdecimal() and len(name) < 10 else -1 for name in names.astype(str)])
    numbers[pd.Index(numbers).duplicated()] = -1
    return np.where(numbers >= 0, numbers, max(numbers.max(), 0) + np.cumsum(numbers < 0))


def dc_lines(
    links: Components, turbine_mw: Floats, grid: Grid, clock: Clock, power_factor: float
) -> tuple[Floats, list[list[float]]]:
    """Give the rows of the DC lines, and their costs. A line that stands in for a turbine gives Q at its `bus1`."""
    most_mvar = reactive_share(power_factor) * turbine_mw
    limits, efficiency, fixed_mw = links.power_limits()[..., 0], links.static("efficiency"), links.static("p_set")
    links.note(~np.isnan(fixed_mw), "p_set fixes its flow, as in optimize")
    links.refuse(is_outside(fixed_mw, limits), "its p_set is outside p_min_pu and p_max_pu")
    low, high = np.where(np.isnan(fixed_mw), limits, fixed_mw)
    links.refuse(efficiency <= 0, "its efficiency must be positive")
    makes_energy = (low < 0) & (efficiency < 1)
    links.note(makes_energy, "backwards it makes energy, as in PyPSA; use two links for losses both ways")
    # A negative limit of a DC line is on its second end.
    low, high = (np.where(limit < 0, efficiency * limit, limit) for limit in (low, high))
    ends: dict[str, Any] = {"F_BUS": grid.number_of(links, "bus0"), "T_BUS": grid.number_of(links, "bus1")}
    ends |= {"QMINT": -most_mvar, "QMAXT": most_mvar}
    lines = matrix("dcline", len(links), BR_STATUS=links.is_active, PMIN=low, PMAX=high, LOSS1=1 - efficiency, **ends)
    costs = clock.cost_factor * np.c_[links.static("marginal_cost_quadratic"), links.static("marginal_cost")]
    return lines, [[POLYNOMIAL, 0, 0, 3, *coefficients, 0] for coefficients in costs.tolist()]

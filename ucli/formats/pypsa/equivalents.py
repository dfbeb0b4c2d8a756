"""In a copy of the network, plainer components stand in for those that ucli has no single element for."""

from typing import Any

import numpy as np
import pandas as pd

from ucli.formats.matpower.case import Element
from ucli.formats.pypsa.components import KINDS, Components, varies
from ucli.formats.remarks import Remarks
from ucli.problem import Flags, Floats

_LINK_SERIES = ("p_min_pu", "p_max_pu", "p_set", "marginal_cost")
_LINK_RAMPS = ("ramp_limit_up", "ramp_limit_down", "ramp_limit_start_up", "ramp_limit_shut_down")


class Equivalent:
    """Stand-ins follow the network's own components, and `origin` gives the one that each is a part of."""

    def __init__(self, network: Any, remarks: Remarks) -> None:
        self._given, self._remarks = network, remarks
        self.network = _copy(network)
        self.origin: dict[Element, Element] = {}
        self.replaced: list[Components] = []
        self.turbine_mw: dict[str, float] = {}  # by stand-in link: the p_nom of its storage unit
        self.link_ends: list[tuple[str, str, str, Floats]] = []  # the link, its two generators, and its efficiency
        self._replace_reservoirs()
        self._replace_links()

    def _take_out(self, list_name: str, chosen: Flags) -> Components:
        components = Components(self._given, list_name, self._remarks, chosen)
        self.network.remove(components.kind, components.names)
        self.replaced.append(components)
        return components

    def _add(self, kind: str, whole: Components, part: str, **attributes: Any) -> pd.Index:
        """Add a stand-in for each of `whole`. An attribute with two axes goes by component and snapshot."""
        names = whole.names + f" ({part})"
        if len(taken := names.intersection(self.network.c[kind].static.index)):
            raise ValueError(f"ucli needs the name {taken[0]!r} for a {kind} of its own")
        for attribute, values in attributes.items():
            if np.ndim(values) == 2:
                attributes[attribute] = pd.DataFrame(values.T, self.network.snapshots, names)
            else:
                attributes[attribute] = pd.Series(np.broadcast_to(values, len(names)), names)
        self.network.add(kind, names, **attributes)
        self.origin |= {(kind, name): (whole.kind, label) for name, label in zip(names, whole.names)}
        return names

    def _replace_reservoirs(self) -> None:
        """ucli's stores spill for free. Where spilling has a cost, the water gets a bus, and the spillway a unit."""
        units = Components(self._given, "storage_units", self._remarks)
        pays = units.is_active & ((units.series("spill_cost") != 0) & (units.series("inflow") > 0)).any(axis=1)
        if not pays.any():
            return
        units = self._take_out("storage_units", pays)
        units.note(True, "for its spill_cost, it is a store on a bus of its own, with DC lines as turbine and pump")
        size, bus, inflow = units.static("p_nom"), units.static("bus"), units.series("inflow")
        units.refuse((inflow < 0).any(axis=1), "its inflow is negative")
        water = self._add("Bus", units, "reservoir", carrier="reservoir")
        level = {"e_initial": units.static("state_of_charge_initial"), "e_nom": size * units.static("max_hours")}
        level |= {"e_cyclic": units.static("cyclic_state_of_charge"), "standing_loss": units.static("standing_loss")}
        self._add("Store", units, "reservoir", bus=water, carrier=units.static("carrier"), **level)
        self._add("Generator", units, "inflow", bus=water, p_nom=1.0, p_min_pu=inflow, p_max_pu=inflow)
        cost = units.series("spill_cost")
        self._add("Generator", units, "spill", bus=water, p_nom=1.0, p_max_pu=inflow, sign=-1.0, marginal_cost=cost)

        charging, discharging = units.static("efficiency_store"), units.static("efficiency_dispatch")
        turbine = {"p_nom": size / discharging, "p_max_pu": units.static("p_max_pu"), "efficiency": discharging}
        turbine["marginal_cost"] = units.static("marginal_cost") * discharging
        self.turbine_mw = dict(zip(self._add("Link", units, "turbine", bus0=water, bus1=bus, **turbine), size))
        pump = {"p_max_pu": -units.static("p_min_pu") * (charging > 0), "efficiency": np.where(charging, charging, 1)}
        self._add("Link", units, "pump", bus0=bus, bus1=water, p_nom=size, **pump)

    def _replace_links(self) -> None:
        """A DC line is the same in every period and has no ramps, so a link that differs becomes two generators."""
        links = Components(self._given, "links", self._remarks)
        changes = np.any([varies(links.series(name)) for name in (*_LINK_SERIES, "efficiency")], axis=0)
        has_ramps = ~np.isnan([links.series(name) for name in _LINK_RAMPS]).all(axis=(0, 2))
        if not (chosen := links.is_active & (changes | has_ramps)).any():
            return
        links = self._take_out("links", chosen)
        links.note(True, "for its series or ramps, each end is a unit, which keeps its P after a contingency")
        efficiency = links.series("efficiency")
        links.refuse(~(efficiency > 0).all(axis=1), "its efficiency must be positive")
        rules = {name: links.series(name) for name in _LINK_SERIES}
        for name in (*_LINK_RAMPS, "p_nom", "p_init", "up_time_before", "marginal_cost_quadratic"):
            rules[name] = links.static(name)
        senders = self._add("Generator", links, "from end", bus=links.static("bus0"), sign=-1.0, **rules)
        least, most = rules["p_min_pu"].min(axis=1).clip(max=0), rules["p_max_pu"].max(axis=1).clip(0)
        span = {"p_nom": rules["p_nom"] * efficiency.max(axis=1), "p_min_pu": least, "p_max_pu": most}
        receivers = self._add("Generator", links, "to end", bus=links.static("bus1"), **span)
        self.link_ends = list(zip(links.names, senders, receivers, efficiency))


def _copy(network: Any) -> Any:
    """Copy a network, with the admittances and carriers that PyPSA derives. Its own `copy` refuses a solved network."""
    copy = type(network)()
    copy.set_snapshots(network.snapshots)
    copy.snapshot_weightings = network.snapshot_weightings
    for name in (*KINDS, "line_types", "transformer_types"):
        copy.c[name].static = network.c[name].static.copy()
        copy.c[name].dynamic.update({attribute: frame.copy() for attribute, frame in network.c[name].dynamic.items()})
    copy.calculate_dependent_values()
    return copy

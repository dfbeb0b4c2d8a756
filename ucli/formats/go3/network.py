"""Turns a GO3 problem's network into a case, with its controls and its contingencies."""

from dataclasses import replace

import numpy as np

from ucli.formats.converted import matrix
from ucli.formats.go3.instance import Instance
from ucli.formats.json_file import Entry
from ucli.formats.matpower.case import COLUMNS, Case
from ucli.formats.matpower.network import build_network
from ucli.problem import Contingencies, Controls, Floats, Network
from ucli.problem.controls import SHIFT, SHUNT, TAP
from ucli.problem.topology import Splits, islands

_LEAST_RATIO = 1e-3


class Grid:
    """Buses are numbered from 1 in the file's order. Lines come before transformers."""

    def __init__(self, go3: Instance) -> None:
        self._go3, branches, none = go3, go3.branches, np.zeros((2, len(go3.lines)))
        self.is_closed = branches.flags("initial_status.on_status")
        self.ratio = np.c_[none + 1, go3.transformers.range("tm")]
        self.shift = np.c_[none, go3.transformers.range("ta")]
        branches.require(self.ratio[0] >= _LEAST_RATIO, "tm_lb is too small for a ratio")
        self.steps, self.shunt_bus = go3.shunts.range("step"), go3.shunts.buses("bus", go3.buses)
        go3.shunts.require((self.steps == self.steps.round()).all(axis=0), "step_lb and step_ub must be whole numbers")
        self.mw_per_step, self.mvar_per_step = (go3.base_mva * go3.shunts.numbers(key) for key in ("gs", "bs"))
        is_switched = (self.steps[0] < self.steps[1]) & (self.mvar_per_step != 0)
        is_sound = is_switched | (self.steps[0] == self.steps[1]) | (self.mw_per_step == 0)
        go3.shunts.require(is_sound, "a switched shunt with gs and without bs is not supported")
        # A control replaces all of its bus's susceptance, so its fixed neighbours become controls too.
        self.is_control = np.isin(self.shunt_bus, self.shunt_bus[is_switched]) & (self.mvar_per_step != 0)
        branches.flags("additional_shunt")
        self._from_shunt, self._to_shunt = (
            branches.numbers(f"g_{end}", flag="additional_shunt")
            + 1j * branches.numbers(f"b_{end}", flag="additional_shunt")
            for end in ("fr", "to")
        )
        self._has_tap = self.ratio[0] < self.ratio[1]

    def case(self, q_mvar: Floats, p_mw: Floats) -> Case:
        """Build the case, given the least and the most of each device's outputs."""
        go3, matrices = self._go3, {name: np.zeros((0, 0)) for name in COLUMNS}
        limits = dict(zip(("QMIN", "QMAX", "PMIN", "PMAX"), (*q_mvar, *p_mw)))
        buses = 1.0 + go3.devices.buses("bus", go3.buses)
        matrices["gen"] = matrix("gen", len(buses), GEN_BUS=buses, VG=1, MBASE=go3.base_mva, GEN_STATUS=1, **limits)
        matrices |= {"bus": self._buses(), "branch": self._branches(), "dcline": self._dc_lines()}
        outside_tap = np.c_[~self._has_tap * self._from_shunt / self.ratio[0] ** 2, self._to_shunt]
        case = Case(go3.file_name, go3.base_mva, matrices, go3.buses.names, go3.devices.names)
        return replace(case, branch_shunts_pu=outside_tap, branch_names=go3.branches.names)

    def _buses(self) -> Floats:
        buses, count = self._go3.buses, len(self._go3.buses)
        vmin, vmax = buses.range("vm")
        buses.require(vmin > 0, "vm_lb is not positive")
        fixed = ~self.is_control * self.steps[0]
        gs, bs = (
            np.bincount(self.shunt_bus, fixed * per_step, count) for per_step in (self.mw_per_step, self.mvar_per_step)
        )
        columns = {"BUS_I": 1.0 + np.arange(count), "GS": gs, "BS": bs, "VMIN": vmin, "VMAX": vmax}
        return matrix("bus", count, BUS_TYPE=1, BUS_AREA=1, ZONE=1, VM=1, **columns)

    def _branches(self) -> Floats:
        go3, branches = self._go3, self._go3.branches
        start, end = branches.buses("fr_bus", go3.buses), branches.buses("to_bus", go3.buses)
        branches.require(start != end, "fr_bus and to_bus are the same")
        island = islands(len(go3.buses), start[self.is_closed], end[self.is_closed])
        go3.buses.require(island == np.bincount(island).argmax(), "no closed branch joins it to the other buses")
        r, x, b, usual, emergency = map(branches.numbers, ("r", "x", "b", "mva_ub_nom", "mva_ub_em"))
        branches.require(np.hypot(r, x) > 1e-12, "r and x leave it no impedance")
        branches.require((usual > 0) & (emergency > 0), "mva_ub_nom and mva_ub_em must be positive")
        is_priced = go3.prices.number("s_vio_cost", least=0) > 0
        columns = {"F_BUS": 1.0 + start, "T_BUS": 1.0 + end, "BR_R": r, "BR_X": x, "BR_B": b}
        columns |= {"RATE_A": is_priced * go3.base_mva * usual, "RATE_C": go3.base_mva * emergency}
        columns |= {"TAP": self.ratio.mean(axis=0), "SHIFT": np.degrees(self.shift.mean(axis=0))}
        return matrix("branch", len(branches), BR_STATUS=self.is_closed, **columns)

    def _dc_lines(self) -> Floats:
        """Build mpc.dcline. The file's Q is what a line takes, and the case's Q is what it gives."""
        go3, lines = self._go3, self._go3.dc_lines
        most = go3.base_mva * lines.numbers("pdc_ub", least=0)
        columns = {"F_BUS": 1.0 + lines.buses("fr_bus", go3.buses), "T_BUS": 1.0 + lines.buses("to_bus", go3.buses)}
        for side, key in (("F", "qdc_fr"), ("T", "qdc_to")):
            columns[f"QMAX{side}"], columns[f"QMIN{side}"] = -go3.base_mva * lines.range(key)
        return matrix("dcline", len(lines), BR_STATUS=1, PMIN=-most, PMAX=most, **columns)

    def network(self, case: Case) -> Network:
        network = build_network(case, np.ones(len(case.gen_names), dtype=bool), self.is_closed, False, lambda _: None)
        if not (behind_tap := (self._has_tap * self._from_shunt)[self.is_closed]).any():
            return network
        return replace(network, branches=replace(network.branches, magnetising_pu=behind_tap))

    def controls(self) -> Controls | None:
        """Return the taps, the shifts and then the shunts, each in the file's order."""
        ratio, shift = self.ratio[:, self.is_closed], np.degrees(self.shift[:, self.is_closed])
        taps, shifts = (np.flatnonzero(low < high) for low, high in (ratio, shift))
        per_step, steps = self.mvar_per_step[self.is_control], self.steps[:, self.is_control]
        low, high = np.c_[ratio[:, taps], shift[:, shifts], np.sort(per_step * steps, axis=0)]
        if not len(low):
            return None
        none = np.zeros(len(taps) + len(shifts))
        mw_per_mvar = np.r_[none, self.mw_per_step[self.is_control] / per_step]
        return Controls(
            kind=(TAP,) * len(taps) + (SHIFT,) * len(shifts) + (SHUNT,) * len(per_step),
            element=np.r_[taps, shifts, self.shunt_bus[self.is_control]],
            low=low,
            high=high,
            step=np.r_[none, abs(per_step) * (steps[0] < steps[1])],
            mw_per_mvar=mw_per_mvar if mw_per_mvar.any() else None,
        )

    def contingencies(self, case: Case, network: Network) -> Contingencies | None:
        """Return the contingencies. One that loses an open branch loses nothing, and still counts in the mean."""
        go3, listed, lines = self._go3, self._go3.contingencies, network.branches
        elements = go3.branches + go3.dc_lines

        def lost(entry: Entry) -> int:
            if len(components := entry.items("components")) != 1:
                entry.refuse(f"components has {len(components)} entries; only one is supported")
            return elements.row_of(entry, "components", components[0], "a line, a transformer or a DC line")

        if not len(element := np.array(listed.each(lost), dtype=int)):
            return None
        go3.branches.require(~self.is_closed | (case.column("branch", "BR_X") != 0), "x of 0 leaves it no DC flow")
        of_branch = np.flatnonzero(np.isin(element, lines.row))
        of_dc_line = np.flatnonzero(element >= len(go3.branches))
        branch = lines.row.searchsorted(element[of_branch])
        splits = Splits(network, np.ones(len(go3.buses), dtype=bool))
        splitting = [index for index, lost in zip(of_branch, branch.tolist()) if len(splits.cut_off((lost,)))]
        listed.require(~np.isin(np.arange(len(listed)), splitting), "components: its loss splits the network")
        ends = len(go3.devices) + 2 * (element[of_dc_line, None] - len(go3.branches)) + np.arange(2)
        ratings = case.column("branch", "RATE_C")[lines.row]
        return Contingencies(listed.names, of_branch, branch, of_dc_line.repeat(2), ends.ravel(), ratings, np.zeros(0))

"""Reads a GO3 problem file into its lists of records."""

import numpy as np

from ucli.formats.go3.files import DEVICE, LINE, SOLUTION, TRANSFORMER, content_of
from ucli.formats.go3.records import Records
from ucli.formats.json_file import Entry
from ucli.formats.source import MOST_PERIODS, Source

SAME_H = 1e-6  # the competition's tolerance on times
ACTIVE_ZONE, REACTIVE_ZONE = "active_zonal_reserve", "reactive_zonal_reserve"


class Instance:
    def __init__(self, source: Source) -> None:
        self.file_name, top = source.name, Entry(source.name, content_of(source))
        if SOLUTION in top.content and "network" not in top.content:
            top.refuse("this is a GO3 solution; give its problem, and this file as the --schedule")
        self._parts = [top.part(key) for key in ("network", "time_series_input", "reliability")]
        network, by_period, reliability = self._parts
        self.hours = self._hours(by_period.part("general"))
        self.end = self.hours.cumsum()
        self.begin = np.r_[0, self.end[:-1]]
        self.base_mva = network.number("general.base_norm_mva", least=1e-6)
        self.prices = network.part("violation_cost")

        def listed(kind: str) -> Records:
            return Records.listed(network, kind, len(self.hours))

        self.buses, self.shunts, self.dc_lines, self.devices = map(listed, ("bus", "shunt", "dc_line", DEVICE))
        self.lines, self.transformers = listed(LINE), listed(TRANSFORMER)
        self.branches = self.lines + self.transformers
        self.offers = self.devices.matched_in(by_period, DEVICE)
        self.zones = {kind: listed(kind) for kind in (ACTIVE_ZONE, REACTIVE_ZONE)}
        self.zone_series = {kind: zones.matched_in(by_period, kind) for kind, zones in self.zones.items()}
        self.contingencies = Records.listed(reliability, "contingency", len(self.hours))
        for kind, records in (("bus", self.buses), (DEVICE, self.devices)):
            if not len(records):
                network.refuse(f"{kind} is empty")
        self._refuse_other_lists()

    @staticmethod
    def _hours(general: Entry) -> np.ndarray:
        hours = general.series("interval_duration", None, least=2 * SAME_H)
        if not 0 < len(hours) <= MOST_PERIODS:
            general.refuse(f"interval_duration has {len(hours):,} entries; it needs 1 to {MOST_PERIODS:,}")
        if (stated := general.number("time_periods")) != len(hours):
            general.refuse(f"time_periods is {stated:g}, but interval_duration has {len(hours)} entries")
        return np.array(hours, dtype=float)

    def _refuse_other_lists(self) -> None:
        for part in self._parts:
            for key in (key for key in part.unread if isinstance(part.content[key], list) and part.content[key]):
                first = part.content[key][0]
                uid = f", such as {str(first['uid'])[:80]!r}" if isinstance(first, dict) and "uid" in first else ""
                part.refuse(f"the records of {key[:60]!r}{uid} are not supported")

    @property
    def unread_keys(self) -> list[str]:
        """List the keys that nothing has asked for so far."""
        lists = self.buses, self.shunts, self.dc_lines, self.devices, self.offers, self.branches, self.contingencies
        every = [*self._parts, *(record for records in (*lists, *self.zones.values()) for record in records)]
        return sorted({key for entry in every for key in entry.unread})

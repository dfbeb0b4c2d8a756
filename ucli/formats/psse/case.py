"""A RAW file as a MATPOWER case. powerio's own conversion drops three-winding transformers and line shunts."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import COLUMNS, Case
from ucli.formats.psse.revisions import readable
from ucli.formats.source import Source, printable

Element = dict[str, Any]  # as powerio serialises it

_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_SWITCH_REACTANCE = 1e-4  # PSS/E's own threshold for a line of no impedance
_STAR_VOLTAGES = (0.5, 1.5)  # the point is fictitious, so it has no real limits
_HARMLESS_SECTIONS = re.compile(r"PSS/E (ZONE|OWNER|INTER-AREA TRANSFER|MULTI-SECTION LINE) section")


def read_raw(source: Source) -> Case:
    notices: list[str] = []
    grid, diagnostics = _parsed(source, notices)
    try:
        builder = _Builder(grid)
    except KeyError as missing:
        raise InputError(f"{source.name}: a record names bus {missing}, which is not in the bus data") from None
    if not grid["generators"]:
        raise InputError(f"{source.name}: the case has no generators")
    notices += [f"{source.name}: {remark}" for remark in (*_remarks(grid), *_unread(diagnostics))]
    bus_names = tuple(builder.names.values())
    return Case(
        source.name, grid["base_mva"], builder.matrices(), bus_names, ("",) * len(grid["generators"]), tuple(notices)
    )


def _parsed(source: Source, notices: list[str]) -> tuple[Element, list[str]]:
    try:
        import powerio
    except ImportError:
        how = "in ucli's folder, run: pip install '.[psse]'"
        raise InputError(f"{source.name}: PSS/E files are read by the optional package powerio; {how}") from None
    text = source.text(notices.append)
    try:
        module = powerio.parse(io.StringIO(readable(source.name, text, notices.append)), format="psse")
    except powerio.PowerIOError as error:
        cause = printable(str(error).rpartition("read error: ")[2])
        raise InputError(f"{source.name}{_line_of(cause, text)}: {cause}") from error
    value = json.loads(powerio.serialize(module).text or "")["value"]
    grid = value.get("data", value)
    grid["transformers_3w"] = [own.get("value", own) for own in grid["transformers_3w"]]
    return grid, [own.message for own in module.diagnostics]


def _line_of(cause: str, text: str) -> str:
    """powerio quotes a bad field, but does not say where it is."""
    quoted = re.search(r'"(.+?)"', cause)
    found = quoted and re.search(rf"(?<![^\s,]){re.escape(quoted[1])}(?![^\s,/])", text)
    return f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""


class _Builder:
    """Rows are dictionaries by MATPOWER's column names."""

    def __init__(self, grid: Element) -> None:
        self._grid = grid
        self._buses = {bus["id"]: self._bus(bus) for bus in grid["buses"]}
        self.names = {bus["id"]: printable(bus.get("name") or "") for bus in grid["buses"]}
        for load in (own for own in grid["loads"] if own["in_service"]):
            self._add_load(load)
        for shunt in (own for own in grid["shunts"] if own["in_service"]):
            self._add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]))
        self._branches = [self._branch(branch) for branch in grid["branches"]]
        self._branches += map(_switch, grid["switches"])
        first_star = 10 ** len(str(max(self._buses, default=0))) + 1
        for star, transformer in enumerate(grid["transformers_3w"], first_star):
            self._add_windings(transformer, star)

    def matrices(self) -> dict[str, np.ndarray]:
        rows = {
            "bus": list(self._buses.values()),
            "gen": list(map(_generator, self._grid["generators"])),
            "branch": self._branches,
            "dcline": list(map(_dc_line, self._grid["hvdc"])),
        }
        return {
            name: np.array(
                [[row.get(column, 0) for column in columns.split()] for row in rows.get(name, [])], dtype=float
            ).reshape(-1, len(columns.split()))
            for name, columns in COLUMNS.items()
        }

    @staticmethod
    def _bus(bus: Element) -> Element:
        names = {"BUS_I": "id", "BUS_AREA": "area", "VM": "vm", "VA": "va", "BASE_KV": "base_kv", "ZONE": "zone"}
        row = _renamed(bus, names | {"VMAX": "vmax", "VMIN": "vmin"})
        return row | {"BUS_TYPE": _BUS_TYPES[bus["kind"].upper()], "PD": 0.0, "QD": 0.0, "GS": 0.0, "BS": 0.0}

    def _add_load(self, load: Element) -> None:
        """Its parts of constant current and admittance are taken at the file's voltage, as by `psse2mpc`."""
        bus, model = self._buses[load["bus"]], load.get("voltage_model") or {}
        for column, part in (("PD", "p"), ("QD", "q")):
            current, admittance = (model.get(f"{part}_constant_{kind}", 0) for kind in ("current", "impedance"))
            bus[column] += load[part] + current * (bus["VM"] - 1) + admittance * (bus["VM"] ** 2 - 1)

    def _add_shunt(self, bus: int, mva: complex) -> None:
        self._buses[bus]["GS"] += mva.real
        self._buses[bus]["BS"] += mva.imag

    def _branch(self, branch: Element) -> Element:
        """What its two ends' shunts have in common is its charging, and the rest goes to their buses."""
        ends = branch.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": branch["b"] / 2, "b_to": branch["b"] / 2}
        common, base = max(min(ends["b_fr"], ends["b_to"]), 0), self._grid["base_mva"] * branch["in_service"]
        self._add_shunt(branch["from"], base * complex(ends["g_fr"], ends["b_fr"] - common) / (branch["tap"] or 1) ** 2)
        self._add_shunt(branch["to"], base * complex(ends["g_to"], ends["b_to"] - common))
        row = _renamed(branch, {"F_BUS": "from", "T_BUS": "to", "BR_R": "r", "BR_X": "x", "BR_STATUS": "in_service"})
        return row | _ratio_and_ratings(branch) | {"BR_B": 2 * common}

    def _add_windings(self, transformer: Element, star: int) -> None:
        """A branch from each winding's bus to a new one at the star point."""
        windings = transformer["windings"]
        closed = [
            transformer["in_service"] and own for own in transformer["extras"].get("winding_in_service", [True] * 3)
        ]
        first = self._buses[windings[0]["bus"]]
        self._buses[star] = {name: first[name] for name in ("BUS_AREA", "ZONE")} | {"GS": 0.0, "BS": 0.0}
        self._buses[star] |= {"BUS_I": star, "BUS_TYPE": 1 if any(closed) else 4, "BASE_KV": 1}
        self._buses[star] |= {
            "VM": transformer["star_vm"],
            "VA": transformer["star_va"],
            **dict(zip(("VMIN", "VMAX"), _STAR_VOLTAGES)),
        }
        self.names[star] = printable(f"star of {transformer.get('name') or transformer['uid']}")
        self._add_shunt(star, self._grid["base_mva"] * complex(transformer["mag_g"], transformer["mag_b"]))

        between = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]  # 1-2, 2-3 and 3-1
        for place, winding in enumerate(windings):
            own = sum(between) / 2 - between[(place + 1) % 3]
            own = own if abs(own) > _SWITCH_REACTANCE / 100 else 1j * _SWITCH_REACTANCE / 100
            row = {
                "F_BUS": winding["bus"],
                "T_BUS": star,
                "BR_R": own.real,
                "BR_X": own.imag,
                "BR_STATUS": closed[place],
            }
            self._branches.append(row | _ratio_and_ratings(winding))


def _renamed(element: Element, names: dict[str, str]) -> Element:
    return {column: element[name] for column, name in names.items()}


def _ratio_and_ratings(element: Element) -> Element:
    return {name: element[name.lower()] for name in ("TAP", "SHIFT", "RATE_A", "RATE_B", "RATE_C")}


def _switch(switch: Element) -> Element:
    row = _renamed(switch, {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "closed"})
    return row | {"BR_X": _SWITCH_REACTANCE, "RATE_A": switch.get("thermal_rating") or 0}


def _generator(unit: Element) -> Element:
    row = {name: unit[name.lower()] for name in ("PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "PMAX", "PMIN")}
    return row | _renamed(unit, {"GEN_BUS": "bus", "GEN_STATUS": "in_service"})


def _dc_line(line: Element) -> Element:
    row = _renamed(line, {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "in_service", "PF": "pf", "PT": "pt"})
    return row | {"PMAX": line["pf"], "LOSS1": 1 - line["pt"] / line["pf"] if line["pf"] else 0}


def _remarks(grid: Element) -> Iterator[str]:
    windings = [winding for own in grid["transformers_3w"] for winding in own["windings"]]
    corrected = [
        "impedance_correction" in json.dumps(own["extras"]) for own in grid["branches"] + grid["transformers_3w"]
    ]
    is_regulated = [(own.get("control") or {}).get("enabled") for own in grid["branches"] + windings]
    load_models = [own.get("voltage_model") for own in grid["loads"]]
    kept = "keep the file's setting; a controls table frees them"
    remarks = {
        "three-winding transformers are three branches each, to a new bus at the star point": grid["transformers_3w"],
        f"switched shunts {kept}": [own.get("control") for own in grid["shunts"]],
        f"regulating transformers {kept}": is_regulated,
        "two-terminal DC lines may carry up to their scheduled MW, with losses in proportion and no MVAr": grid["hvdc"],
        "loads that depend on voltage are taken at the file's voltage": load_models,
        f"switching devices are branches of {_SWITCH_REACTANCE:g} p.u.": grid["switches"],
        "transformers' impedance corrections are not applied": corrected,
        "FACTS devices are left out": grid["static_var_compensators"] + grid["storage"],
    }
    for remark, elements in remarks.items():
        if count := sum(map(bool, elements)):
            yield f"{remark} ({count} of them)"


def _unread(diagnostics: list[str]) -> Iterator[str]:
    for message in (own for own in diagnostics if not _HARMLESS_SECTIONS.match(own)):
        section = re.match(r"PSS/E (.+?) section", message)
        yield f"the {section[1]} data are left out" if section else printable(message)

"""Turns a RAW file into a case. powerio's conversion would drop three-winding transformers and line shunts."""

import numpy as np

from ucli.errors import InputError
from ucli.formats.matpower.case import COLUMNS, Case
from ucli.formats.psse.fields import NO_LIMIT_MW, SWITCH_REACTANCE, completed
from ucli.formats.psse.notices import raw_notices
from ucli.formats.psse.parsing import Element, parsed
from ucli.formats.psse.sections import RawFile, as_33, split_raw
from ucli.formats.source import Source, printable

_BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": 4}
_STAR_LIMITS = {"VMIN": 0.5, "VMAX": 1.5}  # the point is fictitious, so it has no real limits


def read_raw(source: Source) -> Case:
    notices: list[str] = []
    raw = split_raw(source.name, source.text(notices.append), notices.append)
    if raw.revision < 32:
        raw = as_33(raw)
    raw = completed(raw)
    if not raw.sections["generator"]:
        raise InputError(f"{source.name}: the case has no generators")
    grid, diagnostics = parsed(raw)
    builder = _Builder(grid)
    return Case(
        source.name,
        grid["base_mva"],
        builder.matrices(),
        bus_names=tuple(builder.names.values()),
        gen_names=("",) * len(grid["generators"]),
        notices=(*notices, *raw_notices(raw, grid, diagnostics)),
        branch_shunts_pu=builder.branch_shunts_pu(),
        places={name: [f"{source.name}, line {line}" for line in lines] for name, lines in _lines_of_rows(raw).items()},
    )


def _lines_of_rows(raw: RawFile) -> dict[str, list[int]]:
    """Return the file's line for each row of each matrix, in the order in which `_Builder` makes the rows."""

    def starts(section: str, length: int = 1) -> list[int]:
        return [record[0].number for record in raw.sections.get(section, []) if len(record) == length]

    stars = starts("transformer", 5)
    windings = [line for line in stars for _ in range(3)]
    return {
        "bus": starts("bus") + stars,
        "gen": starts("generator"),
        "branch": starts("branch") + starts("transformer", 4) + starts("system switching device") + windings,
        "dcline": starts("two-terminal dc", 3),
    }


class _Builder:
    """Rows are dictionaries by MATPOWER's column names. A branch's may also have its own `shunts`, at both ends."""

    def __init__(self, grid: Element) -> None:
        self._grid = grid
        self._buses = {bus["id"]: self._bus(bus) for bus in grid["buses"]}
        self.names = {bus["id"]: printable(bus.get("name") or "") for bus in grid["buses"]}
        for load in (load for load in grid["loads"] if load["in_service"]):
            self._add_load(load)
        for shunt in (shunt for shunt in grid["shunts"] if shunt["in_service"]):
            self._add_shunt(shunt["bus"], complex(shunt["g"], shunt["b"]))
        self._branches = [self._branch(branch) for branch in grid["branches"]]
        self._branches += map(self._switch, grid["switches"])
        first_star = 10 ** len(str(max(self._buses, default=0))) + 1
        for star, transformer in enumerate(grid["transformers_3w"], first_star):
            self._add_windings(transformer, star)

    def matrices(self) -> dict[str, np.ndarray]:
        rows = {
            "bus": list(self._buses.values()),
            "gen": list(map(self._generator, self._grid["generators"])),
            "branch": self._branches,
            "dcline": list(map(_dc_line, self._grid["hvdc"])),
        }
        return {
            name: np.array(
                [[row.get(column, 0) for column in columns.split()] for row in rows.get(name, [])], dtype=float
            ).reshape(-1, len(columns.split()))
            for name, columns in COLUMNS.items()
        }

    def branch_shunts_pu(self) -> np.ndarray:
        return np.array([row.get("shunts", (0, 0)) for row in self._branches], dtype=complex).reshape(-1, 2)

    @staticmethod
    def _bus(bus: Element) -> Element:
        names = {"BUS_I": "id", "BUS_AREA": "area", "VM": "vm", "VA": "va", "BASE_KV": "base_kv", "ZONE": "zone"}
        row = _renamed(bus, names | {"VMAX": "vmax", "VMIN": "vmin"})
        return row | {"BUS_TYPE": _BUS_TYPES[bus["kind"].upper()], "PD": 0.0, "QD": 0.0, "GS": 0.0, "BS": 0.0}

    def _add_load(self, load: Element) -> None:
        """Add the load to its bus. Parts that depend on voltage are taken at the file's, as `psse2mpc` does."""
        bus, model = self._buses[load["bus"]], load.get("voltage_model") or {}
        for column, part in (("PD", "p"), ("QD", "q")):
            current, admittance = (model.get(f"{part}_constant_{kind}", 0) for kind in ("current", "impedance"))
            bus[column] += load[part] + current * (bus["VM"] - 1) + admittance * (bus["VM"] * bus["VM"] - 1)

    def _add_shunt(self, bus: int, mva: complex) -> None:
        self._buses[bus]["GS"] += mva.real
        self._buses[bus]["BS"] += mva.imag

    def _branch(self, branch: Element) -> Element:
        """Make a branch's row. What the shunts at its two ends have in common is its charging."""
        ends = branch.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": branch["b"] / 2, "b_to": branch["b"] / 2}
        common = max(min(ends["b_fr"], ends["b_to"]), 0)
        at_from, at_to = (complex(ends[f"g_{end}"], ends[f"b_{end}"] - common) for end in ("fr", "to"))
        squared_tap = branch["tap"] * branch["tap"] or 1  # powerio has moved the shunt from the bus to behind the tap
        row = _renamed(branch, {"F_BUS": "from", "T_BUS": "to", "BR_R": "r", "BR_X": "x", "BR_STATUS": "in_service"})
        return row | _ratio_and_ratings(branch) | {"BR_B": 2 * common, "shunts": (at_from / squared_tap, at_to)}

    def _switch(self, switch: Element) -> Element:
        row = _renamed(switch, {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "closed"})
        row |= {"BR_X": SWITCH_REACTANCE, "RATE_A": switch.get("thermal_rating") or 0}
        return row | {"RATE_B": switch["extras"].get("psse_rate2", 0), "RATE_C": switch["extras"].get("psse_rate3", 0)}

    def _generator(self, unit: Element) -> Element:
        row = {name: unit[name.lower()] for name in ("PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "PMAX", "PMIN")}
        if row["PMIN"] <= -NO_LIMIT_MW:
            row["PMIN"] = 0
        return row | _renamed(unit, {"GEN_BUS": "bus", "GEN_STATUS": "in_service"})

    def _add_windings(self, transformer: Element, star: int) -> None:
        """Add a branch from each winding's bus to a new bus at the star point."""
        windings = transformer["windings"]
        switches = transformer["extras"].get("winding_in_service", [True] * 3)
        closed = [transformer["in_service"] and is_closed for is_closed in switches]
        first = self._buses[windings[0]["bus"]]
        self._buses[star] = {name: first[name] for name in ("BUS_AREA", "ZONE")} | {"GS": 0.0, "BS": 0.0}
        self._buses[star] |= {"BUS_I": star, "BUS_TYPE": 1 if any(closed) else 4, "BASE_KV": 1}
        self._buses[star] |= {"VM": transformer["star_vm"], "VA": transformer["star_va"], **_STAR_LIMITS}
        self.names[star] = printable(f"star of {transformer.get('name') or transformer['uid']}")
        self._add_shunt(star, self._grid["base_mva"] * complex(transformer["mag_g"], transformer["mag_b"]))

        between = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]  # 1-2, 2-3 and 3-1
        for place, winding in enumerate(windings):
            impedance = sum(between) / 2 - between[(place + 1) % 3]
            impedance = impedance if abs(impedance) > SWITCH_REACTANCE / 100 else 1j * SWITCH_REACTANCE / 100
            row = {"F_BUS": winding["bus"], "T_BUS": star, "BR_R": impedance.real, "BR_X": impedance.imag}
            self._branches.append(row | {"BR_STATUS": closed[place]} | _ratio_and_ratings(winding))


def _renamed(element: Element, names: dict[str, str]) -> Element:
    return {column: element[name] for column, name in names.items()}


def _ratio_and_ratings(element: Element) -> Element:
    return {name: element[name.lower()] for name in ("TAP", "SHIFT", "RATE_A", "RATE_B", "RATE_C")}


def _dc_line(line: Element) -> Element:
    row = _renamed(line, {"F_BUS": "from", "T_BUS": "to", "BR_STATUS": "in_service", "PF": "pf", "PT": "pt"})
    return row | {"PMAX": line["pf"], "LOSS1": 1 - line["pt"] / line["pf"] if line["pf"] else 0}

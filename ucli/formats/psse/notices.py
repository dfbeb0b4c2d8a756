"""Tells what a RAW file holds that is left out, or means something else than in PSS/E."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator

from ucli.formats.psse.fields import NO_LIMIT_MW, SWITCH_REACTANCE, numbers
from ucli.formats.psse.parsing import Element
from ucli.formats.psse.sections import RawFile
from ucli.formats.source import Ignored, placed, printable, some

_HARMLESS = re.compile(
    r"PSS/E (ZONE|OWNER|INTER-AREA TRANSFER|MULTI-SECTION LINE) section"
    r"|.*interruptible/DG/flag fields"  # of which distributed generation has a notice of its own
)


def raw_notices(raw: RawFile, grid: Element, diagnostics: list[str]) -> list[str]:
    remarks = (*_on_elements(grid), *_unread(diagnostics))
    return [*_on_units(raw, grid), *(placed(raw.name, remark) for remark in remarks)]


def _on_units(raw: RawFile, grid: Element) -> Iterator[str]:
    units, bus_kinds = grid["generators"], {bus["id"]: bus["kind"].upper() for bus in grid["buses"]}
    remarks = {
        f"PB is omitted or PSS/E's placeholder -{NO_LIMIT_MW}, and is read as 0; pmin_mw gives another minimum": [
            unit["pmin"] <= -NO_LIMIT_MW for unit in units
        ],
        "PB is negative, so the unit may consume, and is paid its cost for that; pmin_mw gives another minimum": [
            -NO_LIMIT_MW < unit["pmin"] < 0 for unit in units
        ],
        f"PT is omitted or PSS/E's placeholder {NO_LIMIT_MW}, and is read as that many MW; pmax_mw gives another": [
            unit["pmax"] == NO_LIMIT_MW for unit in units
        ],
        "WMOD has PSS/E work out Q or its limits, but here Q is free between QB and QT": [
            mode > 1 for mode in numbers(raw, "generator", "WMOD")
        ],
        "a unit at a load bus (type 1) is available like any other; if it is not meant to run, set available to 0": [
            unit["in_service"] and bus_kinds[unit["bus"]] == "PQ" for unit in units
        ],
    }
    for remark, flags in remarks.items():
        if rows := [row for row, is_flagged in enumerate(flags) if is_flagged]:
            line = raw.sections["generator"][rows[0]][0].number
            yield f"{raw.name}, line {line}: gen {some([str(row + 1) for row in rows])}: {remark}"


def _on_elements(grid: Element) -> Iterator[str]:
    windings = [winding for transformer in grid["transformers_3w"] for winding in transformer["windings"]]
    corrected = [
        "impedance_correction" in json.dumps(branch["extras"]) for branch in grid["branches"] + grid["transformers_3w"]
    ]
    is_regulated = [(branch.get("control") or {}).get("enabled") for branch in grid["branches"] + windings]
    load_models = [load.get("voltage_model") for load in grid["loads"]]
    load_extras = [load["extras"] for load in grid["loads"] if load["in_service"]]
    is_generating = [
        extras.get("psse_flagstatus") and {"psse_pdgen", "psse_qdgen"} & set(extras) for extras in load_extras
    ]
    kept = "keep the file's setting; a controls table frees them"
    remarks = {
        "three-winding transformers are three branches each, to a new bus at the star point": grid["transformers_3w"],
        f"switched shunts {kept}": [shunt.get("control") for shunt in grid["shunts"]],
        f"regulating transformers {kept}": is_regulated,
        "two-terminal DC lines may carry up to their scheduled MW, with losses in proportion and no MVAr": grid["hvdc"],
        "loads that depend on voltage are taken at the file's voltage": load_models,
        Ignored("the distributed generation of loads (DGENP, DGENQ) is left out"): is_generating,
        f"switching devices are branches of {SWITCH_REACTANCE:g} p.u.": grid["switches"],
        Ignored("transformers' impedance corrections are not applied"): corrected,
        Ignored("FACTS devices are left out"): grid["static_var_compensators"] + grid["storage"],
    }
    for remark, elements in remarks.items():
        if count := sum(map(bool, elements)):
            yield type(remark)(f"{remark} ({count} of them)")


def _unread(diagnostics: list[str]) -> Iterator[str]:
    """Yield one notice for each kind of powerio's remarks."""
    alike = defaultdict(list)
    for message in (text for text in diagnostics if not _HARMLESS.match(text)):
        section = re.match(r"PSS/E (.+?) section", message)
        remark = f"the {section[1]} data are left out" if section else printable(message)
        alike[re.sub(r'".*?"|[-\d.]+', "", remark)].append(remark)
    for first, *others in alike.values():
        yield Ignored(first + (f" (and {len(others)} more of the kind)" if others else ""))

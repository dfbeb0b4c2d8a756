"""Finds what a study is read from: the case, the tables that are given, and those that lie beside it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ucli.bundled import EXAMPLES
from ucli.errors import InputError
from ucli.formats.companions import ROLES, companion, near_misses, workbook_sheets
from ucli.formats.converted import Converted, case_source, is_converted, is_pandapower, is_pypsa
from ucli.formats.go3.files import is_go3
from ucli.formats.inputs import PRICES, UNIT_EDITS, Inputs, checked_case, pglib_source
from ucli.formats.overlay import NETWORK_ROLES
from ucli.formats.source import Ignored, Notify, Source, is_frame
from ucli.formats.tables import load_table
from ucli.formats.tables.schema import NETWORK_TABLES, TABLES, needed
from ucli.formats.tables.table import suggestion
from ucli.options import FLOW_LIMITS, NONE, SECURITIES, SINGLE_OUTAGES, checked_number, require_choice

_NUMBERS = ("horizon", "response_minutes", *PRICES)
_SHARES = ("risk_weight", "risk_level")
_SETTINGS = ("flow_limit", "security", *_NUMBERS, *_SHARES)
_ASSUMPTIONS = ("voltage_band", "gen_power_factor", "load_power_factor")  # for a PyPSA file


def locate(path: Path, notify: Notify) -> Path:
    """Return the file itself or, if there is none, the bundled example of that name."""
    if not path.exists() and path.name == str(path) and (EXAMPLES / path).is_file():
        notify(f"{path} is not a file here; using the bundled example")
        return EXAMPLES / path
    return path


def gather(case: Path | Converted, given: Mapping[str, Any], notify: Notify) -> Inputs:
    """Collect the inputs from the keywords of `ucli.read`. A table that they do not give is sought beside the case."""
    _require_known(given, (*ROLES, *_SETTINGS, *(_ASSUMPTIONS if isinstance(case, Path) else ())))
    given = {name: value for name, value in given.items() if value is not None and not _is_text(value, "")}
    settings = _with_settings(Inputs({}, None, FLOW_LIMITS[0]), given)
    found = locate(case, notify) if isinstance(case, Path) else None
    assumptions = {name: given[name] for name in _ASSUMPTIONS if name in given}
    opened = case if isinstance(case, Converted) else open_case(found or case, **assumptions)
    if isinstance(opened, Converted):
        files = network_sources(opened)
        settings = _with_settings(settings, {"flow_limit": opened.flow_limit, **opened.settings} | given)
    else:
        files = {"case": opened}

    tables = {role: _table_source(role, given[role], notify) for role in ROLES if role in given}
    if "units" in tables and pglib_source(files):
        checked_case(files["case"])  # which names the file of another tool
        raise InputError(f"{case}: a PGLib-UC instance has its own units; give a MATPOWER case with --units")
    if isinstance(case, Path) and found and not is_go3(files["case"]):
        tables |= _beside(case if case.name else case.resolve(), found, files | tables, tables, notify)
    if "scenarios" in tables and not tables["scenarios"]:
        files.pop(NETWORK_ROLES["scenarios"], None)
    return replace(settings, files={role: source for role, source in (files | tables).items() if source})


def changed(inputs: Inputs, changes: Mapping[str, Any], notify: Notify) -> Inputs:
    """Replace tables or settings, those of a converted network too. None takes one away."""
    _require_known(changes, (*ROLES, *NETWORK_TABLES, *_SETTINGS))
    tables = {role: _table_source(role, table, notify) for role, table in changes.items() if role not in _SETTINGS}
    # PGLib-UC's piecewise costs fit no table, so the instance stays underneath.
    if "units" in tables and pglib_source(inputs.files) and not pglib_source(tables):
        tables[UNIT_EDITS] = tables.pop("units")
    tables |= {NETWORK_ROLES[role]: None for role in tables if role in NETWORK_ROLES}
    files = {role: source for role, source in (inputs.files | tables).items() if source}
    return replace(_with_settings(inputs, changes), files=files)


def _require_known(given: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for name in (name for name in given if name not in known):
        hint = suggestion(name, known) or f"; there are {', '.join(known)}"
        raise InputError(f"there is no table or setting {name!r}{hint}")


def _with_settings(inputs: Inputs, given: Mapping[str, Any]) -> Inputs:
    settings: dict[str, Any] = {name: given[name] for name in _SETTINGS if name in given}
    for name in _NUMBERS:
        if settings.get(name) is not None:
            settings[name] = checked_number(name, settings[name], int if name == "horizon" else float)
    for name in (name for name in _SHARES if settings.get(name) is not None):
        settings[name] = checked_number(name, settings[name], float, zero_allowed=True)
        if settings[name] > 1 or (name == "risk_level" and settings[name] == 1):
            below = "below " * (name == "risk_level")
            raise InputError(f"{name.replace('_', '-')} must be from 0 to {below}1, not {settings[name]:g}")
    load_table.check_horizon(settings.get("horizon"))
    require_choice("the flow limit", settings.get("flow_limit", inputs.flow_limit), FLOW_LIMITS)
    require_choice("the security", settings.get("security") or SECURITIES[0], SECURITIES)
    if "contingencies" in given:
        keyword = given["contingencies"]
        settings["outages"] = keyword.lower() if _is_text(keyword, *SINGLE_OUTAGES) else None
    return replace(inputs, **settings)


def _is_text(value: object, *texts: str) -> bool:
    return isinstance(value, str | Path) and str(value).lower() in texts


def _table_source(role: str, table: Any, notify: Notify) -> Source | None:
    if table is None or _is_text(table, NONE) or (role == "contingencies" and _is_text(table, *SINGLE_OUTAGES)):
        return None
    if isinstance(table, str | os.PathLike):
        return Source.load(locate(Path(table), notify))
    if not is_frame(table):
        raise InputError(f"{role} must be a file's path or a pandas DataFrame, not {type(table).__name__}")
    return _frame_source(role, table, f"{role} DataFrame")


def _frame_source(role: str, frame: Any, what: str) -> Source:
    from ucli.formats.frames import frame_source

    return frame_source(frame, what, next(iter(needed((TABLES | NETWORK_TABLES)[role])), ""))


def open_case(path: Path, **assumptions: Any) -> Source | Converted:
    """Load the case's file, and convert it at once if it is pandapower's or PyPSA's."""
    if is_pypsa(path):
        from ucli.formats.pypsa.conversion import Assumptions, convert, load_network

        return convert(load_network(path), str(path), Assumptions(**assumptions))
    for name in assumptions:
        raise InputError(f"{path}: --{name.replace('_', '-')} is only for a PyPSA network, which lacks such figures")
    source = Source.load(path)
    if is_pandapower(source):
        from ucli.formats.pandapower import conversion, saved_net

        return conversion.convert(saved_net.load_net(source), source.name)
    return source


def network_sources(converted: Converted) -> dict[str, Source]:
    case, tables, name = converted.case, converted.tables, Path(converted.case.file_name).name
    if case.origin and "load" in tables and tables["load"].index.dtype.kind == "M":
        case = replace(case, origin=case.origin._replace(times=tuple(map(str, tables["load"].index))))
    sources = {NETWORK_ROLES[role]: _frame_source(role, tables[role], f"{role} table of {name}") for role in tables}
    return {"case": case_source(case)} | sources


def _beside(
    case: Path, found: Path, known: Mapping[str, Source | None], given: Mapping[str, Source | None], notify: Notify
) -> dict[str, Source | None]:
    """Find the tables that are not given. A table's file comes before its sheet of the workbook."""
    tables: dict[str, Source | None] = {}
    sought = [role for role in ROLES if role not in given]
    sheets = workbook_sheets(case, notify) if sought else {}
    for role in sought.copy():
        # An edited copy in the working folder, as `ucli init` writes it, comes before the example's own.
        path, sheet = companion(case, role), sheets.get(role)
        if role in ("units", "load") and pglib_source(known):
            sought.remove(role)
            if unread := path or (sheet and sheet.name):
                notify(Ignored(f"{unread} is not read, since PGLib-UC brings its own units and demand"))
        elif source := Source.load(path) if path else sheet:
            tables[role] = source
            if path and sheet:
                notify(Ignored(f"using {source.name}, and not {sheet.name}"))
            elif not path or path.parent != EXAMPLES:
                notify(f"using {source.name}")
        elif found != case and found.name and (bundled := companion(found, role)):
            tables[role] = Source.load(bundled)
    used = [source.path for source in [*given.values(), *tables.values()] if source and not source.is_frame]
    for notice in near_misses(case, sought, used):
        notify(notice)
    return tables


def changed_files(inputs: Inputs) -> list[str]:
    """List the inputs that are on disk with other content. A file that is not found does not count."""
    differing = []
    for source in inputs.files.values():
        with suppress(InputError):
            is_copy = source.path.is_file() and not is_converted(source)
            if is_copy and Source.load(source.path).content != source.content:
                differing.append(str(source.path))
    return list(dict.fromkeys(differing))

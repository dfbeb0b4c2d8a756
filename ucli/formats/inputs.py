"""Finds a study's files and turns them into a problem."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ucli.bundled import EXAMPLES
from ucli.errors import InputError
from ucli.formats import pglib_uc
from ucli.formats.editions import LATEST, Edition
from ucli.formats.matpower.case import Case, read_case
from ucli.formats.matpower.costs import Curve
from ucli.formats.matpower.fleet import build_units, dc_line_rows
from ucli.formats.matpower.network import build_network, network_faults, structure_faults
from ucli.formats.matpower.notices import case_notices
from ucli.formats.matpower.stand_ins import with_finite_limits
from ucli.formats.source import Notify, Source
from ucli.formats.tables import constraints_table, load_table, units_table
from ucli.formats.tables.reading import read_table
from ucli.problem import Periods, Problem

ROLES = ("units", "load", "constraints")


@dataclass(frozen=True)
class Inputs:
    """Everything that a problem is read from. The database keeps this, so a run outlives its files."""

    files: dict[str, Source]  # the "case", and any of ROLES
    horizon: int | None
    flow_limit: str
    edition: Edition = LATEST


def locate(path: Path, notify: Notify) -> Path:
    """The file itself or, if there is none, the bundled example of that name."""
    if not path.exists() and path.name == str(path) and (EXAMPLES / path).is_file():
        notify(f"{path} is not a file here; using the bundled example")
        return EXAMPLES / path
    return path


def gather(case: Path, given: dict[str, Path | None], horizon: int | None, flow_limit: str, notify: Notify) -> Inputs:
    load_table.check_horizon(horizon)
    found = locate(case, notify)
    files = {"case": Source.load(found)}
    for role in ROLES:
        named = given.get(role)
        if role == "load" and not named and "units" in files and files["units"].suffix == ".json":
            continue  # PGLib-UC brings its own demand
        # An edited copy in the working folder, as `ucli init` writes it, comes before the example's own.
        path = locate(named, notify) if named else companion(case, role) or companion(found, role)
        if path:
            files[role] = Source.load(path)
            if not named and path.parent != EXAMPLES:
                notify(f"using {path}")
    return Inputs(files, horizon, flow_limit)


def companion(case: Path, role: str) -> Path | None:
    found = [path for suffix in ("csv", "xlsx") if (path := case.with_name(f"{case.stem}.{role}.{suffix}")).exists()]
    if len(found) > 1:
        raise InputError(f"both {found[0]} and {found[1]} exist; choose one with --{role}")
    return found[0] if found else None


def checked_case(source: Source) -> Case:
    case = read_case(source)
    faults = list(structure_faults(case))
    cost_rows, gen_rows = len(case.matrices["gencost"]), len(case.gen_names)
    if cost_rows == 0:
        faults.append(f"{source.name}: the case has no costs (mpc.gencost), so no schedule is cheaper than another")
    elif cost_rows not in (gen_rows, 2 * gen_rows):
        faults.append(f"{source.name}: mpc.gencost has {cost_rows} rows; it needs {gen_rows} or {2 * gen_rows}")
    if faults:
        raise InputError(*faults)
    return case


def build_problem(inputs: Inputs, notify: Notify = lambda _: None) -> Problem:
    """Raises InputError with every contradiction that the files hold."""
    files = inputs.files
    case = checked_case(files["case"])
    faults: list[str] = []
    table = partial(read_table, faults=faults, notify=notify, edition=inputs.edition)

    unit_rows = load_rows = None
    costs: dict[int, Curve] = {}
    if "units" not in files:
        notify("no units file: every unit has the case's range and costs, and no minimum times or ramp limits")
    elif files["units"].suffix == ".json":
        unit_rows, load_rows, costs = pglib_uc.convert(files["units"], case, faults, notify, inputs.edition)
    else:
        unit_rows = table(files["units"], units_table.layout(case))
    records = units_table.unit_records(case, unit_rows)
    available = np.array([record.values["available"] for record in records])
    network = build_network(case, available, inputs.flow_limit == "current", notify)
    faults += network_faults(case, network)

    ranges = load_rows if "load" in files else None
    if "load" in files:
        if ranges:
            notify(f"{files['units'].name}: not carried over: the demand, as a load file is given")
        load_rows = table(files["load"], load_table.LAYOUT)
    if load_rows:
        load_rows.notify, load_rows.edition = notify, inputs.edition  # PGLib-UC's table is made without them
        periods = load_table.read_periods(load_rows, inputs.horizon, network, case, records, ranges)
    else:
        periods = load_table.default_periods(inputs.horizon)
        notify(f"no load file: assuming {len(periods)} h of the standard daily shape, peaking at the case's load")
    faults += _unit_faults(records, periods)

    with np.errstate(all="ignore"):  # values that overflow are among the faults already
        units = build_units(case, network, periods, records, costs, faults)
    for notice in case_notices(case, network, available):
        notify(notice)
    rows = dc_line_rows(case, network)
    if "constraints" in files:
        terms = table(files["constraints"], constraints_table.layout(inputs.edition))
        known_periods = len(load_rows.rows) if load_rows else max(len(periods), len(load_table.DAILY_SHAPE))
        rows += constraints_table.read_linear_rows(terms, network, units.gen_count, len(units), known_periods)
    if faults:
        raise InputError(*(pglib_uc.in_own_terms(fault, files.get("units"), case) for fault in faults))
    problem = Problem(Path(case.file_name).name, network, units, periods, constraints_table.stack_rows(rows))
    return with_finite_limits(problem, inputs.edition, notify)


def _unit_faults(records: list[units_table.UnitRecord], periods: Periods) -> list[str]:
    varying = {*periods.pmin_mw.element.tolist(), *periods.pmax_mw.element.tolist()}
    faults = []
    for unit, record in enumerate(records):
        least, most = record.values["pmin_mw"], record.values["pmax_mw"]
        if unit in varying:
            low, high = load_table.unit_range(periods, unit, record)
            least, most = low.min(), high.max()
        faults += [f"{record.place}: {cause}" for cause in units_table.contradictions(record.values, least, most)]
    return faults

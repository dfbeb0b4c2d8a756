"""Rebuilds the problem of a run of releases 0.1 to 0.3, which stored only its files and a fingerprint.

Today's reader gets the files without what the release ignored, and its problem is then patched where the release
meant something else. The fingerprint tells whether that has given the problem that was solved.
"""

import csv
import dataclasses
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ucli.errors import InputError
from ucli.formats.inputs import Inputs, Reading, build_problem, case_of, pglib_source, read_inputs
from ucli.formats.json_file import read_json
from ucli.formats.psse.fields import SWITCH_REACTANCE
from ucli.formats.source import Source
from ucli.formats.tables.header_units import readings
from ucli.formats.tables.reading import Layout, Limit, read_table
from ucli.formats.tables.table import key
from ucli.formats.tables.time_columns import is_time_column
from ucli.formats.tables.timestamps import looks_like_timestamp
from ucli.problem import Problem, Reserves, Shedding
from ucli.problem.arrays import digest
from ucli.problem.penalties import LinearOutages
from ucli.problem.topology import Splits
from ucli.store.records import APPROXIMATE_READING, EARLIER_READING, PARTIAL_READING

RELEASES = (3, 2, 1)  # 0.3, 0.2 and 0.1

# The columns that 0.2 read, and those that 0.3 added. Release 0.1 refused any that it did not read.
_COLUMNS = {
    "units": (
        "gen|bus|name|available|must_run|p(min|max)_mw|min_(up|down)_h|(warm|cold)_(start_cost|after_h)|fuel|zone|plant"
        "|(no_load|start|shutdown|spin|linear|quadratic)_cost|ramp_(up|down)_mw_h|initial_h"
        "|(startup|shutdown|initial|spin_max|response)_mw",
        "(startup|shutdown)_ramp_mw_h|max_starts|(reg|nonspin)_(max_mw|cost)",
    ),
    "load": (
        r"period|hours|scale|load_mw|(pmin|pmax|pd|qd|load_mw|available|cost_scale|in_service)_\d+"
        "|(reserve|spin_up|spin_down)(_.+)?|inflow_.+",
        r"(pmin|pmax|qmin|qmax|pd|qd|must_run|available|cost_scale)_.+|rate_\d+|(reg_up|reg_down|nonspin)(_.+)?",
    ),
    "storage": (
        "name|bus|(energy|min|initial|final)_mwh|(dis)?charge_(mw|efficiency)|q(min|max)_mvar|discharge_cost",
        "(linear|quadratic|spin|reg)_cost|(spin|reg)_max_mw|self_discharge|cyclic|zone|reserve_h",
    ),
    "constraints": ("constraint|variable|element|coefficient|min|max|period|last_period", "penalty"),
    "controls": ("kind|type|element|min|max|step",),
    "contingencies": ("contingency|name|kind|type|element",),
    "offers": ("gen|unit|generator|period|time|timestamp|mw|price",),
}
_COLUMNS["unit edits"] = _COLUMNS["units"]

# The names of these optional fields went into a fingerprint, beside their values.
_NAMED_FIELDS = re.compile(
    "penalty|mw_per_mvar|name|magnetising_pu|imbalance_price|linear|must_run|q(min|max)_mvar|rating_mva|must_be_off"
    "|self_discharge|cyclic|reserve_h|offers|start_limits|trajectories|penalties|switch_ramps|strict_pu"
    "|holds_on_trajectory|colder_tiers"
)
_NEARLY_NO_LIMIT_MW = -9998.875  # carries a RAW file's -9999 past the reader, which would take it for 0


def rebuilt(inputs: Inputs, fingerprint: str, sizes: tuple[int, int, int]) -> tuple[Problem, str | None]:
    """Return the run's problem, or the nearest to it with these buses, gens and periods, and its `runs.reading`."""
    resembling = []
    for problem, patched, reading in _attempts(inputs):
        if _released_fingerprint(patched) == fingerprint:
            return patched, reading
        resembling.append(problem)
    for problem in resembling:
        if _sizes(problem) == sizes:
            return problem, APPROXIMATE_READING
    return _stand_in(inputs, sizes), PARTIAL_READING


def _sizes(problem: Problem) -> tuple[int, int, int]:
    return len(problem.network.buses), problem.units.gen_count, len(problem.periods)


def _attempts(inputs: Inputs) -> Iterator[tuple[Problem, Problem, str | None]]:
    """Yield a problem as it is read and as it is patched: first today's, and then that of each release."""
    with suppress(InputError):
        today = build_problem(inputs)
        yield today, today, None
    for release in RELEASES:
        with suppress(InputError):
            reading = read_inputs(_translated(inputs, release))
            yield reading.problem, _patched(reading, inputs, release), EARLIER_READING


def _stand_in(inputs: Inputs, sizes: tuple[int, int, int]) -> Problem:
    """Return the problem of the case alone, or else a blank one, so that a schedule can be shown."""
    buses, gens, periods = sizes
    with suppress(InputError):
        problem = build_problem(Inputs({"case": inputs.files["case"]}, periods, inputs.flow_limit))
        if _sizes(problem) == sizes and len(problem.units) == gens:
            return problem
    matrices = {
        "bus": [f"{bus} {3 if bus == 1 else 1} 0 0 0 0 1 1 0 1 1 2 0.1" for bus in range(1, buses + 1)],
        "gen": ["1 0 0 0 0 1 100 1 1 0"] * gens,
        "branch": [f"1 {bus} 0 1e9 0 0 0 0 0 0 1 -360 360" for bus in range(2, buses + 1)],
        "gencost": ["2 0 0 1 0"] * gens,
    }
    text = "mpc.version = '2'; mpc.baseMVA = 100;"
    text += "".join(f"mpc.{name} = [{';'.join(rows)}];" for name, rows in matrices.items())
    return build_problem(Inputs({"case": Source("unreadable.m", text.encode())}, periods, inputs.flow_limit))


def _translated(inputs: Inputs, release: int) -> Inputs:
    files = inputs.files | {"case": _translated_case(inputs.files["case"], release)}
    case = case_of(replace(inputs, files=files))
    # Rows of a converted network's gens are refused today if they could be its indices.
    gen_names = {str(row): name for row, name in enumerate(case.gen_names, 1) if case.origin and name}
    for role in files.keys() & _COLUMNS:
        if files[role].suffix not in (".m", ".mat", ".json"):
            files[role] = _translated_table(files[role], role, release, gen_names)
    return replace(inputs, files=files)


def _translated_case(source: Source, release: int) -> Source:
    if release < 3 and source.suffix == ".raw":
        text = re.sub(r"-9999(\.0*)?(?![\d.eE])", str(_NEARLY_NO_LIMIT_MW), source.text())
    elif release < 3 and source.suffix == ".m":
        text = re.sub(r"\.(if|branch_name)\b", r".unread_\1", source.text())
    else:
        return source
    return Source(source.name, text.encode())


def _translated_table(source: Source, role: str, release: int, gen_names: dict[str, str]) -> Source:
    """Write the columns that the release read as CSV."""
    known = re.compile("|".join(_COLUMNS[role][: 2 if release == 3 else 1]))

    def is_known(title: str) -> bool:
        without_units = [reading.name for reading in readings(title)] if release == 3 else []
        is_time = role == "load" and is_time_column(key(title))
        return is_time or any(map(known.fullmatch, [key(title), *without_units]))

    table = read_table(source, Layout(is_known, Limit(10**7)), [], lambda _: None)
    titles = {name: table.titles[name] for name in table.columns if is_known(table.titles[name])}
    if role == "load" and release > 1:
        others = (name for name in table.unnamed + table.columns if name not in titles)
        stamped = (name for name in others if any(map(looks_like_timestamp, table.texts(name)[:2])))
        titles = {name: table.titles[name] for name in stamped} | titles
    if role == "offers":
        titles |= dict.fromkeys(titles.keys() & {"time", "timestamp"}, "period")
    for row in table.rows:
        row.cells.update({"gen": gen_names[row.text("gen")]} if row.text("gen") in gen_names else {})
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";" if table.decimal_marks == {","} else ",")
    writer.writerows([titles.values(), *([row.cells.get(name) or "-" for name in titles] for row in table.rows)])
    return Source(f"{role}.csv", text.getvalue().encode())


def _patched(reading: Reading, inputs: Inputs, release: int) -> Problem:
    problem = _with_unlimited_response(reading)
    if release < 3:
        problem = _without_splitting_contingencies(problem)
        problem = _without_dead_buses(problem) if _leaves_dead_buses(problem) else problem
    if release < 3 and inputs.files["case"].suffix == ".raw":
        problem = _with_one_rating_of_switches(_with_raw_placeholders(_with_shunts_at_buses(problem)))
    if release == 1:
        problem = _with_load_of_all_buses(replace(problem, reserves=None), reading)
    if release == 1 and (instance := pglib_source(inputs.files)):
        problem = _with_stated_start_limits(problem, instance, reading.case.gen_names)
    return problem


def _with_unlimited_response(reading: Reading) -> Problem:
    """Up to 0.3, ramp limits did not limit the response to a contingency."""
    if not (outages := reading.problem.contingencies):
        return reading.problem
    is_stated = ~np.isnan([unit.values["response_mw"] for unit in reading.units])
    response_mw = outages.response_mw.copy()
    response_mw[np.flatnonzero(~is_stated & ~(reading.case.column("gen", "RAMP_10") > 0))] = np.inf
    return replace(reading.problem, contingencies=replace(outages, response_mw=response_mw))


def _without_splitting_contingencies(problem: Problem) -> Problem:
    """Up to 0.2, every contingency that splits the network was left out, even if it cuts off only empty buses."""
    if not (outages := problem.contingencies):
        return problem
    splits = Splits(problem.network, problem.is_bus_in_use)
    lost = zip(outages.name, outages.lost_branches)
    splitting = {name: branches for name, branches in lost if len(splits.cut_off(branches))}
    is_kept = ~np.isin(outages.name, list(splitting))
    new_index, of_branch, of_unit = is_kept.cumsum() - 1, is_kept[outages.branch_in], is_kept[outages.unit_in]
    kept = replace(
        outages,
        name=tuple(name for name in outages.name if name not in splitting),
        branch_in=new_index[outages.branch_in[of_branch]],
        branch=outages.branch[of_branch],
        unit_in=new_index[outages.unit_in[of_unit]],
        unit=outages.unit[of_unit],
    )
    return replace(problem, contingencies=kept or None, always_islanding=problem.always_islanding | splitting)


def _without_dead_buses(problem: Problem) -> Problem:
    """In 0.2, a contingency was not secured in a period in which it cuts off empty buses."""
    if not (outages := problem.contingencies):
        return problem
    return replace(problem, contingencies=replace(outages, leaves_dead_buses=False))


def _leaves_dead_buses(problem: Problem) -> bool:
    without, periods = _without_dead_buses(problem), range(len(problem.periods))
    return any(len(problem.contingencies_in(period)) > len(without.contingencies_in(period)) for period in periods)


def _with_shunts_at_buses(problem: Problem) -> Problem:
    """In 0.2, the shunts of a RAW file's branches belonged to their buses."""
    network, branches = problem.network, problem.network.branches
    ends = np.c_[branches.start, branches.end]
    squared_tap = np.c_[branches.tap * branches.tap, np.ones(len(branches))]
    gs_mw, bs_mvar = network.buses.gs_mw.copy(), network.buses.bs_mvar.copy()
    for total, shunt_pu in ((gs_mw, branches.end_shunts_pu.T.real), (bs_mvar, branches.end_shunts_pu.T.imag)):
        np.add.at(total, ends, network.base_mva * (shunt_pu * squared_tap) / squared_tap)  # rounded as it was then
    buses = replace(network.buses, gs_mw=gs_mw, bs_mvar=bs_mvar)
    return replace(problem, network=replace(network, buses=buses, branches=replace(branches, shunt_pu=None)))


def _with_raw_placeholders(problem: Problem) -> Problem:
    """In 0.2, a minimum of -9999 in a RAW file was taken at its word."""
    limits = {name: getattr(problem.units, name) for name in ("pmin_mw", "qmin_mvar")}
    restored: Any = {name: np.where(limit == _NEARLY_NO_LIMIT_MW, -9999.0, limit) for name, limit in limits.items()}
    return replace(problem, units=replace(problem.units, **restored))


def _with_one_rating_of_switches(problem: Problem) -> Problem:
    """In 0.2, a RAW file's switching devices had no emergency rating."""
    if not (outages := problem.contingencies):
        return problem
    branches = problem.network.branches
    rating_mva = np.where(branches.x_pu == SWITCH_REACTANCE, branches.rating_mva, outages.rating_mva)
    return replace(problem, contingencies=replace(outages, rating_mva=rating_mva))


def _with_load_of_all_buses(problem: Problem, reading: Reading) -> Problem:
    """Release 0.1 spread `load_mw` over the buses that are left out as well."""
    scale, case_load_mw = problem.periods.scale.copy(), reading.case.column("bus", "PD").sum()
    for period, row in enumerate(reading.periods):
        if load_mw := row.number("load_mw"):
            scale[period] = load_mw / case_load_mw
    return replace(problem, periods=replace(problem.periods, scale=scale))


def _with_stated_start_limits(problem: Problem, instance: Source, gen_names: tuple[str, ...]) -> Problem:
    """In 0.1, PGLib-UC's ramp limits did not hold at a start or a stop."""
    startup_mw, shutdown_mw = problem.units.startup_mw.copy(), problem.units.shutdown_mw.copy()
    thermal = {key(name): unit for name, unit in dict(read_json(instance)["thermal_generators"]).items()}
    for gen, name in enumerate(gen_names):
        if unit := thermal.get(key(name)):
            startup_mw[gen], shutdown_mw[gen] = unit["ramp_startup_limit"], unit["ramp_shutdown_limit"]
    return replace(problem, units=replace(problem.units, startup_mw=startup_mw, shutdown_mw=shutdown_mw))


def _released_fingerprint(problem: Problem) -> str:
    """Return the fingerprint that releases 0.1 to 0.3 gave this problem."""
    return digest(_digested(problem if _leaves_dead_buses(problem) else _without_dead_buses(problem)))


def _digested(value: Any) -> Any:
    if isinstance(value, Shedding):
        return value.price
    if isinstance(value, Reserves):
        return digest(*map(_digested, _reserve_parts(value)))
    if isinstance(value, LinearOutages):
        return digest(_digested(replace(value.outages, leaves_dead_buses=False)), value.price)
    if not dataclasses.is_dataclass(value):
        return value
    parts = []
    for field in dataclasses.fields(value):
        part, is_optional = getattr(value, field.name), field.default is None
        is_unused = (is_optional and part is None) or (field.name == "leaves_dead_buses" and not part)
        if field.compare and not is_unused:
            parts += [field.name, part] if is_optional and _NAMED_FIELDS.fullmatch(field.name) else [part]
    return digest(*map(_digested, parts))


def _reserve_parts(reserves: Reserves) -> list[Any]:
    """Spinning reserve alone was known by the parts that it had in 0.2."""
    later = ("shortfall_price", "nested", "per_mw", "largest", "cost_by_period", "ignore_ramps")
    has_later_parts = any(getattr(reserves, name) is not None for name in later)
    if has_later_parts or len(reserves.products) > 2 or set(reserves.product) - {0, 1}:
        return [getattr(reserves, field.name) for field in dataclasses.fields(reserves)]
    parts = [reserves.name, reserves.is_up[reserves.product], reserves.counts.any(axis=1), reserves.own_mw]
    return [*parts, reserves.most_mw[0], reserves.cost[0], reserves.before_stop_mw]

"""Turns a study's files into a problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucli.errors import InputError
from ucli.formats import branch_series, contingencies, pglib_uc, virtual_units
from ucli.formats.area_loads import read_area_loads
from ucli.formats.case_limits import case_limits, participation, response_mw
from ucli.formats.case_notices import case_notices
from ucli.formats.converted import is_converted, read_converted
from ucli.formats.fleet import build_units, dc_line_rows, device
from ucli.formats.go3.files import is_go3
from ucli.formats.go3.problem import read_go3
from ucli.formats.matpower.case import Case, read_case
from ucli.formats.matpower.change_table import is_change_table
from ucli.formats.matpower.costs import FREE, Curve
from ucli.formats.matpower.network import build_network, case_labels, network_faults, structure_faults
from ucli.formats.matpower.stand_ins import with_finite_limits
from ucli.formats.named_loads import with_scaled_loads
from ucli.formats.other_tools import refuse_if_foreign
from ucli.formats.overlay import NETWORK_ROLES, ROW_NAMES, lay_periods_over, lay_rows_over, rescale_demand
from ucli.formats.psse.case import read_raw
from ucli.formats.reserves import Holders, build_reserves
from ucli.formats.source import Ignored, Notify, Source
from ucli.formats.tables import (
    constraints_table,
    controls_table,
    load_header,
    load_table,
    network_tables,
    offers_table,
    scenarios_table,
    storage_table,
    units_table,
)
from ucli.formats.tables.header_units import take_units
from ucli.formats.tables.names import BUS, BusesInService, Names, gen_names
from ucli.formats.tables.period_names import PeriodNames
from ucli.formats.tables.reading import Layout, read_table
from ucli.formats.tables.schema import CONSTRAINTS, STORAGE, measure_of, needed
from ucli.formats.tables.table import Row, Table
from ucli.formats.tables.timeline import Timeline
from ucli.formats.tables.units_table import UnitRecord
from ucli.formats.unit_rules import build_start_limits, check_q_ranges, with_must_run, with_trajectories
from ucli.options import FLOW_LIMITS, PREVENTIVE, RESPONSE_MINUTES, RISK_LEVEL
from ucli.problem import (
    Floats,
    Labels,
    Network,
    Offers,
    Penalties,
    Periods,
    Problem,
    Reserves,
    Scenarios,
    Shedding,
    Units,
)
from ucli.problem.stacking import in_scenario_terms, stacked, stacked_periods

PRICES = "shed_price", "overload_price", "reserve_price", "linear_contingency_price"  # of `Inputs`
UNIT_EDITS = "unit edits"  # the role of a units table that is laid over a PGLib-UC instance


@dataclass(frozen=True)
class Inputs:
    """Holds everything that a problem is read from. The database keeps it, so a run outlives its files."""

    files: dict[str, Source]  # by role: the "case", and any tables
    horizon: int | None
    flow_limit: str
    shed_price: float | None = None
    outages: str | None = None  # one of SINGLE_OUTAGES, in place of a contingencies file
    overload_price: float | None = None
    reserve_price: float | None = None
    linear_contingency_price: float | None = None  # the contingencies are then priced, and not secured
    response_minutes: float | None = None
    security: str | None = None  # one of SECURITIES
    risk_weight: float | None = None
    risk_level: float | None = None


class Reading(NamedTuple):
    """Holds a problem, and its input as it was understood."""

    problem: Problem
    case: Case
    units: list[UnitRecord]
    periods: list[Row]  # if they come from a table
    stores: list[storage_table.StoreRecord]
    losses: list[contingencies.Loss] | None
    tables: dict[str, Table]  # by role
    named_loads: Floats | None = None  # what each of `Origin.loads` draws, by P and Q, load and period
    scenarios: Sequence[scenarios_table.ScenarioRecord] = ()


class _Course(NamedTuple):
    """Holds what is read by period, for the load table alone or for one scenario."""

    periods: Periods
    rows: list[Row]
    offers: Offers | None
    named_loads: Floats


def pglib_source(files: Mapping[str, Source | None]) -> Source | None:
    return next((source for role in ("case", "units") if (source := files.get(role)) and _is_pglib(source)), None)


def _is_pglib(source: Source) -> bool:
    return source.suffix == ".json" and not (is_converted(source) or is_go3(source))


def checked_case(source: Source) -> Case:
    if is_go3(source):
        return read_go3(source)[1]
    try:
        if is_converted(source):
            case = read_converted(source)
        elif source.suffix == ".raw":
            case = read_raw(source)
        else:
            case = pglib_uc.copper_plate(source) if source.suffix == ".json" else read_case(source)
    except InputError:
        refuse_if_foreign(source)
        raise
    return _checked(case)


def _checked(case: Case) -> Case:
    faults = list(structure_faults(case))
    cost_rows, gen_rows = len(case.matrices["gencost"]), len(case.gen_names)
    if cost_rows not in (0, gen_rows, 2 * gen_rows):
        faults.append(f"{case.file_name}: mpc.gencost has {cost_rows} rows; it needs {gen_rows} or {2 * gen_rows}")
    if faults:
        raise InputError(*faults)
    return case


def case_of(inputs: Inputs, notify: Notify = lambda _: None) -> Case:
    """Return the case, with any tables of buses and branches laid over it."""
    case = checked_case(inputs.files["case"])
    for role in (role for role in network_tables.MATRICES if role in inputs.files):
        table = read_table(inputs.files[role], network_tables.layout(role), [], notify)
        case = network_tables.laid_over(case, role, table)
        if table.faults:
            raise InputError(*table.faults)
        case = _checked(case)
    return case


def build_problem(inputs: Inputs, notify: Notify = lambda _: None) -> Problem:
    """Read the problem, or raise InputError with every contradiction that the files hold."""
    return read_inputs(inputs, notify).problem


def read_inputs(inputs: Inputs, notify: Notify = lambda _: None) -> Reading:
    if not is_go3(source := inputs.files["case"]):
        return _Builder(inputs, notify).reading()
    plain = Inputs({"case": source}, None, FLOW_LIMITS[0])
    settings = [name for name, value in vars(inputs).items() if value != getattr(plain, name)]
    settings = ["contingencies" if name == "outages" else name for name in settings]
    if added := [name.replace("_", "-") for name in (*inputs.files, *settings) if name not in ("case", "files")]:
        raise InputError(f"{source.name}: a GO3 problem states everything itself, so it takes no --{added[0]}")
    return Reading(*read_go3(source, notify), [], [], [], None, {})


class _Builder:
    """Reads the files in the order in which they refer to each other, and collects their faults."""

    def __init__(self, inputs: Inputs, notify: Notify) -> None:
        self.inputs, self.files = inputs, inputs.files
        self.notify = cache(notify)  # scenarios would repeat some notices
        self.faults: list[str] = []
        self.tables: dict[str, Table] = {}
        self.case = case_of(inputs, notify)
        self._has_changes = "load" in self.files and is_change_table(self.files["load"])
        self._demand: Timeline | None = None  # of a PGLib-UC instance, where no load table is given
        self.pglib = pglib_source(self.files)
        self.pglib_tables = self.pglib and pglib_uc.convert(self.pglib, self.case, self.faults, notify)

    def _table(self, role: str, layout: Layout) -> Table | None:
        if role in self.files:
            self.tables[role] = read_table(self.files[role], layout, self.faults, self.notify)
        return self.tables.get(role)

    def _layers(self, role: str, layout: Layout) -> list[Table]:
        """Read the table that is given, and then a converted network's, as far as they exist."""
        return [table for name in (role, NETWORK_ROLES.get(role, "")) if (table := self._table(name, layout))]

    def reading(self) -> Reading:
        case, inputs, faults = self.case, self.inputs, self.faults
        records, costs = self._unit_records()
        available = np.array([record.values["available"] for record in records])
        gens = gen_names([record.values["name"] for record in records], case.gen_names)
        store_table = self._store_table()
        load = self._load(gens, records, store_table)
        ensemble = self._scenarios_table(gens, records, store_table)
        closed = branch_series.ever_closed(case, load.rows[0].table if load else None)
        closed |= branch_series.ever_closed(case, ensemble)
        network = build_network(case, available, closed, inputs.flow_limit == "current", self.notify)
        faults += network_faults(case, network)
        periods, rows = self._periods(load, network, records)
        period_names = _period_names(periods, rows)
        forecast = self._course(periods, rows, network, gens, records, period_names)
        scenarios = scenarios_table.scenario_records(ensemble, period_names) if ensemble else []
        courses = [] if scenarios else [forecast]
        for timeline in self._timelines(scenarios, load, periods):
            own = load_table.read_periods(timeline, inputs.horizon, network, case, records, None)
            courses.append(self._course(*own, network, gens, records, period_names))
        labels, offers = _labels(case, records, rows, courses), forecast.offers
        periods = stacked_periods([course.periods for course in courses])
        rows = [row for course in courses for row in course.rows]
        if offers:  # a unit with blocks in every period needs no other cost
            costs = dict.fromkeys(offers.unit[offers.is_given.all(axis=1)].tolist(), FREE) | costs

        stores = storage_table.store_records(store_table, network) if store_table else []
        terms = self._constraint_terms()
        has_penalties = bool(
            inputs.overload_price
            or inputs.linear_contingency_price
            or (terms and constraints_table.has_soft_rows(terms))
        )
        devices = [*map(_store_device, stores), *[virtual_units.penalty_device(network)] * has_penalties]
        if inputs.shed_price is not None:
            devices.append(virtual_units.shedding_device(network, inputs.shed_price))
        with np.errstate(all="ignore"):  # values that overflow are among the faults already
            units = build_units(case, network, periods, records, costs, devices, faults)
        _check_cost_scales(units, periods, offers, rows)
        for notice in case_notices(case, network, available):
            self.notify(notice)
        first_store = len(units) - len(devices)
        storages = [storage_table.build_storage(stores, own.rows, own.periods.hours, first_store) for own in courses]
        holders = dict(enumerate(record.values for record in records)) | dict(enumerate(stores, first_store))
        reserves = self._reserves(rows, holders, units, len(periods))
        linear = dc_line_rows(case, network) + self._linear_rows(terms, network, units, gens, period_names)
        table = self._table("controls", controls_table.LAYOUT)
        controls = controls_table.read_controls(table, network) if table else None
        losses = self._losses(network, units, gens)
        weighed = self._weighed(scenarios, records, len(units))
        self._raise_faults()

        problem = Problem(
            Path(case.file_name).name,
            network,
            units,
            forecast.periods,
            constraints_table.stack_rows(linear),
            labels,
            budgets=constraints_table.stack_budgets(linear, len(units), len(forecast.periods), self.notify),
            shedding=None if inputs.shed_price is None else Shedding(len(units) - 1, inputs.shed_price),
            controls=controls,
            start_limits=build_start_limits(records, units, forecast.periods.hours),
            penalties=Penalties(first_store + len(stores), 0.0, inputs.overload_price) if has_penalties else None,
        )
        parts = []
        for course, storage in zip(courses, storages):
            part = replace(problem, periods=course.periods, offers=course.offers, storage=storage)
            check_q_ranges(part, course.rows)
            parts.append(with_trajectories(with_must_run(part, course.rows, records), records, faults))
            branch_series.check_cut_off_loads(parts[-1], course.rows)
        named_loads = np.concatenate([course.named_loads for course in courses], axis=2)
        problem = self._completed(replace(stacked(parts, weighed), reserves=reserves), records, losses)
        return Reading(problem, case, records, forecast.rows, stores, losses, self.tables, named_loads, scenarios)

    def _course(
        self,
        periods: Periods,
        rows: list[Row],
        network: Network,
        gens: Names,
        records: list[UnitRecord],
        names: PeriodNames,
    ) -> _Course:
        periods, named_loads = with_scaled_loads(periods, rows, self.case, network)
        periods = branch_series.with_branch_series(periods, rows, self.case, network)
        self.faults += _unit_faults(records, periods)
        offers, periods = self._offers(gens, records, periods, names)
        return _Course(periods, rows, offers, named_loads)

    def _scenarios_table(self, gens: Names, records: list[UnitRecord], stores: Table | None) -> Table | None:
        if not (layers := self._layers("scenarios", scenarios_table.LAYOUT)):
            return None
        if len(layers) > 1:
            self.notify(Ignored(f"{layers[0].file_name} takes the place of the network's own scenarios"))
        if self._has_changes:
            raise InputError(f"{self.files['load'].name}: a change table cannot be combined with scenarios")
        self._settle_header(layers[0], gens, records, stores)
        self.tables["scenarios"] = layers[0]
        return layers[0]

    def _timelines(
        self, scenarios: list[scenarios_table.ScenarioRecord], load: Timeline | None, periods: Periods
    ) -> Iterator[Timeline]:
        """Yield the load table as each scenario has it, once the faults that they would all repeat are ruled out."""
        if not scenarios:
            return
        self._raise_faults()
        table = self.tables["scenarios"]
        for scenario in scenarios:
            own = scenario.timeline(load or self._demand or load_table.timeline_of(periods, self.faults), table)
            if network_table := self.tables.get(NETWORK_ROLES["load"]):
                rescale_demand(own.rows, table.columns, network_table, self.case)
            yield own

    def _weighed(
        self, scenarios: list[scenarios_table.ScenarioRecord], records: list[UnitRecord], units: int
    ) -> Scenarios | None:
        weight, level = self.inputs.risk_weight, self.inputs.risk_level
        if not scenarios:
            if weight or level is not None:
                self.notify(Ignored("--risk-weight and --risk-level have no effect, since there are no scenarios"))
            return None
        if level is not None and not weight:
            self.notify(Ignored("--risk-level has no effect without --risk-weight"))
        return Scenarios(
            tuple(scenario.name for scenario in scenarios),
            scenarios_table.probabilities(self.tables["scenarios"], scenarios),
            np.isin(np.arange(units), np.flatnonzero([record.values["fast_start"] for record in records])),
            weight or 0.0,
            RISK_LEVEL if level is None else level,
        )

    def _completed(
        self, problem: Problem, records: list[UnitRecord], losses: list[contingencies.Loss] | None
    ) -> Problem:
        """Add what follows from several parts of the problem together."""
        faults = self.faults
        if price := self.inputs.linear_contingency_price:
            problem = contingencies.with_linear_outages(problem, losses, price, self.case, faults, self.notify)
        elif losses is not None:
            minutes = self.inputs.response_minutes or RESPONSE_MINUTES
            response = response_mw(self.case, records, minutes)
            problem = contingencies.with_contingencies(problem, losses, self.case, response, faults, self.notify)
            if self.inputs.security == PREVENTIVE:
                problem = contingencies.with_participation(problem, participation(records))
            problem = replace(problem, labels=replace(problem.labels, response_minutes=minutes))
        if self.inputs.response_minutes and not problem.contingencies:
            self.notify(Ignored("--response-minutes has no effect, since no contingency is secured"))
        if self.inputs.security == PREVENTIVE and (losses is None or price):
            cause = (
                "excludes --linear-contingency-price"
                if price
                else "needs --contingencies: all, branches, gens or a file"
            )
            faults.append(f"--security preventive {cause}")
        self._raise_faults()
        for notice in contingencies.contingency_notices(problem):
            self.notify(type(notice)(in_scenario_terms(problem, notice)))
        problem = with_finite_limits(virtual_units.with_sheddable_load(problem), self.notify)
        return virtual_units.with_priced_penalties(problem)

    def _offers(
        self, gens: Names, records: list[UnitRecord], periods: Periods, names: PeriodNames
    ) -> tuple[Offers | None, Periods]:
        if not (table := self._table("offers", offers_table.LAYOUT)):
            return None, periods
        units_table.refuse_indices(table, self.case)
        return offers_table.read_offers(table, gens, records, periods, names)

    def _reserves(self, rows: list[Row], holders: Holders, units: Units, periods: int) -> Reserves | None:
        price = self.inputs.reserve_price
        reserves, unmet = build_reserves(self.case, rows, holders, units, periods, price)
        if price is None:
            self.faults += unmet
            return reserves
        if not reserves:
            self.notify(Ignored("--reserve-price has no effect, since no reserve that it prices is asked for"))
        for cause in unmet:
            self.notify(cause)
        return reserves

    def _raise_faults(self) -> None:
        if self.faults:
            raise InputError(
                *(pglib_uc.in_pglib_terms(fault, self.pglib, self.case) for fault in dict.fromkeys(self.faults))
            )

    def _losses(self, network: Network, units: Units, gens: Names) -> list[contingencies.Loss] | None:
        if self.inputs.outages:
            return contingencies.single_outages(network, units, self.inputs.outages)
        if (source := self.files.get("contingencies")) and is_change_table(source):
            return contingencies.changed_losses(source, self.case, self.faults, self.notify)
        table = self._table("contingencies", contingencies.LAYOUT)
        return contingencies.listed_losses(table, self.case, gens) if table else None

    def _unit_records(self) -> tuple[list[UnitRecord], dict[int, Curve]]:
        """Return each unit's record, and the costs of P that replace the case's."""
        if self.pglib_tables:
            edits = self._layers(UNIT_EDITS, units_table.layout(self.case))
            records = units_table.unit_records(self.case, self.pglib_tables.units, *edits)
            for unit, most_mw in self.pglib_tables.before_stop_mw.items():
                records[unit].values["before_stop_mw"] = most_mw
            return records, self.pglib_tables.costs | _table_costs(records)
        if "units" not in self.files and "min_up_h" not in self.case.unit_values:
            self.notify("no units file: every unit has the case's range and costs, and no minimum times or ramp limits")
        records = units_table.unit_records(self.case, *self._layers("units", units_table.layout(self.case)))
        return records, _table_costs(records)

    def _store_table(self) -> Table | None:
        if not (layers := self._layers("storage", storage_table.LAYOUT)):
            return None
        table, *beneath = layers
        for network_table in beneath:
            take_units(table, measure_of(STORAGE))
            table.units.clear()  # or their conversion would be told twice
            lay_rows_over(table, network_table, ROW_NAMES["storage"])
        self.tables["storage"] = table
        return table

    def _load(self, gens: Names, records: list[UnitRecord], stores: Table | None) -> Timeline | None:
        if self._has_changes and NETWORK_ROLES["load"] in self.files:
            raise InputError(f"{self.files['load'].name}: a change table cannot be laid over the network's periods")
        if self._has_changes or not (layers := self._layers("load", load_header.LAYOUT)):
            return None
        for table in layers:
            self._settle_header(table, gens, records, stores)
        timeline, *beneath = map(load_table.settle_timeline, layers)
        self.tables["load"] = layers[0]
        return lay_periods_over(timeline, beneath[0], self.case, self.inputs.horizon) if beneath else timeline

    def _settle_header(self, table: Table, gens: Names, records: list[UnitRecord], stores: Table | None) -> None:
        buses = Names(BUS, zip(self.case.column("bus", "BUS_I").astype(int).tolist(), self.case.bus_names))
        zones = [record.values["zone"] for record in records] + (stores.texts("zone") if stores else [])
        loads = [load.name for load in self.case.origin.loads] if self.case.origin else []
        load_header.settle_header(table, gens, buses, zones, stores.texts("name") if stores else (), loads)

    def _periods(self, load: Timeline | None, network: Network, records: list[UnitRecord]) -> tuple[Periods, list[Row]]:
        """Return the periods, and the row of each if they come from a table."""
        if self._has_changes:
            source = self.files["load"]
            if self.pglib_tables:
                raise InputError(f"{source.name}: a change table cannot be combined with PGLib-UC's periods")
            return read_area_loads(source, self.inputs.horizon, self.case, network, self.notify), []
        ranges = self.pglib_tables.load if self.pglib_tables else None
        if ranges and load:
            self.notify(Ignored(f"{ranges.file_name}: not carried over: the demand, as a load file is given"))
        elif ranges:
            load = self._demand = load_table.settle_timeline(ranges)
            ranges = None
        if not load:
            periods = load_table.default_periods(self.inputs.horizon)
            shape = "the standard daily shape, peaking at the case's load"
            self.notify(f"no load file: assuming {len(periods)} h of {shape}")
            return periods, []
        return load_table.read_periods(load, self.inputs.horizon, network, self.case, records, ranges)

    def _constraint_terms(self) -> Table | None:
        if not (layers := self._layers("constraints", constraints_table.LAYOUT)):
            return None
        table, *beneath = layers
        if beneath:  # a row may then give only a limit
            table.columns += [name for name in needed(CONSTRAINTS) if name not in table.columns]
        if not constraints_table.settle_header(table):
            return None
        for network_table in beneath:
            lay_rows_over(table, network_table, ROW_NAMES["constraints"])
        self.tables["constraints"] = table
        return table

    def _linear_rows(
        self, terms: Table | None, network: Network, units: Units, gens: Names, periods: PeriodNames
    ) -> list[constraints_table.LinearRow]:
        if not (terms or self.case.interfaces):
            return []
        flows = np.full(len(self.case.matrices["branch"]), -1)
        flows[network.branches.row] = np.arange(len(network.branches))
        elements = constraints_table.Elements(gens, BusesInService(network), units, flows.tolist())
        rows = constraints_table.read_linear_rows(terms, elements, periods) if terms else []
        return rows + constraints_table.interface_rows(self.case, elements, rows, self.faults)


def _table_costs(records: list[UnitRecord]) -> dict[int, Curve]:
    return {unit: cost for unit, record in enumerate(records) if (cost := units_table.table_cost(record.values))}


def _period_names(periods: Periods, rows: list[Row]) -> PeriodNames:
    """Name all periods of the load table, since a constraint may belong to one beyond the horizon."""
    if not rows:
        return PeriodNames(max(len(periods), len(load_table.DAILY_SHAPE)))
    return PeriodNames(len(rows[0].table.rows), rows[0].table)


def _labels(case: Case, records: list[UnitRecord], rows: list[Row], courses: list[_Course]) -> Labels:
    tables = [course.rows[0].table for course in courses if course.rows]
    varying = {name for table in tables for name in table.columns if table.is_filled(name)}
    times = rows[0].table.times if rows else {}
    return case_labels(
        case,
        times=tuple(times[row.where].shown for row in rows) if times else None,
        fuels=tuple(record.values["fuel"] for record in records),
        case_limits=case_limits(case, records),
        forecast=tuple(unit for unit in range(len(records)) if f"pmax_{unit + 1}" in varying),
    )


def _store_device(store: storage_table.StoreRecord) -> dict:
    p_range, q_range = (-store["charge_mw"], store["discharge_mw"]), (store["qmin_mvar"], store["qmax_mvar"])
    cost = Curve([0.0, store["linear_cost"], store["quadratic_cost"]], [0.0], [store["discharge_cost"]])
    return device(f"store {store['name']}", store["bus"], p_range, q_range, cost)


def _unit_faults(records: list[UnitRecord], periods: Periods) -> list[str]:
    varying = {*periods.pmin_mw.element.tolist(), *periods.pmax_mw.element.tolist()}
    faults = []
    for unit, record in enumerate(records):
        least, most = record.values["pmin_mw"], record.values["pmax_mw"]
        if unit in varying:
            low, high = load_table.unit_range(periods, unit, record)
            least, most = low.min(), high.max()
        has_outages = bool(periods.available and unit in periods.available.element)
        causes = units_table.contradictions(record.values, least, most, has_outages)
        faults += [f"{record.place}: {cause}" for cause in causes]
    return faults


def _check_cost_scales(units: Units, periods: Periods, offers: Offers | None, rows: list[Row]) -> None:
    scale, is_curved = periods.cost_scale, units.running_cost.is_curved
    if offers:
        is_curved[offers.unit] |= (offers.price[:, -1] > offers.price[:, 0]).any(axis=1)
    for unit, factors in zip(scale.element, scale.values) if scale else ():
        for period in np.flatnonzero((factors < 0) & is_curved[unit])[:1]:
            rows[period].fault(f"cost_scale_{unit + 1} is negative, which only a linear cost allows")

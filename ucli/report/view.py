"""A `View` holds everything about one run that a report may show."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ucli import verify
from ucli.errors import InputError
from ucli.formats.source import file_of, some
from ucli.formats.tables.period_names import period_named
from ucli.formats.tables.table import key
from ucli.methods.base import CONVERGED, is_gap_proven
from ucli.network.price_parts import PriceParts, price_parts
from ucli.problem import Dispatch, Floats, Problem
from ucli.problem.arrays import period_text
from ucli.problem.stacking import unstacked
from ucli.problem.window import part_of
from ucli.report.caveats import SOFT_LIMITS, Caveats, caveats_of
from ucli.report.objective import Objective, objective_of
from ucli.report.sheets import Column
from ucli.report.terminal import amount, counted, listed_periods, money
from ucli.running import scenario_results
from ucli.running.checking import ScenarioVerdicts
from ucli.running.results import Result, result_of
from ucli.running.rolling import open_windows
from ucli.running.study import Study, stored_study
from ucli.store.database import Database, open_database
from ucli.store.reading import CHECK, Reader
from ucli.store.records import Iteration, KeptWindow, RunRecord, TestedSchedule, relative_gap
from ucli.units.window import first_part

STOPPED, NO_FUEL, CONSUMERS = "stopped", "unknown", "consumers' value"
_EXTREME_PRICE = 100  # typical prices


def shown_status(run: RunRecord, windows: list[KeptWindow]) -> str:
    """A search that has ended with its gap still open has not converged, whatever its stored status."""
    if run.options.window:
        return STOPPED if run.status == CONVERGED and open_windows(windows, run.options) else run.status
    seeks_proof = run.method in ("hybrid", "lagrangian")
    is_open = run.cost is not None and not is_gap_proven(run.cost, run.lower_bound, run.options.gap)
    return STOPPED if run.status == CONVERGED and seeks_proof and is_open else run.status


class NoSchedule(InputError):
    exit_status = 3


@dataclass(frozen=True)
class View:
    db: Path
    run: RunRecord
    study: Study
    result: Result
    best: Dispatch | None
    iterations: list[Iteration]
    schedules: list[TestedSchedule]
    windows: list[KeptWindow]
    scenario: str | None = None  # if this is one of a run's scenarios
    scenarios: tuple["View", ...] = ()  # each one's own, once there is a dispatch

    @cached_property
    def problem(self) -> Problem:
        """This is the study's problem, that of its likeliest scenario, or the part that a rolling run has done."""
        whole = self.study.problem
        if whole.scenarios:
            return unstacked(whole)[whole.scenarios.likeliest]
        return first_part(whole, self.windows[-1].last_period) if self.is_partial else whole

    @property
    def title(self) -> str:
        label, scenario = self.run.label, self.scenario
        return f"Run {self.run.id}" + (f" ({label})" if label else "") + (f", scenario {scenario}" if scenario else "")

    @property
    def probabilities(self) -> Floats:
        return self.study.problem.probabilities

    @property
    def likeliest(self) -> "View":
        return self.scenarios[int(self.probabilities.argmax())] if self.scenarios else self

    def of_scenario(self, name: object) -> "View":
        if not (scenarios := self.study.problem.scenarios):
            raise InputError(f"run {self.run.id} has no scenarios")
        if key(str(name)) not in (keys := list(map(key, scenarios.name))):
            raise InputError(f"run {self.run.id} has no scenario {str(name)!r}; it has {some(list(scenarios.name))}")
        self.dispatch  # noqa: B018 - without a schedule, it raises the reason
        return self.scenarios[keys.index(key(str(name)))]

    def require_one_scenario(self, what: str) -> None:
        if self.scenarios:
            way = "choose one with --scenario NAME, or result.scenario(NAME) in Python"
            raise InputError(f"run {self.run.id} has scenarios, and {what} is of one; {way}")

    @property
    def horizon_text(self) -> str:
        whole, times = self.study.problem, self.study.problem.labels.times
        first = times[0] if times else f"period {now + 1}" if (now := self.result.first_period - 1) else ""
        scenarios = f", {counted(len(whole.scenarios), 'scenario')}" if whole.scenarios else ""
        return counted(whole.horizon, "period") + (first and f" from {first}") + scenarios

    @cached_property
    def kept_files(self) -> list[Path]:
        """No export may replace the database, or the input of any run in it."""
        with reading(self.db) as reader:
            return [self.db, *(file_of(name) for names in reader.file_names().values() for name in names)]

    @property
    def when_columns(self) -> list[Column]:
        period = Column("period", "period", str)
        return [period, Column("time", "time")] if self.problem.labels.times else [period]

    @property
    def when_header(self) -> tuple[str, ...]:
        return tuple(column.key for column in self.when_columns)

    def when(self, period: int) -> tuple[int | str, ...]:
        """Return the period as users count it, and its time if it has one."""
        times = self.problem.labels.times
        return (period + 1, times[period]) if times else (period + 1,)

    def period_of(self, wanted: object, called: str) -> int:
        """Find the period that a number from 1, or a time, names. `called` is the option's name in the message."""
        self.require_one_scenario("a solved period")
        return period_named(wanted, self.problem.labels.times, self.dispatch.on.shape[1], called)

    @cached_property
    def fuels(self) -> list[str]:
        """Every unit has a fuel here; that of a device is its kind, such as storage."""
        problem = self.problem
        kinds = [problem.is_shedding, ~problem.feeds_bus, problem.is_source]
        devices = np.select(kinds, ["load shed", "penalties", "DC lines"], "storage")
        return [fuel or NO_FUEL for fuel in problem.labels.fuels] + devices[problem.units.gen_count :].tolist()

    @property
    def objective(self) -> Objective:
        return objective_of(self.problem)

    @cached_property
    def load_mw(self) -> Floats:
        """Return the total load of each period. Where all load bids, it is what the dispatch serves."""
        problem = self.problem
        if self.scenarios:
            return self.probabilities @ [own.load_mw for own in self.scenarios]
        if problem.labels.shows_surplus and self.best:
            return problem.drawn_mw(self.best.p_mw).sum(axis=0)
        return problem.total_load_mw

    @cached_property
    def losses_mw(self) -> Floats:
        """Return the branches' losses in each period."""
        if self.scenarios:
            return self.probabilities @ [own.losses_mw for own in self.scenarios]
        return np.add(*self.flows.at_ends).real.sum(axis=0)

    @property
    def is_partial(self) -> bool:
        return bool(self.windows) and self.result.cost is None

    @property
    def periods_done(self) -> str:
        return listed_periods(range(1, len(self.problem.periods) + 1))

    @property
    def cost_text(self) -> str:
        if self.is_partial:
            return f"$ {money(self.costs.total)} so far, in {self.periods_done}"
        return f"$ {self.objective.money(self.result.cost)}"

    @property
    def dispatch(self) -> Dispatch:
        if self.best is None:
            raise NoSchedule(f"run {self.run.id} has no feasible schedule to show: {self.run.reason or 'none yet'}")
        return self.best

    @cached_property
    def costs(self) -> verify.Costs:
        return verify.dispatch_costs(self.problem, self.dispatch)

    @property
    def total_cost(self) -> float:
        return self.costs.total if self.result.cost is None else self.result.cost

    @cached_property
    def flows(self) -> verify.Flows:
        return verify.Flows.of(self.problem, self.dispatch)

    def cost_split(self) -> dict[str, float]:
        if self.scenarios:
            each = [own.cost_split() for own in self.scenarios]
            parts = dict.fromkeys(name for split in each for name in split)
            means = {name: float(self.probabilities @ [split.get(name, 0.0) for split in each]) for name in parts}
            risk = self.total_cost - (self.result.expected_cost or 0.0)
            return means | ({"risk": risk} if abs(risk) >= 0.005 else {})
        costs = self.costs.of_units
        shedding = float(costs.running[self.problem.is_shedding].sum())
        is_bid = self.problem.labels.shows_surplus & (self.dispatch.p_mw < 0)
        bids = {CONSUMERS: costs.running[is_bid].sum()} if self.problem.labels.shows_surplus else {}
        usual = bids | {
            "running": costs.running[~is_bid].sum() - shedding,
            "no-load": costs.no_load.sum(),
            "starts": costs.start.sum(),
        }
        others = {"shut-downs": costs.shutdown.sum(), "reserve": costs.reserve.sum(), "load shed": shedding}
        for miss in self.costs.misses:
            name = SOFT_LIMITS[miss.kind][1]
            others[name] = others.get(name, 0) + miss.cost.sum()
        return usual | {name: cost for name, cost in others.items() if abs(cost) >= 0.005}

    @cached_property
    def caveats(self) -> Caveats:
        return caveats_of(self.result, self._shed_where() if self.result.shed_mwh and not self.scenarios else "")

    def _shed_where(self) -> str:
        problem, shed = self.problem, self.dispatch.shed_mw
        assert shed is not None
        is_shed = shed > problem.solver_tolerance_mw
        by_bus = np.where(is_shed, shed, 0) @ problem.periods.hours
        worst = np.argsort(-by_bus)[: is_shed.any(axis=1).sum()]
        buses = some([f"{problem.network.buses.label(bus)} {amount(by_bus[bus])} MWh" for bus in worst], 3)
        return f" in {period_text(is_shed.sum(axis=0) > 0)}: {buses}, at $ {money(self.result.shed_price)} per MWh"

    @property
    def notes(self) -> dict[str, str]:
        """Return what stands beside the cost, by its label: any cost on the DC network, and the caveats."""
        dc_cost = f"$ {money(self.result.dc_cost)} on the DC network, which has no losses, voltages or reactive power"
        return ({} if self.result.dc_cost is None else {"DC cost": dc_cost}) | self.caveats.labelled()

    @property
    def split_text(self) -> str:
        (first, value), *costs = self.cost_split().items()
        parts = [f"{self.objective.sign * value:z,.0f} {first}", *(f"{cost:z,.0f} {name}" for name, cost in costs)]
        return (" + " if self.objective.sign > 0 else " - ").join(parts)

    @property
    def price_caveat(self) -> str | None:
        """Where limits leave no room at all, any price up to the OPF's penalty is a valid multiplier."""
        problem = self.problem
        extreme = problem.raised_penalty(_EXTREME_PRICE) * problem.typical_price
        is_extreme = abs(self.dispatch.price_p).max(axis=0) > extreme
        if not is_extreme.any():
            return None
        return f"In {period_text(is_extreme)} these units have next to no room to move, so the prices mean little."

    def mean_price(self) -> Floats:
        """Return each period's mean LMP, weighted by load."""
        if self.scenarios:
            return self.probabilities @ [own.mean_price() for own in self.scenarios]
        load = self.problem.drawn_mw(self.dispatch.p_mw)
        return np.average(self.dispatch.price_p, axis=0, weights=load.clip(1e-9))

    @cached_property
    def price_parts(self) -> PriceParts:
        if self.scenarios:
            return PriceParts(*np.tensordot(self.probabilities, [own.price_parts for own in self.scenarios], 1))
        return price_parts(self.problem, self.dispatch)

    def loading_percent(self) -> Floats:
        """Return each branch's flow as a percentage of its rating, and 0 where it has none."""
        return 100 * self.flows.rated_mva / self.problem.ratings_mva()


@contextmanager
def reading(db: Path) -> Iterator[Reader]:
    with open_database(db) as database:
        yield Reader(database)


def load_view(db: Path, run_id: int | None) -> View:
    with reading(db) as reader:
        run = reader.run(run_id)
        return view_of(reader.database, run.id, stored_study(reader, run))


def view_of(database: Database, run_id: int, study: Study) -> View:
    reader = Reader(database)
    run = reader.run(run_id)
    windows, iterations, best = reader.windows(run.id), reader.iterations(run.id), reader.best(run.id)
    dispatch = best.dispatch if best else reader.kept_dispatch(run.id)
    # A run that is still going may have found a cheaper schedule since its record was read.
    stands, schedules = replace(run, cost=best.cost) if best else run, reader.schedules(run.id)

    def view(record: RunRecord, problem: Problem, own: Dispatch | None, steps: list[Iteration]) -> View:
        result = replace(
            result_of(record, problem, own, windows, steps), schedule_id=best.schedule_id if best else None
        )
        return View(database.path, run, Study(study.inputs, problem), result, own, steps, schedules, windows)

    if not (scenarios := study.problem.scenarios):
        return view(stands, study.problem, dispatch, iterations)
    each = []
    for name, part, inside in zip(scenarios.name, unstacked(study.problem), study.problem.scenario_periods):
        own = dispatch and part_of(dispatch, inside)
        cost = verify.total_cost(part, own) if own else None
        each.append(replace(view(replace(run, cost=cost, lower_bound=None), part, own, []), scenario=name))
    fields = [vars(own.result) for own in each]
    records = scenario_results.records(scenarios, fields)
    if run.method == CHECK and not dispatch:
        records = reader.checkpoint(run.id, ScenarioVerdicts).records or records
    of_all: dict[str, Any] = {
        "cost": stands.cost,
        "lower_bound": run.lower_bound,
        "gap": relative_gap(stands.cost, run.lower_bound),
    }
    of_all |= {"scenarios": records, "expected_cost": scenario_results.expected_cost(records)}
    result = Result(**scenario_results.together(scenarios, fields) | of_all)
    if not dispatch:
        return View(database.path, run, study, result, None, iterations, schedules, windows)
    # Only sums and prices are read from the mean, which is no power flow.
    mean = Dispatch(**scenario_results.together(scenarios, [_arrays(own.dispatch) for own in each]))
    return View(database.path, run, study, result, mean, iterations, schedules, windows, scenarios=tuple(each))


def _arrays(dispatch: Dispatch) -> dict[str, Any]:
    return {name: value for name, value in vars(dispatch).items() if isinstance(value, np.ndarray)}

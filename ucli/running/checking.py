"""Tests one schedule under AC, and stores the verdict as a run of its own."""

import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ucli import verify
from ucli.errors import OutOfTime
from ucli.methods.base import CONVERGED, LIMIT, NO_SCHEDULE, Context, Ending, Step
from ucli.methods.schedules.candidate import Obstacle
from ucli.methods.schedules.diagnosis import Remedy, diagnose, remedies
from ucli.methods.schedules.final_prices import settle_prices
from ucli.methods.schedules.memory import Incumbent, Memory, points_kept, schedule_key
from ucli.methods.search.local_search import descend
from ucli.methods.search.repair import repair as repair_schedule
from ucli.methods.search.undoing import Undoing
from ucli.options import Options, Resources
from ucli.problem import Dispatch, Flags, Problem
from ucli.problem.contingencies import Pair
from ucli.problem.stacking import unstacked, with_own_dispatch
from ucli.problem.window import stitched
from ucli.running import scenario_results
from ucli.running.results import Check, missed_limits, security_facts, shed_mwh
from ucli.running.runner import Runner, signals_end
from ucli.running.study import Study
from ucli.store.database import open_database
from ucli.store.reading import CHECK, Reader
from ucli.store.writing import new_run
from ucli.verify import Violation
from ucli.workers.pool import open_pool

log = logging.getLogger("ucli")

_ROUNDS, _OPFS_PER_PERIOD = 8, 4  # of re-planning the fast starts


@dataclass
class ScenarioVerdicts:
    """This is what a check stores of its scenarios. One that fails has no cost."""

    records: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class _Examination:
    """The findings are filled in step by step, so that a time limit keeps them. A repair becomes the incumbent."""

    on: Flags
    holds: bool | None = None
    violations: list[Violation] = field(default_factory=list)
    remedies: list[Remedy] = field(default_factory=list)
    scenarios: list[dict[str, Any]] = field(default_factory=list)  # the facts on each

    async def judge(self, context: Context, is_fast: Flags | None = None) -> None:
        if is_fast is not None and is_fast.any():
            await self._commit_fast_starts(context, is_fast)
        diagnosis = await diagnose(context.evaluator, self.on)
        self.holds, self.violations = bool(diagnosis.dispatch), diagnosis.violations
        self.remedies = await remedies(context.evaluator, diagnosis.failing)

    async def _commit_fast_starts(self, context: Context, is_fast: Flags) -> None:
        budget = _OPFS_PER_PERIOD * self.on.shape[1]
        for candidate in await context.evaluator.evaluate([self.on], []):
            on = (await descend(context.evaluator, candidate, _ROUNDS, budget, held=~is_fast[:, None])).on
            self.on = np.where(is_fast[:, None], on, self.on)

    def judge_scenarios(self, whole: Context) -> None:
        """Each scenario is judged as a study of its own, so that one which fails does not hide the others' costs."""
        problem, pool, scenarios = whole.problem, whole.scheduler.pool, whole.problem.scenarios
        assert scenarios
        dispatches, fault = [], None
        for number, (part, inside) in enumerate(zip(unstacked(problem), problem.scenario_periods)):
            pool.focus(part, number)
            context, own = (
                Context(part, whole.options, pool, Memory(points_kept(part))),
                _Examination(self.on[:, inside]),
            )
            name, memory = scenarios.name[number], context.memory
            context.scheduler.run(own.judge(context, scenarios.is_fast), f"scenario {name}")
            context.scheduler.run(settle_prices(context.evaluator), f"scenario {name}")
            dispatch = memory.incumbent.dispatch if own.holds and memory.incumbent else None
            self.on[:, inside] = dispatch.on if dispatch else own.on
            self.violations += [replace(violation, scenario=name) for violation in own.violations]
            self.remedies += [replace(remedy, scenario=name) for remedy in own.remedies]
            self.scenarios.append(_facts(part, dispatch, memory.security.unsecured))
            dispatches += [dispatch] if dispatch else []
            if not (dispatch or fault):
                fault = memory.news.verdicts[-1], inside.start
        pool.focus(problem, None)
        if fault:
            verdict, first = fault
            whole.evaluator.reject(self.on, verdict.label, Obstacle(first + (verdict.period or 1) - 1, verdict.reason))
        else:
            dispatch = replace(stitched(dispatches), coupling_price=None)
            whole.memory.adopt(Incumbent(verify.total_cost(problem, dispatch), dispatch))
        self.holds = not fault

    async def repair(self, context: Context) -> None:
        if repaired := await repair_schedule(context.evaluator, context.master_matrix, self.on):
            await Undoing(context.evaluator, repaired, self.on).undo_needless_changes()


def _facts(problem: Problem, dispatch: Dispatch | None, unsecured: list[Pair]) -> dict[str, Any]:
    """Return the fields of a Check that follow from a dispatch, or from the lack of one."""
    if not dispatch:
        return security_facts(problem, unsecured, None)
    if problem.scenarios:
        each = [_facts(part, own, own.unsecured or []) for part, own in with_own_dispatch(problem, dispatch)]
        return _together(problem, each) | {"cost": problem.scenarios.cost(np.array([facts["cost"] for facts in each]))}
    facts = {"shed_mwh": shed_mwh(problem, dispatch), "missed": missed_limits(problem, dispatch)}
    return facts | security_facts(problem, unsecured, dispatch) | {"cost": verify.total_cost(problem, dispatch)}


def _together(problem: Problem, each: list[dict[str, Any]]) -> dict[str, Any]:
    assert problem.scenarios
    records = scenario_results.records(problem.scenarios, each)
    verdicts = [record | {"feasible": record["cost"] is not None} for record in records]
    facts = {"scenarios": verdicts, "expected_cost": scenario_results.expected_cost(records)}
    return scenario_results.together(problem.scenarios, each) | facts


def check_schedule(
    study: Study, on: Flags, options: Options, workers: int | None, db: Path, began: float, repair: bool
) -> Check:
    """Test `on`, which has a row for every unit. The time limit counts from `began`, on the monotonic clock."""
    problem, examination = study.problem, _Examination(on.copy())
    with (
        open_pool(problem, Resources(workers), None) as pool,
        signals_end(pool.deadline),
        open_database(db, create=True) as database,
        new_run(database, study.inputs, problem, CHECK, options, pool.workers) as run_id,
    ):
        reader = Reader(database)
        runner = Runner(database, reader.run(run_id), problem, pool, began)
        context, memory = runner.context, runner.context.memory
        with runner.saving_on_stop():
            if problem.scenarios:
                examination.judge_scenarios(context)
                runner.state = ScenarioVerdicts(scenario_results.records(problem.scenarios, examination.scenarios))
            else:
                context.scheduler.run(examination.judge(context))
            if repair and not examination.holds:
                context.scheduler.run(examination.repair(context))
            repaired = ", and is repaired" * bool(memory.incumbent)
            reason = f"the given schedule {'holds' if examination.holds else f'fails{repaired}'}"
            runner.finish(Step(CHECK, ending=Ending(CONVERGED if memory.incumbent else NO_SCHEDULE, reason)))
        record, is_judged, incumbent = reader.run(run_id), examination.holds is not None, memory.incumbent
        if not (is_judged or incumbent):
            raise OutOfTime(f"the time limit is reached before the schedule is judged; {db} keeps what is solved")
        if record.status == LIMIT:
            log.warning(
                "the time limit has cut %s short", "the remedies or the repair" if is_judged else "the dispatch"
            )

        def stored(on: Flags) -> dict[str, Any]:
            shown = problem.by_scenario(on)[problem.scenarios.likeliest if problem.scenarios else 0]
            number = reader.schedule_id(record.problem_id, schedule_key(on))
            return {"schedule_id": number, "commitment": shown[: problem.units.gen_count], "run": run_id}

        passed, unsecured = None, memory.security.unsecured
        if incumbent:
            facts = _facts(problem, incumbent.dispatch, unsecured) | stored(incumbent.dispatch.on)
            passed = Check(feasible=True, violations=[], remedies=[], **facts)
        if examination.holds is False:
            facts = _facts(problem, None, unsecured)
            if problem.scenarios:
                facts = _together(problem, examination.scenarios)
                facts = {name: facts.get(name) for name in ("scenarios", "unsecured", "islanding")}
            findings = examination.violations, examination.remedies
            return Check(False, None, *findings, repaired=passed, **facts | stored(examination.on))
        assert passed
        return passed

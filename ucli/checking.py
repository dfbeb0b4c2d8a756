"""Tests one schedule under AC, and stores the verdict as a run of its own."""

import time
from pathlib import Path
from typing import Any

from ucli import verify
from ucli.methods.base import CONVERGED, NO_SCHEDULE, Context, Ending, Step
from ucli.methods.schedules.candidate import Candidate
from ucli.methods.schedules.diagnosis import Diagnosis, Remedy, diagnose, remedies
from ucli.methods.schedules.memory import schedule_key
from ucli.methods.search.repair import repair as repair_schedule
from ucli.methods.search.repair import without_needless_changes
from ucli.options import Options, Resources
from ucli.problem import Dispatch, Flags
from ucli.results import Check, missed_limits, security_facts, shed_mwh
from ucli.run import Runner, command_began, signals_end
from ucli.store.database import open_database
from ucli.store.reading import CHECK, Reader
from ucli.store.writing import new_run
from ucli.study import Study
from ucli.workers.pool import open_pool


def check_schedule(study: Study, on: Flags, workers: int | None, db: Path, repair: bool = False) -> Check:
    """`on` has a row for every unit of the problem."""
    began, resources = command_began.get() or time.monotonic(), Resources(workers)
    problem = study.problem
    with (
        open_pool(problem, resources, None) as pool,
        signals_end(pool.deadline),
        open_database(db, create=True) as database,
        new_run(database, study.inputs, problem, CHECK, Options(), pool.workers) as run_id,
    ):
        reader = Reader(database)
        record = reader.run(run_id)
        runner = Runner(database, record, problem, pool, began)
        with runner.saving_on_stop():
            found, advice, mended = runner.context.scheduler.run(_examined(runner.context, on, repair))
        verdict = "holds" if found.dispatch else "fails, and is repaired" if mended else "fails"
        ending = Ending(CONVERGED if runner.context.memory.incumbent else NO_SCHEDULE, f"the given schedule {verdict}")
        runner.save(Step(CHECK, ending=ending))

        def stored(on: Flags) -> tuple[int, Flags]:
            return reader.schedule_id(record.problem_id, schedule_key(on)), on[: problem.units.gen_count]

        unsecured = runner.context.memory.security.unsecured

        def passed(dispatch: Dispatch) -> Check:
            cost, shed = verify.dispatch_costs(problem, dispatch).total, shed_mwh(problem, dispatch)
            security = security_facts(problem, unsecured, dispatch)
            facts: dict[str, Any] = security | {"shed_mwh": shed, "missed": missed_limits(problem, dispatch)}
            return Check(True, cost, [], [], *stored(dispatch.on), run=run_id, **facts)

        if found.dispatch:
            return passed(found.dispatch)
        repaired = passed(runner.context.evaluator.dispatch_of(mended.on, mended.joint.points)) if mended else None
        security = security_facts(problem, unsecured, None)
        return Check(False, None, found.violations, advice, *stored(on), repaired, run=run_id, **security)


async def _examined(context: Context, on: Flags, repair: bool) -> tuple[Diagnosis, list[Remedy], Candidate | None]:
    evaluator = context.evaluator
    found = await diagnose(evaluator, on)
    advice = await remedies(evaluator, found.failing)
    mended = await repair_schedule(evaluator, context.commitment, on) if repair and not found.dispatch else None
    return found, advice, mended and await without_needless_changes(evaluator, mended, on)

"""Tests one schedule under AC, and stores the verdict as a run of its own."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ucli.errors import OutOfTime
from ucli.methods.base import CONVERGED, LIMIT, NO_SCHEDULE, Context, Ending, Step
from ucli.methods.schedules.diagnosis import Diagnosis, Remedy, diagnose, remedies
from ucli.methods.schedules.memory import schedule_key
from ucli.methods.search.repair import repair as repair_schedule
from ucli.methods.search.undoing import Undoing
from ucli.options import Options, Resources
from ucli.problem import Flags
from ucli.running.results import Check, missed_limits, security_facts, shed_mwh
from ucli.running.runner import Runner, signals_end
from ucli.running.study import Study
from ucli.store.database import open_database
from ucli.store.reading import CHECK, Reader
from ucli.store.writing import new_run
from ucli.workers.pool import open_pool

log = logging.getLogger("ucli")


@dataclass
class _Examination:
    """The findings are filled in step by step, so that a time limit keeps them. A repair becomes the incumbent."""

    diagnosis: Diagnosis | None = None
    remedies: list[Remedy] = field(default_factory=list)

    async def carry_out(self, context: Context, on: Flags, repair: bool) -> None:
        evaluator = context.evaluator
        self.diagnosis = await diagnose(evaluator, on)
        self.remedies = await remedies(evaluator, self.diagnosis.failing)
        is_wanted = repair and not self.diagnosis.dispatch
        if is_wanted and (repaired := await repair_schedule(evaluator, context.master_matrix, on)):
            await Undoing(evaluator, repaired, on).undo_needless_changes()


def check_schedule(
    study: Study, on: Flags, options: Options, workers: int | None, db: Path, began: float, repair: bool
) -> Check:
    """Test `on`, which has a row for every unit. The time limit counts from `began`, on the monotonic clock."""
    problem, examination = study.problem, _Examination()
    with (
        open_pool(problem, Resources(workers), None) as pool,
        signals_end(pool.deadline),
        open_database(db, create=True) as database,
        new_run(database, study.inputs, problem, CHECK, options, pool.workers) as run_id,
    ):
        reader = Reader(database)
        runner = Runner(database, reader.run(run_id), problem, pool, began)
        memory = runner.context.memory
        with runner.saving_on_stop():
            runner.context.scheduler.run(examination.carry_out(runner.context, on, repair))
            assert examination.diagnosis
            repaired = ", and is repaired" * bool(memory.incumbent)
            reason = f"the given schedule {'holds' if examination.diagnosis.dispatch else f'fails{repaired}'}"
            runner.finish(Step(CHECK, ending=Ending(CONVERGED if memory.incumbent else NO_SCHEDULE, reason)))
        record, diagnosis, incumbent = reader.run(run_id), examination.diagnosis, memory.incumbent
        if not (diagnosis or incumbent):
            raise OutOfTime(f"the time limit is reached before the schedule is judged; {db} keeps what is solved")
        if record.status == LIMIT:
            log.warning(
                "the time limit has cut %s short", "the remedies or the repair" if diagnosis else "the dispatch"
            )

        def stored(on: Flags) -> tuple[int, Flags]:
            return reader.schedule_id(record.problem_id, schedule_key(on)), on[: problem.units.gen_count]

        passed = None
        if incumbent:
            cost, dispatch = incumbent
            facts: dict[str, Any] = security_facts(problem, memory.security.unsecured, dispatch)
            facts |= {"shed_mwh": shed_mwh(problem, dispatch), "missed": missed_limits(problem, dispatch)}
            passed = Check(True, cost, [], [], *stored(dispatch.on), run=run_id, **facts)
        if diagnosis and not diagnosis.dispatch:
            facts = security_facts(problem, memory.security.unsecured, None)
            return Check(
                False, None, diagnosis.violations, examination.remedies, *stored(on), passed, run=run_id, **facts
            )
        assert passed
        return passed

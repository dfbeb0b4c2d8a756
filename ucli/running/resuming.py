"""Decides whether a stored run, perhaps of an earlier release, can be resumed or must start anew."""

import logging

from ucli import verify
from ucli.errors import Interrupted
from ucli.formats.source import some
from ucli.problem.contingencies import Pair
from ucli.running.rolling import RollingState
from ucli.running.study import Study
from ucli.store.reading import Reader
from ucli.store.records import APPROXIMATE_READING, PARTIAL_READING, RunRecord
from ucli.workers.deadline import Stopped
from ucli.workers.pool import Pool
from ucli.workers.scheduler import Scheduler
from ucli.workers.tasks import SurvivalTask

log = logging.getLogger("ucli")

_LENIENT_VERSION = "0.1.0"  # as 0.2.0 called itself, which could take a survivable contingency for unsurvivable


def doubtful_pairs(reader: Reader, run: RunRecord) -> list[Pair]:
    """Return the pairs of period and contingency that release 0.2 left unsecured, perhaps wrongly."""
    if run.ucli_version != _LENIENT_VERSION:
        return []
    if not run.options.window:
        return reader.security(run.id).unsecured
    kept, window = reader.kept_dispatch(run.id), reader.checkpoint(run.id, RollingState).window
    pairs = set(kept.unsecured or () if kept else ())
    if window:
        pairs |= {
            pair._replace(period=window.start.period + pair.period) for pair in reader.security(-run.id).unsecured
        }
    return sorted(pairs)


def reason_to_start_anew(reader: Reader, run: RunRecord, study: Study, pool: Pool) -> str | None:
    """Say why the run's bound, cuts or schedule do not hold today, or return None if they do."""
    if run.reading in (APPROXIMATE_READING, PARTIAL_READING):
        return f"run {run.id} solved another problem than its files state today"
    best = reader.best(run.id)
    if best and (violations := verify.check_dispatch(study.problem, best.dispatch)):
        return f"the schedule of run {run.id} fails today's verifier: {violations[0].text}"
    if wrong := _not_confirmed(doubtful_pairs(reader, run), pool):
        pairs = [f"{study.problem.contingency_label(pair.contingency)} in period {pair.period + 1}" for pair in wrong]
        return f"run {run.id} left unsecured what may well be survived: the loss of {some(pairs, 3)}"
    return None


def _not_confirmed(unsecured: list[Pair], pool: Pool) -> list[Pair]:
    if not unsecured:
        return []
    log.info("testing again the %d unsecured pairs of period and contingency", len(unsecured))
    try:
        batch = Scheduler(pool).submit(list(map(SurvivalTask, unsecured)))
        pool.wait_for(batch)
    except Stopped:
        raise Interrupted("stopped before the run was changed", pool.deadline.signal_number) from None
    return [pair for pair, survives in zip(unsecured, batch.results) if survives is not False]

"""Keeps a run's local workers for the next run in this process, since starting them takes a second."""

import atexit
import os
import threading

from ucli.problem import Problem
from ucli.workers.local import LocalExecutor
from ucli.workers.tasks import install

_IDLE_SECONDS = 600  # long enough for a notebook's next cell to be written
_MOST_BUSES = 1000  # the workers of a larger network hold much memory, and their start hardly counts

_spare: list[tuple[LocalExecutor, threading.Timer]] = []


def local_workers(count: int, problem: Problem) -> LocalExecutor:
    executor = _taken()
    if executor and executor.workers == count:
        executor.begin(install, problem)
        return executor
    if executor:
        executor.shutdown()
    return LocalExecutor(count, install, problem)


def keep(executor: LocalExecutor, problem: Problem) -> None:
    """Stop the work under way, and let the workers wait for a while."""
    end_spare_workers()
    if len(problem.network.buses) > _MOST_BUSES:
        executor.shutdown()
        return
    executor.abandon_all()
    expiry = threading.Timer(_IDLE_SECONDS, end_spare_workers)
    expiry.daemon = True
    _spare.append((executor, expiry))
    expiry.start()


@atexit.register
def end_spare_workers() -> None:
    while executor := _taken():
        executor.shutdown()


def _taken() -> LocalExecutor | None:
    try:
        executor, expiry = _spare.pop()  # in one step, since runs may be on several threads
    except IndexError:
        return None
    expiry.cancel()
    return executor


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spare.clear)  # a fork has none of the threads that feed them

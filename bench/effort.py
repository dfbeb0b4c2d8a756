"""Runs `hybrid` for so many seconds of estimated effort, in one process. The result is the same on any machine.

python -m bench.effort CASE SECONDS GAP CONTINGENCIES prints the cost and the bound as JSON.
"""

import json
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

import ucli
from ucli.methods.base import Context
from ucli.methods.hybrid.method import Hybrid, HybridState
from ucli.methods.schedules.memory import Memory, points_kept
from ucli.options import Options
from ucli.problem import Problem
from ucli.workers.pool import Pool
from ucli.workers.tasks import install

_WORKERS = 2  # that it plans for


class InlineExecutor(Executor):
    """Runs tasks in the caller's own process."""

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future:  # type: ignore[override]
        future: Future = Future()
        try:
            future.set_result(fn(*args))
        except TimeoutError as error:  # any other is a bug, which a retry would hide
            future.set_exception(error)
        return future


def course(problem: Problem, seconds: float, gap: float) -> Iterator[tuple[float | None, float | None]]:
    """The cost and the bound after each step that ends in time."""
    install(problem)
    pool = Pool(InlineExecutor(), problem, _WORKERS, "dynamic")  # type: ignore[arg-type]
    context = Context(problem, Options(gap=gap), pool, Memory(points_kept(problem)))
    context.effort_limit = seconds
    method, ending = Hybrid(context, HybridState()), None
    while not ending:
        ending = method.step().ending
        context.memory.take_news()
        if method.state.agenda.clock > seconds:
            return
        yield context.memory.incumbent.cost if context.memory.incumbent else None, method.lower_bound


if __name__ == "__main__":
    case, seconds, gap, contingencies = sys.argv[1:]
    problem = ucli.read(case, contingencies=contingencies).problem
    print(json.dumps([(None, None), *course(problem, float(seconds), float(gap))][-1]))

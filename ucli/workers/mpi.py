"""Runs workers on the other ranks of an MPI job, by MPICommExecutor, since spawning hangs on many clusters."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from concurrent.futures import wait as wait_for
from contextlib import contextmanager
from typing import Any

from ucli.errors import InputError, UcliError
from ucli.workers.environment import ignore_stop_signals, launched_by_mpi

_POLL_SECONDS = 2e-4  # mpi4py's default of a millisecond is long beside an OPF of five
_FORWARDING_SECONDS = 2  # an abort drops whatever output the launcher has not yet passed on


class Cluster:
    """This is the job as rank 0 sees it. Its executor must be started exactly once, or other ranks wait for ever."""

    current: "Cluster | None" = None

    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                "MPI needs mpi4py and an MPI library. Install ucli with its extra, pip install '.[mpi]', "
                "and load your cluster's MPI module or pip install mpich"
            ) from error
        self.world = MPI.COMM_WORLD
        self.workers = self.world.size - 1
        self.started = self.stuck = False

    def executor(self, **options: Any) -> Any:
        from mpi4py.futures import MPICommExecutor

        self.started = True
        return MPICommExecutor(self.world, root=0, backoff=_POLL_SECONDS, **options)


class MpiExecutor(Executor):
    def __init__(self, cluster: Cluster, initializer: Callable[..., None], *arguments: Any) -> None:
        self._cluster = cluster
        self._context = cluster.executor(initializer=initializer, initargs=arguments)
        self._executor = self._context.__enter__()
        self._futures: set[Future] = set()

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future:  # type: ignore[override]
        future = self._executor.submit(fn, *args)
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)
        return future

    def abandon(self, future: Future) -> None:
        raise UcliError("an MPI rank stopped answering")

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """A rank cannot be killed alone, so if one stays busy the job is left for `abort_if_stuck` to end."""
        running = [future for future in list(self._futures) if not future.cancel()]
        self._cluster.stuck = bool(wait_for(running, timeout=2).not_done)
        if not self._cluster.stuck:
            self._context.__exit__(None, None, None)


@contextmanager
def cluster_for(backend: str | None) -> Iterator[Cluster | None]:
    """Under MPI only rank 0 goes on. Every other rank serves tasks until rank 0 is done, and then ends its process."""
    if not (backend == "mpi" or launched_by_mpi()):
        yield None
        return
    if Cluster.current:
        yield Cluster.current
        return
    cluster = Cluster.current = Cluster()
    if cluster.world.rank > 0:
        ignore_stop_signals()
        with cluster.executor():
            pass
        sys.exit(0)
    try:
        yield cluster
    finally:
        if cluster.workers and not cluster.started:
            with cluster.executor():
                pass


def abort_if_stuck(exit_status: int) -> None:
    if Cluster.current and Cluster.current.stuck:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(_FORWARDING_SECONDS)
        Cluster.current.world.Abort(exit_status)
